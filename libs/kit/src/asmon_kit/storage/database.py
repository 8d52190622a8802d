"""A service's own database, SQLite or PostgreSQL: transactions, migrations and replayed writes."""

import hashlib
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from google.protobuf.message import Message
from sqlalchemy import orm
from sqlmodel import Session

from asmon_kit.errors import MAX_LABEL_CHARACTERS, Away, Invalid, Refusal, required
from asmon_kit.lock_watch import HOLDS_WRITE_LOCK
from asmon_kit.security.identity import caller
from asmon_kit.storage import postgres_failover, postgres_lock
from asmon_kit.storage.disk import is_out_of_space
from asmon_kit.storage.shared_tables import ANSWERS

Response = TypeVar("Response", bound=Message)

DATABASE_AWAY = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)

_PATIENCE_S = 600
_FULL_FOR_S = 30
_TRIES_WHILE_CHANGING = 20


def digest_of(request: Message) -> str:
    return hashlib.sha256(
        request.DESCRIPTOR.full_name.encode() + request.SerializeToString(deterministic=True)
    ).hexdigest()


def reused(request_id: str) -> Invalid:
    return Invalid("REQUEST_ID_REUSED", f"The request_id {request_id!r} was used for another request.")


def _prepare_sqlite(connection: Any, _record: Any) -> None:
    for pragma in ("page_size=16384", "journal_mode=WAL", "synchronous=FULL", "journal_size_limit=67108864"):
        connection.execute(f"PRAGMA {pragma}")


class _Reader(Session):
    """Holds a connection only while a query runs, and so none while its user waits for a caller or another service."""


@sa.event.listens_for(_Reader, "do_orm_execute")
def _fetch_and_let_go(query: orm.ORMExecuteState) -> sa.Result[*tuple[Any, ...]]:
    fetched = query.invoke_statement().freeze()
    query.session.commit()
    return fetched()


@sa.event.listens_for(_Reader, "before_flush")
def _refuse_changes(*_: Any) -> None:
    raise RuntimeError("A row was changed outside Database.write")


def fetch(session: Session, query: sa.Executable) -> sa.Result[*tuple[Any, ...]]:
    """Return whole rows, for a query that `session.exec` would take the first column of."""
    return orm.Session.execute(session, query)


class Overtaken(Exception):
    """What a write was prepared from has changed since."""


Alongside = Callable[[Session, Any], None]
_ALONGSIDE: ContextVar[tuple[str, Alongside] | None] = ContextVar("alongside", default=None)


@contextmanager
def alongside(request_id: str, write: Alongside) -> Iterator[None]:
    """Add a write to the transaction that answers a request. It is given the answer, and may still refuse the whole."""
    outside = _ALONGSIDE.set((request_id, write))
    try:
        yield
    finally:
        _ALONGSIDE.reset(outside)


def has_answer(session: Session, party: str, request: Any) -> bool:
    query = sa.select(ANSWERS.c.digest).filter_by(party=party, request_id=request.request_id)
    return fetch(session, query).first() is not None


def keep_answer(session: Session, party: str, request: Any, response: Message, digest: str = "") -> None:
    row = (party, request.request_id, digest or digest_of(request), response.SerializeToString())
    session.connection().execute(ANSWERS.insert().values(row))


class Database:
    def __init__(self, url: str, migrations: Path, connections: int = 5, silence_s: float = 15) -> None:
        """On PostgreSQL it opens at most `connections`, of which one serves only readiness."""
        address, self._silence_s = sa.make_url(url), silence_s
        self.is_sqlite = address.get_backend_name() == "sqlite"
        self.folder = Path(address.database or "").resolve().parent if self.is_sqlite else None
        if self.is_sqlite:
            self.engine = sa.create_engine(
                address, connect_args={"timeout": _PATIENCE_S}, max_overflow=-1, hide_parameters=True
            )
            sa.event.listen(self.engine, "connect", _prepare_sqlite)
            self._reading = self._probing = self.engine
        else:
            self.engine, self._probing = self._postgres(address, connections - 1), self._postgres(address, 1)
            self._reading = self.engine.execution_options(isolation_level="AUTOCOMMIT")
        self._full_at = -float("inf")
        self.url = self.engine.url.render_as_string(hide_password=False)
        self.after_commit: Callable[[Session], None] = lambda _session: None
        self.before_commit: Callable[[Session], None] = lambda _session: None
        self.before_a_step: Callable[[Session], None] = lambda _session: None
        """It may refuse a request that is about to be carried out, in its transaction."""
        self._writer = threading.Lock()
        self._config = Config()
        self._config.set_main_option("script_location", str(Path(__file__).with_name("alembic")).replace("%", "%%"))
        self._config.set_main_option("path_separator", "newline")
        self._config.set_main_option("version_locations", str(migrations).replace("%", "%%"))

    def _postgres(self, address: sa.URL, pool_size: int) -> sa.Engine:
        engine = sa.create_engine(
            address.set(drivername="postgresql+psycopg"),
            connect_args=postgres_failover.connection_options(address),
            hide_parameters=True,
            pool_pre_ping=True,
            pool_size=pool_size,
            max_overflow=0,
        )
        sa.event.listen(engine, "connect", lambda new, _: postgres_lock.limit_silence(new, self._silence_s))
        sa.event.listen(engine, "handle_error", postgres_failover.treat_read_only_as_lost)
        return engine

    @contextmanager
    def read(self) -> Iterator[Session]:
        """Each query sees what has been committed by then."""
        with _Reader(self._reading, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """Open one transaction, which is committed unless the block raises.

        Writers take turns across all replicas. So what a writer reads stays true until it commits, and numbers
        are committed in the order they are given out.
        """
        with self._writer, self._noting_failures(), Session(self.engine, expire_on_commit=False) as session:
            with self._locked(session):
                outside = HOLDS_WRITE_LOCK.set(True)
                try:
                    yield session
                finally:
                    HOLDS_WRITE_LOCK.reset(outside)
                session.flush()
                self.before_commit(session)
            session.commit()
        self.after_commit(session)

    def _locked(self, session: Session) -> AbstractContextManager[None]:
        if not self.is_sqlite:
            return postgres_lock.locked(session, self._silence_s, _PATIENCE_S)
        session.connection().exec_driver_sql("BEGIN IMMEDIATE")
        return nullcontext()

    @contextmanager
    def _noting_failures(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.DBAPIError as error:
            if is_out_of_space(error):
                self._full_at = time.monotonic()
            if error.connection_invalidated and error.orig and not isinstance(error, DATABASE_AWAY):
                # So it is on a standby, and for a replica that thaws, whose transaction the server has ended.
                raise sa.exc.OperationalError(None, None, error.orig) from error
            raise

    @property
    def was_just_full(self) -> bool:
        """PostgreSQL tells of a full disk only when a write fails."""
        return time.monotonic() - self._full_at < _FULL_FOR_S

    def replay(self, request: Any, response_type: type[Response], digest: str = "") -> Response | None:
        """Return the first answer to this request, if it has been answered. Ask before doing slow work for it."""
        with self.read() as session:
            return self._answer(session, request, response_type, digest or digest_of(request))

    def once(
        self, request: Any, response_type: type[Response], act: Callable[[Session], Response], digest: str = ""
    ) -> Response:
        """Carry out a write once for its request_id, storing the answer in the same transaction."""
        digest = digest or digest_of(request)
        with self.write() as session:
            response = self._answer(session, request, response_type, digest)
            if response is None:
                self.before_a_step(session)
                response = act(session)
                keep_answer(session, caller().party, request, response, digest)
                if (added := _ALONGSIDE.get()) and added[0] == request.request_id:
                    added[1](session, response)
            return response

    def once_prepared(
        self,
        request: Any,
        response_type: type[Response],
        prepare: Callable[[], Callable[[Session], Response]],
        digest: str = "",
    ) -> Response:
        """Carry out a write once, as `once` does, where it needs slow work.

        `prepare` does that with no lock held, and gives the write.

        The write raises Overtaken if what it was prepared from has changed, and is then prepared again.
        """
        digest = digest or digest_of(request)
        for _ in range(_TRIES_WHILE_CHANGING):
            if (answered := self.replay(request, response_type, digest)) is not None:
                return answered
            try:
                return self.once(request, response_type, prepare(), digest)
            except Overtaken:
                continue
            except Refusal:
                # A repeat of this very request may be what now stands in its way.
                if (answered := self.replay(request, response_type, digest)) is None:
                    raise
                return answered
        raise Away("SERVICE_UNAVAILABLE", "Other steps kept changing what this one rests on. Try again.")

    @staticmethod
    def _answer(session: Session, request: Any, response_type: type[Response], digest: str) -> Response | None:
        required("request_id", request.request_id, limit=MAX_LABEL_CHARACTERS)
        query = ANSWERS.select().filter_by(party=caller().party, request_id=request.request_id)
        row = fetch(session, query).first()
        if row is not None and row.digest != digest:
            raise reused(request.request_id)
        return None if row is None else response_type.FromString(row.response)

    def migrate(self) -> None:
        """Bring the schema up to date in one transaction. Replicas that start together take turns."""
        if self.is_ready():
            return
        with self.write() as session:
            if not self._is_current(session.connection()):
                self._config.attributes["connection"] = session.connection()
                command.upgrade(self._config, "head")

    def is_ready(self) -> bool:
        """Tell whether the database answers, takes writes, and has been migrated."""
        try:
            with self._probing.connect() as connection:
                return (self.is_sqlite or postgres_failover.is_writable(connection)) and self._is_current(connection)
        except sa.exc.SQLAlchemyError:
            return False

    def _is_current(self, connection: sa.Connection) -> bool:
        """A schema that a later release has migrated also serves, as it must during a rolling upgrade."""
        current = MigrationContext.configure(connection).get_current_revision()
        if "head" not in self._config.attributes:
            self._config.attributes["head"] = ScriptDirectory.from_config(self._config).get_current_head()
        return current is not None and bool(current >= self._config.attributes["head"])
