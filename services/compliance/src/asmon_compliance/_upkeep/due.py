"""Gathers all that is due from a caller. What an absent service alone knows of is left out, and that is said."""

from collections.abc import Iterable, Iterator

from sqlmodel import Session, col, select

from asmon.common.v1 import jobs_pb2
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._cycle import deadlines, pending
from asmon_compliance._platform import Platform
from asmon_compliance._records import periods
from asmon_compliance._tables import CaseRow, CycleRow
from asmon_compliance._upkeep import following
from asmon_kit.calling.client import all_pages, if_reachable
from asmon_kit.market.time import FOREVER_MS
from asmon_kit.messages.wire import ROLE, millis
from asmon_kit.security.identity import caller


def due_from_caller(platform: Platform) -> tuple[list[pb.Deadline], set[str]]:
    """Soonest first, with the services that could not be asked."""
    roles, provider, absent = caller().roles, caller().provider, set[str]()
    with platform.database.read() as session:
        for period in pending.uncompared_periods(session):
            pending.compare_now(platform, str(period))
        for period in periods.unclosed_periods(session):
            absent |= following.catch_up(platform, period)
    stale: set[str] = set()
    with platform.database.read() as session:
        with if_reachable(absent):
            stale = _stale_periods(platform, session) if "ECO" in roles else stale
        found = list(deadlines.step_deadlines(platform, session, provider, stale))
    found += _parked(platform, platform.jobs.listed(parked_only=True))
    # Each asks another service only once it is read.
    for owed_by, elsewhere in (
        ({"ECO"}, deadlines.penalty_deadlines(platform)),
        ({"MO"}, deadlines.claim_deadlines(platform)),
        ({"MO", "ECO"}, _parked(platform, _parked_in_settlement(platform))),
        ({"MO", "SO", "ASP"}, deadlines.data_deadlines(platform, provider)),
        ({"MO", "SO"}, deadlines.discrepancy_deadlines(platform)),
    ):
        with if_reachable(absent):
            found += list(elsewhere) if roles & owed_by else []
    own = [deadline for deadline in found if ROLE.name(deadline.owed_by) in roles]
    return sorted(own, key=lambda deadline: millis(deadline.due_time) or FOREVER_MS), absent


def _stale_periods(platform: Platform, session: Session) -> set[str]:
    consolidated = session.exec(select(CycleRow).where(CycleRow.round > 0, CycleRow.state != "CLOSED"))
    return {cycle.billing_period for cycle in consolidated if pending.is_stale(platform, session, cycle)}


def _parked_in_settlement(platform: Platform) -> Iterator[jobs_pb2.Job]:
    if platform.settlement_jobs:
        yield from all_pages(platform.settlement_jobs.ListJobs, jobs_pb2.ListJobsRequest(parked_only=True))


def _parked(platform: Platform, jobs: Iterable[jobs_pb2.Job]) -> Iterator[pb.Deadline]:
    """Once for a caller, whichever of its roles wait. A provider is shown only the jobs of its own cases."""
    for job in jobs:
        with platform.database.read() as session:
            owner = session.exec(select(col(CaseRow.provider)).filter_by(case_id=job.case_id)).first()
        waiting = [role for role in job.awaited_by if ROLE.label(role) in caller().roles]
        if waiting and caller().sees(owner or ""):
            yield pb.Deadline(
                billing_period=job.billing_period,
                case_id=job.case_id,
                owed_by=waiting[0],
                step=f"Have operations mend and retry job {job.job_id}, which is parked: {job.subject}",
                parked_job_id=job.job_id,
            )
