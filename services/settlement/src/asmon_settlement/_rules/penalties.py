"""Penalties, from the operator's schedule alone. Section 8 of the manual is not among our sources."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from asmon_kit.market.money import plain, to_centavos


@dataclass(frozen=True)
class Tier:
    """With neither a sum nor a multiple, it is a reprimand."""

    min_breach_count: int
    fixed_centavos: int | None = None
    withheld_multiple: Decimal | None = None


def penalty(tiers: Sequence[Tier], breach_count: int, withheld_centavos: int) -> tuple[int, str]:
    """The amount and its basis, by the highest tier that the count reaches.

    >>> penalty([Tier(1), Tier(5, withheld_multiple=Decimal("0.5"))], 5, 1001)
    (501, '0.5 times the amount withheld, for 5 or more intervals in breach')
    """
    tier = max(
        (tier for tier in tiers if tier.min_breach_count <= breach_count), key=lambda tier: tier.min_breach_count
    )
    reach = f"for {tier.min_breach_count} or more intervals in breach"
    if tier.withheld_multiple is not None:
        amount = to_centavos(Fraction(max(withheld_centavos, 0), 100) * Fraction(tier.withheld_multiple))
        return amount, f"{plain(tier.withheld_multiple)} times the amount withheld, {reach}"
    return (
        (0, f"A reprimand, {reach}") if tier.fixed_centavos is None else (tier.fixed_centavos, f"A fixed sum, {reach}")
    )
