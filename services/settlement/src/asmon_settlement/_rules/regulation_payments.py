"""What regulation would be paid under the methods of the Singapore paper on regulation effectiveness. A what-if."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from asmon_kit.errors import missing_input
from asmon_kit.market.money import share_out, to_centavos

LEAST_PAID_SCORE = Fraction(1, 4)
Curve = Sequence[tuple[float, float]]


def exact(score: float) -> Fraction:
    """Return a score or factor, taken to six places before it touches money."""
    return Fraction(round(score * 10**6), 10**6)


def redistribute(paid_centavos: Mapping[str, int], factors: Mapping[str, float]) -> dict[str, int]:
    """Share the scored resources' payments out again, by payment times factor. The rest keep theirs.

    >>> redistribute({"A": 600, "B": 600, "UNSCORED": 50}, {"A": 1.0, "B": 0.5})
    {'A': 800, 'B': 400, 'UNSCORED': 50}
    """
    weights = {
        name: paid * max(exact(factors[name]), Fraction(0))
        for name, paid in paid_centavos.items()
        if name in factors and paid > 0
    }
    shares = share_out(sum(paid_centavos[name] for name in weights), weights) if any(weights.values()) else {}
    return {**paid_centavos, **shares}


@dataclass(frozen=True)
class Offer:
    """One resource's offer for an hour, with how it has performed and how it did."""

    name: str
    is_fast: bool
    capability_mw: Fraction
    capability_price: Fraction
    performance_price: Fraction
    lost_opportunity_price: Fraction
    historic_score: Fraction
    historic_mileage: Fraction
    score: Fraction
    mileage: Fraction

    def rank_price(self, benefits: Fraction) -> Fraction:
        """Return the adjusted total offer cost, for each MW of capability (Annex 2)."""
        prices = self.capability_price + self.performance_price * self.historic_mileage + self.lost_opportunity_price
        return prices / (benefits * self.historic_score)


@dataclass(frozen=True)
class Award:
    rank: int
    rank_price: Fraction
    is_cleared: bool
    capability_centavos: int = 0
    performance_centavos: int = 0


def benefits_factors(offers: Sequence[Offer], requirement_mw: Fraction, curve: Curve) -> dict[str, Fraction]:
    """Return each resource's benefits factor, which is 1 for a slow one.

    Fast ones, cheapest first, read the curve at the fast share so far.
    """
    factors, fast_mw = {offer.name: Fraction(1) for offer in offers}, Fraction(0)
    for offer in sorted(
        (offer for offer in offers if offer.is_fast), key=lambda offer: (offer.rank_price(Fraction(1)), offer.name)
    ):
        if not curve:
            raise missing_input(f"{offer.name} offers for the fast signal, so the study needs a benefits curve")
        fast_mw += offer.capability_mw
        shares, values = zip(*sorted(curve), strict=True)
        factors[offer.name] = exact(float(np.interp(float(100 * fast_mw / requirement_mw), shares, values)))
    return factors


def clear_hour(offers: Sequence[Offer], requirement_mw: Fraction, curve: Curve) -> dict[str, Award]:
    """Annexes 2 and 3. An offer with no benefit or no past performance cannot be ranked, and has no award."""
    offers = [offer for offer in offers if offer.historic_score > 0]
    benefits = benefits_factors(offers, requirement_mw, curve)
    prices = {offer.name: offer.rank_price(benefits[offer.name]) for offer in offers if benefits[offer.name] > 0}
    ranked = sorted(
        (offer for offer in offers if offer.name in prices), key=lambda offer: (prices[offer.name], offer.name)
    )
    cleared, effective_mw = [], Fraction(0)
    for offer in ranked:
        if effective_mw < requirement_mw:
            cleared.append(offer)
            effective_mw += offer.capability_mw * benefits[offer.name]
    if not cleared:
        return {}
    performance_price = max(
        offer.performance_price * offer.mileage / (benefits[offer.name] * offer.historic_score) for offer in cleared
    )
    capability_price = max(prices[cleared[-1].name] - performance_price, Fraction(0))
    awards = {}
    for rank, offer in enumerate(ranked, 1):
        is_cleared = rank <= len(cleared)
        paid_mw = (
            offer.capability_mw * offer.score * benefits[offer.name] * (is_cleared and offer.score > LEAST_PAID_SCORE)
        )
        awards[offer.name] = Award(
            rank,
            prices[offer.name],
            is_cleared,
            to_centavos(paid_mw * capability_price),
            to_centavos(paid_mw * performance_price),
        )
    return awards
