"""Turns stored data into the rules' inputs, and notes what each resource-day has read."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from asmon import codes
from asmon_compliance._inputs.owed import HELD_DATASETS, LOOK_BACK
from asmon_compliance._inputs.sources import Blocks, ResourceSources, Sources
from asmon_compliance._inputs.wordings import Definitions
from asmon_compliance._rules.arrays import Spans
from asmon_compliance._rules.certification import is_load
from asmon_compliance._rules.log.orders import Log, has_load, with_meaning
from asmon_compliance._rules.model import CALL_REACH_MS, TELEMETRY_REACH_MS, Certification, Instruction, ResourceDay
from asmon_compliance._rules.parameters import Rules
from asmon_kit.data.series import Floats, Ints, Series
from asmon_kit.data.stored_data import StoredData
from asmon_kit.errors import unknown_code
from asmon_kit.market.time import (
    DAY_MS,
    FOREVER_MS,
    HOUR_MS,
    INTERVAL_MS,
    INTERVALS_PER_DAY,
    ONE_DAY,
    day_end,
    day_of,
    day_start,
    days_between,
    stamp,
)
from asmon_kit.market.vocabulary import GCM, GRIDS, MANUAL, OFFLINE, RESERVE_TYPE_OF, spoken

NO_SAMPLES = Series.join([])
_INSTRUCTION_REACH_MS = 2 * HOUR_MS
"""An instruction lasts an hour at most, and may repeat a row that is as much older."""

_READ_FOR_THE_DAY = ("REGISTERED_CAPACITY", "RESOURCE_PROFILES", "BCQ", "RESERVE_PRICES")
"""These give the owner and the amounts, and no rule sees them."""

_KNOWN_VALUES = {"MODE": list(codes.MODE.values()), "STATUS": list(codes.STATUS.values())}


@dataclass(frozen=True)
class Input:
    day: ResourceDay
    provider: str
    reads: dict[str, list[int]]
    """For each dataset, the start and end of the time in which a revision could change the result."""
    revisions: list[int]


def widened(reads: Mapping[str, list[int]], more: Mapping[str, list[int]]) -> dict[str, list[int]]:
    """Return for each dataset the one stretch of time that covers what both have read."""
    both = {dataset: reads.get(dataset, read) + read for dataset, read in more.items()}
    return {**reads, **{dataset: [min(ends), max(ends)] for dataset, ends in both.items()}}


class Batch:
    """Some resources over some days.

    `rules` says whether to read what only some rulebooks use: bad set-points, and what governors were told.
    Intervals that end after `now_ms` count as having no reserve schedule.
    """

    def __init__(
        self,
        data: StoredData,
        resources: Collection[str],
        first: date,
        last: date,
        rules: Rules | None = None,
        definitions: Definitions | None = None,
        now_ms: int | None = None,
    ) -> None:
        self._sources, self._rules = Sources(data, resources, first, last), rules
        self._definitions, self._now_ms = definitions or Definitions(), now_ms or FOREVER_MS

    def inputs(self, resource: str, scheduled_only: bool = True) -> Iterator[Input]:
        """Yield each day on which the resource has a reserve schedule, or else every day."""
        own = ResourceSources(self._sources, resource)
        for day in days_between(self._sources.first, self._sources.last):
            reader = _DayReader(
                own, day, self._rules, self._definitions, self._now_ms, always_spinning=not scheduled_only
            )
            if reader.is_spinning or reader.is_dispatchable:
                yield reader.read()


class _DayReader:
    """Reads one resource-day. Each method gives one dataset as the rules take it, and notes how far it has read."""

    def __init__(
        self,
        own: ResourceSources,
        day: date,
        rules: Rules | None,
        definitions: Definitions,
        now_ms: int,
        always_spinning: bool,
    ) -> None:
        self._own, self._day, self._rules, self._definitions, self._now_ms = own, day, rules, definitions, now_ms
        self._reads = {dataset: self._around(0) for dataset in _READ_FOR_THE_DAY}
        self._revisions: set[int] = set()
        self._rows_since_ms = day_start(day)
        # The schedules begin a day before the batch does.
        today = ((day - own.shared.first).days + 1) * INTERVALS_PER_DAY
        self._today = slice(today, today + INTERVALS_PER_DAY)
        self._three_days = slice(today - INTERVALS_PER_DAY, today + 2 * INTERVALS_PER_DAY)
        ended = slice(today, today + min(max((now_ms - day_start(day)) // INTERVAL_MS, 0), INTERVALS_PER_DAY))
        held = {kind for commodity, kind in RESERVE_TYPE_OF.items() if (own.schedules.mw[commodity][ended] > 0).any()}
        self.is_dispatchable = "DISPATCHABLE" in held
        self.is_spinning = always_spinning or bool(held - {"DISPATCHABLE"})

    def read(self) -> Input:
        grid = self._grid()
        mode = self._held("MODE", TELEMETRY_REACH_MS) if self.is_spinning else NO_SAMPLES
        governs = self._follows_governors() and bool((mode.values == GCM).any())
        # How far beyond the day its status and its instructions can matter.
        reach_ms = CALL_REACH_MS if self.is_dispatchable else TELEMETRY_REACH_MS if governs else 0
        # An order may have been in force for a day, with the resource offline since.
        reads_orders = bool(self._rules and self._rules.wordings)
        status = self._held("STATUS", reach_ms, CALL_REACH_MS * reads_orders)
        instructions, reported_days = self._report(grid, reads_orders) if reach_ms or reads_orders else ([], set())
        earlier_instructions = self._earlier_rows(grid, instructions, status) if reads_orders else []
        certifications = self._certifications(governs)
        obeys_by_hand = MANUAL in mode.values or any(self._rules and is_load(c, self._rules) for c in certifications)
        was_told_by_hand = reads_orders and bool(instructions or earlier_instructions) and obeys_by_hand
        setpoint, bad_setpoint_ms = self._setpoints() if self.is_spinning else (NO_SAMPLES, NO_SAMPLES.time_ms)
        schedules = self._schedules(
            governs, is_commanded=bool(self._rules and self._rules.doubt_limits and len(setpoint))
        )
        resource_day = ResourceDay(
            day=self._day,
            grid=grid,
            schedules=schedules,
            certifications=certifications,
            status=status,
            mode=mode,
            output=self._output(instructions, was_told_by_hand),
            setpoint=setpoint,
            frequency=self._frequency(grid) if self.is_spinning else NO_SAMPLES,
            outages=self._outages(),
            instructions=instructions,
            has_report=self._day in reported_days,
            had_report_before=self._day - ONE_DAY in reported_days,
            bad_setpoint_ms=bad_setpoint_ms,
            earlier_instructions=earlier_instructions,
            minimum_mw=self._minimum_mw() if len(setpoint) else None,
            owed_days=self._owed_days(grid, {"STATUS": status, "MODE": mode, "SETPOINT": setpoint}),
            now_ms=self._now_ms,
        )
        provider = self._own.shared.owners.get((self._own.name, self._day), "")
        return Input(resource_day, provider, self._reads, sorted(self._revisions - {0}))

    def _follows_governors(self) -> bool:
        rules = self._rules
        return bool(rules and (rules.judge_instructions or rules.judge_sustained_response or rules.examine_evidence))

    def _around(self, reach_ms: int) -> list[int]:
        return [day_start(self._day) - reach_ms, day_end(self._day) + reach_ms]

    def _grid(self) -> str:
        """Return the grid of the latest certification to have begun, or else of the day's schedules."""
        begun = [each for each, _ in self._own.certifications if each.start_time < day_end(self._day)]
        if begun and begun[-1].grid not in GRIDS:
            raise unknown_code(f"{self._own.name} is certified on the grid {begun[-1].grid!r}")
        return begun[-1].grid if begun else self._own.schedules.grid_in(self._today)

    def _certifications(self, governs: bool) -> list[Certification]:
        """An event that begins today may have its extreme, and so its certification, tomorrow."""
        _, end_ms = self._reads["CERTIFICATION"] = self._around(TELEMETRY_REACH_MS if governs else 0)
        begun = [each for each in self._own.certifications if each.certification.start_time < end_ms]
        self._revisions |= {each.revision for each in begun}
        return [each.certification for each in begun]

    def _schedules(self, governs: bool, is_commanded: bool) -> dict[str, Floats]:
        """The limits of AGC's commands come from the energy schedule, with that of the interval before."""
        before_ms = after_ms = 0
        if self.is_dispatchable or is_commanded:
            before_ms, after_ms = (DAY_MS, HOUR_MS) if self.is_dispatchable else (INTERVAL_MS, 0)
            self._reads["ENERGY_RESULTS"] = [day_start(self._day) - before_ms, day_end(self._day) + after_ms]
        if governs:
            before_ms, after_ms = max(before_ms, TELEMETRY_REACH_MS), max(after_ms, TELEMETRY_REACH_MS)
        self._reads["SCHEDULES"] = [day_start(self._day) - before_ms, day_end(self._day) + after_ms]
        schedules, used = self._own.schedules, self._three_days if before_ms else self._today
        self._revisions |= set(np.unique(schedules.revision[:, used]).tolist())
        return {commodity: mw[self._three_days] for commodity, mw in schedules.mw.items()}

    def _held(self, dataset: str, reach_ms: int, reach_back_ms: int = 0) -> Series:
        from_ms, end_ms = day_start(self._day) - max(reach_ms, reach_back_ms), day_end(self._day) + reach_ms
        held = self._own.series(dataset, self._rules).held_between(from_ms, end_ms)
        if dataset in _KNOWN_VALUES and len(
            unknown := held[~np.isin(held.values, _KNOWN_VALUES[dataset]) & ~np.isnan(held.values)]
        ):
            when = stamp(unknown.time_ms[0])
            raise unknown_code(f"At {when}, {self._own.name} has the {spoken(dataset)} {unknown.values[0]:g}")
        self._note_held(dataset, self._own.shared.blocks(dataset, self._own.name), held, from_ms, end_ms)
        return held

    def _output(self, instructions: list[Instruction], was_told_by_hand: bool) -> Series:
        """Under issue 1.1, a call that runs past midnight is judged by whether it was delivered the day before.

        An order to a load, or on manual control, may have been followed on the day before, or on the day after.
        """
        if was_told_by_hand:
            return self._held("OUTPUT", DAY_MS)
        midnight_ms = day_start(self._day)
        ran_yesterday = any(midnight_ms - DAY_MS <= row.time < midnight_ms and has_load(row) for row in instructions)
        return self._held("OUTPUT", TELEMETRY_REACH_MS, DAY_MS if self.is_dispatchable and ran_yesterday else 0)

    def _setpoints(self) -> tuple[Series, Ints]:
        """Return the good set-points, and the times of those marked bad."""
        if not (self._rules and (self._rules.bad_setpoint_is_unknown or self._rules.agc_min_change_mw)):
            return self._held("SETPOINT", TELEMETRY_REACH_MS), NO_SAMPLES.time_ms
        from_ms, end_ms = self._around(TELEMETRY_REACH_MS)
        good, bad_ms = self._own.setpoints.held_between(from_ms, end_ms)
        self._note_held("SETPOINT", self._own.setpoints.blocks, good, from_ms, end_ms)
        return good, bad_ms

    def _frequency(self, grid: str) -> Series:
        blocks, frequency = self._own.shared.frequency(grid)
        from_ms, end_ms = self._around(TELEMETRY_REACH_MS)
        self._note_blocks("FREQUENCY", blocks, from_ms, end_ms)
        return frequency.between(from_ms, end_ms)

    def _outages(self) -> Spans:
        start_ms, end_ms = self._around(CALL_REACH_MS if self.is_dispatchable else 0)
        self._reads["OUTAGES"] = self._reads["OUTAGES_IN_FORCE"] = [start_ms, end_ms]
        outages = self._own.outages
        is_near = (outages.start_ms < end_ms) & (outages.end_ms > start_ms)
        self._revisions |= set(outages.revision[is_near].tolist())
        return Spans(outages.start_ms[is_near], outages.end_ms[is_near])

    def _report(self, grid: str, reads_orders: bool) -> tuple[list[Instruction], set[date]]:
        """Return the resource's rows, and the days for which its grid has a report."""
        reports, end_of_tomorrow_ms = self._own.shared.reports, day_end(self._day) + DAY_MS
        if self.is_dispatchable:
            since_ms, end_ms = reports.calls_start_ms(self._own.name, self._day), end_of_tomorrow_ms
        else:
            since_ms, end_ms = self._around(_INSTRUCTION_REACH_MS)
            end_ms = end_of_tomorrow_ms if reads_orders else end_ms
        self._reads["DISPATCH_INSTRUCTIONS"] = [since_ms - DAY_MS, end_of_tomorrow_ms]
        parts = reports.of_grid(grid, day_of(since_ms), self._day + ONE_DAY)
        self._revisions |= {part.revision for part in parts}
        self._rows_since_ms = since_ms
        return self._rows(since_ms, end_ms), {part.day for part in parts}

    def _rows(self, start_ms: int, end_ms: int) -> list[Instruction]:
        return list(map(self._definitions.applied_to, self._own.shared.reports.rows(self._own.name, start_ms, end_ms)))

    def _earlier_rows(self, grid: str, later: list[Instruction], status: Series) -> list[Instruction]:
        """Return the rows before those of `_report` that the day's calls and orders depend on, by their meanings."""
        rules, reports = self._rules, self._own.shared.reports
        assert rules

        def read(row: Instruction) -> Instruction:
            return with_meaning(self._definitions.applied_to(row), rules)

        since_ms = min(reports.calls_start_ms(self._own.name, self._day, read), self._rows_since_ms)
        log = Log([*self._rows(since_ms, self._rows_since_ms), *later], rules)
        # Whether a stop excuses a resource that it finds offline depends on the row before it, however old.
        if any(o.is_stop and o.row is log.rows[0] and status.at(o.start_ms) == OFFLINE for o in log.orders[:1]):
            reports.reach_back_to(self._day - LOOK_BACK)
            before = Log(self._rows(day_start(self._day - LOOK_BACK), since_ms), rules).rows
            since_ms = before[-1].time if before else min(since_ms, day_start(self._day - LOOK_BACK))
        self._read_back_to("DISPATCH_INSTRUCTIONS", since_ms - DAY_MS)
        self._revisions |= {part.revision for part in reports.of_grid(grid, day_of(since_ms), self._day)}
        return self._rows(since_ms, self._rows_since_ms)

    def _minimum_mw(self) -> float | None:
        begun = [mw for start_ms, mw in self._own.minimum_loads if start_ms < day_end(self._day)]
        return begun[-1] if begun else None

    def _owed_days(self, grid: str, held: Mapping[str, Series]) -> dict[str, list[date]]:
        """A held dataset is owed once the market has schedules, and the others once their source has sent any."""
        if not (self._rules and self._rules.doubt_records):
            return {}
        owed, today, found = self._own.shared.owed, self._day, {}
        for dataset in HELD_DATASETS:
            if len(held[dataset]):
                since = max(day_of(held[dataset].time_ms[0]), today - LOOK_BACK)
                uncovered = owed.uncovered(dataset, since, day_of(self._reads[dataset][1] - 1))
                found[dataset] = owed.since_it_began(uncovered, today, "SCHEDULES")
                if uncovered and uncovered[0] < today:
                    self._read_back_to("SCHEDULES", day_start(today - LOOK_BACK))
        for dataset, own_grid in [("DISPATCH_INSTRUCTIONS", grid), *[("SCHEDULES", "")] * self.is_dispatchable]:
            if uncovered := owed.uncovered(dataset, today - ONE_DAY, today, own_grid):
                found[dataset] = owed.since_it_began(uncovered, today, dataset, own_grid)
                self._read_back_to(dataset, day_start(today - LOOK_BACK))
        return found

    def _read_back_to(self, dataset: str, start_ms: int) -> None:
        first_ms, end_ms = self._reads.get(dataset, self._around(0))
        self._reads[dataset] = [min(first_ms, start_ms), end_ms]

    def _note_held(self, dataset: str, blocks: Blocks, held: Series, from_ms: int, end_ms: int) -> None:
        """With no value held into the window, any earlier row would give it one."""
        since_ms = int(held.time_ms[0]) if len(held) and held.time_ms[0] < from_ms else 0
        self._note_blocks(dataset, blocks, since_ms, end_ms)

    def _note_blocks(self, dataset: str, blocks: Blocks, start_ms: int, end_ms: int) -> None:
        self._reads[dataset] = [start_ms, end_ms]
        first, last = str(day_of(start_ms)), str(day_of(end_ms - 1))
        self._revisions |= {
            revision for block in blocks if first <= block.trading_day <= last for revision in block.revisions
        }
