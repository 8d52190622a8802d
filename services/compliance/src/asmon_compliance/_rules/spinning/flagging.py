"""Flagging (ASMM 5.3.4 and 5.4.5): an interval's response is tested only where its hour's, or period's, falls short."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np

from asmon_compliance._rules.arrays import Spans, above, below, ms, per_interval, ratio
from asmon_compliance._rules.model import BREACH, REVIEW, Basis, Finding, figure, only
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.spinning.spinning import Measured
from asmon_kit.data.series import Bools, Floats
from asmon_kit.market.time import INTERVALS_PER_DAY, INTERVALS_PER_HOUR


@dataclass(frozen=True)
class Figures:
    """A value for each interval of a day; NaN where nothing was assessed."""

    accuracy_pct: Floats
    response_time_s: Floats
    agc_compliance_pct: Floats
    agc_response_time_s: Floats

    @classmethod
    def of(cls, tallies: Floats) -> "Figures":
        """Each figure is its total over its count."""
        totals, counts = tallies
        return cls(*ratio(totals, counts))


def _totals_and_counts(tallies: Floats) -> tuple[Figures, Figures]:
    """Name the rows of the tallies. Writing to one writes to the tallies."""
    totals, counts = tallies
    return Figures(*totals), Figures(*counts)


def tally(measured: Measured, rules: Rules) -> Floats:
    """Return the totals and the counts behind each figure, for each interval, in one array so that they can be added
    up.

    Governor figures count once for each interval, as its mean over its events. AGC figures count for each command.
    """
    tallies = np.zeros((2, len(fields(Figures)), INTERVALS_PER_DAY))
    totals, counts = _totals_and_counts(tallies)
    if events := measured.events:
        event_count = per_interval(events["interval"])
        has_event, at_least_one = event_count > 0, np.maximum(event_count, 1)
        totals.accuracy_pct[:] = per_interval(events["interval"], events["accuracy_pct"]) / at_least_one
        totals.response_time_s[:] = per_interval(events["interval"], events["response_time_s"]) / at_least_one
        counts.accuracy_pct[:] = counts.response_time_s[:] = has_event
    if commands := measured.commands:
        assessed = per_interval(commands["interval"])
        followed = per_interval(commands["interval"], commands["compliant"])
        totals.agc_compliance_pct[:], counts.agc_compliance_pct[:] = 100 * followed, assessed
        if rules.agc_test == "control_deadband":
            seconds_taken = per_interval(commands["interval"], np.nan_to_num(commands["first_level_s"]))
            totals.agc_response_time_s[:], counts.agc_response_time_s[:] = seconds_taken, followed
    return tallies


def at_best(tallies: Floats, intervals: Collection[int]) -> Floats:
    """Return the tallies, had everything assessed in some intervals been answered in full and at once."""
    best, chosen = tallies.copy(), list(intervals)
    totals, counts = _totals_and_counts(best)
    totals.accuracy_pct[chosen] = 100 * counts.accuracy_pct[chosen]
    totals.agc_compliance_pct[chosen] = 100 * counts.agc_compliance_pct[chosen]
    totals.response_time_s[chosen] = totals.agc_response_time_s[chosen] = 0
    return best


def pool(day: Floats, period: Sequence[Floats], rules: Rules) -> Figures:
    """Return for each of the day's intervals the figures of its hour or of the whole period."""
    if rules.averaging == "hour":
        by_hour = day.reshape(*day.shape[:-1], -1, INTERVALS_PER_HOUR)
        hours = by_hour.sum(axis=-1)
        return Figures.of(np.repeat(hours, INTERVALS_PER_HOUR, axis=-1))
    whole_period = np.sum(period, axis=(0, -1))
    return Figures.of(np.repeat(whole_period[..., None], INTERVALS_PER_DAY, axis=-1))


def pool_name(rules: Rules) -> str:
    return rules.averaging.replace("_", " ")


def governor_flagged(pooled: Figures, rules: Rules) -> Bools:
    return below(pooled.accuracy_pct, rules.min_accuracy_pct) | above(pooled.response_time_s, rules.max_response_time_s)


def agc_flagged(pooled: Figures, rules: Rules) -> Bools:
    is_too_slow = above(pooled.agc_response_time_s, rules.max_agc_response_time_s)
    return below(pooled.agc_compliance_pct, rules.min_agc_compliance_pct) | is_too_slow


def flag_governor(measured: Measured, own: Figures, pooled: Figures, rules: Rules) -> Iterator[Finding]:
    """Flag the hours in which a governor's accuracy or response time fails (5.6.1 and 5.6.3)."""
    least_pct, most_s = rules.min_accuracy_pct, rules.max_response_time_s
    flagged = governor_flagged(pooled, rules)
    if not flagged.any() or not (events := measured.events):
        return
    is_weak, is_slow = below(events["accuracy_pct"], least_pct), above(events["response_time_s"], most_s)
    # A downward response is delivered when output falls.
    delivered_mw = events["actual_mw"] * np.sign(events["expected_mw"])
    enough_mw = events["scheduled_mw"] * (rules.schedule_delivered_pct / 100)
    fell_short = per_interval(events["interval"], is_weak & below(delivered_mw, enough_mw))
    enough = "all" if rules.schedule_delivered_pct == 100 else f"at least {rules.schedule_delivered_pct:g}% of"

    def finding(outcome: str, clause: str, n: int, reason: str, cause: str = "") -> Finding:
        failed = (is_weak | is_slow) & (events["interval"] == n)
        judged = Spans(events["start_ms"][failed], events["extreme_ms"][failed] + ms(rules.response_window_s))
        return Finding(outcome, clause, only(n), reason, basis=Basis.EVENTS, judged=judged, cause=cause)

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
            reason += f" Yet every weak response gave {enough} the MW scheduled."
            yield finding(REVIEW, "5.6.1", n, reason, "A weak response that gave the MW scheduled")
    for n in np.flatnonzero(flagged & above(own.response_time_s, most_s)).tolist():
        reason = f"Response time was {figure(own.response_time_s[n], most_s)} s, above {most_s:g} s; {context(n)}."
        yield finding(BREACH, "5.6.3", n, reason)


def flag_agc(tallies: Floats, own: Figures, pooled: Figures, rules: Rules) -> Iterator[Finding]:
    """Flag the hours that fail 5.7.1 or, before the amendment, 5.7.3. These are Appendix IV's three commands:

    >>> from asmon_compliance._rules.rulebook import AMENDED, built_in
    >>> rules = built_in(AMENDED).rules
    >>> commands = {"interval": np.array([0, 0, 0]), "compliant": np.array([True, False, True])}
    >>> tallies = tally(Measured([], commands=commands), rules)
    >>> print(next(flag_agc(tallies, Figures.of(tallies), pool(tallies, [], rules), rules)).reason)
    2 of 3 AGC commands were followed (66.67%), below 90%; the hour is flagged, at 66.67%.
    """
    least_pct, most_s = rules.min_agc_compliance_pct, rules.max_agc_response_time_s
    flagged = agc_flagged(pooled, rules)
    totals, counts = _totals_and_counts(tallies)
    # A followed command adds 100% to the total, and any other adds nothing.
    followed_count, assessed_count = totals.agc_compliance_pct / 100, counts.agc_compliance_pct

    def context(n: int) -> str:
        time = (
            "" if np.isnan(pooled.agc_response_time_s[n]) else f" and {figure(pooled.agc_response_time_s[n], most_s)} s"
        )
        return f"the {pool_name(rules)} is flagged, at {figure(pooled.agc_compliance_pct[n], least_pct)}%{time}"

    for n in np.flatnonzero(flagged & below(own.agc_compliance_pct, least_pct)).tolist():
        followed = f"{followed_count[n]:.0f} of {assessed_count[n]:.0f} AGC commands were followed"
        reason = f"{followed} ({figure(own.agc_compliance_pct[n], least_pct)}%), below {least_pct:g}%; {context(n)}."
        yield Finding(BREACH, "5.7.1", only(n), reason, basis=Basis.COMMANDS)
    for n in np.flatnonzero(flagged & above(own.agc_response_time_s, most_s)).tolist():
        reason = (
            f"AGC response time was {figure(own.agc_response_time_s[n], most_s)} s, above {most_s:g} s; {context(n)}."
        )
        yield Finding(BREACH, "5.7.3", only(n), reason, basis=Basis.COMMANDS)
