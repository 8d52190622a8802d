"""One trading day of the whole market, as the advisory checks read it."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import fields
from datetime import date
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import polars as pl

from asmon_compliance._inputs.reports import rows_by_resource
from asmon_compliance._inputs.sources import decode
from asmon_compliance._inputs.wordings import Definitions
from asmon_compliance._rules.arrays import Spans
from asmon_compliance._rules.log.orders import Log
from asmon_compliance._rules.model import Certification, Instruction
from asmon_compliance._rules.parameters import Rules
from asmon_kit.data.series import Floats, Ints, Series
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import FOREVER_MS, INTERVAL_MS, INTERVALS_PER_DAY, ONE_DAY, day_end, day_start, time_of_day
from asmon_kit.market.vocabulary import COMMODITIES, RESERVE_TYPE_OF

Row = dict[str, Any]
Time = TypeVar("Time", int, Ints)


class MarketDay:
    def __init__(self, data: StoredData, day: date, definitions: Definitions | None = None) -> None:
        self._definitions = definitions or Definitions()
        self.data, self.day, self.start_ms, self.end_ms = data, day, day_start(day), day_end(day)
        self.interval_starts = self.start_ms + np.arange(INTERVALS_PER_DAY) * INTERVAL_MS
        self.grids: dict[str, str] = {}
        self.schedules: dict[str, dict[str, Floats]] = defaultdict(
            lambda: {name: np.full(INTERVALS_PER_DAY, np.nan) for name in COMMODITIES}
        )
        """Each resource's MW by commodity and interval; NaN without a row."""
        for dataset in ("ENERGY_RESULTS", "SCHEDULES"):
            if (rows := data.table(dataset, day, day)) is not None:
                self._add_schedules(rows if dataset == "SCHEDULES" else rows.with_columns(commodity=pl.lit("EN")))

    def _add_schedules(self, rows: pl.DataFrame) -> None:
        place = (pl.col("interval_end_time") - self.start_ms) // INTERVAL_MS - 1
        groups = (
            rows.filter(pl.col("commodity").is_in(COMMODITIES))
            .group_by("resource_name", "commodity")
            .agg(pl.col("grid").first(), place, pl.col("scheduled_mw").cast(pl.Float64))
        )
        for name, commodity, grid, places, mw in groups.iter_rows():
            self.schedules[name][commodity][places] = mw
            self.grids[name] = grid or self.grids.get(name, "")

    def interval_of(self, time_ms: Time) -> Time:
        return (time_ms - self.start_ms) // INTERVAL_MS

    def label(self, interval: int) -> str:
        """Return the time of day at which an interval ends."""
        return time_of_day(self.start_ms + (interval + 1) * INTERVAL_MS)[:5].replace("00:00", "24:00")

    @cached_property
    def day_before(self) -> "MarketDay":
        return MarketDay(self.data, self.day - ONE_DAY)

    @cached_property
    def reserve_holders(self) -> list[str]:
        return [name for name, mw in self.schedules.items() if any((mw[each] > 0).any() for each in RESERVE_TYPE_OF)]

    def series(self, dataset: str, names: Collection[str], margin: bool = False) -> Iterator[tuple[str, Series]]:
        """Yield each resource's series one at a time, as a whole market's would not fit in memory.

        `margin` adds the days either side.
        """
        names = sorted(names)
        for batch in (names[start : start + 50] for start in range(0, len(names), 50)):
            blocks = self.data.blocks(dataset, self.day - ONE_DAY * margin, self.day + ONE_DAY * margin, batch)
            yield from ((name, decode(blocks[name])) for name in batch)

    def _begun(self, dataset: str) -> list[Row]:
        rows = self.data.undated(dataset)
        return [] if rows is None else rows.filter(pl.col("start_time") < self.end_ms).sort("start_time").to_dicts()

    @cached_property
    def profiles(self) -> dict[str, Row]:
        return {row["resource_name"]: row for row in self._begun("RESOURCE_PROFILES")}

    @cached_property
    def certifications(self) -> dict[tuple[str, str], Row]:
        in_force = (row for row in self._begun("CERTIFICATION") if (row["end_time"] or FOREVER_MS) >= self.start_ms)
        return {(row["resource_name"], row["reserve_type"]): row for row in in_force}

    @cached_property
    def certified(self) -> dict[str, list[Certification]]:
        """Return each resource's certifications that have begun, oldest first."""
        found = defaultdict(list)
        for row in self._begun("CERTIFICATION"):
            found[row["resource_name"]].append(Certification(**{f.name: row[f.name] for f in fields(Certification)}))
        return found

    @cached_property
    def outages(self) -> dict[str, Spans]:
        spans = defaultdict(list)
        for row in self._begun("OUTAGES"):
            spans[row["resource_name"]].append((row["start_time"], row["end_time"] or FOREVER_MS))
        if (rows := self.data.table("OUTAGES_IN_FORCE", self.day, self.day)) is not None:
            for name, end_ms in rows.filter(status="OUT").select("resource_name", "interval_end_time").iter_rows():
                spans[name].append((end_ms - INTERVAL_MS, end_ms))
        return defaultdict(Spans.of, {name: Spans.of(*own) for name, own in spans.items()})

    @cached_property
    def offers(self) -> pl.DataFrame | None:
        return self.data.table("OFFERS", self.day, self.day)

    @cached_property
    def instructions(self) -> dict[str, list[Row]]:
        """Return each reported grid's rows, in time order."""
        return {
            part.grid: part.rows.sort("time", maintain_order=True).to_dicts()
            for part in self.data.parts("DISPATCH_INSTRUCTIONS", self.day, self.day)
        }

    def log_of(self, name: str, rules: Rules) -> Log:
        """Return a resource's log, with the day before, whose orders may still be in force."""
        return Log([self._definitions.applied_to(row) for row in self._rows.get(name, ())], rules)

    @cached_property
    def _rows(self) -> dict[str, list[Instruction]]:
        return rows_by_resource(list(self.data.parts("DISPATCH_INSTRUCTIONS", self.day - ONE_DAY, self.day)))
