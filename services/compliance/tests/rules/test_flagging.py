"""Clauses 5.3.4 and 5.4.5: the figures of intervals and hours. Each dip to 59.7 Hz lasts 30 s and asks for 4 MW."""

import numpy as np
import pytest

from asmon_compliance._rules.rulebook import EARLIER
from asmon_compliance._rules.spinning import flagging
from asmon_compliance._rules.spinning.spinning import Measured
from asmon_kit.market.vocabulary import AGC
from services.compliance.tests.rules.days import assessed, at, by_label, findings, held, rules, sampled


def answering(dips, under=None, mw_scheduled=10):
    """`dips` gives, for each dip's start, the MW that the plant gave and after how many seconds."""
    frequency, output = {0: 60}, {0: 30}
    for start, (mw, after_s) in dips.items():
        frequency |= {start: 59.7, start + 30: 60}
        output |= {start + after_s: 30 + mw, start + 40: 30}
    signals = {"frequency": sampled(frequency, end=4000), "output": sampled(output, end=4000)}
    return assessed(under=under, schedules={"RU": [("00:05", "01:05", mw_scheduled)]}, **signals)


def test_an_hours_figures_are_means_over_its_intervals_and_theirs_over_their_events():
    judged = by_label(answering({50: (4, 1), 150: (2, 3), 400: (1, 6), 3700: (4, 1)}))
    figures = [
        (each.accuracy_pct, each.response_time_s, each.pooled_accuracy_pct, each.pooled_response_time_s)
        for each in (judged[label] for label in ("00:05", "00:10", "01:05"))
    ]
    assert np.array(figures) == pytest.approx(np.array([(75, 2, 50, 4), (25, 6, 50, 4), (100, 1, 100, 1)]))
    assert findings(judged) == {"00:05": "BREACH 5.6.1", "00:10": "BREACH 5.6.1 5.6.3"}
    assert "accuracy was 25%, below 80%; the hour is flagged, at 50% and 4 s" in judged["00:10"].reason
    assert "time was 6 s, above 5 s" in judged["00:10"].reason


@pytest.mark.parametrize(("after_s", "expected"), [(9, {}), (10, {"00:05": "BREACH 5.6.1", "00:10": "BREACH 5.6.3"})])
def test_an_hour_flagged_on_one_figure_is_tested_on_both(after_s, expected):
    assert findings(by_label(answering({100: (3, 1), 400: (4, after_s)}))) == expected


def test_a_figure_that_just_misses_its_limit_does_not_read_as_the_limit():
    reason = by_label(answering({100: (3.19996, 1)}))["00:05"].reason
    assert "accuracy was 79.999%, below 80%; the hour is flagged, at 79.999%" in reason


@pytest.mark.parametrize(
    ("second_mw", "under", "expected"),
    [(2, None, "REVIEW"), (1.89, None, "BREACH"), (2, rules(review_when_schedule_delivered=False), "BREACH")],
)
def test_review_needs_every_weak_event_to_have_given_what_was_bought(second_mw, under, expected):
    assert by_label(answering({50: (2, 1), 150: (second_mw, 1)}, under, 2))["00:05"].outcome == expected


def test_a_finding_rests_on_its_own_intervals_weak_or_slow_events():
    found = answering({20: (4, 1), 100: (1, 1), 200: (4, 6), 400: (1, 1)}).measured.findings[0]
    assert (found.basis, found.judged.start_ms.tolist(), found.judged.end_ms.tolist()) == (
        "EVENTS",
        [at(100), at(200)],
        [at(120), at(220)],
    )


def test_commands_are_counted_over_the_hour_and_not_averaged_by_interval():
    found = assessed(
        mode=held({-60: AGC}),
        setpoint=held({-60: 30, 10: 35, 100: 40, 200: 45, 400: 50}),
        output=sampled({0: 30, 15: 35, 105: 40, 205: 45, 450: 50}),
    )
    judged = by_label(found)
    assert (findings(judged), judged["00:05"].pooled_agc_compliance_pct) == ({"00:10": "BREACH 5.7.1"}, 75)
    assert [finding.basis for finding in found.measured.findings] == ["COMMANDS"]


def test_an_agc_finding_counts_its_commands_and_rests_on_them():
    """71 of 95 is 74.737%. Under issue 1.1 they are also too slow."""
    under = rules(EARLIER)
    commands = {"interval": np.zeros(95, int), "compliant": np.arange(95) < 71, "first_level_s": np.full(95, np.nan)}
    commands["first_level_s"][:71] = 25.001
    tallies = flagging.tally(Measured([], commands=commands), under)
    few, slow = flagging.flag_agc(
        tallies, flagging.Figures.of(tallies), flagging.pool(tallies, [tallies], under), under
    )
    assert few.reason.startswith("71 of 95 AGC commands were followed (74.74%)")
    assert (slow.basis, slow.reason.count("25.001 s")) == ("COMMANDS", 2)


def test_at_best_an_interval_is_answered_in_full_and_at_once_and_the_others_stay_as_they_were():
    both = np.array([0, 0, 1])
    events = {"interval": both, "accuracy_pct": np.full(3, 40.0), "response_time_s": np.full(3, 9.0)}
    commands = {
        "interval": both,
        "compliant": np.array([True, False, True]),
        "first_level_s": np.array([30, np.nan, 20]),
    }
    tallies = flagging.tally(Measured([], events, commands), rules(agc_test="control_deadband"))
    best = flagging.Figures.of(flagging.at_best(tallies, [0, 2]))
    assert [values[:2].tolist() for values in vars(best).values()] == [[100, 40], [0, 9], [100, 100], [0, 20]]
    assert flagging.pool(flagging.at_best(tallies, [0, 2]), [], rules()).accuracy_pct[0] == 70
    assert flagging.Figures.of(tallies).agc_compliance_pct[0] == 50
