"""Scores a billing period's regulating resources from stored data."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from asmon.common.v1 import regulation_pb2 as pb
from asmon.schemas import dataset_schema
from asmon_compliance._inputs.inputs import Batch, Input
from asmon_compliance._inputs.sources import decode
from asmon_compliance._rules.advisory import performance
from asmon_compliance._rules.advisory.performance import LONGEST_SHIFT, SAMPLE_MS, WINDOW, Scores
from asmon_compliance._rules.arrays import Gaps, Spans
from asmon_compliance._rules.model import ResourceDay
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.telemetry import usable
from asmon_kit.data.series import Bools, Floats
from asmon_kit.data.stored_data import StoredData
from asmon_kit.data.tables import with_known_codes
from asmon_kit.market.time import (
    DAY_MS,
    HOUR_MS,
    INTERVALS_PER_DAY,
    INTERVALS_PER_HOUR,
    MINUTE_MS,
    BillingPeriod,
    day_end,
    day_of,
)
from asmon_kit.market.vocabulary import AGC, GRIDS
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import GRID, timestamp

_RESOURCES_AT_ONCE = 8


def _whole_hours(intervals: Bools) -> Bools:
    return np.asarray(intervals.reshape(-1, INTERVALS_PER_HOUR).all(axis=1))


def _score_day(day: ResourceDay, is_workbook: bool, unscored: Counter[str]) -> tuple[Scores, Bools, Floats]:
    """Return the day's scores, which hours they count for, and each hour's regulation MW."""
    time_ms = day.start_ms + np.arange(1 - WINDOW, DAY_MS // SAMPLE_MS + LONGEST_SHIFT + 1) * SAMPLE_MS
    base_mw = day.schedules["EN"][day.interval_of(time_ms) + INTERVALS_PER_DAY]
    on_agc, is_seen = (
        Spans.holding(day.mode, AGC),
        Gaps.of(day.output, SAMPLE_MS / 1000).covered(time_ms - SAMPLE_MS - 1, time_ms),
    )
    signal = np.where(on_agc.hold(time_ms), day.setpoint.at(time_ms) - base_mw, np.nan)
    response = np.where(is_seen, day.output.at(time_ms) - base_mw, np.nan)
    scores, regulation_mw = performance.score_hours(signal, response, is_workbook), day.reserve_mw("REGULATING")
    counts = ~_whole_hours(regulation_mw == 0)
    for reason, holds in (
        ("regulation for only part of the hour", _whole_hours(regulation_mw > 0)),
        (
            "not on AGC throughout",
            _whole_hours(~Spans.of((day.start_ms, day.start_ms + DAY_MS)).without(on_agc).touch(day.start_ms)),
        ),
        (
            "no energy schedule to measure from",
            _whole_hours(np.isfinite(day.schedules["EN"][INTERVALS_PER_DAY:-INTERVALS_PER_DAY])),
        ),
        ("output or set-point missing, or no regulation asked", np.isfinite(scores.precision)),
    ):
        unscored[reason] += int((counts & ~holds).sum())
        counts &= holds
    return scores, counts, regulation_mw.reshape(-1, INTERVALS_PER_HOUR).mean(axis=1)


def _score_resource(
    name: str, inputs: Sequence[Input], is_workbook: bool, factor: str, bounds: Sequence[float]
) -> pb.RegulationResult:
    grid = inputs[-1].day.grid
    result = pb.RegulationResult(
        resource_name=name, provider=inputs[-1].provider, grid=GRID.number(grid if grid in GRIDS else "")
    )
    unscored, kept = Counter[str](), []
    for day in (source.day for source in inputs):
        scores, counts, regulation_mw = _score_day(day, is_workbook, unscored)
        kept.append([values[counts] for values in vars(scores).values()])
        columns = np.column_stack(
            [scores.correlation, scores.delay, scores.precision, scores.score, scores.mileage_mw, regulation_mw]
        )
        for hour, (correlation, delay, precision, score, mileage_mw, mw) in zip(
            np.flatnonzero(counts).tolist(), columns[counts].tolist(), strict=True
        ):
            figures = {} if np.isnan(correlation) else {"correlation": correlation, "delay": delay}
            end_time = timestamp(day.start_ms + (hour + 1) * HOUR_MS)
            result.hours.add(
                end_time=end_time,
                precision=precision,
                score=score,
                mileage=mileage_mw / mw,
                regulation_mw=mw,
                **figures,
            )
    result.unscored_hour_count = unscored.total()
    result.note = " ".join(
        f"{counted(count, 'hour')} unscored: {reason}." for reason, count in unscored.items() if count
    )
    if result.hours:
        period = Scores(*map(np.concatenate, zip(*kept, strict=True)))
        result.score, result.mileage = (
            float(period.score.mean()),
            float(np.mean([hour.mileage for hour in result.hours])),
        )
        if (value := performance.effectiveness_factor(period, factor)) is not None:
            result.effectiveness_factor, result.grade = value, performance.grade(value, bounds)
    return result


def _area_tests(data: StoredData, last_day: date) -> dict[str, list[pb.AreaTest]]:
    rows, tests = data.undated("REGULATION_TESTS"), defaultdict[str, list[pb.AreaTest]](list)
    if rows is None:
        return tests
    rows = with_known_codes(rows, dataset_schema("REGULATION_TESTS"), "first_move", needed=False)
    for row in rows.filter(pl.col("start_time") < day_end(last_day)).sort("start_time").to_dicts():
        name, start_ms = row["resource_name"], row["start_time"]
        output = decode(data.blocks("OUTPUT", day_of(start_ms), day_of(start_ms + 40 * MINUTE_MS), [name])[name])
        figures = performance.area_test_pct(
            output, start_ms, row["assigned_mw"] * (1 if row["first_move"] == "RAISE" else -1)
        )
        rate, mismatch, score = figures or (None, None, None)
        tests[name].append(
            pb.AreaTest(
                start_time=timestamp(start_ms), rate_of_response_pct=rate, mismatch_pct=mismatch, score_pct=score
            )
        )
    return tests


def _usable(batch: Batch, name: str, rules: Rules | None) -> list[Input]:
    return [replace(each, day=usable(each.day, rules)) if rules else each for each in batch.inputs(name)]


def score_period(
    data: StoredData,
    period: BillingPeriod,
    is_workbook: bool,
    factor: str,
    bounds: Sequence[float],
    rules: Rules | None = None,
) -> Iterator[pb.RegulationResult]:
    """Score every resource that has been tested, or has regulated on AGC in the period. `rules` screen its samples."""
    first, last, regulating = period.first_day, period.last_day, set()
    for part in data.parts("SCHEDULES", first, last):
        regulating |= set(
            part.rows.filter(pl.col("commodity").is_in(["RU", "RD"]) & (pl.col("scheduled_mw") > 0))[
                "resource_name"
            ].unique()
        )
    modes = data.blocks("MODE", first, last, regulating)
    names, tests = (
        sorted(name for name in regulating if (decode(modes[name]).values == AGC).any()),
        _area_tests(data, last),
    )
    results: dict[str, pb.RegulationResult] = {}
    for some in (names[start : start + _RESOURCES_AT_ONCE] for start in range(0, len(names), _RESOURCES_AT_ONCE)):
        batch = Batch(data, some, first, last, rules)
        results |= {
            name: _score_resource(name, _usable(batch, name, rules), is_workbook, factor, bounds) for name in some
        }
    owners = data.owners(last, last, list(tests)) if tests else {}
    for name in results.keys() | tests.keys():
        result = results.get(name) or pb.RegulationResult(resource_name=name, provider=owners.get((name, last), ""))
        result.area_tests.extend(tests.get(name, []))
        result.area_test_certified = performance.is_certified(
            [test.score_pct if test.HasField("score_pct") else None for test in result.area_tests]
        )
        yield result
