"""Retries, against a server that fails as it is told."""

import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from asmon_cli._local_stack.authority import Authority
from asmon_kit.calling.client import Connection, absent_service
from asmon_kit.security.tls import TlsFolder

PATIENCE_S = 0.3


@pytest.fixture
def serve(tmp_path):
    folder, servers = Authority(tmp_path).issue("ingest", ["INGEST"], serves=True), []

    def start(handler):
        servers.append(server := grpc.server(ThreadPoolExecutor(2)))
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("test", {"Call": handler})])
        port = server.add_secure_port("127.0.0.1:0", TlsFolder(folder).server_credentials())
        server.start()
        return Connection(f"127.0.0.1:{port}", folder, PATIENCE_S, "ingest").channel

    yield start
    for server in servers:
        server.stop(0)


def test_an_upload_that_breaks_after_its_patience_would_have_ended_is_sent_again(serve):
    received = []

    def take(requests, context):
        received.append(list(requests))
        if len(received) < 3:
            time.sleep(2 * PATIENCE_S)
            context.abort(grpc.StatusCode.UNAVAILABLE, "Broken")
        return b"stored"

    assert serve(grpc.stream_unary_rpc_method_handler(take)).stream_unary("/test/Call")([b"a", b"b"]) == b"stored"
    assert received == [[b"a", b"b"]] * 3


def test_a_service_that_stays_away_is_given_up_and_named(serve):
    channel = serve(
        grpc.unary_unary_rpc_method_handler(lambda _, context: context.abort(grpc.StatusCode.UNAVAILABLE, ""))
    )
    with pytest.raises(grpc.RpcError) as caught:
        channel.unary_unary("/test/Call")(b"")
    assert absent_service(caught.value) == "ingest"


def breaking(*answers):
    """Each call gives the next answer's letters, and all but the last then break."""
    left = list(answers)

    def give(_, context):
        yield from (letter.encode() for letter in left.pop(0))
        if left:
            context.abort(grpc.StatusCode.UNAVAILABLE, "Broken")

    return grpc.unary_stream_rpc_method_handler(give)


def test_a_download_that_breaks_goes_on_where_it_was(serve):
    assert b"".join(serve(breaking("ab", "abcd", "abcdef")).unary_stream("/test/Call")(b"")) == b"abcdef"


@pytest.mark.parametrize("answers", [("ab", "xbcd"), ("ab", "a"), ("ab", "ab", "abc")])
def test_a_download_fails_if_asking_again_gives_another_start_or_gets_no_further(serve, answers):
    with pytest.raises(grpc.RpcError):
        list(serve(breaking(*answers)).unary_stream("/test/Call")(b""))
