"""A service's port, with many callers at once."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from asmon.common.v1 import common_pb2, common_pb2_grpc
from asmon_cli._local_stack.authority import Authority
from asmon_cli._local_stack.stack import free_ports
from asmon_kit.calling.client import Connection
from asmon_kit.security.tls import TlsFolder
from tests.support.world import World


def test_grpc_is_given_a_certificate_only_when_it_has_been_renewed(tmp_path, monkeypatch):
    authority, given, configure = Authority(tmp_path), [], grpc.ssl_server_certificate_configuration
    monkeypatch.setattr(grpc, configure.__name__, lambda *files: given.append(files) or configure(*files))
    folder = authority.issue("ingest", ["INGEST"], serves=True)
    server = grpc.server(ThreadPoolExecutor(1))
    answer = grpc.unary_unary_rpc_method_handler(lambda *_: b"here")
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("test", {"Call": answer})])
    port = server.add_secure_port("127.0.0.1:0", TlsFolder(folder).server_credentials())
    server.start()

    def connect_three_times():
        for _ in range(3):
            assert Connection(f"127.0.0.1:{port}", folder, 0).channel.unary_unary("/test/Call")(b"") == b"here"

    try:
        connect_three_times()
        assert len(given) == 1
        authority.issue("ingest", ["INGEST"], serves=True)
        connect_three_times()
        assert len(given) == 2
    finally:
        server.stop(0)


@pytest.mark.extended
def test_a_service_outlives_connections_that_come_together_while_its_certificate_is_renewed(tmp_path):
    with World(tmp_path, services=["notices"]) as world, ThreadPoolExecutor(4) as callers:
        address, ends = world.addresses["notices"], time.monotonic() + 5
        while time.monotonic() < ends:
            knocks = [callers.submit(socket.create_connection, address.split(":"), 30) for _ in range(40)]
            world.folder.certificate("notices", renew=True)
            for knock in knocks:
                knock.result().close()
            channel = Connection(address, world.folder.certificate("ECO"), 0).channel
            assert common_pb2_grpc.InfoServiceStub(channel).GetInfo(common_pb2.GetInfoRequest()).party == "ECO"


def test_stacks_that_start_together_are_given_different_ports():
    """Of 400 ports drawn blindly from the system's range, some would be equal."""
    ports = [port for _ in range(100) for port in free_ports(4)]
    assert len(set(ports)) == 400
    with socket.create_server(("127.0.0.1", ports[0])) as server:
        assert server.getsockname()[1] == ports[0]
