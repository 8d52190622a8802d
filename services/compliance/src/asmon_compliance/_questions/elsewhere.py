"""The questions that another service holds: penalties, claims, data that is owed, discrepancies and parked jobs."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from functools import partial

from sqlmodel import col, select

from asmon import codes
from asmon.common.v1 import jobs_pb2
from asmon.ingest.v1 import discrepancies_pb2, ingest_pb2
from asmon.settlement.v1 import recovery_pb2, settlement_pb2
from asmon_compliance._advisory import network_report
from asmon_compliance._platform import Platform
from asmon_compliance._records.periods import cycle_rules, unclosed_periods
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.questions import Action, Kind, Question
from asmon_compliance._tables import CaseRow, CycleRow
from asmon_kit.calling.client import all_pages
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.money import grouped
from asmon_kit.market.time import BillingPeriod, day_of, days_between, long_dates, trading_day
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.wire import DATASET, GRID, ROLE, millis
from asmon_kit.security.identity import caller

DATA_DAYS = timedelta(days=7)
"""Missing data is listed for this many days either side of today. The timetable gives any day."""
_RECENT_PERIODS = 3

_OWED = (
    ingest_pb2.TimetableEntry.STATE_MISSING,
    ingest_pb2.TimetableEntry.STATE_PARTIAL,
    ingest_pb2.TimetableEntry.STATE_NOT_YET_DUE,
)


def penalties(platform: Platform) -> Iterator[Question]:
    for penalty in all_pages(platform.settlement.ListPenalties, settlement_pb2.ListPenaltiesRequest()):
        period, provider = BillingPeriod.parse(penalty.billing_period), penalty.provider
        about = partial(
            Question, Kind.PENALTY, "ECO", str(period), clause="7.6.3", case_id=penalty.case_id, provider=provider
        )
        if penalty.awaits_schedule:
            with platform.database.read() as session:
                due_ms = rules.report_due(period, cycle_rules(platform, session, period))
            cause = f"Supply a penalty schedule for the notice to {provider}"
            yield about(cause, (Action.SET_PENALTY_SCHEDULE,), due_ms=due_ms)
        elif penalty.waiting_reason and _seems_closed(platform, period):
            yield about(f"Assess again, as the penalty of {provider} waits for it", (Action.ASSESS,))
        if penalty.review_reason:
            cause = f"Supersede or uphold the penalty of {provider}. {penalty.review_reason}"
            yield about(cause, (Action.REVIEW_PENALTY,))


def _seems_closed(platform: Platform, period: BillingPeriod) -> bool:
    """In a period that seems closed, nothing else in the deadlines says that its data has been revised."""
    with platform.database.read() as session:
        cycle = session.get(CycleRow, str(period))
    return bool(cycle and cycle.state == "CLOSED" and cycle.is_compared and not cycle.pending_changes)


def claims(platform: Platform) -> Iterator[Question]:
    if not platform.claims:
        return
    for claim in all_pages(platform.claims.ListClaims, recovery_pb2.ListClaimsRequest()):
        if claim.state == claim.STATE_FILED:
            period = str(BillingPeriod.of(trading_day(millis(claim.first_interval_end_time))))
            cause, whose = f"Decide {claim.claim_id}, of {claim.provider}", claim.provider
            yield Question(
                Kind.CLAIM, "MO", period, cause, (Action.DECIDE_CLAIM,), provider=whose, subject_id=claim.claim_id
            )
    for change in all_pages(platform.claims.ListClaimChanges, recovery_pb2.ListClaimChangesRequest()):
        today = change.problem or f"Today's data gives PHP {grouped(change.new_amount_php)}."
        if change.new_amount_php == change.amount_php:
            today = "Today's data gives the same sum, but for other intervals or from other customers."
        cause = f"Adjust {change.claim_id}, which stands at PHP {grouped(change.amount_php)}. {today}"
        about = partial(Question, Kind.CLAIM, "MO", change.billing_period, cause, subject_id=change.claim_id)
        yield about(waits_for=change.problem) if change.problem else about((Action.ADJUST_CLAIM,))


def data(platform: Platform, provider: str | None) -> Iterator[Question]:
    stored, today = StoredData.latest(platform.data), day_of(platform.clock())
    scheduled = platform.data.GetExtent(ingest_pb2.GetExtentRequest()).scheduled_days
    owners = stored.owners(today - DATA_DAYS, today + DATA_DAYS)
    for day in days_between(today - DATA_DAYS, today + DATA_DAYS):
        if str(day) in scheduled or (provider and day > today):
            request = ingest_pb2.GetTimetableRequest(trading_day=str(day), generators_only=bool(provider))
            for entry in platform.submissions.GetTimetable(request).entries:
                is_owed = entry.state in _OWED and entry.owed_by in codes.ROLE.values()
                owner = owners.get((entry.resource_name, day), "")
                if is_owed and provider in (None, owner):
                    subject = f"{entry.resource_name} {day}" if entry.resource_name else day
                    yield Question(
                        Kind.DATA,
                        ROLE.name(entry.owed_by),
                        str(BillingPeriod.of(day)),
                        f"Submit {spoken(DATASET.label(entry.dataset))} for {subject}",
                        (Action.SUBMIT_DATA,),
                        "DP 7.6.4, 8.3.3" if entry.resource_name else "5.2.1",
                        millis(entry.due_time) or None,
                        provider=owner,
                    )


def schedules(platform: Platform) -> Iterator[Question]:
    """Yield the past days with telemetry and no schedules, in each period that is recent or not yet closed."""
    stored, today = StoredData.latest(platform.data), day_of(platform.clock())
    with platform.database.read() as session:
        recent = {BillingPeriod.of(today).plus(-back) for back in range(_RECENT_PERIODS)}
        periods = recent | set(unclosed_periods(session))
    for period in sorted(periods) if stored.revision else ():
        if days := [day for day in stored.unscheduled_days(period.first_day, period.last_day) if day < today]:
            cause = f"Submit schedules for {long_dates(days)}. There is telemetry, and nothing is paid or judged"
            yield Question(Kind.DATA, "MO", str(period), cause, (Action.SUBMIT_DATA,), subject_id="SCHEDULES")


def network_reports(platform: Platform) -> Iterator[Question]:
    with platform.database.read() as session:
        for report in network_report.reports_due(platform, session):
            is_first = report.last_order(session) is None
            cause = "Publish the report on the network model" + " again, as its updates have changed" * (not is_first)
            actions, due_ms = (Action.PUBLISH_NETWORK_REPORT,), report.due_ms if is_first else None
            yield Question(Kind.PUBLICATION, "MO", str(report.period), cause, actions, "MNM 4.5.7", due_ms)


def discrepancies(platform: Platform) -> Iterator[Question]:
    def about(day: str, role: str, cause: str, action: Action, clause: str, due_ms: int, name: str) -> Question:
        period = str(BillingPeriod.of(date.fromisoformat(day)))
        return Question(Kind.DISCREPANCY, role, period, cause, (action,), clause, due_ms, subject_id=name)

    service = platform.discrepancies
    for report in all_pages(service.ListInstructionReports, discrepancies_pb2.ListInstructionReportsRequest()):
        if not report.HasField("publish_time"):
            cause = f"Publish the {GRID.label(report.grid)} report for {report.first_day} to {report.last_day}"
            due_ms, name = millis(report.publish_due_time), f"{GRID.label(report.grid)} {report.last_day}"
            yield about(report.last_day, "MO", cause, Action.PUBLISH_INSTRUCTION_REPORT, "DP 14.4.7", due_ms, name)
    for found in all_pages(service.ListDiscrepancies, discrepancies_pb2.ListDiscrepanciesRequest()):
        day, name = found.trading_day, found.discrepancy_id
        if found.state == found.STATE_FILED:
            due_ms = millis(found.refer_due_time)
            yield about(day, "MO", f"Refer {name} to the SO", Action.REFER_DISCREPANCY, "DP 14.4.8", due_ms, name)
        if found.state == found.STATE_REFERRED:
            due_ms = millis(found.answer_due_time)
            yield about(day, "SO", f"Validate {name}", Action.VALIDATE_DISCREPANCY, "DP 14.4.9", due_ms, name)


def parked_in_settlement(platform: Platform) -> Iterator[Question]:
    if platform.settlement_jobs:
        asked = jobs_pb2.ListJobsRequest(parked_only=True)
        yield from parked(platform, all_pages(platform.settlement_jobs.ListJobs, asked))


def parked(platform: Platform, jobs: Iterable[jobs_pb2.Job]) -> Iterator[Question]:
    """Yield each job once, whichever of the caller's roles wait. A provider gets only those of its own cases."""
    for job in jobs:
        with platform.database.read() as session:
            owner = session.exec(select(col(CaseRow.provider)).filter_by(case_id=job.case_id)).first()
        waiting = [role for role in map(ROLE.label, job.awaited_by) if role in caller().roles]
        if waiting and caller().sees(owner or ""):
            cause = f"Have operations mend and retry job {job.job_id}, which is parked: {job.subject}"
            yield Question(
                Kind.PARKED_JOB, waiting[0], job.billing_period, cause, case_id=job.case_id, subject_id=job.job_id
            )
