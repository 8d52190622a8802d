"""Rows that contradict the register. They are used all the same, so each is said wherever it could move money."""

from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

import polars as pl

from asmon_kit.market.money import plain
from asmon_kit.market.time import day_end, day_start, stamp
from asmon_kit.market.vocabulary import spoken


class Contradiction(NamedTuple):
    day: date
    name: str
    kind: str
    dataset: str
    revision: int
    description: str


def _registered(certifications: pl.DataFrame, profiles: pl.DataFrame, day: date) -> pl.DataFrame:
    """Each resource's grid on a day and, where it is certified, its largest rating."""
    begun, profiled = (
        rows.filter(pl.col("start_time") < day_end(day)).sort("start_time", "revision")
        for rows in (certifications, profiles)
    )
    latest_of_each_type = begun.unique(["resource_name", "reserve_type"], keep="last")
    ratings = latest_of_each_type.group_by("resource_name").agg(pl.col("rated_mw").max())
    grids = pl.concat(rows.select("resource_name", own_grid="grid") for rows in (profiled, begun))
    return grids.unique("resource_name", keep="last").join(ratings, "resource_name", "left")


def _first_of_each(rows: pl.DataFrame) -> Iterator[tuple[dict[str, Any], str]]:
    """For each resource and revision, its first row, and when that is with the number of others."""
    firsts = rows.sort("interval_end_time").group_by("resource_name", "revision").agg(pl.all().first(), count=pl.len())
    for row in firsts.iter_rows(named=True):
        others = row["count"] - 1
        yield row, f"at {stamp(row['interval_end_time'])[:-3]}" + f" (and {others:,} more that day)" * bool(others)


def in_schedules(
    schedules: pl.DataFrame, certifications: pl.DataFrame, profiles: pl.DataFrame, day: date
) -> Iterator[Contradiction]:
    """A schedule above the rated MW, or on another grid. One of 0 MW schedules nothing."""
    rows = schedules.filter(pl.col("scheduled_mw") > 0).join(
        _registered(certifications, profiles, day), "resource_name"
    )
    for row, when in _first_of_each(rows.filter(pl.col("scheduled_mw").cast(pl.Float64) > pl.col("rated_mw"))):
        name = row["resource_name"]
        mw, rated_mw = plain(row["scheduled_mw"]), row["rated_mw"]
        said = f"{name} is scheduled for {mw} MW {when}, above its rating of {rated_mw:g} MW"
        yield Contradiction(day, name, "ABOVE_RATING", "SCHEDULES", row["revision"], said)
    for row, when in _first_of_each(rows.filter(pl.col("grid") != pl.col("own_grid"))):
        name = row["resource_name"]
        said = f"{name} is scheduled on {row['grid']} {when}, and is registered on {row['own_grid']}"
        yield Contradiction(day, name, "OTHER_GRID", "SCHEDULES", row["revision"], said)


def in_metering(readings: pl.DataFrame, points: pl.DataFrame, day: date) -> Iterator[Contradiction]:
    """A meter with no metering point in force. A reading of 0 would be charged to nobody anyway."""
    latest = points.filter(pl.col("start_time") < day_end(day)).sort("start_time").unique("resource_name", keep="last")
    in_force = latest.filter((pl.col("end_time") >= day_start(day)).fill_null(True))
    strays = readings.filter(pl.col("metered_mwh") != 0).join(in_force, "resource_name", "anti")
    for row, when in _first_of_each(strays):
        name = row["resource_name"]
        said = f"the meter {name} has a reading {when}, and no metering point says whose it is"
        yield Contradiction(day, name, "NO_METERING_POINT", "METERING", row["revision"], said)


def in_the_future(dataset: str, name: str, day: date, revision: int, last_ms: int, receive_ms: int) -> Contradiction:
    until, received = stamp(last_ms)[:16], stamp(receive_ms)[:16]
    said = f"the {spoken(dataset)} of {name} runs to {until}, though it was received at {received}"
    return Contradiction(day, name, "FUTURE", dataset, revision, said)
