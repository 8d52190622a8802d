"""Dispatch Protocol measures, for each interval of a day: how fast set-points moved, and how far output strayed."""

from collections.abc import Sequence

import numpy as np

from asmon_compliance._rules.arrays import Spans, ms, per_interval, ratio
from asmon_compliance._rules.behaviour.behaviour import has_governor
from asmon_compliance._rules.certification import in_force_at
from asmon_compliance._rules.model import Certification
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.spinning.governor import droop_response_mw, static_gain_mw_per_hz
from asmon_kit.data.series import Floats, Ints, Series
from asmon_kit.market.time import DAY_MS, INTERVAL_MS, INTERVALS_PER_DAY


def fastest_moves_mw(setpoint: Series, on_agc: Spans, day_start_ms: int, rules: Rules) -> Floats:
    """11.4.2 a: return the furthest that a set-point lay from the one in force a ramp window earlier, on AGC."""
    issued, furthest_mw = setpoint.between(day_start_ms, day_start_ms + DAY_MS), np.zeros(INTERVALS_PER_DAY)
    earlier_ms = issued.time_ms - ms(rules.ramp_window_s)
    moves_mw = np.abs(issued.values - setpoint.at(earlier_ms))
    counts = on_agc.hold(issued.time_ms) & on_agc.hold(earlier_ms) & ~np.isnan(moves_mw)
    np.maximum.at(furthest_mw, (issued.time_ms[counts] - day_start_ms) // INTERVAL_MS, moves_mw[counts])
    return furthest_mw


def governor_range_mw(
    frequency: Series, certifications: Sequence[Certification], interval_starts: Ints, rules: Rules
) -> tuple[Floats, Floats]:
    """Return the least and the most that a certified governor may add to the mean output, from none to all of it."""
    lowest_mw, highest_mw = np.zeros(INTERVALS_PER_DAY), np.zeros(INTERVALS_PER_DAY)
    day_start_ms = int(interval_starts[0])
    for reserve_type in ("REGULATING", "CONTINGENCY"):
        for governor, in_force in in_force_at(certifications, reserve_type, interval_starts, rules):
            if has_governor(governor):
                assert governor.droop_pct and governor.deadband_hz is not None
                gain = float(static_gain_mw_per_hz(governor.rated_mw, governor.droop_pct, rules.nominal_hz))
                response_mw = droop_response_mw(frequency.values, gain, governor.deadband_hz, rules.nominal_hz)
                mean_mw = np.where(in_force, _means(Series(frequency.time_ms, response_mw), day_start_ms), 0)
                lowest_mw, highest_mw = np.fmin(lowest_mw, mean_mw), np.fmax(highest_mw, mean_mw)
    return lowest_mw, highest_mw


def away_from_schedule_mw(
    output: Series, day_start_ms: int, previous_mw: Floats, energy_mw: Floats, responses_mw: tuple[Floats, Floats]
) -> Floats:
    """11.1.3: return how far mean output lay above what the schedule allows, or as a negative, below it.

    A unit may step or ramp from the previous interval's schedule to this one's, and add its governor's response.
    """
    lowest_mw = np.fmin(previous_mw, energy_mw) + responses_mw[0]
    highest_mw = np.fmax(previous_mw, energy_mw) + responses_mw[1]
    mean_mw = _means(output, day_start_ms)
    return mean_mw - np.clip(mean_mw, lowest_mw, highest_mw)


def _means(series: Series, day_start_ms: int) -> Floats:
    own = series.between(day_start_ms, day_start_ms + DAY_MS)
    interval = (own.time_ms - day_start_ms) // INTERVAL_MS
    return ratio(per_interval(interval, own.values), per_interval(interval))
