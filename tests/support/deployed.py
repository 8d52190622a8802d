"""Stacks as the manifests deploy them: on PostgreSQL, with their settings, and killed above their memory limits."""

import signal
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg
import yaml

from asmon_cli._local_stack.stack import free_ports
from asmon_kit.party.client import SERVICES, wait_for
from tests.support.commands import ROOT
from tests.support.world import POSTGRES, World

BASE = ROOT / "deploy/k8s/base"
WRITE_LOCK = 0x61736D6F6E


def mebibytes(quantity):
    return int(quantity[:-2]) * {"Mi": 1, "Gi": 1024}[quantity[-2:]]


def memory_limit_mib(service):
    deployment = next(yaml.safe_load_all((BASE / f"{service}.yaml").read_text()))
    return mebibytes(deployment["spec"]["template"]["spec"]["containers"][0]["resources"]["limits"]["memory"])


def manifest_limits():
    (generator,) = yaml.safe_load((BASE / "kustomization.yaml").read_text())["configMapGenerator"]
    return dict(each.removeprefix("ASMON_").split("=") for each in generator["literals"] if "_MAX_" in each)


class Deployed(World):
    """A thread stands in for the kernel's limit: it adds a service's own peak to what its children hold."""

    def __init__(self, path, settings=(), services=SERVICES):
        assert POSTGRES, "this test needs ASMON_TEST_POSTGRES"
        super().__init__(path, manifest_limits() | dict(settings), services)
        self.peaks_mib, self._killed, self._ended = {}, [], threading.Event()

    def __enter__(self):
        super().__enter__()
        threading.Thread(target=self._limit_memory, daemon=True).start()
        return self

    def __exit__(self, *error):
        self._ended.set()
        super().__exit__()
        assert not self._killed, self.peaks_mib

    def _limit_memory(self):
        limits = {service: memory_limit_mib(service) for service in SERVICES}
        while not self._ended.wait(0.1):
            for name, process in list(self.processes.items()):
                service = name.partition("-")[0]
                with suppress(psutil.Error, OSError, IndexError):
                    own_kib = int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0])
                    children = psutil.Process(process.pid).children() if service == "ingest" else []
                    used = own_kib // 1024 + sum(child.memory_info().rss >> 20 for child in children)
                    self.peaks_mib[service] = max(self.peaks_mib.get(service, 0), used)
                    if used > limits[service]:
                        self._killed.append(name)
                        process.kill()

    def query(self, service, text):
        with psycopg.connect(self.urls[service], autocommit=True) as connection:
            cursor = connection.execute(text)
            return [row[0] for row in cursor] if cursor.description else []

    @contextmanager
    def frozen(self, name):
        self.processes[name].send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.processes[name].send_signal(signal.SIGCONT)

    @contextmanager
    def down(self, service):
        self.kill(service)
        try:
            yield
        finally:
            self.restart(service)

    @contextmanager
    def holding(self, service, table):
        """Locks a table against writes. Gives a function that waits until someone is held up, and our own backend."""
        with psycopg.connect(self.urls[service]) as connection:
            connection.execute(f"LOCK TABLE {table} IN EXCLUSIVE MODE")
            waiting = f"SELECT pid FROM pg_locks WHERE NOT granted AND relation = '{table}'::regclass"
            yield (
                lambda: wait_for(f"{service} to reach {table}", lambda: self.query(service, waiting), 90),
                connection.info.backend_pid,
            )


class Pairs(Deployed):
    """Two replicas of each service."""

    def __init__(self, path, settings=()):
        super().__init__(path, settings)
        names = [f"{service}-{n}" for service in SERVICES for n in (1, 2)]
        self.own = {name: f"127.0.0.1:{port}" for name, port in zip(names, free_ports(len(names)), strict=True)}
        self.addresses = {
            service: "ipv4:" + ",".join(self.own[f"{service}-{n}"] for n in (1, 2)) for service in SERVICES
        }

    def start_all(self):
        names = self.own.keys() - self.processes.keys()
        for name in names:
            self.spawn(name[:-2], name, LISTEN_ADDRESS=self.own[name], REPLICA_ID=name)
        for name in names:
            self.await_port(name, self.own[name])

    def lock_holder(self, service):
        """The replica that holds the service's write lock, if one does."""
        ports = self.query(
            service,
            "SELECT client_port FROM pg_locks JOIN pg_stat_activity USING (pid) "
            f"WHERE objid = {WRITE_LOCK & 0xFFFFFFFF} AND granted AND datname = current_database()",
        )
        for name in (f"{service}-1", f"{service}-2"):
            if any(each.laddr.port in ports for each in psutil.Process(self.processes[name].pid).net_connections()):
                return name
        return None
