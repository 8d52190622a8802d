"""Stores each scheduled day's timetable, as a market's takes a third of a second a day and pages show a month's."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date
from functools import cache, partial

import sqlalchemy as sa
from sqlmodel import col, select

import asmon_ingest
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_ingest._checks.timetable import timetable
from asmon_ingest._revisions.repeats import without_repeats
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest._rules.timetable import with_nothing_in
from asmon_ingest._tables import TimetableRow
from asmon_kit.market.time import FOREVER_MS, day_of
from asmon_kit.messages.wire import millis
from asmon_kit.storage.database import Database

_REGISTER = ("CERTIFICATION", "RESOURCE_PROFILES")
_BEFORE_ANYTHING_IS_DUE_MS = 0
_STORED_AT_ONCE = 8


def _first_day_changed(data: Snapshot, after: int) -> date:
    """Return the first day whose timetable a later revision may have changed. Data never bears on an earlier day's."""
    if after == data.revision:
        return date.max
    register = [change for change in data.touches(after, FOREVER_MS, _REGISTER) if change[1] in _REGISTER]
    # Once a row is withdrawn, the same row that was sent again is the first to have come.
    if not any(revision > after for revision in data.removals.withdrawn.values()):
        register = list(without_repeats(data, after, register))
    return min([data.first_day_changed(after, dated_only=True), *(day_of(first_ms) for *_, first_ms, _ in register)])


def _as_of(stored: bytes, now_ms: int) -> Iterator[pb.TimetableEntry]:
    for entry in pb.GetTimetableResponse.FromString(stored).entries:
        if entry.state == entry.STATE_NOT_YET_DUE:
            entry.state = entry.State.Value(f"STATE_{with_nothing_in(millis(entry.due_time), now_ms)}")
        yield entry


class Timetables:
    def __init__(self, holidays: Collection[date]) -> None:
        self._holidays = holidays
        self._method = " ".join([asmon_ingest.__version__, *map(str, sorted(holidays))])

    def _holding(self, data: Snapshot, days: Sequence[date]) -> dict[date, int]:
        """Return those of some days whose stored timetable holds, each with the revision at which it is known to."""
        first_changed, day = cache(partial(_first_day_changed, data)), col(TimetableRow.day)
        stored = select(day, col(TimetableRow.revision)).where(
            day.between(days[0], days[-1]), TimetableRow.method == self._method, TimetableRow.revision <= data.revision
        )
        return {day: revision for day, revision in data.session.exec(stored) if day < first_changed(revision)}

    def of(
        self, data: Snapshot, days: Iterable[date], now_ms: int, generators_only: bool = False
    ) -> dict[date, list[pb.TimetableEntry]]:
        """Return the timetables of some days. One that is not stored is worked out."""
        days = sorted(days)
        holding = {} if generators_only or not days else self._holding(data, days)
        rows = select(col(TimetableRow.day), col(TimetableRow.entries)).where(col(TimetableRow.day).in_(holding))
        stored = dict(data.session.exec(rows.where(TimetableRow.method == self._method)).all())
        return {
            day: list(
                _as_of(stored[day], now_ms)
                if day in stored
                else timetable(data, day, now_ms, self._holidays, generators_only)
            )
            for day in days
        }

    def store_some(self, database: Database) -> bool:
        """Store the latest few of the scheduled days that lack a timetable which holds. Tell whether more do."""
        with database.read() as session:
            data = Snapshot(session)
            if not (days := data.scheduled_days()):
                return False
            holding = self._holding(data, days)
            lacking = [day for day in reversed(days) if day not in holding]
            rows = [self._row(data, day) for day in lacking[:_STORED_AT_ONCE]]
        behind = [day for day, revision in holding.items() if revision < data.revision]
        if rows or behind:
            with database.write() as session:
                # Noting that the others still hold keeps the revisions that a reader must look at few.
                for revision in {holding[day] for day in behind}:
                    own = sa.update(TimetableRow).filter_by(revision=revision).where(col(TimetableRow.day).in_(behind))
                    session.connection().execute(own.values(revision=data.revision))
                for row in rows:
                    session.merge(row)
        return len(lacking) > len(rows)

    def _row(self, data: Snapshot, day: date) -> TimetableRow:
        entries = pb.GetTimetableResponse(entries=timetable(data, day, _BEFORE_ANYTHING_IS_DUE_MS, self._holidays))
        return TimetableRow(day=day, revision=data.revision, method=self._method, entries=entries.SerializeToString())
