"""Clauses 5.3.3 and 5.4.4, and missing data."""

import pytest

from asmon_kit.market.vocabulary import AGC, GCM, MANUAL, OFFLINE, ONLINE
from services.compliance.tests.rules.days import certified, findings, held, judge, rules

CONTINGENCY = {"FR": [("00:05", "01:00", 10)]}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"droop_pct": 5}, "COMPLIANT"),
        ({"droop_pct": 5.01}, "BREACH 5.3.3"),
        ({"droop_pct": 1, "technology": "BESS"}, "COMPLIANT"),
        ({"droop_pct": 1.01, "technology": "BESS"}, "BREACH 5.3.3"),
        ({"deadband_hz": 0}, "COMPLIANT"),
        ({"deadband_hz": -0.15}, "COMPLIANT"),
        ({"deadband_hz": 0.151}, "REVIEW"),
        ({"droop_pct": None}, "NO_DATA"),
        ({"deadband_hz": None}, "NO_DATA"),
    ],
)
def test_regulating_settings(settings, expected):
    assert judge(certifications=[certified(**settings)])["00:05"].short == expected


@pytest.mark.parametrize(
    ("deadband_hz", "expected"), [(0.159, "REVIEW"), (0.16, "COMPLIANT"), (0.3, "COMPLIANT"), (0.301, "REVIEW")]
)
def test_contingency_deadband(deadband_hz, expected):
    assert (
        judge(schedules=CONTINGENCY, certifications=[certified("CONTINGENCY", deadband_hz=deadband_hz)])["00:05"].short
        == expected
    )


def test_a_regulating_deadband_includes_its_ends_even_where_a_contingency_one_does_not():
    under = rules(contingency_deadband_includes_ends=False)
    assert not findings(judge(under, certifications=[certified(deadband_hz=0.15)]))


def test_a_setpoint_that_comes_at_an_intervals_last_moment_is_known_by_its_end():
    assert not findings(judge(mode=held({-60: AGC}), setpoint=held({299.999: 30})))


def test_settings_do_not_matter_on_agc():
    assert not findings(judge(certifications=[certified(droop_pct=9)], mode=held({-60: AGC}), setpoint=held({-60: 30})))


def test_an_interval_holds_its_start_and_not_its_end():
    assert findings(judge(status=held({-60: ONLINE, 299.999: OFFLINE, 300: ONLINE}))) == {"00:05": "BREACH 5.3.3"}
    assert findings(judge(mode=held({-60: GCM, 300: MANUAL, 600: GCM}))) == {"00:10": "REVIEW"}
    assert findings(judge(outages=[(600, 900)])) == {"00:15": "REVIEW"}


@pytest.mark.parametrize(
    ("day", "dataset", "owed_by"),
    [
        ({"certifications": [certified("CONTINGENCY")]}, "CERTIFICATION", "MO"),
        ({"certifications": [certified(start=1)]}, "CERTIFICATION", "MO"),
        ({"status": held({1: ONLINE})}, "STATUS", "SO"),
        ({"mode": held({})}, "MODE", "MO"),
        ({"output": held({})}, "OUTPUT", "SO"),
        ({"frequency": held({})}, "FREQUENCY", "SO"),
        ({"mode": held({-60: AGC}), "setpoint": held({300: 30})}, "SETPOINT", "SO"),
    ],
)
def test_missing_data_names_its_dataset_and_who_owes_it(day, dataset, owed_by):
    verdict = judge(**day)["00:05"]
    assert (verdict.outcome, verdict.missing_datasets) == ("NO_DATA", dataset)
    assert f"the {owed_by} owes it" in verdict.reason


def test_a_proved_breach_stands_beside_missing_data():
    assert judge(status=held({-60: OFFLINE}), certifications=[], output=held({}))["00:05"].short == "BREACH 5.3.3"


def test_the_latest_certification_in_force_counts_and_an_end_date_is_included():
    renewed = [certified(droop_pct=6), certified(start=300)]
    assert findings(judge(certifications=renewed)) == {"00:05": "BREACH 5.3.3"}
    ends_today = [certified(end="00:00")]
    assert not findings(judge(certifications=ends_today))
    assert judge(rules(certification_includes_last_day=False), certifications=ends_today)["00:05"].short == "NO_DATA"


@pytest.mark.parametrize(
    ("reserve_type", "commodity", "clause"), [("REGULATING", "RD", "5.3.3"), ("CONTINGENCY", "FR", "5.4.4")]
)
def test_each_type_has_its_own_clause_and_any_schedule_above_0_mw_has_a_verdict(reserve_type, commodity, clause):
    judged = judge(
        schedules={commodity: [("00:05", "00:10", 0.5), ("00:15", "00:15", 0)]},
        certifications=[certified(reserve_type, deadband_hz=0.5)],
        status=held({-60: ONLINE, "00:06:30": OFFLINE}),
    )
    assert [(each.outcome, each.clauses, each.review_clauses) for each in judged.values()] == [
        ("REVIEW", "", clause),
        ("BREACH", clause, clause),
    ]
    assert "offline at 00:06:30" in judged["00:10"].reason


def test_a_certification_holds_until_the_moment_that_it_ends():
    assert findings(judge(certifications=[certified(end="00:55")])) == {"01:00": "NO_DATA"}
    expired = [certified(start=-300_000, end=-86_400)]
    assert judge(certifications=expired)["00:05"].short == "NO_DATA"


def test_an_older_certification_serves_again_when_a_newer_one_ends():
    certifications = [
        certified(),
        certified(droop_pct=6, start=300, end=600),
        certified("CONTINGENCY", deadband_hz=0.2),
    ]
    assert findings(judge(certifications=certifications)) == {"00:10": "BREACH 5.3.3"}
