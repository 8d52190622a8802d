"""Advice on requirements, ramp rates, following the schedule and orders to lower."""

from datetime import datetime, timedelta

from asmon.compliance.v1 import advisory_pb2
from asmon_cli._output.terminal import field_text
from tests.support.late_month import every
from tests.support.month import CERTIFICATION, SCHEDULES, Month, csv
from tests.support.world import refused

SUMMARY = "RUN_TIME,MKT_TYPE,TIME_INTERVAL,REGION_NAME,COMMODITY_TYPE,MKT_REQT,LOAD_BID,GENERATION"
PROFILES = "RESOURCE_NAME,PARTICIPANT,GRID,DISPATCH_CLASS,AVAILABILITY,PMIN_MW,RAMP_MW_PER_MIN,EFFECTIVE_FROM"
OFFERS = "TIME_INTERVAL,REGION_NAME,RESOURCE_NAME,COMMODITY_TYPE,BLOCK,OFFER_MW,PRICE"


def advice(month, check, party="ECO", **fields):
    """Each piece as its subject, its start and end, and its detail."""
    request = advisory_pb2.CheckDispatchRequest(first_day=month.day, last_day=month.day, **fields)
    (response,) = month.world.party(party).advisory.CheckDispatch(request)
    return [
        (each.subject, field_text(each, "start_time")[-5:], field_text(each, "end_time")[-5:], each.detail)
        for each in response.advice
        if field_text(each, "check") == check
    ]


def test_a_requirement_is_held_against_what_was_scheduled_and_what_was_not_in_breach(world):
    """40 MW is scheduled in each interval. In breach are 20 MW at 01:05 and 01:10, and 10 MW afterwards."""
    month = Month(world).load()
    required = {"01:05": 20, "01:10": 35, "01:15": 30, "01:20": 55, "01:25": 5}
    world.upload(
        csv("END_TIME,REGION_ID,MKT_PRODUCT,REQ_MW", [f"{month.day} {t},LUZON,FR,{mw}" for t, mw in required.items()])
    )
    assert [(subject, start) for subject, start, *_ in advice(month, "REQUIREMENT")] == [
        ("", "00:00"),
        ("LUZON", "01:15"),
        ("LUZON", "01:20"),
    ]
    month.assess()
    assert advice(month, "REQUIREMENT") == [
        (
            "LUZON",
            "01:05",
            "01:10",
            "FR was scheduled in full, but breaches left it short by up to 15 MW. At 01:10, 35 MW was required and "
            "40 MW scheduled, of which 20 MW was in breach.",
        ),
        (
            "LUZON",
            "01:15",
            "01:20",
            "FR was short by up to 25 MW. At 01:20, 55 MW was required and 40 MW scheduled, of which 10 MW was in "
            "breach.",
        ),
        ("LUZON", "01:20", "01:25", "Not checked: there are no schedules of FR."),
    ]
    assert advice(month, "REQUIREMENT", "BETA") == []


def test_the_markets_own_summary_says_what_was_scheduled(world):
    month = Month(world).on(0, 27)
    rows = [("CVIS,Dr,93,0,93", 5), ("CVIS,Dr,93,0,80", 10), ("CVIS,Dr,93,0,60", 15), ("CVIS,En,2000,0,1500", 5)]
    world.upload(csv(SUMMARY, [f"{month.day},RTD,{month.day} 00:{minute:02},{row}" for row, minute in rows]))
    (_, short) = advice(month, "REQUIREMENT")
    assert short[:3] == ("VISAYAS", "00:05", "00:15")
    assert "short by up to 33 MW. At 00:15" in short[3]


def test_set_points_must_keep_to_the_ramp_rate_only_on_agc(world):
    """Each may move 6 MW a minute. From 10:00 for two minutes, each is moved 6 or 12 MW a minute."""
    month = Month(world).on(0, 27)
    start, rates = datetime.fromisoformat(f"{month.day} 10:00"), {"GENTLE": 6, "STEEP": 12, "LOCAL": 12}
    times = every(5, start - timedelta(minutes=5), start + timedelta(minutes=10))
    world.upload(csv(PROFILES, [f"{name},RAMPCO,LUZON,SCHEDULED,BREAKER,0,6,{month.day}" for name in rates]))
    world.upload(csv(SCHEDULES, [f"{month.day} 10:05,CLUZ,{name},En,50,0" for name in rates]))
    modes = [f"{month.day} 09:00,{name},{'MANUAL' if name == 'LOCAL' else 'AGC'}" for name in rates]
    world.upload(csv("TIMESTAMP,RESOURCE_NAME,MODE", modes))
    setpoints = (
        f"{time},{name},{50 + rate * min(max((time - start).total_seconds(), 0), 120) / 60}"
        for name, rate in rates.items()
        for time in times
    )
    world.upload(csv("TIMESTAMP,RESOURCE_NAME,DESIRED_MW", setpoints))
    ((*where, detail),) = advice(month, "RAMP_RATE", "RAMPCO")
    assert (where, "up to 12 MW within 60 s" in detail) == (["STEEP", "10:00", "10:05"], True)


def test_output_away_from_the_schedule_needs_an_order_agc_or_an_event(world):
    """All are scheduled for 50 MW from 10:00 to 10:10. At 59.8 Hz a governor of 40 MW/Hz adds 4 MW."""
    month = Month(world).on(0, 27)
    start = datetime.fromisoformat(f"{month.day} 10:00")
    times = every(10, start, start + timedelta(minutes=11))
    output = {
        "ON_IT": 51,
        "LOW": 40,
        "ORDERED": 40,
        "FREED": 40,
        "REMOTE": 40,
        "GOVERNOR": 55,
        "DEAD": 55,
        "DARK": None,
    }
    world.upload(csv(CERTIFICATION, [f"GOVERNOR,GOVCO,LUZON,HYDRO,120,CONTINGENCY,20,0.1,5,{month.day}"]))
    world.upload(
        csv(SCHEDULES, [f"{month.day} {t},CLUZ,{name},En,50,0" for name in output for t in ("10:05", "10:10")])
    )
    world.upload(csv("TIMESTAMP,RESOURCE_NAME,MODE", [f"{month.day} 09:00,REMOTE,AGC"]))
    world.upload(csv("TIMESTAMP,GRID,FREQUENCY_HZ", [f"{time},LUZON,59.8" for time in times]))
    world.upload(
        csv(
            "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW",
            [f"{t},{name},{mw}" for name, mw in output.items() if mw for t in times],
        )
    )
    assert "no report" in advice(month, "FOLLOWING_SCHEDULE", schedule_tolerance_mw=2)[0][3]
    month.log(
        f"ORDERED,LOWER LOAD,{month.day} 08:00,50,40,MOT LOWER,",
        f"FREED,LOWER LOAD,{month.day} 08:00,50,40,MOT LOWER,",
        f"FREED,FOLLOW RTD,{month.day} 09:30,40,50,RTD,",
    )
    assert "has set none" in advice(month, "FOLLOWING_SCHEDULE")[0][3]
    found = advice(month, "FOLLOWING_SCHEDULE", schedule_tolerance_mw=2)
    assert [(subject, detail.split(" its")[0].split(",")[0]) for subject, _, _, detail in found] == [
        ("DEAD", "Its mean output was up to 5 MW above"),
        ("FREED", "Its mean output was up to 10 MW below"),
        ("LOW", "Its mean output was up to 10 MW below"),
        ("LUZON", "Not checked: some intervals of 1 unit"),
    ]
    assert found[0][1:3] == ("10:00", "10:10")
    with refused("BAD_FIELD", "schedule_tolerance_mw"):
        advice(month, "FOLLOWING_SCHEDULE", schedule_tolerance_mw=float("nan"))


def test_an_order_to_lower_must_not_spare_a_dearer_block(world):
    month = Month(world).on(0, 27)
    prices = {"CHEAP": 2000, "DEAR": 9000}
    world.upload(csv(SCHEDULES, [f"{month.day} 10:05,CLUZ,{name},En,40,0" for name in prices]))
    world.upload(csv(OFFERS, [f"{month.day} 10:05,CLUZ,{name},En,1,40,{price}" for name, price in prices.items()]))
    month.log(
        f"CHEAP,LOWER LOAD,{month.day} 10:10,40,30,MOT LOWER,",
        f"CHEAP,FOLLOW RTD,{month.day} 10:15,30,20,MOT LOWER,",
        f"DEAR,ADVISE TO SHUTDOWN,{month.day} 10:20,40,0,MOT LOWER,",
        f"CHEAP,LOWER LOAD,{month.day} 10:30,40,20,MOT LOWER,",
    )
    ((subject, time, _, detail),) = advice(month, "MERIT_ORDER")
    assert (subject, time) == ("CHEAP", "10:10")
    assert "lowered to 30 MW at PHP 2,000.00/MWh, past 40 MW of DEAR at PHP 9,000.00/MWh" in detail


def test_a_stop_counts_as_0_mw_and_holds_past_midnight(world):
    month = Month(world).on(0, 27)
    prices, day_before = {"CHEAP": 2000, "DEAR": 9000}, f"{month.period}-09"
    world.upload(csv(SCHEDULES, [f"{month.day} 00:05,CLUZ,{name},En,40,0" for name in prices]))
    world.upload(csv(OFFERS, [f"{month.day} 00:05,CLUZ,{name},En,1,40,{price}" for name, price in prices.items()]))
    month.log("CHEAP,ADVISE TO SHUTDOWN,{day} 00:10,40,40,MOT LOWER,")
    assert "lowered to 0 MW" in advice(month, "MERIT_ORDER")[0][3]
    month.log("DEAR,ADVISE TO SHUTDOWN,{day} 23:55,40,0,MOT LOWER,", day=day_before)
    assert advice(month, "MERIT_ORDER") == []
