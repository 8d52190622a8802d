"""Clause 5.5.1: what excuses a plant on dispatchable reserve for being online."""

import pytest

from asmon_kit.market.vocabulary import OFFLINE, ONLINE
from services.compliance.tests.rules.days import assessed, by_label, findings, held, judge, row
from services.compliance.tests.rules.standby import called, each, on_standby

RUNS = {"02:00": ONLINE, "03:00": OFFLINE}
IDLE = [("00:05", "24:00", 0)]


@pytest.mark.parametrize(
    ("rows", "first_breach"),
    [
        ([row("02:00", 0, 0.5, "MOT RAISE")], None),
        ([row("02:00", 5, 0, "MOT LOWER")], "02:05"),
        ([row("02:00", 0, 5, "MOT RAISE"), row("02:30", 5, 5, "RTD"), row("02:50", 5, 5, "RTD")], "02:35"),
        ([row(-21.5 * 3600, 0, 5, "MOT RAISE")], "02:35"),
    ],
)
def test_an_instruction_to_run_holds_until_the_next_row_or_for_24_hours(rows, first_breach):
    assert called(rows, RUNS) == (each(first_breach, "03:00", "BREACH 5.5.1") if first_breach else {})


@pytest.mark.parametrize("commodity", ["EN", "RU", "RD", "FR"])
def test_another_schedule_excuses_its_interval_and_sends_three_either_side_to_review(commodity):
    schedules = {"DR": [("02:05", "03:00", 0.5)], "EN": IDLE}
    schedules[commodity] = [*schedules.get(commodity, []), ("02:30", "02:30", 0.5)]
    judged = by_label(assessed("DISPATCHABLE", schedules=schedules, status=held({-60: OFFLINE} | RUNS)))
    reviewed = each("02:15", "02:25", "REVIEW") | each("02:35", "02:45", "REVIEW")
    assert findings(judged) == each("02:05", "02:10", "BREACH 5.5.1") | reviewed | each(
        "02:50", "03:00", "BREACH 5.5.1"
    )
    assert judged["02:15"].review_clauses == "5.5.1"


def test_a_breach_says_when_the_plant_was_online():
    assert "online at 02:01:30 with no instruction" in on_standby([], {"02:01:30": ONLINE})["02:05"].reason


def test_a_call_that_closed_yesterday_still_gives_its_15_minutes_to_shut_down():
    judged = judge(
        schedules={"DR": [("00:05", "00:15", 10)], "EN": IDLE},
        instructions=[row(-3600, 0, 8), row(-300, 8, 0)],
        status=held({-4000: OFFLINE, -3500: ONLINE}),
    )
    assert findings(judged) == each("00:05", "00:10", "REVIEW") | {"00:15": "BREACH 5.5.1"}


def test_without_yesterdays_report_only_the_unbroken_run_from_before_midnight_is_no_data():
    found = called(
        [],
        {-60: ONLINE, "00:05": OFFLINE, "00:06": ONLINE, "00:10": OFFLINE},
        schedules={"DR": [("00:05", "00:20", 10)], "EN": IDLE},
        had_report_before=False,
    )
    assert found == {"00:05": "NO_DATA", "00:10": "BREACH 5.5.1"}
