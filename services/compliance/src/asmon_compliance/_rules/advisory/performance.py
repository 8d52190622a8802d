"""Regulation performance, after the Singapore paper on PJM's method. None of it is a WESM rule.

Signal and response are MW from the energy schedule, a sample every 10 seconds. NaN is a missing sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from asmon_compliance._rules.arrays import Gaps, below, ratio
from asmon_kit.data.series import Floats, Series
from asmon_kit.market.time import HOUR_MS, MINUTE_MS

SAMPLE_MS = 10_000
WINDOW = 31
"""The trailing five minutes."""
LONGEST_SHIFT = 30
PER_HOUR = HOUR_MS // SAMPLE_MS
WORKBOOK_FLAT_SLOPE = 0.05
DEFAULT_GRADE_BOUNDS = (0.9, 0.8, 0.7, 0.6)
PASS_PCT, PASSES_IN_A_ROW = 75, 3
_FLAT = 1e-6


def _trailing(values: Floats, missing_is_nan: bool = True) -> Floats:
    """Return, along the last axis, the sum of each window that ends at a sample from the 31st on."""
    totals = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(np.nan_to_num(values) if missing_is_nan else values, axis=-1, out=totals[..., 1:])
    sums = totals[..., WINDOW:] - totals[..., :-WINDOW]
    return np.where(_trailing(np.isnan(values).astype(float), False) > 0, np.nan, sums) if missing_is_nan else sums


def shift_correlations(signal: Floats, response: Floats, is_workbook: bool = False) -> Floats:
    """Return correlations, with a row for each shift of 0 to 300 s and a column for each sample from the 31st.

    Each is held to 0..1.

    A flat signal correlates with nothing, and gives NaN. A flat response to a moving signal gives 0. PJM's workbook
    stops at 290 s and, where either slope is flat, takes 1 less the difference of the slopes.
    """
    count = len(signal) - WINDOW + 1
    response = np.append(response, np.full(len(signal) + LONGEST_SHIFT - len(response), np.nan))
    x, y = _trailing(signal), _trailing(response)
    x_spread, y_spread = _trailing(signal**2) - x**2 / WINDOW, _trailing(response**2) - y**2 / WINDOW
    x_scale = 1 / np.sqrt(np.where(x_spread > _FLAT, x_spread, np.nan))
    y_scale = 1 / np.sqrt(np.where(y_spread <= _FLAT, np.inf, y_spread))
    products = _trailing(sliding_window_view(np.nan_to_num(response), len(signal)) * np.nan_to_num(signal), False)
    correlation = (
        (products - sliding_window_view(y, count) * (x / WINDOW)) * x_scale * sliding_window_view(y_scale, count)
    )
    if is_workbook:
        weights = (ramp := np.arange(WINDOW) - WINDOW // 2) / (ramp**2).sum()
        x_slope, y_slope = np.correlate(signal, weights), sliding_window_view(np.correlate(response, weights), count)
        is_flat = np.minimum(np.abs(x_slope), np.abs(y_slope)) < WORKBOOK_FLAT_SLOPE
        correlation = np.where(is_flat, 1 - np.abs(x_slope - y_slope), correlation)[:LONGEST_SHIFT]
    return np.asarray(np.clip(correlation, 0, 1))


def best_shift(correlation: Floats, is_workbook: bool = False) -> tuple[Floats, Floats]:
    """Return each sample's correlation and delay score, at the shift with the highest sum of the two.

    The workbook picks by correlation alone, and forgives 10 s. Table A1 has shifts of 0, 20, 40 and 60 s:

    >>> table = np.array([[0.69], [np.nan], [0.71], [np.nan], [0.80], [np.nan], [0.85]])
    >>> print(sum(best_shift(table)).round(2))
    [1.69]
    """
    delay = np.minimum(1 - (np.arange(len(correlation)) - is_workbook) / LONGEST_SHIFT, 1)
    shift = np.fmax(correlation if is_workbook else correlation + delay[:, None], -1).argmax(axis=0)
    best = correlation[shift, np.arange(correlation.shape[1])]
    return best, np.where(np.isnan(best), np.nan, delay[shift])


@dataclass(frozen=True)
class Scores:
    """A value for each hour. Where the signal is flat all hour, precision alone is the score."""

    correlation: Floats
    delay: Floats
    precision: Floats
    mileage_mw: Floats

    @property
    def score(self) -> Floats:
        return np.where(
            np.isnan(self.correlation), self.precision, (self.correlation + self.delay + self.precision) / 3
        )


def _mean_by_hour(values: Floats) -> Floats:
    return ratio(np.nansum(values, axis=1), np.isfinite(values).sum(axis=1).astype(np.float64))


def score_hours(signal: Floats, response: Floats, is_workbook: bool = False) -> Scores:
    """Score whole hours. Both series start 5 minutes before the first and run to 5 minutes after the last."""
    lead, hours = WINDOW - 1, (len(signal) - WINDOW - LONGEST_SHIFT) // PER_HOUR
    end = lead + hours * PER_HOUR
    correlation, delay = best_shift(shift_correlations(signal[: end + 1], response, is_workbook), is_workbook)
    # The workbook's windows lie within their hour, and its last ends on the hour.
    samples = np.arange(hours)[:, None] * PER_HOUR + (
        np.arange(lead, PER_HOUR + 1) if is_workbook else np.arange(PER_HOUR)
    )
    asked, given = (values[lead:end].reshape(hours, PER_HOUR) for values in (signal, response))
    size = np.abs(asked).mean(axis=1, keepdims=True)
    precision = np.clip(1 - np.abs(given - asked) / np.where(size > 0, size, np.nan), 0, 1).mean(axis=1)
    mileage_mw = np.nansum(np.abs(np.diff(signal[lead - 1 : end])).reshape(hours, PER_HOUR), axis=1)
    return Scores(_mean_by_hour(correlation[samples]), _mean_by_hour(delay[samples]), precision, mileage_mw)


def effectiveness_factor(scores: Scores, parts: str) -> float | None:
    """Return the mean over a period's hours of CORRELATION alone, of that WITH_PRECISION, or of ALL_THREE."""
    with_precision = np.where(
        np.isnan(scores.correlation), scores.precision, (scores.correlation + scores.precision) / 2
    )
    hours = {"WITH_PRECISION": with_precision, "ALL_THREE": scores.score}.get(parts, scores.correlation)
    return float(np.nanmean(hours)) if np.isfinite(hours).any() else None


def grade(factor: float, bounds: Sequence[float]) -> str:
    """Return A for a score from the highest bound, B from the next, and so on.

    >>> [grade(factor, DEFAULT_GRADE_BOUNDS) for factor in (0.9, 0.899, 0.1)]
    ['A', 'B', 'E']
    """
    return chr(ord("A") + sum(bool(below(factor, bound)) for bound in bounds))


def area_test_pct(output: Series, start_ms: int, first_move_mw: float) -> tuple[float, float, float] | None:
    """Return the rate of response, the mismatch and the score of Annex 1. None where output has a gap of over 10 s."""
    minute = start_ms + np.arange(41) * MINUTE_MS
    if not Gaps.of(output, SAMPLE_MS / 1000).covered(minute[10] - 2 * SAMPLE_MS, minute[40]):
        return None
    base_mw, rates, mismatches = output.at(minute[10]), [], []
    for ramp_end, asked_mw in ((15, first_move_mw), (25, 0), (35, -first_move_mw)):
        held_mw = output.between(minute[ramp_end], minute[ramp_end + 5]).values
        rates.append(100 - 100 * abs(base_mw + asked_mw - output.at(minute[ramp_end])) / abs(first_move_mw))
        mismatches.append(np.mean(100 - 100 * np.abs(base_mw + asked_mw - held_mw) / abs(first_move_mw)))
    rate, mismatch = float(np.mean(rates)), float(np.mean(mismatches))
    return rate, mismatch, min(max((rate + mismatch) / 2, 0), 100)


def is_certified(scores_pct: Sequence[float | None]) -> bool:
    """Tell whether three tests in a row have passed. One that could not be scored neither passes nor breaks the run."""
    passes = "".join("-" if below(score, PASS_PCT) else "p" for score in scores_pct if score is not None)
    return "p" * PASSES_IN_A_ROW in passes
