"""Turns stored data into the rules' inputs, and notes what each resource-day has read."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from asmon.ingest.v1.ingest_pb2 import ReadSeriesResponse
from asmon_compliance.rules.arrays import Spans
from asmon_compliance.rules.calls import last_quiet_moment
from asmon_compliance.rules.model import CALL_REACH_MS, TELEMETRY_REACH_MS, Certification, Instruction, ResourceDay
from asmon_kit.market_time import (
    DAY_MS,
    FOREVER_MS,
    HOUR_MS,
    INTERVAL_MS,
    INTERVALS_PER_DAY,
    MAX_DAYS,
    ONE_DAY,
    day_end,
    day_of,
    day_start,
    days_between,
    iso,
)
from asmon_kit.series import Block, Floats, Series
from asmon_kit.stored_data import StoredData, TablePart
from asmon_kit.vocabulary import COMMODITIES, GRIDS

Blocks = Sequence[ReadSeriesResponse]
_UNKNOWN_GRID = "UNKNOWN_GRID"
_ANY_GRID = (_UNKNOWN_GRID, *GRIDS)
NO_SAMPLES = Series.join([])


def decode(blocks: Blocks) -> Series:
    return Series.join(
        [
            Block.decode(block.arrow).good()
            if block.HasField("arrow")
            else Series.single(block.earlier.time_unix_ms, block.earlier.value)
            for block in blocks
        ]
    )


@dataclass(frozen=True)
class Input:
    day: ResourceDay
    provider: str
    reads: dict[str, list[int]]
    revisions: list[int]


@dataclass(frozen=True)
class _Schedules:
    """One resource's, with a place for every interval of the batch's days and of one day either side."""

    mw: dict[str, Floats]
    revision: np.ndarray
    grid: np.ndarray


def _by_resource(rows: pl.DataFrame | None) -> dict[str, pl.DataFrame]:
    return (
        {} if rows is None else {key[0]: part for key, part in rows.partition_by("resource_name", as_dict=True).items()}
    )


class Batch:
    """Some resources over some days. Each dataset is fetched once, when first needed."""

    def __init__(self, data: StoredData, resources: Collection[str], first: date, last: date) -> None:
        self._data, self._resources, self._first, self._last = data, resources, first, last
        self._tables: dict[str, dict[str, pl.DataFrame]] = {}
        self._series: dict[str, Mapping[str, Blocks]] = {}
        self._frequencies: dict[str, tuple[Blocks, Series]] = {}
        self._reports_from = first - 3 * ONE_DAY

    def inputs(self, resource: str) -> Iterator[Input]:
        """Each day on which the resource has a reserve schedule."""
        schedules = self._schedules(resource)
        certified = self._rows(
            "CERTIFICATION", resource, ["start_time", "revision", *(f.name for f in fields(Certification))]
        )
        certified.sort(key=lambda row: row[:2])
        outages = self._outages(resource)
        series: dict[str, Series] = {}
        for n, day in enumerate(days_between(self._first, self._last)):
            around, today = (
                slice(n * INTERVALS_PER_DAY, (n + 3) * INTERVALS_PER_DAY),
                slice((n + 1) * INTERVALS_PER_DAY, (n + 2) * INTERVALS_PER_DAY),
            )
            is_spinning, is_dispatchable = (
                any((schedules.mw[c][today] > 0).any() for c in kind) for kind in (("RU", "RD", "FR"), ("DR",))
            )
            if not (is_spinning or is_dispatchable):
                continue
            start, end = day_start(day), day_end(day)
            begun = [row for row in certified if row[0] < end]
            certifications = [Certification(*row[2:]) for row in begun]
            grid = certifications[-1].grid if certifications else _ANY_GRID[schedules.grid[today].max()]
            reach_ms = CALL_REACH_MS if is_dispatchable else 0
            reads = {
                dataset: [start, end]
                for dataset in (
                    "CERTIFICATION",
                    "REGISTERED_CAPACITY",
                    "RESOURCE_PROFILES",
                    "SCHEDULES",
                    "BCQ",
                    "RESERVE_PRICES",
                )
            }
            reads |= {dataset: [start - reach_ms, end + reach_ms] for dataset in ("OUTAGES", "OUTAGES_IN_FORCE")}
            near = outages[(outages[:, 0] < end + reach_ms) & (outages[:, 1] > start - reach_ms)]
            revisions = {row[1] for row in begun} | set(near[:, 2].tolist())
            revisions |= set(np.unique(schedules.revision[:, around if is_dispatchable else today]).tolist())

            calls_since_ms, instructions = self._instructions(resource, day) if is_dispatchable else (start, [])
            # Under issue 1.1, a call that runs past midnight is judged by whether it was delivered the day before.
            ran_before = any(start - DAY_MS <= row.time < start and row.to_mw > 0 for row in instructions)
            windows = dict.fromkeys(("MODE", "SETPOINT"), NO_SAMPLES)
            for dataset in ("STATUS", "OUTPUT", *(windows if is_spinning else ())):
                blocks = self._blocks(dataset).get(resource, [])
                if dataset not in series:
                    series[dataset] = decode(blocks)
                reach = reach_ms if dataset == "STATUS" else TELEMETRY_REACH_MS
                from_ms = start - (DAY_MS if dataset == "OUTPUT" and ran_before else reach)
                held = windows[dataset] = series[dataset].held_between(from_ms, end + reach)
                since_ms = int(held.time_ms[0]) if len(held) and held.time_ms[0] < from_ms else 0
                reads[dataset] = [since_ms, end + reach]
                revisions |= _revisions(blocks, *reads[dataset])
            frequency, reported = NO_SAMPLES, set[date]()
            if is_spinning:
                blocks, frequency = self._frequency(grid)
                frequency = frequency.between(start - TELEMETRY_REACH_MS, end + TELEMETRY_REACH_MS)
                reads["FREQUENCY"] = [start - TELEMETRY_REACH_MS, end + TELEMETRY_REACH_MS]
                revisions |= _revisions(blocks, *reads["FREQUENCY"])
            if is_dispatchable:
                reads["DISPATCH_INSTRUCTIONS"] = [calls_since_ms - DAY_MS, end + DAY_MS]
                reads["SCHEDULES"] = reads["ENERGY_RESULTS"] = [start - DAY_MS, end + HOUR_MS]
                reports = [
                    part
                    for part in self._reports
                    if part.grid == grid and day_of(calls_since_ms) <= part.day <= day + ONE_DAY
                ]
                reported = {part.day for part in reports}
                revisions |= {part.revision for part in reports}

            resource_day = ResourceDay(
                day=day,
                grid=grid,
                schedules={commodity: mw[around] for commodity, mw in schedules.mw.items()},
                certifications=certifications,
                status=windows["STATUS"],
                mode=windows["MODE"],
                output=windows["OUTPUT"],
                setpoint=windows["SETPOINT"],
                frequency=frequency,
                outages=Spans(near[:, 0], near[:, 1]),
                instructions=instructions,
                has_report=day in reported,
                had_report_before=day - ONE_DAY in reported,
            )
            yield Input(resource_day, self._owners.get((resource, day), ""), reads, sorted(revisions - {0}))

    @cached_property
    def _owners(self) -> dict[tuple[str, date], str]:
        return self._data.owners(self._first, self._last, self._resources)

    def _table(self, dataset: str, resource: str) -> pl.DataFrame | None:
        if dataset not in self._tables:
            margin = ONE_DAY * (2 if dataset == "OUTAGES_IN_FORCE" else 1)
            self._tables[dataset] = _by_resource(
                self._data.table(dataset, self._first - margin, self._last + margin, self._resources)
            )
        return self._tables[dataset].get(resource)

    def _rows(self, dataset: str, resource: str, columns: list[str]) -> list[Any]:
        rows = self._table(dataset, resource)
        return [] if rows is None else list(zip(*(rows[column].to_list() for column in columns), strict=True))

    def _blocks(self, dataset: str) -> Mapping[str, Blocks]:
        if dataset not in self._series:
            margin = ONE_DAY * (2 if dataset == "STATUS" else 1)
            self._series[dataset] = self._data.blocks(
                dataset, self._first - margin, self._last + margin, self._resources
            )
        return self._series[dataset]

    def _frequency(self, grid: str) -> tuple[Blocks, Series]:
        if grid not in self._frequencies:
            blocks = self._data.blocks("FREQUENCY", self._first - ONE_DAY, self._last + ONE_DAY, [grid])[grid]
            self._frequencies[grid] = blocks, decode(blocks)
        return self._frequencies[grid]

    def _schedules(self, resource: str) -> _Schedules:
        """The final energy results stand in where the real-time schedule has no energy row."""
        count = ((self._last - self._first).days + 3) * INTERVALS_PER_DAY
        mw, revision, grid = (
            np.full((len(COMMODITIES), count), np.nan),
            np.zeros((len(COMMODITIES), count), np.int64),
            np.zeros(count, np.int64),
        )
        for dataset in ("ENERGY_RESULTS", "SCHEDULES"):
            if (rows := self._table(dataset, resource)) is not None:
                place = (rows["interval_end_time"].to_numpy() - day_start(self._first - ONE_DAY)) // INTERVAL_MS - 1
                commodity = (
                    _places(rows["commodity"], COMMODITIES) if dataset == "SCHEDULES" else COMMODITIES.index("EN")
                )
                mw[commodity, place] = rows["scheduled_mw"].cast(pl.Float64).to_numpy()
                revision[commodity, place] = rows["revision"].to_numpy()
                grid[place] = _places(rows["grid"].fill_null(_UNKNOWN_GRID), _ANY_GRID)
        return _Schedules(dict(zip(COMMODITIES, mw, strict=True)), revision, grid)

    def _outages(self, resource: str) -> np.ndarray:
        """The start, end and revision of each."""
        actual = self._rows("OUTAGES", resource, ["start_time", "end_time", "revision"])
        in_force = self._rows("OUTAGES_IN_FORCE", resource, ["interval_end_time", "status", "revision"])
        spans = [
            (start, FOREVER_MS if end is None else end, revision) for start, end, revision in actual if start != end
        ]
        spans += [(end - INTERVAL_MS, end, revision) for end, status, revision in in_force if status == "OUT"]
        return np.array(spans, np.int64).reshape(-1, 3)

    @cached_property
    def _reports(self) -> list[TablePart]:
        return list(
            self._data.parts("DISPATCH_INSTRUCTIONS", self._reports_from, self._last + ONE_DAY, self._resources)
        )

    @cached_property
    def _reported(self) -> dict[str, list[Instruction]]:
        rows = defaultdict(list)
        for part in self._reports:
            for resource, *values in part.rows.select(
                "resource_name", *(field.name for field in fields(Instruction))
            ).iter_rows():
                rows[resource].append(Instruction(*values))
        return defaultdict(
            list, {name: sorted(dict.fromkeys(found), key=lambda row: row.time) for name, found in rows.items()}
        )

    def _instructions(self, resource: str, day: date) -> tuple[int, list[Instruction]]:
        """The rows that a day's calls rest on, and the time they start from."""
        while (
            since_ms := last_quiet_moment(
                self._reported[resource], day_start(self._reports_from), day_start(day) - CALL_REACH_MS
            )
        ) is None:
            if (self._last - self._reports_from).days > MAX_DAYS - 30:
                since_ms = day_start(self._reports_from)
                break
            self._reports_from -= timedelta(days=14)
            del self._reports, self._reported
        return since_ms, [row for row in self._reported[resource] if since_ms <= row.time < day_end(day) + DAY_MS]


def _places(words: pl.Series, among: Sequence[str]) -> np.ndarray:
    return words.cast(pl.Enum(among)).to_physical().to_numpy()


def _revisions(blocks: Iterable[ReadSeriesResponse], start_ms: int, end_ms: int) -> set[int]:
    first, last = iso(start_ms)[:10], iso(end_ms - 1)[:10]
    return {revision for block in blocks if first <= block.trading_day <= last for revision in block.revisions}
