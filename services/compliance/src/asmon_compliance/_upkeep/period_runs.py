"""The runs of a billing period: starting one, and making it the cycle's when it succeeds."""

from datetime import date
from functools import partial

from sqlmodel import Session

from asmon_compliance._cycle import lasting_decisions, pending
from asmon_compliance._explanations.grid_events import store_worst_events
from asmon_compliance._explanations.stored_fingerprints import store_fingerprints
from asmon_compliance._flags import delivery as flag_delivery
from asmon_compliance._flags.passes import flag_period
from asmon_compliance._overview import stored
from asmon_compliance._overview.stored import store_summaries
from asmon_compliance._platform import Platform
from asmon_compliance._records.periods import Act, editions_for, has_results
from asmon_compliance._runs.resource_days import result_count
from asmon_compliance._runs.runs import Runs, describe_run, editions_of, find_run
from asmon_compliance._tables import CycleRow, RunRow
from asmon_kit.market.time import BillingPeriod
from asmon_kit.queues.jobs import Subject

_EXPLAINING = "store_explanations"
_LEAST_RESULTS_TO_EXPLAIN = 100
"""With fewer resource-days, a reader works out fingerprints and grid events about as fast as it would fetch them."""


class PeriodRuns:
    def __init__(self, platform: Platform, workers: int) -> None:
        self._platform, self._database = platform, platform.database
        self.runs = Runs(platform, workers, self._adopt_run)
        platform.jobs.register(
            "flag_run", self._flag_run, describe=partial(describe_run, platform, "Flag the breaches of")
        )
        platform.jobs.add_queue("explanations", workers=1)
        platform.jobs.register(
            _EXPLAINING, self._explain, "explanations", partial(describe_run, platform, "Fit the fingerprints of")
        )
        for name, work, describe in (
            (stored.JOB, store_summaries, _describe_summaries),
            (pending.JOB, pending.compare, _describe_comparison),
        ):
            platform.jobs.register(
                name, platform.right_of_way.after_readers(partial(work, platform)), describe=describe
            )

    def start(self, act: Act, last_day: date, revision: int, current_rulebook: bool = False) -> RunRow:
        if not (cycle := act.session.get(CycleRow, str(act.period))):
            act.session.add(cycle := CycleRow(billing_period=str(act.period)))
        editions = editions_for(self._platform, act.session, None if current_rulebook else cycle, act.period)
        run = self.runs.create(
            act.session, act.period.first_day, last_day, revision, editions, billing_period=str(act.period)
        )
        act.audit("RUN_STARTED", f"{run.run_id}, through {last_day}, on revision {revision}")
        if current_rulebook and cycle.round:
            cycle.rulebook_run_id = run.run_id
            act.audit("RULEBOOK_CHANGED", f"From {run.run_id} on, the period is assessed under the current rulebook")
        return run

    def require_fresh(self, period: BillingPeriod) -> None:
        with self._database.read() as session:
            cycle = session.get(CycleRow, str(period))
            if cycle and pending.is_stale(self._platform, session, cycle):
                raise pending.must_assess_again(cycle)

    def _adopt_run(self, session: Session, run: RunRow) -> None:
        if run.billing_period:
            cycle = session.get_one(CycleRow, run.billing_period)
            is_latest = not cycle.run_id or find_run(session, cycle.run_id).number < run.number
            # The period may have been consolidated, under another rulebook, while this run was going.
            if is_latest and not (cycle.round and editions_of(run) != editions_for(self._platform, session, cycle)):
                cycle.run_id, act = (
                    run.run_id,
                    Act.now(self._platform, session, BillingPeriod.parse(run.billing_period)),
                )
                lasting_decisions.apply(act)
                pending.note_change(self._platform, session, cycle)
                if not cycle.round and cycle.furnished_digest and not has_results(session, cycle):
                    _drop(act)
                self._platform.jobs.enqueue(session, "flag_run", run_id=run.run_id)

    def _flag_run(self, run_id: str) -> None:
        with self._database.read() as session:
            billing_period = find_run(session, run_id).billing_period
        flag_delivery.serve(self._platform, billing_period)
        flag_period(self._platform, BillingPeriod.parse(billing_period))
        store_summaries(self._platform, billing_period)
        with self._database.read() as session:
            is_large = result_count(session, find_run(session, run_id)) >= _LEAST_RESULTS_TO_EXPLAIN
        if is_large:
            with self._database.write() as session:
                self._platform.jobs.enqueue(session, _EXPLAINING, run_id=run_id)

    def _explain(self, run_id: str) -> None:
        """Store what pages would be slow to work out. It comes after the flags, and gives way to a later run."""
        with self._database.read() as session:
            run = find_run(session, run_id)

        def is_the_periods() -> bool:
            with self._database.read() as session:
                return session.get_one(CycleRow, run.billing_period).run_id == run_id

        if is_the_periods():
            store_worst_events(self._platform, run)
            store_fingerprints(self._platform, run, is_the_periods)


def _describe_summaries(billing_period: str) -> Subject:
    return Subject(f"Sum up the findings of {billing_period}", ["ECO"], billing_period)


def _describe_comparison(billing_period: str) -> Subject:
    return Subject(f"Compare {billing_period} with what is consolidated", ["ECO"], billing_period)


def _drop(act: Act) -> None:
    """A period whose schedules have all been withdrawn starts afresh, and nothing is due in it until it has some."""
    cycle = act.cycle()
    cycle.state, cycle.furnished_run_id, cycle.furnished_digest, cycle.furnish_ms = "FLAGGING", "", "", None
    act.audit("PERIOD_DROPPED", "It has no reserve schedule any longer")
