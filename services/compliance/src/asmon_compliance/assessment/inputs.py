"""Turns stored data into the rules' inputs, and notes what each resource-day has read."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from asmon.ingest.v1.ingest_pb2 import ReadSeriesResponse
from asmon_compliance.assessment.schedules import Schedules, read_schedules
from asmon_compliance.assessment.setpoints import Setpoints
from asmon_compliance.rules.arrays import Spans
from asmon_compliance.rules.calls import last_quiet_moment
from asmon_compliance.rules.model import CALL_REACH_MS, TELEMETRY_REACH_MS, Certification, Instruction, ResourceDay
from asmon_compliance.rules.parameters import Rules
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
from asmon_kit.series import Block, Ints, Series
from asmon_kit.stored_data import StoredData, TablePart
from asmon_kit.vocabulary import GCM

Blocks = Sequence[ReadSeriesResponse]
NO_SAMPLES = Series.join([])
_INSTRUCTION_REACH_MS = 2 * HOUR_MS
"""An instruction lasts an hour at most, and may repeat a row that is as much older."""

_READ_FOR_THE_DAY = ("CERTIFICATION", "REGISTERED_CAPACITY", "RESOURCE_PROFILES", "SCHEDULES", "BCQ", "RESERVE_PRICES")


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


@dataclass
class _Reading:
    """What one resource-day has read so far."""

    resource: str
    day: date
    reads: dict[str, list[int]] = field(default_factory=dict)
    revisions: set[int] = field(default_factory=set)

    def around(self, reach_ms: int) -> list[int]:
        return [day_start(self.day) - reach_ms, day_end(self.day) + reach_ms]

    def note_held(self, dataset: str, blocks: Blocks, held: Series, from_ms: int, end_ms: int) -> None:
        """With no value held into the window, any earlier row would give it one."""
        since_ms = int(held.time_ms[0]) if len(held) and held.time_ms[0] < from_ms else 0
        self.reads[dataset] = [since_ms, end_ms]
        self.revisions |= _revisions(blocks, since_ms, end_ms)


def _by_resource(rows: pl.DataFrame | None) -> dict[str, pl.DataFrame]:
    return (
        {} if rows is None else {key[0]: part for key, part in rows.partition_by("resource_name", as_dict=True).items()}
    )


class Batch:
    """Some resources over some days. Each dataset is fetched once, when first needed.

    `rules` says whether to read what only some rulebooks use: bad set-points, and what governors were told.
    """

    def __init__(
        self, data: StoredData, resources: Collection[str], first: date, last: date, rules: Rules | None = None
    ) -> None:
        self._data, self._resources, self._first, self._last = data, resources, first, last
        self._reads_bad_setpoints = bool(rules and (rules.bad_setpoint_is_unknown or rules.agc_min_change_mw))
        self._reads_for_governors = bool(
            rules and (rules.judge_instructions or rules.judge_sustained_response or rules.examine_evidence)
        )
        self._tables: dict[str, dict[str, pl.DataFrame]] = {}
        self._series: dict[str, Mapping[str, Blocks]] = {}
        self._frequencies: dict[str, tuple[Blocks, Series]] = {}
        self._reports_from = first - 3 * ONE_DAY
        self._decoded: dict[str, tuple[str, Series]] = {}
        self._decoded_setpoints: tuple[str, Setpoints] | None = None

    def inputs(self, resource: str, scheduled_only: bool = True) -> Iterator[Input]:
        """Each day on which the resource has a reserve schedule, or else every day."""
        schedules, outages = self._schedules[resource], self._outages(resource)
        certified = self._rows(
            "CERTIFICATION", resource, ["start_time", "revision", *(f.name for f in fields(Certification))]
        )
        certified.sort(key=lambda row: row[:2])
        for n, day in enumerate(days_between(self._first, self._last)):
            around = slice(n * INTERVALS_PER_DAY, (n + 3) * INTERVALS_PER_DAY)
            today = slice((n + 1) * INTERVALS_PER_DAY, (n + 2) * INTERVALS_PER_DAY)
            is_spinning = not scheduled_only or any((schedules.mw[c][today] > 0).any() for c in ("RU", "RD", "FR"))
            is_dispatchable = bool((schedules.mw["DR"][today] > 0).any())
            if not (is_spinning or is_dispatchable):
                continue
            reading = _Reading(resource, day)
            reading.reads |= {dataset: reading.around(0) for dataset in _READ_FOR_THE_DAY}
            begun = [row for row in certified if row[0] < day_end(day)]
            grid = Certification(*begun[-1][2:]).grid if begun else schedules.grid_in(today)

            mode = self._held("MODE", reading, TELEMETRY_REACH_MS) if is_spinning else NO_SAMPLES
            governs = self._reads_for_governors and bool((mode.values == GCM).any())
            if governs:
                # An event that begins today may have its extreme, and so its certification, tomorrow.
                reading.reads["CERTIFICATION"] = reading.around(TELEMETRY_REACH_MS)
                begun = [row for row in certified if row[0] < day_end(day) + TELEMETRY_REACH_MS]
            reading.revisions |= {row[1] for row in begun}
            reach_ms = CALL_REACH_MS if is_dispatchable else TELEMETRY_REACH_MS if governs else 0
            if is_dispatchable:
                reading.reads["ENERGY_RESULTS"] = [day_start(day) - DAY_MS, day_end(day) + HOUR_MS]
            if is_dispatchable or governs:
                before_ms, after_ms = min(reach_ms, DAY_MS), TELEMETRY_REACH_MS if governs else HOUR_MS
                reading.reads["SCHEDULES"] = [day_start(day) - before_ms, day_end(day) + after_ms]
            reading.revisions |= set(np.unique(schedules.revision[:, around if reach_ms else today]).tolist())

            instructions, reported = self._report(reading, grid, is_dispatchable) if reach_ms else ([], set())
            # Under issue 1.1, a call that runs past midnight is judged by whether it was delivered the day before.
            ran_before = is_dispatchable and any(
                day_start(day) - DAY_MS <= row.time < day_start(day) and row.to_mw > 0 for row in instructions
            )
            setpoint, bad_setpoint_ms = self._setpoints(reading) if is_spinning else (NO_SAMPLES, NO_SAMPLES.time_ms)
            resource_day = ResourceDay(
                day=day,
                grid=grid,
                schedules={commodity: mw[around] for commodity, mw in schedules.mw.items()},
                certifications=[Certification(*row[2:]) for row in begun],
                status=self._held("STATUS", reading, reach_ms),
                mode=mode,
                output=self._held("OUTPUT", reading, TELEMETRY_REACH_MS, DAY_MS if ran_before else 0),
                setpoint=setpoint,
                frequency=self._frequency_around(reading, grid) if is_spinning else NO_SAMPLES,
                outages=_outages_around(reading, outages, CALL_REACH_MS if is_dispatchable else 0),
                instructions=instructions,
                has_report=day in reported,
                had_report_before=day - ONE_DAY in reported,
                bad_setpoint_ms=bad_setpoint_ms,
            )
            provider = self._owners.get((resource, day), "")
            yield Input(resource_day, provider, reading.reads, sorted(reading.revisions - {0}))
        self._decoded, self._decoded_setpoints = {}, None

    def _held(self, dataset: str, reading: _Reading, reach_ms: int, reach_back_ms: int = 0) -> Series:
        from_ms, end_ms = reading.around(max(reach_ms, reach_back_ms))[0], reading.around(reach_ms)[1]
        held = self._decode(dataset, reading.resource).held_between(from_ms, end_ms)
        reading.note_held(dataset, self._blocks(dataset).get(reading.resource, []), held, from_ms, end_ms)
        return held

    def _decode(self, dataset: str, resource: str) -> Series:
        """A resource's samples are kept decoded only while its days are read."""
        if dataset not in self._decoded or self._decoded[dataset][0] != resource:
            self._decoded[dataset] = resource, decode(self._blocks(dataset).get(resource, []))
        return self._decoded[dataset][1]

    def _decode_setpoints(self, resource: str) -> Setpoints:
        if self._decoded_setpoints is None or self._decoded_setpoints[0] != resource:
            setpoints = Setpoints.of(self._blocks("SETPOINT").get(resource, []))
            from_ms = day_start(self._first) - TELEMETRY_REACH_MS
            setpoints = setpoints.reaching_back(self._data, resource, self._first - ONE_DAY, from_ms)
            self._decoded_setpoints = resource, setpoints
        return self._decoded_setpoints[1]

    def _setpoints(self, reading: _Reading) -> tuple[Series, Ints]:
        """The good ones, and the times of those marked bad."""
        if not self._reads_bad_setpoints:
            return self._held("SETPOINT", reading, TELEMETRY_REACH_MS), NO_SAMPLES.time_ms
        setpoints, (from_ms, end_ms) = self._decode_setpoints(reading.resource), reading.around(TELEMETRY_REACH_MS)
        good, bad_ms = setpoints.held_between(from_ms, end_ms)
        reading.note_held("SETPOINT", setpoints.blocks, good, from_ms, end_ms)
        return good, bad_ms

    def _frequency_around(self, reading: _Reading, grid: str) -> Series:
        (blocks, frequency), span = self._frequency(grid), reading.around(TELEMETRY_REACH_MS)
        reading.reads["FREQUENCY"] = span
        reading.revisions |= _revisions(blocks, *span)
        return frequency.between(*span)

    def _report(self, reading: _Reading, grid: str, is_dispatchable: bool) -> tuple[list[Instruction], set[date]]:
        """The resource's rows, and the days for which its grid has a report."""
        if is_dispatchable:
            since_ms, rows = self._instructions(reading.resource, reading.day)
        else:
            since_ms, end_ms = reading.around(_INSTRUCTION_REACH_MS)
            rows = [row for row in self._reported[reading.resource] if since_ms <= row.time < end_ms]
        reading.reads["DISPATCH_INSTRUCTIONS"] = [since_ms - DAY_MS, day_end(reading.day) + DAY_MS]
        reports = [
            part
            for part in self._reports
            if part.grid == grid and day_of(since_ms) <= part.day <= reading.day + ONE_DAY
        ]
        reading.revisions |= {part.revision for part in reports}
        return rows, {part.day for part in reports}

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

    @cached_property
    def _schedules(self) -> dict[str, Schedules]:
        return read_schedules(self._data, self._resources, self._first, self._last)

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
                "resource_name", *(each.name for each in fields(Instruction))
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


def _outages_around(reading: _Reading, outages: np.ndarray, reach_ms: int) -> Spans:
    start_ms, end_ms = reading.reads["OUTAGES"] = reading.reads["OUTAGES_IN_FORCE"] = reading.around(reach_ms)
    near = outages[(outages[:, 0] < end_ms) & (outages[:, 1] > start_ms)]
    reading.revisions |= set(near[:, 2].tolist())
    return Spans(near[:, 0], near[:, 1])


def _revisions(blocks: Iterable[ReadSeriesResponse], start_ms: int, end_ms: int) -> set[int]:
    first, last = iso(start_ms)[:10], iso(end_ms - 1)[:10]
    return {revision for block in blocks if first <= block.trading_day <= last for revision in block.revisions}
