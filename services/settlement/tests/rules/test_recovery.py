from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asmon_kit.errors import Refusal
from asmon_kit.market.money import share_out
from asmon_settlement._rules import compensation, cost_recovery
from asmon_settlement._rules.regulation_payments import Offer, benefits_factors, clear_hour, exact, redistribute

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


@pytest.mark.parametrize(
    ("services", "expected"),
    [
        (["PRIMARY", "PRIMARY_RAISE", "SECONDARY_RAISE"], [("G", 300, 1200)]),
        (["REACTIVE_POWER", "PRIMARY_LOWER", "SECONDARY_LOWER"], [("G", 20, 240), ("L", 80, 960)]),
        (["SECONDARY", "TERTIARY", "BLACK_START"], [("G", 320, 960), ("L", 80, 240)]),
    ],
)
def test_each_service_is_paid_by_its_own_side_in_proportion_to_its_determinants(services, expected):
    known = {("GENERATION", "G"): 300, ("DEMAND", "G"): 20, ("DEMAND", "L"): 80, ("GENERATION", "IDLE"): 0}
    determinants = {("LUZON", *key): Decimal(kw_days) for key, kw_days in known.items()}
    for service in services:
        charges = cost_recovery.charges("LUZON", service, 1200, determinants)
        assert [(each.customer, each.determinant_kw_day, each.centavos) for each in charges] == expected


@pytest.mark.parametrize(
    ("commodity", "whole", "split"),
    [
        ("FR", "PRIMARY", "PRIMARY_RAISE"),
        ("RU", "SECONDARY", "SECONDARY_RAISE"),
        ("RD", "SECONDARY", "SECONDARY_LOWER"),
        ("DR", "TERTIARY", "TERTIARY"),
    ],
)
def test_raise_and_lower_are_billed_apart_only_with_the_switch(commodity, whole, split):
    service = cost_recovery.SERVICE_OF[commodity]
    assert (cost_recovery.billed_as(service, False), cost_recovery.billed_as(service, True)) == (whole, split)


@pytest.mark.parametrize("service", ["PRIMARY", "SECONDARY"])
def test_a_cost_given_whole_cannot_be_split(service):
    assert cost_recovery.billed_as(service, False) == service
    with pytest.raises(Refusal, match=f"{service}_RAISE and {service}_LOWER"):
        cost_recovery.billed_as(service, True)


def test_a_service_that_cost_nothing_needs_no_payer():
    assert cost_recovery.charges("LUZON", "REACTIVE_POWER", 0, {}) == []


def test_a_cost_that_nobody_pays_is_an_error():
    with pytest.raises(Refusal, match="reactive power service in Luzon cost PHP 1"):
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


@pytest.mark.parametrize(
    ("category", "pricing_flag", "instructed_as", "why_not"),
    [
        ("INTERVENTION", "AP", [], ""),
        ("PRICE_CAP", "SEC", [], ""),
        ("PRICE_SUBSTITUTION", "PSM", [], ""),
        ("INTERVENTION", "SEC", ["MRU"], "The pricing condition is SEC, not AP."),
        ("PRICE_CAP", None, [], "The pricing condition is normal, not SEC."),
        ("CONSTRAIN_ON", None, ["MRU", "MOT RAISE"], ""),
        ("CONSTRAIN_ON", "AP", ["MRU", "MOT LOWER"], "The merit-order list has no instruction to raise."),
        ("MUST_RUN", None, ["MOT RAISE", "MRU"], ""),
        ("MUST_RUN", None, ["MOT RAISE", "MOT LOWER"], "The must-run list has no instruction."),
        ("MUST_RUN", "AP", [], "The must-run list has no instruction."),
    ],
)
def test_a_claim_needs_the_pricing_condition_or_instruction_of_its_category(
    category, pricing_flag, instructed_as, why_not
):
    assert compensation.not_in_category(category, pricing_flag, instructed_as) == why_not


def test_nothing_is_paid_where_the_price_is_the_higher():
    assert compensation.amount_centavos(Fraction(2), Fraction(5000), Fraction(5001)) == 0
    assert compensation.amount_centavos(Fraction(2, 3), Fraction(5000), Fraction(4000)) == 66667


@given(st.dictionaries(NAMES, st.integers(0, 10**10)), st.dictionaries(NAMES, st.floats(-1, 1)))
def test_redistribution_keeps_the_total_and_nobody_goes_below_zero(paid, factors):
    shares = redistribute(paid, factors)
    assert sum(shares.values()) == sum(paid.values())
    assert all(share >= 0 for share in shares.values())
    assert all(shares[name] == paid[name] for name in paid.keys() - factors.keys())


def test_a_factor_touches_money_at_six_places():
    assert exact(0.1234567) == Fraction("0.123457")


def test_redistribution_shares_only_what_was_paid_and_a_factor_below_zero_earns_nothing():
    paid = {"A": 1, "B": 599, "OWES": -50}
    assert redistribute(paid, {"A": 0.5, "B": -0.5, "OWES": 1}) == {"A": 600, "B": 0, "OWES": -50}
    assert redistribute(paid, {"A": 0, "B": 0}) == paid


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


def test_a_rank_price_counts_lost_opportunity():
    """(8 + 1 x 4 + 3) / (2 x 0.5)"""
    assert replace(offer("A", 10, 8, 1, "0.5", 1), lost_opportunity_price=Fraction(3)).rank_price(Fraction(2)) == 15


def test_fast_offers_read_the_curve_cheapest_first_at_the_fast_share_so_far():
    """Of 100 MW, the fast share is 10%, 30% and then 40%. Equal prices go by name."""
    fast = [offer("A", 10, 9, 0, 1, 1, True), offer("C", 20, 5, 0, 1, 1, True), offer("B", 10, 5, 0, 1, 1, True)]
    factors = benefits_factors([*fast, offer("SLOW", 50, 1, 0, 1, 1)], Fraction(100), [(50, 0.5), (0, 3)])
    assert factors == {"B": Fraction("2.5"), "C": Fraction("1.5"), "A": 1, "SLOW": 1}


def test_an_offer_with_no_past_performance_or_no_benefit_has_no_award():
    unranked = [offer("NEW", 10, 1, 0, 0, 1), offer("FAST", 10, 1, 0, 1, 1, True)]
    assert clear_hour(unranked, Fraction(10), [(0, 1), (100, 0)]) == {}
    assert list(clear_hour([*unranked, offer("A", 10, 1, 0, 1, 1)], Fraction(10), [(0, 1), (100, 0)])) == ["A"]


@pytest.mark.parametrize(("needed", "cleared"), [(1, ["F"]), (20, ["F"]), (21, ["F", "A"]), (31, ["F", "A", "B"])])
def test_offers_clear_until_their_effective_mw_meet_the_requirement(needed, cleared):
    """F counts twice. A and B cost the same, so they go by name."""
    offers = [offer("B", 10, 5, 0, 1, 1), offer("A", 10, 5, 0, 1, 1), offer("F", 10, 2, 0, 1, 1, True)]
    awards = clear_hour(offers, Fraction(needed), [(0, 2)])
    assert [name for name, award in awards.items() if award.is_cleared] == cleared


def test_the_dearest_offer_cleared_sets_the_price():
    offers = [offer(name, 10, price, 0, 1, 1) for name, price in (("A", 1), ("B", 2), ("C", 3), ("D", 4))]
    awards = clear_hour(offers, Fraction(30), [])
    assert [award.capability_centavos for award in awards.values()] == [3000, 3000, 3000, 0]


def test_the_capability_price_is_never_below_zero():
    """The rank price is 2 x 4 / 2 = 4 and the performance price 2 x 5 / 2 = 5, on 20 effective MW."""
    award = clear_hour([offer("F", 10, 0, 2, 1, 1, True)], Fraction(10), [(0, 2)])["F"]
    assert (award.capability_centavos, award.performance_centavos) == (0, 10000)
