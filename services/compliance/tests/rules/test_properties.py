"""The whole-array rules against the rule text, worked one sample at a time in exact fractions."""

from fractions import Fraction as F
from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asmon_compliance._rules import verdicts
from asmon_compliance._rules.rulebook import BUILT_IN
from asmon_kit.data.series import Series
from asmon_kit.market.vocabulary import AGC, GCM, OFFLINE, ONLINE
from services.compliance.tests.rules.days import TROUBLE, at, certified, held, make_day, row, rules

SEEDS = st.integers(0, 2**32)
BLOCKS = [("00:50", "01:05", 10), ("01:15", "01:15", 10)]
START, END, HALF = 2600, 4600, F(1, 2)


def ragged_times(random):
    return (
        START
        + np.cumsum(random.choice([1, 1, 1, 1, 2, 4, 5, 6], END - START, p=[0.22] * 4 + [0.06, 0.03, 0.025, 0.005]))
    ).tolist()


def series(points):
    return Series(np.array([at(time) for time, _ in points], np.int64), np.array([float(value) for _, value in points]))


def covered(points, start, end):
    return all(b - a <= 5 for a, b in pairwise([start, *(time for time, _ in points if start <= time <= end), end]))


def value_at(points, time):
    return next((value for when, value in reversed(points) if when <= time), None)


def is_scheduled(time):
    return 2700 <= time < 3900 or 4200 <= time < 4500


def random_modes(random, usual, other):
    away = int(random.integers(START, END))
    return [(0, usual), (away, other), (away + int(random.integers(1, 90)), usual)]


def slow_commands(setpoints, output, modes):
    changes = [now for before, now in pairwise(setpoints) if now[1] != before[1]]
    for t0, target in changes:
        b = value_at(output, t0)
        if not (
            is_scheduled(t0)
            and all(value_at(modes, t) == AGC for t in range(t0, t0 + 33))
            and covered(output, t0 - 5, t0 + 32)
            and b is not None
        ):
            continue
        sign = 1 if target >= b else -1
        later = {time for time, _ in changes}
        end = next(
            t
            for t in range(t0 + 1, 9999)
            if t in later or value_at(modes, t) != AGC or t % 3600 == 0 or not is_scheduled(t)
        )
        in_force = [
            value
            for value in [value_at(setpoints, t0 - 32), *(v for t, v in setpoints if t0 - 32 <= t <= t0)]
            if value is not None
        ]
        first = second = False
        sound = True
        for t, mw in (point for point in output if t0 <= point[0] <= max(t0 + 32, end)):
            y, x = sign * (mw - b), min(sign * (value - b) for time, value in setpoints if t0 <= time <= t)
            step = max(sign * (value - b) for value in in_force) if t <= t0 + 32 else sign * (target - b)
            first |= t0 < t <= t0 + 25 and y >= min(F(63, 100) * x, x - HALF)
            second |= t0 < t <= t0 + 32 and y >= min(F(9, 10) * x, x - HALF)
            if t < end and (
                y > max(F(13, 10) * step, step + HALF) or (t > t0 + 32 and y < min(F(9, 10) * x, x - HALF))
            ):
                sound = False
        yield at(t0), first and second and sound


@settings(max_examples=20)
@given(SEEDS)
def test_agc_agrees_with_the_rule_text(seed):
    random = np.random.default_rng(seed)
    times = START + np.cumsum(random.choice([2, 4, 8, 33, 70], 90))
    setpoints = list(zip(times.tolist(), (F(int(n), 2) for n in np.cumsum(random.integers(-8, 9, 90))), strict=True))
    lag = int(random.integers(0, 30))
    output = [
        (t, (value_at(setpoints, t - lag) or 0) + F(int(random.choice([0] * 30 + [-6, -5, 5, 6])), 10))
        for t in ragged_times(random)
        if t < END
    ]
    modes = random_modes(random, AGC, GCM)
    ((found,),) = verdicts.assess(
        [make_day({"RU": BLOCKS}, mode=series(modes), setpoint=series(setpoints), output=series(output))], rules()
    )
    commands = found.measured.commands
    assert list(zip(commands["time_ms"], commands["compliant"], strict=True)) == list(
        slow_commands(setpoints, output, modes)
    )


def slow_events(frequency, output, modes):
    for sign, run in groupby(frequency, lambda point: (point[1] < F("59.9")) - (point[1] > F("60.1"))):
        run = list(run)
        start, (extreme, hz), edge = run[0][0], min(run, key=lambda point: sign * point[1]), 60 - sign * F(1, 10)
        before = [time for time, _ in frequency if time < start]
        expected, prior = 20 * (edge - hz), value_at(output, before[-1]) if before else None
        if not (
            sign
            and value_at(modes, start) == GCM
            and is_scheduled(extreme)
            and run[-1][0] - start >= 5
            and abs(expected) >= HALF
        ):
            continue
        if (
            prior is not None
            and covered(output, start - 5, extreme + 20)
            and covered(frequency, start - 5, extreme + 20)
        ):
            actual = sign * max(sign * mw for t, mw in output if extreme <= t <= extreme + 20) - prior
            asked = next(t for t, value in run if 20 * abs(edge - value) >= HALF)
            moved = next(
                (t for t, mw in output if start <= t <= extreme + 20 and sign * (mw - prior) >= F(1, 10)), extreme + 20
            )
            yield from (at(extreme) - at(0), float(min(max(100 * actual / expected, 0), 120)), max(moved - asked, 0))


def random_governor(random):
    swings = np.convolve(random.normal(0, 3, 2100), np.ones(12), "same").round().astype(int) * 25 // 2
    frequency = [(t, 60 + F(int(swings[t - START]), 1000)) for t in ragged_times(random) if t < END]
    output = [(t, 30 - F(int(swings[t - START - 3]) // 12, 10)) for t in ragged_times(random) if t < END]
    return frequency, output


@settings(max_examples=20)
@given(SEEDS)
def test_the_governor_agrees_with_the_rule_text(seed):
    random = np.random.default_rng(seed)
    (frequency, output), modes = random_governor(random), random_modes(random, GCM, AGC)
    day = make_day({"RU": BLOCKS, "RD": BLOCKS}, mode=series(modes), frequency=series(frequency), output=series(output))
    events = verdicts.assess([day], rules())[0][0].measured.events
    found = np.column_stack([events["extreme_ms"] - at(0), events["accuracy_pct"], events["response_time_s"]]).ravel()
    assert found.tolist() == pytest.approx(list(slow_events(frequency, output, modes)), rel=1e-12, abs=1e-6)


@settings(max_examples=60)
@given(SEEDS, st.sampled_from(BUILT_IN), st.sampled_from([0, 0.001, 0.2, 0.9, 1]))
def test_removing_samples_never_raises_and_loses_no_verdict(seed, name, kept):
    random = np.random.default_rng(seed)
    frequency, output = map(series, random_governor(random))
    signals = {
        "frequency": frequency,
        "output": output,
        "setpoint": output[::7],
        "mode": series(random_modes(random, *random.permutation([AGC, GCM]))),
        "status": held({0: OFFLINE, 2800: ONLINE, 4300: OFFLINE}),
    }
    signals = {key: whole[random.random(len(whole)) < kept] for key, whole in signals.items()}
    certifications = [certified(control=1), certified("CONTINGENCY", deadband_hz=0.2, control=1)]
    instructions = [row(2700, 0, 30), row(3000, 30, 31), row(4400, 8, 0, TROUBLE)]
    day = make_day(
        dict.fromkeys(("RU", "FR", "DR"), BLOCKS), certifications=certifications, instructions=instructions, **signals
    )
    (assessments,) = verdicts.assess([day], rules(name))
    assert [len(each.verdicts["outcome"]) for each in assessments] == [5, 5, 5]
    if kept == 0:
        assert {
            outcome
            for each in assessments
            if each.reserve_type != "DISPATCHABLE"
            for outcome in each.verdicts["outcome"]
        } == {"NO_DATA"}
