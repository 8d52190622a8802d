"""The days of a run that is asked for without some or all of them."""

from collections.abc import Sequence
from datetime import date, timedelta

from asmon_kit.market.time import MAX_DAYS, parse_day, parse_days

_SPAN = timedelta(days=MAX_DAYS - 1)
_LISTED = 5


def choose_days(first_day: str, last_day: str, scheduled_days: Sequence[str], today: date) -> tuple[date, date, str]:
    """Return the first and last day, and a note on any scheduled days that a run cannot also span.

    It then keeps to the latest that have come, so that neither a row with a mistyped year nor years of data stop it.
    """
    asked_first = parse_day(first_day or scheduled_days[0], "first_day")
    asked_last = parse_day(last_day or scheduled_days[-1], "last_day")
    days = [day for day in map(date.fromisoformat, scheduled_days) if asked_first <= day <= asked_last]
    if (first_day and last_day) or asked_last - asked_first <= _SPAN or not days:
        return *parse_days(str(asked_first), str(asked_last)), ""
    anchor = asked_last if last_day else max((day for day in days if day <= today), default=days[0])
    first = asked_first if first_day else min((day for day in days if day >= anchor - _SPAN), default=days[-1])
    last = asked_last if last_day else max((day for day in days if day <= first + _SPAN), default=days[0])
    return *parse_days(str(first), str(last)), _note([day for day in days if not first <= day <= last])


def _note(left_out: Sequence[date]) -> str:
    if not left_out:
        return ""
    named = ", ".join(map(str, left_out))
    if len(left_out) > _LISTED:
        named = f"{len(left_out):,} days from {left_out[0]} to {left_out[-1]}"
    return (
        f"A run spans at most {MAX_DAYS} days, so this one leaves out the schedules of {named}. "
        "Name those days to assess them or, if they are misdated, withdraw their submission."
    )
