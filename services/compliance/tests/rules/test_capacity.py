"""What a plant could have delivered: its certified MW, its headroom, and an interruptible load's draw."""

from dataclasses import replace

import pytest

from asmon_kit.data.series import Series
from services.compliance.tests.rules.days import DR, certified, findings, held, judge, row, sampled
from services.compliance.tests.rules.standby import each

HOUR = {"RU": [("00:05", "01:00", 10)]}
CALM = sampled({0: 60}, start=-900)


@pytest.mark.parametrize(("certified_mw", "expected"), [(10, {}), (9.9, each("00:05", "01:00", "REVIEW"))])
def test_a_schedule_above_the_certified_mw_is_a_review_whatever_data_is_missing(certified_mw, expected):
    certifications = [replace(certified(), certified_mw=certified_mw)]
    assert findings(judge(certifications=certifications)) == expected
    assert ("REVIEW" in findings(judge(certifications=certifications, output=Series.join([]))).values()) == bool(
        expected
    )


def headroom(mw, frequency=CALM, **day):
    """It is rated at 60 MW, so 0.6 MW are allowed."""
    return findings(judge(**{"schedules": HOUR, "output": sampled({0: mw}), "frequency": frequency} | day))


def test_output_and_upward_reserve_together_must_fit_the_rating():
    assert (headroom(50.6), headroom(50.61)) == ({}, each("00:05", "01:00", "REVIEW"))


def test_headroom_is_not_tested_for_10_minutes_after_frequency_has_asked_for_output():
    dip = sampled({0: 60, "00:21": 59.89, "00:21:01": 60}, start=-900)
    assert each("00:05", "01:00", "REVIEW").keys() - headroom(55, dip).keys() == {"00:25", "00:30", "00:35"}


def test_nor_for_15_minutes_after_an_order():
    rows = [row("00:00", 50, 55, "MOT RAISE", "RAISE LOAD"), row("00:30", 55, 50, "RTD", "FOLLOW RTD")]
    assert headroom(55, instructions=rows) == each("00:50", "01:00", "REVIEW")


def load(output, rows=(), **day):
    """It has sold 10 MW of contingency reserve. It has no droop, no mode and no status."""
    certification = certified("CONTINGENCY", technology="LOAD", deadband_hz=None, droop_pct=None)
    nothing = {"mode": held({}), "status": held({}), "frequency": Series.join([])}
    schedules = {"FR": [("00:05", "01:00", 10)]}
    output = sampled(output, start=-300, **day)
    return findings(
        judge(schedules=schedules, certifications=[certification], output=output, instructions=rows, **nothing)
    )


def test_uncalled_a_load_must_draw_what_it_sold():
    assert load({0: -10, "00:30": -9.9, "00:40": -25}) == each("00:35", "00:40", "REVIEW")
    assert load({0: -10}, without=("00:31", "00:33")) == {"00:35": "NO_DATA"}


@pytest.mark.parametrize(("mw", "expected"), [(-4, {}), (-4.1, each("00:30", "00:40", "REVIEW"))])
def test_15_minutes_into_a_call_a_load_must_have_shed_80_percent_of_it(mw, expected):
    rows = [row("00:10", 12, 0, "CONTINGENCY RESERVE", "LOWER LOAD"), row("00:40", 0, 12, "RTD", "FOLLOW RTD")]
    assert load({0: -12, "00:25": mw, "00:50": -12}, rows) == expected


@pytest.mark.parametrize(("mw", "expected"), [(0, {}), (-12, each("00:30", "00:40", "REVIEW"))])
def test_a_report_of_being_online_does_not_end_a_loads_call(mw, expected):
    rows = [
        row("00:10", 0, 10, DR, "RESERVE MARKET UTILIZATION"),
        row("00:15", 0, 10, DR, "ONLINE AS DR"),
        row("00:40", 10, 0, "RTD", "FOLLOW RTD"),
    ]
    assert load({0: -12, "00:15": mw, "00:50": -12}, rows) == expected


def test_a_load_that_is_called_again_before_it_is_back_has_shed_already():
    times, wordings = ("00:05", "00:25", "00:30"), ("LOWER LOAD", "FOLLOW RTD", "LOWER LOAD")
    rows = [row(time, 12, 0, "CONTINGENCY RESERVE", wording) for time, wording in zip(times, wordings, strict=True)]
    assert load({0: -12, "00:10": 0}, rows) == {}
