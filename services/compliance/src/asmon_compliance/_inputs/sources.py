"""The stored data of some resources over some days. Each dataset is fetched once, when first needed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields
from datetime import date
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from asmon.ingest.v1.ingest_pb2 import ReadSeriesResponse
from asmon_compliance._inputs.owed import Owed
from asmon_compliance._inputs.reports import Reports
from asmon_compliance._inputs.schedules import Schedules, read_schedules
from asmon_compliance._inputs.setpoints import Setpoints
from asmon_compliance._rules.model import TELEMETRY_REACH_MS, Certification
from asmon_compliance._rules.parameters import Rules
from asmon_kit.data.series import Block, Ints, Series
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import FOREVER_MS, INTERVAL_MS, ONE_DAY, day_start

Blocks = Sequence[ReadSeriesResponse]


def decode(blocks: Blocks) -> Series:
    return Series.join(
        [
            Block.decode(block.arrow).good()
            if block.HasField("arrow")
            else Series.single(block.earlier.time_unix_ms, block.earlier.value)
            for block in blocks
        ]
    )


def decode_states(blocks: Blocks) -> Series:
    """Return statuses or modes, with a NaN where a row that is marked bad makes them unknown."""
    pieces = []
    for block in blocks:
        if block.HasField("arrow"):
            rows = Block.decode(block.arrow)
            pieces.append(Series(rows.time_ms, np.where(rows.bad, np.nan, rows.values)))
        else:
            pieces.append(Series.single(block.earlier.time_unix_ms, block.earlier.value))
            pieces += [Series.single(bad_ms, np.nan)] if (bad_ms := block.earlier.marked_bad_unix_ms) else []
    states = Series.join(pieces)
    is_unknown = np.isnan(states.values)
    return states[~(is_unknown & np.append(False, is_unknown)[:-1])] if is_unknown.any() else states


def decode_for(dataset: str, blocks: Blocks, rules: Rules | None) -> Series:
    knows_bad_rows = dataset in ("STATUS", "MODE") and rules and rules.bad_state_is_unknown
    return decode_states(blocks) if knows_bad_rows else decode(blocks)


class Certified(NamedTuple):
    certification: Certification
    revision: int


class Outages(NamedTuple):
    start_ms: Ints
    end_ms: Ints
    revision: Ints


class Sources:
    def __init__(self, data: StoredData, resources: Collection[str], first: date, last: date) -> None:
        self.data, self.first, self.last, self._resources = data, first, last, resources
        self.reports = Reports(data, resources, first, last)
        self._tables: dict[str, dict[str, pl.DataFrame]] = {}
        self._series: dict[str, Mapping[str, Blocks]] = {}
        self._frequencies: dict[str, tuple[Blocks, Series]] = {}

    @cached_property
    def owners(self) -> dict[tuple[str, date], str]:
        return self.data.owners(self.first, self.last, self._resources)

    @cached_property
    def schedules(self) -> dict[str, Schedules]:
        return read_schedules(self.data, self._resources, self.first, self.last)

    @cached_property
    def owed(self) -> Owed:
        return Owed(self.data, self.first, self.last)

    def rows(self, dataset: str, resource: str, columns: Sequence[str]) -> list[Any]:
        if dataset not in self._tables:
            margin = ONE_DAY * (2 if dataset == "OUTAGES_IN_FORCE" else 1)
            table = self.data.table(dataset, self.first - margin, self.last + margin, self._resources)
            parts = {} if table is None else table.partition_by("resource_name", as_dict=True)
            self._tables[dataset] = {name: part for (name,), part in parts.items()}
        own = self._tables[dataset].get(resource)
        return [] if own is None else list(zip(*(own[column].to_list() for column in columns), strict=True))

    def blocks(self, dataset: str, resource: str) -> Blocks:
        if dataset not in self._series:
            margin = ONE_DAY * (2 if dataset == "STATUS" else 1)
            self._series[dataset] = self.data.blocks(dataset, self.first - margin, self.last + margin, self._resources)
        return self._series[dataset].get(resource, [])

    def frequency(self, grid: str) -> tuple[Blocks, Series]:
        if grid not in self._frequencies:
            blocks = self.data.blocks("FREQUENCY", self.first - ONE_DAY, self.last + ONE_DAY, [grid])[grid]
            self._frequencies[grid] = blocks, decode(blocks)
        return self._frequencies[grid]


class ResourceSources:
    """One resource's part of them. Its samples stay decoded only as long as this lives."""

    def __init__(self, shared: Sources, name: str) -> None:
        self.shared, self.name, self.schedules = shared, name, shared.schedules[name]
        self._decoded: dict[str, Series] = {}

    def series(self, dataset: str, rules: Rules | None = None) -> Series:
        if dataset not in self._decoded:
            self._decoded[dataset] = decode_for(dataset, self.shared.blocks(dataset, self.name), rules)
        return self._decoded[dataset]

    @cached_property
    def setpoints(self) -> Setpoints:
        """Return a resource's set-points with the rows marked bad, which `series` leaves out."""
        first, setpoints = self.shared.first, Setpoints.of(self.shared.blocks("SETPOINT", self.name))
        return setpoints.reaching_back(
            self.shared.data, self.name, first - ONE_DAY, day_start(first) - TELEMETRY_REACH_MS
        )

    @cached_property
    def certifications(self) -> list[Certified]:
        """Return a resource's certifications, oldest first."""
        rows = self.shared.rows("CERTIFICATION", self.name, ["revision", *(f.name for f in fields(Certification))])
        found = (Certified(Certification(*values), revision) for revision, *values in rows)
        return sorted(found, key=lambda each: (each.certification.start_time, each.revision))

    @cached_property
    def minimum_loads(self) -> list[tuple[int, float | None]]:
        """Return when each of its profiles begins, with its least stable load. Oldest first."""
        return sorted(self.shared.rows("RESOURCE_PROFILES", self.name, ["start_time", "minimum_mw"]), key=itemgetter(0))

    @cached_property
    def outages(self) -> Outages:
        actual = self.shared.rows("OUTAGES", self.name, ["start_time", "end_time", "revision"])
        in_force = self.shared.rows("OUTAGES_IN_FORCE", self.name, ["interval_end_time", "status", "revision"])
        spans = [
            (start, FOREVER_MS if end is None else end, revision) for start, end, revision in actual if start != end
        ]
        spans += [(end - INTERVAL_MS, end, revision) for end, status, revision in in_force if status == "OUT"]
        return Outages(*np.array(spans, np.int64).reshape(-1, len(Outages._fields)).T)
