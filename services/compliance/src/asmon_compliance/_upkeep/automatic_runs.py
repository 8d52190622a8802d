"""Starts a period's run unasked: as its days complete, as its data is corrected, and after an upgrade."""

from collections.abc import Collection, Mapping
from datetime import date, timedelta
from functools import cache
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy.orm import aliased
from sqlmodel import Session, col, func, select, update

from asmon.ingest.v1 import ingest_pb2
from asmon_compliance._inputs import wordings
from asmon_compliance._platform import Platform
from asmon_compliance._records.periods import Act, editions_for
from asmon_compliance._runs import builds
from asmon_compliance._runs.results import builds_of
from asmon_compliance._runs.runs import editions_of, method_of
from asmon_compliance._runs.staleness import revisions_between, stale_results
from asmon_compliance._tables import CycleRow, RunRow
from asmon_compliance._upkeep.period_runs import PeriodRuns
from asmon_kit.market.time import ONE_DAY, BillingPeriod, day_of
from asmon_kit.messages.wire import DATASET
from asmon_kit.storage.database import fetch

DAYS_TO_COMPLETE = timedelta(days=2)
"""A day is complete when its datasets are in, and at the latest once D+1, when they are due, has ended."""
_ALWAYS_AWAITED = {"MODE", "STATUS", "DISPATCH_INSTRUCTIONS", "FREQUENCY", "SETPOINT", "OUTPUT"}
_AWAITED_IF_USUAL = {"OUTAGES", "BCQ"}
"""A day may have none of these. They are waited for only where the day before had them."""
_IS_IN = (
    ingest_pb2.TimetableEntry.STATE_ON_TIME,
    ingest_pb2.TimetableEntry.STATE_LATE,
    ingest_pb2.TimetableEntry.STATE_NOT_NEEDED,
)


class _Latest(NamedTuple):
    """What a tick needs to know of a period's latest run."""

    billing_period: str
    number: int
    state: str
    last_day: date
    revision: int
    unrevised_through: int
    round: int

    @property
    def current_revision(self) -> int:
        return max(self.revision, self.unrevised_through)


class AutomaticRuns:
    """A tick's work goes by what has come since the last one, and hardly by how many periods there have been."""

    def __init__(self, platform: Platform, period_runs: PeriodRuns) -> None:
        self._platform, self._database, self._period_runs = platform, platform.database, period_runs
        self._method = method_of(platform.official_editions)
        self._of_this_release: set[tuple[int, str, int]] = set()
        """The number, state and round of runs that an upgrade gives no reason to redo."""
        self._revision_seen = 0
        self._first_scheduled: dict[BillingPeriod, date] = {}
        """The first scheduled day of each period that has had no run."""
        self._last_complete = date.min
        self._definition_seen: dict[int, int] = {}
        """For each run, the latest of the ECO's words on wordings that is known not to bear on it."""

    def start_those_due(self) -> None:
        with self._database.read() as session:
            latest, is_newest = _latest_runs(session), builds.is_newest(session, self._method)
        complete = self._last_complete_day()
        revision, unbegun = self._unbegun_periods(latest.keys(), complete)
        ended = {period: run for period, run in latest.items() if run.state != "RUNNING"}
        due = {
            period
            for period, run in ended.items()
            if run.last_day < min(complete, period.last_day) or (is_newest and self._is_upgraded(run))
        }
        due |= self._redefined(ended)
        due |= self._revised({period: run for period, run in ended.items() if period not in due}, revision)
        for period in sorted(due | unbegun):
            self._start(period, latest.get(period), complete, revision)

    def _last_complete_day(self) -> date:
        today = day_of(self._platform.clock())
        yesterday = today - ONE_DAY
        if self._last_complete != yesterday and self._has_its_datasets(yesterday):
            self._last_complete = yesterday
        return yesterday if self._last_complete == yesterday else today - DAYS_TO_COMPLETE

    def _has_its_datasets(self, day: date) -> bool:
        lacking = (_ALWAYS_AWAITED | _AWAITED_IF_USUAL) - self._datasets_in(day)
        return lacking <= _AWAITED_IF_USUAL and lacking.isdisjoint(self._datasets_in(day - ONE_DAY) if lacking else ())

    def _datasets_in(self, day: date) -> set[str]:
        entries = self._platform.submissions.GetTimetable(ingest_pb2.GetTimetableRequest(trading_day=str(day))).entries
        return {DATASET.label(entry.dataset) for entry in entries if entry.state in _IS_IN}

    def _redefined(self, runs: Mapping[BillingPeriod, _Latest]) -> set[BillingPeriod]:
        """Return the periods whose run read a wording that the ECO has given a meaning since."""
        with self._database.read() as session:
            last = wordings.last_definition(session)
            unseen = [run.number for run in runs.values() if self._definition_seen.get(run.number, 0) < last]
            stale = {number for number, _, _ in wordings.redefined(session, unseen)} if unseen else set()
        self._definition_seen = {run.number: last for run in runs.values() if run.number not in stale}
        return {period for period, run in runs.items() if run.number in stale}

    def _unbegun_periods(self, begun: Collection[BillingPeriod], complete: date) -> tuple[int, set[BillingPeriod]]:
        """Return the latest revision, and the periods with a complete day of schedules and no run."""
        revision = self._note_schedules(begun, self._revision_seen)
        if any(day <= complete for day in self._first_scheduled.values()):
            # What was noted in an earlier tick may have been withdrawn since.
            revision = self._note_schedules(begun, after=0)
        return revision, {period for period, day in self._first_scheduled.items() if day <= complete}

    def _note_schedules(self, begun: Collection[BillingPeriod], after: int) -> int:
        extent = self._platform.data.GetExtent(ingest_pb2.GetExtentRequest(after_revision=after))
        if extent.revision < after:  # Ingest has been restored from a backup.
            return self._note_schedules(begun, after=0)
        days = [*(self._first_scheduled.values() if after else ()), *map(date.fromisoformat, extent.scheduled_days)]
        firsts = {BillingPeriod.of(day): day for day in sorted(days, reverse=True)}
        self._first_scheduled = {period: day for period, day in firsts.items() if period not in begun}
        self._revision_seen = extent.revision
        return extent.revision

    def _revised(self, runs: Mapping[BillingPeriod, _Latest], revision: int) -> set[BillingPeriod]:
        """Return the periods whose data has been revised. For the others, it notes that they are current."""
        behind = {period: run for period, run in runs.items() if run.current_revision < revision}
        revised = {period for period, run in behind.items() if run.state == "FAILED"}
        for after in {run.current_revision for run in behind.values()}:
            alike = {period: run for period, run in behind.items() if run.current_revision == after}
            since = revisions_between(self._platform, after, revision, max(alike).last_day)
            revised |= {
                period
                for period, run in alike.items()
                if period not in revised and since.may_bear_on(run.last_day) and self._is_stale(run)
            }
        if current := [run.number for period, run in behind.items() if period not in revised]:
            with self._database.write() as session:
                noted = update(RunRow).where(col(RunRow.number).in_(current), col(RunRow.unrevised_through) < revision)
                session.connection().execute(noted.values(unrevised_through=revision))
        return revised

    def _is_stale(self, run: _Latest) -> bool:
        with self._database.read() as session:
            return bool(stale_results(self._platform, session, session.get_one(RunRow, run.number)))

    def _start(self, period: BillingPeriod, latest: _Latest | None, complete: date, revision: int) -> None:
        last_day = max(min(complete, period.last_day), latest.last_day if latest else date.min)
        with self._database.write() as session:
            # Another replica may have started it meanwhile.
            number = session.exec(select(func.max(RunRow.number)).where(RunRow.billing_period == str(period))).one()
            if number == (latest.number if latest else None):
                self._period_runs.start(Act.now(self._platform, session, period), last_day, revision)

    def _is_upgraded(self, run: _Latest) -> bool:
        if (key := (run.number, run.state, run.round)) not in self._of_this_release:
            with self._database.read() as session:
                if self._is_of_another_release(session, session.get_one(RunRow, run.number)):
                    return True
            self._of_this_release.add(key)
        return False

    def _is_of_another_release(self, session: Session, run: RunRow) -> bool:
        cycle = session.get_one(CycleRow, run.billing_period)
        has_other_rulebook = editions_of(run) != editions_for(self._platform, session, cycle)
        if run.state == "FAILED":
            return has_other_rulebook or run.failed_in != builds.THIS_BUILD
        # Once money rests on a run, an upgrade alone is no reason for another. The ECO can ask for one.
        return not cycle.round and (
            has_other_rulebook or bool(set(builds_of(session, run.number)) - {builds.THIS_BUILD})
        )


def _latest_runs(session: Session) -> dict[BillingPeriod, _Latest]:
    """Return each begun period's latest run. One whose schedules are withdrawn needs a last, empty run."""
    other = aliased(RunRow)
    last = select(func.max(other.number)).where(other.billing_period == CycleRow.billing_period).scalar_subquery()
    columns = (getattr(CycleRow if name == "round" else RunRow, name) for name in _Latest._fields)
    rows = fetch(session, sa.select(*columns).select_from(CycleRow).join(RunRow, col(RunRow.number) == last))
    return {_period_named(row.billing_period): _Latest(*row) for row in rows}


_period_named = cache(BillingPeriod.parse)
