"""Cost recovery, over gRPC."""

from decimal import Decimal

import pytest

from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_kit.market.time import INTERVAL_MS, day_end, day_start, stamp
from asmon_kit.party.client import new_id
from services.settlement.tests.books import Books
from tests.support.month import csv
from tests.support.world import refused

POINTS = "RESOURCE_NAME,CUSTOMER,GRID,CUSTOMER_TYPE,HOST,EFFECTIVE_FROM,EFFECTIVE_TO"
METERING = "TIME_INTERVAL,RESOURCE_NAME,METERED_MWH,BCQ_MWH,ASIE_MWH"
COSTS = "TRADING_DAY,GRID,SERVICE,COST_PHP"
METERS = {
    # Owner, type, host, and MWh in the day's first, second and other intervals.
    "G1": ("ALPHA", "GENERATOR", "", (5, 1, -0.25)),
    "G2": ("ALPHA", "GENERATOR", "", (1, 4, -0.25)),
    "ROOF": ("SOLAR", "EMBEDDED", "CITY", (0, 2, 3)),
    "CITY": ("CITY", "LOAD", "", (-9.5, -9, -1)),
}
"""ALPHA peaks at 6 MWh an interval, not 9, and draws 0.5. CITY draws 9.5, and its system peaks when SOLAR gives 2."""


def meter(month, without=""):
    """The points are in force for the 10th and 11th, so a determinant is 2 x 12,000 kW-days for each MWh."""
    first, last = month.period.last_day.replace(day=10), month.period.last_day.replace(day=11)
    month.world.upload(
        csv(POINTS, (f"{n},{owner},LUZON,{kind},{host},{first},{last}" for n, (owner, kind, host, _) in METERS.items()))
    )
    ends = range(day_start(first) + INTERVAL_MS, day_end(last) + 1, INTERVAL_MS)
    rows = [
        f"{stamp(end)},{name},{mwh[min(n % 288, 2)]},,"
        for name, (*_, mwh) in METERS.items()
        for n, end in enumerate(ends)
    ]
    month.world.upload(csv(METERING, (row for row in rows if not without or without not in row)))


def bill(month, **fields):
    request = pb.IssueBillingRequest(request_id=new_id(), billing_period=month.name, **fields)
    billing = month.so.recovery.IssueBilling(request).billing
    assert all(sum(Decimal(c.charge_php) for c in rate.charges) == Decimal(rate.cost_php) for rate in billing.rates)
    return {rate.service: rate for rate in billing.rates}


def charged(rate):
    return {c.customer: (c.determinant_kw_day, c.charge_php) for c in rate.charges}


def test_billing_is_net_of_breaches_and_an_adjustment_flows_into_the_next(world):
    month = Books(world).stated()
    with refused("MISSING_INPUT", "contract costs"):
        bill(month)
    world.upload(csv(COSTS, [f"{month.day},LUZON,REACTIVE_POWER,1000", f"{month.day},LUZON,BLACK_START,1800"]))
    meter(month, without=f"{month.day} 03:00:00,G2")
    with refused("MISSING_INPUT", "The meter G2", f"{month.day} 03:00"):
        bill(month)
    meter(month)
    rates = bill(month)
    assert charged(rates["PRIMARY"]) == {"ALPHA": ("144000", "6000.00"), "SOLAR": ("48000", "2000.00")}
    assert charged(rates["REACTIVE_POWER"]) == {"ALPHA": ("12000", "50.00"), "CITY": ("228000", "950.00")}
    assert charged(rates["BLACK_START"]) == {
        "ALPHA": ("156000", "650.00"),
        "CITY": ("228000", "950.00"),
        "SOLAR": ("48000", "200.00"),
    }
    assert rates["PRIMARY"].rate_php_per_kw_day == "0.041667"
    with refused("OUT_OF_ORDER", "has been billed"):
        bill(month)
    own = world.party("ALPHA").recovery.GetBilling(pb.GetBillingRequest(billing_period=month.name)).billing
    assert {charge.customer for rate in own.rates for charge in rate.charges} == {"ALPHA"}
    # From the cost of PRIMARY, or from its determinant and rate, ALPHA could work out what BETA was paid.
    assert {(rate.cost_php, rate.adjustment_php, rate.determinant_kw_day) for rate in own.rates} == {("", "", "")}
    assert {rate.service: rate.charges[0].rate_php_per_kw_day for rate in own.rates}["PRIMARY"] == "0.041667"

    month.close_case("ALPHA", lifted=2)
    month.close_case("BETA")
    month.issue("ADJUSTMENT")
    later = Books(world).stated()
    world.upload(csv(COSTS, [f"{later.day},LUZON,PRIMARY_LOWER,20"]))
    meter(later)
    rates = bill(later, split_raise_and_lower=True)
    assert set(rates) == {"PRIMARY_RAISE", "PRIMARY_LOWER"}
    assert (rates["PRIMARY_RAISE"].cost_php, rates["PRIMARY_RAISE"].adjustment_php) == ("10000.00", "2000.00")
    assert charged(rates["PRIMARY_LOWER"]) == {"ALPHA": ("12000", "1.00"), "CITY": ("228000", "19.00")}

    # An old period's contract cost is corrected, and then the correction is withdrawn. Each flows on once.
    corrected = world.upload(csv(COSTS, [f"{month.day},LUZON,BLACK_START,2100"])).revision
    for adjustments in ({"BLACK_START": "300.00"}, {}, {"BLACK_START": "-300.00"}):
        if adjustments.get("BLACK_START") == "-300.00":
            month.withdraw_data(corrected)
        later = Books(world).stated()
        world.upload(csv(COSTS, [f"{later.day},LUZON,PRIMARY_LOWER,20"]))
        meter(later)
        assert {
            name: rate.adjustment_php for name, rate in bill(later).items() if Decimal(rate.adjustment_php)
        } == adjustments


@pytest.mark.parametrize(("reading", "warned"), [("-3", 1), ("0", 0)])
def test_a_mistyped_meter_does_not_block_the_billing(world, reading, warned):
    books = Books(world).stated()
    world.upload(csv(COSTS, [f"{books.day},LUZON,REACTIVE_POWER,1000"]))
    meter(books)
    for mwh in ("-3", reading):
        world.upload(csv(METERING, [f"{books.day} 03:00,CTIY,{mwh},,"]))
    billing = books.so.recovery.IssueBilling(
        pb.IssueBillingRequest(request_id=new_id(), billing_period=books.name)
    ).billing
    assert ["the meter CTIY" in warning for warning in billing.warnings] == [True] * warned
    assert charged(billing.rates[-1]) == {"ALPHA": ("12000", "50.00"), "CITY": ("228000", "950.00")}
