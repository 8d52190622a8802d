"""The ECO adopts a penalty schedule, and every party is told of it and can read it."""

from collections.abc import Iterator
from datetime import date

from sqlmodel import Session, col, select

from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.market.money import grouped
from asmon_kit.market.time import BillingPeriod, day_of, long_date
from asmon_kit.messages.wire import timestamp
from asmon_kit.security.identity import caller
from asmon_settlement import _steps as steps
from asmon_settlement._penalties.schedules import first_day_of
from asmon_settlement._platform import Platform
from asmon_settlement._tables import PenaltyScheduleRow

_COLUMNS = "Breaches, from", "Earlier periods in breach", "Reprimand", "Fixed sum (PHP)", "Times the amount withheld"


def row_of(request: pb.SetPenaltyScheduleRequest, now_ms: int | None = None) -> PenaltyScheduleRow:
    return PenaltyScheduleRow(
        party=caller().party,
        person=caller().person,
        reason=request.reason.strip(),
        adopt_ms=now_ms,
        message=request.schedule.SerializeToString(),
    )


def _periods_served(schedule: pb.PenaltySchedule) -> str:
    if not schedule.effective_from:
        return "every billing period"
    return f"the billing periods that begin on or after {long_date(first_day_of(schedule))}"


def _notice(schedule: pb.PenaltySchedule, row: PenaltyScheduleRow, now_ms: int) -> notices_pb2.IssueDocumentRequest:
    tiers = notices_pb2.PrintedTable(heading="The tiers", columns=_COLUMNS)
    for tier in schedule.tiers:
        counts = f"{tier.min_breach_count:,}", str(tier.min_earlier_periods or "")
        tiers.rows.add(cells=[*counts, "Yes" * tier.reprimand, grouped(tier.fixed_php), tier.withheld_multiple])
    remarks = [
        f"The Enforcement and Compliance Office has adopted the penalty schedule {schedule.name}. "
        f"It serves {_periods_served(schedule)}. A penalty that has been issued stands until it is superseded."
    ]
    penalty = notices_pb2.PenaltyContent(schedule_name=schedule.name, illustrative=schedule.illustrative)
    document = notices_pb2.Document(
        kind=notices_pb2.KIND_PENALTY_SCHEDULE_NOTICE,
        billing_period=str(BillingPeriod.of(day_of(now_ms))),
        person=row.person,
        content=notices_pb2.Content(remarks=remarks, grounds=row.reason, tables=[tiers], penalty=penalty),
    )
    return notices_pb2.IssueDocumentRequest(document=document)


def adopt(platform: Platform, session: Session, request: pb.SetPenaltyScheduleRequest) -> None:
    now_ms, schedule = platform.clock(), request.schedule
    session.add(row := row_of(request, now_ms))
    session.flush()
    detail = schedule.name + f", from {schedule.effective_from}" * bool(schedule.effective_from)
    steps.record(session, now_ms, pb.Step(action="PENALTY_SCHEDULE_SET", detail=detail, reason=row.reason))
    platform.outbox.order(session, f"SCHEDULE-{row.id}", [_notice(schedule, row, now_ms)])


def adopted(session: Session) -> Iterator[pb.AdoptedSchedule]:
    rows = session.exec(select(PenaltyScheduleRow).order_by(col(PenaltyScheduleRow.id))).all()
    schedules = [pb.PenaltySchedule.FromString(row.message) for row in rows]
    for place, (row, schedule) in enumerate(zip(rows, schedules, strict=True)):
        yield pb.AdoptedSchedule(
            schedule=schedule,
            person=row.person,
            adopt_time=timestamp(row.adopt_ms),
            reason=row.reason,
            replaced=any(first_day_of(later) in (date.min, first_day_of(schedule)) for later in schedules[place + 1 :]),
        )
