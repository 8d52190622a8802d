"""Rows that contradict the register. They are used all the same, so each is said wherever it could move money."""

from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

import polars as pl

from asmon_kit.market.money import plain
from asmon_kit.market.time import INTERVALS_PER_HOUR, day_end, day_start, stamp
from asmon_kit.market.vocabulary import spoken

RATING_FACTOR = 2.0
"""Our reading of "far beyond its rating". It is the default of a setting."""


class Contradiction(NamedTuple):
    day: date
    name: str
    kind: str
    dataset: str
    revision: int
    description: str


def _begun(rows: pl.DataFrame, day: date) -> pl.DataFrame:
    return rows.filter(pl.col("start_time") < day_end(day)).sort("start_time", "revision")


def _ratings(certifications: pl.DataFrame, day: date) -> pl.DataFrame:
    """Return each certified resource's largest rating on a day, and its owner."""
    latest = _begun(certifications, day).unique(["resource_name", "reserve_type"], keep="last", maintain_order=True)
    return latest.group_by("resource_name").agg(pl.col("rated_mw").max(), owner=pl.col("provider").last())


def _registered(certifications: pl.DataFrame, profiles: pl.DataFrame, day: date) -> pl.DataFrame:
    """Return each resource's grid on a day and, where it is certified, its largest rating."""
    grids = pl.concat(_begun(rows, day).select("resource_name", own_grid="grid") for rows in (profiles, certifications))
    return grids.unique("resource_name", keep="last").join(_ratings(certifications, day), "resource_name", "left")


def _first_of_each(rows: pl.DataFrame) -> Iterator[tuple[dict[str, Any], str]]:
    """Return for each resource and revision its first row, and when that is with the number of others."""
    firsts = rows.sort("interval_end_time").group_by("resource_name", "revision").agg(pl.all().first(), count=pl.len())
    for row in firsts.iter_rows(named=True):
        others = row["count"] - 1
        yield row, f"at {stamp(row['interval_end_time'])[:-3]}" + f" (and {others:,} more that day)" * bool(others)


def in_schedules(
    schedules: pl.DataFrame, certifications: pl.DataFrame, profiles: pl.DataFrame, day: date
) -> Iterator[Contradiction]:
    """Warn of a schedule above the rated MW, or on another grid. One of 0 MW schedules nothing."""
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


def _points_in_force(points: pl.DataFrame, day: date) -> pl.DataFrame:
    latest = points.filter(pl.col("start_time") < day_end(day)).sort("start_time").unique("resource_name", keep="last")
    return latest.filter((pl.col("end_time") >= day_start(day)).fill_null(True))


def beyond_rating(
    readings: pl.DataFrame, points: pl.DataFrame, certifications: pl.DataFrame, day: date, factor: float
) -> Iterator[Contradiction]:
    """Warn of a reading that its plant could not give or draw, as when kWh are sent for MWh.

    A generator's meter that bears no plant's name is held against all that its customer is certified for.
    """
    plants = _ratings(certifications, day)
    owners = plants.group_by(customer="owner").agg(owner_mw=pl.col("rated_mw").sum())
    generators = _points_in_force(points, day).filter(pl.col("customer_type") != "LOAD").join(owners, "customer")
    rated = readings.join(plants.select("resource_name", "rated_mw"), "resource_name", "left").join(
        generators.select("resource_name", "owner_mw"), "resource_name", "left"
    )
    mean_mw = pl.col("metered_mwh").cast(pl.Float64).abs() * INTERVALS_PER_HOUR
    for row, when in _first_of_each(rated.filter(mean_mw > factor * pl.coalesce("rated_mw", "owner_mw"))):
        name, mwh = row["resource_name"], row["metered_mwh"]
        rating = f"{row['rated_mw']:g} MW" if row["rated_mw"] else f"{row['owner_mw']:g} MW for all its owner's plants"
        said = (
            f"the meter {name} reads {plain(mwh)} MWh {when}, which is {plain(abs(mwh) * INTERVALS_PER_HOUR)} MW and "
            f"far beyond the rating of {rating}, so it may be in kWh"
        )
        yield Contradiction(day, name, "BEYOND_RATING", "METERING", row["revision"], said)


def in_metering(readings: pl.DataFrame, points: pl.DataFrame, day: date) -> Iterator[Contradiction]:
    """Warn of a meter with no metering point in force. A reading of 0 would be charged to nobody anyway."""
    strays = readings.filter(pl.col("metered_mwh") != 0).join(_points_in_force(points, day), "resource_name", "anti")
    for row, when in _first_of_each(strays):
        name = row["resource_name"]
        said = f"the meter {name} has a reading {when}, and no metering point says whose it is"
        yield Contradiction(day, name, "NO_METERING_POINT", "METERING", row["revision"], said)


def in_the_future(dataset: str, name: str, day: date, revision: int, last_ms: int, receive_ms: int) -> Contradiction:
    until, received = stamp(last_ms)[:16], stamp(receive_ms)[:16]
    said = f"the {spoken(dataset)} of {name} runs to {until}, though it was received at {received}"
    return Contradiction(day, name, "FUTURE", dataset, revision, said)
