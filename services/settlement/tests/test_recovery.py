"""Cost recovery and additional compensation, over gRPC."""

from decimal import Decimal

import pytest

from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_cli.client import new_id
from asmon_kit.market_time import INTERVAL_MS, day_end, day_start, parse_time, stamp
from asmon_kit.wire import timestamp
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


def file_claim(world, category, when, party="GENCO"):
    time = timestamp(parse_time(when))
    request = pb.FileClaimRequest(
        request_id=new_id(),
        resource_name="GEN",
        category=f"CATEGORY_{category}",
        first_interval_end_time=time,
        last_interval_end_time=time,
        claimed_php_per_mwh="9000",
        grounds="Fuel",
    )
    return world.party(party).claims.FileClaim(request).claim


def approve(world, claim, **fields):
    fields = {"approve": True, "reason": "Shown", "approved_php_per_mwh": "5000", "deviation_mw": "12"} | fields
    return (
        world.party("MO")
        .claims.DecideClaim(pb.DecideClaimRequest(request_id=new_id(), claim_id=claim.claim_id, **fields))
        .claim
    )


def claim_files(when, flag, instruction):
    """GEN is scheduled for 6 MWh, delivers 10 and has sold 1.5. The loads draw 1 and 2."""
    return {
        "profile": csv(
            "RESOURCE_NAME,PARTICIPANT,GRID,DISPATCH_CLASS,AVAILABILITY,PMIN_MW,EFFECTIVE_FROM",
            ["GEN,GENCO,VISAYAS,SCHEDULED,OFFERS,,2024-01-01"],
        ),
        "points": csv(POINTS, [f"{name},{name},VISAYAS,LOAD,,2024-01-01,2024-12-31" for name in ("PORT", "TOWN")]),
        "list": csv(
            "TIME_INTERVAL,REGION,RESOURCE_NAME,SO_MW_INSTRUCTION,CATEGORY,MO_REMARKS",
            [f"{when},CVIS,{'GEN' if instruction else 'OTHER'},96,{instruction or 'MOT RAISE'},"],
        ),
        "price": csv(
            "TIME_INTERVAL,REGION_NAME,RESOURCE_NAME,PRICING_FLAG,LMP,SCHED_MW", [f"{when},VISAYAS,GEN,{flag},4000,72"]
        ),
        "meter": csv(METERING, [f"{when},GEN,10,1,0.5", f"{when},PORT,-1,,", f"{when},TOWN,-2,,"]),
    }


@pytest.mark.parametrize(
    ("day", "category", "flag", "instruction", "fields", "amount", "port"),
    [
        (1, "MUST_RUN", "OK", "THERMAL LIMITS", {}, "6500.00", "2166.67"),
        (2, "CONSTRAIN_ON", "OK", "MOT RAISE", {"deviation_mw": "24"}, "8500.00", "2833.33"),
        (3, "INTERVENTION", "AP", "", {}, "8500.00", "2833.33"),
        (4, "INTERVENTION", "AP", "", {"schedule_limits_intervention": True}, "4500.00", "1500.00"),
        (5, "PRICE_CAP", "SEC", "", {}, "4500.00", "1500.00"),
        (6, "PRICE_SUBSTITUTION", "PSM", "MOT RAISE", {}, "6500.00", "2166.67"),
        (7, "PRICE_CAP", "OK", "", {}, "0.00", None),
    ],
)
def test_each_category_of_claim_and_its_recovery(world, day, category, flag, instruction, fields, amount, port):
    when = f"2024-03-{day:02} 10:05:00"
    for text in claim_files(when, flag, instruction).values():
        world.upload(text)
    claim = approve(world, file_claim(world, category, when), **fields)
    recovered = {recovery.customer: recovery.amount_php for recovery in claim.recoveries}
    assert (claim.amount_php, recovered.get("PORT")) == (amount, port)
    assert sum(map(Decimal, recovered.values())) == Decimal(amount)
    assert bool(claim.lines[0].note) == (port is None)
    if port:
        with refused("OUT_OF_ORDER", claim.claim_id):
            file_claim(world, "MUST_RUN", when)
    else:
        with refused("MISSING_INPUT", "No list has an instruction"):
            approve(world, file_claim(world, "MUST_RUN", when))


def test_each_missing_input_of_a_claim_is_named_and_only_its_owner_sees_it(world):
    texts = claim_files(when := "2024-04-01 10:05:00", "SEC", "")
    world.upload(texts["profile"])
    world.upload(texts["points"])
    with refused("NOT_FOUND"):
        file_claim(world, "PRICE_CAP", when, "BETA")
    claim = file_claim(world, "PRICE_CAP", when)
    with refused("MISSING_INPUT", "deviation"):
        approve(world, claim, deviation_mw="")
    for words, text in (
        ("must-run or merit-order list", texts["list"]),
        ("no final energy price", texts["price"]),
        ("no METERED_MWH", csv(METERING, [f"{when},GEN,10,,"])),
        ("no BCQ_MWH", csv(METERING, [f"{when},GEN,10,1,0.5"])),
        ("The meter PORT", texts["meter"]),
    ):
        with refused("MISSING_INPUT", words):
            approve(world, claim)
        world.upload(text)
    assert approve(world, claim).amount_php == "4500.00"
    request = pb.GetClaimRequest(claim_id=claim.claim_id)
    assert not world.party("GENCO").claims.GetClaim(request).claim.recoveries
    with refused("NOT_FOUND"):
        world.party("BETA").claims.GetClaim(request)


def test_only_the_loads_of_its_own_grid_pay_a_claim(world):
    """4500.00 is shared 1 to 2 in the Visayas. A load on Luzon draws 6 in the same interval."""
    texts = claim_files(when := "2024-05-01 10:05:00", "SEC", "")
    texts["points"] += "METRO,METRO,LUZON,LOAD,,2024-05-01,2024-05-01\n"
    texts["meter"] += f"{when},METRO,-6,,\n"
    for text in texts.values():
        world.upload(text)
    claim = approve(world, file_claim(world, "PRICE_CAP", when))
    assert {each.customer: each.amount_php for each in claim.recoveries} == {"PORT": "1500.00", "TOWN": "3000.00"}
