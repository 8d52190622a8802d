"""Whatever two statements hold, the changes between them add up to their difference. So do a bill's figures."""

from decimal import ROUND_HALF_UP, Decimal, localcontext

import polars as pl
from hypothesis import given, seed
from hypothesis import strategies as st

from asmon_kit.market.money import share_out
from asmon_settlement._ledger.bills import bill_line
from asmon_settlement._periods.withheld import NO_CASES, NO_LINES
from asmon_settlement._rules.penalties import Tier, penalty
from asmon_settlement._rules.restating import REPAYS, changes_between

DAY = st.dictionaries(st.integers(1, 4), st.tuples(st.sampled_from("AB"), st.integers(-2, 3), st.booleans()))
"""By interval: its provider, its price and whether it is in breach."""


def lines_of(day):
    rows = [
        {
            "provider": provider,
            "resource_name": "R",
            "reserve_type": "CONTINGENCY",
            "commodity": "FR",
            "interval_end_time": end,
            "price_php_per_mwh": Decimal(price),
            "amount_centavos": price,
            "breached": breached,
            "withheld_centavos": max(price, 0) * breached,
        }
        for end, (provider, price, breached) in day.items()
    ]
    return pl.DataFrame(rows, NO_LINES.schema)


def paid(day, provider):
    return sum(min(price, 0) if breached else price for owner, price, breached in day.values() if owner == provider)


@seed(24)
@given(DAY, DAY)
def test_the_changes_add_up_to_the_difference_and_only_a_paid_breach_is_a_repayment(before, after):
    changes = changes_between(lines_of(before), lines_of(after), NO_CASES)
    for provider in "AB":
        assert changes.filter(provider=provider)["centavos"].sum() == paid(after, provider) - paid(before, provider)
    assert (changes.filter(kind="WITHHELD")["centavos"] <= 0).all()
    assert (changes.filter(kind="REPAID")["centavos"] >= 0).all()
    now_paid = [end for end, (owner, _, was) in before.items() if was and after.get(end, ())[::2] == (owner, False)]
    assert sorted(changes.filter(REPAYS)["interval_end_time"]) == sorted(now_paid)


@seed(24)
@given(st.integers(-(10**12), 10**12), st.lists(st.decimals("0.001", "1e9", places=3), min_size=1, max_size=6))
def test_a_bills_line_is_worked_out_again_from_its_figures(cost, quantities):
    for name, share in share_out(cost, {str(n): each for n, each in enumerate(quantities)}).items():
        line = bill_line(quantities[int(name)], sum(quantities), cost, share)
        with localcontext(prec=60):
            product = (Decimal(line.quantity) * Decimal(line.rate)).quantize(Decimal("0.01"), ROUND_HALF_UP)
        assert (product + Decimal(line.rounding_php)) * 100 == share
        assert abs(Decimal(line.rounding_php)) <= Decimal("0.01")


def test_a_repeat_never_costs_less_than_a_first_time():
    tiers = [Tier(1), Tier(10, 5000), Tier(1, 900, min_earlier_periods=2)]
    amounts = [penalty(tiers, count, 0, periods)[0] for count, periods in ((3, 1), (3, 2), (10, 1), (10, 2))]
    assert amounts == [0, 900, 5000, 5000]
