"""The services that are measured."""

import os
from pathlib import Path

import sqlalchemy as sa

from asmon_cli._local_stack.stack import Stack
from asmon_kit.party.client import SERVICES
from asmon_kit.storage.database import Database


class Bench(Stack):
    """A stack on SQLite or on new databases of a PostgreSQL server, with any number of compliance replicas."""

    def __init__(self, path: Path, postgres: str = "", replicas: int = 1, **settings: str) -> None:
        super().__init__(path, {"FLAG_AUTOMATICALLY": "false", **settings})
        self._postgres, self._replicas = postgres, replicas

    def _administer(self, statement: str) -> list[sa.Row[int]]:
        engine = Database(self._postgres, Path()).engine.execution_options(isolation_level="AUTOCOMMIT")
        with engine.connect() as connection:
            result = connection.exec_driver_sql(statement)
            return list(result) if result.returns_rows else []

    def _database(self, service: str) -> str:
        return f"asmon_bench_{os.getpid()}_{self.folder.path.name}_{service}"

    def settings_of(self, service: str) -> dict[str, str]:
        url = (
            sa.make_url(self._postgres).set(database=self._database(service)).render_as_string(False)
            if self._postgres
            else f"sqlite:///{self.folder.path}/{service}.sqlite"
        )
        return super().settings_of(service) | {"DATABASE_URL": url}

    def start_all(self) -> None:
        for service in SERVICES if self._postgres else ():
            self._administer(f"CREATE DATABASE {self._database(service)}")
        super().start_all()
        for number in range(2, self._replicas + 1):
            self.await_port(f"compliance-{number}", self.add_replica("compliance"))

    def __exit__(self, *error: object) -> None:
        super().__exit__(*error)
        for service in SERVICES if self._postgres else ():
            self._administer(f"DROP DATABASE {self._database(service)} WITH (FORCE)")

    def stored_bytes(self, service: str) -> int:
        if self._postgres:
            return self._administer(f"SELECT pg_database_size('{self._database(service)}')")[0][0]
        with sa.create_engine(f"sqlite:///{self.folder.path}/{service}.sqlite").connect() as connection:
            return int(
                connection.exec_driver_sql(
                    "SELECT (page_count - freelist_count) * page_size "
                    "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
                ).scalar_one()
            )


class KeepsIngest(Stack):
    """A stack whose stored data outlives it, as a month's takes minutes to make."""

    stored: Path
    """The folder of ingest's database."""

    def settings_of(self, service: str) -> dict[str, str]:
        self.stored.mkdir(exist_ok=True)
        own = {"DATABASE_URL": f"sqlite:///{self.stored}/ingest.sqlite"} if service == "ingest" else {}
        return super().settings_of(service) | own
