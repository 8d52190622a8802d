"""A service whose name has no record for a while, as a headless Service has none while no pod is ready."""

import socketserver
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta

import grpc
import pytest
from cryptography import x509

from asmon_cli._local_stack.authority import Authority
from asmon_kit.calling.client import Connection, if_reachable
from asmon_kit.security.tls import TlsFolder

NAME = "notices.asmon.test"


class NameServer(socketserver.BaseRequestHandler):
    """It knows one name, and only while `has_record` is set."""

    def handle(self):
        query, wire = self.request
        question = query[12 : query.index(0, 12) + 5]
        is_found = self.server.has_record and question.startswith(b"\x07notices\x05asmon\x04test\x00")
        answers = [b"\xc0\x0c" + struct.pack(">HHIH4B", 1, 1, 0, 4, 127, 0, 0, 1)] * (is_found and question[-3] == 1)
        header = query[:2] + struct.pack(">5H", 0x8180 if is_found else 0x8183, 1, len(answers), 0, 0)
        wire.sendto(b"".join([header, question, *answers]), self.client_address)


@pytest.mark.extended
def test_callers_find_it_within_seconds_of_its_return(tmp_path):
    subject, names = x509.Name.from_rfc4514_string("CN=notices"), x509.SubjectAlternativeName([x509.DNSName(NAME)])
    folder = Authority(tmp_path)._certify(tmp_path / "notices", subject, timedelta(days=1), [names])
    server, echo = grpc.server(ThreadPoolExecutor(2)), grpc.unary_unary_rpc_method_handler(lambda asked, _: asked)
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("test", {"Call": echo})])
    port = server.add_secure_port("127.0.0.1:0", TlsFolder(folder).server_credentials())
    server.start()
    with socketserver.UDPServer(("127.0.0.1", 0), NameServer) as names:
        names.has_record = False
        threading.Thread(target=names.serve_forever, daemon=True).start()
        address = f"dns://127.0.0.1:{names.server_address[1]}/{NAME}:{port}"
        needed, optional = (Connection(address, folder, 0.2).channel.unary_unary("/test/Call") for _ in range(2))

        def answers():
            found = []
            with suppress(grpc.RpcError):
                found.append(needed(b"needed"))
            with if_reachable():
                found.append(optional(b"optional"))
            time.sleep(0.2)
            return found

        # By itself gRPC would look after about 1, 3, 5, 9, 16, 26 and 43 s.
        returns_at = time.monotonic() + 31
        while time.monotonic() < returns_at:
            assert answers() == []
        names.has_record = True
        while answers() != [b"needed", b"optional"]:
            assert time.monotonic() < returns_at + 7
        names.shutdown()
    server.stop(0)
