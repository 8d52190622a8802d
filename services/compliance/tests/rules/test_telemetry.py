"""Which samples the rules use: the leeway, the prior output, impossible output, and bad or flickering set-points."""

import numpy as np
import pytest

from asmon_kit.data.series import Series
from asmon_kit.market.vocabulary import AGC, GCM, OFFLINE, ONLINE
from services.compliance.tests.rules.days import at, certified, findings, held, judge, rules, sampled

FIRST = {"RU": [("00:05", "00:05", 10)]}
DIP = {0: 60, 100: 59.7, 132: 60}


def stamped(series, late_ms):
    return Series(series.time_ms + late_ms, series.values)


@pytest.mark.parametrize(("step", "expected"), [(5.1, "COMPLIANT"), (5.101, "NO_DATA")])
def test_a_gap_may_pass_its_limit_by_the_leeway(step, expected):
    assert judge(schedules=FIRST, output=sampled({0: 30}, step=step))["00:05"].outcome == expected


@pytest.mark.parametrize("late_ms", [-100, -20, 0, 20, 100])
def test_one_scans_stamps_may_differ_by_the_leeway(late_ms):
    """The scan at 100 s sees both the dip and the 4 MW that it asks for."""
    output = stamped(sampled({0: 30, 100: 34}, step=4), late_ms)
    verdict = judge(schedules=FIRST, frequency=sampled(DIP, step=4), output=output)["00:05"]
    assert (verdict.accuracy_pct, verdict.response_time_s) == pytest.approx((100, max(late_ms, 0) / 1000))


def test_the_prior_output_is_from_when_frequency_was_last_seen_inside_the_deadband():
    """Frequency is scanned at 96 and 100 s. The plant saw the dip first, and had answered by 98 s."""
    verdict = judge(schedules=FIRST, frequency=sampled(DIP, step=4), output=sampled({0: 30, 98: 34}))["00:05"]
    assert verdict.accuracy_pct == pytest.approx(100)


@pytest.mark.parametrize(
    ("reading", "step", "moved_s", "accuracy_pct"),
    [
        ("last_frequency_before_event", 4, 96.1, 75),
        ("last_frequency_before_event", 4, 96.101, 100),
        ("last_frequency_before_event", 0.1, 99.899, 75),
        ("last_frequency_before_event", 0.1, 99.9, 100),
        ("last_sample_before_event", 4, 99.899, 75),
        ("last_sample_before_event", 4, 99.9, 100),
    ],
)
def test_the_prior_output_may_be_the_leeway_after_frequency_and_must_be_more_before_the_event(
    reading, step, moved_s, accuracy_pct
):
    """Output goes from 30 to 34 MW by way of one sample of 31, which is either the prior output or not."""
    output = Series.join([sampled({0: 30}, end=96), held({moved_s: 31}), sampled({0: 34}, start=100)])
    frequency = sampled(DIP, step=step, end=400)
    judged = judge(rules(prior_output_at=reading), schedules=FIRST, frequency=frequency, output=output)
    assert judged["00:05"].accuracy_pct == pytest.approx(accuracy_pct)


@pytest.mark.parametrize(("late_ms", "accuracy_pct"), [(100, 100), (101, 0)])
def test_the_response_window_is_widened_by_the_leeway(late_ms, accuracy_pct):
    output = stamped(sampled({0: 30, 120: 34}), late_ms)
    verdict = judge(schedules=FIRST, frequency=sampled(DIP), output=output)["00:05"]
    assert verdict.accuracy_pct == pytest.approx(accuracy_pct)


@pytest.mark.parametrize(("mw", "accuracy_pct"), [(120, 120), (120.01, 25), (32767, 25)])
def test_a_sample_beyond_twice_the_rating_clears_nothing(mw, accuracy_pct):
    output = sampled({0: 30, 101: 31, 110: mw, 111: 31})
    verdict = judge(schedules=FIRST, frequency=sampled(DIP), output=output)["00:05"]
    assert verdict.accuracy_pct == pytest.approx(accuracy_pct)


def test_a_gap_left_by_impossible_samples_says_so():
    verdict = judge(schedules=FIRST, output=sampled({0: 30, 100: -9999, 110: 30}))["00:05"]
    assert verdict.outcome == "NO_DATA"
    assert "Of the 300 samples sent, 10 could not be used, being beyond 120 MW" in verdict.reason


def test_the_rating_is_the_largest_in_force_that_day():
    def outcome(*certifications):
        return judge(schedules=FIRST, certifications=certifications, output=sampled({0: -150}))["00:05"].outcome

    assert outcome(certified()) == "NO_DATA"
    assert outcome(certified(), certified("CONTINGENCY", rated_mw=75, start="23:00")) == "COMPLIANT"
    assert outcome(certified(rated_mw=75, start=-200_000), certified()) == "NO_DATA"


@pytest.mark.parametrize(("start", "expected"), [("23:59:59.999", "COMPLIANT"), ("24:00", "NO_DATA")])
def test_a_rating_counts_if_it_is_in_force_at_the_days_last_moment(start, expected):
    certifications = [certified(), certified("CONTINGENCY", rated_mw=75, start=start)]
    assert judge(schedules=FIRST, certifications=certifications, output=sampled({0: 150}))["00:05"].outcome == expected


def test_without_a_rating_or_the_rule_every_sample_is_used():
    huge = sampled({0: 9999})
    assert judge(schedules=FIRST, certifications=[], output=huge)["00:05"].missing_datasets == "CERTIFICATION"
    assert judge(rules(max_output_times_rating="none"), schedules=FIRST, output=huge)["00:05"].outcome == "COMPLIANT"


def test_a_sample_at_twice_the_rating_stays_when_others_are_left_out():
    output = sampled({0: 120, 100: 999, 101: 120})
    assert judge(schedules=FIRST, output=output)["00:05"].outcome == "COMPLIANT"


def on_agc(setpoints, output, bad=(), under=None):
    return judge(
        under,
        schedules={"RU": [("00:05", "00:15", 10), ("01:00", "01:05", 10)]},
        mode=held({-60: AGC}),
        setpoint=held({-60: 30} | setpoints),
        bad_setpoint_ms=np.array([at(time) for time in bad], np.int64),
        output=sampled({0: 30} | output, end=4000),
    )


def test_a_setpoint_marked_bad_is_unknown_and_the_next_good_one_is_no_command():
    """While the link is down the plant follows a set-point of 25 MW that was not recorded."""
    story = {10: 40, "00:11": 30}, {15: 40, 100: 25, "00:12": 30}
    assert findings(on_agc(*story)) == {"00:05": "BREACH 5.7.1", "00:10": "REVIEW", "00:15": "BREACH 5.7.1"}
    judged = on_agc(*story, bad=[90, 94])
    assert findings(judged) == dict.fromkeys(["00:05", "00:10", "00:15"], "NO_DATA")
    assert (judged["00:05"].agc_compliance_pct, judged["00:10"].missing_datasets) == (100, "SETPOINT")
    assert "marked bad" in judged["00:10"].reason


def test_with_its_switch_off_a_bad_setpoint_is_passed_over():
    assert findings(on_agc({}, {}, bad=[90], under=rules(bad_setpoint_is_unknown=False))) == {}


@pytest.mark.parametrize(("bad_s", "expected"), [(42, "NO_DATA"), (43, "BREACH")])
def test_a_command_needs_32_seconds_without_a_bad_setpoint(bad_s, expected):
    assert on_agc({10: 40}, {}, bad=[bad_s])["00:05"].outcome == expected


def test_flicker_dilutes_a_late_response_unless_the_switch_drops_it():
    setpoints = {10: 40} | {time: 40 + 0.25 * (time % 8 == 0) for time in range(60, 300, 4)}
    assert findings(on_agc(setpoints, {50: 40})) == {}
    assert findings(on_agc(setpoints, {50: 40}, under=rules(agc_min_change_mw=0.24))) == {}
    assert findings(on_agc(setpoints, {50: 40}, under=rules(agc_min_change_mw=0.25))) == {"00:05": "BREACH 5.7.1"}


def test_the_first_setpoint_of_an_hour_is_kept():
    judged = on_agc({"00:01": 30, "00:58": 30.2, "01:01": 30.2}, {}, under=rules(agc_min_change_mw=0.25))
    assert np.isnan(judged["01:00"].agc_compliance_pct)
    assert judged["01:05"].agc_compliance_pct == 100


@pytest.mark.parametrize(
    ("status", "had_report_before", "expected"),
    [
        ({-60: ONLINE}, False, ["NO_DATA", "NO_DATA"]),
        ({-60: ONLINE}, True, ["BREACH", "BREACH"]),
        ({-60: OFFLINE, 0: ONLINE}, False, ["BREACH", "BREACH"]),
        ({-60: ONLINE, 200: OFFLINE, 250: ONLINE}, False, ["NO_DATA", "BREACH"]),
    ],
)
def test_running_since_yesterday_is_no_breach_without_yesterdays_report(status, had_report_before, expected):
    schedules = {"DR": [("00:05", "00:10", 10)], "EN": [("00:05", "00:10", 0)]}
    judged = judge(schedules=schedules, status=held(status), had_report_before=had_report_before)
    assert [verdict.outcome for verdict in judged.values()] == expected


@pytest.mark.parametrize(("dataset", "known"), [("status", ONLINE), ("mode", GCM)])
def test_a_status_or_mode_marked_bad_at_any_time_leaves_its_intervals_unjudged(dataset, known):
    """The governor does not answer the dip at 100 s, which would breach the hour's first interval."""
    day = {"schedules": {"RU": [("00:05", "00:15", 10)]}, "frequency": sampled(DIP)}
    assert findings(judge(**day)) == {"00:05": "BREACH 5.6.1 5.6.3"}
    judged = judge(**day, **{dataset: held({-60: known, 299: np.nan, 301: known})})
    assert findings(judged) == dict.fromkeys(["00:05", "00:10"], "NO_DATA")
    assert judged["00:05"].missing_datasets == dataset.upper() and "marked bad" in judged["00:05"].reason


def test_an_offline_status_is_not_held_through_a_row_marked_bad():
    judged = judge(schedules={"RU": [("00:05", "00:15", 10)]}, status=held({-60: OFFLINE, 400: np.nan}))
    assert findings(judged) == {"00:05": "BREACH 5.3.3", "00:10": "NO_DATA", "00:15": "NO_DATA"}
