"""Penalties, from the operator's schedule alone. Section 8 of the manual is not among our sources."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from asmon_kit.market.money import plain, to_centavos

PERIODS_LOOKED_BACK = 12


@dataclass(frozen=True)
class Tier:
    """With neither a sum nor a multiple, it is a reprimand."""

    min_breach_count: int
    fixed_centavos: int | None = None
    withheld_multiple: Decimal | None = None
    min_earlier_periods: int = 0


def penalty(
    tiers: Sequence[Tier], breach_count: int, withheld_centavos: int, earlier_periods: int = 0
) -> tuple[int, str]:
    """Return the amount and its basis, by the highest tier that the count reaches.

    Tiers that ask for breaches in earlier periods form ladders of their own. Where a provider reaches several
    ladders, the heaviest penalty applies, so that a repeat never costs less than a first time.

    >>> penalty([Tier(1), Tier(5, withheld_multiple=Decimal("0.5"))], 5, 1001)
    (501, '0.5 times the amount withheld, for 5 or more intervals in breach')
    """
    highest_of_each_ladder = {
        tier.min_earlier_periods: tier
        for tier in sorted(tiers, key=lambda tier: (-tier.min_earlier_periods, tier.min_breach_count))
        if tier.min_breach_count <= breach_count and tier.min_earlier_periods <= earlier_periods
    }
    return max((_under(tier, withheld_centavos) for tier in highest_of_each_ladder.values()), key=lambda each: each[0])


def _under(tier: Tier, withheld_centavos: int) -> tuple[int, str]:
    reach = f"for {tier.min_breach_count} or more intervals in breach"
    if tier.min_earlier_periods:
        reach += f", after breaches in {tier.min_earlier_periods} or more of the {PERIODS_LOOKED_BACK} periods before"
    if tier.withheld_multiple is not None:
        amount = to_centavos(Fraction(max(withheld_centavos, 0), 100) * Fraction(tier.withheld_multiple))
        return amount, f"{plain(tier.withheld_multiple)} times the amount withheld, {reach}"
    return (
        (0, f"A reprimand, {reach}") if tier.fixed_centavos is None else (tier.fixed_centavos, f"A fixed sum, {reach}")
    )
