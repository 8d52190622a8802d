"""What an order excuses in regulating and contingency reserve. The plant is scheduled from 00:00 to 01:00."""

import pytest

from asmon_kit.market.vocabulary import GCM, MANUAL, OFFLINE, ONLINE
from services.compliance.tests.rules.days import TROUBLE, certified, findings, held, judge, row, sampled
from services.compliance.tests.rules.standby import each

MI, OFFLINE_BREACH = "MARKET INTERVENTION", "BREACH 5.3.3"
STOP, RELEASE = row("00:10", 30, 0, MI, "ADVISE TO SHUTDOWN"), row("00:20", 0, 30, "RTD", "FOLLOW RTD")


def offline(rows, changes, **day):
    return findings(judge(instructions=rows, status=held({-60: ONLINE} | changes), **day))


def on_manual(rows, output, start="00:05", end="00:45", **day):
    mode = held({-60: GCM, start: MANUAL, end: GCM})
    return findings(judge(instructions=rows, mode=mode, output=sampled({0: 30} | output, **day)))


def test_being_offline_is_excused_from_a_stop_until_15_minutes_after_its_end():
    assert offline([STOP, RELEASE], {"00:10": OFFLINE, "00:35": ONLINE}) == {}
    assert offline([STOP, RELEASE], {"00:09:59": OFFLINE, "00:35:01": ONLINE}) == dict.fromkeys(
        ["00:10", "00:40"], OFFLINE_BREACH
    )


def test_the_excuse_ends_once_the_plant_has_come_back():
    changes = {"00:12": OFFLINE, "00:22": ONLINE, "00:26": OFFLINE, "00:29": ONLINE}
    assert offline([STOP, RELEASE], changes) == {"00:30": OFFLINE_BREACH}


@pytest.mark.parametrize(("technology", "expected"), [("HYDRO", {}), ("Battery ESS", {"00:15": OFFLINE_BREACH})])
def test_a_load_of_0_mw_is_a_stop_but_not_for_a_battery(technology, expected):
    rows, certifications = (
        [row("00:10", 30, 0, MI, "LOWER LOAD"), RELEASE],
        [certified(technology=technology, droop_pct=1)],
    )
    assert offline(rows, {"00:11": OFFLINE, "00:14": ONLINE}, certifications=certifications) == expected


def test_a_stop_does_not_excuse_a_plant_that_had_tripped_until_it_is_restored():
    tripped, restored = row("00:06", 30, 0, TROUBLE, "TRIPPED"), row("00:08", 0, 0, TROUBLE, "DECLARED AVAILABLE")
    changes = {"00:06": OFFLINE, "00:20": ONLINE}
    assert offline([tripped, STOP, RELEASE], changes) == each("00:10", "00:20", OFFLINE_BREACH)
    assert offline([tripped, restored, STOP, RELEASE], changes) == {"00:10": OFFLINE_BREACH}


def test_an_excused_interval_owes_no_response():
    day = {
        "frequency": sampled({0: 60, "00:16": 59.7, "00:17": 60}),
        "output": sampled({0: 30, "00:11": 0, "00:21": 30}),
    }
    assert offline([STOP, RELEASE], {"00:11": OFFLINE, "00:21": ONLINE}, **day) == {}


RAISE, BACK = row("00:10", 30, 40, MI, "RAISE LOAD"), row("00:40", 40, 30, "RTD", "FOLLOW RTD")


def test_manual_control_is_excused_from_5_minutes_before_a_followed_order_until_5_after():
    assert on_manual([RAISE, BACK], {"00:12": 40}) == {}
    assert on_manual([RAISE, BACK], {"00:12": 40}, "00:04:59", "00:45:01") == {"00:05": "REVIEW", "00:50": "REVIEW"}


@pytest.mark.parametrize(("mw", "first"), [(35, "00:25"), (34.9, "00:10")])
def test_an_order_is_followed_once_output_has_gone_half_the_way(mw, first):
    last = "00:40" if mw == 35 else "00:45"
    assert on_manual([RAISE, BACK], {"00:12": mw}) == each(first, last, "REVIEW")


@pytest.mark.parametrize(("mw", "expected"), [(36, {}), (44.1, each("00:25", "00:40", "REVIEW"))])
def test_from_10_minutes_into_an_order_its_load_is_held_within_10_percent(mw, expected):
    assert on_manual([RAISE, BACK], {"00:12": mw}) == expected


def test_a_held_load_that_cannot_be_seen_is_no_data():
    assert on_manual([RAISE, BACK], {"00:12": 40}, without=("00:26", "00:28")) == {"00:30": "NO_DATA"}


def test_a_start_with_no_mw_needs_no_following():
    assert on_manual([row("00:10", 0, 0, MI, "ADVICE TO START"), BACK], {}) == {}


@pytest.mark.parametrize(
    ("wording", "is_instruction"), [("RAISE LOAD", True), ("SOMETHING NEW", True), ("LIFTED", False)]
)
def test_only_an_order_or_an_unknown_row_instructs_a_governor(wording, is_instruction):
    judged = judge(instructions=[row("00:10", 30, 38, "REGULATING RESERVE", wording), BACK])
    assert bool(findings(judged)) == is_instruction
