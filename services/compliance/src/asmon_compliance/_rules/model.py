"""What the rules take and what they give: one resource's trading day, and findings about its intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from asmon_compliance._rules.arrays import Spans, per_interval, ratio
from asmon_kit.data.series import Bools, Floats, Ints, Series
from asmon_kit.market.time import DAY_MS, FOREVER_MS, HOUR_MS, INTERVAL_MS, INTERVALS_PER_DAY, day_start
from asmon_kit.market.vocabulary import RESERVE_TYPE_OF, SOURCE_OF

BREACH, REVIEW, NO_DATA, COMPLIANT = OUTCOMES = "BREACH", "REVIEW", "NO_DATA", "COMPLIANT"

TELEMETRY_REACH_MS = HOUR_MS + 11 * 60_000
"""How far either side of a day telemetry is read: an hour for events, and then the longest response window."""

CALL_REACH_MS = DAY_MS + 2 * HOUR_MS
"""How far either side of a day the status and outages of a call can matter."""

Columns = dict[str, NDArray[Any]]

_COMMODITY_TOWARD = {("REGULATING", 1): "RU", ("REGULATING", -1): "RD", ("CONTINGENCY", 1): "FR"}


@dataclass(frozen=True)
class Certification:
    reserve_type: str
    grid: str
    technology: str
    rated_mw: float
    certified_mw: float
    deadband_hz: float | None
    droop_pct: float | None
    control_deadband_mw: float | None
    start_time: int
    end_time: int | None


class Meaning(StrEnum):
    """What the SO does by a row of its report."""

    START = "START"
    """It tells the resource to start."""
    LOAD = "LOAD"
    """It tells it to go to the row's MW, or to stay there."""
    STOP = "STOP"
    """It tells it to go offline, or to stay so."""
    RELEASE = "RELEASE"
    """It hands it back to its schedule or its automatic mode. The row's MW is no target."""
    ONLINE = "ONLINE"
    OFFLINE = "OFFLINE"
    TROUBLE = "TROUBLE"
    DERATED = "DERATED"
    REFUSAL = "REFUSAL"
    RESTORED = "RESTORED"
    NOTE = "NOTE"
    """From ONLINE to here, it only reports."""
    UNKNOWN = "UNKNOWN"
    """The wording is new, so the row is read by its category and MW."""
    UNREAD = ""
    """The row is as it was sent, or the rulebook has no vocabulary."""


@dataclass(frozen=True)
class Instruction:
    """A row of the Dispatch Instruction Report."""

    time: int
    instruction: str
    from_mw: float
    to_mw: float
    category: str
    remarks: str
    meaning: Meaning = Meaning.UNREAD

    @property
    def direction(self) -> int:
        """Return 1 for an instruction to raise output, -1 to lower it, and 0 to keep it."""
        return (self.to_mw > self.from_mw) - (self.to_mw < self.from_mw)


@dataclass(frozen=True)
class ResourceDay:
    """Each series starts with the value that was held into it."""

    day: date
    grid: str
    schedules: Mapping[str, Floats]
    """MW of each commodity for every interval of the day before, the day and the day after. NaN without a row."""
    certifications: Sequence[Certification]
    """Oldest first."""
    status: Series
    mode: Series
    output: Series
    setpoint: Series
    frequency: Series
    outages: Spans
    instructions: Sequence[Instruction]
    """In time order, from a moment when no call was open."""
    has_report: bool
    had_report_before: bool
    bad_setpoint_ms: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """When set-points marked bad came."""
    earlier_instructions: Sequence[Instruction] = ()
    """The rows before `instructions` that orders may depend on. They are apart because the digest leaves them out."""
    minimum_mw: float | None = None
    """The least stable load, from the resource's profile."""
    owed_days: Mapping[str, Sequence[date]] = field(default_factory=dict)
    """For a dataset, the days around this one for which nothing of it has come, in order."""
    now_ms: int = FOREVER_MS
    """When it is assessed. An interval that has not ended by then has no verdict."""

    @property
    def start_ms(self) -> int:
        return day_start(self.day)

    @cached_property
    def interval_starts(self) -> Ints:
        return self.start_ms + np.arange(INTERVALS_PER_DAY) * INTERVAL_MS

    def interval_of(self, time_ms: Ints) -> Ints:
        return (time_ms - self.start_ms) // INTERVAL_MS

    @cached_property
    def three_days_starts(self) -> Ints:
        """Return the start of each interval that `schedules` has a place for."""
        return self.start_ms + np.arange(-INTERVALS_PER_DAY, 2 * INTERVALS_PER_DAY) * INTERVAL_MS

    def place_of(self, time_ms: int) -> int:
        """Return the place of an instant's interval, among those of the three days."""
        return (time_ms - self.start_ms) // INTERVAL_MS + INTERVALS_PER_DAY

    @staticmethod
    def today(three_days: NDArray[Any]) -> NDArray[Any]:
        return three_days[INTERVALS_PER_DAY : 2 * INTERVALS_PER_DAY]

    def reserve_toward(self, reserve_type: str, direction: int) -> Floats:
        """Return the MW scheduled upward (1) or downward (-1) in each interval of the three days; 0 where there is
        none.
        """
        commodity = _COMMODITY_TOWARD.get((reserve_type, direction))
        return self._ended_mw(commodity) if commodity else np.zeros(3 * INTERVALS_PER_DAY)

    def _ended_mw(self, commodity: str) -> Floats:
        """Return the schedule of the three days, with 0 where there is none or the interval has not ended."""
        mw = np.fmax(self.schedules[commodity], 0)
        mw[max(self.place_of(self.now_ms), 0) :] = 0
        return mw

    def scheduled_mw(self, *commodities: str) -> Floats:
        """Return the largest of these schedules in each of the day's intervals; 0 where there is none."""
        today = (self.today(self._ended_mw(commodity)) for commodity in commodities)
        return reduce(np.fmax, today, np.zeros(INTERVALS_PER_DAY))

    def reserve_mw(self, reserve_type: str) -> Floats:
        return self.scheduled_mw(*(commodity for commodity, kind in RESERVE_TYPE_OF.items() if kind == reserve_type))

    def from_to(self, first_ms: int, last_ms: int) -> Bools:
        """Return the interval that holds the first instant, through the one that holds the last."""
        return (self.interval_starts <= last_ms) & (self.interval_starts + INTERVAL_MS > first_ms)

    def throughout(self, spans: Spans) -> Bools:
        """Say which intervals lie wholly within the spans."""
        return ~Spans.of((self.start_ms, self.start_ms + DAY_MS)).without(spans).touch(self.start_ms)

    def per_interval_mean(self, series: Series) -> Floats:
        """Return each interval's mean, which is NaN where it has no sample."""
        today = series.between(self.start_ms, self.start_ms + DAY_MS)
        intervals = self.interval_of(today.time_ms)
        return ratio(per_interval(intervals, today.values), per_interval(intervals))


def only(interval: int) -> Bools:
    return np.asarray(np.arange(INTERVALS_PER_DAY) == interval)


class Basis(StrEnum):
    """What a finding rests on. All but the first are telemetry."""

    RECORDS = "RECORDS"
    """Status, mode, certification, outages or the report."""
    EVENTS = "EVENTS"
    SUSTAINED = "SUSTAINED"
    INSTRUCTION = "INSTRUCTION"
    COMMANDS = "COMMANDS"
    HELD_SETPOINT = "HELD_SETPOINT"
    DELIVERY = "DELIVERY"
    GAP = "GAP"


class Premise(StrEnum):
    """What a finding takes on trust from the records. Data that is late or wrong could overturn it."""

    OFFLINE = "OFFLINE"
    ONLINE = "ONLINE"
    STATUS = "STATUS"
    """The status, whichever it is: for the time from which delivery was due, say."""
    MODE = "MODE"
    SETPOINT = "SETPOINT"
    NO_ORDER = "NO_ORDER"
    """The log has no order that excuses it."""
    NO_SCHEDULE = "NO_SCHEDULE"
    """No schedule to run lies near it."""


class Level(NamedTuple):
    """An output that a finding was held against, for its plot."""

    label: str
    mw: float


@dataclass(frozen=True)
class Finding:
    outcome: str
    clause: str
    intervals: Bools
    reason: str
    missing_dataset: str = ""
    cause_ms: int | None = None
    basis: Basis = Basis.RECORDS
    judged: Spans = field(default_factory=Spans.of)
    """The stretches of telemetry, or of status, that failed. Empty where that is the interval itself."""
    direction: int = 0
    """The direction of a response that was not sustained."""
    instruction: Instruction | None = None
    premises: tuple[Premise, ...] = ()
    rows: tuple[Instruction, ...] = ()
    """The rows of the log that it rests on."""
    levels: tuple[Level, ...] = ()
    cause: str = ""
    """Why it needs a review, in words that reviews of the same kind share. The queue groups them by it."""
    certification: Certification | None = None
    """Set where it follows from a certification, and not from what the resource did."""


def no_data(dataset: str, intervals: Bools, what: str) -> Finding:
    basis = Basis.GAP if dataset in ("OUTPUT", "FREQUENCY") else Basis.RECORDS
    return Finding(NO_DATA, "5.2.1", intervals, f"{what}; the {SOURCE_OF[dataset]} owes it.", dataset, basis=basis)


def unknown_status(day: ResourceDay) -> Finding:
    return no_data("STATUS", np.isnan(day.status.at(day.interval_starts)), "No status is known at the interval's start")


def figure(value: float, limit: float | None = None, places: int = 2) -> str:
    """Return a number for a sentence, with as many places as it takes not to look equal to a limit that it misses.

    >>> figure(78.926), figure(79.9992, limit=80), figure(5.0)
    ('78.93', '79.999', '5')
    >>> figure(1.999, limit=20 * (59.9 - 59.7) / 2)
    '1.999'
    """
    while (
        limit is not None and places < 9 and round(value, places) == round(limit, places) and abs(value - limit) > 1e-9
    ):
        places += 1
    return f"{round(value, places) + 0:.{places}f}".rstrip("0").rstrip(".")
