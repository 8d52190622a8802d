from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asmon_kit.errors import Refusal
from asmon_kit.money import share_out
from asmon_settlement.rules import compensation, cost_recovery
from asmon_settlement.rules.regulation_payments import Offer, clear_hour, redistribute

NAMES = st.sampled_from("ABCDEFG")
WEIGHT = st.decimals("0.001", 10**7, places=3)
CENTAVOS = st.integers(-(10**12), 10**12)


@given(CENTAVOS, st.dictionaries(NAMES, WEIGHT, min_size=1))
def test_shares_add_up_and_each_is_within_a_centavo_of_exact(total, weights):
    shares, whole = share_out(total, weights), Fraction(sum(weights.values()))
    assert sum(shares.values()) == total
    assert all(abs(shares[name] - total * Fraction(weight) / whole) < 1 for name, weight in weights.items())


def test_leftover_centavos_go_to_the_largest_remainders():
    # 100 x 1/7, 2/7 and 4/7 is 14.29, 28.57 and 57.14.
    assert share_out(100, {"A": 1, "B": 2, "C": 4}) == {"A": 14, "B": 29, "C": 57}


@given(
    CENTAVOS,
    st.sampled_from(sorted(cost_recovery.PAYERS)),
    st.dictionaries(NAMES, st.tuples(WEIGHT, WEIGHT), min_size=1),
)
def test_charges_add_up_to_the_cost_and_stay_in_their_grid(cost, service, customers):
    determinants = {("VISAYAS", "DEMAND", "FAR"): Decimal(5)}
    for name, (injected, drawn) in customers.items():
        determinants |= {("LUZON", "GENERATION", name): injected, ("LUZON", "DEMAND", name): drawn}
    charges = cost_recovery.charges("LUZON", service, cost, determinants)
    assert sum(charge.centavos for charge in charges) == cost
    assert {charge.customer for charge in charges} == set(customers)


def test_a_cost_that_nobody_pays_is_an_error():
    with pytest.raises(Refusal, match="REACTIVE_POWER in LUZON cost PHP 1"):
        cost_recovery.charges("LUZON", "REACTIVE_POWER", 100, {("LUZON", "GENERATION", "G"): Decimal(1)})


@pytest.mark.parametrize(
    ("told", "delivered", "schedule_counts", "sold", "counted"),
    [
        (8, 10, True, 0, 8),
        (12, 10, True, 0, 10),
        (None, 8, False, 0, 8),
        (None, 8, True, 0, 6),
        (9, 10, True, 0, 10),
        (8, 10, True, 3, 5),
        (8, 10, True, 9, 0),
    ],
)
def test_the_sources_examples_with_a_schedule_of_6_and_a_deviation_of_1(
    told, delivered, schedule_counts, sold, counted
):
    scheduled = compensation.scheduled_generation(told, Fraction(6), schedule_counts)
    assert compensation.quantity(Fraction(delivered), scheduled, Fraction(1), Fraction(sold)) == counted


def test_nothing_is_paid_where_the_price_is_the_higher():
    assert compensation.amount_centavos(Fraction(2), Fraction(5000), Fraction(5001)) == 0
    assert compensation.amount_centavos(Fraction(2, 3), Fraction(5000), Fraction(4000)) == 66667


@given(st.dictionaries(NAMES, st.integers(0, 10**10)), st.dictionaries(NAMES, st.floats(-1, 1)))
def test_redistribution_keeps_the_total_and_nobody_goes_below_zero(paid, factors):
    shares = redistribute(paid, factors)
    assert sum(shares.values()) == sum(paid.values())
    assert all(share >= 0 for share in shares.values())
    assert all(shares[name] == paid[name] for name in paid.keys() - factors.keys())


def offer(name, mw, capability, performance, historic, score, is_fast=False):
    figures = mw, capability, performance, 0, historic, 4, score, 5
    return Offer(name, is_fast, *map(Fraction, figures))


def test_an_hour_is_ranked_cleared_and_paid_in_two_parts():
    """Rank prices: FAST (12 + 2x4) / (2 x 1) = 10, SLOW (8 + 1x4) / 0.8 = 15, DEAR 40.

    FAST counts for 20 MW and SLOW brings that past the 40 needed. The performance price is the higher of 2x5/2 and
    1x5/0.8, so 6.25, which leaves 8.75 for capability.
    """
    offers = [
        offer("FAST", 10, 12, 2, 1, "0.9", True),
        offer("SLOW", 25, 8, 1, "0.8", "0.5"),
        offer("DEAR", 9, 40, 0, 1, 1),
    ]
    awards = clear_hour(offers, Fraction(40), [(0, 3), (50, 1)])
    assert [tuple(vars(awards[name]).values()) for name in ("FAST", "SLOW", "DEAR")] == [
        (1, 10, True, 15750, 11250),
        (2, 15, True, 10938, 7813),
        (3, 40, False, 0, 0),
    ]
    with pytest.raises(Refusal, match="benefits curve"):
        clear_hour(offers, Fraction(40), [])


@pytest.mark.parametrize(("score", "centavos"), [("0.25", 0), ("0.26", 2600)])
def test_nothing_is_paid_at_a_score_of_a_quarter_or_lower(score, centavos):
    assert clear_hour([offer("A", 10, 10, 0, 1, score)], Fraction(10), [])["A"].capability_centavos == centavos
