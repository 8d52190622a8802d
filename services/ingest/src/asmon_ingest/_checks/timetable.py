"""Works out a day's timetable from its schedules and from what has been stored."""

import threading
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np
import polars as pl
from cachetools import LRUCache

from asmon.ingest.v1 import ingest_pb2
from asmon_ingest._datasets.parts import NO_DAY, WHOLE_DAY, interval_bits
from asmon_ingest._revisions.coverage import HELD, only_ends_the_day_before
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest._rules.timetable import DUE_DAYS, OWED_BY_CLASS, Arrival, due_time, standing
from asmon_kit.market.time import INTERVAL_MS, day_end
from asmon_kit.market.vocabulary import AGC, SOURCE_OF
from asmon_kit.messages.wire import DATASET, ROLE, millis, timestamp

_DAYS_REMEMBERED = 500


def _needs(data: Snapshot, day: date) -> dict[str, dict[str, int]]:
    """For each dataset, the intervals that each resource or grid must have."""
    needs: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(int))
    scheduled = data.table("SCHEDULES", day, day).filter((pl.col("commodity") != "EN") & (pl.col("scheduled_mw") > 0))
    for (name, grid, is_dispatchable), rows in scheduled.group_by(
        "resource_name", "grid", (pl.col("commodity") == "DR")
    ):
        starts = np.unique(rows["interval_end_time"].to_numpy()) - INTERVAL_MS
        intervals = interval_bits(starts, day)
        needs["STATUS"][name] |= intervals
        grid = grid or ""
        needs["DISPATCH_INSTRUCTIONS"][grid] = WHOLE_DAY
        if not is_dispatchable:
            for dataset, owner in (("CERTIFICATION", name), ("MODE", name), ("OUTPUT", name), ("FREQUENCY", grid)):
                needs[dataset][owner] |= intervals
            if on_agc := interval_bits(starts[data.held_series("MODE", name, day).at(starts) == AGC], day):
                needs["SETPOINT"][name] |= on_agc
    for dataset in DUE_DAYS.keys() - {"CERTIFICATION"}:
        # Without schedules nothing can be ruled out, so every dataset is owed.
        if needs[dataset] or dataset in ("OUTAGES", "BCQ", "DAASS") or scheduled.is_empty():
            needs[dataset][""] = WHOLE_DAY
    return needs


def _arrivals(data: Snapshot, dataset: str, day: date, names: list[str]) -> Iterator[Arrival]:
    for touch, receive_ms in data.arrivals(dataset, NO_DAY if dataset == "CERTIFICATION" else day):
        intervals = int.from_bytes(touch.intervals, "little")
        if dataset in HELD:
            intervals = WHOLE_DAY & -(intervals & -intervals)  # Every interval from the first that has a row.
        if dataset == "TEST_PROFILES":
            intervals = WHOLE_DAY  # A test may take any part of a day.
        if touch.first_ms < day_end(day) and (touch.name or not only_ends_the_day_before(data, touch, receive_ms)):
            yield Arrival(receive_ms, touch.name, intervals)
    if dataset in HELD:
        for name, earlier_ms in data.first_receipts_before(dataset, list(filter(None, names)), day).items():
            yield Arrival(earlier_ms, name, WHOLE_DAY)


def timetable(
    data: Snapshot, day: date, now_ms: int, holidays: Collection[date], generators_only: bool = False
) -> Iterator[ingest_pb2.TimetableEntry]:
    needs = {} if generators_only else _needs(data, day)
    owed = [(dataset, "", needs[dataset]) for dataset in DUE_DAYS if not generators_only]
    profiles = data.table("RESOURCE_PROFILES").filter(pl.col("start_time") < day_end(day)).sort("start_time")
    for name, dispatch_class in sorted(dict(profiles.select("resource_name", "dispatch_class").iter_rows()).items()):
        if dataset := OWED_BY_CLASS.get(dispatch_class):
            owed.append((dataset, name, {name: WHOLE_DAY}))
    for dataset, resource, needed in owed:
        due_ms = due_time(dataset, day, holidays)
        found = standing(needed, _arrivals(data, dataset, day, list(needed)), due_ms, now_ms)
        yield ingest_pb2.TimetableEntry(
            dataset=DATASET.number(dataset),
            owed_by=ROLE.number(SOURCE_OF[dataset]),
            state=ingest_pb2.TimetableEntry.State.Value(f"STATE_{found.state}"),
            due_time=timestamp(due_ms),
            complete_time=timestamp(found.complete_ms),
            missing_names=found.missing_names,
            resource_name=resource,
        )


@dataclass(frozen=True)
class _WorkedOut:
    entries: list[ingest_pb2.TimetableEntry]
    revision: int
    time_ms: int

    def holds(self, first_changed: date, day: date, now_ms: int) -> bool:
        """Later days' data does not bear on it, and the clock only where it passes a due time."""
        dues_ms = (millis(entry.due_time) for entry in self.entries)
        return day < first_changed and all((self.time_ms <= due_ms) == (now_ms <= due_ms) for due_ms in dues_ms)


class Timetables:
    """Remembers each day's, as the deadlines and the console's calendar ask for the same days all the time."""

    def __init__(self, holidays: Collection[date]) -> None:
        self._holidays, self._lock = holidays, threading.Lock()
        self._known = LRUCache[tuple[date, bool], _WorkedOut](_DAYS_REMEMBERED)

    def of(
        self, data: Snapshot, days: Iterable[date], now_ms: int, generators_only: bool = False
    ) -> dict[date, list[ingest_pb2.TimetableEntry]]:
        first_changed, found = cache(data.first_day_changed), {}
        for day in days:
            with self._lock:
                known = self._known.get((day, generators_only))
            if known and known.revision <= data.revision and known.holds(first_changed(known.revision), day, now_ms):
                found[day] = known.entries
            else:
                found[day] = list(timetable(data, day, now_ms, self._holidays, generators_only))
            with self._lock:
                self._known[day, generators_only] = _WorkedOut(found[day], data.revision, now_ms)
        return found
