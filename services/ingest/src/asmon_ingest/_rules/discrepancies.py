"""The deadlines for correcting a Dispatch Instruction Report (Dispatch Protocol 14.4.7 to 14.4.9)."""

from collections.abc import Collection
from datetime import date, timedelta

from asmon_kit.market.time import day_end, day_of
from asmon_kit.market.working_days import add_working_days

PUBLISH_WITHIN = timedelta(weeks=1)
REPORT_WITHIN = timedelta(weeks=2)
REFER_WORKING_DAYS = 2
ANSWER_WITHIN = timedelta(weeks=2)


def publish_due(last_day: date) -> int:
    return day_end(last_day + PUBLISH_WITHIN)


def final_time(publish_ms: int) -> int:
    """Return when the generators' time to report ends (14.4.7)."""
    return day_end(day_of(publish_ms) + REPORT_WITHIN)


def refer_due(report_ms: int, holidays: Collection[date]) -> int:
    """Return when the MO must have referred a discrepancy to the SO (14.4.8)."""
    return day_end(add_working_days(day_of(report_ms), REFER_WORKING_DAYS, holidays))


def answer_due(refer_ms: int) -> int:
    """Return when the SO must have answered (14.4.9)."""
    return day_end(day_of(refer_ms) + ANSWER_WITHIN)
