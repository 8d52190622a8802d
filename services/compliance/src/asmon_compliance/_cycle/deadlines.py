"""What is due, from whom, and when."""

from collections.abc import Collection, Iterator
from datetime import date, timedelta
from typing import NamedTuple

from sqlmodel import Session, col, select

from asmon import codes
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.ingest.v1 import discrepancies_pb2, ingest_pb2
from asmon.settlement.v1 import recovery_pb2, settlement_pb2
from asmon_compliance._platform import Platform
from asmon_compliance._records import feedback, periods
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._runs.resource_days import ResourceDay, decided_on
from asmon_compliance._tables import AnswerRow, CycleRow, DecisionRow
from asmon_kit.calling.client import all_pages
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.money import grouped
from asmon_kit.market.time import BillingPeriod, day_of, days_between
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.wire import DATASET, GRID, ROLE, millis, timestamp

DATA_DAYS = timedelta(days=7)
"""Missing data is listed for this many days either side of today. The timetable gives any day."""

_OWED = (
    ingest_pb2.TimetableEntry.STATE_MISSING,
    ingest_pb2.TimetableEntry.STATE_PARTIAL,
    ingest_pb2.TimetableEntry.STATE_NOT_YET_DUE,
)


def _deadline(
    platform: Platform, period: object, role: str, step: str, clause: str, due_ms: int | None, case_id: str = ""
) -> pb.Deadline:
    return pb.Deadline(
        billing_period=str(period),
        case_id=case_id,
        owed_by=ROLE.number(role),
        step=step,
        clause=clause,
        due_time=timestamp(due_ms),
        overdue=due_ms is not None and platform.clock() >= due_ms,
    )


class _Due(NamedTuple):
    role: str
    step: str
    clause: str
    due_ms: int | None = None
    case_id: str = ""


def step_deadlines(
    platform: Platform, session: Session, provider: str | None = None, stale: Collection[str] = ()
) -> Iterator[pb.Deadline]:
    """`stale` has the periods whose data has been revised since their last run."""
    for cycle in session.exec(select(CycleRow)).all():
        period = BillingPeriod.parse(cycle.billing_period)
        values = periods.cycle_rules(platform, session, period)
        if cycle.round:
            due = [
                *_after_consolidation(cycle, values, cycle.billing_period in stale),
                *_in_cases(session, cycle, values, provider),
            ]
        else:
            is_dropped = cycle.run_id and not periods.has_results(session, cycle)
            due = [] if is_dropped else list(_before_consolidation(cycle, values))
        for each in [*due, *([] if provider else _answers(session, cycle))]:
            yield _deadline(platform, period, *each)


def _before_consolidation(cycle: CycleRow, values: Rules) -> Iterator[_Due]:
    period = BillingPeriod.parse(cycle.billing_period)
    if cycle.state == "FLAGGING":
        yield _Due("ECO", "Decide the reviews and furnish the results", "7.2.2", rules.results_due(period, values))
    if cycle.state == "FURNISHED":
        yield _Due(
            "SO", "Confirm or dispute the results", "7.2.2", rules.feedback_due(period, cycle.furnish_ms, values)
        )
    yield _Due("ECO", "Consolidate", "7.2.3", rules.consolidation_due(period, values))


def _after_consolidation(cycle: CycleRow, values: Rules, is_stale: bool) -> Iterator[_Due]:
    if cycle.is_recalled:
        yield _Due("ECO", f"Consolidate again, as round {cycle.round} was taken back", "7.2.3")
        return
    if is_stale:
        yield _Due("ECO", f"Assess again, as data has been revised since {cycle.run_id}", "7.2.3")
    elif not cycle.is_compared and cycle.run_id != cycle.consolidated_run_id:
        step = f"Compare {cycle.run_id} with {cycle.consolidated_run_id}, and consolidate it if money should move"
        yield _Due("ECO", step, "7.2.3")
    elif cycle.pending_changes:
        yield _Due("ECO", f"Consolidate again, as {cycle.pending_changes}. The final statement waits for it", "7.2.3")
    if cycle.new_review_count:
        yield _Due(
            "ECO", f"Decide the intervals that have come under review since: {cycle.new_review_count:,}", "7.2.2"
        )
    if cycle.next_statement:
        is_first, clause = (
            cycle.next_statement == "PRELIMINARY",
            "7.6.4" if cycle.next_statement == "ADJUSTMENT" else "7.3.1",
        )
        due_ms = rules.statement_due(cycle.consolidate_ms or 0, values) if is_first else None
        yield _Due("MO", f"Issue the {spoken(cycle.next_statement)} statement", clause, due_ms)


def _in_cases(session: Session, cycle: CycleRow, values: Rules, provider: str | None) -> Iterator[_Due]:
    history = PeriodHistory(session, cycle.billing_period)
    if cycle.state == "CLOSED" or not (open_cases := [case for case in history.cases.values() if not case.is_over]):
        return
    report_due_ms, first_round = (
        rules.report_due(BillingPeriod.parse(cycle.billing_period), values),
        history.first_round,
    )
    for case in open_cases:
        if case.state == "OPEN" and provider in (None, case.provider) and history.holds_any(case):
            step = f"File a request for reassessment of {case.notice_id}, or accept it"
            yield _Due("ASP", step, "7.4.1", case.request_due_ms, case.case_id)
        if case.state == "REQUESTED" and history.awaits_ruling(case):
            yield _Due("ECO", f"Decide the request of {case.provider}", "7.5.3", case.decision_due_ms, case.case_id)
        due_ms = report_due_ms if case.round == first_round else None
        yield _Due("ECO", f"Issue the report on {case.provider}", "7.6.1", due_ms, case.case_id)


def _answers(session: Session, cycle: CycleRow) -> Iterator[_Due]:
    """An answer is due to be weighed until the next consolidation. No step waits for it."""
    given = select(col(AnswerRow.answer_id)).filter_by(billing_period=cycle.billing_period, round=cycle.round)
    for answer_id in session.exec(given.order_by(col(AnswerRow.id))):
        days = sorted(feedback.days_answered(session, cycle.billing_period, answer_id=answer_id))
        if any(_is_unweighed_on(session, cycle.billing_period, answer_id, day) for day in days):
            yield _Due("ECO", f"Weigh the answer {answer_id}", "7.3.2")


def _is_unweighed_on(session: Session, billing_period: str, answer_id: str, day: ResourceDay) -> bool:
    """Tell whether an answer names an interval on one resource-day that the ECO has not decided since."""
    own = [each for each in feedback.answered_on(session, billing_period, [day]) if each.answer_id == answer_id]
    return bool({each.key for each in own} - decided_on(session, [day], col(DecisionRow.decide_ms) >= own[0].create_ms))


def penalty_deadlines(platform: Platform) -> Iterator[pb.Deadline]:
    for penalty in all_pages(platform.settlement.ListPenalties, settlement_pb2.ListPenaltiesRequest()):
        period = BillingPeriod.parse(penalty.billing_period)
        if penalty.awaits_schedule:
            due_ms = rules.report_due(period, platform.official_editions.for_cycle(period))
            step = f"Supply a penalty schedule for the notice to {penalty.provider}"
            yield _deadline(platform, period, "ECO", step, "7.6.3", due_ms, penalty.case_id)
        elif penalty.waiting_reason and _seems_closed(platform, period):
            step = f"Assess again, as the penalty of {penalty.provider} waits for it"
            yield _deadline(platform, period, "ECO", step, "7.6.3", None, penalty.case_id)
        if penalty.review_reason:
            step = f"Supersede or uphold the penalty of {penalty.provider}. {penalty.review_reason}"
            yield _deadline(platform, period, "ECO", step, "7.6.3", None, penalty.case_id)


def _seems_closed(platform: Platform, period: BillingPeriod) -> bool:
    """In a period that seems closed, nothing else in the deadlines says that its data has been revised."""
    with platform.database.read() as session:
        cycle = session.get(CycleRow, str(period))
    return bool(cycle and cycle.state == "CLOSED" and cycle.is_compared and not cycle.pending_changes)


def claim_deadlines(platform: Platform) -> Iterator[pb.Deadline]:
    for change in (
        all_pages(platform.claims.ListClaimChanges, recovery_pb2.ListClaimChangesRequest()) if platform.claims else ()
    ):
        today = change.problem or f"Today's data gives PHP {grouped(change.new_amount_php)}."
        step = f"Adjust {change.claim_id}, which stands at PHP {grouped(change.amount_php)}. {today}"
        yield _deadline(platform, change.billing_period, "MO", step, "", None)


def data_deadlines(platform: Platform, provider: str | None) -> Iterator[pb.Deadline]:
    data, today = StoredData.latest(platform.data), day_of(platform.clock())
    scheduled = platform.data.GetExtent(ingest_pb2.GetExtentRequest()).scheduled_days
    owners = data.owners(today - DATA_DAYS, today + DATA_DAYS) if provider else {}
    for day in days_between(today - DATA_DAYS, today + DATA_DAYS):
        if str(day) in scheduled or (provider and day > today):
            request = ingest_pb2.GetTimetableRequest(trading_day=str(day), generators_only=bool(provider))
            for entry in platform.submissions.GetTimetable(request).entries:
                is_owed = entry.state in _OWED and entry.owed_by in codes.ROLE.values()
                if is_owed and provider in (None, owners.get((entry.resource_name, day))):
                    subject = f"{entry.resource_name} {day}" if entry.resource_name else day
                    step = f"Submit {spoken(DATASET.label(entry.dataset))} for {subject}"
                    clause = "DP 7.6.4, 8.3.3" if entry.resource_name else "5.2.1"
                    yield _deadline(
                        platform,
                        BillingPeriod.of(day),
                        ROLE.name(entry.owed_by),
                        step,
                        clause,
                        millis(entry.due_time) or None,
                    )


def discrepancy_deadlines(platform: Platform) -> Iterator[pb.Deadline]:
    for report in all_pages(
        platform.discrepancies.ListInstructionReports, discrepancies_pb2.ListInstructionReportsRequest()
    ):
        if not report.HasField("publish_time"):
            step = f"Publish the {GRID.label(report.grid)} report for {report.first_day} to {report.last_day}"
            period = BillingPeriod.of(date.fromisoformat(report.last_day))
            yield _deadline(platform, period, "MO", step, "DP 14.4.7", millis(report.publish_due_time))
    for found in all_pages(platform.discrepancies.ListDiscrepancies, discrepancies_pb2.ListDiscrepanciesRequest()):
        period = BillingPeriod.of(date.fromisoformat(found.trading_day))
        if found.state == found.STATE_FILED:
            yield _deadline(
                platform,
                period,
                "MO",
                f"Refer {found.discrepancy_id} to the SO",
                "DP 14.4.8",
                millis(found.refer_due_time),
            )
        if found.state == found.STATE_REFERRED:
            yield _deadline(
                platform, period, "SO", f"Validate {found.discrepancy_id}", "DP 14.4.9", millis(found.answer_due_time)
            )
