"""asmon data"""

from typing import Annotated

import typer

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_cli._commands.base import Call, Day, Paths, Period, Reading, Reason, command, group
from asmon_cli._output import terminal
from asmon_cli._transfers import files
from asmon_kit.calling.client import all_pages
from asmon_kit.market.time import BillingPeriod
from asmon_kit.party import file_uploads
from asmon_kit.party.client import Failure, new_id

app = group("Submit data, and see what has come and what is owed.")


@command(app, "submit")
def submit(
    call: Call,
    paths: Paths,
    reading: Reading,
    reason: Reason = "",
    covers: Annotated[
        str, typer.Option(help="A day, or FIRST..LAST, that the files cover even where they have no rows.")
    ] = "",
    replace: Annotated[
        bool,
        typer.Option("--replace", help="With --covers: for the names in the files, drop those days' earlier rows."),
    ] = False,
) -> None:
    """Submit files (MO, SO, or a provider). Each is stored whole or not at all, as a new revision."""
    if replace and not covers:
        raise Failure("--replace needs --covers, to say which days are replaced.")
    first, _, last = covers.partition("..")
    header = reading.header()
    header.MergeFrom(pb.FileHeader(reason=reason, first_day=first, last_day=last or first, replace=replace))
    found = files.find_files(paths, [reading.mapping], reading.profile)
    stored, errors = files.submit(call.client, found, header, reading.profile)
    for warning in file_uploads.warnings_of(stored) + (
        [] if errors else files.unused_tables(stored, paths, reading.profile)
    ):
        terminal.tell(f"warning: {warning}")
    if call.json:
        call.list(stored)
    for submission in () if call.json else stored:
        for part in submission.parts:
            terminal.say(f"revision {submission.revision}: {file_uploads.describe_part(part)}{', late' * part.late}")
    if errors:
        raise files.refusal(errors)


@command(app, "withdraw")
def withdraw(
    call: Call,
    revision: Annotated[int, typer.Argument(help="As `asmon data list` shows it.", min=1, max=2**31)],
    reason: Reason,
) -> None:
    """Take a submission back, so that the data reads as if it had never come (its source)."""
    request = pb.WithdrawSubmissionRequest(request_id=new_id(), revision=revision, reason=reason)
    call.show(call.client.submissions.WithdrawSubmission(request).submission)


@command(app, "contradictions")
def contradictions(call: Call, period: Period) -> None:
    """List the period's rows that contradict the register, or that were dated after they came."""
    days = BillingPeriod.parse(period)
    request = pb.ListContradictionsRequest(first_day=str(days.first_day), last_day=str(days.last_day))
    call.list(
        all_pages(call.client.data.ListContradictions, request), "trading_day", "dataset", "revision", "description"
    )


@command(app, "list")
def list_submissions(call: Call) -> None:
    """List the submissions, with their revision numbers."""
    found = all_pages(call.client.submissions.ListSubmissions, pb.ListSubmissionsRequest())
    call.list(
        found,
        "revision",
        "party",
        "receive_time",
        "file_name",
        "parts.dataset",
        "parts.late",
        "reason",
        "replaces",
        "withdraws_revision",
        "withdrawn_in_revision",
    )


@command(app, "timetable")
def timetable(call: Call, day: Day) -> None:
    """Show which datasets of clause 5.2.1 are on time, late, partial or missing for a day."""
    entries = call.client.submissions.GetTimetable(pb.GetTimetableRequest(trading_day=day)).entries
    call.list(entries, "dataset", "owed_by", "resource_name", "state", "due_time", "complete_time", "missing_names")


@command(app, "resources")
def resources(call: Call, day: Day) -> None:
    """List the resources and their owners on a day."""
    call.list(
        all_pages(call.client.data.ListResources, pb.ListResourcesRequest(first_day=day, last_day=day)),
        "resource_name",
        "provider",
        "grid",
    )


@command(app, "differences")
def differences(call: Call, day: Day) -> None:
    """List where declared settings differ from the certification, and the DAASS from BCQ-SO."""
    found = all_pages(call.client.data.ListDifferences, pb.ListDifferencesRequest(trading_day=day))
    call.list(found, "resource_name", "time", "subject", "stated", "used")
