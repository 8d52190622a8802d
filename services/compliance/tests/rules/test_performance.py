import csv

import numpy as np
import pytest

from asmon_compliance._rules.advisory import performance
from asmon_kit.data.series import Series
from tests.support.commands import ROOT

WORKBOOK = ROOT.parent / "shared/signals/pjm-score-template.csv"
SAMPLES = np.arange(30 + 360 + 31)
WAVE = np.random.default_rng(1).normal(0, 5, len(SAMPLES) + 6)


def parts(signal, response, **options):
    scores = performance.score_hours(signal, response, **options)
    return [float(values[0]) for values in (scores.correlation, scores.delay, scores.precision, scores.score)]


def test_table_a1_picks_the_sum_of_1_69():
    table = np.full((7, 1), np.nan)
    table[::2, 0] = 0.69, 0.71, 0.80, 0.85
    assert np.concatenate(performance.best_shift(table)).tolist() == [0.69, 1.0]


def test_correlations_agree_with_numpys():
    signal, response = np.random.default_rng(2).normal(0, 1, (2, 100)).cumsum(axis=1)
    expected = [
        [np.corrcoef(signal[n : n + 31], response[n + s : n + s + 31])[0, 1] for n in range(40)] for s in range(31)
    ]
    assert performance.shift_correlations(signal[:70], response) == pytest.approx(np.clip(expected, 0, 1))


def test_a_perfect_a_weak_and_a_late_response():
    signal = WAVE[6:]
    assert parts(signal, signal) == pytest.approx([1, 1, 1, 1])
    assert parts(signal, WAVE[:-6])[:2] == pytest.approx([1, (300 - 60) / 300])
    assert parts(signal, WAVE[:-6], is_workbook=True)[1] == pytest.approx((300 - 50) / 300, abs=0.1)
    square = np.where(SAMPLES // 9 % 2, 4.0, -4.0)
    assert parts(square, square / 2) == pytest.approx([1, 1, 0.5, 2.5 / 3])
    assert performance.score_hours(square, square).mileage_mw[0] == 40 * 8


def test_a_flat_signal_scores_its_precision_and_a_gap_scores_nothing():
    flat = np.full(len(SAMPLES), 10.0)
    assert parts(flat, flat - 1) == pytest.approx([np.nan, np.nan, 0.9, 0.9], nan_ok=True)
    assert np.isnan(parts(WAVE[6:], np.where(SAMPLES == 200, np.nan, WAVE[6:]))[3])


def test_the_factors_options():
    scores = performance.Scores(*(np.array(values) for values in ([0.9, 0.7], [0.6, 0.6], [0.3, 0.5], [0, 0])))
    found = [performance.effectiveness_factor(scores, name) for name in ("CORRELATION", "WITH_PRECISION", "ALL_THREE")]
    assert found == pytest.approx([0.8, 0.6, 0.6])


@pytest.mark.skipif(not WORKBOOK.exists(), reason="PJM's workbook is kept outside the project")
def test_pjms_workbook():
    lines = list(csv.reader(WORKBOOK.read_text().splitlines()))
    rows = [row for row in lines[8:] if row[10] and row[14]]
    signal, response = (np.array([float(row[column]) for row in rows]) for column in (10, 14))
    theirs = np.array([[float(cell) for cell in row[16:46]] for row in rows[30:361]]).T
    assert performance.shift_correlations(signal[:361], response[:391], True) == pytest.approx(
        theirs.clip(0, 1), abs=1e-6
    )
    signal, response = (
        np.r_[np.full(30, np.nan), values, np.full(31, np.nan)][: len(SAMPLES)] for values in (signal, response)
    )
    assert parts(signal, response, is_workbook=True) == pytest.approx(
        [float(lines[2][n]) for n in (7, 9, 11, 13)], abs=1e-6
    )


@pytest.mark.parametrize(("share", "expected"), [(1, 100), (0.7, 80), (0, 100 / 3), (-3, 0)])
def test_the_area_test_of_a_unit_that_gives_a_share_of_each_move(share, expected):
    """It misses the two moves by the rest of the share, and is right at the return between them."""
    time_ms = np.arange(0, 2_400_001, 5000)
    asked = np.interp(time_ms / 60_000, [10, 15, 20, 25, 30, 35, 40], [0, 10, 10, 0, 0, -10, -10])
    output = Series(time_ms, 100 + share * asked)
    assert performance.area_test_pct(output, 0, 10)[2] == pytest.approx(expected)
    assert performance.area_test_pct(output[abs(time_ms - 1_000_000) > 20_000], 0, 10) is None


def test_certification_takes_three_passes_in_a_row():
    assert performance.is_certified([10, 75, 80, None, 90])
    assert not performance.is_certified([80, 80, 74.9, 80, 80])


def test_a_response_that_never_moves_correlates_with_nothing_and_one_missing_sample_spoils_31_windows():
    signal = WAVE[:100]
    assert not performance.shift_correlations(signal[:70], np.full(100, 3.0)).any()
    gapped = performance.shift_correlations(signal, np.where(np.arange(100) == 35, np.nan, signal))
    assert np.flatnonzero(np.isnan(gapped[0])).tolist() == list(range(5, 36))


@pytest.mark.parametrize(("slope", "expected"), [(0.04, 1 - 0.26), (0.06, 1)])
def test_the_workbook_compares_slopes_where_one_is_flat(slope, expected):
    steps = np.arange(61.0)
    correlations = performance.shift_correlations(100 + 0.3 * steps[:31], 100 + slope * steps, True)
    assert correlations[:, 0] == pytest.approx([expected] * 30)


@pytest.mark.parametrize(("shift", "delay"), [(0, 1), (1, 1), (4, 0.9)])
def test_the_workbook_forgives_ten_seconds(shift, delay):
    table = np.where(np.arange(30) == shift, 0.9, 0.89)[:, None]
    assert np.concatenate(performance.best_shift(table, True)) == pytest.approx([0.9, delay])


def test_each_hour_is_scored_against_its_own_signal():
    """The signal is 0.5 MW in size and then 4, and the response 0.25 MW above it. At 9 MW above, all is lost."""
    samples = np.arange(30 + 720 + 31)
    signal = np.where(samples // 9 % 2, 1, -1) * np.where(samples < 390, 0.5, 4)
    scores = performance.score_hours(signal, signal + 0.25)
    assert np.array([scores.correlation, scores.delay]) == pytest.approx(np.ones((2, 2)))
    assert scores.precision == pytest.approx([0.5, 0.9375])
    assert performance.score_hours(signal, signal + 9).precision.tolist() == [0, 0]


def test_an_hour_that_is_not_followed_does_not_touch_the_hour_before():
    signal = np.random.default_rng(3).normal(0, 5, 30 + 720 + 31)
    first, second = performance.score_hours(signal, np.where(np.arange(len(signal)) < 390, signal, 0)).correlation
    assert (first, second < 0.1) == (pytest.approx(1), True)


def test_a_flat_hour_counts_its_precision_and_gives_no_factor_by_correlation_alone():
    flat = performance.Scores(*(np.array([value]) for value in (np.nan, np.nan, 0.9, 0)))
    assert performance.effectiveness_factor(flat, "WITH_PRECISION") == 0.9
    assert performance.effectiveness_factor(flat, "CORRELATION") is None


@pytest.mark.parametrize(("first_s", "step_s", "is_scored"), [(590, 10, True), (591, 1, False), (0, 11, False)])
def test_the_area_test_needs_a_sample_every_ten_seconds_from_just_before_its_first_ramp(first_s, step_s, is_scored):
    time_ms = np.arange(first_s, 2420, step_s) * 1000
    assert (performance.area_test_pct(Series(time_ms, np.ones(len(time_ms))), 0, 10) is not None) == is_scored


def test_the_workbooks_windows_lie_within_their_hour():
    signal = WAVE[6:] + SAMPLES
    response = np.where(SAMPLES < 30, -signal, signal)
    assert parts(signal, response, is_workbook=True)[0] == pytest.approx(1)
