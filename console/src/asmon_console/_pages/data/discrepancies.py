"""The weekly Dispatch Instruction Report: its publication, its rows, and the discrepancies that generators find."""

from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue

from asmon.ingest.v1 import datasets_pb2
from asmon.ingest.v1 import discrepancies_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page
from asmon_console._visits import forms, offers
from asmon_console._visits.visit import every, me, services, unless_away
from asmon_kit.market.time import parse_time
from asmon_kit.market.vocabulary import GRIDS
from asmon_kit.messages.wire import GRID, timestamp
from asmon_kit.party.client import Failure

pages = Blueprint("discrepancies", __name__, url_prefix="/discrepancies")


def _mw(row: datasets_pb2.InstructionRow) -> str:
    given = [name for name in ("from_mw", "to_mw") if row.HasField(name)]
    return " ".join(f"{name.removesuffix('_mw')} {getattr(row, name):g}" for name in given)


def _correction(found: pb.Discrepancy) -> str:
    wrong, right = words.moment(found.wrong_time), found.right_row
    put = [words.moment(right.time), right.instruction, _mw(right) and f"{_mw(right)} MW", right.category]
    parts = [
        wrong and f"Take out the row of {wrong}.",
        found.HasField("right_row") and f"Put in: {', '.join(filter(None, put))}.",
    ]
    return " ".join(part for part in parts if isinstance(part, str) and part)


def _discrepancies(found: list[pb.Discrepancy]) -> Table:
    columns = [
        Column("Discrepancy", "discrepancy_id"),
        Column("Resource", "resource_name"),
        Column("Day", "trading_day"),
        Column("State", words.labelled("state"), "badge"),
        Column("Correction", _correction, "words"),
        Column("Grounds", "grounds", "words"),
        Column("The SO's answer", "answer", "words"),
    ]
    return Table("discrepancies", "Reported so far", found[::-1], columns, "None has been reported.")


def _reports() -> Table:
    columns = [
        Column("Grid", words.labelled("grid")),
        Column(
            "Days",
            lambda each: f"{each.first_day} to {each.last_day}",
            link=lambda each: (
                links.to("discrepancies.index", first_day=each.first_day, last_day=each.last_day) + "#rows"
            ),
        ),
        Column("To be published by", lambda each: words.ending(each.publish_due_time)),
        Column("Published", lambda each: (words.moment(each.publish_time) or "Not yet") + " (late)" * each.late),
        Column("Open to a discrepancy until", lambda each: words.ending(each.final_time)),
    ]
    found = every(services().discrepancies.ListInstructionReports, pb.ListInstructionReportsRequest())
    return Table(
        "reports", "Weekly reports", found[::-1], columns, "The SO has sent none.", "Open one to see its rows.", 9
    )


def _rows(first_day: str, last_day: str) -> Table:
    columns = [
        Column("Grid", words.labelled("grid")),
        Column("Resource", lambda each: each.row.resource_name),
        Column("Time", lambda each: words.moment(each.row.time)),
        Column("Instruction", lambda each: each.row.instruction, "words"),
        Column("MW", lambda each: _mw(each.row)),
        Column("Category", lambda each: each.row.category, "words"),
        Column("Remarks", lambda each: each.row.remarks, "words"),
    ]
    found = every(
        services().discrepancies.ListInstructions, pb.ListInstructionsRequest(first_day=first_day, last_day=last_day)
    )
    return Table("rows", f"Rows of {first_day} to {last_day}", found, columns, "There is none that you may see.")


@pages.get("/")
def index() -> ResponseReturnValue:
    found, due = every(services().discrepancies.ListDiscrepancies, pb.ListDiscrepanciesRequest()), []
    with unless_away():
        due = [each for each in offers.deadlines() if each.kind == each.KIND_DISCREPANCY]
    tables = [_discrepancies(found), _reports()]
    if first_day := request.args.get("first_day"):
        tables.append(_rows(first_day, request.args.get("last_day") or first_day))
    return page(
        "discrepancies.html",
        tables=tables,
        due=[(each, offers.named(each.actions)) for each in due],
        asked={each.discrepancy_id: f"{each.resource_name}: {_correction(each)} {each.grounds}" for each in found},
        grids=GRIDS if me().is_provider else (),
    )


def _done(said: str) -> Response:
    return forms.done(said, links.to("discrepancies.index"))


@pages.post("/publish")
def publish() -> Response:
    grid, _, day = forms.text("subject").partition(" ")
    asked = pb.PublishInstructionReportRequest(request_id=forms.request_id(), grid=GRID.number(grid), trading_day=day)
    report = services().discrepancies.PublishInstructionReport(asked).report
    return _done(
        f"The report is recorded as published. It is open to a discrepancy until {words.ending(report.final_time)}."
    )


def _figure(name: str) -> float | None:
    try:
        return float(text) if (text := forms.text(name)) else None
    except ValueError:
        raise Failure("The MW of the right row must be numbers.") from None


@pages.post("/")
def report() -> Response:
    right = datasets_pb2.InstructionRow(
        instruction=forms.text("instruction"),
        from_mw=_figure("from_mw"),
        to_mw=_figure("to_mw"),
        category=forms.text("category"),
    )
    if time := forms.text("time"):
        right.time.FromMilliseconds(parse_time(time, "The right row's time"))
    elif right.ListFields():
        raise Failure("The right row needs its time.")
    wrong_time = forms.text("wrong_time")
    asked = pb.ReportDiscrepancyRequest(
        request_id=forms.request_id(),
        grid=GRID.number(forms.text("grid")),
        resource_name=forms.text("resource"),
        wrong_time=timestamp(parse_time(wrong_time, "The wrong row's time")) if wrong_time else None,
        right_row=right if time else None,
        grounds=forms.text("grounds"),
    )
    return _done(f"{services().discrepancies.ReportDiscrepancy(asked).discrepancy.discrepancy_id} is before the MO.")


@pages.post("/refer")
def refer() -> Response:
    asked = pb.ReferDiscrepancyRequest(request_id=forms.request_id(), discrepancy_id=forms.text("subject"))
    return _done(
        f"{services().discrepancies.ReferDiscrepancy(asked).discrepancy.discrepancy_id} is referred to the SO."
    )


@pages.post("/validate")
def validate() -> Response:
    asked = pb.ValidateDiscrepancyRequest(
        request_id=forms.request_id(),
        discrepancy_id=forms.text("subject"),
        valid=forms.text("view") == "valid",
        reason=forms.text("reason"),
    )
    found = services().discrepancies.ValidateDiscrepancy(asked).discrepancy
    return _done(f"{found.discrepancy_id} is {words.label(found, 'state').lower()}.")
