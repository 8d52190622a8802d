"""A person's deadlines as a calendar file (RFC 5545). Calendars are kept by others, so it holds no pesos."""

import hashlib
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from icalendar import Alarm, Calendar, Event

from asmon.compliance.v1.cycle_pb2 import Deadline
from asmon_kit.market.receipt import REMINDER_DAYS
from asmon_kit.market.time import ONE_DAY, day_of, deadline_text
from asmon_kit.messages.wire import millis


def _event(deadline: Deadline, party: str, home: str) -> Event:
    """It fills the last day. Its UID stays the same, so importing a later file moves it."""
    due_ms, event = millis(deadline.due_time), Event()
    said = [f"Due by {deadline_text(due_ms)}, Philippine time."]
    if earliest_ms := millis(deadline.earliest_due_time):
        said.append(f"Once the notice and its statement are opened, it is due by {deadline_text(earliest_ms)}.")
    event.add("uid", f"{hashlib.sha256(f'{party} {deadline.key}'.encode()).hexdigest()[:32]}@asmon")
    event.add("dtstamp", datetime.now(UTC))
    event.add("dtstart", last_day := day_of(due_ms - 1))
    event.add("dtend", last_day + ONE_DAY)
    event.add("summary", deadline.title)
    event.add("description", " ".join(said))
    event.add("transp", "TRANSPARENT")
    if home and deadline.page:
        event.add("url", home.rstrip("/") + deadline.page)
    for days in REMINDER_DAYS:
        alarm = Alarm()
        alarm.add("action", "DISPLAY")
        alarm.add("description", deadline.title)
        alarm.add("trigger", -timedelta(days=days))
        event.add_component(alarm)
    return event


def calendar_of(deadlines: Iterable[Deadline], party: str, home: str = "") -> bytes:
    """Return an event for each deadline that has a date. `home` is the party's first page in the console."""
    calendar = Calendar()
    calendar.add("prodid", "-//asmon//Deadlines//EN")
    calendar.add("version", "2.0")
    for deadline in deadlines:
        if deadline.HasField("due_time"):
            calendar.add_component(_event(deadline, party, home))
    return bytes(calendar.to_ical())
