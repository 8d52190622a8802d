"""The digest of an interval's evidence, on which the ECO's decisions rest. The interval runs from 00:05 to 00:10."""

import hashlib
import struct
from dataclasses import replace

import pytest

from asmon_compliance._rules.digest import evidence_digest
from asmon_compliance._rules.model import Finding, only
from asmon_kit.market.vocabulary import AGC, GCM, MANUAL, OFFLINE, ONLINE
from services.compliance.tests.rules.days import at, certified, held, judge, make_day, row, sampled

FINDING = Finding("REVIEW", "5.3.3", only(1), "Some words.")


def digest(finding=FINDING, **day):
    return evidence_digest(make_day(**day), 1, [finding])


def test_the_bytes_that_stored_decisions_rest_on_never_change():
    rows = [row(-60, 0, 5), row(0, 5, 6), row(599, 6, 7), row(600, 7, 8)]
    found = digest(
        replace(FINDING, cause_ms=7, instruction=rows[1]),
        schedules={"DR": [("00:10", "00:10", 10)]},
        output=held({299: 29, 300: 30.5, 600: 31}),
        frequency=held({599.999: 59.9}),
        status=held({-60: ONLINE, 400: ONLINE, 500: OFFLINE}),
        mode=held({-60: AGC, 300: GCM}),
        setpoint=held({0: 24, 300.001: 25, 600: 26}),
        outages=[(450, 900)],
        instructions=rows,
    )
    nan = float("nan")
    context = (
        [("DR", 10.0), ("EN", nan), ("FR", nan), ("RD", nan), ("RU", nan)],
        [("REGULATING", 60, 0.1, 5)],
        [(at(0), "", 5, 6, "DISPATCHABLE RESERVE", ""), (at(599), "", 6, 7, "DISPATCHABLE RESERVE", "")],
        at(450),
    )
    parts = [
        b"[('REVIEW', '5.3.3', '', 7)]" + struct.pack("qd", at(300), 30.5),
        struct.pack("qd", at(599.999), 59.9),
        struct.pack("qqdd", at(300), at(500), ONLINE, OFFLINE),
        struct.pack("qd", at(300), GCM),
        struct.pack("qqdd", at(300), at(300.001), 24, 25),
        f"{context}({at(0)}, 5, 6)".encode(),
    ]
    assert found == hashlib.sha256(b"|".join(parts)).hexdigest()[:16]


@pytest.mark.parametrize(
    ("change", "matters"),
    [
        ({"finding": replace(FINDING, reason="Other words.")}, False),
        ({"finding": replace(FINDING, outcome="BREACH")}, True),
        ({"output": sampled({0: 30, 599: 31})}, True),
        ({"output": sampled({0: 29, 300: 30, 600: 31})}, False),
        ({"certifications": [certified(), certified(droop_pct=4, start=300)]}, True),
        ({"certifications": [certified(), certified(droop_pct=4, start=301)]}, False),
        ({"outages": [(599.999, 900)]}, True),
        ({"outages": [(0, 300), (600, 900)]}, False),
        ({"instructions": [row(0, 0, 8)]}, False),
    ],
)
def test_only_the_findings_and_the_intervals_own_data_change_it(change, matters):
    assert (digest(**change) != digest()) == matters


@pytest.mark.parametrize("signal", ["output", "setpoint"])
def test_minus_zero_is_zero(signal):
    assert digest(**{signal: held({300: -0.0})}) == digest(**{signal: held({300: 0.0})})


def test_only_a_breach_or_a_review_has_one():
    judged = judge(status=held({1: ONLINE, 300: OFFLINE, 600: ONLINE}), mode=held({-60: GCM, 600: MANUAL, 900: GCM}))
    assert [(each.outcome, len(each.evidence_digest)) for each in list(judged.values())[:4]] == [
        ("NO_DATA", 0),
        ("BREACH", 16),
        ("REVIEW", 16),
        ("COMPLIANT", 0),
    ]
