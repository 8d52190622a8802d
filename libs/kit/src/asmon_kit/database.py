"""A service's own database, SQLite or PostgreSQL: transactions, migrations and replayed writes."""

import hashlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from google.protobuf.message import Message
from sqlmodel import Session

from asmon_kit.errors import Invalid, required
from asmon_kit.identity import caller

Response = TypeVar("Response", bound=Message)

DATABASE_AWAY = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)

_WRITE_LOCK = 0x61736D6F6E
_PATIENCE_S = 600

SHARED_TABLES = sa.MetaData()
ANSWERS = sa.Table(
    "answered_request",
    SHARED_TABLES,
    sa.Column("party", sa.String, primary_key=True),
    sa.Column("request_id", sa.String, primary_key=True),
    sa.Column("digest", sa.String, nullable=False),
    sa.Column("response", sa.LargeBinary, nullable=False),
)
REPLICAS = sa.Table(
    "replica",
    SHARED_TABLES,
    sa.Column("replica_id", sa.String, primary_key=True),
    sa.Column("heartbeats", sa.BigInteger, nullable=False),
)


def digest_of(request: Message) -> str:
    return hashlib.sha256(
        request.DESCRIPTOR.full_name.encode() + request.SerializeToString(deterministic=True)
    ).hexdigest()


def _prepare_sqlite(connection: Any, _record: Any) -> None:
    for pragma in ("page_size=16384", "journal_mode=WAL", "synchronous=FULL", "journal_size_limit=67108864"):
        connection.execute(f"PRAGMA {pragma}")


class Database:
    def __init__(self, url: str, migrations: Path) -> None:
        address = sa.make_url(url)
        self.is_sqlite = address.get_backend_name() == "sqlite"
        if self.is_sqlite:
            self.engine = sa.create_engine(address, connect_args={"timeout": _PATIENCE_S}, max_overflow=-1)
            sa.event.listen(self.engine, "connect", _prepare_sqlite)
        else:
            self.engine = sa.create_engine(
                address.set(drivername="postgresql+psycopg"),
                connect_args={"connect_timeout": 3},
                pool_pre_ping=True,
                pool_size=4,
                max_overflow=16,
            )
        self.url = self.engine.url.render_as_string(hide_password=False)
        self.after_commit: Callable[[Session], None] = lambda _session: None
        self._writer = threading.Lock()
        self._config = Config()
        self._config.set_main_option("script_location", str(Path(__file__).with_name("alembic")).replace("%", "%%"))
        self._config.set_main_option("path_separator", "newline")
        self._config.set_main_option("version_locations", str(migrations).replace("%", "%%"))

    @contextmanager
    def read(self) -> Iterator[Session]:
        with Session(self.engine, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """One transaction, committed unless the block raises.

        Writers take turns across all replicas. So what a writer reads stays true until it commits, and numbers
        are committed in the order they are given out.
        """
        with self._writer, Session(self.engine, expire_on_commit=False) as session:
            if self.is_sqlite:
                session.connection().exec_driver_sql("BEGIN IMMEDIATE")
            else:
                session.connection().execute(sa.select(sa.func.pg_advisory_xact_lock(_WRITE_LOCK)))
            yield session
            session.commit()
        self.after_commit(session)

    def replay(self, request: Any, response_type: type[Response], digest: str = "") -> Response | None:
        """The first answer to this request, if it has been answered. Ask before doing slow work for it."""
        with self.read() as session:
            return self._answer(session, request, response_type, digest or digest_of(request))

    def once(
        self, request: Any, response_type: type[Response], act: Callable[[Session], Response], digest: str = ""
    ) -> Response:
        """Carries out a write once for its request_id, storing the answer in the same transaction."""
        digest = digest or digest_of(request)
        with self.write() as session:
            response = self._answer(session, request, response_type, digest)
            if response is None:
                response = act(session)
                row = (caller().party, request.request_id, digest, response.SerializeToString())
                session.connection().execute(ANSWERS.insert().values(row))
            return response

    @staticmethod
    def _answer(session: Session, request: Any, response_type: type[Response], digest: str) -> Response | None:
        required("request_id", request.request_id, limit=200)
        query = ANSWERS.select().filter_by(party=caller().party, request_id=request.request_id)
        row = session.connection().execute(query).first()
        if row is not None and row.digest != digest:
            raise Invalid("REQUEST_ID_REUSED", f"The request_id {request.request_id!r} was used for another request.")
        return None if row is None else response_type.FromString(row.response)

    def migrate(self) -> None:
        """Brings the schema up to date in one transaction. Replicas that start together take turns."""
        with self.write() as session:
            if not self._is_current(session):
                self._config.attributes["connection"] = session.connection()
                command.upgrade(self._config, "head")

    def is_ready(self) -> bool:
        """Whether the database answers, and has been migrated."""
        try:
            with self.read() as session:
                return self._is_current(session)
        except sa.exc.SQLAlchemyError:
            return False

    def _is_current(self, session: Session) -> bool:
        """A schema that a later release has migrated also serves, as it must during a rolling upgrade."""
        current = MigrationContext.configure(session.connection()).get_current_revision()
        if "head" not in self._config.attributes:
            self._config.attributes["head"] = ScriptDirectory.from_config(self._config).get_current_head()
        return current is not None and bool(current >= self._config.attributes["head"])
