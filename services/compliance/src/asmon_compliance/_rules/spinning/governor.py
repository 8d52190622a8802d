"""Governor Control Mode (ASMM 5.6): frequency events and the response to each."""

from dataclasses import dataclass

import numpy as np

from asmon_compliance._rules.arrays import Gaps, Windows, above, below, ms, reduce_ranges
from asmon_compliance._rules.model import Certification, ResourceDay
from asmon_compliance._rules.parameters import Rules
from asmon_kit.data.series import Bools, Floats, Ints, Series
from asmon_kit.market.time import INTERVALS_PER_DAY, SECOND_MS
from asmon_kit.market.vocabulary import GCM


def static_gain_mw_per_hz(capacity_mw: Floats | float, droop_pct: float, nominal_hz: float) -> Floats:
    """Return a governor's static gain (5.6.2).

    >>> print(static_gain_mw_per_hz(65.4, 4.5, 60).round(2))
    24.22
    """
    return np.divide(capacity_mw, droop_pct / 100 * nominal_hz)


def droop_response_mw(frequency_hz: Floats, gain_mw_per_hz: float, deadband_hz: float, nominal_hz: float) -> Floats:
    """Return the response that is owed at every sample: the static gain times the distance outside the deadband
    (5.6.2).

    >>> print(droop_response_mw(np.array([59.75, 60, 60.5]), 20, 0.125, 60))
    [ 2.5  0.  -7.5]
    """
    error_hz = nominal_hz - frequency_hz
    return gain_mw_per_hz * (error_hz - np.clip(error_hz, -abs(deadband_hz), abs(deadband_hz)))


def accuracy_pct(actual_mw: Floats | float, expected_mw: Floats | float, rules: Rules) -> Floats:
    """5.6.1. A response the wrong way counts as none. Appendix IV's two events:

    >>> from asmon_compliance._rules.rulebook import AMENDED, built_in
    >>> gain, rules = static_gain_mw_per_hz(65.4, 4.5, 60), built_in(AMENDED).rules
    >>> print(accuracy_pct(27.61 - 24.36, gain * (59.97 - 59.80), rules).round(2))
    78.93
    >>> print(accuracy_pct(15.53 - 23.44, gain * (60.03 - 60.41), rules).round(2))
    85.94
    """
    cap = np.inf if rules.accuracy_cap_pct == "none" else rules.accuracy_cap_pct
    return np.asarray(np.clip(np.divide(actual_mw, expected_mw) * 100, 0, cap))


@dataclass(frozen=True)
class Excursions:
    """Unbroken runs of samples outside the deadband on one side, as places in the frequency series."""

    first: Ints
    last: Ints
    extreme: Ints
    direction: Floats
    """1 where frequency is low and output must rise, -1 where it is high."""


def find_excursions(frequency: Series, deadband_hz: float, nominal_hz: float) -> Excursions:
    hz = frequency.values
    side = below(hz, nominal_hz - deadband_hz).astype(np.int8) - above(hz, nominal_hz + deadband_hz)
    edges = np.flatnonzero(np.diff(side, prepend=np.int8(0), append=np.int8(0)))
    outside = side[edges[:-1]] != 0
    first, end = edges[:-1][outside], edges[1:][outside]
    extreme = _first_of_the_furthest(hz, nominal_hz, first, end)
    return Excursions(first, end - 1, extreme, side[first].astype(np.float64))


def _first_of_the_furthest(hz: Floats, nominal_hz: float, first: Ints, end: Ints) -> Ints:
    """Return in each range of samples, the place of the first that is furthest from nominal."""
    samples, lengths = Windows.of(first, end), end - first
    depth_hz = np.abs(hz[samples.index] - nominal_hz)
    range_ends = np.cumsum(lengths)
    range_starts = range_ends - lengths
    deepest_hz = reduce_ranges(np.maximum, depth_hz, range_starts, range_ends)
    at_deepest = np.flatnonzero(depth_hz == deepest_hz[samples.owner])
    return np.asarray(samples.index[at_deepest[np.searchsorted(at_deepest, range_starts)]])


def _prior_places(output: Series, frequency: Series, first: Ints, rules: Rules) -> Ints:
    """Return the output sample from which each event's response is measured, or -1 where it has none.

    One stamped after frequency was last seen inside the deadband may already hold the response.
    """
    leeway_ms = ms(rules.stamp_leeway_s)
    latest_ms = frequency.time_ms[first] - leeway_ms - 1
    if rules.prior_output_at == "last_sample_before_event":
        return np.searchsorted(output.time_ms, latest_ms, "right") - 1
    latest_ms = np.minimum(latest_ms, frequency.time_ms[first - 1] + leeway_ms)
    return np.where(first > 0, np.searchsorted(output.time_ms, latest_ms, "right") - 1, -1)


def assess_events(
    day: ResourceDay,
    reserve_type: str,
    certification: Certification,
    certified: Bools,
    output_gaps: Gaps,
    frequency_gaps: Gaps,
    rules: Rules,
) -> dict[str, Floats | Ints]:
    """Return the figures of each assessed event whose extreme lies in an interval that this certification holds for.

    `certified` marks those among the day's intervals or, to reach across midnight, among those of the three days.
    """
    assert certification.deadband_hz is not None and certification.droop_pct is not None
    frequency, output, deadband_hz = day.frequency, day.output, abs(certification.deadband_hz)
    if len(certified) == INTERVALS_PER_DAY:
        certified = np.pad(certified, INTERVALS_PER_DAY)
    found = find_excursions(frequency, deadband_hz, rules.nominal_hz)
    start_ms, extreme_ms, last_ms = (frequency.time_ms[at] for at in (found.first, found.extreme, found.last))
    window_end_ms = extreme_ms + ms(rules.response_window_s)
    interval = day.interval_of(extreme_ms)
    place = np.clip(interval + INTERVALS_PER_DAY, 0, len(certified) - 1)

    up_mw, down_mw = (day.reserve_toward(reserve_type, direction)[place] for direction in (1, -1))
    scheduled_mw = np.where(found.direction > 0, up_mw, down_mw)
    capacity_mw = np.full(len(place), certification.rated_mw) if rules.static_gain_from == "rated_mw" else scheduled_mw
    gain = static_gain_mw_per_hz(capacity_mw, certification.droop_pct, rules.nominal_hz)
    edge_hz = rules.nominal_hz - found.direction * deadband_hz
    expected_mw = gain * (edge_hz - frequency.values[found.extreme])

    lead_ms, leeway_ms = start_ms - ms(rules.telemetry_gap_s), ms(rules.stamp_leeway_s)
    prior = _prior_places(output, frequency, found.first, rules)
    from_start, from_extreme = np.searchsorted(output.time_ms, [start_ms - leeway_ms, extreme_ms - leeway_ms])
    after_window = np.searchsorted(output.time_ms, window_end_ms + leeway_ms, "right")
    is_owed = certified[place] & (day.mode.at(start_ms) == GCM) & (scheduled_mw > 0)
    lasts_long_enough = last_ms - start_ms >= ms(rules.event_min_duration_s)
    asks_enough = ~below(np.abs(expected_mw), rules.event_min_expected_mw)
    has_samples = (prior >= 0) & (after_window > from_extreme)
    is_covered = output_gaps.covered(lead_ms, window_end_ms) & frequency_gaps.covered(lead_ms, window_end_ms)
    assessed = np.flatnonzero(is_owed & lasts_long_enough & asks_enough & has_samples & is_covered)
    direction, prior_mw = found.direction[assessed], output.values[prior[assessed]]

    if rules.response_is_peak_in_window:
        highest, lowest = (
            reduce_ranges(f, output.values, from_extreme[assessed], after_window[assessed])
            for f in (np.maximum, np.minimum)
        )
        actual_mw = np.where(direction > 0, highest, lowest) - prior_mw
    else:
        actual_mw = output.values[after_window[assessed] - 1] - prior_mw

    # 5.6.3: from when a response worth assessing is asked for, to when output first moves the right way.
    asks = Windows.of(found.first[assessed], found.extreme[assessed] + 1)
    asked_mw = gain[assessed][asks.owner] * np.abs(edge_hz[assessed][asks.owner] - frequency.values[asks.index])
    asked_ms = asks.first(~below(asked_mw, rules.event_min_expected_mw), frequency.time_ms)
    moves = Windows.of(from_start[assessed], after_window[assessed])
    moved_mw = direction[moves.owner] * (output.values[moves.index] - prior_mw[moves.owner])
    moved_ms = moves.first(~below(moved_mw, rules.response_min_mw), output.time_ms)
    moved_ms = np.where(np.isnan(moved_ms), window_end_ms[assessed], moved_ms)

    return {
        "interval": interval[assessed],
        "start_ms": start_ms[assessed],
        "extreme_ms": extreme_ms[assessed],
        "extreme_hz": frequency.values[found.extreme[assessed]],
        "deadband_edge_hz": edge_hz[assessed],
        "capacity_mw": capacity_mw[assessed],
        "droop_pct": np.full(len(assessed), certification.droop_pct, np.float64),
        "gain_mw_per_hz": gain[assessed],
        "scheduled_mw": scheduled_mw[assessed],
        "expected_mw": expected_mw[assessed],
        "prior_mw": prior_mw,
        "actual_mw": actual_mw,
        "accuracy_pct": accuracy_pct(actual_mw, expected_mw[assessed], rules),
        "response_time_s": np.maximum(moved_ms - asked_ms, 0) / SECOND_MS,
        "last_ms": last_ms[assessed],
    }
