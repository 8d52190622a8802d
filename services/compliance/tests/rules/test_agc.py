"""Clause 5.7. From 100 to 110 MW, the levels are 106.3 and 109 MW and the ceiling is 113 MW."""

import math

import numpy as np
import pytest

from asmon_compliance._rules.rulebook import EARLIER
from asmon_kit.market.vocabulary import AGC, GCM
from services.compliance.tests.rules.days import assessed, at, certified, findings, held, judge, rules, sampled


def on_agc(setpoints, output, under=None, without=None, **day):
    day = {"mode": held({-60: AGC}), "certifications": [certified(rated_mw=200)]} | day
    return judge(
        under, setpoint=held({-60: 100} | setpoints), output=sampled({0: 100} | output, without=without), **day
    )


def test_appendix_iv_two_of_three_commands_is_a_breach():
    judged = on_agc({10: 110, 100: 120, 200: 105}, {26: 110, 112: 117, 215: 109, 217: 105})
    assert (judged["00:05"].short, round(judged["00:05"].agc_compliance_pct, 2)) == ("BREACH 5.7.1", 66.67)


@pytest.mark.parametrize(
    ("output", "followed"),
    [
        ({35: 106.3, 42: 109}, True),
        ({36: 106.3, 42: 109}, False),
        ({35: 106.299, 42: 109}, False),
        ({35: 106.3, 43: 109}, False),
        ({35: 106.3, 42: 108.999}, False),
        ({20: 113, 30: 110}, True),
        ({20: 113.001, 30: 110}, False),
        ({20: 110, 900: 113.001, 901: 110}, False),
        ({20: 110, 900: 108.999, 901: 110}, False),
        ({20: 110, 3599: 108, 3600: 110}, False),
        ({20: 110, 3600: 108}, True),
    ],
)
def test_levels_deadlines_ceiling_and_holding(output, followed):
    assert on_agc({10: 110}, output)["00:05"].agc_compliance_pct == 100 * followed


@pytest.mark.parametrize(("setpoint", "followed"), [(100.5, True), (100.501, False), (99.5, True), (99.499, False)])
def test_half_a_megawatt_is_tolerated(setpoint, followed):
    assert on_agc({10: setpoint}, {})["00:05"].agc_compliance_pct == 100 * followed


def test_a_later_command_eases_but_never_hardens():
    assert on_agc({10: 110, 18: 100}, {})["00:05"].agc_compliance_pct == 100
    assert on_agc({10: 110, 18: 150}, {20: 110})["00:05"].agc_compliance_pct == 50


@pytest.mark.parametrize(("misses", "expected"), [(1, {}), (2, {"00:05": "BREACH 5.7.1", "00:10": "BREACH 5.7.1"})])
def test_an_hour_is_flagged_below_ninety_per_cent(misses, expected):
    setpoints = {10 + 300 * n: 110 + 10 * n for n in range(10)}
    output = {time + (40 if n < misses else 5): mw for n, (time, mw) in enumerate(setpoints.items())}
    assert findings(on_agc(setpoints, output)) == expected


def test_what_is_no_assessed_command():
    assert math.isnan(on_agc({10: 100}, {})["00:05"].agc_compliance_pct)
    assert math.isnan(on_agc({10: 110}, {}, mode=held({-60: AGC, 42: GCM}))["00:05"].agc_compliance_pct)
    assert on_agc({10: 110}, {}, mode=held({-60: AGC, 43: GCM}))["00:05"].agc_compliance_pct == 0
    assert on_agc({10: 110}, {45: 110}, without=(20, 30))["00:05"].short == "NO_DATA"


@pytest.mark.parametrize(("mw", "expected"), [(101, "COMPLIANT"), (101.001, "REVIEW")])
def test_straying_from_a_held_setpoint_goes_to_review(mw, expected):
    assert on_agc({}, {300: mw})["00:10"].short == expected


def test_the_literal_reading_passes_a_unit_that_never_moves():
    assert on_agc({10: 110}, {})["00:05"].agc_compliance_pct == 0
    assert on_agc({10: 110}, {}, rules(agc_levels_of="setpoint"))["00:05"].agc_compliance_pct == 100


@pytest.mark.parametrize(("mw", "followed"), [(143, True), (143.001, False)])
def test_the_literal_ceiling_is_130_per_cent_of_the_setpoint(mw, followed):
    judged = on_agc({10: 110}, {20: mw}, rules(agc_levels_of="setpoint"))
    assert judged["00:05"].agc_compliance_pct == 100 * followed


@pytest.mark.parametrize(
    ("mw", "serves", "followed"), [(100.5, True, True), (100.5, False, False), (100.63, False, True)]
)
def test_a_switch_keeps_the_tolerance_from_the_first_level(mw, serves, followed):
    judged = on_agc({10: 101}, {20: mw, 40: 101}, rules(agc_tolerance_serves_first_level=serves))
    assert judged["00:05"].agc_compliance_pct == 100 * followed


def test_no_command_comes_before_agc_or_with_the_first_setpoint_known():
    assert math.isnan(on_agc({10: 110}, {}, mode=held({-60: GCM, 100: AGC}))["00:05"].agc_compliance_pct)
    first = judge(mode=held({-60: AGC}), setpoint=held({10: 40, 400: 30}))
    assert math.isnan(first["00:05"].agc_compliance_pct)


def test_a_command_from_the_day_before_is_not_todays():
    judged = on_agc({-20: 110}, {}, schedules={"RU": [("00:05", "24:00", 10)]})
    assert all(math.isnan(verdict.agc_compliance_pct) for verdict in judged.values())


@pytest.mark.parametrize(("first_sample", "is_assessed"), [(10, True), (10.001, False)])
def test_a_command_needs_an_output_sample_at_or_before_it(first_sample, is_assessed):
    output = sampled({0: 30}, start=first_sample, step=0.5)
    found = assessed(
        mode=held({-60: AGC}),
        setpoint=held({-60: 30, 10: 40}),
        output=output,
    )
    assert len(found.measured.commands["time_ms"]) == is_assessed


@pytest.mark.parametrize(("second", "followed"), [(131, True), (132, False)])
def test_the_ceiling_allows_for_any_setpoint_in_force_in_the_32_seconds_before(second, followed):
    """120 MW stands until 100 s. The plant is still on its way there when 105 MW is asked, and peaks at 115."""
    commands = assessed(
        mode=held({-60: AGC}),
        certifications=[certified(rated_mw=200)],
        setpoint=held({-40: 120, 100: 100, second: 105}),
        output=sampled({0: 100, 135: 115, 140: 105}),
    ).measured.commands
    assert commands["compliant"][-1] == followed


def test_a_bad_setpoint_in_the_32_seconds_before_does_not_lift_the_ceiling():
    judged = on_agc({5: 100, 10: 110}, {20: 114, 25: 110}, bad_setpoint_ms=np.array([at(1)]))
    assert judged["00:05"].agc_compliance_pct == 0


def test_the_figures_of_a_command():
    """Told to come down from 100 to 90 MW, it passes 93.7 after 10 s and 91 after 20, dips to 86, and drifts back."""
    commands = assessed(
        mode=held({-60: AGC, 200: GCM}),
        certifications=[certified(rated_mw=200, control=2)],
        setpoint=held({-60: 100, 10: 90}),
        output=sampled({0: 100, 20: 93, 30: 90, 60: 86, 80: 92}),
    ).measured.commands
    assert {name: values.item() for name, values in commands.items()} == {
        "interval": 0,
        "time_ms": at(10),
        "lasts_ms": 190_000,
        "prior_mw": 100,
        "setpoint_mw": 90,
        "widest_step_mw": 10,
        "deadband_mw": 2,
        "first_level_s": 10,
        "second_level_s": 20,
        "overshoot_s": 50,
        "fall_back_s": 70,
        "compliant": False,
    }


def test_the_last_command_of_a_day_lasts_until_midnight():
    commands = assessed(
        schedules={"RU": [("24:00", "24:00", 10)]},
        mode=held({-60: AGC}),
        setpoint=held({-60: 30, "23:58": 40}),
        output=sampled({0: 30}, "23:50", "24:10"),
    ).measured.commands
    assert commands["lasts_ms"].tolist() == [120_000]


@pytest.mark.parametrize(
    ("output", "expected", "seconds"),
    [
        ({70: 109}, "BREACH 5.7.3", 60),
        ({20: 109, 30: 120, 90: 100}, "COMPLIANT", 10),
        ({70: 111.1}, "BREACH 5.7.1", math.nan),
    ],
)
def test_issue_1_1_times_the_first_arrival_however_late_and_has_no_ceiling_or_holding(output, expected, seconds):
    verdict = on_agc({10: 110}, output, rules(EARLIER), certifications=[certified(rated_mw=200, control=1)])["00:05"]
    assert (verdict.short, verdict.agc_response_time_s) == (expected, pytest.approx(seconds, nan_ok=True))


def test_issue_1_1_averages_the_time_over_the_commands_that_were_met():
    """They are met after 20 s, after 40 s, and never."""
    verdict = on_agc(
        {10: 110, 100: 120, 200: 130},
        {30: 110, 140: 120},
        rules(EARLIER),
        certifications=[certified(rated_mw=200, control=1)],
    )["00:05"]
    assert (verdict.short, verdict.agc_response_time_s) == ("BREACH 5.7.1 5.7.3", 30)
    assert "2 of 3 AGC commands were followed (66.67%), below 75%" in verdict.reason
    assert "30 s, above 25 s; the billing period is flagged, at 66.67% and 30 s" in verdict.reason


@pytest.mark.parametrize(
    ("mode", "mw", "expected"),
    [({}, 100.5, ""), ({}, 100.501, "5.7.2"), ({599: GCM}, 105, ""), ({-60: GCM, 301: AGC}, 105, "")],
)
def test_a_held_setpoint_allows_at_least_half_a_megawatt_and_is_tested_only_on_agc_throughout(mode, mw, expected):
    judged = on_agc({}, {300: mw}, mode=held({-60: AGC} | mode), schedules={"RU": [("00:05", "00:10", 1)]})
    assert judged["00:10"].review_clauses == expected


def test_straying_from_a_held_setpoint_gives_its_figures():
    (finding,) = assessed(
        schedules={"RU": [("00:05", "00:05", 10)]}, mode=held({-60: AGC}), setpoint=held({-60: 28.999})
    ).measured.findings
    assert finding.basis == "HELD_SETPOINT"
    assert "at least 1.001 MW from the unchanged set-point of 29 MW; 1 MW is allowed" in finding.reason


def test_a_command_is_judged_where_output_ends_just_before_its_deadline():
    day = {"mode": held({-60: AGC}), "setpoint": held({-60: 30, 10: 40, 100: 50})}
    assert judge(output=sampled({0: 30}, end=128), **day)["00:05"].agc_compliance_pct == 0


@pytest.mark.parametrize(("second", "followed"), [(299, False), (300, True)])
def test_a_command_lasts_only_until_an_interval_with_no_schedule(second, followed):
    judged = on_agc({10: 110}, {20: 110, second: 100}, schedules={"RU": [("00:05", "00:05", 10)]})
    assert judged["00:05"].agc_compliance_pct == 100 * followed
