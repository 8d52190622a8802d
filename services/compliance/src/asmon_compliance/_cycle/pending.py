"""What has changed in a consolidated period, and needs a new consolidation."""

import logging
from dataclasses import dataclass

from sqlmodel import Session, col, or_, select

from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._overview.stored import mostly_stored
from asmon_compliance._platform import Platform
from asmon_compliance._runs.runs import find_run
from asmon_compliance._runs.staleness import basis_of, redefined_results, stale_results
from asmon_compliance._tables import CycleRow, RunComparisonRow
from asmon_compliance._verdicts import priced
from asmon_kit.calling.client import if_reachable
from asmon_kit.errors import NotNow, out_of_order
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.texts import counted

JOB = "compare_with_consolidated"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Pending:
    description: str
    case_ids: list[str]
    """The cases with a breach that has been cleared."""
    new_review_count: int


def _comparison_of_runs(platform: Platform, cycle: CycleRow) -> RunComparisonRow:
    """No decision changes it, so it is worked out once for each pair of runs."""
    with platform.database.read() as session:
        frozen, run = find_run(session, cycle.consolidated_run_id), find_run(session, cycle.run_id)
        if stored := session.get(RunComparisonRow, (run.number, frozen.number)):
            return stored
        comparison = RunComparisonRow(
            run_number=run.number,
            consolidated_run_number=frozen.number,
            repriced_count=priced.count_repriced(platform, session, frozen, run) if run.number != frozen.number else 0,
            basis=basis_of(session, run).SerializeToString(),
        )
    with platform.database.write() as session:
        if not session.get(RunComparisonRow, (run.number, frozen.number)):
            session.add(comparison)
    return comparison


def _pending(platform: Platform, session: Session, cycle: CycleRow, repriced_count: int) -> Pending:
    plants = mostly_stored(platform, session, cycle).sum_changed_days(None).plants()
    counts = (
        (sum(plant.unnotified_count for plant in plants), "breach is new", "breaches are new"),
        (
            sum(sum(plant.cleared_case_ids.values()) for plant in plants),
            "notified breach is cleared",
            "notified breaches are cleared",
        ),
        (repriced_count, "interval has another amount or owner", "intervals have another amount or owner"),
    )
    parts = [counted(*each) for each in counts if each[0]]
    # Settlement can tell for itself that data has been revised, but not that a wording has.
    if redefined_results(session, find_run(session, cycle.run_id)):
        parts.append("a wording of the SO's log has a new meaning")
    case_ids = sorted({case_id for plant in plants for case_id in plant.cleared_case_ids})
    return Pending(", and ".join(parts), case_ids, sum(plant.new_review_count for plant in plants))


def note_change(platform: Platform, session: Session, cycle: CycleRow) -> None:
    """Call it in the transaction of anything that may change a standing. A job that is under way takes it up too."""
    has_job = cycle.compared_count != cycle.change_count
    cycle.change_count += 1
    if cycle.round and not has_job:
        platform.jobs.enqueue(session, JOB, billing_period=cycle.billing_period)


def compare(platform: Platform, billing_period: str) -> None:
    """Hold today's standing against the consolidated one, unless that is done, and tell settlement."""
    while True:
        with platform.database.read() as session:
            if (seen := session.get_one(CycleRow, billing_period)).is_compared:
                return
        _compare_as_seen(platform, seen)


def _compare_as_seen(platform: Platform, seen: CycleRow) -> None:
    billing_period, runs = seen.billing_period, _comparison_of_runs(platform, seen)
    with platform.database.read() as session:
        pending = _pending(platform, session, seen, runs.repriced_count)
    hold = settlement_pb2.SetHoldRequest(
        billing_period=billing_period,
        round=seen.round,
        sequence=seen.change_count,
        reason=pending.description,
        case_ids=pending.case_ids,
        basis=settlement_pb2.Basis.FromString(runs.basis),
    )
    platform.findings.SetHold(hold)
    with platform.database.write() as session:
        if (cycle := session.get_one(CycleRow, billing_period)).change_count == seen.change_count:
            cycle.compared_count, cycle.compared_run_id = seen.change_count, seen.run_id
            cycle.pending_changes, cycle.new_review_count = pending.description, pending.new_review_count


def compare_now(platform: Platform, billing_period: str) -> None:
    """Compare at once, so that the hold is in place when a call returns. Whatever fails is left to the job."""
    try:
        with if_reachable():
            compare(platform, billing_period)
    except Exception:
        _log.warning("The comparison of %s failed", billing_period, exc_info=True)


def is_stale(platform: Platform, session: Session, cycle: CycleRow) -> bool:
    """Between a correction and its run, nobody knows what has changed."""
    return bool(cycle.run_id and stale_results(platform, session, find_run(session, cycle.run_id)))


def must_assess_again(cycle: CycleRow) -> NotNow:
    return out_of_order(f"Data has been revised since {cycle.run_id}. The period must first be assessed again.")


def uncompared_periods(session: Session) -> list[BillingPeriod]:
    differs = or_(CycleRow.compared_count != CycleRow.change_count, CycleRow.compared_run_id != CycleRow.run_id)
    return [
        BillingPeriod.parse(name)
        for name in session.exec(select(col(CycleRow.billing_period)).where(CycleRow.round > 0, differs))
    ]
