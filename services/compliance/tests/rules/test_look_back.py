"""Clause 5.5.4: what counts as a failure, and which intervals it reaches."""

import pytest

from asmon_compliance._rules.rulebook import COMMENT
from asmon_kit.market.vocabulary import OFFLINE, ONLINE
from services.compliance.tests.rules.days import TROUBLE, assessed, at, held, labels, row, rules
from services.compliance.tests.rules.standby import CALL, called, each, on_standby, runs_until_three

TRIP = [row("06:40", 0, 8), row("06:47", 0, 0, TROUBLE)]
DELIVERS = {"status": {"03:00": ONLINE, "04:00": OFFLINE}, "output": {"03:04": 8, "04:00": 0}}


@pytest.mark.parametrize(
    ("outage", "is_failure"),
    [(("02:15", "02:16"), True), (("02:00", "02:15"), False), (("02:15:01", "02:16"), False)],
)
def test_a_late_start_is_a_failure_only_on_outage_at_the_deadline(outage, is_failure):
    expected = each("02:20", "02:25", "BREACH 5.5.2")
    if is_failure:
        expected |= each("01:05", "02:15", "BREACH 5.5.4") | {"02:20": "BREACH 5.5.2 5.5.4"}
    assert called(CALL, runs_until_three("02:22"), {"02:22": 8}, outages=[outage]) == expected


@pytest.mark.parametrize(
    ("block", "reaches_back"),
    [(("06:45", "06:45", 0.5), True), (("06:50", "06:50", 0.5), True), (("06:45", "06:50", 0), False)],
)
def test_a_failure_needs_a_schedule_above_0_mw_at_the_call_or_at_the_failure(block, reaches_back):
    assert ("01:00" in called(TRIP, schedules={"DR": [("01:00", "01:00", 10), block]})) == reaches_back


def test_an_interval_is_put_down_to_the_first_failure_that_reaches_it():
    """The plant is on outage at the deadline, starts late, trips, and is then reported in trouble."""
    rows = [CALL[0], row("02:52", 8, 0, TROUBLE)]
    judged = on_standby(rows, {"02:22": ONLINE, "02:31": OFFLINE}, outages=[("02:14", "02:16")])
    causes = "on outage at the deadline of 02:15:00", "offline at 02:31:00 with plant trouble, during", "at 02:52:00"
    assert [[cause in judged[label].reason for cause in causes] for label in ("01:05", "02:30", "02:50")] == [
        [True, False, False],
        [False, True, False],
        [False, False, True],
    ]


def spared(rows=TRIP, reserve_mw=10, energy=("03:05", "04:00", 8), **day):
    """Whether the comment's reading spares the block from 01:00 to 03:00."""
    schedules = {"DR": [("01:05", "03:00", reserve_mw), ("06:45", "06:50", 10)], "EN": [energy]}
    return called(rows, under=rules(COMMENT), schedules=schedules, **DELIVERS | day).get("01:05") is None


def test_the_comment_spares_only_a_block_that_was_not_called():
    assert spared()
    assert not spared([row("02:00", 0, 8), row("02:05", 0, 0, "RTD"), *TRIP])
    assert not spared([row("00:55", 0, 8), row("01:00", 0, 0, "RTD"), *TRIP])
    assert spared([row("00:55", 0, 8), row("00:59:59", 0, 0, "RTD"), *TRIP])


def test_the_comment_spares_only_a_block_that_energy_follows_at_once():
    assert not spared(energy=("03:10", "04:00", 8))
    assert spared(reserve_mw=0.5, energy=("03:05", "04:00", 0.8))
    assert spared(energy=("03:05", "24:00", 8))


def test_under_the_comment_a_failure_reaches_no_later_interval():
    found = called(TRIP, under=rules(COMMENT), schedules={"DR": [("06:35", "08:00", 10)]})
    assert list(found) == labels("06:35", "06:50")


@pytest.mark.parametrize(("outages", "outcome"), [([], "REVIEW"), ([("02:21", "05:00")], "BREACH")])
def test_every_finding_of_a_stop_points_at_the_moment_of_the_stop(outages, outcome):
    found = assessed(
        "DISPATCHABLE",
        schedules={"DR": [("01:05", "04:00", 10)]},
        instructions=CALL,
        status=held({-60: OFFLINE, "02:14": ONLINE, "02:21": OFFLINE}),
        outages=outages,
    ).measured.findings
    assert {(each.outcome, each.cause_ms) for each in found} == {(outcome, at("02:21"))}


def test_a_failure_gives_its_true_cause_and_the_date_of_a_call_from_another_day():
    judged = on_standby([row(-60, 0, 8)], {-60: ONLINE, "01:30": OFFLINE}, outages=[("01:30", "05:00")])
    assert "offline at 01:30:00 with an outage, during the call of 2024-09-09 23:59:00" in judged["01:05"].reason
