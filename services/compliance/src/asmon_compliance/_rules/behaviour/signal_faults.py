"""Faults that one signal shows by itself: lone samples, standstills, padding and a sparse scan."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asmon_compliance._rules.arrays import Spans, ms
from asmon_compliance._rules.parameters import Rules
from asmon_kit.data.series import Floats, Ints, Series
from asmon_kit.market.time import SECOND_MS

_PLACES = 6
"""Steps that agree to so many places are the same, whatever floating point makes of them."""


def lone_samples(series: Series, least: float, rules: Rules) -> Ints:
    """Return the places of samples that jump away from both neighbours, by `least` and far more than usual there."""
    steps = np.diff(series.values)
    turns = np.flatnonzero(steps[:-1] * steps[1:] < -(least**2))
    jump = np.minimum(np.abs(steps[turns]), np.abs(steps[turns + 1]))
    comes_back = np.abs(steps[turns] + steps[turns + 1]) < jump
    turns, jump = turns[comes_back & (jump >= least)], jump[comes_back & (jump >= least)]
    if not len(turns):
        return turns
    around = np.arange(-rules.doubt_neighbours, rules.doubt_neighbours + 1)
    usual_step = np.median(np.abs(steps[(turns[:, None] + around) % len(steps)]), axis=1)
    is_lone = jump > rules.doubt_unusual_times * usual_step
    if rules.doubt_disturbance_pct:
        is_lone &= _run_up(steps, turns) < jump * rules.doubt_disturbance_pct / 100
    if is_lone.any():
        is_lone &= jump.round(_PLACES) > min(_last_digit(steps, rules), 2 * least)
    return np.asarray(turns[is_lone] + 1)


def _run_up(steps: Floats, turns: Ints) -> Floats:
    """Return how far the signal was already moving toward each turn, or goes on moving after it, in one step."""
    outer_steps = np.pad(steps, 1)
    before, after = outer_steps[turns] * np.sign(steps[turns]), outer_steps[turns + 3] * np.sign(steps[turns + 1])
    return np.asarray(np.maximum(before, after))


def _last_digit(steps: Floats, rules: Rules) -> float:
    """Return the step of a coarse meter, which flickers by that much: the smallest, if it is the commonest and is
    frequent.
    """
    sizes, counts = np.unique(np.abs(steps[steps != 0]).round(_PLACES), return_counts=True)
    return float(sizes[0]) if len(sizes) and counts[0] >= max(counts.max(), rules.doubt_neighbours) else 0


def with_neighbours_mean(series: Series, places: Ints) -> Series:
    """Put the mean of their neighbours in the place of some samples, to ask what a verdict would be without them.

    No verdict is ever taken from it.
    """
    if not len(places):
        return series
    values = series.values.copy()
    values[places] = (values[places - 1] + values[places + 1]) / 2
    return Series(series.time_ms, values)


def _turns(values: Floats) -> int:
    """Return how often a signal changes direction. A ramp to a new load never does."""
    rises = np.diff(values) > 0
    return int(np.count_nonzero(rises[1:] != rises[:-1]))


@dataclass(frozen=True)
class Standstill:
    start_ms: int
    end_ms: int
    value: float
    usual_s: float
    """How soon the signal changes before and after."""
    jump: float
    """How far it moves as it resumes, where that is unusual; otherwise 0."""
    is_noisy: bool
    """Whether the signal around it jitters."""


@dataclass(frozen=True)
class Rhythm:
    """When a signal's value changes. A set-point `holds` between its rows; a measured signal needs samples."""

    series: Series
    rules: Rules
    holds: bool = False

    @cached_property
    def _firsts(self) -> Ints:
        return np.flatnonzero(np.diff(self.series.values, prepend=np.nan) != 0)

    @cached_property
    def _changes(self) -> Series:
        return self.series[self._firsts]

    def standstills(self, start_ms: int, end_ms: int, least_s: float) -> list[Standstill]:
        """Find where, between two times, one value stays for far longer than any does around it."""
        if not self._may_stand_still(start_ms, end_ms, least_s):
            return []
        changes, rules = self._changes, self.rules
        if len(changes) < rules.doubt_min_values:
            return []
        first, end = np.searchsorted(changes.time_ms, [start_ms, end_ms], "right")
        places = np.arange(max(first - 1, 0), end)
        following = np.append(self._firsts[max(first, 1) : end + 1], len(self.series))[: len(places)]
        until_ms = self.series.time_ms[np.minimum(following - (not self.holds), len(self.series) - 1)]
        is_long = (until_ms - changes.time_ms[places] > ms(least_s)) & (until_ms > start_ms)
        found = map(self._standstill, places[is_long].tolist(), until_ms[is_long].tolist())
        return [standstill for standstill in found if standstill]

    def _may_stand_still(self, start_ms: int, end_ms: int, least_s: float) -> bool:
        """Look quickly at a few instants, of which any such standstill holds four in a row. Most signals fail it."""
        step_ms = max(ms(least_s) // 4, 1)
        if (end_ms - start_ms) // step_ms > len(self.series) // 4:
            return True
        seen = self.series.between(start_ms - 5 * step_ms, end_ms + 5 * step_ms)
        if self.holds or not len(seen):
            return self.holds
        repeats = np.diff(seen.at(np.arange(seen.time_ms[0], seen.time_ms[-1] + 1, step_ms))) == 0
        return bool((repeats[:-2] & repeats[1:-1] & repeats[2:]).any())

    def _standstill(self, place: int, until_ms: int) -> Standstill | None:
        changes, rules = self._changes, self.rules
        near = changes[max(place - rules.doubt_neighbours, 0) : place + rules.doubt_neighbours + 1]
        waits_ms = np.sort(np.diff(near.time_ms))
        usual_ms = waits_ms[len(waits_ms) * 9 // 10 - 1]
        since_ms, value = int(changes.time_ms[place]), float(changes.values[place])
        if until_ms - since_ms < rules.doubt_unusual_times * usual_ms or np.isnan(value):
            return None
        if not self._varies(changes.between(since_ms - self._reach_ms, until_ms + self._reach_ms).values):
            return None
        jump = abs(changes.values[min(place + 1, len(changes) - 1)] - value)
        is_unusual = jump > rules.doubt_unusual_times * np.median(np.abs(np.diff(near.values)))
        is_noisy = len(near) > rules.doubt_neighbours and 100 * _turns(
            near.values
        ) >= rules.doubt_noisy_turns_pct * len(near)
        return Standstill(since_ms, until_ms, value, usual_ms / SECOND_MS, float(jump) if is_unusual else 0, is_noisy)

    @property
    def _reach_ms(self) -> int:
        return ms(self.rules.doubt_reach_min * 60)

    def _varies(self, values: Floats) -> bool:
        """Tell whether a signal varies.

        It does not if it is flat, flickers in its last digit, or only ramps in straight lines.
        """
        least, turns = self.rules.doubt_min_values, _turns(values)
        step_sizes = len(np.unique(np.abs(np.diff(values)).round(_PLACES)))
        is_irregular = turns >= self.rules.doubt_min_turns and max(turns, step_sizes) >= least
        return is_irregular and len(np.unique(values)) >= least

    def padded_scan_s(self, start_ms: int, end_ms: int, limit_s: float) -> float | None:
        """Return how often the value changes, if that is regular and less often than allowed, while samples come
        faster.
        """
        for margin_ms in (0, self._reach_ms):
            changes = self._changes.between(start_ms - margin_ms, end_ms + margin_ms)
            if self._varies(changes.values):
                samples = self.series.between(start_ms - margin_ms, end_ms + margin_ms)
                waits_ms, scan_ms = np.diff(changes.time_ms), np.median(np.diff(samples.time_ms))
                shortest_ms, usual_ms = np.quantile(waits_ms, [0.1, 0.5])
                is_regular = usual_ms - shortest_ms <= scan_ms + ms(self.rules.stamp_leeway_s)
                is_padded = is_regular and scan_ms <= ms(limit_s) < usual_ms
                return float(usual_ms / SECOND_MS) if is_padded else None
        return None

    def sparse_scan(self, start_ms: int, end_ms: int, limit_s: float) -> tuple[float, bool] | None:
        """Return the usual gap, and whether rows come only on change, if gaps are a habit and no outage."""
        if not len(self.series):
            return None
        for margin_ms in (0, self._reach_ms):
            samples = self.series.held_between(start_ms - margin_ms, end_ms + margin_ms)
            samples = Series.join(
                [samples, self.series[np.searchsorted(self.series.time_ms, end_ms + margin_ms) :][:1]]
            )
            gaps_ms, steps = np.diff(samples.time_ms), np.abs(np.diff(samples.values))
            is_wide = gaps_ms > ms(limit_s)
            if is_wide.sum() < 2:
                continue
            is_too_slow = np.median(gaps_ms) > ms(limit_s)
            # Over a lost link the signal moves on. Stored on change, it resumes about one step from where it stopped.
            is_on_change = steps.all() and np.median(steps[is_wide]) <= 2 * np.median(steps)
            if is_too_slow or is_on_change:
                return float(np.median(gaps_ms[is_wide]) / SECOND_MS), bool(is_on_change and not is_too_slow)
        return None


def spans_of(standstills: list[Standstill]) -> Spans:
    return Spans.of(*((each.start_ms, each.end_ms) for each in standstills))
