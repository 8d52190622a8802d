"""The edges of spans, gaps and ranges, on which every rule's own edges rest."""

import numpy as np
import pytest

from asmon_compliance._rules.arrays import Gaps, Spans, above, below, reduce_ranges
from asmon_compliance._rules.model import figure
from asmon_kit.data.series import Series


def test_a_value_on_a_limit_passes_whatever_floating_point_makes_of_it():
    assert not above(0.1 + 0.2, 0.3) and not below(0.3, 0.1 + 0.2)
    assert above(0.300001, 0.3) and below(0.299999, 0.3)


def test_a_span_holds_its_start_and_not_its_end():
    spans = Spans.of((30, 40), (10, 20), (25, 25))
    times = [9, 10, 19, 20, 25, 30]
    assert spans.hold(np.array(times)).tolist() == [False, True, True, False, False, True]
    assert [spans.meets(time, time) for time in times] == [False, True, True, False, False, True]
    assert [spans.end_of(time) for time in times] == [9, 20, 20, 20, 25, 40]
    assert [spans.first_within(*span) for span in ((0, 99), (15, 99), (20, 29), (15, 14))] == [10, 15, None, None]


def test_a_span_touches_only_the_intervals_that_hold_an_instant_of_it():
    touched = Spans.of((300_000, 600_000), (1_199_999, 1_200_001)).touch(0)
    assert (len(touched), np.flatnonzero(touched).tolist()) == (288, [1, 3, 4])


@pytest.mark.parametrize(
    ("start_s", "end_s", "is_covered"),
    [
        (5, 25, True),
        (4.999, 20, False),
        (10, 25.001, False),
        (35, 45, True),
        (34.999, 45, False),
        (35, 45.001, False),
        (26, 31, True),
        (26, 31.001, False),
    ],
)
def test_a_span_is_covered_where_its_ends_and_samples_are_at_most_the_limit_apart(start_s, end_s, is_covered):
    gaps = Gaps.of(Series(np.array([10_000, 15_000, 20_000, 40_000]), np.zeros(4)), 5)
    assert gaps.covered(round(start_s * 1000), round(end_s * 1000)) == is_covered


def test_an_empty_range_has_no_extreme():
    highest = reduce_ranges(np.maximum, np.array([1.0, 3, 2]), np.array([0, 1, 2]), np.array([2, 1, 3]))
    assert highest == pytest.approx([3, np.nan, 2], nan_ok=True)


@pytest.mark.parametrize(
    ("value", "limit", "text"),
    [(80, 80, "80"), (80.00004, 80, "80.00004"), (0.1 + 0.2, 0.3, "0.3"), (-0.001, None, "0")],
)
def test_a_figure_looks_like_its_limit_only_when_it_is_on_it_and_zero_has_no_sign(value, limit, text):
    assert figure(value, limit) == text
