"""Starts services through the fork server, and stands in for subprocess.Popen for each."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO

from asmon_kit.party.client import Failure

_asking = threading.Lock()


def can_fork() -> bool:
    return sys.platform == "linux" and hasattr(os, "fork")


@cache
def _server() -> tuple[socket.socket, subprocess.Popen[bytes]]:
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "asmon_cli._local_stack.fork_server", str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
    return ours, process


class Forked:
    def __init__(self, module: str, folder: Path, environment: Mapping[str, str], log: IO[bytes]) -> None:
        if sys.platform == "win32":
            raise NotImplementedError
        (their_stdin, our_stdin), (our_exit, their_exit) = os.pipe(), os.pipe()
        self.stdin: IO[bytes] = os.fdopen(our_stdin, "wb")
        self._exit: IO[bytes] = os.fdopen(our_exit, "rb")
        self._waiting = threading.Lock()
        self.returncode: int | None = None
        request = json.dumps({"module": module, "folder": str(folder), "environment": dict(environment)})
        answer = b""
        with _asking, suppress(ConnectionError):
            server, _ = _server()
            socket.send_fds(server, [request.encode()], [their_stdin, log.fileno(), their_exit])
            answer = server.recv(32)
        os.close(their_stdin)
        os.close(their_exit)
        if not answer:
            raise Failure(f"The services cannot start. `python -m {module}` shows why.")
        self.pid: int = int(answer)

    def _has_ended(self, timeout_s: float | None) -> bool:
        if sys.platform == "win32":
            raise NotImplementedError
        if self.returncode is None:
            waiting = select.poll()
            waiting.register(self._exit)
            if waiting.poll(None if timeout_s is None else timeout_s * 1000):
                with self._waiting:
                    if self.returncode is None:
                        # The pipe is empty only where the fork server has gone too.
                        self.returncode = int(self._exit.read() or 1)
        return self.returncode is not None

    def poll(self) -> int | None:
        return self.returncode if self._has_ended(0) else None

    def wait(self, timeout: float | None = None) -> int | None:
        if not self._has_ended(timeout):
            raise subprocess.TimeoutExpired(str(self.pid), timeout or 0)
        return self.returncode

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self) -> None:
        self.send_signal(signal.SIGTERM)

    def kill(self) -> None:
        if sys.platform == "win32":
            raise NotImplementedError
        self.send_signal(signal.SIGKILL)
