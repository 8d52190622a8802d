"""asmon discrepancy"""

from typing import Annotated

import typer

from asmon.ingest.v1 import datasets_pb2
from asmon.ingest.v1 import discrepancies_pb2 as pb
from asmon_cli._commands.base import Call, Day, Grid, Reason, Resource, command, group
from asmon_kit.calling.client import all_pages
from asmon_kit.errors import bad_field
from asmon_kit.market.time import parse_time
from asmon_kit.messages.wire import GRID, timestamp
from asmon_kit.party.client import new_id

app = group("Publish the weekly Dispatch Instruction Report, and correct it.")

DiscrepancyId = Annotated[str, typer.Argument(help="The discrepancy, such as DISC-1.")]


@command(app, "reports")
def reports(call: Call) -> None:
    """List the weekly reports, with when each is due to be published and becomes final."""
    found = all_pages(call.client.discrepancies.ListInstructionReports, pb.ListInstructionReportsRequest())
    call.list(found, "grid", "first_day", "last_day", "publish_due_time", "publish_time", "late", "final_time")


@command(app, "rows")
def rows(
    call: Call,
    day: Day,
    last_day: Annotated[str, typer.Option(help="Through this day.")] = "",
    resource: Annotated[str, typer.Option(help="Only this resource.")] = "",
) -> None:
    """List the report's rows as they stand. A provider gets its own, to check them."""
    request = pb.ListInstructionsRequest(first_day=day, last_day=last_day, resource_name=resource)
    row = (
        f"row.{name}" for name in ("resource_name", "time", "instruction", "from_mw", "to_mw", "category", "remarks")
    )
    call.list(all_pages(call.client.discrepancies.ListInstructions, request), "grid", *row, "revision")


@command(app, "publish")
def publish(call: Call, grid: Grid, day: Day) -> None:
    """Record that the weekly report that covers a day is published (MO)."""
    call.show(
        call.client.discrepancies.PublishInstructionReport(
            pb.PublishInstructionReportRequest(request_id=new_id(), grid=GRID.number(grid), trading_day=day)
        ).report
    )


@command(app, "file")
def file(
    call: Call,
    grid: Grid,
    resource: Resource,
    grounds: Annotated[str, typer.Option(help="What is wrong, and how you know.")],
    wrong_time: Annotated[
        str, typer.Option(help="The time of the row that is wrong. Leave it out for a missing row.")
    ] = "",
    time: Annotated[str, typer.Option(help="The right row's time. Leave it out to have the wrong row removed.")] = "",
    from_mw: Annotated[float | None, typer.Option(help="The right row's MW_FROM.")] = None,
    to_mw: Annotated[float | None, typer.Option(help="The right row's MW_TO.")] = None,
    category: Annotated[str, typer.Option(help="The right row's CATEGORY.")] = "",
    instruction: Annotated[str, typer.Option(help="The right row's INSTRUCTION.")] = "",
) -> None:
    """Report a wrong, missing or needless row, within two weeks of publication (provider)."""
    right = datasets_pb2.InstructionRow(instruction=instruction, from_mw=from_mw, to_mw=to_mw, category=category)
    if time:
        right.time.FromMilliseconds(parse_time(time, "--time"))
    elif right.ListFields():
        raise bad_field("--time", "is needed for the right row")
    request = pb.ReportDiscrepancyRequest(
        request_id=new_id(),
        grid=GRID.number(grid),
        resource_name=resource,
        wrong_time=timestamp(parse_time(wrong_time, "--wrong-time")) if wrong_time else None,
        right_row=right if time else None,
        grounds=grounds,
    )
    call.show(call.client.discrepancies.ReportDiscrepancy(request).discrepancy)


@command(app, "refer")
def refer(call: Call, discrepancy: DiscrepancyId) -> None:
    """Ask the SO to validate a discrepancy (MO)."""
    call.show(
        call.client.discrepancies.ReferDiscrepancy(
            pb.ReferDiscrepancyRequest(request_id=new_id(), discrepancy_id=discrepancy)
        ).discrepancy
    )


def _answer(call: Call, discrepancy: str, valid: bool, reason: str) -> None:
    request = pb.ValidateDiscrepancyRequest(request_id=new_id(), discrepancy_id=discrepancy, valid=valid, reason=reason)
    call.show(call.client.discrepancies.ValidateDiscrepancy(request).discrepancy)


@command(app, "validate")
def validate(call: Call, discrepancy: DiscrepancyId, reason: Reason) -> None:
    """Find a discrepancy valid, which revises the report and has the period assessed again (SO)."""
    _answer(call, discrepancy, True, reason)


@command(app, "reject")
def reject(call: Call, discrepancy: DiscrepancyId, reason: Reason) -> None:
    """Find that the published row is right (SO)."""
    _answer(call, discrepancy, False, reason)


@command(app, "list")
def list_discrepancies(call: Call) -> None:
    """List the discrepancies."""
    found = all_pages(call.client.discrepancies.ListDiscrepancies, pb.ListDiscrepanciesRequest())
    call.list(
        found,
        "discrepancy_id",
        "state",
        "resource_name",
        "trading_day",
        "refer_due_time",
        "answer_due_time",
        "revision",
        "grounds",
    )
