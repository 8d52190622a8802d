"""What one signal shows by itself: lone samples and standstills."""

import numpy as np
import pytest

from asmon_compliance._rules.behaviour.signal_faults import Rhythm, lone_samples
from asmon_kit.data.series import Series
from services.compliance.tests.rules.days import rules


def each_second(values):
    return Series(np.arange(len(values)) * 1000, np.array(values, float))


def test_a_sample_is_lone_only_among_quiet_neighbours():
    noise = np.random.default_rng(1).normal(0, 3, 200)
    values = np.concatenate([np.zeros(200), noise])
    values[[100, 300]] = 10
    lone = lone_samples(each_second(values), 1, rules())
    assert (100 in lone, 300 in lone) == (True, False)


@pytest.mark.parametrize(("flickers", "lone"), [(1, [20]), (40, [])])
def test_the_flicker_of_a_coarse_meters_last_digit_is_no_lone_sample(flickers, lone):
    values = np.zeros(1000)
    values[20 : 20 + 20 * flickers : 20] = 1.5
    assert lone_samples(each_second(values), 1, rules()).tolist() == lone


@pytest.mark.parametrize(("resumes_by", "jump"), [(0.1, 0), (20, 20)])
def test_a_standstill_has_its_times_its_value_and_any_unusual_jump_at_its_end(resumes_by, jump):
    values = 50 + np.random.default_rng(1).normal(0, 0.1, 900)
    values[300:600], values[600] = 50, 50 + resumes_by
    (found,) = Rhythm(each_second(values), rules()).standstills(0, 900_000, 60)
    assert tuple(vars(found).values()) == (300_000, 599_000, 50, 1, jump, True)
