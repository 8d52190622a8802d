"""Real services over real gRPC: on SQLite, or on the PostgreSQL server that ASMON_TEST_POSTGRES names."""

import os
import time
import uuid
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import grpc
import psycopg
import pytest
import sqlalchemy as sa

from asmon.ingest.v1 import ingest_pb2
from asmon_cli._local_stack.stack import Stack
from asmon_kit.calling.client import refusal_of
from asmon_kit.lock_watch import UNDER_THE_LOCK
from asmon_kit.market.clock import set_clock
from asmon_kit.party import file_uploads
from asmon_kit.party.client import SERVICES, Client, new_id
from tests.support.successes import note_calls

POSTGRES = os.environ.get("ASMON_TEST_POSTGRES", "")

_OFTEN = {"UPKEEP_CRON": "* * * * * *"} if os.environ.get("ASMON_TEST_UPKEEP_EACH_SECOND") else {}
"""Upkeep comes each minute, as it ships. Each second, it shows which tests it could upset."""


def postgres_url(name):
    return sa.make_url(POSTGRES).set(database=name).render_as_string(hide_password=False)


@contextmanager
def new_databases(names):
    assert POSTGRES, "this test needs ASMON_TEST_POSTGRES, such as postgresql://postgres@127.0.0.1/postgres"
    made = {name: f"asmon_test_{uuid.uuid4().hex[:12]}_{name}" for name in names}
    with psycopg.connect(POSTGRES, autocommit=True) as admin:
        try:
            for database in made.values():
                admin.execute(f"CREATE DATABASE {database}")
                # No test stops the server, so a commit need not wait for the disk.
                admin.execute(f"ALTER DATABASE {database} SET synchronous_commit = off")
            yield {name: postgres_url(database) for name, database in made.items()}
        finally:
            for database in made.values():
                admin.execute(f"DROP DATABASE IF EXISTS {database} WITH (FORCE)")


class World(Stack):
    keepalive_s = 60

    def __init__(self, path, settings=(), services=SERVICES, urls=None):
        self.clock_file = path / "clock"
        super().__init__(
            path,
            {"CLOCK_FILE": str(self.clock_file), **_OFTEN, **dict(settings)},
            services,
            forks=True,
        )
        self.urls, self.databases = urls, None
        self.settings = {}
        """What changes for the services that start from now on."""
        self.commands = {}
        """For each service that is not to run this checkout's code, the command that starts it."""
        self.runs_other_code = False
        self.party = cache(self.client)
        self.move_to("2024-01-01")

    def __enter__(self):
        if POSTGRES and not self.urls:
            self.databases = new_databases(self._services)
            self.urls = self.databases.__enter__()
        self.urls = self.urls or {name: f"sqlite:///{self.folder.path}/{name}.sqlite" for name in self._services}
        return super().__enter__()

    def __exit__(self, *error):
        super().__exit__()
        if self.databases:
            self.databases.__exit__(None, None, None)
        logged = [line for log in self.folder.path.glob("*.log") for line in log.read_text().splitlines()]
        note_calls([] if self.runs_other_code else logged)
        assert [line for line in logged if UNDER_THE_LOCK in line][:1] == []

    def settings_of(self, service):
        return super().settings_of(service) | {"DATABASE_URL": self.urls[service]} | self.settings

    def command_of(self, service):
        self.runs_other_code |= service in self.commands
        return self.commands.get(service) or super().command_of(service)

    def run_from(self, service, *folders):
        """From its next start, the service finds its packages in these folders first."""
        path = os.pathsep.join(map(str, folders))
        self.commands[service] = ["env", f"PYTHONPATH={path}", *super().command_of(service)]

    def move_to(self, when):
        set_clock(self.clock_file, str(when))

    def client(self, party="OPERATORS"):
        client = Client(self.addresses, self.folder.certificate(party), 90, self.keepalive_s)
        self._cleanup.callback(client.close)
        return client

    def upload(self, text, party="OPERATORS", request_id=None, **header):
        path = self.folder.path / f"{new_id()}.csv" if request_id is None else self.folder.path / f"{request_id}.csv"
        path.write_text(text)
        path = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
        upload = file_uploads.Upload(
            ingest_pb2.SubmitFileRequest, path, ingest_pb2.FileHeader(**header), request_id or new_id()
        )
        return self.party(party).submissions.SubmitFile(upload).submission

    def kill(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.stdin.close()
        process.wait()

    def restart(self, service):
        self.spawn(service)
        self.await_port(service, self.addresses[service])

    def _set_upkeep(self, status):
        with self.sql("compliance") as database:
            table = "workflow_schedules" if database.dialect.name == "sqlite" else "dbos.workflow_schedules"
            changed = database.exec_driver_sql(f"UPDATE {table} SET status = '{status}' WHERE schedule_name = 'upkeep'")
            assert changed.rowcount == 1

    @contextmanager
    def between_upkeeps(self):
        """No upkeep begins meanwhile. It is for a test of what holds in the minute before the next one."""
        self._set_upkeep("PAUSED")
        time.sleep(1.2)  # dbos reads its schedules each second.
        try:
            yield
        finally:
            self._set_upkeep("ACTIVE")

    @contextmanager
    def sql(self, service):
        engine = sa.create_engine(self.urls[service].replace("postgresql:", "postgresql+psycopg:"))
        try:
            with engine.begin() as connection:
                yield connection
        finally:
            engine.dispose()


@contextmanager
def refused(reason, *words):
    with pytest.raises(grpc.RpcError) as caught:
        yield caught
    found, details = refusal_of(caught.value)
    said = f"{caught.value.details()} {details}"
    assert found == reason, said
    for word in words:
        assert word in said
