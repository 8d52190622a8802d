"""Clauses 5.3.3 (c) and 5.4.4 (c). From 00:02, 59.7 Hz asks a plant at 30 MW for 20 MW/Hz x 0.2 Hz = 4 MW."""

import pytest

from asmon_kit.market.vocabulary import AGC, GCM, ONLINE
from services.compliance.tests.rules.days import assessed, at, findings, held, judge, sampled

REVIEWED = {"00:05": "REVIEW", "00:10": "REVIEW", "00:15": "REVIEW"}


def in_event(then_mw, until="00:15", hz=59.7, **day):
    """The plant answers in full, and after 15 s moves to another load."""
    usual = {
        "frequency": sampled({0: 60, "00:02": hz, until: 60}),
        "output": sampled({0: 30, "00:02:01": 30 + 20 * (59.9 - hz), "00:02:15": then_mw}),
    }
    return judge(**usual | day)


def test_a_response_of_seconds_scores_in_full_and_goes_to_review():
    judged = in_event(30)
    assert findings(judged) == REVIEWED
    assert judged["00:05"].accuracy_pct == pytest.approx(100)
    assert (judged["00:10"].review_clauses, "0 MW, below 50% of the 4 MW" in judged["00:10"].reason) == ("5.3.3", True)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"then_mw": 32}, {}),
        ({"then_mw": 31.99}, REVIEWED),
        # The last interval's part runs from 00:10:00 to the event's last sample.
        ({"then_mw": 30, "until": "00:11:01"}, REVIEWED),
        ({"then_mw": 30, "until": "00:11:00"}, {"00:05": "REVIEW", "00:10": "REVIEW"}),
        # The first runs from 00:02:20.
        ({"then_mw": 30, "until": "00:03:21"}, {"00:05": "REVIEW"}),
        ({"then_mw": 30, "until": "00:03:20"}, {}),
        ({"then_mw": 30, "hz": 59.85}, REVIEWED),
        ({"then_mw": 31, "hz": 59.85}, {}),
        ({"then_mw": 30, "hz": 59.851}, {}),
        ({"then_mw": 31, "schedules": {"RU": [("00:05", "00:15", 2)]}}, {}),
        (
            {"then_mw": 30, "schedules": {"RU": [("00:05", "00:05", 10)], "RD": [("00:05", "00:15", 10)]}},
            {"00:05": "REVIEW"},
        ),
        ({"then_mw": 30, "mode": held({-60: GCM, "00:09:59": AGC}), "setpoint": held({0: 30})}, {"00:05": "REVIEW"}),
    ],
)
def test_limits_of_share_span_size_schedule_and_mode(arguments, expected):
    assert findings(in_event(**arguments)) == expected


def test_high_frequency_and_an_event_from_before_midnight():
    judged = judge(
        schedules={"RD": [(-300, "00:10", 10)]},
        status=held({-900: ONLINE}),
        mode=held({-900: GCM}),
        frequency=sampled({-900: 60, -400: 60.3, "00:10": 60}, start=-900),
        output=sampled({-900: 30, -399: 26, "00:05": 30}, start=-900),
    )
    assert findings(judged) == {"00:10": "REVIEW"}


def test_the_figures_of_a_part_and_a_schedule_below_a_megawatt():
    """The second interval has 0.5 MW scheduled, which is too little to be missed. The third has none."""
    measured = assessed(
        schedules={"RU": [("00:05", "00:05", 3), ("00:10", "00:10", 0.5)]},
        frequency=sampled({0: 60, "00:02": 59.7, "00:15": 60}),
        output=sampled({0: 30, "00:02:01": 34, "00:02:15": 31}),
    ).measured
    first, second = (tuple(vars(part).values()) for part in measured.sustained_parts)
    assert first == pytest.approx((0, at(120), at(140), at(299), 1, 59.9, 20, 3, 30, 3, 1), abs=1e-9)
    assert second == pytest.approx((1, at(120), at(300), at(599), 1, 59.9, 20, 0.5, 30, 0.5, 1), abs=1e-9)
    (finding,) = measured.findings
    assert (finding.basis, finding.direction, finding.judged.end_of(at(120))) == ("SUSTAINED", 1, at(299))


def test_a_mean_just_short_of_half_does_not_read_as_half():
    judged = in_event(31.499, schedules={"RU": [("00:05", "00:10", 3)]})
    assert "1.499 MW, below 50% of the 3 MW" in judged["00:10"].reason
