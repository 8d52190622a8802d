"""Who owns each resource."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date, timedelta

import polars as pl

from asmon_kit.market.time import ONE_DAY, day_end, day_start, days_between

REGISTRATION_HOLDS = timedelta(days=31)
"""How long a day's registered capacity names the owner where no later one is stored."""


@dataclass(frozen=True)
class Ownership:
    resource_name: str
    provider: str
    grid: str
    first_day: date
    last_day: date


def ownerships(
    certifications: pl.DataFrame, capacities: pl.DataFrame, profiles: pl.DataFrame, first: date, last: date
) -> list[Ownership]:
    """A day's owner is named by the latest certification in force, else by the registered capacity, else by the
    resource's profile, else by the latest certification that has ended.
    """
    certified = certifications.sort("start_time", "revision", "reserve_type")
    registered = capacities.sort("trading_day", "revision", "provider").unique(
        ["trading_day", "resource_name"], keep="last", maintain_order=True
    )
    spans: dict[str, list[Ownership]] = defaultdict(list)
    for day in days_between(first, last):
        begun = certified.filter(pl.col("start_time") < day_end(day))
        profiled = profiles.filter(pl.col("start_time") < day_end(day)).sort("start_time")
        in_force = begun.filter((pl.col("end_time") >= day_start(day)).fill_null(True))
        recent = registered.filter(
            pl.col("trading_day").is_between(pl.lit(str(day - REGISTRATION_HOLDS)), pl.lit(str(day)))
        )
        providers: dict[str, str] = {}
        for source in (begun, profiled, recent, in_force):
            providers.update(source.select("resource_name", "provider").iter_rows())
        grids = {
            name: grid
            for source in (profiled, begun)
            for name, grid in source.select("resource_name", "grid").iter_rows()
        }
        for name, provider in providers.items():
            known, today = spans[name], Ownership(name, provider, grids.get(name, ""), day, day)
            if known and known[-1] == replace(today, first_day=known[-1].first_day, last_day=day - ONE_DAY):
                today = replace(today, first_day=known.pop().first_day)
            known.append(today)
    return [span for name in sorted(spans) for span in spans[name]]
