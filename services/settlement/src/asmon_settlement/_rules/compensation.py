"""Additional compensation, after the proposal of 2022 on the Billing and Settlement manual's section 10."""

from collections.abc import Sequence
from fractions import Fraction

from asmon_kit.market.money import to_centavos

PRICING_FLAG_OF = {"INTERVENTION": "AP", "PRICE_CAP": "SEC", "PRICE_SUBSTITUTION": "PSM"}
"""The categories that a pricing condition opens. The other two need an instruction of their kind."""


def not_in_category(category: str, pricing_flag: str | None, instructed_as: Sequence[str]) -> str:
    """Return why an interval does not belong to a claim's category; empty where it does."""
    if category in PRICING_FLAG_OF:
        wanted = PRICING_FLAG_OF[category]
        return "" if pricing_flag == wanted else f"The pricing condition is {pricing_flag or 'normal'}, not {wanted}."
    if category == "CONSTRAIN_ON":
        return "" if "MOT RAISE" in instructed_as else "The merit-order list has no instruction to raise."
    return "" if any(not kind.startswith("MOT") for kind in instructed_as) else "The must-run list has no instruction."


def scheduled_generation(instructed: Fraction | None, scheduled: Fraction, schedule_counts: bool) -> Fraction | None:
    """Return the scheduled generation: the SO's instruction, or else the dispatch schedule.

    During an intervention there may be neither.
    """
    return instructed if instructed is not None else scheduled if schedule_counts else None


def partly_instructed(instructed: Fraction, share: Fraction, otherwise: Fraction | None, metered: Fraction) -> Fraction:
    """Where an instruction holds for a share of an interval, the rest counts as it would with none.

    With no schedule that counts, nothing limits that rest, so it is taken as metered.

    >>> print(partly_instructed(Fraction(8), Fraction(1, 4), None, metered=Fraction(12)))
    11
    """
    return share * instructed + (1 - share) * (metered if otherwise is None else otherwise)


def quantity(metered: Fraction, scheduled: Fraction | None, deviation: Fraction, sold: Fraction) -> Fraction:
    """Return what was delivered, or what was scheduled if the deviation is passed, less BCQ and ASIE.

    The source's examples: told 8 and delivered 10; told 12 and delivered 10; no instruction and delivered 8.

    >>> [int(quantity(Fraction(got), told, Fraction(1), Fraction(0))) for told, got in ((8, 10), (12, 10), (None, 8))]
    [8, 10, 8]
    """
    counted = metered if scheduled is None or metered <= scheduled + deviation else scheduled
    return max(counted - sold, Fraction(0))


def amount_centavos(quantity_mwh: Fraction, rate_php_per_mwh: Fraction, price_php_per_mwh: Fraction) -> int:
    """10.4.1. Nothing is paid where the price is the higher."""
    return to_centavos(quantity_mwh * max(rate_php_per_mwh - price_php_per_mwh, Fraction(0)))
