"""Who owes which data for each day of a period, as a calendar."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from flask import Blueprint
from flask.typing import ResponseReturnValue

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_console import links, words
from asmon_console.tables import Column, Table, page
from asmon_console.visit import services
from asmon_kit.market_time import BillingPeriod, long_date, parse_day

pages = Blueprint("timetable", __name__, url_prefix="/periods/<period>/timetable")

_GRAVEST_FIRST = ("MISSING", "PARTIAL", "NOT_YET_DUE", "LATE", "ON_TIME")
_OWED = _GRAVEST_FIRST[:3]


class Entry(NamedTuple):
    day: date
    own: pb.TimetableEntry

    @property
    def state(self) -> str:
        return words.code(self.own, "state")


def _entries(day: date) -> list[Entry]:
    answer = services().submissions.GetTimetable(pb.GetTimetableRequest(trading_day=str(day)))
    return [Entry(day, entry) for entry in answer.entries]


def _gravest(entries: Sequence[Entry]) -> list[tuple[str, str, int]]:
    """For each role, the gravest state of what it owes, and how many datasets are in it."""
    counts = Counter((words.code(entry.own, "owed_by"), entry.state) for entry in entries)
    gravest = {role: next((state for state in _GRAVEST_FIRST if counts[role, state]), "") for role, _ in sorted(counts)}
    return [(role, state, counts[role, state]) for role, state in gravest.items() if state]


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
    by_day = {day: _entries(day) for day in BillingPeriod.parse(period).days}
    owed = [entry for entries in by_day.values() for entry in entries if entry.state in _OWED]
    return page(
        "timetable.html",
        period=period,
        days={day: _gravest(entries) for day, entries in by_day.items()},
        table=_table(period, "Still owed", owed, "Nothing is owed."),
    )


@pages.get("/<day>")
def day(period: str, day: str) -> ResponseReturnValue:
    table = _table(period, "Every dataset", _entries(parse_day(day)))
    return page("tables.html", title=f"Data for {long_date(parse_day(day))}", period=period, tables=[table])
