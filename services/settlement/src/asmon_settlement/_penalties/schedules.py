"""The operator's penalty schedules: which one serves a period, and what it makes of a provider's breaches."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

from sqlmodel import Session, col, select

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.errors import bad_field
from asmon_kit.market.money import parse_decimal, parse_php, php
from asmon_kit.market.time import BillingPeriod, parse_day
from asmon_settlement._rules.penalties import PERIODS_LOOKED_BACK, Tier, penalty
from asmon_settlement._tables import PenaltyScheduleRow


def _tier(tier: pb.PenaltyTier) -> Tier:
    fixed = parse_php(tier.fixed_php, "fixed_php") if tier.fixed_php else None
    multiple = parse_decimal(tier.withheld_multiple, "withheld_multiple") if tier.withheld_multiple else None
    figures = [figure for figure in (fixed, multiple) if figure is not None]
    if not (tier.reprimand or figures) or any(figure < 0 for figure in figures):
        raise bad_field("tiers", "must each be a reprimand, or a sum or multiple that is not negative")
    if not 0 <= tier.min_earlier_periods <= PERIODS_LOOKED_BACK:
        raise bad_field("min_earlier_periods", f"must be from 0 to {PERIODS_LOOKED_BACK}")
    return Tier(tier.min_breach_count, fixed, multiple, tier.min_earlier_periods)


def tiers_of(schedule: pb.PenaltySchedule) -> list[Tier]:
    tiers = [_tier(tier) for tier in schedule.tiers]
    reaches = [(tier.min_breach_count, tier.min_earlier_periods) for tier in tiers]
    if min(reaches, default=None) != (1, 0) or len(set(reaches)) < len(reaches):
        raise bad_field(
            "tiers", "must start at min_breach_count 1, and have no count twice for the same min_earlier_periods"
        )
    return tiers


def latest_schedule(session: Session) -> PenaltyScheduleRow | None:
    return session.exec(select(PenaltyScheduleRow).order_by(col(PenaltyScheduleRow.id).desc()).limit(1)).first()


def has_schedule(session: Session) -> bool:
    return latest_schedule(session) is not None


def first_day_of(schedule: pb.PenaltySchedule) -> date:
    """Return the day from which a schedule serves, which is `date.min` where it has none."""
    return parse_day(schedule.effective_from, "effective_from") if schedule.effective_from else date.min


def schedule_for(
    session: Session, billing_period: str, new: PenaltyScheduleRow | None = None
) -> PenaltyScheduleRow | None:
    """Return the schedule that was in force when a period began. `new` is one that is about to be supplied.

    Of two with the same date, the later supplied counts. One with no date takes the place of all before it.
    """
    first_day = BillingPeriod.parse(billing_period).first_day
    stored = session.exec(select(PenaltyScheduleRow).order_by(col(PenaltyScheduleRow.id))).all()
    in_force, since = None, date.min
    for row in [*stored, new] if new else stored:
        day = first_day_of(pb.PenaltySchedule.FromString(row.message))
        if day == date.min or since <= day <= first_day:
            in_force, since = row, day
    return in_force


class EarlierCase(NamedTuple):
    """Another case of the provider in the period, which was fined first."""

    today: pb.Penalty
    issued: pb.Penalty


def under(
    schedule_row: PenaltyScheduleRow,
    facts: pb.Penalty,
    earlier: Sequence[EarlierCase],
    count_earlier_periods: Callable[[], int],
) -> pb.Penalty:
    """Add to a case's facts what a schedule makes of them.

    The tier counts the provider's confirmed breaches in all its fined cases of the period, and this case bears what
    the earlier ones have not. It refunds none of theirs, whether that was upheld, was issued under a heavier schedule,
    or still awaits the ECO. Superseding one of those supersedes this one too, where that changes it.
    """
    schedule = pb.PenaltySchedule.FromString(schedule_row.message)
    facts.schedule_name, facts.illustrative = schedule.name, schedule.illustrative
    if not facts.breach_count:
        facts.penalty_php, facts.basis = php(0), "No breach stands"
        return facts
    tiers = tiers_of(schedule)
    periods = count_earlier_periods() if any(tier.min_earlier_periods for tier in tiers) else 0
    earlier_count = sum(each.today.breach_count for each in earlier)
    earlier_withheld = sum(parse_php(each.today.withheld_php) for each in earlier)
    due_from_them = penalty(tiers, earlier_count, earlier_withheld, periods)[0] if earlier_count else 0
    borne = sum(parse_php(each.issued.penalty_php) for each in earlier)
    count, withheld = earlier_count + facts.breach_count, earlier_withheld + parse_php(facts.withheld_php)
    for_the_period, facts.basis = penalty(tiers, count, withheld, periods)
    if borne > due_from_them:
        for_the_period = max(for_the_period, borne)
    facts.period_breach_count, facts.period_withheld_php = count, php(withheld)
    facts.period_penalty_php, facts.penalty_php = php(for_the_period), php(for_the_period - borne)
    return facts
