import csv

import numpy as np
import pytest

from asmon_compliance.rules import performance
from asmon_kit.series import Series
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
