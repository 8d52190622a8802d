"""Automatic Generation Control (ASMM 5.7): commands, and whether each was followed.

Everything is measured from the output before a command, positive toward its set-point.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asmon_compliance.rules.arrays import Gaps, Spans, Windows, above, below, ms, reduce_ranges
from asmon_compliance.rules.model import ResourceDay
from asmon_compliance.rules.parameters import Rules
from asmon_kit.market_time import DAY_MS, FOREVER_MS, INTERVAL_MS, INTERVALS_PER_DAY, INTERVALS_PER_HOUR, SECOND_MS
from asmon_kit.series import Bools, Floats, Ints, Series
from asmon_kit.vocabulary import AGC

_FIRST_LOOK = 6
_CELLS_AT_ONCE = 1 << 15
"""Commands are judged in batches of about this many samples, which stay in the processor's cache."""


def level_mw(share_pct: float, step_mw: Floats, prior_mw: Floats, tolerance_mw: float, rules: Rules) -> Floats:
    """How far output must move to reach a share of a step (5.7.2.1, 5.7.2.2).

    >>> from asmon_compliance.rules.rulebook import AMENDED, built_in
    >>> print(level_mw(90, np.array([10, 2]), np.array([100, 100]), 0.5, built_in(AMENDED).rules))
    [9.  1.5]
    """
    size_mw = step_mw if rules.agc_levels_of == "step" else np.abs(prior_mw + step_mw)
    return step_mw - np.maximum((1 - share_pct / 100) * size_mw, tolerance_mw)


def ceiling_mw(step_mw: Floats, prior_mw: Floats, rules: Rules) -> Floats:
    """How far output may move (5.7.2.2)."""
    size_mw = step_mw if rules.agc_levels_of == "step" else np.abs(prior_mw + step_mw)
    return step_mw + np.maximum((rules.agc_ceiling_pct / 100 - 1) * size_mw, rules.agc_tolerance_mw)


def first_tolerance_mw(rules: Rules) -> float:
    return rules.agc_tolerance_mw if rules.agc_tolerance_serves_first_level else -np.inf


@dataclass(frozen=True)
class _Commands:
    place: Ints
    """Among the set-point's changes."""
    time_ms: Ints
    end_ms: Ints
    direction: Floats
    prior_mw: Floats
    """Times the direction, as are the steps, so that more is always toward the set-point."""
    step_mw: Floats
    widest_step_mw: Floats
    deadband_mw: Floats
    after: Ints
    """The first output sample after it."""
    after_deadline: Ints

    def __getitem__(self, rows: Ints) -> "_Commands":
        return _Commands(*(column[rows] for column in vars(self).values()))


def _find_commands(
    day: ResourceDay, changes: Series, scheduled: Bools, deadband_mw: Floats, judged: Bools, gaps: Gaps, rules: Rules
) -> _Commands:
    window_ms = ms(max(rules.agc_first_deadline_s, rules.agc_second_deadline_s))
    first, last = np.searchsorted(changes.time_ms, [day.start_ms, day.start_ms + DAY_MS])
    place = np.arange(max(first, 1), last)
    time_ms = changes.time_ms[place]
    on_agc = Spans.holding(day.mode, AGC)
    leaves_ms = np.append(on_agc.end_ms, -FOREVER_MS)[np.searchsorted(on_agc.start_ms, time_ms, "right") - 1]
    after = np.searchsorted(day.output.time_ms, time_ms, "right")
    bad_ms = np.append(changes.time_ms[np.isnan(changes.values)], FOREVER_MS)
    next_bad_ms, follows_bad = bad_ms[np.searchsorted(bad_ms, time_ms)], np.isnan(changes.values[place - 1])
    assessed = (
        (scheduled & judged)[day.interval_of(time_ms)]
        & ~follows_bad
        & (next_bad_ms > time_ms + window_ms)
        & (leaves_ms > time_ms + window_ms)
        & (after > 0)
        & gaps.covered(time_ms - ms(rules.telemetry_gap_s), time_ms + window_ms)
    )
    place, time_ms, leaves_ms, after = place[assessed], time_ms[assessed], leaves_ms[assessed], after[assessed]

    stops = np.flatnonzero(np.append(~scheduled, True) | (np.arange(INTERVALS_PER_DAY + 1) % INTERVALS_PER_HOUR == 0))
    interval = day.interval_of(time_ms)
    stop_ms = day.start_ms + stops[np.searchsorted(stops, interval, "right")] * INTERVAL_MS
    end_ms = np.minimum(np.minimum(np.append(changes.time_ms, FOREVER_MS)[place + 1], leaves_ms), stop_ms)

    prior_mw, setpoint_mw = day.output.values[after - 1], changes.values[place]
    direction = np.where(setpoint_mw >= prior_mw, 1.0, -1.0)
    recent = np.maximum(np.searchsorted(changes.time_ms, time_ms - ms(rules.agc_ceiling_look_back_s), "right") - 1, 0)
    ignoring_bad = (np.fmax, np.fmin) if len(bad_ms) > 1 else (np.maximum, np.minimum)
    highest, lowest = (reduce_ranges(f, changes.values, recent, place + 1) for f in ignoring_bad)
    return _Commands(
        place,
        time_ms,
        end_ms,
        direction,
        prior_mw * direction,
        (setpoint_mw - prior_mw) * direction,
        (np.where(direction > 0, highest, lowest) - prior_mw) * direction,
        deadband_mw[interval],
        after,
        np.searchsorted(day.output.time_ms, time_ms + window_ms, "right"),
    )


def _first_delay(matches: Bools, delay_ms: Ints) -> Floats:
    """For each row, the seconds to its first match, or NaN."""
    rows, first = np.arange(len(matches)), matches.argmax(axis=1)
    return np.where(matches[rows, first], delay_ms[rows, first] / SECOND_MS, np.nan)


def _levels_reached(
    commands: _Commands, width: int, output: Series, changes: Series, in_force: Ints, rules: Rules
) -> Floats:
    """When each command's first and second level were reached, within its first `width` samples and its deadlines."""
    # A command with fewer samples repeats its last.
    samples = np.minimum(commands.after[:, None] + np.arange(width), commands.after_deadline[:, None] - 1)
    delay_ms = output.time_ms[samples] - commands.time_ms[:, None]
    direction, prior_mw, step_mw = commands.direction[:, None], commands.prior_mw[:, None], commands.step_mw[:, None]
    moved_mw = output.values[samples] * direction - prior_mw
    if rules.agc_later_command_eases:
        issued = np.maximum(in_force[samples] - commands.place[:, None], 0)
        later = np.minimum(commands.place[:, None] + np.arange(issued.max() + 1), len(changes) - 1)
        easiest_mw = np.minimum.accumulate(changes.values[later] * direction - prior_mw, axis=1)
        step_mw = easiest_mw.ravel()[issued + np.arange(0, later.size, later.shape[1])[:, None]]
    if rules.agc_test == "control_deadband":
        met_s = _first_delay(
            (delay_ms > 0) & ~above(np.abs(moved_mw - step_mw), commands.deadband_mw[:, None]), delay_ms
        )
        return np.stack([met_s, met_s])

    def reached(share_pct: float, tolerance_mw: float, deadline_s: float) -> Floats:
        seconds = _first_delay(~below(moved_mw, level_mw(share_pct, step_mw, prior_mw, tolerance_mw, rules)), delay_ms)
        return np.where((seconds > 0) & (seconds <= deadline_s), seconds, np.nan)

    first_s = reached(rules.agc_first_level_pct, first_tolerance_mw(rules), rules.agc_first_deadline_s)
    return np.stack([first_s, reached(rules.agc_second_level_pct, rules.agc_tolerance_mw, rules.agc_second_deadline_s)])


def _reach_times_s(commands: _Commands, output: Series, changes: Series, rules: Rules) -> Floats:
    """Most commands are met within a few samples, so only the rest are followed to their deadlines."""
    in_force = np.cumsum(np.bincount(np.searchsorted(output.time_ms, changes.time_ms), minlength=len(output))) - 1
    times_s = np.full((2, len(commands.place)), np.nan)
    widest = int((commands.after_deadline - commands.after).max(initial=1))
    for width in sorted({min(_FIRST_LOOK, widest), widest}):
        unmet, step = np.flatnonzero(np.isnan(times_s).any(axis=0)), max(_CELLS_AT_ONCE // width, 1)
        for rows in (unmet[start : start + step] for start in range(0, len(unmet), step)):
            times_s[:, rows] = _levels_reached(commands[rows], width, output, changes, in_force, rules)
    return times_s


def assess_commands(
    day: ResourceDay, scheduled: Bools, judged: Bools, deadband_mw: Floats, gaps: Gaps, rules: Rules
) -> dict[str, NDArray[Any]]:
    """The figures of each assessed command in the intervals that are `judged`."""
    output, changes = day.output, day.setpoint.changes()
    commands = _find_commands(day, changes, scheduled, deadband_mw, judged, gaps, rules)
    first_s, second_s = _reach_times_s(commands, output, changes, rules)
    after_end = np.searchsorted(output.time_ms, commands.end_ms)

    def when(first: Ints, end: Ints, test: Callable[[Floats, Floats], Bools], limit_mw: Floats) -> Floats:
        """The seconds to each command's first sample, in a range, whose move meets a test."""
        samples = Windows.of(first, end)
        moved_mw = output.values[samples.index] * commands.direction[samples.owner] - commands.prior_mw[samples.owner]
        return (samples.first(test(moved_mw, limit_mw[samples.owner]), output.time_ms) - commands.time_ms) / SECOND_MS

    # Past the deadline a command lasts only while its set-point stands, so nothing can have eased it.
    early, late = (commands.after, np.minimum(commands.after_deadline, after_end)), (commands.after_deadline, after_end)
    step_mw, prior_mw = commands.step_mw, commands.prior_mw
    if rules.agc_test == "control_deadband":
        overshoot_s = fall_back_s = np.full(len(step_mw), np.nan)
        within = when(
            *late,
            lambda moved, band: ~above(np.abs(moved - band[:, 0]), band[:, 1]),
            np.stack([step_mw, commands.deadband_mw], axis=1),
        )
        first_s = second_s = np.fmin(first_s, within)
    else:
        overshoot_s = np.fmin(
            when(*early, above, ceiling_mw(commands.widest_step_mw, prior_mw, rules)),
            when(*late, above, ceiling_mw(step_mw, prior_mw, rules)),
        )
        fall_back_s = when(
            *late, below, level_mw(rules.agc_second_level_pct, step_mw, prior_mw, rules.agc_tolerance_mw, rules)
        )

    return {
        "interval": day.interval_of(commands.time_ms),
        "time_ms": commands.time_ms,
        "lasts_ms": commands.end_ms - commands.time_ms,
        "prior_mw": prior_mw * commands.direction,
        "setpoint_mw": changes.values[commands.place],
        "widest_step_mw": commands.widest_step_mw,
        "deadband_mw": commands.deadband_mw,
        "first_level_s": first_s,
        "second_level_s": second_s,
        "overshoot_s": overshoot_s,
        "fall_back_s": fall_back_s,
        "compliant": ~np.isnan(first_s + second_s) & np.isnan(overshoot_s) & np.isnan(fall_back_s),
    }


def distance_from_held_setpoint_mw(day: ResourceDay) -> Floats:
    """For each interval with no change of set-point, how near output came to it. NaN for the others."""
    edges = np.append(day.interval_starts, day.start_ms + DAY_MS)
    unchanged = np.diff(np.searchsorted(day.setpoint.changes().time_ms, edges)) == 0
    places = np.searchsorted(day.output.time_ms, edges)
    held_mw = np.repeat(np.where(unchanged, day.setpoint.at(day.interval_starts), np.nan), np.diff(places))
    distance_mw = np.abs(day.output.values[places[0] : places[-1]] - held_mw)
    return reduce_ranges(np.minimum, distance_mw, places[:-1] - places[0], places[1:] - places[0])
