"""Times, amounts and codes as people read them."""

from collections.abc import Callable, Iterable
from typing import Any

from google.protobuf.timestamp_pb2 import Timestamp

from asmon.compliance.v1 import overview_pb2
from asmon_kit.market.money import grouped, parse_php, php
from asmon_kit.market.time import MONTHS, BillingPeriod, day_of, day_start, iso, time_of_day, trading_day
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.texts import capitalised, counted
from asmon_kit.messages.wire import millis, shown_name

OFFICES = {"MO": "Market Operator", "SO": "System Operator", "ECO": "Compliance office", "ASP": "Provider"}
QUESTIONS = {
    "REQUEST": "Request",
    "LATE_REQUEST": "Late request",
    "DISPUTE": "SO's dispute",
    "ANSWER": "Provider's answer",
    "REPORT": "SO's report",
    "REVIEW": "Review",
    "DOUBT": "Doubt",
}
_PERIOD_STATES = {
    "FLAGGING": "Being monitored",
    "FURNISHED": "Awaits the SO's feedback",
    "FEEDBACK_GIVEN": "Awaits consolidation",
    "FEEDBACK_LAPSED": "Awaits consolidation",
    "CONSOLIDATED": "Awaits the statement",
    "NOTIFIED": "Cases are open",
    "REPORTED": "Awaits the final statement",
}
_CASE_STATES = {
    "OPEN": "Open to a request",
    "LAPSED": "No request came",
    "REQUESTED": "Awaits a ruling",
    "DECIDED": "Awaits the report",
}


def code(message: Any, field: str) -> str:
    return shown_name(message.DESCRIPTOR.fields_by_name[field].enum_type, getattr(message, field))


def titled(name: str) -> str:
    return name if name in OFFICES else capitalised(spoken(name))


def label(message: Any, field: str) -> str:
    return titled(code(message, field))


def labelled(field: str) -> Callable[[Any], str]:
    return lambda message: label(message, field)


def period_state(cycle: Any) -> str:
    return _PERIOD_STATES.get(code(cycle, "state"), label(cycle, "state")) if cycle.run_id else "Not yet assessed"


def case_state(case: Any) -> str:
    return _CASE_STATES.get(code(case, "state"), label(case, "state"))


def question(group: overview_pb2.FindingGroup) -> str:
    return QUESTIONS.get(code(group, "question"), label(group, "question"))


def period_title(name: str) -> str:
    return BillingPeriod.parse(name).title


def _day(time_ms: int) -> str:
    day = day_of(time_ms)
    return f"{day.day} {MONTHS[day.month - 1][:3]} {day.year}"


def moment(time: Timestamp) -> str:
    return f"{_day(time_ms)} {time_of_day(time_ms)[:5]}" if (time_ms := millis(time)) else ""


def in_a_field(time: Timestamp) -> str:
    """Return a time as a form's field for a date and a time holds it."""
    return iso(millis(time))[:16]


def second(time: Timestamp) -> str:
    return f"{_day(millis(time))} {time_of_day(millis(time))}"


def ending(time: Timestamp) -> str:
    """Return a deadline or an interval's end in words. At midnight it belongs to the day before."""
    if (time_ms := millis(time)) and time_ms == day_start(day_of(time_ms)):
        return f"{_day(time_ms - 1)} 24:00"
    return moment(time)


def deadline(due_time: Timestamp, earliest_time: Timestamp) -> str:
    """Return a deadline, and what opening the documents behind it would make of it."""
    sooner = f", or {ending(earliest_time)} once the notice and its statement are opened" * bool(millis(earliest_time))
    return ending(due_time) + sooner


def request_due(case: Any) -> str:
    return deadline(case.request_due_time, case.earliest_request_due_time)


def ends(ranged: Any) -> str:
    first, last = ranged.first_interval_end_time, ranged.last_interval_end_time
    if first == last:
        return ending(first)
    is_one_day = trading_day(millis(first)) == trading_day(millis(last))
    return f"{ending(first)} to {ending(last)[-5:] if is_one_day else ending(last)}"


def days(group: overview_pb2.FindingGroup) -> str:
    if group.range_count == 1:
        return ends(group)
    first, last = (_day(millis(end) - 1) for end in (group.first_interval_end_time, group.last_interval_end_time))
    return first if first == last else f"{first} to {last}"


def pesos(amount_php: str) -> str:
    return f"PHP\N{NO-BREAK SPACE}{grouped(amount_php)}" if amount_php else "unknown"


def added(amounts_php: Iterable[str]) -> str:
    """Return the sum of some amounts, which is unknown where any of them is."""
    amounts = list(amounts_php)
    return php(sum(map(parse_php, amounts))) if all(amounts) else ""


def by(party: str, person: str) -> str:
    return f"{party}: {person}" if person else party


FILTERS: dict[str, Callable[..., str]] = {
    each.__name__: each
    for each in (
        case_state,
        counted,
        code,
        days,
        ending,
        ends,
        grouped,
        in_a_field,
        label,
        moment,
        period_state,
        period_title,
        pesos,
        question,
        request_due,
        second,
        titled,
    )
} | {"office": lambda role: OFFICES.get(role) or titled(role), "thousands": "{:,}".format}
