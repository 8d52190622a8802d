"""Clause 5.6.3 for instructions. At 00:03 a plant at 30 MW, with 10 MW of contingency reserve, is told to give 38."""

from dataclasses import replace

import pytest

from asmon_kit.market.vocabulary import AGC, GCM, OFFLINE, ONLINE
from services.compliance.tests.rules.days import assessed, at, certified, findings, held, judge, labels, row, sampled

FR = "CONTINGENCY RESERVE"
RAISE, RELEASE = row("00:03", 30, 38, FR), row("00:30", 38, 30, "RTD")
IGNORED = dict.fromkeys(labels("00:05", "00:30"), "BREACH 5.6.3")


def told(output=None, rows=(RAISE, RELEASE), **day):
    usual = {
        "schedules": {"FR": [("00:05", "01:30", 10)]},
        "certifications": [certified("CONTINGENCY", deadband_hz=0.2)],
        "output": sampled({0: 30} | (output or {}), start=-3000, end=5500),
        "frequency": sampled({0: 60}, start=-3000, end=5500),
        "mode": held({-3600: GCM}),
        "status": held({-3600: ONLINE}),
    }
    return judge(instructions=list(rows), **usual | day)


def reviews(first, last):
    return dict.fromkeys(labels(first, last), "REVIEW")


def test_an_ignored_instruction_is_a_breach_until_the_next_row_and_adds_no_figures():
    judged = told()
    assert findings(judged) == IGNORED
    assert "from 30 to 38 MW" in judged["00:10"].reason
    assert str(judged["00:10"].response_time_s) == "nan"


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        ({"00:04:05": 38}, {}),
        ({"00:04:06": 38}, reviews("00:05", "00:05")),
        ({"00:10": 38}, reviews("00:05", "00:15")),
        ({"00:02:01": 38}, {}),
        ({"00:04": 30.5, "00:12": 38}, {}),
        ({"00:04": 30.49}, IGNORED),
        ({"00:04": 22}, IGNORED),
        ({"00:30": 38}, IGNORED),
        # 80% of the 8 MW asked is 6.4 MW. The intervals that lie wholly after 00:13 end at 00:20 or later.
        ({"00:04": 36.4}, {}),
        ({"00:04": 36.39}, reviews("00:20", "00:30")),
    ],
)
def test_the_response_is_due_65_seconds_after_the_row_and_must_be_held(output, expected):
    assert findings(told(output)) == expected


def test_no_more_is_asked_than_was_scheduled():
    rows = [row("00:03", 30, 50, FR), RELEASE]
    assert findings(told({"00:04": 38}, rows)) == {}
    assert findings(told({"00:04": 37.9}, rows)) == reviews("00:20", "00:30")


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([RAISE], dict.fromkeys(labels("00:05", "01:05"), "BREACH 5.6.3")),
        ([RAISE, row("00:05", 30, 30, "RTD")], {"00:05": "BREACH 5.6.3"}),
        ([RAISE, row("00:05:00.001", 30, 30, "RTD")], dict.fromkeys(["00:05", "00:10"], "BREACH 5.6.3")),
        ([RAISE, row("00:04:59", 30, 30, "RTD")], {}),
        ([RAISE, row("00:04", 30, 38, FR), RELEASE], IGNORED),
        ([RAISE, row("00:18", 38, 38, FR), RELEASE], IGNORED),
        ([RAISE, row("00:18:01", 38, 38, FR), RELEASE], dict.fromkeys(labels("00:05", "00:20"), "BREACH 5.6.3")),
        ([RAISE, row("00:10", 38, 38, "RTD")], dict.fromkeys(labels("00:05", "00:10"), "BREACH 5.6.3")),
        ([RAISE, row("00:10", 30, 30, FR)], dict.fromkeys(labels("00:05", "00:10"), "BREACH 5.6.3")),
        ([row("00:01", 30, 30, "RTD"), RAISE, RELEASE], IGNORED),
        ([row("00:03", 30, 38, "MOT RAISE"), RELEASE], {}),
        ([row("00:03", 30, 38, "REGULATING RESERVE"), RELEASE], {}),
        ([row("00:03", 30, 22, FR), RELEASE], {}),
        ([row("00:03", 30, 31, FR), RELEASE], IGNORED),
        ([row("00:03", 30, 30.99, FR), RELEASE], {}),
        # From 22 to 32 MW, a plant at 30 has come 80% of the way.
        ([row("00:03", 22, 32, FR), RELEASE], {}),
        ([row("00:03", 22.1, 32, FR), RELEASE], IGNORED),
    ],
)
def test_which_rows_are_instructions_and_how_long_they_last(rows, expected):
    assert findings(told(rows=rows)) == expected


def test_it_ends_on_leaving_the_governor_and_reaches_across_midnight():
    assert findings(told(mode=held({-60: GCM, "00:10": AGC}), setpoint=held({0: 30}))) == dict.fromkeys(
        ["00:05", "00:10"], "BREACH 5.6.3"
    )
    late = {"rows": [row(-600, 30, 38, FR), RELEASE], "schedules": {"FR": [(-900, "00:30", 10)]}}
    assert findings(told(**late)) == IGNORED
    assert findings(told(**late | {"rows": late["rows"][:1]}, has_report=False)) == {}


def test_regulating_reserve_can_be_told_to_lower_where_that_was_scheduled():
    day = {"rows": [row("00:03", 30, 24, "REGULATING RESERVE"), RELEASE], "certifications": [certified()]}
    schedules = {"RU": [("00:05", "00:30", 10)], "RD": [("00:05", "00:15", 10)]}
    assert findings(told(schedules=schedules, **day)) == dict.fromkeys(labels("00:05", "00:15"), "BREACH 5.6.3")


def test_missing_data_or_a_governor_that_would_oppose_it_makes_no_breach():
    hole = {"start": -3000, "end": 5500, "without": ("00:20:01", "00:20:05")}
    assert findings(told(frequency=sampled({0: 60}, **hole))) == reviews("00:05", "00:30")
    for hz, expected in ((60.2, IGNORED), (60.201, reviews("00:05", "00:30")), (59.79, IGNORED)):
        assert findings(told(frequency=sampled({0: 60, 900: hz, 902: 60}, end=5500))) == expected
    blind = judge(
        instructions=[RAISE, RELEASE],
        schedules={"FR": [("00:05", "00:30", 10)]},
        certifications=[certified("CONTINGENCY", deadband_hz=0.2)],
        output=sampled({0: 30}, **hole),
    )
    assert findings(blind) == {"00:25": "NO_DATA"}
    assert findings(told(status=held({-60: OFFLINE, "00:04": ONLINE}))) == {"00:05": "BREACH 5.4.4"}


def test_the_certification_must_be_in_force_at_the_start_of_the_rows_interval():
    found = findings(told(certifications=[certified("CONTINGENCY", deadband_hz=0.2, start="00:01")]))
    assert found == {"00:05": "NO_DATA"}
    assert findings(told(certifications=[certified("CONTINGENCY", deadband_hz=0.2, start="00:00")])) == IGNORED


@pytest.mark.parametrize(("gap", "breached"), [((109, 114), True), ((116, 121), False)])
def test_output_must_be_covered_from_65_seconds_before_the_row(gap, breached):
    output = sampled({0: 30}, without=gap)
    judged = judge(
        instructions=[RAISE, RELEASE],
        schedules={"FR": [("00:10", "00:10", 10), ("00:05", "00:05", 10)]},
        certifications=[certified("CONTINGENCY", deadband_hz=0.2)],
        output=output,
    )
    assert (judged["00:10"].outcome == "BREACH") == breached


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [("00:05", "00:25", reviews("00:20", "00:25")), ("00:05:01", "00:29:59", reviews("00:25", "00:25"))],
)
def test_delivery_is_tested_in_intervals_wholly_between_ten_minutes_and_the_end(start, end, expected):
    assert findings(told({"00:05:30": 32}, [row(start, 30, 38, FR), row(end, 38, 30, "RTD")])) == expected


@pytest.mark.parametrize(("second", "outcome"), [(119, "BREACH"), (120, "REVIEW"), (1800, "REVIEW"), (1801, "BREACH")])
def test_frequency_excuses_from_a_minute_before_the_row_through_its_end(second, outcome):
    frequency = sampled({0: 60, second: 60.3, second + 1: 60})
    assert told(frequency=frequency)["00:10"].outcome == outcome


def test_a_breach_says_which_way_the_plant_was_told_and_any_schedule_that_way_counts():
    assert "to raise its output" in told(schedules={"FR": [("00:05", "00:10", 1)]})["00:10"].reason
    lowered = told(
        rows=[row("00:03", 30, 24, "REGULATING RESERVE")],
        certifications=[certified()],
        schedules={"RD": [("00:05", "00:10", 10)]},
    )
    assert "to lower its output" in lowered["00:10"].reason


def test_a_row_of_the_day_shows_that_it_has_a_report_and_a_report_may_have_no_rows():
    schedules = {"FR": [(-900, "00:30", 10)]}
    assert findings(told(rows=[row(0, 30, 38, FR), RELEASE], has_report=False)) == IGNORED
    assert findings(told(rows=[row(0, 30, 38, FR)], has_report=False, schedules=schedules)) == IGNORED
    assert findings(told(rows=[row(-600, 30, 38, FR)], schedules=schedules)) == IGNORED
    assert (
        findings(told(rows=[row(-600, 30, 38, FR), row("24:00", 38, 30)], has_report=False, schedules=schedules)) == {}
    )


def test_an_instruction_is_recorded_only_on_a_day_that_it_lasts_into_and_its_finding_points_at_it():
    measured = assessed(
        "CONTINGENCY",
        schedules={"FR": [(-900, "00:30", 5)]},
        certifications=[certified("CONTINGENCY", deadband_hz=0.2)],
        instructions=[row(-600, 30, 40, FR), row(0, 40, 30, "RTD"), RAISE, RELEASE],
        output=sampled({0: 30}, start=-900),
        mode=held({-900: GCM}),
        status=held({-900: ONLINE}),
    ).measured
    assert [(each.row.time, each.prior_mw, each.asked_mw) for each in measured.instructions] == [(RAISE.time, 30, 5)]
    finding = measured.findings[0]
    assert (finding.basis, finding.instruction, finding.judged.end_of(RAISE.time)) == (
        "INSTRUCTION",
        replace(RAISE, meaning="UNKNOWN"),
        at("00:30"),
    )


def test_an_instruction_where_no_certification_is_in_force_is_not_judged():
    assert set(findings(told(certifications=[])).values()) == {"NO_DATA"}


def test_a_review_gives_the_mean_move_or_the_frequency_that_opposed_it():
    assert "a mean of 6.399 MW in this interval, below 80% of the 8 MW" in told({"00:04": 36.399})["00:20"].reason
    opposed = told(frequency=sampled({0: 60, 900: 60.3, 902: 60}))
    assert "At 00:15:00 frequency was above its deadband" in opposed["00:10"].reason
