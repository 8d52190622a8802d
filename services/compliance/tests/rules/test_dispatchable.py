"""Clause 5.5, and the four scenarios of the comment on 5.5.4."""

import pytest

from asmon_compliance._rules.log.orders import last_quiet_moment
from asmon_compliance._rules.rulebook import AMENDED, COMMENT, EARLIER
from asmon_kit.market.vocabulary import OFFLINE, ONLINE
from services.compliance.tests.rules.days import TROUBLE, at, findings, held, judge, labels, row, rules, sampled
from services.compliance.tests.rules.standby import CALL, called, each, on_standby, runs_until_three


def test_appendix_iv_start_load_change_and_shutdown():
    found = called(
        [row("11:03", 0, 6), row("11:33", 6, 8), row("15:29", 8, 0)],
        {"11:11": ONLINE, "15:31": OFFLINE},
        {"11:11": 2, "11:21": 6, "11:36": 8, "15:30": 0},
        schedules={"DR": [("11:00", "16:00", 8)]},
    )
    assert found == dict.fromkeys(["11:35", "11:40", "15:30", "15:35"], "REVIEW")


@pytest.mark.parametrize(
    ("sync", "expected"),
    [("02:15", {}), ("02:15:01", {"02:20": "BREACH 5.5.2"}), ("02:22", each("02:20", "02:25", "BREACH 5.5.2"))],
)
def test_synchronisation_deadline(sync, expected):
    assert called(CALL, runs_until_three(sync), {sync: 8}) == expected


@pytest.mark.parametrize(
    ("target", "mw", "passes"),
    [(8, 7.5, True), (8, 7.499, False), (8, 8.5, True), (8, 8.501, False), (100, 99, True), (100, 101.001, False)],
)
def test_band(target, mw, passes):
    found = called(
        [row("02:00", 0, target), CALL[1]], runs_until_three(), {"02:10": target, "02:41": mw, "02:42": target}
    )
    assert found == ({} if passes else {"02:45": "BREACH 5.5.3"})


@pytest.mark.parametrize(("reached", "expected"), [("02:25", {}), ("02:25:20", {"02:30": "BREACH 5.5.3"})])
def test_delivery_deadline(reached, expected):
    assert called(CALL, runs_until_three(), {reached: 8}) == expected


@pytest.mark.parametrize(("last_missing", "expected"), [("02:41:20", {}), ("02:41:40", {"02:45": "NO_DATA"})])
def test_a_gap_over_a_minute_is_no_data(last_missing, expected):
    assert called(CALL, runs_until_three(), {"02:10": 8}, without=("02:41", last_missing)) == expected


def test_a_transition_lasts_fifteen_minutes_at_most():
    found = called([CALL[0], row("02:30", 8, 12), CALL[1]], runs_until_three(), {"02:10": 8, "02:52": 12})
    assert found == each("02:35", "02:45", "REVIEW") | each("02:50", "02:55", "BREACH 5.5.3")


def test_a_transition_ends_at_the_next_change_or_with_the_call():
    rows = [CALL[0], row("02:30", 8, 12), row("02:36", 12, 8), row("02:54", 8, 12), CALL[1]]
    assert called(rows, runs_until_three(), {"02:10": 8}) == each("02:35", "02:40", "REVIEW") | each(
        "02:55", "03:05", "REVIEW"
    )


def test_a_load_change_up_to_sync_only_replaces_the_target():
    assert called([CALL[0], row("02:10", 8, 12), CALL[1]], runs_until_three(), {"02:20": 12}) == {}


@pytest.mark.parametrize(
    ("rows", "status", "label", "clause", "words"),
    [
        ([CALL[0], row("02:08", 0, 0, "RTD", "failed")], {}, "02:10", "5.5.2 5.5.4", '"fail"'),
        (CALL, {"02:10": ONLINE, "02:41": OFFLINE}, "02:45", "5.5.3", "went offline at 02:41:00"),
        (CALL, {"02:10": ONLINE, "03:02": OFFLINE}, "03:05", "5.5.3", "went offline at 03:02:00"),
        (CALL, {"02:10": ONLINE, "03:30": OFFLINE}, "03:15", "5.5.3", "still online at 03:15:00"),
        (
            [CALL[0], row("02:56", 8, 9), CALL[1]],
            runs_until_three(),
            "03:00",
            "5.5.3",
            "9 MW at 02:56:00; output was not",
        ),
    ],
)
def test_a_review_names_its_clause_and_its_time(rows, status, label, clause, words):
    verdict = on_standby(rows, status, {"02:10": 8})[label]
    assert (verdict.outcome, verdict.review_clauses) == ("REVIEW", clause)
    assert words in verdict.reason


def test_a_breach_gives_its_figures():
    judged = on_standby(CALL, runs_until_three("02:22:30"), {"02:22:30": 8, "02:51": 7.4991})
    assert "by 02:15:00; it did at 02:22:30, 7.5 minutes late" in judged["02:20"].reason
    assert "7.4991 MW at 02:51:00, outside the band of 7.5 to 8.5 MW" in judged["02:55"].reason


def test_a_trip_reaches_back_and_an_unexplained_stop_goes_to_review():
    status, output = {"02:10": ONLINE, "02:41": OFFLINE}, {"02:10": 8, "02:41": 0}
    assert called(CALL, status, output) == each("02:45", "03:05", "REVIEW")
    assert called(CALL, status, output, outages=[("02:46", "05:00")]) == each("01:05", "03:05", "BREACH 5.5.4")
    assert called(CALL, status, output, outages=[("02:46:01", "05:00")]) == each("02:45", "03:05", "REVIEW")


def test_a_trouble_row_needs_no_telemetry_but_must_belong_to_the_call():
    def without_status(time):
        judged = judge(
            schedules={"DR": [("01:05", "04:00", 10)]},
            status=held({}),
            instructions=[CALL[0], row(time, 0, 0, TROUBLE)],
        )
        return [label for label, verdict in judged.items() if verdict.outcome == "BREACH"]

    assert without_status("02:30") == labels("01:05", "02:35")
    assert without_status("02:30:01") == []


def test_an_early_close_is_a_cancellation_unless_its_words_hint_at_failure():
    assert called([CALL[0], row("02:14:59", 0, 0, "RTD")]) == {}
    assert called([CALL[0], row("02:08", 0, 0, "RTD", "UNABLE to start")]) == each("02:05", "02:10", "REVIEW")
    assert called([CALL[0], row("02:15", 0, 0, "RTD")])["02:20"] == "BREACH 5.5.2 5.5.4"


def test_the_look_back_stays_in_its_day_and_needs_a_schedule():
    schedules = {"DR": [(-600, "00:30", 10)]}
    assert called([row(-300, 0, 8), row("00:06", 0, 0, TROUBLE)], schedules=schedules, status={-900: OFFLINE}) == each(
        "00:05", "00:10", "BREACH 5.5.4"
    )
    assert called([row("23:55", 0, 8), row("24:06", 0, 0, TROUBLE)], schedules={"DR": [("23:00", "24:30", 10)]}) == {}
    assert called([row("06:00", 0, 8), row("06:10", 0, 0, TROUBLE)]) == {}


def test_status_must_be_offline_unless_instructed_or_scheduled():
    status = {"02:00": ONLINE, "03:00": OFFLINE}
    schedules = {"DR": [("01:05", "04:00", 10)], "EN": [("02:05", "02:10", 0), ("02:35", "03:00", 5)]}
    expected = each("02:05", "02:10", "BREACH 5.5.1") | {"02:15": "NO_DATA"} | each("02:20", "02:30", "REVIEW")
    assert called([], status, schedules=schedules) == expected
    assert called([row("02:00", 0, 5, "MOT RAISE")], status) == {}
    assert called([row("02:00", 0, 5, "RTD")], status) == each("02:05", "03:00", "BREACH 5.5.1")


def test_without_a_report_there_is_only_no_data():
    assert set(called(CALL, {"01:00": ONLINE}, has_report=False).values()) == {"NO_DATA"}


def test_a_call_ends_after_a_day_or_at_a_new_start():
    overnight = {
        "schedules": {"DR": [("01:05", "04:00", 10)], "EN": [("00:05", "24:00", 0)]},
        "output": sampled({0: 8}, 0, "05:00", 20),
    }
    found = findings(
        judge(
            instructions=[row(-22 * 3600, 0, 8)],
            status=held({-23 * 3600: OFFLINE, -22 * 3600 + 60: ONLINE}),
            **overnight,
        )
    )
    assert found == each("02:20", "04:00", "BREACH 5.5.1")
    status, output = {"02:10": ONLINE, "03:00": OFFLINE}, {"02:10": 8, "02:32": 12}
    assert called([CALL[0], row("02:30", 0, 12), CALL[1]], status, output) == {"02:35": "REVIEW"}
    assert called([CALL[0], row("02:31", 0, 12), CALL[1]], status, output) == {}


def test_history_is_read_back_to_where_no_call_can_be_open():
    hour = 3600
    chain = [row(-hours * hour, 0, 8) for hours in (70, 50, 30)]
    assert last_quiet_moment(chain, at(-72 * hour), at(-26 * hour)) is None
    assert last_quiet_moment(chain, at(-96 * hour), at(-26 * hour)) == at(-70 * hour)
    assert last_quiet_moment([chain[0], row(-60 * hour, 8, 0), *chain[1:]], at(-72 * hour), at(-26 * hour)) == at(
        -60 * hour
    )


FIRST_BLOCK, ENERGY = ("01:00", "03:00", 10), [("03:05", "04:00", 8)]
DELIVERS = {"status": {"03:00": ONLINE, "04:00": OFFLINE}, "output": {"03:04": 8, "04:00": 0}}
FOURTH = {
    "instructions": [row("06:40", 0, 8), row("06:57", 0, 0, TROUBLE)],
    "schedules": {"DR": [FIRST_BLOCK, ("05:00", "07:00", 10)], "EN": ENERGY},
}


@pytest.mark.parametrize("name", [AMENDED, COMMENT])
def test_the_comments_first_three_scenarios_read_the_same_either_way(name):
    first = called([row("02:40", 0, 8)], under=rules(name), schedules={"DR": [FIRST_BLOCK]})
    assert list(first) == labels("01:00", "03:00")
    assert all(verdict.endswith("5.5.4") for verdict in first.values())
    assert (
        called(
            [row("02:45", 0, 8), row("02:49", 0, 0, "RTD")],
            under=rules(name),
            schedules={"DR": [("01:00", "02:55", 10)]},
        )
        == {}
    )
    assert called([], under=rules(name), schedules={"DR": [FIRST_BLOCK], "EN": ENERGY}, **DELIVERS) == {}


def test_the_comments_fourth_scenario_spares_the_block_that_energy_followed():
    second_block = labels("05:00", "07:00")
    assert list(called(**FOURTH, **DELIVERS)) == labels("01:00", "03:00") + second_block
    assert list(called(**FOURTH, **DELIVERS, under=rules(COMMENT))) == second_block
    assert called(**FOURTH, under=rules(COMMENT))["01:00"] == "BREACH 5.5.4"
    assert called(**FOURTH, under=rules(COMMENT), without=("03:00", "04:00"))["01:00"] == "NO_DATA"


def test_issue_1_1_has_no_look_back_and_no_band_after_delivery():
    assert called([CALL[0], row("02:10", 0, 0, TROUBLE)], under=rules(EARLIER)) == {"02:15": "BREACH 5.5.4"}
    assert called(CALL, runs_until_three(), {"02:12": 8, "02:30": 3}, rules(EARLIER)) == {}
    assert called(CALL, runs_until_three(), {"02:12": 3, "02:32": 8}, rules(EARLIER)) == each(
        "02:30", "02:35", "BREACH 5.5.3"
    )


def test_under_issue_1_1_a_plant_that_never_delivers_is_in_breach_to_the_calls_end():
    assert called(CALL, runs_until_three(), {"02:12": 3}, rules(EARLIER)) == each("02:30", "03:00", "BREACH 5.5.3")


@pytest.mark.parametrize(
    ("bad_from", "expected"),
    [
        ("02:06", each("02:10", "02:40", "NO_DATA")),
        ("02:26", each("02:20", "02:25", "BREACH 5.5.2") | each("02:30", "02:40", "NO_DATA")),
    ],
)
def test_a_plant_may_have_synchronised_while_its_status_was_marked_bad(bad_from, expected):
    assert called(CALL, {bad_from: float("nan")} | runs_until_three("02:40"), {"02:30": 8}) == expected


def test_a_call_that_ends_with_the_status_marked_bad_is_no_failure_to_look_back_from():
    assert called(CALL, {"02:06": float("nan"), "03:10": OFFLINE}) == each("02:10", "03:10", "NO_DATA")
