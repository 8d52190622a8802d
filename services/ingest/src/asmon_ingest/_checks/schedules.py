"""The schedules around a batch's telemetry, stored or sent with it: what it is held against, and plotted beside."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from functools import cached_property
from itertools import islice

import numpy as np
import polars as pl

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_ingest._checks.as_if_stored import AsIfStored
from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._datasets.parts import Part
from asmon_kit.data.series import Block, Series
from asmon_kit.market.time import HOUR_MS, INTERVAL_MS, OFFSET_MS, ONE_DAY, day_of, day_start
from asmon_kit.party.comparison import SHIFTS, Known, Span, joined, with_day_and_month_swapped

TELEMETRY = ("OUTPUT", "SETPOINT", "FREQUENCY")
_DAYS_READ, _DAYS_OF_A_NAME, _NAMES_COMPARED, _STRETCHES = 7, 2, 10, 200
_FEWEST_INTERVALS, _TIMES_NEARER, _LEAST_DISTANCE_MW = 24, 3, 1
"""Output follows the energy schedules only when it is moved if, over two hours or more, that brings it three times
nearer to them, from at least 1 MW away."""


def _with_neighbours(days: set[date]) -> set[date]:
    return {day + ONE_DAY * step for day in days for step in (-1, 0, 1)}


def _first_days_of(part: Part, name: str) -> Series:
    own = islice((block for block in part.blocks if block.name == name), _DAYS_OF_A_NAME)
    return Series.join([Block.decode(block.content).good() for block in own])


class Schedules:
    def __init__(self, data: AsIfStored) -> None:
        self._data = data
        self._days = {day for part in data.parts if LAYOUTS[part.dataset].is_series for day in part.days}

    @cached_property
    def _intervals(self) -> pl.DataFrame:
        """Return each resource's energy and reserves in each interval, around the batch's first week."""
        mw, commodity = pl.col("scheduled_mw").cast(pl.Float64), pl.col("commodity")
        days = sorted(_with_neighbours(set(sorted(self._days)[:_DAYS_READ]))) or [date.min]
        return (
            pl.concat(self._data.table("SCHEDULES", day) for day in days)
            .group_by("resource_name", start_ms=pl.col("interval_end_time") - INTERVAL_MS)
            .agg(
                energy_mw=mw.filter(commodity == "EN").max(),
                has_reserve=((commodity != "EN") & (mw > 0)).any(),
                has_spinning=(~commodity.is_in(["EN", "DR"]) & (mw > 0)).any(),
            )
            .sort("resource_name", "start_ms")
        )

    def known(self, in_detail: bool) -> Known:
        """Without detail, no block is decoded."""
        days = set(self._days)
        for day in self._days:
            with suppress(ValueError):
                days.add(day_of(with_day_and_month_swapped(day_start(day))))
        if not days:
            return Known()
        stored = self._data.stored.spans("SCHEDULES", _with_neighbours(days))
        registered = {
            name
            for dataset in ("CERTIFICATION", "RESOURCE_PROFILES")
            for name in self._data.table(dataset)["resource_name"]
        }
        spans, names = joined(Span(*times) for _, _, *times in stored), {name for name, *_ in stored}
        if not in_detail:
            return Known(spans, names, registered)
        spinning = self._intervals.group_by("resource_name").agg(pl.col("has_spinning").any())
        return Known(
            spans,
            names,
            registered,
            reserves={
                name: [
                    Span(each.start_unix_ms, each.end_unix_ms - 1) for each in _runs(own.with_columns(energy_mw=None))
                ]
                for (name,), own in self._intervals.filter("has_reserve").group_by("resource_name")
            },
            without_spinning_reserve=set(spinning.filter(~pl.col("has_spinning"))["resource_name"]),
            shifts_ms={
                part.file_name: self._shift_that_follows_energy(part)
                for part in self._data.parts
                if part.dataset == "OUTPUT"
            },
        )

    def _shift_that_follows_energy(self, part: Part) -> int:
        """Return the shift with which output follows its energy schedules, if it does not as it stands. Else 0."""
        energy = self._intervals.drop_nulls("energy_mw").select("resource_name", "start_ms", "energy_mw")
        means = [
            pl.DataFrame({"start_ms": output.time_ms // INTERVAL_MS * INTERVAL_MS, "mw": output.values})
            .group_by("start_ms")
            .agg(pl.col("mw").mean(), resource_name=pl.lit(name))
            for name in sorted(part.names & set(energy["resource_name"].unique()))[:_NAMES_COMPARED]
            for output in [_first_days_of(part, name)]
        ]
        key = ["resource_name", "start_ms"]
        for shift_ms in SHIFTS if means else ():
            moved = energy.select("resource_name", pl.col("start_ms") - shift_ms, moved_mw="energy_mw")
            both = pl.concat(means).join(energy, key).join(moved, key)
            if len(both) >= _FEWEST_INTERVALS:
                as_it_stands_mw, if_moved_mw = both.select(
                    (pl.col("energy_mw", "moved_mw") - pl.col("mw")).abs().mean()
                ).row(0)
                if as_it_stands_mw >= max(_LEAST_DISTANCE_MW, _TIMES_NEARER * if_moved_mw):
                    return shift_ms
        return 0

    def plot(self, part: Part, name: str) -> pb.Plot | None:
        """Where the samples meet no schedule, the plot reaches far enough to show one that is a zone away."""
        if not len(samples := _first_days_of(part, name)):
            return None
        first_ms, last_ms = samples.time_ms[[0, -1]].tolist()
        if part.dataset == "FREQUENCY":
            own = self._intervals.group_by("start_ms").agg(pl.col("has_reserve").any(), energy_mw=None).sort("start_ms")
        else:
            own = self._intervals.filter(resource_name=name)
        start_ms = pl.col("start_ms")
        is_met = own.filter(start_ms.is_between(first_ms - INTERVAL_MS, last_ms))["has_reserve"].any()
        reach_ms = max((last_ms - first_ms) // 2, INTERVAL_MS) if is_met else OFFSET_MS + HOUR_MS
        step_ms = (last_ms - first_ms) // _STRETCHES + 1
        firsts = np.flatnonzero(np.diff((samples.time_ms - first_ms) // step_ms, prepend=-1))
        ranges = samples.time_ms[firsts], *(each.reduceat(samples.values, firsts) for each in (np.minimum, np.maximum))
        return pb.Plot(
            name=name,
            stretches=[
                pb.Plot.Stretch(time_unix_ms=time, least=least, greatest=most)
                for time, least, most in zip(*ranges, strict=True)
            ],
            schedules=_runs(own.filter(start_ms.is_between(first_ms - reach_ms, last_ms + reach_ms))),
        )


def _runs(intervals: pl.DataFrame) -> Iterator[pb.Plot.Schedule]:
    """Join the intervals in a row that have the same schedule. They are in order."""
    unbroken = pl.col("start_ms") - pl.int_range(pl.len()) * INTERVAL_MS
    run = pl.struct(unbroken, pl.col("energy_mw").cast(pl.Float64), "has_reserve").rle_id()
    runs = intervals.group_by(run.alias("run"), maintain_order=True).agg(
        start_unix_ms=pl.col("start_ms").first(),
        end_unix_ms=pl.col("start_ms").last() + INTERVAL_MS,
        energy_mw=pl.col("energy_mw").cast(pl.Float64).first(),
        has_reserve=pl.col("has_reserve").first(),
    )
    return (pb.Plot.Schedule(**each) for each in runs.drop("run").iter_rows(named=True))
