"""Penalties for confirmed cases: the operator's schedule, each case's facts, and the notice."""

from collections.abc import Iterable
from decimal import Decimal

from sqlmodel import Session, col, select

from asmon.common.v1.common_pb2 import Breach
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.errors import bad_field
from asmon_kit.market_time import trading_day
from asmon_kit.money import parse_decimal, parse_php, php
from asmon_kit.wire import Key
from asmon_settlement import storage
from asmon_settlement.outbox import Outbox
from asmon_settlement.rules.penalties import Tier, penalty
from asmon_settlement.statements import breach_prices
from asmon_settlement.tables import OutcomeRow, PenaltyRow, PenaltyScheduleRow


def _tier(tier: pb.PenaltyTier) -> Tier:
    fixed = parse_php(tier.fixed_php, "fixed_php") if tier.fixed_php else None
    multiple = parse_decimal(tier.withheld_multiple, "withheld_multiple") if tier.withheld_multiple else None
    figures = [figure for figure in (fixed, multiple) if figure is not None]
    if not (tier.reprimand or figures) or any(figure < 0 for figure in figures):
        raise bad_field("tiers", "must each be a reprimand, or a sum or multiple that is not negative")
    return Tier(tier.min_breach_count, fixed, multiple)


def tiers_of(schedule: pb.PenaltySchedule) -> list[Tier]:
    tiers = [_tier(tier) for tier in schedule.tiers]
    counts = [tier.min_breach_count for tier in tiers]
    if min(counts, default=0) != 1 or len(set(counts)) < len(counts):
        raise bad_field("tiers", "must start at min_breach_count 1, and have no count twice")
    return tiers


def penalty_of(session: Session, outcome: OutcomeRow) -> pb.Penalty:
    """A penalty's facts, before a schedule is applied. It leaves out what a correction has cleared since the report."""
    confirmed = pb.SubmitOutcomeRequest.FromString(outcome.message).standing
    prices = latest_breach_prices(session, outcome.billing_period, confirmed)
    withheld = [prices[key][0] for breach in confirmed if (key := Key.of(breach.key)) in prices]
    return pb.Penalty(
        case_id=outcome.case_id,
        billing_period=outcome.billing_period,
        provider=outcome.provider,
        breach_count=len(withheld),
        withheld_php=php(sum(withheld)),
    )


def latest_breach_prices(
    session: Session, billing_period: str, breaches: Iterable[Breach]
) -> dict[Key, tuple[int, Decimal]]:
    days = sorted({trading_day(Key.of(breach.key).interval_end_time) for breach in breaches})
    found = storage.lines(session, storage.latest_statement_id(session, billing_period), days)
    return {key: price for _, lines in found for key, price in breach_prices(lines).items()}


def issue_waiting_penalties(session: Session, outbox: Outbox) -> int:
    """Applies the latest schedule, if there is one, to each confirmed case that has no penalty yet."""
    latest = session.exec(select(PenaltyScheduleRow).order_by(col(PenaltyScheduleRow.id).desc()).limit(1)).first()
    if latest is None or latest.id is None:
        return 0
    schedule, waiting = pb.PenaltySchedule.FromString(latest.message), _waiting(session)
    for issued in waiting:
        centavos, issued.basis = penalty(tiers_of(schedule), issued.breach_count, parse_php(issued.withheld_php))
        issued.penalty_php, issued.schedule_name, issued.illustrative = (
            php(centavos),
            schedule.name,
            schedule.illustrative,
        )
        session.add(PenaltyRow(case_id=issued.case_id, schedule_id=latest.id, message=issued.SerializeToString()))
        outbox.order(session, issued.case_id, [_notice_of(issued)])
    return len(waiting)


def _waiting(session: Session) -> list[pb.Penalty]:
    query = select(OutcomeRow).where(
        OutcomeRow.standing_count > 0, col(OutcomeRow.case_id).not_in(select(col(PenaltyRow.case_id)))
    )
    facts = (penalty_of(session, outcome) for outcome in session.exec(query.order_by(col(OutcomeRow.id))).all())
    return [found for found in facts if found.breach_count]


def _notice_of(issued: pb.Penalty) -> notices_pb2.IssueDocumentRequest:
    content = notices_pb2.PenaltyContent(
        breach_count=issued.breach_count,
        withheld_php=issued.withheld_php,
        penalty_php=issued.penalty_php,
        basis=issued.basis,
        schedule_name=issued.schedule_name,
        illustrative=issued.illustrative,
    )
    document = notices_pb2.Document(
        kind=notices_pb2.KIND_SPECIFIED_PENALTY,
        billing_period=issued.billing_period,
        provider=issued.provider,
        case_id=issued.case_id,
        content=notices_pb2.Content(penalty=content),
    )
    return notices_pb2.IssueDocumentRequest(document=document)
