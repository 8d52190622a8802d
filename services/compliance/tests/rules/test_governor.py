"""Clause 5.6. With the usual certification, 59.7 Hz asks for 20 MW/Hz x 0.2 Hz = 4 MW."""

import math

import pytest

from asmon_kit.market.vocabulary import AGC, GCM
from services.compliance.tests.rules.days import assessed, at, certified, findings, held, judge, rules, sampled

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
    ("dip", "is_assessed"),
    [
        ({100: 59.7, 106: 60}, True),
        ({100: 59.7, 105: 60}, False),
        ({100: 59.875, 130: 60}, True),
        ({100: 59.876, 130: 60}, False),
        ({100: 59.9, 130: 60}, False),
    ],
)
def test_short_and_shallow_events_are_not_assessed(dip, is_assessed):
    assert math.isnan(judge(frequency=sampled({0: 60} | dip))["00:05"].accuracy_pct) != is_assessed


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


@pytest.mark.parametrize(("mw", "expected"), [(32, "REVIEW"), (31.9, "REVIEW"), (31.899, "BREACH 5.6.1")])
def test_giving_95_percent_of_what_was_bought_goes_to_review(mw, expected):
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


def test_the_literal_readings_sample_is_the_one_at_20_seconds():
    output = sampled({0: 30, 120: 33, 121: 34})
    verdict = judge(rules(response_is_peak_in_window=False), frequency=DIP, output=output)["00:05"]
    assert verdict.accuracy_pct == pytest.approx(75)


@pytest.mark.parametrize(("start", "seconds"), [(0, [100, 400]), (300, [400]), (301, [])])
def test_an_event_is_judged_only_where_a_certification_holds_at_its_intervals_start(start, seconds):
    frequency = sampled({0: 60, 100: 59.7, 130: 60, 400: 59.7, 430: 60})
    judged = judge(certifications=[certified(start=start)], frequency=frequency)
    assert [judged[label].outcome for label in ("00:05", "00:10")] == [
        "BREACH" if second in seconds else "NO_DATA" for second in (100, 400)
    ]


def test_each_event_is_judged_once_by_the_certification_of_its_interval():
    """The renewal doubles the rating, so the same dip asks for 8 MW."""
    judged = judge(
        certifications=[certified(), certified(rated_mw=120, start=300)],
        frequency=sampled({0: 60, 100: 59.7, 130: 60, 400: 59.7, 430: 60}),
        output=sampled({0: 30, 101: 34, 140: 30, 401: 34}),
    )
    assert [judged[label].accuracy_pct for label in ("00:05", "00:10")] == pytest.approx([100, 50])


@pytest.mark.parametrize(
    ("hz", "mw", "expected"),
    [(60.3, 28.1, "REVIEW"), (60.3, 28.101, "BREACH"), (60.3, 32, "BREACH"), (59.7, 28, "BREACH")],
)
def test_what_was_bought_counts_as_given_only_in_the_direction_needed(hz, mw, expected):
    """2 MW is scheduled each way. The plant starts the right way in time, and then goes to another load."""
    frequency = sampled({0: 60, 100: 60 + (hz - 60) * 0.75, 105: hz, 130: 60})
    output = sampled({0: 30, 101: 29.8 if hz > 60 else 30.2, 103: mw})
    schedules = {commodity: [("00:05", "00:05", 2)] for commodity in ("RU", "RD")}
    verdict = judge(schedules=schedules, frequency=frequency, output=output)["00:05"]
    assert (verdict.outcome, verdict.clauses + verdict.review_clauses) == (expected, "5.6.1")


def test_the_figures_of_an_event():
    events = assessed(
        frequency=sampled({0: 60, 100: 60.2, 104: 60.35, 130: 60}), output=sampled({0: 30, 103: 26})
    ).measured.events
    assert {name: values.item() for name, values in events.items()} == pytest.approx(
        {
            "interval": 0,
            "start_ms": at(100),
            "extreme_ms": at(104),
            "last_ms": at(129),
            "extreme_hz": 60.35,
            "deadband_edge_hz": 60.1,
            "capacity_mw": 60,
            "droop_pct": 5,
            "gain_mw_per_hz": 20,
            "scheduled_mw": 10,
            "expected_mw": -5,
            "prior_mw": 30,
            "actual_mw": -4,
            "accuracy_pct": 80,
            "response_time_s": 3,
        },
        abs=1e-9,
    )


def test_any_schedule_above_0_mw_makes_an_event_count():
    assert judge(schedules={"RU": [("00:05", "00:05", 0.5)]}, frequency=DIP)["00:05"].short == "BREACH 5.6.1 5.6.3"


def test_an_event_may_run_to_the_last_sample_held():
    assert judge(frequency=sampled({0: 60, 100: 59.7}, end=130))["00:05"].accuracy_pct == 0


@pytest.mark.parametrize("signal", ["frequency", "output"])
@pytest.mark.parametrize(("first_sample", "is_assessed"), [(99, True), (100, False)])
def test_an_event_needs_a_sample_of_each_signal_before_it(signal, first_sample, is_assessed):
    signals = {"frequency": DIP, "output": sampled({0: 30})}
    signals[signal] = signals[signal].between(at(first_sample), at(400))
    assert math.isnan(judge(**signals)["00:05"].accuracy_pct) != is_assessed


def test_an_event_whose_extreme_is_after_midnight_is_tomorrows():
    judged = judge(
        schedules={"RU": [("24:00", "24:05", 10)]},
        frequency=sampled({0: 60, "23:59:55": 59.8, "24:00": 59.7, "24:00:30": 60}, "23:50", "24:10"),
        output=sampled({0: 30}, "23:50", "24:10"),
    )
    assert (judged["00:00"].outcome, math.isnan(judged["00:00"].accuracy_pct)) == ("COMPLIANT", True)
