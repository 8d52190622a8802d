"""The samples that the rules may use (ASMM 5.2.1), before any rule sees them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from asmon_compliance._rules.arrays import TOLERANCE, Gaps, Spans, unbroken_runs
from asmon_compliance._rules.certification import rating_mw
from asmon_compliance._rules.model import Finding, ResourceDay, no_data
from asmon_compliance._rules.parameters import Rules
from asmon_kit.data.series import Ints, Series
from asmon_kit.market.time import FOREVER_MS, HOUR_MS


def usable(day: ResourceDay, rules: Rules) -> ResourceDay:
    """Return the day without impossible output. Its set-point is NaN where it is unknown, and does not flicker."""
    return replace(
        day,
        output=possible_output(day.output, output_limit_mw(day, rules)),
        setpoint=usable_setpoints(day.setpoint, day.bad_setpoint_ms, rules),
    )


def marked_bad(day: ResourceDay, reserve_type: str) -> Iterator[Finding]:
    """Find the intervals in which a row marked bad leaves the status or the mode unknown at any time."""
    needed = {"STATUS": day.status} | ({} if reserve_type == "DISPATCHABLE" else {"MODE": day.mode})
    for dataset, states in needed.items():
        if (intervals := unknown_spans(states).touch(day.start_ms)).any():
            yield no_data(
                dataset, intervals, f"The {dataset.lower()} is marked bad, and unknown until the next good one"
            )


def gaps_in(series: Series, limit_s: float, rules: Rules) -> Gaps:
    """One scan's values are stamped a little apart, so a gap may exceed its limit by the leeway."""
    return Gaps.of(series, limit_s + rules.stamp_leeway_s)


def output_limit_mw(day: ResourceDay, rules: Rules) -> float | None:
    return limit_for(rating_mw(day.certifications, day.interval_starts, rules), rules)


def limit_for(rated_mw: float | None, rules: Rules) -> float | None:
    """Return the size beyond which an output sample is a logger's code, or in another unit."""
    if rated_mw is None or rules.max_output_times_rating == "none":
        return None
    return rated_mw * rules.max_output_times_rating


def possible_output(output: Series, limit_mw: float | None) -> Series:
    if limit_mw is None or max(output.values.max(initial=0), -output.values.min(initial=0)) <= limit_mw:
        return output
    return output[np.abs(output.values) <= limit_mw + TOLERANCE]


def usable_setpoints(good: Series, bad_ms: Ints, rules: Rules) -> Series:
    setpoints = good
    if rules.bad_setpoint_is_unknown and len(bad_ms):
        places = np.searchsorted(good.time_ms, bad_ms)
        setpoints = Series(np.insert(good.time_ms, places, bad_ms), np.insert(good.values, places, np.nan))
    return without_flicker(setpoints, rules.agc_min_change_mw) if rules.agc_min_change_mw else setpoints


def without_flicker(setpoints: Series, min_change_mw: float) -> Series:
    """Drop a set-point that is near the last one kept, unless it is the first of its hour or follows a bad one.

    >>> flickering = Series(np.arange(5) * 4000, np.array([100, 100.2, 100, 100.4, 100.2]))
    >>> print(without_flicker(flickering, 0.25).values)
    [100.  100.4]
    """
    opens_hour = np.diff(setpoints.time_ms // HOUR_MS, prepend=-1) != 0
    kept, last_kept_mw = [], np.nan
    # Each choice rests on the one before it, so this cannot be done on the whole array.
    for mw, is_first in zip(setpoints.values.tolist(), opens_hour.tolist(), strict=True):
        is_near = abs(mw - last_kept_mw) <= min_change_mw + TOLERANCE  # Never so where either is unknown.
        kept.append(is_first or not is_near)
        if kept[-1]:
            last_kept_mw = mw
    return setpoints[np.array(kept, bool)]


def unknown_spans(setpoints: Series) -> Spans:
    """Return the spans from each set-point, status or mode that is marked bad until the next good one."""
    first_bad, next_good = unbroken_runs(np.isnan(setpoints.values))
    return Spans(setpoints.time_ms[first_bad], np.append(setpoints.time_ms, FOREVER_MS)[next_good])
