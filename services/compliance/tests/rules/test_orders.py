"""What order is in force, and what the SO's orders mean for a call on dispatchable reserve."""

import pytest

from asmon_compliance._rules.log.orders import Log
from asmon_kit.market.time import time_of_day
from asmon_kit.market.vocabulary import OFFLINE, ONLINE
from services.compliance.tests.rules.days import DR, TROUBLE, at, findings, row, rules
from services.compliance.tests.rules.standby import called, each, on_standby, runs_until_three

MI = "MARKET INTERVENTION"
START, STOP = row("02:00", 0, 8, DR, "ADVISE TO CUT-IN"), row("03:00", 8, 0, DR, "ADVISE TO CUT-OUT")
RUNS = runs_until_three(), {"02:10": 8, "03:00:01": 0}


def orders(*rows):
    found = Log(rows, rules()).orders
    return [(time_of_day(order.start_ms)[:5], (order.end_ms - order.start_ms) // 60_000, order.mw) for order in found]


def test_an_order_is_in_force_until_the_next_row_and_for_a_day_at_most():
    raised, held = row("02:00", 10, 20, MI, "RAISE LOAD"), row("02:30", 20, 20, MI, "HOLD LOAD")
    assert orders(raised, held) == [("02:00", 30, 20), ("02:30", 24 * 60, 20)]


def test_no_release_and_no_row_of_the_category_rtd_is_an_order():
    assert orders(row("02:00", 70, 10, DR, "FOLLOW RTD"), row("02:30", 10, 20, "RTD", "RAISE LOAD")) == []


def test_a_note_ends_no_order():
    assert orders(START, row("02:10", 0, 0, MI, "PPC CONTROLLER ON"), STOP)[0] == ("02:00", 60, 8)


@pytest.mark.parametrize(
    ("time", "category", "minutes"), [("02:30", "GENERATOR START-UP", 60), ("02:31", MI, 31), ("02:31", DR, 60)]
)
def test_a_report_of_the_start_does_not_end_the_order(time, category, minutes):
    assert orders(START, row(time, 0, 1, category, "ONLINE"), STOP)[0] == ("02:00", minutes, 8)


@pytest.mark.parametrize(("category", "minutes"), [(MI, 120), (DR, 10)])
def test_a_report_of_the_stop_ends_only_a_stop_of_dispatchable_reserve(category, minutes):
    stop, report = row("03:00", 8, 8, category, "ADVISE TO CUT-OUT"), row("03:10", 8, 0, category, "SHUTDOWN")
    assert orders(stop, report, row("05:00", 0, 0, "RTD", "FOLLOW RTD")) == [("03:00", minutes, 0)]


def test_a_release_closes_a_call_whatever_its_mw_and_category():
    release = row("03:00", 8, 3, DR, "FOLLOW RTD")
    assert called([START, release], *RUNS) == {}


def test_a_report_of_being_online_changes_no_target():
    assert called([START, row("02:10", 0, 1, DR, "ONLINE AS DR"), STOP], *RUNS) == {}


def test_a_start_with_no_mw_opens_a_call_whose_band_waits_for_a_target():
    start = row("02:00", 0, 0, DR, "ADVICE TO START")
    assert called([start, STOP], runs_until_three(), {"02:10": 3, "03:00:01": 0}) == {}
    assert called([start, STOP])["02:20"].startswith("BREACH 5.5.2")
    target = row("02:12", 0, 8, DR, "ONLINE AS DR")
    assert called([start, target, STOP], runs_until_three(), {"02:10": 3})["02:45"] == "BREACH 5.5.3"


def test_a_close_is_for_trouble_only_where_it_says_so():
    tripped, released = (row("02:40", 8, 0, TROUBLE, wording) for wording in ("TRIPPED", "FOLLOW RTD"))
    story = {"02:10": ONLINE, "02:40": OFFLINE}, {"02:10": 8, "02:40:01": 0}
    assert called([START, tripped], *story)["01:05"].startswith("BREACH")
    assert called([START, released], *story) == {}


def test_any_other_close_for_trouble_is_a_review_that_names_the_look_back():
    story = {"02:10": ONLINE, "02:42": OFFLINE}, {"02:10": 8, "02:42:01": 0}
    verdict = on_standby([START, row("02:42", 8, 4, TROUBLE, "DERATED")], *story)["02:45"]
    assert (verdict.outcome, "look-back of 5.5.4" in verdict.reason) == ("REVIEW", True)


def test_an_order_excuses_being_online_through_15_minutes_after_its_end():
    rows = [row("02:00", 0, 0, MI, "ADVICE TO START"), row("02:30", 5, 5, MI, "FOLLOW RTD")]
    assert called(rows, {"02:05": ONLINE, "03:00": OFFLINE}) == each("02:50", "03:00", "BREACH 5.5.1")


def test_a_stop_excuses_it_for_15_minutes_only():
    rows = [row("01:30", 0, 5, MI, "RAISE LOAD"), row("02:30", 5, 0, MI, "ADVISE TO CUT-OUT")]
    assert called(rows, {"01:35": ONLINE, "03:00": OFFLINE}) == each("02:50", "03:00", "BREACH 5.5.1")


def test_a_schedule_to_pump_is_an_energy_schedule():
    schedules = {"DR": [("01:05", "04:00", 10)], "EN": [("00:05", "24:00", -20)]}
    assert called([], {"00:00": ONLINE}, schedules=schedules) == {}


def test_a_refusal_is_a_review_whatever_data_is_missing():
    verdict = on_standby([row("02:02", 0, 8, "NON COMPLIANT", "RAISE LOAD")], has_report=False)["02:05"]
    assert (verdict.outcome, verdict.interval_end_time) == ("REVIEW", at("02:05"))


def test_a_call_that_is_still_open_today_reaches_back_over_nothing():
    judged = on_standby([START], now_ms=at("02:32"))
    assert findings(judged) == each("02:20", "02:30", "BREACH 5.5.2")
    assert judged["02:30"].reason.endswith("it had not yet.")
