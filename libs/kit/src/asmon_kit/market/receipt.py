"""When a Notice of Breach is received, and how long its provider then has to contest it (ASMM 7.4.1)."""

from collections.abc import Iterable
from datetime import timedelta

from asmon_kit.market.time import DAY_MS, day_end, day_of

REMINDER_DAYS = (3, 1)
"""A party is reminded so many days before the last day of a deadline. It is our reading."""


def receipt_time(served_ms: int, opened_ms: Iterable[int], deemed_receipt_days: int) -> int:
    """Return the first download or acknowledgement, and at the latest a set time after service."""
    return min([served_ms + deemed_receipt_days * DAY_MS, *opened_ms])


def request_deadline(receipt_ms: int, request_days: int) -> int:
    """Return when a request for reassessment is due."""
    return day_end(day_of(receipt_ms) + timedelta(days=request_days))


def days_to_the_last_day(due_ms: int, now_ms: int) -> int:
    """Return 0 on the last day. A deadline at 24:00 belongs to the day that it ends."""
    return (day_of(due_ms - 1) - day_of(now_ms)).days
