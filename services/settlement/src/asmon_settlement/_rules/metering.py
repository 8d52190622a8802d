"""Interval metering, by customer. A reading that is missing is an error, never a zero."""

from datetime import date

import polars as pl

from asmon_kit.errors import missing_input
from asmon_kit.market.time import day_end, day_start, stamp

CUSTOMER = ["grid", "customer", "customer_type", "host"]


def points_on(points: pl.DataFrame | None, day: date) -> pl.DataFrame:
    """Return each metering point's latest registration of those in force on a day. Only an embedded one has a host.

    A registration with no end is ended by the next. One with an end counts again once a later one has ended.
    """
    if points is None:
        raise missing_input("The MO has submitted no metering points")
    begun = points.filter(pl.col("start_time") < day_end(day)).sort("start_time")
    is_the_last = pl.col("resource_name").is_last_distinct()
    in_force = begun.filter((pl.col("end_time") >= day_start(day)).fill_null(is_the_last))
    latest = in_force.unique("resource_name", keep="last")
    host = pl.when(pl.col("customer_type") == "EMBEDDED").then("host").otherwise(pl.lit(""))
    return latest.with_columns(host=host).select("resource_name", *CUSTOMER)


def by_customer(points: pl.DataFrame, readings: pl.DataFrame | None, interval_ends: list[int]) -> pl.DataFrame:
    """Return each customer's points added up, interval by interval: positive for injection."""
    wanted = points.join(
        pl.DataFrame({"interval_end_time": interval_ends}, {"interval_end_time": pl.Int64}), how="cross"
    )
    on = ["resource_name", "interval_end_time"]
    found = (
        wanted.with_columns(metered_mwh=None)
        if readings is None
        else wanted.join(readings.select(*on, "metered_mwh"), on, "left")
    )
    for name, end_ms in found.filter(pl.col("metered_mwh").is_null()).select(on).sort(on).head(1).iter_rows():
        raise missing_input(f"The meter {name} has no reading for {stamp(end_ms)[:-3]}; the MO owes it")
    return found.group_by(*CUSTOMER, "interval_end_time").agg(pl.col("metered_mwh").sum())
