"""The doubts STATUS, OWED, WORDING, LIMITS and NOISE, and how long a breach waits before it is flagged."""

from dataclasses import replace

import numpy as np
import pytest

from asmon_compliance._rules import verdicts
from asmon_kit.data.series import Series
from asmon_kit.market.vocabulary import AGC, GCM, OFFLINE, ONLINE
from services.compliance.tests.rules import plants
from services.compliance.tests.rules.days import DAY, DR, held, make_day, row, rules, sampled
from services.compliance.tests.rules.test_doubts import assessed

STANDBY = {"DR": [("00:05", "24:00", 10)], "EN": [("00:05", "24:00", 0)]}
CALL = [row("02:00", 0, 8, DR, "ADVISE TO CUT-IN"), row("03:00", 8, 0, DR, "ADVISE TO CUT-OUT")]


def doubts_of_breaches(day):
    return {" ".join(sorted(each.doubts)) for each in assessed(day).values() if each.outcome == "BREACH"}


@pytest.mark.parametrize(("mw", "doubts"), [(30, "STATUS"), (0, "")])
def test_a_status_of_offline_is_in_doubt_while_output_says_otherwise(mw, doubts):
    assert doubts_of_breaches(make_day(status=held({-60: OFFLINE}), output=sampled({0: mw}))) == {doubts}


@pytest.mark.parametrize(("owed", "doubts"), [({"STATUS": [DAY]}, "OWED"), ({"MODE": [DAY]}, ""), ({}, "")])
def test_a_breach_is_in_doubt_where_its_status_is_held_into_a_day_that_has_none(owed, doubts):
    nothing = Series.join([])
    day = make_day(STANDBY, instructions=CALL, status=held({-60: OFFLINE}), output=nothing, owed_days=owed)
    assert doubts_of_breaches(day) == {doubts}


def test_so_is_one_that_an_order_in_a_missing_report_could_excuse():
    day = make_day(status=held({0: OFFLINE}), output=sampled({0: 0}), has_report=False)
    assert doubts_of_breaches(replace(day, owed_days={"DISPATCH_INSTRUCTIONS": [DAY]})) == {"OWED"}


@pytest.mark.parametrize(("wording", "doubts"), [("ADVISE TO CUT-IN", ""), ("PAANDARIN", "WORDING")])
def test_a_finding_on_an_unknown_row_is_in_doubt(wording, doubts):
    rows = [replace(CALL[0], instruction=wording), CALL[1]]
    day = make_day(STANDBY, instructions=rows, status=held({-60: OFFLINE}), output=Series.join([]))
    assert doubts_of_breaches(day) == {doubts}


def test_so_is_a_lack_of_headroom_that_an_order_would_excuse():
    rows, calm = [row("00:00", 50, 55, "MOT RAISE", "PAANDARIN")], sampled({0: 60}, start=-900)
    day = make_day({"RU": [("00:05", "01:00", 10)]}, instructions=rows, output=sampled({0: 55}), frequency=calm)
    assert {(each.outcome, *each.doubts) for each in assessed(day).values()} == {("REVIEW", "WORDING")}


@pytest.mark.parametrize(("regulation_mw", "doubts"), [(5, "LIMITS"), (10, "")])
def test_commands_beyond_the_limits_of_appendix_g_put_a_breach_in_doubt(regulation_mw, doubts):
    """Its energy schedule is 30 MW. It is sent to 38 MW and back each minute, and stops at 33."""
    schedules = {name: [("00:00", "01:00", mw)] for name, mw in {"EN": 30, "RU": regulation_mw, "RD": 5}.items()}
    day = make_day(
        schedules,
        mode=held({-600: AGC}),
        setpoint=held({-600: 30} | {60 * n + 1: 30 + 8 * (n % 2) for n in range(60)}),
        output=sampled({0: 30} | {60 * n + 5: 30 + 3 * (n % 2) for n in range(60)}),
    )
    assert doubts_of_breaches(day) == {doubts}


def test_a_governor_that_stops_at_the_mw_it_sold_is_limited_and_not_weak():
    hour = plants.known(GCM)
    base_mw = np.median(hour.output_mw)
    output_mw = np.random.default_rng(1).normal(np.clip(hour.output_mw, base_mw - 1, base_mw + 1), 0.01)
    day = plants.day_of(replace(hour, output_mw=output_mw))
    sold = {name: np.where(day.schedules[name] > 0, 1, day.schedules[name]) for name in ("RU", "RD")}
    breaches = [
        each for each in assessed(replace(day, schedules=day.schedules | sold)).values() if each.outcome == "BREACH"
    ]
    assert {(*each.doubts, "sold" in each.reason) for each in breaches} == {("LIMITS", True)}


@pytest.mark.parametrize(("strength", "doubts"), [(1, "NOISE"), (0.5, "")])
def test_noise_puts_in_doubt_the_breaches_of_a_plant_that_tracks_its_commands(strength, doubts):
    hour = plants.known(AGC, strength, dead_s=3)
    noisy = hour.output_mw + np.random.default_rng(1).normal(0, 0.8, len(hour.output_mw))
    assert doubts_of_breaches(plants.day_of(replace(hour, output_mw=noisy))) == {doubts}


def test_it_does_so_on_large_steps_too():
    """Steps of 20 MW must reach 18 MW. The plant gives 18.4."""
    output = sampled({0: 30} | {120 * n + 5: 30 + 18.4 * (n % 2) for n in range(30)})
    day = make_day(
        {name: [("00:05", "01:00", 20)] for name in ("RU", "RD")},
        mode=held({-600: AGC}),
        setpoint=held({-600: 30} | {120 * n + 1: 30 + 20 * (n % 2) for n in range(30)}),
        output=Series(output.time_ms, np.random.default_rng(1).normal(output.values, 0.2)),
    )
    assert doubts_of_breaches(day) == {"NOISE"}


def first_days_to_flag(**day):
    ((assessment,),) = verdicts.assess([make_day(**day)], rules())
    return {interval: (wait.first_day_to_flag - DAY).days for interval, wait in assessment.waits.items()}


def test_a_start_before_midnight_waits_until_the_next_days_schedules_are_overdue():
    """Those of D+1 are due by the end of D+2."""
    starts = {"status": held({-60: OFFLINE, "12:00": ONLINE, "12:10": OFFLINE, "23:52": ONLINE})}
    assert first_days_to_flag(schedules=STANDBY, **starts) == {286: 3, 287: 3}
    assert first_days_to_flag(schedules=STANDBY | {"EN": [("00:05", "25:00", 0)]}, **starts) == {}


def test_reserve_rows_do_not_end_the_wait_for_an_energy_schedule():
    starts = {"status": held({-60: OFFLINE, "23:52": ONLINE})}
    assert first_days_to_flag(schedules=STANDBY | {"DR": [("00:05", "25:00", 10)]}, **starts) == {286: 3, 287: 3}
    half_a_day = {name: [("00:05", "12:00", mw)] for name, mw in (("DR", 10), ("EN", 0))}
    assert first_days_to_flag(schedules=half_a_day, status=held({-60: OFFLINE, "11:52": ONLINE})) == {142: 2, 143: 2}


def test_being_offline_waits_until_the_days_report_is_overdue():
    offline = {"status": held({-60: ONLINE, "00:01": OFFLINE, "00:04": ONLINE})}
    assert first_days_to_flag(has_report=False, **offline) == {0: 2}
    assert first_days_to_flag(**offline) == {}
