"""Market time, UTC+08:00 all year. An instant is Unix milliseconds; the host's zone plays no part."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone
from itertools import groupby

from asmon_kit.errors import bad_field

SECOND_MS = 1000
MINUTE_MS = 60 * SECOND_MS
INTERVAL_MS = 5 * MINUTE_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
OFFSET_MS = 8 * HOUR_MS
INTERVALS_PER_HOUR = HOUR_MS // INTERVAL_MS
INTERVALS_PER_DAY = DAY_MS // INTERVAL_MS
FOREVER_MS = 2**52
"""Later than any data, and still exact as a float."""

ZONE = timezone(timedelta(milliseconds=OFFSET_MS))
EPOCH = date(1970, 1, 1)
ONE_DAY = timedelta(days=1)
YEARS = range(1971, 2200)
MAX_DAYS = 400
MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905


def day_start(day: date) -> int:
    return (day - EPOCH).days * DAY_MS - OFFSET_MS


def day_end(day: date) -> int:
    """Return 24:00 of the day, which is when a deadline on it ends."""
    return day_start(day) + DAY_MS


def day_of(time_ms: int) -> date:
    return EPOCH + timedelta(days=(int(time_ms) + OFFSET_MS) // DAY_MS)


def trading_day(interval_end_ms: int) -> date:
    """Return the day of an interval. The one labelled 00:00 is the last of the day before."""
    return day_of(interval_end_ms - 1)


def interval_end(time_ms: int) -> int:
    """Return the label of the interval that holds an instant."""
    return (int(time_ms) // INTERVAL_MS + 1) * INTERVAL_MS


def days_between(first: date, last: date) -> list[date]:
    return [first + timedelta(days=n) for n in range((last - first).days + 1)]


def to_datetime(time_ms: int) -> datetime:
    return datetime(1970, 1, 1, 8, tzinfo=ZONE) + timedelta(milliseconds=int(time_ms))


def iso(time_ms: int) -> str:
    return to_datetime(time_ms).isoformat(timespec="milliseconds" if time_ms % SECOND_MS else "seconds")


def time_of_day(time_ms: int) -> str:
    return iso(time_ms)[11:-6]


def stamp(time_ms: int) -> str:
    return iso(time_ms)[:-6].replace("T", " ")


def long_date(day: date) -> str:
    """Return a date in English, whatever the host's locale."""
    return f"{day.day} {MONTHS[day.month - 1]} {day.year}"


def long_dates(days: Sequence[date]) -> str:
    """Return days in order, with each unbroken run as a range."""
    runs = ([day for _, day in run] for _, run in groupby(enumerate(days), lambda pair: pair[1].toordinal() - pair[0]))
    return ", ".join(long_date(run[0]) + f" to {long_date(run[-1])}" * (len(run) > 1) for run in runs)


def deadline_text(due_ms: int) -> str:
    return f"24:00 on {long_date(trading_day(due_ms))}" if due_ms == day_start(day_of(due_ms)) else stamp(due_ms)


def parse_time(text: str, field: str = "time") -> int:
    """Read an ISO time. Without an offset it is market time."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise bad_field(field, f"must be a time such as 2024-09-10T14:05, not {text!r}") from None
    return (moment.replace(tzinfo=moment.tzinfo or ZONE) - to_datetime(0)) // timedelta(milliseconds=1)


def parse_day(text: str, field: str = "trading_day") -> date:
    try:
        if (day := date.fromisoformat(text)).year in YEARS:
            return day
    except ValueError:
        pass
    raise bad_field(field, f"must be a day such as 2024-09-10, not {text!r}")


def parse_days(first: str, last: str) -> tuple[date, date]:
    """Return a range of days, both ends included.

    >>> parse_days("2023-01-01", "2024-02-04")[1].day
    4
    >>> parse_days("2023-01-01", "2024-02-05")
    Traceback (most recent call last):
    asmon_kit.errors.Invalid: last_day must be from first_day to 399 days after it, which makes 400 days.
    """
    first_day, last_day = parse_day(first, "first_day"), parse_day(last, "last_day")
    if not 0 <= (last_day - first_day).days < MAX_DAYS:
        raise bad_field(
            "last_day", f"must be from first_day to {MAX_DAYS - 1} days after it, which makes {MAX_DAYS} days"
        )
    return first_day, last_day


@dataclass(frozen=True, order=True)
class BillingPeriod:
    """The 26th to the 25th, named by the month it ends in."""

    year: int
    month: int

    @classmethod
    def parse(cls, text: str) -> "BillingPeriod":
        match = re.fullmatch(r"([0-9]{4})-(0[1-9]|1[0-2])", text)
        if not match or int(match[1]) not in YEARS:
            raise bad_field("billing_period", f"must be a month such as 2024-09, not {text!r}")
        return cls(int(match[1]), int(match[2]))

    @classmethod
    def of(cls, day: date) -> "BillingPeriod":
        return cls(day.year, day.month).plus(day.day > 25)

    def plus(self, months: int) -> "BillingPeriod":
        year, month = divmod(self.year * 12 + self.month - 1 + months, 12)
        return BillingPeriod(year, month + 1)

    @property
    def first_day(self) -> date:
        return self.plus(-1).last_day + ONE_DAY

    @property
    def last_day(self) -> date:
        return date(self.year, self.month, 25)

    @property
    def days(self) -> list[date]:
        return days_between(self.first_day, self.last_day)

    @property
    def title(self) -> str:
        return f"{MONTHS[self.month - 1]} {self.year}"

    def __str__(self) -> str:
        return f"{self.year}-{self.month:02}"


def parse_periods(first: str, last: str) -> tuple[str, str]:
    """Return the names that bound a range of billing periods, which sort as text. An empty one sets no limit."""
    first, last = (name and str(BillingPeriod.parse(name)) for name in (first, last))
    if first and last and last < first:
        raise bad_field("last_period", f"must not come before {first}")
    return first, last or "9999-12"
