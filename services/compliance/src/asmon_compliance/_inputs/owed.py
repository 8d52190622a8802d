"""The days for which a dataset has not come at all, though it was to be expected."""

from collections.abc import Collection
from datetime import date, timedelta

from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import ONE_DAY, days_between

HELD_DATASETS = ("STATUS", "MODE", "SETPOINT")
LOOK_BACK = timedelta(days=62)
"""How far back a missing day, or a report of trouble, is looked for: two billing periods."""


class Owed:
    """The datasets that are owed for some days, and for the days before them that a value may be held from."""

    def __init__(self, data: StoredData, first: date, last: date) -> None:
        datasets = *HELD_DATASETS, "SCHEDULES", "DISPATCH_INSTRUCTIONS"
        self._covered = data.covered_days(datasets, first - LOOK_BACK, last + 2 * ONE_DAY)

    def uncovered(self, dataset: str, first: date, last: date, grid: str = "") -> list[date]:
        covered = self._covered.get((dataset, grid), ())
        return [day for day in days_between(first, last) if day not in covered]

    def since_it_began(self, days: Collection[date], today: date, dataset: str, grid: str = "") -> list[date]:
        """Return those of some days that follow a day of a dataset. Before its first, none was expected."""
        covered = (day for day in self._covered.get((dataset, grid), ()) if day >= today - LOOK_BACK)
        began = min(covered, default=date.max)
        return [day for day in days if day >= began]
