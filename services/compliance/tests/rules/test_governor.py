"""Clause 5.6. With the usual certification, 59.7 Hz asks for 20 MW/Hz x 0.2 Hz = 4 MW."""

import math

import pytest

from asmon_kit.vocabulary import AGC, GCM
from services.compliance.tests.rules.days import certified, findings, held, judge, rules, sampled

APPENDIX = [certified(rated_mw=65.4, deadband_hz=0.03, droop_pct=4.5)]
DIP = sampled({0: 60, 100: 59.7, 130: 60})


def test_appendix_iv_low_frequency_is_a_breach():
    verdict = judge(
        certifications=APPENDIX, frequency=sampled({0: 60, 100: 59.8, 130: 60}), output=sampled({0: 24.36, 102: 27.61})
    )["00:05"]
    assert (verdict.short, round(verdict.accuracy_pct, 2)) == ("BREACH 5.6.1", 78.93)
    assert "78.93%" in verdict.reason


def test_appendix_iv_high_frequency_is_compliant():
    output = sampled({0: 23.44, 102: 15.78, 110: 15.53})
    verdict = judge(certifications=APPENDIX, frequency=sampled({0: 60, 100: 60.41, 130: 60}), output=output)["00:05"]
    assert (verdict.short, round(verdict.accuracy_pct, 2)) == ("COMPLIANT", 85.94)


@pytest.mark.parametrize(
    ("second", "mw", "expected"),
    [
        (105, 33.2, "COMPLIANT"),
        (105, 33.199, "BREACH 5.6.1"),
        (106, 33.2, "BREACH 5.6.3"),
        (120, 34, "BREACH 5.6.3"),
        (121, 34, "BREACH 5.6.1 5.6.3"),
    ],
)
def test_limits_of_accuracy_time_and_window(second, mw, expected):
    assert judge(frequency=DIP, output=sampled({0: 30, second: mw}))["00:05"].short == expected


@pytest.mark.parametrize(("mw", "seconds"), [(30.1, 2), (30.099, 9)])
def test_a_response_begins_at_a_tenth_of_a_megawatt(mw, seconds):
    assert judge(frequency=DIP, output=sampled({0: 30, 102: mw, 109: 34}))["00:05"].response_time_s == seconds


@pytest.mark.parametrize(
    ("dip", "assessed"),
    [
        ({100: 59.7, 106: 60}, True),
        ({100: 59.7, 105: 60}, False),
        ({100: 59.875, 130: 60}, True),
        ({100: 59.876, 130: 60}, False),
        ({100: 59.9, 130: 60}, False),
    ],
)
def test_short_and_shallow_events_are_not_assessed(dip, assessed):
    assert math.isnan(judge(frequency=sampled({0: 60} | dip))["00:05"].accuracy_pct) != assessed


def test_the_clock_starts_when_half_a_megawatt_is_asked():
    verdict = judge(frequency=sampled({0: 60, 100: 59.89, 110: 59.7, 130: 60}), output=sampled({0: 30, 113: 34}))[
        "00:05"
    ]
    assert verdict.response_time_s == 3


def test_only_a_flagged_hour_is_tested_and_the_cap_limits_what_covers_it():
    frequency = sampled({0: 60, 100: 59.7, 130: 60, 400: 59.7, 430: 60})
    # 40% and a capped 120% average 80%. With 39% they do not, though the second response is 300%.
    assert not findings(judge(frequency=frequency, output=sampled({0: 30, 101: 31.6, 140: 30, 401: 42})))
    assert findings(judge(frequency=frequency, output=sampled({0: 30, 101: 31.56, 140: 30, 401: 42}))) == {
        "00:05": "BREACH 5.6.1"
    }


@pytest.mark.parametrize(("mw", "expected"), [(32, "REVIEW"), (31.999, "BREACH 5.6.1")])
def test_giving_all_that_was_bought_goes_to_review(mw, expected):
    assert (
        judge(schedules={"RU": [("00:05", "00:05", 2)]}, frequency=DIP, output=sampled({0: 30, 101: mw}))["00:05"].short
        == expected
    )


@pytest.mark.parametrize(("last_missing", "expected"), [(113, "BREACH 5.6.1 5.6.3"), (114, "NO_DATA")])
@pytest.mark.parametrize("signal", ["output", "frequency"])
def test_a_gap_over_five_seconds_is_no_data_and_never_a_breach(signal, last_missing, expected):
    changes = {"output": {0: 30}, "frequency": {0: 60, 100: 59.7, 130: 60}}
    signals = {
        name: sampled(values, without=(110, last_missing) if name == signal else None)
        for name, values in changes.items()
    }
    assert judge(**signals)["00:05"].short == expected


def test_an_event_needs_a_schedule_in_its_direction_and_governor_control():
    high = sampled({0: 60, 100: 60.4, 130: 60})
    assert not findings(judge(schedules={"RU": [("00:05", "00:05", 10)]}, frequency=high))
    assert not findings(
        judge(
            schedules={"FR": [("00:05", "00:05", 10)]},
            certifications=[certified("CONTINGENCY", deadband_hz=0.2)],
            frequency=high,
        )
    )
    assert not findings(judge(frequency=DIP, mode=held({-60: AGC, 101: GCM}), setpoint=held({-60: 30})))


def test_an_event_belongs_to_the_interval_of_its_extreme_even_from_the_day_before():
    judged = judge(frequency=sampled({-60: 60, -10: 59.8, 0: 59.7, 20: 60}), output=sampled({-60: 30, -9: 32}))
    assert (findings(judged), judged["00:05"].accuracy_pct) == ({"00:05": "BREACH 5.6.1"}, pytest.approx(50))


def test_the_literal_reading_takes_the_value_at_the_window_end():
    day = {"frequency": DIP, "output": sampled({0: 30, 101: 34, 115: 31})}
    assert judge(**day)["00:05"].accuracy_pct == pytest.approx(100)
    assert judge(rules(response_is_peak_in_window=False), **day)["00:05"].accuracy_pct == pytest.approx(25)
