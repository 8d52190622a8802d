"""The timetable of ASMM 5.2.1: what each trading day needs, and whether it came in time."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta

from asmon_kit.market.time import HOUR_MS, day_end, day_start
from asmon_kit.market.working_days import add_working_days

DUE_DAYS = {
    "CERTIFICATION": None,
    "MODE": 1,
    "STATUS": 1,
    "DISPATCH_INSTRUCTIONS": 1,
    "OUTAGES": 1,
    "FREQUENCY": 1,
    "SETPOINT": 1,
    "BCQ": 1,
    "OUTPUT": 1,
    "DAASS": -1,
}
"""Days from the trading day to the one at whose end the dataset is due. None is "as necessary"."""


@dataclass(frozen=True)
class Arrival:
    """Data for one name, with a bit for each interval that it covers. The empty name is the day as a whole."""

    receive_ms: int
    name: str
    intervals: int


@dataclass(frozen=True)
class Timeliness:
    state: str
    complete_ms: int | None
    missing_names: list[str]


OWED_BY_CLASS = {"TESTING": "TEST_PROFILES", "MUST_DISPATCH": "NOMINATIONS"}
"""What a generator of each dispatch class owes for a day (Dispatch Protocol 7.6.4 and 8.3.3)."""

TEST_PROFILE_WORKING_DAYS = 2
NOMINATION_HOUR = 13


def due_time(dataset: str, day: date, holidays: Collection[date] = ()) -> int | None:
    if dataset == "TEST_PROFILES":
        return day_end(add_working_days(day, -TEST_PROFILE_WORKING_DAYS, holidays))
    if dataset == "NOMINATIONS":
        return day_start(day - timedelta(days=1)) + NOMINATION_HOUR * HOUR_MS
    days = DUE_DAYS.get(dataset)
    return None if days is None else day_end(day + timedelta(days=days))


def with_nothing_in(due_ms: int | None, now_ms: int) -> str:
    """Return the state of a dataset of which nothing has come. It is the only one that the clock changes."""
    return "NOT_YET_DUE" if due_ms and now_ms <= due_ms else "MISSING"


def standing(needed: Mapping[str, int], arrivals: Iterable[Arrival], due_ms: int | None, now_ms: int) -> Timeliness:
    """A dataset is complete once every name has data for the intervals that it needs."""
    if not needed:
        return Timeliness("NOT_NEEDED", None, [])
    lacking = dict(needed)
    for arrival in sorted(arrivals, key=lambda arrival: arrival.receive_ms):
        if not (rest := lacking.get(arrival.name, 0) & ~arrival.intervals):
            lacking.pop(arrival.name, None)
        else:
            lacking[arrival.name] = rest
        if not lacking:
            return Timeliness("LATE" if due_ms and arrival.receive_ms > due_ms else "ON_TIME", arrival.receive_ms, [])
    nothing = "" in lacking or lacking == needed
    return Timeliness(with_nothing_in(due_ms, now_ms) if nothing else "PARTIAL", None, sorted(lacking.keys() - {""}))
