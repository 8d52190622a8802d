"""From findings to one verdict for each scheduled interval, and what is noted beside it."""

import numpy as np
import pytest

from asmon_compliance._rules import verdicts
from asmon_kit.market.vocabulary import AGC, GCM, MANUAL, OFFLINE, ONLINE
from services.compliance.tests.rules.days import (
    assessed,
    at,
    by_label,
    certified,
    findings,
    held,
    judge,
    make_day,
    row,
    rules,
    sampled,
)


def test_a_compliant_interval_has_no_clause_and_no_reason():
    verdict = judge()["00:05"]
    texts = verdict.clauses, verdict.review_clauses, verdict.missing_datasets, verdict.reason, verdict.evidence_digest
    assert (verdict.outcome, texts) == ("COMPLIANT", ("",) * 5)


def test_a_review_comes_before_missing_data_and_only_its_own_reason_is_given():
    verdict = judge(mode=held({-60: MANUAL}), status=held({}))["00:05"]
    assert (verdict.outcome, verdict.review_clauses, verdict.missing_datasets) == ("REVIEW", "5.3.3", "")
    assert "manual" in verdict.reason and "owes" not in verdict.reason


def test_every_missing_dataset_is_named():
    assert judge(output=held({}), frequency=held({}))["00:05"].missing_datasets == "FREQUENCY OUTPUT"


def test_each_signal_is_needed_only_in_the_modes_that_use_it():
    nothing = {"output": held({}), "frequency": held({})}
    judged = judge(mode=held({-60: AGC, 300: GCM}), **nothing)
    assert [judged[label].missing_datasets for label in ("00:05", "00:10")] == ["OUTPUT SETPOINT", "FREQUENCY OUTPUT"]


def test_each_day_gets_an_assessment_for_each_type_that_it_has_scheduled():
    block = [("00:05", "00:05", 0.5)]
    days = [make_day({"DR": block, "RU": block}), make_day({"EN": block}), make_day({"FR": block})]
    assert [[each.reserve_type for each in day] for day in verdicts.assess(days, rules())] == [
        ["DISPATCHABLE", "REGULATING"],
        [],
        ["CONTINGENCY"],
    ]


def test_a_finding_is_kept_only_for_the_scheduled_intervals():
    found = assessed(schedules={"RU": [("00:10", "00:10", 10)]}, certifications=[certified(droop_pct=6)])
    assert [np.flatnonzero(finding.intervals).tolist() for finding in found.measured.findings] == [[1]]


def test_a_dispatchable_assessment_has_its_calls_and_no_figures():
    rows = [row(-7200, 0, 8), row(-3600, 8, 0), row(0, 0, 8), row(600, 8, 0), row("24:00", 0, 8)]
    found = assessed("DISPATCHABLE", schedules={"DR": [("00:05", "00:05", 10)]}, instructions=rows)
    assert [call.start_ms for call in found.calls] == [at(0)]
    assert np.isnan(by_label(found)["00:05"].pooled_accuracy_pct)


@pytest.mark.parametrize(
    ("day", "lacks_report"),
    [
        ({}, True),
        ({"schedules": {"RU": [("00:05", "00:05", 0.5)]}}, True),
        ({"has_report": True}, False),
        ({"mode": held({-60: AGC, "01:00": GCM})}, False),
        ({"under": rules(judge_instructions=False)}, False),
    ],
)
def test_a_missing_report_is_noted_where_an_instruction_on_governor_control_could_have_been_judged(day, lacks_report):
    assert assessed(**{"has_report": False} | day).lacks_report is lacks_report


def test_samples_that_could_not_be_used_are_noted():
    found = assessed(
        output=sampled({0: 30, 100: 999, 101: 30}), bad_setpoint_ms=np.array([at(50)]), setpoint=held({70: 30})
    )
    assert (found.output_limit_mw, found.unknown_setpoints.end_of(at(50))) == (120, at(70))
    assert (by_label(found)["00:05"].reason, assessed().output_limit_mw) == ("", None)


def test_impossible_samples_are_blamed_only_for_a_gap_that_they_left():
    output = sampled({0: 30, 100: 999, 110: 30}, without=(400, 420))
    judged = judge(output=output)
    assert judged["00:05"].reason.startswith("Output has a gap of more than 5 s; the SO owes it. Of the 300")
    assert judged["00:10"].reason == "Output has a gap of more than 5 s; the SO owes it."


def test_no_command_is_judged_without_a_certification():
    day = {"mode": held({-60: AGC}), "setpoint": held({-60: 30, 10: 40, 400: 50})}
    assert findings(judge(certifications=[certified(start=300)], **day))["00:05"] == "NO_DATA"
    assert findings(judge(schedules={"RU": [("00:05", "00:05", 0.5)]}, **day)) == {"00:05": "BREACH 5.7.1"}


def test_a_breach_on_telemetry_says_what_the_plant_did_and_one_on_records_does_not():
    found = assessed(
        schedules={"RU": [("00:10", "00:15", 10)]},
        frequency=sampled({0: 60, 400: 59.7, 430: 60}),
        status=held({-60: ONLINE, 700: OFFLINE}),
    )
    weak, offline = (verdict.reason for verdict in by_label(found).values())
    assert weak.startswith("Response accuracy was 0%") and "does not follow frequency" in weak
    assert offline.endswith("for the whole interval.")
    assert {n: (each.fitted.strength, each.certified_droop_pct) for n, each in found.fingerprints.items()} == {
        1: (0, 5)
    }


def test_missing_data_falls_under_5_2_1_and_only_a_gap_rests_on_telemetry():
    found = assessed(output=held({}), frequency=held({}), status=held({})).measured.findings
    assert {(each.missing_dataset, each.clause, each.basis) for each in found} == {
        ("OUTPUT", "5.2.1", "GAP"),
        ("FREQUENCY", "5.2.1", "GAP"),
        ("STATUS", "5.2.1", "RECORDS"),
    }
