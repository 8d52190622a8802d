"""Clause 5.7. From 100 to 110 MW, the levels are 106.3 and 109 MW and the ceiling is 113 MW."""

import math

import pytest

from asmon_kit.vocabulary import AGC, GCM
from services.compliance.tests.rules.days import certified, findings, held, judge, rules, sampled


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
