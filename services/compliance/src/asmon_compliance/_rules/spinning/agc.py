"""Automatic Generation Control (ASMM 5.7): commands, and whether each was followed.

Everything is measured from the output before a command, positive toward its set-point.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asmon_compliance._rules.arrays import Gaps, Spans, Windows, above, below, from_each_row, ms, reduce_ranges
from asmon_compliance._rules.model import ResourceDay
from asmon_compliance._rules.parameters import Rules
from asmon_kit.data.series import Bools, Floats, Ints, Series
from asmon_kit.market.time import DAY_MS, FOREVER_MS, INTERVAL_MS, INTERVALS_PER_DAY, INTERVALS_PER_HOUR, SECOND_MS
from asmon_kit.market.vocabulary import AGC

_FIRST_LOOK = 6
_CELLS_AT_ONCE = 1 << 15
"""Commands are judged in batches of about this many samples, which stay in the processor's cache."""


def level_mw(share_pct: float, step_mw: Floats, prior_mw: Floats, tolerance_mw: float, rules: Rules) -> Floats:
    """Return how far output must move to reach a share of a step (5.7.2.1, 5.7.2.2).

    >>> from asmon_compliance._rules.rulebook import AMENDED, built_in
    >>> print(level_mw(90, np.array([10, 2]), np.array([100, 100]), 0.5, built_in(AMENDED).rules))
    [9.  1.5]
    """
    size_mw = step_mw if rules.agc_levels_of == "step" else np.abs(prior_mw + step_mw)
    return step_mw - np.maximum((1 - share_pct / 100) * size_mw, tolerance_mw)


def ceiling_mw(step_mw: Floats, prior_mw: Floats, rules: Rules) -> Floats:
    """Return how far output may move (5.7.2.2)."""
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


def _window_ms(rules: Rules) -> int:
    return ms(max(rules.agc_first_deadline_s, rules.agc_second_deadline_s))


def _leaves_agc_ms(day: ResourceDay, time_ms: Ints) -> Ints:
    """Return when the last spell on AGC that began by each time ends.

    That is in the past where the resource is off AGC.
    """
    on_agc = Spans.holding(day.mode, AGC)
    spell = np.searchsorted(on_agc.start_ms, time_ms, "right") - 1
    return np.append(on_agc.end_ms, -FOREVER_MS)[spell]


def _assessed_places(day: ResourceDay, changes: Series, open_intervals: Bools, gaps: Gaps, rules: Rules) -> Ints:
    """Return which of the day's changes of set-point are commands that can be judged.

    The very first row is no change.
    """
    first, end = np.searchsorted(changes.time_ms, [day.start_ms, day.start_ms + DAY_MS])
    place = np.arange(max(first, 1), end)
    time_ms = changes.time_ms[place]
    deadline_ms = time_ms + _window_ms(rules)

    bad_ms = np.append(changes.time_ms[np.isnan(changes.values)], FOREVER_MS)
    follows_good_setpoint = ~np.isnan(changes.values[place - 1])
    setpoint_stays_known = bad_ms[np.searchsorted(bad_ms, time_ms)] > deadline_ms
    stays_on_agc = _leaves_agc_ms(day, time_ms) > deadline_ms
    has_prior_output = np.searchsorted(day.output.time_ms, time_ms, "right") > 0
    output_is_covered = gaps.covered(time_ms - ms(rules.telemetry_gap_s), deadline_ms)
    is_assessed = (
        open_intervals[day.interval_of(time_ms)]
        & follows_good_setpoint
        & setpoint_stays_known
        & stays_on_agc
        & has_prior_output
        & output_is_covered
    )
    return np.asarray(place[is_assessed])


def _ends_ms(day: ResourceDay, changes: Series, place: Ints, scheduled: Bools) -> Ints:
    """A command lasts until the next one, or until its hour, its schedule or the resource's time on AGC ends."""
    time_ms = changes.time_ms[place]
    next_command_ms = np.append(changes.time_ms, FOREVER_MS)[place + 1]
    opens_hour = np.arange(INTERVALS_PER_DAY + 1) % INTERVALS_PER_HOUR == 0
    stops = np.flatnonzero(opens_hour | np.append(~scheduled, True))
    next_stop = stops[np.searchsorted(stops, day.interval_of(time_ms), "right")]
    stop_ms = day.start_ms + next_stop * INTERVAL_MS
    return np.asarray(np.minimum.reduce([next_command_ms, stop_ms, _leaves_agc_ms(day, time_ms)]))


def _furthest_recent_setpoint_mw(changes: Series, place: Ints, direction: Floats, rules: Rules) -> Floats:
    """Return the set-point of the look-back that lies furthest in each command's direction."""
    look_back_ms = changes.time_ms[place] - ms(rules.agc_ceiling_look_back_s)
    earliest = np.maximum(np.searchsorted(changes.time_ms, look_back_ms, "right") - 1, 0)
    # The pair that passes over bad set-points is the slower.
    extremes = (np.fmax, np.fmin) if np.isnan(changes.values).any() else (np.maximum, np.minimum)
    highest_mw, lowest_mw = (reduce_ranges(extreme, changes.values, earliest, place + 1) for extreme in extremes)
    return np.where(direction > 0, highest_mw, lowest_mw)


def _find_commands(
    day: ResourceDay, changes: Series, scheduled: Bools, deadband_mw: Floats, judged: Bools, gaps: Gaps, rules: Rules
) -> _Commands:
    place = _assessed_places(day, changes, scheduled & judged, gaps, rules)
    time_ms, setpoint_mw = changes.time_ms[place], changes.values[place]
    after = np.searchsorted(day.output.time_ms, time_ms, "right")
    prior_mw = day.output.values[after - 1]
    direction = np.where(setpoint_mw >= prior_mw, 1.0, -1.0)
    return _Commands(
        place=place,
        time_ms=time_ms,
        end_ms=_ends_ms(day, changes, place, scheduled),
        direction=direction,
        prior_mw=prior_mw * direction,
        step_mw=(setpoint_mw - prior_mw) * direction,
        widest_step_mw=(_furthest_recent_setpoint_mw(changes, place, direction, rules) - prior_mw) * direction,
        deadband_mw=deadband_mw[day.interval_of(time_ms)],
        after=after,
        after_deadline=np.searchsorted(day.output.time_ms, time_ms + _window_ms(rules), "right"),
    )


def _first_delay(matches: Bools, delay_ms: Ints) -> Floats:
    """Return for each row the seconds to its first match, or NaN."""
    rows, first = np.arange(len(matches)), matches.argmax(axis=1)
    return np.where(matches[rows, first], delay_ms[rows, first] / SECOND_MS, np.nan)


def _eased_step_mw(commands: _Commands, changes: Series, in_force: Ints) -> Floats:
    """Return at each of a command's samples the smallest step that it or any command issued since has asked for.

    `in_force` has a row for each command, with the place of the set-point that stands at each of its samples.
    """
    own = commands.place[:, None]
    issued_since = np.maximum(in_force - own, 0)
    own_and_later = np.minimum(own + np.arange(issued_since.max() + 1), len(changes) - 1)
    asked_mw = changes.values[own_and_later] * commands.direction[:, None] - commands.prior_mw[:, None]
    smallest_so_far_mw = np.minimum.accumulate(asked_mw, axis=1)
    return from_each_row(smallest_so_far_mw, issued_since)


def _levels_reached(
    commands: _Commands, width: int, output: Series, changes: Series, in_force: Ints, rules: Rules
) -> Floats:
    """Return when each command's two levels were reached, within its first `width` samples and its deadlines."""
    # A command with fewer samples repeats its last.
    samples = np.minimum(commands.after[:, None] + np.arange(width), commands.after_deadline[:, None] - 1)
    delay_ms = output.time_ms[samples] - commands.time_ms[:, None]
    direction, prior_mw, step_mw = commands.direction[:, None], commands.prior_mw[:, None], commands.step_mw[:, None]
    moved_mw = output.values[samples] * direction - prior_mw
    if rules.agc_later_command_eases:
        step_mw = _eased_step_mw(commands, changes, in_force[samples])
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
    changes_since_last_sample = np.bincount(np.searchsorted(output.time_ms, changes.time_ms), minlength=len(output))
    in_force = np.cumsum(changes_since_last_sample) - 1
    times_s = np.full((2, len(commands.place)), np.nan)
    widest = int((commands.after_deadline - commands.after).max(initial=1))
    for width in sorted({min(_FIRST_LOOK, widest), widest}):
        unmet, step = np.flatnonzero(np.isnan(times_s).any(axis=0)), max(_CELLS_AT_ONCE // width, 1)
        for rows in (unmet[start : start + step] for start in range(0, len(unmet), step)):
            times_s[:, rows] = _levels_reached(commands[rows], width, output, changes, in_force, rules)
    return times_s


@dataclass(frozen=True)
class _Moves:
    """How far output had moved toward each command's set-point, at a range of samples for each command.

    Each method takes a limit for each command, and gives the seconds from it to the first such sample, or NaN.
    """

    samples: Windows
    moved_mw: Floats
    output_ms: Ints
    command_ms: Ints

    @classmethod
    def of(cls, commands: _Commands, output: Series, first: Ints, end: Ints) -> "_Moves":
        samples = Windows.of(first, end)
        moved_mw = output.values[samples.index] * commands.direction[samples.owner] - commands.prior_mw[samples.owner]
        return cls(samples, moved_mw, output.time_ms, commands.time_ms)

    def first_above_s(self, limit_mw: Floats) -> Floats:
        return self._first_s(above(self.moved_mw, limit_mw[self.samples.owner]))

    def first_below_s(self, limit_mw: Floats) -> Floats:
        return self._first_s(below(self.moved_mw, limit_mw[self.samples.owner]))

    def first_within_s(self, band_mw: Floats, of_mw: Floats) -> Floats:
        distance_mw = np.abs(self.moved_mw - of_mw[self.samples.owner])
        return self._first_s(~above(distance_mw, band_mw[self.samples.owner]))

    def _first_s(self, matches: Bools) -> Floats:
        return (self.samples.first(matches, self.output_ms) - self.command_ms) / SECOND_MS


def assess_commands(
    day: ResourceDay, scheduled: Bools, judged: Bools, deadband_mw: Floats, gaps: Gaps, rules: Rules
) -> dict[str, NDArray[Any]]:
    """Return the figures of each assessed command in the intervals that are `judged`."""
    output, changes = day.output, day.setpoint.changes()
    commands = _find_commands(day, changes, scheduled, deadband_mw, judged, gaps, rules)
    first_s, second_s = _reach_times_s(commands, output, changes, rules)
    after_end = np.searchsorted(output.time_ms, commands.end_ms)

    # Past the deadline a command lasts only while its set-point stands, so nothing can have eased it.
    until_deadline = _Moves.of(commands, output, commands.after, np.minimum(commands.after_deadline, after_end))
    past_deadline = _Moves.of(commands, output, commands.after_deadline, after_end)
    step_mw, prior_mw = commands.step_mw, commands.prior_mw
    if rules.agc_test == "control_deadband":
        overshoot_s = fall_back_s = np.full(len(step_mw), np.nan)
        first_s = second_s = np.fmin(first_s, past_deadline.first_within_s(commands.deadband_mw, of_mw=step_mw))
    else:
        overshoot_s = np.fmin(
            until_deadline.first_above_s(ceiling_mw(commands.widest_step_mw, prior_mw, rules)),
            past_deadline.first_above_s(ceiling_mw(step_mw, prior_mw, rules)),
        )
        second_level_mw = level_mw(rules.agc_second_level_pct, step_mw, prior_mw, rules.agc_tolerance_mw, rules)
        fall_back_s = past_deadline.first_below_s(second_level_mw)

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
    """Return for each interval with no change of set-point how near output came to it. NaN for the others."""
    edges = np.append(day.interval_starts, day.start_ms + DAY_MS)
    unchanged = np.diff(np.searchsorted(day.setpoint.changes().time_ms, edges)) == 0
    held_mw = np.where(unchanged, day.setpoint.at(day.interval_starts), np.nan)
    output = day.output.between(day.start_ms, day.start_ms + DAY_MS)
    first_samples = np.searchsorted(output.time_ms, edges)
    distance_mw = np.abs(output.values - np.repeat(held_mw, np.diff(first_samples)))
    return reduce_ranges(np.minimum, distance_mw, first_samples[:-1], first_samples[1:])
