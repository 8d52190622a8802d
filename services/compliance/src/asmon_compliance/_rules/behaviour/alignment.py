"""How one recording of a plant's output follows another: its offset in time, and its scale. It changes no verdict."""

from dataclasses import dataclass

import numpy as np

from asmon_compliance._rules.arrays import Gaps
from asmon_compliance._rules.behaviour.fingerprint import Fingerprint, Signals, fit, sums_of
from asmon_compliance._rules.parameters import Rules
from asmon_kit.data.series import Series
from asmon_kit.market.time import HOUR_MS, SECOND_MS


@dataclass(frozen=True)
class Alignment:
    fitted: Fingerprint | None
    """Its strength is the scale and its delay the offset. None where their movements are not alike."""
    official_mean_mw: float
    recorded_mean_mw: float


def _signals(official: Series, recorded: Series, hour_ms: int, rules: Rules) -> Signals:
    reach_ms = (rules.fingerprint_max_shift_s + rules.fingerprint_agc_mean_s) * SECOND_MS
    seconds_ms = np.arange(hour_ms - reach_ms, hour_ms + HOUR_MS + reach_ms, SECOND_MS)
    counts = (seconds_ms >= hour_ms) & (seconds_ms < hour_ms + HOUR_MS)
    for series in (official, recorded):
        counts &= ~Gaps.of(series, rules.dispatch_gap_s).spans.hold(seconds_ms)
    sampled_ms = official.between(seconds_ms[0], seconds_ms[-1]).time_ms // SECOND_MS * SECOND_MS
    recorded_mw, official_mw = (np.interp(seconds_ms, each.time_ms, each.values) for each in (recorded, official))
    return Signals(recorded_mw, official_mw, counts, np.isin(seconds_ms, sampled_ms))


def align(official: Series, recorded: Series, hour_ms: int, rules: Rules) -> Alignment | None:
    """Fit the SO's output to the plant's own through an hour, as a fingerprint fits output to what was asked.

    Return None where they share no time in it.
    """
    if not (len(official) and len(recorded) and (hour := _signals(official, recorded, hour_ms, rules)).counts.any()):
        return None
    fitted = fit(sums, rules) if (sums := sums_of(hour, rules.fingerprint_agc_mean_s, rules)) else None
    is_alike = fitted and fitted.follows and fitted.explained * 100 >= rules.doubt_hour_explained_pct
    means_mw = (float(each[hour.counts].mean()) for each in (hour.output_mw, hour.asked_mw))
    return Alignment(fitted if is_alike else None, *means_mw)
