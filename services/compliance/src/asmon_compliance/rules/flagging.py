"""Flagging (ASMM 5.3.4 and 5.4.5): an interval's response is tested only where its hour's, or period's, falls short."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from asmon_compliance.rules.arrays import Spans, above, below, ms, per_interval, ratio
from asmon_compliance.rules.model import BREACH, REVIEW, Basis, Finding, figure, only
from asmon_compliance.rules.parameters import Rules
from asmon_compliance.rules.spinning import Measured
from asmon_kit.market_time import INTERVALS_PER_DAY, INTERVALS_PER_HOUR
from asmon_kit.series import Bools, Floats

_FAULTLESS = np.array([100, 0, 100, 0])
"""In the order of Figures."""


@dataclass(frozen=True)
class Figures:
    """A value for each interval of a day; NaN where nothing was assessed."""

    accuracy_pct: Floats
    response_time_s: Floats
    agc_compliance_pct: Floats
    agc_response_time_s: Floats

    @classmethod
    def of(cls, tallies: Floats) -> "Figures":
        return cls(*ratio(tallies[0], tallies[1]))


def tally(measured: Measured, rules: Rules) -> Floats:
    """The totals and the counts behind each figure, for each interval.

    Governor figures count once for each interval, as its mean over its events. AGC figures count for each command.
    """
    totals, counts = tallies = np.zeros((2, 4, INTERVALS_PER_DAY))
    if events := measured.events:
        event_count = per_interval(events["interval"])
        for row, name in enumerate(("accuracy_pct", "response_time_s")):
            totals[row] = per_interval(events["interval"], events[name]) / np.maximum(event_count, 1)
            counts[row] = event_count > 0
    if commands := measured.commands:
        met = per_interval(commands["interval"], commands["compliant"])
        totals[2], counts[2] = 100 * met, per_interval(commands["interval"])
        if rules.agc_test == "control_deadband":
            totals[3], counts[3] = per_interval(commands["interval"], np.nan_to_num(commands["first_level_s"])), met
    return tallies


def at_best(tallies: Floats, intervals: Collection[int]) -> Floats:
    """The tallies, had everything assessed in some intervals been answered in full and at once."""
    totals, counts = best = tallies.copy()
    chosen = list(intervals)
    totals[:, chosen] = counts[:, chosen] * _FAULTLESS[:, None]
    return best


def pool(day: Floats, period: Sequence[Floats], rules: Rules) -> Figures:
    """For each of the day's intervals, the figures of its hour or of the whole period."""
    if rules.averaging == "hour":
        return Figures.of(np.repeat(day.reshape(2, 4, -1, INTERVALS_PER_HOUR).sum(axis=3), INTERVALS_PER_HOUR, axis=2))
    return Figures.of(np.broadcast_to(np.sum(period, axis=(0, 3))[:, :, None], day.shape))


def pool_name(rules: Rules) -> str:
    return rules.averaging.replace("_", " ")


def governor_flagged(pooled: Figures, rules: Rules) -> Bools:
    return below(pooled.accuracy_pct, rules.min_accuracy_pct) | above(pooled.response_time_s, rules.max_response_time_s)


def agc_flagged(pooled: Figures, rules: Rules) -> Bools:
    is_too_slow = above(pooled.agc_response_time_s, rules.max_agc_response_time_s)
    return below(pooled.agc_compliance_pct, rules.min_agc_compliance_pct) | is_too_slow


def flag_governor(measured: Measured, own: Figures, pooled: Figures, rules: Rules) -> Iterator[Finding]:
    """5.6.1 and 5.6.3."""
    least_pct, most_s = rules.min_accuracy_pct, rules.max_response_time_s
    flagged = governor_flagged(pooled, rules)
    if not flagged.any() or not (events := measured.events):
        return
    delivered_mw = events["actual_mw"] * np.sign(events["expected_mw"])
    fell_short = per_interval(
        events["interval"], below(events["accuracy_pct"], least_pct) & below(delivered_mw, events["scheduled_mw"])
    )

    is_failed = below(events["accuracy_pct"], least_pct) | above(events["response_time_s"], most_s)

    def finding(outcome: str, clause: str, n: int, reason: str) -> Finding:
        failed = is_failed & (events["interval"] == n)
        judged = Spans(events["start_ms"][failed], events["extreme_ms"][failed] + ms(rules.response_window_s))
        return Finding(outcome, clause, only(n), reason, basis=Basis.EVENTS, judged=judged)

    def context(n: int) -> str:
        return (
            f"the {pool_name(rules)} is flagged, at {figure(pooled.accuracy_pct[n], least_pct)}% "
            f"and {figure(pooled.response_time_s[n], most_s)} s"
        )

    for n in np.flatnonzero(flagged & below(own.accuracy_pct, least_pct)).tolist():
        reason = f"Response accuracy was {figure(own.accuracy_pct[n], least_pct)}%, below {least_pct:g}%; {context(n)}."
        if fell_short[n] or not rules.review_when_schedule_delivered:
            yield finding(BREACH, "5.6.1", n, reason)
        else:
            yield finding(REVIEW, "5.6.1", n, f"{reason} Yet every weak response gave all the MW scheduled.")
    for n in np.flatnonzero(flagged & above(own.response_time_s, most_s)).tolist():
        reason = f"Response time was {figure(own.response_time_s[n], most_s)} s, above {most_s:g} s; {context(n)}."
        yield finding(BREACH, "5.6.3", n, reason)


def flag_agc(tallies: Floats, own: Figures, pooled: Figures, rules: Rules) -> Iterator[Finding]:
    """5.7.1 and, before the amendment, 5.7.3. Appendix IV's three commands:

    >>> from asmon_compliance.rules.rulebook import AMENDED, built_in
    >>> rules = built_in(AMENDED).rules
    >>> commands = {"interval": np.array([0, 0, 0]), "compliant": np.array([True, False, True])}
    >>> tallies = tally(Measured([], commands=commands), rules)
    >>> print(next(flag_agc(tallies, Figures.of(tallies), pool(tallies, [], rules), rules)).reason)
    2 of 3 AGC commands were followed (66.67%), below 90%; the hour is flagged, at 66.67%.
    """
    least_pct, most_s = rules.min_agc_compliance_pct, rules.max_agc_response_time_s
    flagged = agc_flagged(pooled, rules)

    def context(n: int) -> str:
        time = (
            "" if np.isnan(pooled.agc_response_time_s[n]) else f" and {figure(pooled.agc_response_time_s[n], most_s)} s"
        )
        return f"the {pool_name(rules)} is flagged, at {figure(pooled.agc_compliance_pct[n], least_pct)}%{time}"

    for n in np.flatnonzero(flagged & below(own.agc_compliance_pct, least_pct)).tolist():
        followed = f"{tallies[0, 2, n] / 100:.0f} of {tallies[1, 2, n]:.0f} AGC commands were followed"
        reason = f"{followed} ({figure(own.agc_compliance_pct[n], least_pct)}%), below {least_pct:g}%; {context(n)}."
        yield Finding(BREACH, "5.7.1", only(n), reason, basis=Basis.COMMANDS)
    for n in np.flatnonzero(flagged & above(own.agc_response_time_s, most_s)).tolist():
        reason = (
            f"AGC response time was {figure(own.agc_response_time_s[n], most_s)} s, above {most_s:g} s; {context(n)}."
        )
        yield Finding(BREACH, "5.7.3", only(n), reason, basis=Basis.COMMANDS)
