"""The write lock on PostgreSQL, which a frozen replica cannot keep.

The server ends a transaction that has been silent for a set time. It does not time one that fell silent in the middle
of a statement, so a writer that waits for such a one has the server end it. A replica that is only busy shows life.
"""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import sqlalchemy as sa
from sqlmodel import Session

_log = logging.getLogger(__name__)

_KEY = 0x61736D6F6E
_LOCK_NOT_AVAILABLE = "55P03"
_TAKE = sa.text(
    f"SELECT set_config('lock_timeout', '1s', true), pg_advisory_xact_lock({_KEY}), "
    "set_config('lock_timeout', '0', true)"
)
_END_SILENT_HOLDER = sa.text(f"""
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND classid = {_KEY >> 32} AND objid = {_KEY & 0xFFFFFFFF}
    AND datname = current_database() AND wait_event_type = 'Client'
    AND state_change < clock_timestamp() - make_interval(secs => :silence_s)
""")


def limit_silence(connection: Any, silence_s: float) -> None:
    """Have the server end a new connection that stays silent for too long."""
    connection.execute(f"SET idle_in_transaction_session_timeout = {round(silence_s * 1000)}")
    connection.commit()


@contextmanager
def locked(session: Session, silence_s: float, patience_s: float) -> Iterator[None]:
    """The lock lasts until the session's transaction ends."""
    _take(session, silence_s, time.monotonic() + patience_s)
    done, connection = threading.Event(), session.connection().connection.driver_connection
    beating = threading.Thread(target=_show_life, args=(connection, done, silence_s / 4), daemon=True)
    beating.start()
    try:
        yield
    finally:
        done.set()
        beating.join()


def _take(session: Session, silence_s: float, give_up_at: float) -> None:
    while True:
        try:
            session.connection().execute(_TAKE)
            return
        except sa.exc.OperationalError as error:
            if getattr(error.orig, "sqlstate", "") != _LOCK_NOT_AVAILABLE or time.monotonic() > give_up_at:
                raise
        session.rollback()
        if session.connection().execute(_END_SILENT_HOLDER, {"silence_s": silence_s}).first():
            _log.warning("A connection that held the write lock and fell silent has been ended")


def _show_life(connection: Any, done: threading.Event, every_s: float) -> None:
    while not done.wait(every_s):
        # The writer's own next statement meets any failure too.
        with suppress(Exception):
            if connection.info.transaction_status.name == "INTRANS":
                connection.execute("SELECT 1")
