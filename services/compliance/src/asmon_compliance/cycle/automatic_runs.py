"""Starts a period's run unasked: as its days complete, as its data is corrected, and after an upgrade."""

from datetime import date, timedelta

from sqlmodel import Session, col, select

from asmon.ingest.v1 import ingest_pb2
from asmon_compliance.assessment import builds
from asmon_compliance.assessment.results import builds_of
from asmon_compliance.assessment.runs import editions_of, method_of
from asmon_compliance.assessment.staleness import stale_results
from asmon_compliance.cycle.period_runs import PeriodRuns
from asmon_compliance.cycle.records import Act, editions_for
from asmon_compliance.platform import Platform
from asmon_compliance.tables import CycleRow, RunRow
from asmon_kit.market_time import BillingPeriod, day_of

DAYS_TO_COMPLETE = timedelta(days=2)
"""A day is complete once D+1, when its data is due, has ended."""


class AutomaticRuns:
    def __init__(self, platform: Platform, period_runs: PeriodRuns) -> None:
        self._platform, self._database, self._period_runs = platform, platform.database, period_runs
        self._method = method_of(platform.official_editions)
        self._found_current: dict[BillingPeriod, tuple[int, date, int]] = {}
        """The revision, last day and run for which nothing was left to do."""

    def start_those_due(self) -> None:
        extent = self._platform.data.GetExtent(ingest_pb2.GetExtentRequest())
        complete = day_of(self._platform.clock()) - DAYS_TO_COMPLETE
        days = (date.fromisoformat(day) for day in extent.scheduled_days)
        with self._database.read() as session:
            # One whose schedules have been withdrawn needs a last run, which finds nothing.
            begun = {BillingPeriod.parse(name) for name in session.exec(select(col(CycleRow.billing_period)))}
        for period in sorted(begun | {BillingPeriod.of(day) for day in days if day <= complete}):
            self._start_if_due(period, min(complete, period.last_day), extent.revision)

    def _start_if_due(self, period: BillingPeriod, last_day: date, revision: int) -> None:
        with self._database.read() as session:
            if latest := _latest_run(session, period):
                if latest.state == "RUNNING" or self._found_current.get(period) == (revision, last_day, latest.number):
                    return
                if latest.last_day >= last_day and not self._is_outdated(session, latest, revision):
                    self._found_current[period] = revision, last_day, latest.number
                    return
                last_day = max(last_day, latest.last_day)
        with self._database.write() as session:
            # Another replica may have started it meanwhile.
            current = _latest_run(session, period)
            if (current and current.number) == (latest and latest.number):
                self._period_runs.start(Act.now(self._platform, session, period), last_day, revision)

    def _is_outdated(self, session: Session, run: RunRow, revision: int) -> bool:
        if builds.is_newest(session, self._method) and self._is_of_another_release(session, run):
            return True
        return run.revision < revision and (run.state == "FAILED" or bool(stale_results(self._platform, session, run)))

    def _is_of_another_release(self, session: Session, run: RunRow) -> bool:
        cycle = session.get_one(CycleRow, run.billing_period)
        has_other_rulebook = editions_of(run) != editions_for(self._platform, session, cycle)
        if run.state == "FAILED":
            return has_other_rulebook or run.failed_in != builds.THIS_BUILD
        # Once money rests on a run, an upgrade alone is no reason for another. The ECO can ask for one.
        return not cycle.round and (
            has_other_rulebook or bool(set(builds_of(session, run.number)) - {builds.THIS_BUILD})
        )


def _latest_run(session: Session, period: BillingPeriod) -> RunRow | None:
    return session.exec(
        select(RunRow).where(RunRow.billing_period == str(period)).order_by(col(RunRow.number).desc()).limit(1)
    ).first()
