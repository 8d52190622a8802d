"""Dispatch Protocol checks on one unit: conduct at abnormal frequency, and the limits of AGC commands."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf, isnan

import numpy as np

from asmon_compliance._rules.arrays import above, below, ms, reduce_ranges
from asmon_compliance._rules.behaviour.fingerprint import moving_mean
from asmon_compliance._rules.model import Certification, figure
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.spinning.governor import droop_response_mw, static_gain_mw_per_hz
from asmon_kit.data.series import Floats, Series

_SAMPLES_AGAINST_NOISE = 5


@dataclass(frozen=True)
class Episode:
    start_ms: int
    end_ms: int
    direction: int
    """1 where frequency is low and the grid needs more output, -1 where it is high."""


def episodes(frequency: Series, rules: Rules) -> Iterator[Episode]:
    """Find 11.4.4's episodes: from a sample at or past a threshold until one is at nominal, or the samples end."""
    for direction, threshold_hz in ((1, rules.low_frequency_hz), (-1, rules.high_frequency_hz)):
        hz = direction * frequency.values
        begins, recovers = ~above(hz, direction * threshold_hz), ~below(hz, direction * rules.nominal_hz)
        turns = Series(frequency.time_ms, begins.astype(float))[begins | recovers].changes()
        ends = np.append(turns.time_ms[1:], frequency.time_ms[-1:])
        for start_ms, end_ms in zip(
            turns.time_ms[turns.values == 1], ends[: len(turns)][turns.values == 1], strict=True
        ):
            yield Episode(int(start_ms), int(end_ms), direction)


def follows_droop_line(
    episode: Episode, output: Series, frequency: Series, targets: Series, governor: Certification, rules: Rules
) -> bool:
    """Tell whether a unit keeps to its schedule plus its certified droop response, throughout an episode.

    `targets` has each interval's energy schedule at the interval's end. The unit may step or ramp between them. It
    may lag its line by the response window, miss its response by as much as 5.6.1 allows, and stop at its rating.
    """
    assert governor.droop_pct and governor.deadband_hz is not None
    samples, window_ms = output.held_between(episode.start_ms, episode.end_ms + 1), ms(rules.response_window_s)
    near = frequency.held_between(episode.start_ms - 2 * window_ms, episode.end_ms + 1)
    if not (len(samples) and len(targets)):
        return False
    gain = float(static_gain_mw_per_hz(governor.rated_mw, governor.droop_pct, rules.nominal_hz))
    response_mw = droop_response_mw(near.values, gain, governor.deadband_hz, rules.nominal_hz)
    error_mw = max(1 - rules.min_accuracy_pct / 100, 0) * np.abs(response_mw)
    first = np.maximum(np.searchsorted(near.time_ms, samples.time_ms - window_ms, "right") - 1, 0)
    end = np.maximum(np.searchsorted(near.time_ms, samples.time_ms, "right"), 1)

    def keeps_to(schedule_mw: Floats) -> bool:
        lowest_mw = reduce_ranges(np.minimum, schedule_mw + response_mw - error_mw, first, end)
        highest_mw = reduce_ranges(np.maximum, schedule_mw + response_mw + error_mw, first, end)
        allowed_mw = np.clip(samples.values, np.minimum(lowest_mw, governor.rated_mw), highest_mw)
        outside_mw = moving_mean(samples.values - allowed_mw, _SAMPLES_AGAINST_NOISE)
        return not above(np.abs(outside_mw), rules.advice_tolerance_mw + _noise_allowance_mw(samples)).any()

    stepping_mw = targets.values[np.minimum(np.searchsorted(targets.time_ms, near.time_ms, "right"), len(targets) - 1)]
    return keeps_to(stepping_mw) or keeps_to(np.interp(near.time_ms, targets.time_ms, targets.values))


def _noise_allowance_mw(samples: Series) -> float:
    """Return four standard errors of a short mean. For plain noise, the median second difference is 1.65 of its own."""
    if len(samples) < _SAMPLES_AGAINST_NOISE:
        return 0
    noise_mw = np.median(np.abs(np.diff(samples.values, 2))) / 1.65
    return float(4 * noise_mw / np.sqrt(_SAMPLES_AGAINST_NOISE))


def misconduct(episode: Episode, output: Series, schedule_mw: float, rules: Rules) -> str:
    """11.4.4. What the unit did wrong, or nothing.

    At low frequency none may lower its load, and one that is below its schedule and not ramping down must carry on
    up. High frequency is the mirror image. What a governor picked up as frequency fell, it may give back.
    A unit that `follows_droop_line` is not put to this test.
    """
    sign, tolerance_mw, window_ms = episode.direction, rules.advice_tolerance_mw, ms(rules.ramp_window_s)
    start_mw, earlier_mw = float(output.at(episode.start_ms)), float(output.at(episode.start_ms - window_ms))
    moves_mw = sign * (output.between(episode.start_ms, episode.end_ms + 1).values - start_mw)
    state = f"With frequency {'low' if sign > 0 else 'high'}, output of {figure(start_mw)} MW"
    picked_up_mw = max(sign * (start_mw - earlier_mw), 0)
    if above(-moves_mw.min(initial=0) - picked_up_mw, tolerance_mw):
        return (
            f"{state} {'fell' if sign > 0 else 'rose'} by {figure(-moves_mw.min())} MW, when it had at least to hold."
        )
    is_short, is_turning_away = (
        above(sign * (schedule_mw - start_mw), tolerance_mw),
        above(sign * (earlier_mw - start_mw), tolerance_mw),
    )
    had_time = episode.end_ms - episode.start_ms >= window_ms
    if is_short and not is_turning_away and had_time and below(moves_mw.max(initial=0), tolerance_mw):
        return f"{state} did not carry on toward its schedule of {figure(schedule_mw)} MW."
    return ""


@dataclass(frozen=True)
class CommandMode:
    """A limit is infinite where there is none, and NaN where the data for it is missing."""

    name: str
    lower_mw: float = -inf
    upper_mw: float = inf


def command_mode(mw: Mapping[str, float], previous_energy_mw: float, minimum_mw: float) -> CommandMode | None:
    """Return Appendix G's command mode from an interval's schedules, which are NaN without a row.

    None for a mix that its table does not have.

    >>> command_mode({"EN": 100, "RU": 10, "RD": 5, "FR": 0, "DR": 0}, 100, 20)
    CommandMode(name='SCHED-R', lower_mw=95, upper_mw=110)
    """
    energy, (up, down, contingency, dispatchable) = (
        mw["EN"],
        (0 if isnan(mw[name]) else mw[name] for name in ("RU", "RD", "FR", "DR")),
    )
    match (bool(up > 0 or down > 0), bool(contingency > 0), bool(dispatchable > 0)):
        case (False, False, False):
            return CommandMode("SCHED-O")
        case (True, False, False):
            return CommandMode(
                "SCHED-R" if energy and energy == previous_energy_mw else "AUTO-R", energy - down, energy + up
            )
        case (False, True, False):
            return (
                CommandMode("SCHED-E", energy, energy + contingency)
                if energy
                else CommandMode("AUTO-E", minimum_mw, minimum_mw + contingency)
            )
        case (False, False, True):
            return CommandMode("SCHED-O" if energy else "MANUAL", energy - dispatchable, energy + dispatchable)
    return None
