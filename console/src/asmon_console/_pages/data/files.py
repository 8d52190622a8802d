"""Data files: see how they would be read, submit them, and withdraw a submission."""

from collections.abc import Sequence
from pathlib import Path

import grpc
from flask import Blueprint, Response, abort, render_template, request
from flask.typing import ResponseReturnValue

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, csv_in_a_link, page
from asmon_console._visits import forms
from asmon_console._visits.dropped import dropped_files, upload_of
from asmon_console._visits.visit import services
from asmon_kit.calling.client import PAGE_SIZE
from asmon_kit.market.vocabulary import SOURCE_OF
from asmon_kit.messages.texts import counted
from asmon_kit.party import comparison, file_uploads

pages = Blueprint("files", __name__, url_prefix="/files")


def _state(submission: pb.Submission) -> str:
    if submission.withdraws_revision or submission.withdrawn_in_revision:
        return "Withdrawal" if submission.withdraws_revision else "Withdrawn"
    return "Late" if any(part.late for part in submission.parts) else "Stored"


@pages.get("/")
def index() -> ResponseReturnValue:
    asked = pb.ListSubmissionsRequest(newest_first=True, page_size=PAGE_SIZE, page_token=request.args.get("older", ""))
    answer = services().submissions.ListSubmissions(asked)
    columns = [
        Column("Revision", "revision", "count", lambda each: links.to("files.submission", revision=each.revision)),
        Column("Received", lambda each: words.moment(each.receive_time)),
        Column("From", lambda each: words.by(each.party, each.person), "words"),
        Column("File", lambda each: Path(each.file_name).name, "words"),
        Column("Holds", lambda each: ", ".join(sorted({words.label(part, "dataset") for part in each.parts})), "words"),
        Column("Rows", lambda each: sum(part.row_count for part in each.parts), "count"),
        Column("Warnings", lambda each: len(each.warnings), "count"),
        Column("State", _state, "badge"),
    ]
    table = Table(
        "submissions", "Submissions", answer.submissions, columns, "Nothing has been submitted.", rows_a_page=25
    )
    return page("files.html", table=table, older=answer.next_page_token)


@pages.post("/")
def send() -> ResponseReturnValue:
    header = pb.FileHeader(
        reason=forms.text("reason"),
        first_day=forms.text("first_day"),
        last_day=forms.text("last_day"),
        replace=forms.is_ticked("replace"),
    )
    with dropped_files() as files:
        return _submit(files, header) if forms.text("step") == "submit" else _check(files, header)


def _result(name: str, **context: object) -> str:
    return render_template(
        name if forms.is_sent_by_script() else "result.html", result=name, uploads=file_uploads, **context
    )


def _check(files: Sequence[Path], header: pb.FileHeader) -> str:
    answers = {}
    for file in files:
        with upload_of(pb.CheckFileRequest, file, header) as upload:
            answers[file] = services().submissions.CheckFile(upload)
    comparison.add_warnings(list(answers.values()))
    return _result(
        "checked.html",
        answers=answers,
        csv_in_a_link=csv_in_a_link,
        sources=SOURCE_OF,
        warnings=file_uploads.warnings_of(list(answers.values())),
        profile="\n".join(
            table for file, answer in answers.items() for table in file_uploads.profile_tables(file, answer)
        ),
        tags=list(dict.fromkeys(tag for answer in answers.values() for tag in answer.unmapped_tags)),
    )


def _submit(files: Sequence[Path], header: pb.FileHeader) -> ResponseReturnValue:
    """Each file is stored whole or not at all, by itself."""
    stored: list[pb.Submission] = []
    errors: list[str] = []
    for file in files:
        try:
            with upload_of(pb.SubmitFileRequest, file, header) as upload:
                stored.append(services().submissions.SubmitFile(upload).submission)
            header = file_uploads.after_first_replacement(header, stored[0]) if header.replace else header
        except grpc.RpcError as error:
            errors += file_uploads.faults_of_the_file(error) or [f"{file.name}: {error.details()}"]
    warnings = file_uploads.warnings_of(stored)
    if errors or warnings:
        return _result("submitted.html", stored=stored, errors=errors, warnings=warnings)
    return forms.done(f"Stored {counted(len(stored), 'file')}.", links.to("files.index"))


@pages.get("/<int(max=2147483647):revision>")
def submission(revision: int) -> ResponseReturnValue:
    listed = services().submissions.ListSubmissions(pb.ListSubmissionsRequest(revisions=[revision])).submissions
    found = listed[0] if listed else abort(404, f"There is no revision {revision}.")
    columns = [
        Column("File", "file_name", "words"),
        Column("Dataset", words.labelled("dataset")),
        Column("Rows", "row_count", "count"),
        Column("First day", "first_day"),
        Column("Last day", "last_day"),
    ]
    warnings = list(map(file_uploads.describe_problem, found.warnings))
    return page(
        "submission.html",
        submission=found,
        state=_state(found),
        warnings=warnings,
        table=Table("parts", "What it holds", found.parts, columns),
    )


@pages.post("/<int(max=2147483647):revision>/withdraw")
def withdraw(revision: int) -> Response:
    asked = pb.WithdrawSubmissionRequest(request_id=forms.request_id(), revision=revision, reason=forms.text("reason"))
    services().submissions.WithdrawSubmission(asked)
    return forms.done(f"Revision {revision} is withdrawn.", links.to("files.index"))
