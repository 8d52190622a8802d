from decimal import ROUND_HALF_UP, Decimal, localcontext

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asmon_kit.market.money import parse_php, php
from asmon_kit.messages.wire import amounts
from asmon_settlement._rules.penalties import Tier, penalty
from asmon_settlement._rules.reserve_amounts import DECIMAL, KEY, by_interval, deduct, price_lines

MW = st.decimals("0.000000001", 3000, places=9) | st.decimals("0.1", 300, places=1)
PRICE = st.decimals(-10_000, 32_000, places=4) | st.decimals(0, 100, places=2)


def frame(rows, **decimals):
    """Rows of an interval, a commodity and the decimal columns named."""
    schema = {"interval_end_time": pl.Int64, "commodity": pl.String} | dict.fromkeys(decimals, DECIMAL)
    return pl.DataFrame(rows, schema, orient="row").with_columns(
        resource_name=pl.lit("R"), grid=pl.lit("LUZON"), revision=pl.lit(1, pl.Int64)
    )


def priced(schedules, prices=(), bcq=()):
    return price_lines(
        frame(schedules, scheduled_mw=0, price_php_per_mwh=0),
        frame(list(prices), price_php_per_mwh=0),
        frame(list(bcq), quantity_mw=0),
    ).sort("interval_end_time", "commodity")


@settings(max_examples=60)
@given(st.lists(st.tuples(MW, PRICE, MW, st.booleans()), min_size=1, max_size=12))
def test_each_line_is_rounded_once_and_gross_is_paid_plus_withheld(rows):
    lines = priced(
        [(n, "FR", mw, price) for n, (mw, price, _, _) in enumerate(rows)],
        bcq=[(n, "FR", row[2]) for n, row in enumerate(rows) if n % 2],
    )
    with localcontext(prec=60):
        expected = [
            (max(mw - bcq * (n % 2), Decimal(0)) * price / 12).quantize(Decimal("0.01"), ROUND_HALF_UP)
            for n, (mw, price, bcq, _) in enumerate(rows)
        ]
    assert [Decimal(php(centavos)) for centavos in lines["amount_centavos"]] == expected
    breached = lines.filter(pl.Series([row[3] for row in rows]))
    lines = deduct(lines, pl.concat([breached, breached]))
    total = amounts(lines["amount_centavos"].sum(), lines["withheld_centavos"].sum())
    paid = (min(amount, 0) if row[3] else amount for amount, row in zip(expected, rows, strict=True))
    assert Decimal(total.paid_php) == sum(paid) <= sum(expected)
    assert Decimal(total.gross_php) == Decimal(total.paid_php) + Decimal(total.withheld_php) == sum(expected)


def test_a_line_a_hair_below_half_a_centavo_is_rounded_down():
    """1.5 MW at PHP 1 is 12.5 centavos. The second product is 1.5 less 6 parts in 10^18."""
    lines = priced([(1, "FR", Decimal("1.5"), Decimal(1)), (2, "FR", Decimal("1.499999997"), Decimal("1.000000002"))])
    assert lines["amount_centavos"].to_list() == [13, 12]


def test_a_regulating_breach_withholds_both_directions_and_nothing_else():
    lines = priced([(1, commodity, Decimal(12), Decimal(100)) for commodity in ("RU", "RD", "FR", "EN")])
    lines = deduct(lines, pl.DataFrame([("R", "REGULATING", 1)], KEY, orient="row"))
    assert dict(lines.select("commodity", "withheld_centavos").iter_rows()) == {"FR": 0, "RD": 10000, "RU": 10000}


def test_the_regional_price_only_fills_in_and_a_missing_price_is_never_zero():
    schedules = [
        (1, "RU", Decimal(12), Decimal(0)),
        (2, "RU", Decimal(12), None),
        (3, "RD", Decimal(12), Decimal(5)),
        (3, "RU", Decimal(12), None),
    ]
    lines = priced(schedules, [(1, "RU", Decimal(7)), (2, "RU", Decimal(7))])
    assert by_interval(lines).sort(KEY)["amount_centavos"].to_list() == [0, 700, None]


def test_a_line_takes_the_regional_price_of_its_own_grid_commodity_and_interval():
    schedules = frame([(1, "RU", Decimal(12), None)], scheduled_mw=0, price_php_per_mwh=0)
    luzon = frame([(1, "RU", Decimal(7)), (1, "RD", Decimal(8)), (2, "RU", Decimal(9))], price_php_per_mwh=0)
    visayas = frame([(1, "RU", Decimal(20))], price_php_per_mwh=0).with_columns(grid=pl.lit("VISAYAS"))
    everywhere = pl.concat(
        schedules.with_columns(grid=pl.lit(grid), resource_name=pl.lit(grid[0]))
        for grid in ("LUZON", "MINDANAO", "VISAYAS")
    )
    lines = price_lines(everywhere, pl.concat([luzon, visayas]), None).sort("resource_name")
    assert lines.select("resource_name", "amount_centavos").rows() == [("L", 700), ("M", None), ("V", 2000)]


def test_bcq_counts_only_against_its_own_resource_commodity_and_interval():
    schedules = frame([(1, "RU", Decimal(12), Decimal(1))], scheduled_mw=0, price_php_per_mwh=0)
    own = frame([(1, "RU", Decimal(2)), (1, "RD", Decimal(3)), (2, "RU", Decimal(4))], quantity_mw=0)
    bcq = pl.concat([own, own.with_columns(resource_name=pl.lit("OTHER"))])
    assert price_lines(schedules, None, bcq)["amount_centavos"].to_list() == [83]  # 10 MW x PHP 1 / 12


def test_only_reserve_above_0_mw_has_a_line_and_it_needs_no_regional_prices_or_bcq():
    rows = [(1, "FR", Decimal(0), Decimal(6)), (2, "FR", Decimal(1), Decimal(6)), (3, "FR", Decimal(1), None)]
    lines = price_lines(frame(rows, scheduled_mw=0, price_php_per_mwh=0), None, None).sort("interval_end_time")
    assert lines.select("interval_end_time", "amount_centavos", "bcq_mw").rows() == [(2, 50, 0), (3, None, 0)]
    assert lines.select("schedule_revision", "price_revision", "bcq_revision").rows() == [(1, None, None)] * 2
    assert lines.schema == priced(rows).schema


def test_an_amount_names_the_latest_revision_of_each_thing_that_it_used():
    rows = [(1, "RU", Decimal(12), Decimal(5)), (2, "RU", Decimal(12), None), (2, "RD", Decimal(12), None)]
    prices = frame([(1, "RU", Decimal(7)), (2, "RU", Decimal(7)), (2, "RD", Decimal(1))], price_php_per_mwh=0)
    lines = price_lines(
        frame(rows, scheduled_mw=0, price_php_per_mwh=0),
        prices.with_columns(revision=pl.Series([2, 3, 4])),
        frame([(2, "RD", Decimal(6))], quantity_mw=0).with_columns(revision=pl.lit(5, pl.Int64)),
    )
    assert by_interval(lines).sort(KEY).drop("resource_name", "reserve_type").to_dict(as_series=False) == {
        "interval_end_time": [1, 2],
        "amount_centavos": [500, 750],
        "at_stake_centavos": [500, 750],
        "schedule_revision": [1, 1],
        "price_revision": [None, 4],
        "bcq_revision": [None, 5],
    }


def test_a_breach_touches_no_other_resource_or_interval():
    lines = priced([(n, "FR", Decimal(12), Decimal(100)) for n in (1, 2)])
    breached = pl.DataFrame([("R", "CONTINGENCY", 1), ("OTHER", "CONTINGENCY", 2)], KEY, orient="row")
    assert deduct(lines, breached).sort(KEY).select("breached", "withheld_centavos").rows() == [
        (True, 10000),
        (False, 0),
    ]


@given(st.integers(-(10**15), 10**15))
def test_centavos_survive_the_wire(centavos):
    assert parse_php(php(centavos)) == centavos


@pytest.mark.parametrize(("count", "centavos"), [(2, 0), (3, 500), (9, 500), (10, 1502)])
def test_a_penalty_takes_the_highest_tier_reached(count, centavos):
    tiers = [Tier(10, withheld_multiple=Decimal("1.5")), Tier(1), Tier(3, fixed_centavos=500)]
    assert penalty(tiers, count, 1001)[0] == centavos


@pytest.mark.parametrize(("withheld", "centavos"), [(-500, 0), (0, 0), (1, 2)])
def test_a_multiple_of_the_amount_withheld_is_never_below_zero(withheld, centavos):
    assert penalty([Tier(1, withheld_multiple=Decimal(2))], 1, withheld)[0] == centavos


@pytest.mark.parametrize(("count", "basis"), [(1, "A reprimand, for 1 or more"), (4, "A fixed sum, for 3 or more")])
def test_a_penalty_says_what_it_rests_on(count, basis):
    assert penalty([Tier(1), Tier(3, fixed_centavos=500)], count, 1001)[1].startswith(basis)
