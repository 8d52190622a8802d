"""Who owes which data for each day of a period, as a calendar."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from flask import Blueprint
from flask.typing import ResponseReturnValue

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page
from asmon_console._visits.visit import services
from asmon_kit.market.time import BillingPeriod, long_date, parse_day

pages = Blueprint("timetable", __name__, url_prefix="/periods/<period>/timetable")

_GRAVEST_FIRST = ("MISSING", "PARTIAL", "NOT_YET_DUE", "LATE", "ON_TIME")
_OWED = _GRAVEST_FIRST[:3]


class Entry(NamedTuple):
    day: date
    own: pb.TimetableEntry

    @property
    def state(self) -> str:
        return words.code(self.own, "state")


def _entries(first: date, last: date) -> dict[date, list[Entry]]:
    answers = services().submissions.ReadTimetable(pb.ReadTimetableRequest(first_day=str(first), last_day=str(last)))
    by_day = {parse_day(answer.trading_day): answer.entries for answer in answers}
    return {day: [Entry(day, entry) for entry in entries] for day, entries in by_day.items()}


def _gravest(entries: Sequence[Entry]) -> list[tuple[str, str, list[str]]]:
    """Return for each role the gravest state of what it owes, and the datasets that are in it."""
    names: dict[tuple[str, str], list[str]] = defaultdict(list)
    for entry in entries:
        names[words.code(entry.own, "owed_by"), entry.state].append(words.label(entry.own, "dataset"))
    roles = sorted({role for role, _ in names})
    gravest = {role: next((state for state in _GRAVEST_FIRST if names[role, state]), "") for role in roles}
    return [(role, state, list(dict.fromkeys(names[role, state]))) for role, state in gravest.items() if state]


def _table(period: str, title: str, entries: Sequence[Entry], empty: str = "None.") -> Table:
    def lacking(entry: Entry) -> str:
        return ", ".join(filter(None, entry.own.missing_names))

    columns = [
        Column(
            "Day",
            lambda entry: str(entry.day),
            link=lambda entry: links.to("timetable.day", period=period, day=str(entry.day)),
        ),
        Column("Dataset", lambda entry: f"{words.label(entry.own, 'dataset')} {entry.own.resource_name}".strip()),
        Column("Owed by", lambda entry: words.label(entry.own, "owed_by")),
        Column("State", lambda entry: words.titled(entry.state), "badge"),
        Column("Due", lambda entry: words.ending(entry.own.due_time) or "As necessary"),
        Column("Complete", lambda entry: words.moment(entry.own.complete_time)),
        Column("Lacks", lacking, "words"),
    ]
    return Table("timetable", title, entries, columns, empty, rows_a_page=25)


@pages.get("/")
def show(period: str) -> ResponseReturnValue:
    days = BillingPeriod.parse(period)
    by_day = _entries(days.first_day, days.last_day)
    owed = [entry for entries in by_day.values() for entry in entries if entry.state in _OWED]
    return page(
        "timetable.html",
        period=period,
        days={day: _gravest(entries) for day, entries in by_day.items()},
        table=_table(period, "Still owed", owed, "Nothing is owed."),
    )


@pages.get("/<day>")
def day(period: str, day: str) -> ResponseReturnValue:
    wanted = parse_day(day)
    table = _table(period, "Every dataset", _entries(wanted, wanted)[wanted])
    return page("tables.html", title=f"Data for {long_date(wanted)}", period=period, tables=[table])
