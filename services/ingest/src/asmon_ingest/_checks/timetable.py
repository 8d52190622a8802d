"""Works out a day's timetable from its schedules and from what has been stored."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date

import numpy as np
import polars as pl

from asmon.ingest.v1 import ingest_pb2
from asmon_ingest._datasets.layouts import HELD_DATASETS
from asmon_ingest._datasets.parts import NO_DAY, WHOLE_DAY, interval_bits
from asmon_ingest._revisions.coverage import only_ends_the_day_before
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest._rules.timetable import DUE_DAYS, OWED_BY_CLASS, Arrival, due_time, standing
from asmon_kit.market.time import INTERVAL_MS, day_end
from asmon_kit.market.vocabulary import AGC, SOURCE_OF
from asmon_kit.messages.wire import DATASET, ROLE, timestamp


def _needs(data: Snapshot, day: date) -> dict[str, dict[str, int]]:
    """Return for each dataset the intervals that each resource or grid must have."""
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


def _arrivals(data: Snapshot, dataset: str, day: date, names: list[str], came: set[str]) -> Iterator[Arrival]:
    """`came` has the datasets of which anything has come for the day."""
    is_undated = dataset == "CERTIFICATION"
    for touch, receive_ms in (
        data.arrivals(dataset, NO_DAY if is_undated else day) if is_undated or dataset in came else ()
    ):
        intervals = int.from_bytes(touch.intervals, "little")
        if dataset in HELD_DATASETS:
            intervals = WHOLE_DAY & -(intervals & -intervals)  # Every interval from the first that has a row.
        if dataset == "TEST_PROFILES":
            intervals = WHOLE_DAY  # A test may take any part of a day.
        if touch.first_ms < day_end(day) and (touch.name or not only_ends_the_day_before(data, touch, receive_ms)):
            yield Arrival(receive_ms, touch.name, intervals)
    if dataset in HELD_DATASETS and any(names):
        for name, earlier_ms in data.first_receipts_before(dataset, list(filter(None, names)), day).items():
            yield Arrival(earlier_ms, name, WHOLE_DAY)


def timetable(
    data: Snapshot, day: date, now_ms: int, holidays: Collection[date], generators_only: bool = False
) -> Iterator[ingest_pb2.TimetableEntry]:
    needs, came = {} if generators_only else _needs(data, day), data.datasets_on(day)
    owed = [(dataset, "", needs[dataset]) for dataset in DUE_DAYS if not generators_only]
    profiles = data.table("RESOURCE_PROFILES").filter(pl.col("start_time") < day_end(day)).sort("start_time")
    for name, dispatch_class in sorted(dict(profiles.select("resource_name", "dispatch_class").iter_rows()).items()):
        if dataset := OWED_BY_CLASS.get(dispatch_class):
            owed.append((dataset, name, {name: WHOLE_DAY}))
    for dataset, resource, needed in owed:
        due_ms = due_time(dataset, day, holidays)
        found = standing(needed, _arrivals(data, dataset, day, list(needed), came), due_ms, now_ms)
        yield ingest_pb2.TimetableEntry(
            dataset=DATASET.number(dataset),
            owed_by=ROLE.number(SOURCE_OF[dataset]),
            state=ingest_pb2.TimetableEntry.State.Value(f"STATE_{found.state}"),
            due_time=timestamp(due_ms),
            complete_time=timestamp(found.complete_ms),
            missing_names=found.missing_names,
            resource_name=resource,
        )
