"""Interruptible loads, which give reserve by drawing less. We hold no standard for them, so none is ever in breach.

A load's output is negative as it draws. All of this is our reading.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from asmon_compliance.rules.arrays import Spans, below, minutes, ms
from asmon_compliance.rules.log.orders import Log, Order
from asmon_compliance.rules.model import REVIEW, Basis, Finding, Level, Premise, ResourceDay, figure, no_data, only
from asmon_compliance.rules.parameters import Rules
from asmon_compliance.rules.telemetry import gaps_in
from asmon_kit.market_time import INTERVAL_MS, time_of_day
from asmon_kit.series import Bools


class _Call(NamedTuple):
    first: Order
    end_ms: int


def _calls(log: Log) -> list[_Call]:
    """Any order calls on a load, and orders that follow one another are one call."""
    calls: list[_Call] = []
    for order in log.orders:
        goes_on = calls and calls[-1].end_ms >= order.start_ms
        calls.append(_Call(calls.pop().first if goes_on else order, order.end_ms))
    return calls


def assess(day: ResourceDay, log: Log, reserve_type: str, clause: str, rules: Rules) -> Iterator[Finding]:
    starts = day.interval_starts
    is_covered = gaps_in(day.output, rules.dispatch_gap_s, rules).covered(starts, starts + INTERVAL_MS)
    yield no_data("OUTPUT", ~is_covered, f"The load's output has a gap of more than {rules.dispatch_gap_s:g} s")
    yield from _check_draw(day, log, is_covered, clause, rules)
    for call in _calls(log):
        yield from _check_shedding(day, call, is_covered, reserve_type, clause, rules)


def _check_draw(day: ResourceDay, log: Log, is_covered: Bools, clause: str, rules: Rules) -> Iterator[Finding]:
    """Uncalled, a load must draw at least what it sold. After a call it has time to come back."""
    is_uncalled = ~log.in_force(and_after_ms=minutes(rules.restart_max_min)).touch(day.start_ms)
    drawn_mw = -day.per_interval_mean(day.output)
    sold_mw = day.scheduled_mw("RU") + day.scheduled_mw("FR") + day.scheduled_mw("DR")
    for n in np.flatnonzero(is_covered & is_uncalled & (sold_mw > 0) & below(drawn_mw, sold_mw)).tolist():
        start_ms = int(day.interval_starts[n])
        reason = (
            f"Uncalled, the load drew a mean of {figure(drawn_mw[n], sold_mw[n])} MW, "
            f"less than the {figure(sold_mw[n])} MW that it had sold."
        )
        yield Finding(
            REVIEW,
            clause,
            only(n),
            reason,
            basis=Basis.DELIVERY,
            premises=(Premise.NO_ORDER,),
            rows=log.bearing_on(start_ms, start_ms + INTERVAL_MS),
            levels=(Level("Drawing what it sold", -float(sold_mw[n])),),
        )


def _check_shedding(
    day: ResourceDay, call: _Call, is_covered: Bools, reserve_type: str, clause: str, rules: Rules
) -> Iterator[Finding]:
    """From some time into a call until its end, a load must have shed most of what it sold."""
    start_ms, sold_mw = call.first.start_ms, day.reserve_mw(reserve_type)
    due_ms, before_ms = (
        start_ms + minutes(rules.load_sheds_within_min),
        start_ms - ms(rules.instruction_logged_within_s),
    )
    is_tested = is_covered & Spans.of((due_ms, call.end_ms)).touch(day.start_ms) & (sold_mw > 0)
    if not len(before := day.output.between(before_ms - ms(rules.dispatch_gap_s), before_ms + 1)):
        yield no_data("OUTPUT", is_tested, f"The load's output before the call of {time_of_day(start_ms)} is missing")
        return
    before_mw = float(before.values[-1])
    shed_mw = day.per_interval_mean(day.output.between(due_ms, call.end_ms)) - before_mw
    least_mw = sold_mw * rules.load_min_shed_pct / 100
    for n in np.flatnonzero(is_tested & below(shed_mw, least_mw)).tolist():
        reason = (
            f"Called at {time_of_day(start_ms)} while it drew {figure(-before_mw)} MW, the load had shed a mean of "
            f"{figure(shed_mw[n], least_mw[n])} MW. From {time_of_day(due_ms)} it had to shed "
            f"{rules.load_min_shed_pct:g}% of the {figure(sold_mw[n])} MW that it had sold."
        )
        levels = Level("Before the call", before_mw), Level("Shedding enough", before_mw + float(least_mw[n]))
        yield Finding(REVIEW, clause, only(n), reason, basis=Basis.DELIVERY, rows=(call.first.row,), levels=levels)
