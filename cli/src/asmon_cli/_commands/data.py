"""asmon data"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from asmon.ingest.v1 import batches_pb2
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_cli._commands.base import Call, Day, Paths, Period, Reading, Reason, as_json, command, group
from asmon_cli._output import terminal
from asmon_cli._transfers import check_display, files
from asmon_kit.calling.client import all_pages
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import DATASET, GRID
from asmon_kit.party import file_uploads
from asmon_kit.party.client import Failure, new_id

app = group("Submit data, and see what has come and what is owed.")


Covers = Annotated[str, typer.Option(help="A day, or FIRST..LAST, that the files cover even where they have no rows.")]
Replace = Annotated[
    bool, typer.Option("--replace", help="With --covers: for the names in the files, drop those days' earlier rows.")
]
SavedProfile = Annotated[
    str, typer.Option(help="One of your profiles, as `asmon profile list` names it. It outranks all others.")
]
Yes = Annotated[bool, typer.Option("--yes", help="At a terminal, do not ask before rows go or a file may be misread.")]
Revision = Annotated[int, typer.Argument(help="As `asmon data list` shows it.", min=1, max=2**31)]


def _terms(reason: str, covers: str, replace: bool = False) -> pb.FileHeader:
    if replace and not covers:
        raise Failure("--replace needs --covers, to say which days are replaced.")
    first, _, last = covers.partition("..")
    return pb.FileHeader(reason=reason, first_day=first, last_day=last or first, replace=replace)


def _show_stored(call: Call, stored: Sequence[pb.Submission], errors: Sequence[str]) -> None:
    for warning in file_uploads.warnings_of(stored):
        terminal.tell(f"warning: {warning}")
    if call.json:
        call.list(stored)
    for submission in () if call.json else stored:
        for part in submission.parts:
            terminal.say(f"revision {submission.revision}: {file_uploads.describe_part(part)}{', late' * part.late}")
    if errors:
        raise files.refusal(errors)


def show_check(answers: Mapping[Path, pb.CheckFileResponse], profile: Path | None, in_json: bool) -> None:
    """Show a check, and exit with 0 if all its files are usable."""
    usable = sum(not answer.errors for answer in answers.values())
    if in_json:
        print(json.dumps([as_json(answer) for answer in answers.values()], indent=2))
    else:
        check_display.show(answers, profile)
        terminal.say(f"{usable} of {counted(len(answers), 'file')} usable")
    raise typer.Exit(0 if usable == len(answers) else 1)


@command(app, "submit")
def submit(
    call: Call,
    paths: Paths,
    reading: Reading,
    reason: Reason = "",
    covers: Covers = "",
    replace: Replace = False,
    saved_profile: SavedProfile = "",
    yes: Yes = False,
) -> None:
    """Submit files (MO, SO, or a provider). Each becomes a revision. Those that replace are stored all or none."""
    header = reading.header()
    header.MergeFrom(_terms(reason, covers, replace))
    found, asks_first = files.find_files(paths, [reading.mapping], reading.profile), terminal.is_attended() and not yes
    _show_stored(call, *files.submit(call.client, found, header, reading.profile, saved_profile, asks_first))


@command(app, "check")
def check(
    call: Call,
    paths: Paths,
    reading: Reading,
    reason: Reason = "",
    covers: Covers = "",
    replace: Replace = False,
    saved_profile: SavedProfile = "",
) -> None:
    """Say what `asmon data submit` would do with the files, against what is stored. Nothing is stored."""
    header = reading.header()
    header.MergeFrom(_terms(reason, covers, replace))
    found = files.find_files(paths, [reading.mapping], reading.profile)
    show_check(
        files.check_together(call.client, found, header, reading.profile, saved_profile), reading.profile, call.json
    )


@command(app, "nothing")
def nothing(
    call: Call,
    dataset: Annotated[str, typer.Argument(help="Such as outages, or contract-costs.")],
    covers: Annotated[str, typer.Option(help="A day, or FIRST..LAST.")],
    grid: Annotated[str, typer.Option(help="For dispatch-instructions: luzon, visayas or mindanao.")] = "",
    reason: Reason = "",
    yes: Yes = False,
) -> None:
    """Say that a dataset has nothing to report for some days (its source)."""
    item = batches_pb2.NothingToReport(dataset=DATASET.number(dataset), grid=GRID.number(grid))
    _show_stored(
        call, *files.submit_batch(call.client, [item], _terms(reason, covers), terminal.is_attended() and not yes)
    )


@command(app, "show")
def show(call: Call, revision: Revision) -> None:
    """Show a submission: its days, its profiles, what it replaced or withdrew, and what has replaced it."""
    answer = call.client.submissions.GetSubmission(pb.GetSubmissionRequest(revision=revision))
    if call.json:
        return call.show(answer)
    submission = answer.submission
    terminal.fields(
        submission, ["parts", "replacements", "source_profiles", "traceparent"], file_uploads.describe_problem
    )
    terminal.say()
    for line in (
        *map(file_uploads.describe_part, submission.parts),
        *map(file_uploads.describe_replacement, submission.replacements),
    ):
        terminal.say(line)
    for later in answer.replaced_in_revisions:
        terminal.say(f"Revision {later} has replaced rows of it.")
    for profile in submission.source_profiles:
        terminal.say(f"\nRead with the profile {profile.saved_name or profile.file_name}:\n{profile.toml}")


@command(app, "withdraw")
def withdraw(
    call: Call,
    revision: Revision,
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
