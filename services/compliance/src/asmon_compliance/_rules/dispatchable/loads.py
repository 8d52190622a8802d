"""Interruptible loads, which give reserve by drawing less. We hold no standard for them, so none is ever in breach.

A load's output is negative as it draws. All of this is our reading.
"""

from collections.abc import Iterator

import numpy as np

from asmon_compliance._rules.arrays import Spans, below, minutes, ms
from asmon_compliance._rules.dispatchable.calls import Direction, directed, directions
from asmon_compliance._rules.log.orders import Log
from asmon_compliance._rules.model import REVIEW, Basis, Finding, Level, Premise, ResourceDay, figure, no_data, only
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.telemetry import gaps_in
from asmon_kit.data.series import Bools
from asmon_kit.market.time import INTERVAL_MS, time_of_day


def assess(day: ResourceDay, log: Log, reserve_type: str, clause: str, rules: Rules) -> Iterator[Finding]:
    starts = day.interval_starts
    is_covered = gaps_in(day.output, rules.dispatch_gap_s, rules).covered(starts, starts + INTERVAL_MS)
    yield no_data("OUTPUT", ~is_covered, f"The load's output has a gap of more than {rules.dispatch_gap_s:g} s")
    yield from _check_draw(day, log, is_covered, clause, rules)
    left_ms, back_by_ms = 0, 0
    for call in directions(log, rules):
        # A load that is called again before it had to be back is measured from where it stood before the first call.
        left_ms = left_ms if call.start_ms < back_by_ms else call.start_ms
        yield from _check_shedding(day, call, left_ms, is_covered, reserve_type, clause, rules)
        back_by_ms = call.end_ms + minutes(rules.restart_max_min)


def _check_draw(day: ResourceDay, log: Log, is_covered: Bools, clause: str, rules: Rules) -> Iterator[Finding]:
    """Uncalled, a load must draw at least what it sold. After a call it has time to come back."""
    is_uncalled = ~directed(log, minutes(rules.restart_max_min), rules).touch(day.start_ms)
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
            cause="A load drew less than it had sold",
            basis=Basis.DELIVERY,
            premises=(Premise.NO_ORDER,),
            rows=log.bearing_on(start_ms, start_ms + INTERVAL_MS),
            levels=(Level("Drawing what it sold", -float(sold_mw[n])),),
        )


def _check_shedding(
    day: ResourceDay, call: Direction, left_ms: int, is_covered: Bools, reserve_type: str, clause: str, rules: Rules
) -> Iterator[Finding]:
    """From some time into a call until its end, a load must have shed most of what it sold."""
    start_ms, sold_mw = call.start_ms, day.reserve_mw(reserve_type)
    due_ms, before_ms = (
        start_ms + minutes(rules.load_sheds_within_min),
        left_ms - ms(rules.instruction_logged_within_s),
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
            f"Called at {time_of_day(start_ms)}, from a draw of {figure(-before_mw)} MW, the load had shed a mean of "
            f"{figure(shed_mw[n], least_mw[n])} MW. From {time_of_day(due_ms)} it had to shed "
            f"{rules.load_min_shed_pct:g}% of the {figure(sold_mw[n])} MW that it had sold."
        )
        levels = Level("Before the call", before_mw), Level("Shedding enough", before_mw + float(least_mw[n]))
        yield Finding(
            REVIEW,
            clause,
            only(n),
            reason,
            basis=Basis.DELIVERY,
            rows=(call.first_row,),
            levels=levels,
            cause="A load shed too little",
        )
