"""Stores a case's intervals: their breaches as a list that never changes, and their claims and rulings by day.

Releases up to 1.1.0 kept both in one message. Such a case is read as it is, and is stored anew with its first change.
"""

import json
import zlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import polars as pl
import sqlalchemy as sa
from sqlalchemy import orm
from sqlmodel import Session, col, func, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._rules.process.case import Case, CaseInterval
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.resource_days import ResourceDay, day_of_key, days_of, may_be_among, read_days, resources_of
from asmon_compliance._tables import CaseDayRow, CaseIntervalsRow, CaseRow
from asmon_kit.data import breaches
from asmon_kit.data.breaches import KEY, Piece
from asmon_kit.messages.wire import Key, Names
from asmon_kit.storage import breach_lists, headers

RULING: "Names[pb.CaseInterval.Ruling.ValueType]" = Names(pb.CaseInterval.Ruling)

Intervals = dict[Key, CaseInterval]

_DAY = col(CaseDayRow.resource_name), col(CaseDayRow.day)


def day_rows(intervals: Mapping[Key, CaseInterval]) -> list[dict[str, Any]]:
    """Return the columns of CaseDayRow that follow from some whole days' intervals."""
    by_day, unruled = defaultdict(list), Counter[ResourceDay]()
    for key, each in intervals.items():
        by_day[day := day_of_key(key)].append(
            (*key[1:], each.is_claimed, each.ruling, each.reason, each.is_corrected, each.is_reinstated)
        )
        unruled[day] += each.awaits_ruling
    return [
        {
            "resource_name": day[0],
            "day": day[1],
            "unruled_count": unruled[day],
            "intervals": zlib.compress(json.dumps(own).encode(), 1),
        }
        for day, own in by_day.items()
    ]


def _read_row(resource: str, stored: bytes) -> Intervals:
    return {
        Key(resource, kind, end_ms): CaseInterval(*own) for kind, end_ms, *own in json.loads(zlib.decompress(stored))
    }


def from_messages(messages: Iterable[pb.CaseInterval]) -> Intervals:
    return {
        Key.of(each.breach.key): CaseInterval(
            each.claimed, RULING.label(each.ruling), each.breach.decision_reason, each.corrected, each.reinstated
        )
        for each in messages
    }


def last_change_number(session: Session, billing_period: str, case_id: str = "") -> int:
    last = select(func.max(CaseDayRow.change_number)).where(CaseDayRow.billing_period == billing_period)
    return session.exec(last.where(CaseDayRow.case_id == case_id) if case_id else last).one() or 0


def days_changed_since(session: Session, billing_period: str, change_number: int) -> set[ResourceDay]:
    later = select(*_DAY).where(CaseDayRow.billing_period == billing_period, CaseDayRow.change_number > change_number)
    return read_days(session, later)


def _insert(session: Session, case: Case, rows: Sequence[Mapping[str, Any]]) -> None:
    number = last_change_number(session, case.billing_period) + 1
    whose = {"case_id": case.case_id, "billing_period": case.billing_period, "change_number": number}
    session.connection().execute(sa.insert(CaseDayRow), [{**row, **whose} for row in rows])


def store_new(session: Session, case: Case, pieces: Sequence[Piece], rows: Sequence[Mapping[str, Any]]) -> None:
    """`rows` are the `day_rows` of all its intervals."""
    session.merge(CaseIntervalsRow(case_id=case.case_id, message=headers.MARK))
    breach_lists.store(session, f"case/{case.case_id}", pieces)
    _insert(session, case, rows)


class CaseIntervals:
    """The intervals of one period's cases, read by resource and day. Make a new one for each call."""

    def __init__(self, session: Session, billing_period: str) -> None:
        self._session, self._period = session, billing_period
        earlier = select(col(CaseIntervalsRow.case_id), col(CaseIntervalsRow.message)).where(
            CaseRow.billing_period == billing_period,
            CaseIntervalsRow.case_id == CaseRow.case_id,
            func.length(CaseIntervalsRow.message) > len(headers.MARK),
        )
        self.of_earlier_releases = {case_id: pb.Case.FromString(message) for case_id, message in session.exec(earlier)}

    def _earlier(self, case_id: str) -> Iterator[tuple[str, Sequence[pb.CaseInterval]]]:
        return ((name, each.intervals) for name, each in self.of_earlier_releases.items() if case_id in ("", name))

    def days(self, case_id: str = "", awaiting_a_ruling: bool = False) -> set[ResourceDay]:
        """Return the resource-days of one case, or of all."""
        query = select(*_DAY).where(
            CaseDayRow.case_id == case_id if case_id else CaseDayRow.billing_period == self._period
        )
        found = read_days(self._session, query.where(CaseDayRow.unruled_count > 0) if awaiting_a_ruling else query)
        for _, messages in self._earlier(case_id):
            found |= days_of(
                key for key, each in from_messages(messages).items() if each.awaits_ruling or not awaiting_a_ruling
            )
        return found

    def by_case(self, days: Collection[ResourceDay], case_id: str = "") -> dict[str, Intervals]:
        """Return the intervals that each case, or one case, has on some resource-days."""
        found, resources = defaultdict[str, Intervals](dict), resources_of(days)
        query = select(col(CaseDayRow.case_id), *_DAY, col(CaseDayRow.intervals)).where(may_be_among(CaseDayRow, days))
        for name, resource, day, stored in self._session.exec(query):
            if case_id in ("", name) and (resource, day) in days:
                found[name] |= _read_row(resource, stored)
        for name, messages in self._earlier(case_id):
            own = from_messages(each for each in messages if each.breach.key.resource_name in resources)
            found[name] = {key: each for key, each in own.items() if day_of_key(key) in days}
        return found

    def of(self, case: Case, days: Collection[ResourceDay] | None = None) -> Intervals:
        """Return a case's intervals on some resource-days, or on all."""
        return self.by_case(self.days(case.case_id) if days is None else days, case.case_id)[case.case_id]

    def save(self, case: Case, intervals: Intervals) -> None:
        """Store whole resource-days. A long reason that many intervals share is cut short in each, also here."""
        copies = Counter(each.reason for each in intervals.values())
        to_keep = {reason: long_reasons.for_copies(self._session, reason, count) for reason, count in copies.items()}
        for each in intervals.values():
            each.reason = to_keep[each.reason]
        if case.case_id in self.of_earlier_releases:
            store_new(self._session, case, self._pieces(case, None), day_rows(self.of(case) | intervals))
            del self.of_earlier_releases[case.case_id]
            return
        number = last_change_number(self._session, self._period) + 1
        rows = [row | {"case_id": case.case_id, "change_number": number} for row in day_rows(intervals)]
        orm.Session.execute(self._session, sa.update(CaseDayRow), rows)

    def _pieces(self, case: Case, resources: Collection[str] | None) -> list[Piece]:
        inline = [each.breach for _, messages in self._earlier(case.case_id) for each in messages]
        return breach_lists.load_or_read(self._session, f"case/{case.case_id}", inline, resources)

    def doubts(self, case: Case, days: Collection[ResourceDay]) -> dict[Key, list[str]]:
        """Return the codes of the doubts on the breaches of some days' resources."""
        rows = breaches.joined(self._pieces(case, resources_of(days)), [*KEY, "doubts"]).filter(pl.col("doubts") != "")
        return dict(zip(breaches.keys_of(rows), map(breaches.doubt_codes, rows["doubts"]), strict=True))

    def breaches(self, case: Case, intervals: Intervals) -> Iterator[pl.DataFrame]:
        """Yield the breaches of some of a case's intervals, a resource at a time, each with its ruling's reason."""
        reasons = breaches.key_table(intervals).with_columns(
            decision_reason=pl.Series([each.reason for each in intervals.values()], dtype=pl.String)
        )
        for piece in self._pieces(case, {key.resource_name for key in intervals}):
            yield piece.rows().drop("decision_reason").join(reasons, KEY, maintain_order="left")

    def pieces(self, case: Case, intervals: Intervals) -> list[Piece]:
        return list(map(Piece.of, self.breaches(case, intervals)))

    def page(self, case: Case, start: int, count: int) -> list[pb.CaseInterval]:
        """Return some intervals as messages. All are in the order of day, resource, reserve type and time."""
        keys = breaches.joined(self._pieces(case, None), KEY)
        wanted = breaches.keys_of(breaches.in_order_of_days(keys).slice(start, count))
        on_their_days = self.of(case, days_of(wanted))
        intervals = {key: on_their_days[key] for key in wanted}
        breach_of = {
            key: breach
            for rows in self.breaches(case, intervals)
            for key, breach in zip(breaches.keys_of(rows), breaches.to_messages(rows), strict=True)
        }
        return [
            pb.CaseInterval(
                breach=breach_of[key],
                claimed=each.is_claimed,
                ruling=RULING.number(each.ruling),
                corrected=each.is_corrected,
                reinstated=each.is_reinstated,
            )
            for key, each in intervals.items()
        ]
