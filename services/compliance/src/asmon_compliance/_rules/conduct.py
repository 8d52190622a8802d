"""Says in plain words what a resource did in a governor or AGC breach."""

import numpy as np

from asmon_compliance._rules.behaviour.behaviour import in_words
from asmon_compliance._rules.doubts.inquiry import Inquiry, Question
from asmon_compliance._rules.model import Basis, Columns, figure

_NO_FINGERPRINT = "Too little was asked or seen in the hour for a fingerprint."


def describe(inquiry: Inquiry, question: Question) -> str:
    """Say what a resource did, from the hour's fingerprint or, with none, from the interval's own figures."""
    behaviour, fitted = inquiry.behaviour(question), inquiry.fingerprint(question)
    if behaviour and fitted:
        return f"Over the hour {in_words(fitted, behaviour.governor.droop_pct if behaviour.governor else None)}."
    if question.finding.basis == Basis.EVENTS:
        return f"{_NO_FINGERPRINT} {_worst_event(inquiry.measured.events, question.interval)}"
    if question.finding.basis == Basis.COMMANDS:
        return f"{_NO_FINGERPRINT} {_failed_commands(inquiry.measured.commands, question.interval)}"
    return ""


def _worst_event(events: Columns, interval: int) -> str:
    worst = np.where(events["interval"] == interval, events["accuracy_pct"], np.inf).argmin()
    asked_mw, droop_pct = abs(events["expected_mw"][worst]), events["droop_pct"][worst]
    given_mw = events["actual_mw"][worst] * np.sign(events["expected_mw"][worst])
    if given_mw <= 0:
        return f"In its weakest event it gave none of the {figure(asked_mw)} MW that its {droop_pct:g}% droop asks."
    return (
        f"In its weakest event it gave {figure(given_mw)} of the {figure(asked_mw)} MW asked, so it acts as "
        f"{figure(droop_pct * asked_mw / given_mw, places=1)}% droop where {droop_pct:g}% is certified."
    )


def _failed_commands(commands: Columns, interval: int) -> str:
    own = commands["interval"] == interval
    counts = {
        "did not reach the set-point in time": np.isnan(commands["first_level_s"] + commands["second_level_s"]),
        "overshot it": ~np.isnan(commands["overshoot_s"]),
        "fell back from it": ~np.isnan(commands["fall_back_s"]),
    }
    ways = [f"{way} on {count}" for way, failed in counts.items() if (count := int((failed & own).sum()))]
    return f"Of the commands, it {' and '.join(ways)}." if ways else "It reached each set-point, but slowly."
