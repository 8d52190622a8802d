"""A service's own history, what it has seen of its neighbours', and the losses that stop it.

Each transaction leaves a mark. It also stores the latest mark of each neighbour that this replica has seen, as it may
rest on anything that the neighbour had by then.
"""

import logging
import threading
import time
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import sqlalchemy as sa
from cachetools import TTLCache, cached
from sqlmodel import Session

from asmon.common.v1 import history_pb2 as pb
from asmon_kit.calling.client import HISTORY_LOST
from asmon_kit.errors import Away
from asmon_kit.restores.losses import in_words
from asmon_kit.storage.database import Database, fetch
from asmon_kit.storage.shared_tables import KNOWN_MARKS, LOSSES, OWN_MARKS

_log = logging.getLogger(__name__)

_POSTGRES_TIME_US = sa.literal_column("(extract(epoch FROM clock_timestamp()) * 1000000)::bigint", sa.BigInteger)
"""Point-in-time recovery goes by the server's clock."""
_A_REPORT = "is a report of losses"
_NEXT_NUMBER = sa.func.coalesce(sa.func.max(OWN_MARKS.c.number), 0) + 1
_NEWEST_FIRST = OWN_MARKS.select().order_by(OWN_MARKS.c.number.desc()).limit(1)
_ALL_KNOWN, _ALL_LOSSES = KNOWN_MARKS.select(), LOSSES.select().order_by(LOSSES.c.finder)


class Mark(NamedTuple):
    number: int = 0
    time_us: int = 0

    def __str__(self) -> str:
        return f"{self.number}.{self.time_us}"

    @classmethod
    def from_text(cls, text: str) -> Self:
        return cls(*map(int, text.split(".")[:2]))

    @classmethod
    def from_message(cls, message: pb.HistoryMark) -> Self:
        return cls(message.number, message.write_time.ToMicroseconds())

    def message(self) -> pb.HistoryMark:
        message = pb.HistoryMark(number=self.number)
        message.write_time.FromMicroseconds(self.time_us)
        return message


def _stopped_by(loss: pb.HistoryLoss) -> Away:
    advice = "The databases do not belong together, as after a restore, so no step is taken. Tell operations."
    return Away(HISTORY_LOST, f"{advice} {in_words(loss)}")


class History:
    def __init__(self, service: str, database: Database) -> None:
        self.service, self._database = service, database
        self._seen: dict[str, Mark] = {}
        self._seeing = threading.Lock()
        self.may_have_changed = threading.Event()
        """It is set when the histories should be compared at once."""
        self._lately_reported = cached(TTLCache(1, 1), lock=threading.Lock())(self.reported)
        database.before_commit = self._mark
        self.stops_writes = False
        """A service that is starting must be able to write, or it could never learn that a loss has been mended."""
        sa.event.listen(database.engine, "invalidate", self._start_afresh)

    def _start_afresh(self, *_: Any) -> None:
        """A connection was lost. The next may be to a recovered server, on which all four have gone back together."""
        self._seen = {}
        self.may_have_changed.set()

    def _mark(self, session: Session) -> None:
        if self.stops_writes and _A_REPORT not in session.info:
            self._require_no_loss(session)
        now_us = sa.literal(time.time_ns() // 1000, sa.BigInteger) if self._database.is_sqlite else _POSTGRES_TIME_US
        connection = session.connection()
        connection.execute(OWN_MARKS.insert().from_select(["number", "time_us"], sa.select(_NEXT_NUMBER, now_us)))
        if self._seen:
            self._store_what_was_seen(session)

    def _store_what_was_seen(self, session: Session) -> None:
        stored = self._stored_marks(session)
        for service, mark in self._seen_since(stored).items():
            row = KNOWN_MARKS.update().filter_by(service=service) if service in stored else KNOWN_MARKS.insert()
            session.connection().execute(row.values(service=service, **mark._asdict()))

    def _seen_since(self, stored: dict[str, Mark]) -> dict[str, Mark]:
        return {name: mark for name, mark in self._seen.copy().items() if mark.number > stored.get(name, Mark()).number}

    @staticmethod
    def _stored_marks(session: Session) -> dict[str, Mark]:
        return {row.service: Mark(row.number, row.time_us) for row in fetch(session, _ALL_KNOWN)}

    def see(self, service: str, mark: Mark) -> None:
        """Note a neighbour's mark. Its history must have been found to hold what is known of it."""
        with self._seeing:
            if mark.number > self._seen.get(service, Mark()).number:
                self._seen[service] = mark

    def known_marks(self) -> dict[str, Mark]:
        with self._database.read() as session:
            stored = self._stored_marks(session)
        return stored | self._seen_since(stored)

    def latest_mark(self) -> Mark:
        with self._database.read() as session:
            return Mark(*fetch(session, _NEWEST_FIRST).first() or ())

    def _loss_of(self, session: Session, mark: Mark, witness: str) -> pb.HistoryLoss | None:
        if not mark.number or fetch(session, OWN_MARKS.select().filter_by(**mark._asdict())).first():
            return None
        loss = pb.HistoryLoss(service=self.service, witness=witness, lost_write_time=mark.message().write_time)
        # Its writes since the restore are later than the lost one, whatever their numbers.
        if kept := fetch(session, _NEWEST_FIRST.where(OWN_MARKS.c.time_us < mark.time_us)).first():
            loss.last_kept_time.FromMicroseconds(kept.time_us)
        return loss

    @staticmethod
    def _reported(session: Session) -> dict[str, pb.HistoryLosses]:
        return {row.finder: pb.HistoryLosses.FromString(row.losses) for row in fetch(session, _ALL_LOSSES)}

    def reported(self) -> dict[str, pb.HistoryLosses]:
        """Return the losses that stop this service, by the service that found them."""
        with self._database.read() as session:
            return self._reported(session)

    def answer(self, request: pb.GetHistoryRequest) -> pb.GetHistoryResponse:
        with self._database.read() as session:
            loss = self._loss_of(session, Mark.from_message(request.mark), request.witness)
        return pb.GetHistoryResponse(
            loss=loss,
            known_marks={name: mark.message() for name, mark in self.known_marks().items()},
            reported=self.reported(),
        )

    def keep_report(self, finder: str, losses: Sequence[pb.HistoryLoss]) -> None:
        report = pb.HistoryLosses(losses=losses)
        with self._database.write() as session:
            session.info[_A_REPORT] = True
            session.connection().execute(LOSSES.delete().filter_by(finder=finder))
            if losses:
                session.connection().execute(LOSSES.insert().values((finder, report.SerializeToString())))
        self._lately_reported.cache_clear()
        for loss in losses:
            _log.error("No step is taken until the databases belong together. %s", in_words(loss))
        if not losses:
            _log.warning("The losses that %s reported are mended", finder)

    def _require_no_loss(self, session: Session) -> None:
        for report in self._reported(session).values():
            raise _stopped_by(report.losses[0])

    def admit_job(self) -> None:
        with self._database.read() as session:
            self._require_no_loss(session)

    def admit_party(self, is_a_write: bool) -> None:
        """Refuse a write before it is prepared, and any call to the service whose own answers would be out of date."""
        for loss in (loss for report in self._lately_reported().values() for loss in report.losses):
            if is_a_write or loss.service == self.service:
                raise _stopped_by(loss)

    def require_as_known(self, mark: Mark, witness: str) -> None:
        """Refuse a neighbour's call unless this service has what that neighbour knows of it, and no loss stands."""
        with self._database.read() as session:
            if loss := self._loss_of(session, mark, witness):
                raise _stopped_by(loss)
            self._require_no_loss(session)
