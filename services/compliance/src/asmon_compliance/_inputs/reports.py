"""Dispatch Instruction Reports for some resources, read as far back as their calls reach."""

from collections import defaultdict
from collections.abc import Callable, Collection
from datetime import date, timedelta
from functools import cached_property

from asmon_compliance._rules.log.orders import last_quiet_moment
from asmon_compliance._rules.model import CALL_REACH_MS, Instruction
from asmon_kit.data.stored_data import StoredData, TablePart
from asmon_kit.market.time import MAX_DAYS, ONE_DAY, day_start

_FIRST_LOOK_BACK, _FURTHER_LOOK_BACK = timedelta(days=3), timedelta(days=14)
_LONGEST_READ = timedelta(days=MAX_DAYS - 45)
_COLUMNS = "time", "instruction", "from_mw", "to_mw", "category", "remarks"


def _as_sent(row: Instruction) -> Instruction:
    return row


class Reports:
    def __init__(self, data: StoredData, resources: Collection[str], first: date, last: date) -> None:
        self._data, self._resources, self._read_from, self._last = data, resources, first - _FIRST_LOOK_BACK, last

    def of_grid(self, grid: str, first: date, last: date) -> list[TablePart]:
        return [part for part in self._parts if part.grid == grid and first <= part.day <= last]

    def rows(self, resource: str, start_ms: int, end_ms: int) -> list[Instruction]:
        """Return the report's rows in time order."""
        return [row for row in self._rows.get(resource, ()) if start_ms <= row.time < end_ms]

    def calls_start_ms(self, resource: str, day: date, read: Callable[[Instruction], Instruction] = _as_sent) -> int:
        """Return from when the rows must be read to give a day's calls.

        Earlier reports are fetched until that is found.

        `read` gives a row its meaning.
        """
        before_ms, looked_back = day_start(day) - CALL_REACH_MS, _FIRST_LOOK_BACK
        while True:
            self.reach_back_to(day - looked_back)
            known_from_ms = day_start(day - looked_back)
            rows = list(map(read, self.rows(resource, known_from_ms, before_ms)))
            if (quiet_ms := last_quiet_moment(rows, known_from_ms, before_ms)) is not None:
                return quiet_ms
            if self._last - (day - looked_back) > _LONGEST_READ:
                return known_from_ms
            looked_back += _FURTHER_LOOK_BACK

    def reach_back_to(self, day: date) -> None:
        if day < self._read_from:
            self._read_from = day - _FURTHER_LOOK_BACK
            for fetched in ("_parts", "_rows"):
                vars(self).pop(fetched, None)

    @cached_property
    def _parts(self) -> list[TablePart]:
        return list(self._data.parts("DISPATCH_INSTRUCTIONS", self._read_from, self._last + ONE_DAY, self._resources))

    @cached_property
    def _rows(self) -> dict[str, list[Instruction]]:
        return rows_by_resource(self._parts)


def rows_by_resource(parts: Collection[TablePart]) -> dict[str, list[Instruction]]:
    """Return each resource's rows in time order, and in the report's order on ties."""
    rows = defaultdict(list)
    for part in parts:
        for resource, *values in part.rows.select("resource_name", *_COLUMNS).iter_rows():
            rows[resource].append(Instruction(*values))
    return {name: sorted(dict.fromkeys(found), key=lambda row: row.time) for name, found in rows.items()}
