"""Working days: Monday to Friday, less Philippine holidays."""

from collections.abc import Collection
from datetime import date

import holidays

from asmon_kit.market.time import ONE_DAY


def add_working_days(day: date, count: int, extra_holidays: Collection[date] = ()) -> date:
    """Return the day that lies `count` working days after `day`, or before it for a negative count."""
    closed = holidays.country_holidays("PH")
    for _ in range(abs(count)):
        step = ONE_DAY if count > 0 else -ONE_DAY
        day += step
        while day.weekday() > 4 or day in closed or day in extra_holidays:
            day += step
    return day
