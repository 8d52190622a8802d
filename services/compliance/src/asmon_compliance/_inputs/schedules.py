"""Stored schedules as an array for each resource and commodity."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from asmon.schemas import dataset_schema
from asmon_kit.data.series import Floats, Ints
from asmon_kit.data.stored_data import StoredData
from asmon_kit.data.tables import with_known_codes
from asmon_kit.market.time import INTERVAL_MS, INTERVALS_PER_DAY, ONE_DAY, day_start
from asmon_kit.market.vocabulary import COMMODITIES, GRIDS

_ANY_GRID = ("UNKNOWN_GRID", *GRIDS)


@dataclass(frozen=True)
class Schedules:
    """One resource's, with a place for every interval of some days and of one day either side."""

    mw: dict[str, Floats]
    revision: Ints
    grid: Ints

    def grid_in(self, places: slice) -> str:
        return str(_ANY_GRID[self.grid[places].max()])


def _places(words: pl.Series, among: Sequence[str]) -> np.ndarray:
    return words.cast(pl.Enum(among)).to_physical().to_numpy()


def _with_known_codes(rows: pl.DataFrame, dataset: str) -> pl.DataFrame:
    """A commodity that is not known may be a reserve, or a reason to run. At 0 MW it is neither."""
    if dataset == "SCHEDULES":
        rows = with_known_codes(rows, dataset_schema(dataset), "commodity", needed=pl.col("scheduled_mw") != 0)
    return with_known_codes(rows, dataset_schema(dataset), "grid")


def read_schedules(data: StoredData, resources: Collection[str], first: date, last: date) -> dict[str, Schedules]:
    """The final energy results stand in where the real-time schedule has no energy row."""
    names, first, last = sorted(set(resources)), first - ONE_DAY, last + ONE_DAY
    interval_count = ((last - first).days + 1) * INTERVALS_PER_DAY
    shape = len(names), len(COMMODITIES), interval_count
    mw, revision = np.full(shape, np.nan), np.zeros(shape, np.int64)
    grid = np.zeros((len(names), interval_count), np.int64)
    for dataset in ("ENERGY_RESULTS", "SCHEDULES"):
        if (rows := data.table(dataset, first, last, names)) is not None:
            rows = _with_known_codes(rows, dataset)
            resource = _places(rows["resource_name"], names)
            commodity = _places(rows["commodity"], COMMODITIES) if dataset == "SCHEDULES" else COMMODITIES.index("EN")
            place = (rows["interval_end_time"].to_numpy() - day_start(first)) // INTERVAL_MS - 1
            mw[resource, commodity, place] = rows["scheduled_mw"].cast(pl.Float64).to_numpy()
            revision[resource, commodity, place] = rows["revision"].to_numpy()
            grid[resource, place] = _places(rows["grid"].fill_null(_ANY_GRID[0]), _ANY_GRID)
    return {
        name: Schedules(dict(zip(COMMODITIES, mw[n], strict=True)), revision[n], grid[n])
        for n, name in enumerate(names)
    }
