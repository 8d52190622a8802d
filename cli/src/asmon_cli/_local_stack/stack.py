"""The four services as processes on this machine, on loopback, under a private authority."""

import json
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import filelock

from asmon_cli._local_stack.authority import Authority
from asmon_cli._local_stack.forking import Forked, can_fork
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.party.client import SERVICES, Client, Failure, wait_for
from asmon_kit.security.identity import OBSERVERS

OPERATORS = "OPERATORS"
"""A local party that holds the roles of the MO, the SO and the ECO at once."""

_ROLES = {OPERATORS: ("MO", "SO", "ECO"), "MO": ("MO",), "SO": ("SO",), "ECO": ("ECO",), "OPS": ("OPS",)}
_STOP_PATIENCE_S = 10
_START = "import gc, runpy, sys; gc.disable(); runpy.run_module(sys.argv.pop(), run_name='__main__')"
"""`python -m`, with no garbage collection until the service is ready, which starts it about a quarter sooner."""

_OUT_OF_CTRL_C: dict[str, Any]
if sys.platform == "win32":
    _OUT_OF_CTRL_C = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _OUT_OF_CTRL_C = {"start_new_session": True}


def is_provider(party: str) -> bool:
    return canonical_name(party) not in (*_ROLES, *OBSERVERS) and party.lower() not in SERVICES


def roles_of(party: str, is_customer: bool = False) -> Sequence[str]:
    """Any name but an operator's or an observer's is a provider's, unless it is said to be a customer's."""
    return _ROLES.get(party) or ["OBSERVER" if party in OBSERVERS else "CUSTOMER" if is_customer else "ASP"]


def free_ports(count: int) -> list[int]:
    with ExitStack() as sockets:
        return [_reserve(sockets.enter_context(socket.create_server(("127.0.0.1", 0)))) for _ in range(count)]


def _reserve(server: socket.socket) -> int:
    """Leave the port in TIME_WAIT. For a minute it then goes only to a server that asks for it by its number.

    Otherwise another stack could be given the same port while this one's service is starting.
    """
    with socket.create_connection(server.getsockname()):
        server.accept()[0].close()
    return int(server.getsockname()[1])


class StackFolder:
    """Where a local stack keeps its databases, logs, certificates and addresses."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.addresses_file, self.blocked_file = self.path / "addresses.json", self.path / "blocked.txt"

    @property
    def authority(self) -> Authority:
        return Authority(self.path / "tls")

    def addresses(self) -> dict[str, str]:
        if not self.addresses_file.exists():
            raise Failure(
                f"No stack is running in {self.path}. Start one with `asmon up`, or name its folder with --data."
            )
        return dict(json.loads(self.addresses_file.read_text()))

    def certificate(self, party: str, renew: bool = False, is_customer: bool = False, person: str = "") -> Path:
        """Return the folder of a party, or of one of its people, made if need be."""
        party, folder = canonical_name(party), self.authority.folder_of(party, person := person.strip())
        if renew or not (folder / "tls.crt").exists():
            serves = party.lower() in SERVICES
            self.authority.issue(party, [party] if serves else roles_of(party, is_customer), serves, person=person)
        return folder


class Stack:
    def __init__(
        self,
        path: Path,
        settings: Mapping[str, str] | None = None,
        services: Sequence[str] = SERVICES,
        first_port: int = 0,
        forks: bool = False,
    ) -> None:
        """With `forks`, the services share one import of their libraries, where the system allows."""
        self._forks = forks and can_fork()
        self.folder, self._services, self._settings = StackFolder(path), services, dict(settings or {})
        ports = range(first_port, first_port + len(SERVICES)) if first_port else free_ports(len(SERVICES))
        self.addresses = {name: f"127.0.0.1:{port}" for name, port in zip(SERVICES, ports, strict=True)}
        self.processes: dict[str, subprocess.Popen[bytes] | Forked] = {}
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            self.folder.path.mkdir(0o700, parents=True, exist_ok=True)
            try:
                cleanup.enter_context(filelock.FileLock(self.folder.path / "lock", blocking=False, thread_local=False))
            except filelock.Timeout:
                raise Failure(f"A stack is already running in {self.folder.path}.") from None
            self.folder.blocked_file.touch()
            for party in (*self._services, *_ROLES):
                self.folder.certificate(party, renew=True)
            self.folder.authority.issue_for_signing()
            cleanup.callback(self._stop)
            self.start_all()
            self.folder.addresses_file.write_text(json.dumps(self.addresses))
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def client(self, party: str = OPERATORS) -> Client:
        client = Client(self.addresses, self.folder.certificate(party))
        client.require_alive = self.require_alive
        self._cleanup.callback(client.close)
        return client

    def start_all(self) -> None:
        for service in self._services:
            self.spawn(service)
        for service in self._services:
            self.await_port(service, self.addresses[service])

    def settings_of(self, service: str) -> dict[str, str]:
        return {
            "LISTEN_ADDRESS": self.addresses[service],
            "DATABASE_URL": f"sqlite:///{service}.sqlite",
            "TLS_DIR": str(self.folder.certificate(service)),
            "BLOCKED_FILE": str(self.folder.blocked_file),
            "SIGNING_DIR": str(self.folder.authority.signing_folder),
            "REPLICA_ID": "local",
            "SHUTDOWN_GRACE_S": "2",
            "EXIT_WITH_STDIN": "true",
            **{f"{name.upper()}_ADDRESS": address for name, address in self.addresses.items()},
            **self._settings,
        }

    def command_of(self, service: str) -> list[str]:
        return [sys.executable, "-P", "-c", _START, f"asmon_{service}"]

    def spawn(self, service: str, name: str = "", **settings: str) -> None:
        """Start a process apart from the terminal, so that Ctrl-C reaches only the launcher.

        It stops by itself when the launcher's end of its standard input closes, however the launcher dies.
        """
        (scratch := self.folder.path / "scratch").mkdir(exist_ok=True)
        own = {f"ASMON_{key}": value for key, value in (self.settings_of(service) | settings).items()}
        command, environment = self.command_of(service), os.environ | own | {"TMPDIR": str(scratch)}
        with (self.folder.path / f"{name or service}.log").open("ab") as log:
            if self._forks and command == Stack.command_of(self, service):
                self.processes[name or service] = Forked(command[-1], self.folder.path, environment, log)
                return
            self.processes[name or service] = subprocess.Popen(
                command,
                cwd=self.folder.path,
                env=environment,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                **_OUT_OF_CTRL_C,
            )

    def add_replica(self, service: str) -> str:
        """Start one more process on the same database, which only takes jobs. Return its address."""
        number = 1 + sum(name.partition("-")[0] == service for name in self.processes)
        address = f"127.0.0.1:{free_ports(1)[0]}"
        self.spawn(service, f"{service}-{number}", LISTEN_ADDRESS=address, REPLICA_ID=str(number))
        return address

    def start_again(self, service: str, **settings: str) -> None:
        """Stop a service, and start it with some other settings."""
        process = self.processes[service]
        assert process.stdin
        process.stdin.close()
        process.wait(_STOP_PATIENCE_S)
        self.spawn(service, **settings)
        self.await_port(service, self.settings_of(service)["LISTEN_ADDRESS"])

    def await_port(self, name: str, address: str) -> None:
        def is_open() -> bool:
            self.require_alive(name)
            with suppress(OSError), socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])), 1):
                return True
            return False

        wait_for(f"{name} to start", is_open, 120)

    def require_alive(self, *names: str) -> None:
        for name in names or self.processes:
            if self.processes[name].poll() is not None:
                last = "".join((self.folder.path / f"{name}.log").read_text("utf-8", "replace").splitlines()[-1:])
                with suppress(ValueError, KeyError, TypeError):
                    last = json.loads(last)["message"]
                raise Failure(f"The {name} service has stopped. Its last words: {last}")

    def _stop(self) -> None:
        self.folder.addresses_file.unlink(missing_ok=True)
        for process in self.processes.values():
            # Windows has no signal that asks a process to stop.
            if process.stdin:
                process.stdin.close()
        try:
            for process in self.processes.values():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_STOP_PATIENCE_S)
        finally:
            for process in self.processes.values():
                process.kill()
                process.wait()


@contextmanager
def private_stack(
    settings: Mapping[str, str] | None = None, services: Sequence[str] = SERVICES, forks: bool = False
) -> Iterator[Stack]:
    """Give a stack that does only what it is asked, and whose data goes when it stops."""
    own = {"FLAG_AUTOMATICALLY": "false", "SHUTDOWN_GRACE_S": "0", "APPROVAL_ABOVE_PHP": "", "SMTP_URL": ""}
    own |= {"TIMESTAMP_URL": "", **(settings or {})}
    with (
        tempfile.TemporaryDirectory(prefix="asmon-") as folder,
        Stack(Path(folder), own, services, forks=forks) as stack,
    ):
        yield stack
