"""A revision: what it holds, how it was read, what it replaced or withdrew, and how to withdraw it."""

from collections.abc import Sequence
from pathlib import Path

from flask import Response, abort
from flask.typing import ResponseReturnValue

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page
from asmon_console._pages.data import profiles
from asmon_console._visits import forms
from asmon_console._visits.visit import services
from asmon_kit.messages.texts import listed
from asmon_kit.party import file_uploads


def in_words(problem: pb.Problem) -> str:
    """The console asks its own questions, so it leaves out advice on flags and files of settings."""
    return file_uploads.describe_problem(problem).removesuffix(problem.advice)


def warnings_of(submissions: Sequence[pb.Submission]) -> list[str]:
    return [in_words(warning) for each in submissions for warning in each.warnings] + file_uploads.uncertified_warnings(
        submissions
    )


def _state(submission: pb.Submission) -> str:
    if submission.withdraws_revision or submission.withdrawn_in_revision:
        return "Withdrawal" if submission.withdraws_revision else "Withdrawn"
    return "Late" if any(part.late for part in submission.parts) else "Stored"


def table_of(submissions: Sequence[pb.Submission]) -> Table:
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
    return Table("submissions", "Submissions", submissions, columns, "Nothing has been submitted.", rows_a_page=25)


def _find(revision: int) -> pb.GetSubmissionResponse:
    return services().submissions.GetSubmission(pb.GetSubmissionRequest(revision=revision))


def _replaced_table(submission: pb.Submission) -> Table:
    def names(replaced: pb.Replacement) -> str:
        unlisted = replaced.name_count - len(replaced.names)
        return ", ".join(replaced.names) + f" and {unlisted:,} more" * bool(unlisted)

    columns = [
        Column("Dataset", words.labelled("dataset")),
        Column("Of", names, "words"),
        Column(
            "From revisions",
            lambda each: listed([f"{revision:,}" for revision in each.revisions], 10),
            "words",
            lambda each: links.to("files.submission", revision=each.revisions[-1]),
        ),
        Column("Rows", "row_count", "count"),
        Column("With nothing in their place", "lost_row_count", "count"),
    ]
    return Table("replaced", "What it replaced", submission.replacements, columns)


def submission(revision: int) -> ResponseReturnValue:
    answer = _find(revision)
    found = answer.submission
    withdrawn = _find(found.withdraws_revision).submission if found.withdraws_revision else None
    columns = [
        Column("File", lambda each: Path(each.file_name).name, "words"),
        Column("Dataset", words.labelled("dataset")),
        Column("Rows", "row_count", "count"),
        Column("First day", "first_day"),
        Column("Last day", "last_day"),
    ]
    return page(
        "submission.html",
        submission=found,
        replaced_in=answer.replaced_in_revisions,
        withdrawn=withdrawn,
        state=_state(found),
        warnings=list(map(in_words, found.warnings)),
        table=Table("parts", "What it withdrew" if withdrawn else "What it holds", (withdrawn or found).parts, columns),
        replaced=_replaced_table(found),
    )


def profile(revision: int, number: int) -> Response:
    own = _find(revision).submission.source_profiles
    return profiles.as_download(own[number]) if number < len(own) else abort(404)


def withdraw(revision: int) -> Response:
    asked = pb.WithdrawSubmissionRequest(request_id=forms.request_id(), revision=revision, reason=forms.text("reason"))
    services().submissions.WithdrawSubmission(asked)
    return forms.done(f"Revision {revision} is withdrawn.", links.to("files.index"))
