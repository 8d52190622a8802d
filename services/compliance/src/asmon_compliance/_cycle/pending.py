"""What has changed in a consolidated period, and needs a new consolidation."""

import logging
from dataclasses import dataclass

from sqlmodel import Session, col, or_, select

from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._platform import Platform
from asmon_compliance._records import history
from asmon_compliance._runs.runs import find_run
from asmon_compliance._runs.staleness import basis_of, redefined_results, stale_results
from asmon_compliance._tables import CycleRow
from asmon_compliance._verdicts import priced
from asmon_kit.calling.client import if_reachable
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.wire import Key

JOB = "compare_with_consolidated"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Pending:
    description: str
    case_ids: list[str]
    """Those with a breach that has been cleared."""
    new_review_count: int


def _count(number: int, one: str, several: str) -> list[str]:
    return [f"{number:,} {one if number == 1 else several}"] if number else []


def _pending(platform: Platform, session: Session, cycle: CycleRow) -> Pending:
    frozen, run = find_run(session, cycle.consolidated_run_id), find_run(session, cycle.run_id)
    found = history.with_reported(session, run, history.findings_by_key(session, run))
    changes = history.history_of(session, cycle.billing_period).changes(history.breaches_in(found))
    repriced, known = 0, found
    if run.number != frozen.number:
        repriced, known = (
            priced.count_repriced(platform, session, frozen, run),
            history.findings_by_key(session, frozen),
        )
    feedback = history.feedback_of(session, cycle.billing_period)
    reported_since = {Key.of(each.key) for each in feedback if each.breached_clauses and each.round == cycle.round}
    undecided = history.undecided_in(found)
    were_undecided = history.undecided_in(known) | history.reported_by_the_so(session, cycle.billing_period).keys()
    parts = [
        *_count(len(changes.unnotified), "breach is new", "breaches are new"),
        *_count(len(changes.cleared), "notified breach is cleared", "notified breaches are cleared"),
        *_count(repriced, "interval has another amount or owner", "intervals have another amount or owner"),
        # Settlement can tell for itself that data has been revised, but not that a wording has.
        *["a wording of the SO's log has a new meaning"] * bool(redefined_results(session, run)),
    ]
    case_ids = sorted({each.case_id for each in changes.cleared})
    return Pending(", and ".join(parts), case_ids, len((undecided - were_undecided) | (undecided & reported_since)))


def note_change(platform: Platform, session: Session, cycle: CycleRow) -> None:
    """Call it in the transaction of anything that may change a standing. A job that is under way takes it up too."""
    has_job = cycle.compared_count != cycle.change_count
    cycle.change_count += 1
    if cycle.round and not has_job:
        platform.jobs.enqueue(session, JOB, billing_period=cycle.billing_period)


def compare(platform: Platform, billing_period: str) -> None:
    """Holds today's standing against the consolidated one, unless that is done, and tells settlement."""
    while True:
        with platform.database.read() as session:
            if (seen := session.get_one(CycleRow, billing_period)).is_compared:
                return
        _compare_as_seen(platform, seen)


def _compare_as_seen(platform: Platform, seen: CycleRow) -> None:
    billing_period = seen.billing_period
    with platform.database.read() as session:
        pending, basis = _pending(platform, session, seen), basis_of(session, find_run(session, seen.run_id))
    hold = settlement_pb2.SetHoldRequest(
        billing_period=billing_period,
        round=seen.round,
        sequence=seen.change_count,
        reason=pending.description,
        case_ids=pending.case_ids,
        basis=basis,
    )
    platform.findings.SetHold(hold)
    with platform.database.write() as session:
        if (cycle := session.get_one(CycleRow, billing_period)).change_count == seen.change_count:
            cycle.compared_count, cycle.compared_run_id = seen.change_count, seen.run_id
            cycle.pending_changes, cycle.new_review_count = pending.description, pending.new_review_count


def compare_now(platform: Platform, billing_period: str) -> None:
    """So that the hold is in place when a call returns. Whatever fails is left to the job, and shown there."""
    try:
        with if_reachable():
            compare(platform, billing_period)
    except Exception:
        _log.warning("The comparison of %s failed", billing_period, exc_info=True)


def is_stale(platform: Platform, session: Session, cycle: CycleRow) -> bool:
    """Between a correction and its run, nobody knows what has changed."""
    return bool(cycle.run_id and stale_results(platform, session, find_run(session, cycle.run_id)))


def uncompared_periods(session: Session) -> list[BillingPeriod]:
    differs = or_(CycleRow.compared_count != CycleRow.change_count, CycleRow.compared_run_id != CycleRow.run_id)
    return [
        BillingPeriod.parse(name)
        for name in session.exec(select(col(CycleRow.billing_period)).where(CycleRow.round > 0, differs))
    ]
