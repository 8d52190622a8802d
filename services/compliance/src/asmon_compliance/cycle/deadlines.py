"""What is due, from whom, and when."""

from collections.abc import Iterator
from datetime import date, timedelta

from sqlmodel import Session, select

from asmon import codes
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.ingest.v1 import discrepancies_pb2, ingest_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance.cycle import records
from asmon_compliance.platform import Platform
from asmon_compliance.rules import cycle as rules
from asmon_compliance.tables import CycleRow
from asmon_kit.client import all_pages
from asmon_kit.market_time import BillingPeriod, day_of, days_between
from asmon_kit.stored_data import StoredData
from asmon_kit.vocabulary import spoken
from asmon_kit.wire import DATASET, GRID, ROLE, millis, timestamp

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


def step_deadlines(platform: Platform, session: Session, provider: str | None = None) -> Iterator[pb.Deadline]:
    for cycle in session.exec(select(CycleRow)).all():
        period = BillingPeriod.parse(cycle.billing_period)
        values = records.cycle_rules(platform, session, period)
        if cycle.state == "FLAGGING":
            yield _deadline(
                platform,
                period,
                "ECO",
                "Decide the reviews and furnish the results",
                "7.2.2",
                rules.results_due(period, values),
            )
        if cycle.state == "FURNISHED":
            yield _deadline(
                platform,
                period,
                "SO",
                "Confirm or dispute the results",
                "7.2.2",
                rules.consolidation_due(period, values),
            )
        if not cycle.round:
            yield _deadline(platform, period, "ECO", "Consolidate", "7.2.3", rules.consolidation_due(period, values))
        elif cycle.run_id != cycle.consolidated_run_id:
            step = f"Compare {cycle.run_id} with {cycle.consolidated_run_id}, and consolidate it if money should move"
            yield _deadline(platform, period, "ECO", step, "7.2.3", None)
        if cycle.next_statement:
            due_ms = (
                rules.statement_due(cycle.consolidate_ms or 0, values)
                if cycle.next_statement == "PRELIMINARY"
                else None
            )
            clause = "7.6.4" if cycle.next_statement == "ADJUSTMENT" else "7.3.1"
            yield _deadline(
                platform, period, "MO", f"Issue the {spoken(cycle.next_statement)} statement", clause, due_ms
            )
        for case in records.cases_of(session, cycle.billing_period) if cycle.state != "CLOSED" else ():
            if case.state == pb.Case.STATE_OPEN and provider in (None, case.provider):
                step = f"File a request for reassessment of {case.notice_id}, or accept it"
                yield _deadline(platform, period, "ASP", step, "7.4.1", millis(case.request_due_time), case.case_id)
            if case.state == pb.Case.STATE_REQUESTED:
                yield _deadline(
                    platform,
                    period,
                    "ECO",
                    f"Decide the request of {case.provider}",
                    "7.5.3",
                    millis(case.decision_due_time),
                    case.case_id,
                )
            if case.state != pb.Case.STATE_REPORTED:
                due_ms = rules.report_due(period, values) if case.round == 1 else None
                yield _deadline(
                    platform, period, "ECO", f"Issue the report on {case.provider}", "7.6.1", due_ms, case.case_id
                )


def penalty_deadlines(platform: Platform) -> Iterator[pb.Deadline]:
    for penalty in all_pages(platform.settlement.ListPenalties, settlement_pb2.ListPenaltiesRequest()):
        if penalty.waiting_reason:
            period = BillingPeriod.parse(penalty.billing_period)
            due_ms = rules.report_due(period, platform.official_editions.for_cycle(period))
            step = f"Supply a penalty schedule for the notice to {penalty.provider}"
            yield _deadline(platform, penalty.billing_period, "ECO", step, "7.6.3", due_ms, penalty.case_id)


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
