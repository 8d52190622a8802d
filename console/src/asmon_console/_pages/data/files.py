"""Data files: see how a drop would be read, say what its files cannot, and store it as one batch."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import grpc
from flask import Blueprint, Response, make_response, render_template, request
from flask.typing import ResponseReturnValue

from asmon import codes
from asmon.ingest.v1 import batches_pb2
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_console._display import links, sample_plots
from asmon_console._display.tables import csv_in_a_link, page
from asmon_console._pages.data import answers, profiles, revisions
from asmon_console._pages.data.answers import Draft
from asmon_console._visits import dropped, forms
from asmon_console._visits.visit import every, me, services
from asmon_kit.calling.client import PAGE_SIZE
from asmon_kit.market.time import day_of
from asmon_kit.market.vocabulary import GRIDS, SOURCE_OF, sources_of
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import DATASET, GRID, millis
from asmon_kit.party import file_uploads
from asmon_kit.party.client import Failure
from asmon_kit.party.file_uploads import BatchItem

pages = Blueprint("files", __name__, url_prefix="/files")
pages.add_url_rule("/<int(max=2147483647):revision>", view_func=revisions.submission)
pages.add_url_rule("/<int(max=2147483647):revision>/profiles/<int:number>", view_func=revisions.profile)
pages.add_url_rule("/<int(max=2147483647):revision>/withdraw", view_func=revisions.withdraw, methods=["POST"])


@pages.get("/")
def index() -> ResponseReturnValue:
    return _page()


def _page(**drop: Any) -> ResponseReturnValue:
    asked = pb.ListSubmissionsRequest(newest_first=True, page_size=PAGE_SIZE, page_token=request.args.get("older", ""))
    answer, first, last = (
        services().submissions.ListSubmissions(asked),
        *(request.args.get(end, 0, int) for end in ("first", "last")),
    )
    just_stored = [each for each in reversed(answer.submissions) if first <= each.revision <= last]
    saved = drop.pop("saved", None) or profiles.saved()
    return page(
        "files.html",
        table=revisions.table_of(answer.submissions),
        profiles=profiles.table_of(saved),
        older=answer.next_page_token,
        just_stored=just_stored,
        warnings=revisions.warnings_of(just_stored),
        datasets=[dataset for dataset in SOURCE_OF if me().role in sources_of(dataset)],
        grids=GRIDS,
        saved=saved,
        **{"check": None, "draft": Draft.of_the_form(None), "held": None} | drop,
    )


def _header() -> batches_pb2.BatchHeader:
    first_day, last_day = forms.text("first_day"), forms.text("last_day")
    return batches_pb2.BatchHeader(
        reason=forms.text("reason"),
        first_day=first_day,
        last_day=last_day or first_day,
        replace=forms.is_ticked("replace"),
    )


def _draft(files: Sequence[Path]) -> Draft:
    own, chosen = dropped.dropped_profile(files), forms.text("use_profile") or forms.text("profile")
    if own and chosen:
        raise Failure(f"A profile was dropped with the files, and {chosen} is chosen too. Use one or the other.")
    if chosen:
        saved = profiles.find(chosen)
        return Draft.of_the_form(saved.profile, saved.version)
    return Draft.of_the_form(own)


@pages.post("/")
def send() -> ResponseReturnValue:
    step, name, note = forms.text("step"), forms.text("save_as"), ""
    with dropped.dropped_files() as files:
        draft = _draft(files)
        if step == "save":
            draft = Draft.of_saved(profiles.find(profiles.save(name, draft).name))
            note = f"The profile {draft.base.saved_name} is saved. Choose it for the next drop."
        with dropped.batch_files(files, draft.message(name)) as items:
            if step == "submit":
                if is_to_be_saved := bool(name and draft.is_answered):
                    profiles.require_a_free_name(name, draft)
                if file_uploads.stored_in(answer := _submit(items)):
                    return _done(answer, _saved_beside(name, draft) if is_to_be_saved else "")
            check = file_uploads.check_batch(services(), _header(), items)
    return _checked(check, draft, note)


def _submit(items: Sequence[BatchItem]) -> batches_pb2.SubmitBatchResponse:
    """A form that is sent again is a repeat only while what it stored stands. What was withdrawn is stored anew."""
    header = _header()
    header.ask_first, header.accepted_token = True, forms.text("accepted")
    header.request_id = first_id = dropped.request_id_of(header, items)
    while True:
        answer = file_uploads.send_batch(services(), header, items)
        if not (withdrawal := max((each.withdrawn_in_revision for each in file_uploads.stored_in(answer)), default=0)):
            return answer
        header.request_id = f"{first_id}-{withdrawal}"


def _saved_beside(name: str, draft: Draft) -> str:
    """The files are stored by now, so a failure here must not pass for theirs."""
    try:
        return f" The answers are saved as the profile {profiles.save(name, draft).name}."
    except grpc.RpcError as error:
        return f" The answers were not saved, and the revision's page has them. {error.details()}"


def _done(answer: batches_pb2.SubmitBatchResponse, more: str = "", what: str = "") -> Response:
    """It always leaves the form, so that neither Replace nor its days can stay set for the next file."""
    stored = file_uploads.stored_in(answer)
    what = what or counted(len(stored), "file") + ", and refused the rest" * (len(stored) < len(answer.outcomes))
    said = (
        f"This form had stored {what} already, and nothing more is stored." if answer.is_repeat else f"Stored {what}."
    )
    return forms.done(said + more, links.to("files.index", first=stored[0].revision, last=stored[-1].revision))


def _registered_names(check: batches_pb2.CheckBatchResponse) -> list[str]:
    """Return the names that a tag may stand for: those of today's register, of the drop's own files, and the grids."""
    if not any(item.unmapped_tags or sheet.tags for item in check.items for sheet in item.sheets):
        return []
    own = {name for item in check.items for part in item.parts for name in part.certified_resources}
    asked = pb.ListSubmissionsRequest(newest_first=True, page_size=1)
    for latest in services().submissions.ListSubmissions(asked).submissions:
        day = str(day_of(millis(latest.receive_time)))
        own |= {
            each.resource_name
            for each in every(services().data.ListResources, pb.ListResourcesRequest(first_day=day, last_day=day))
        }
    return [*sorted(own), *GRIDS]


def _checked(check: batches_pb2.CheckBatchResponse, draft: Draft, note: str) -> ResponseReturnValue:
    # With a wrong profile no file is read, and the questions that could mend it would be gone from the page.
    for error in (error for item in check.items for error in item.errors if error.file_name == answers.ANSWERS):
        raise Failure(f"An answer cannot be used: {error.cause}.")
    saved, groups = profiles.saved(), answers.groups_of(draft, check.items)
    context = {
        "check": check,
        "draft": draft,
        "note": note,
        "saved": saved,
        "groups": groups,
        "save_as": profiles.name_to_offer(draft, groups, saved),
        "registered": _registered_names(check),
        "uncertified": file_uploads.uncertified_warnings([item for item in check.items if not item.errors]),
        "states": [*codes.STATUS, *codes.MODE],
        "in_words": revisions.in_words,
        "uploads": file_uploads,
        "plots": sample_plots,
        "csv_in_a_link": csv_in_a_link,
    }
    if not forms.is_sent_by_script():
        return _page(**context)
    return make_response(render_template("drop.html", **context), {"X-Console-Place": "drop"})


@pages.post("/nothing")
def nothing() -> ResponseReturnValue:
    dataset = forms.text("dataset")
    item = batches_pb2.NothingToReport(dataset=DATASET.number(dataset), grid=GRID.number(forms.text("grid")))
    if file_uploads.stored_in(answer := _submit([item])):
        return _done(answer, what="that there is nothing to report")
    (outcome,) = answer.outcomes
    for error in outcome.errors:
        raise Failure(error.cause)
    held = {"token": answer.token, "warnings": revisions.warnings_of([outcome.submission])}
    return render_template("held.html", held=held) if forms.is_sent_by_script() else _page(held=held)
