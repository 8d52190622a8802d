"""What proves a verdict, or disproves it: its bundle, its workbook, and a second opinion on the plant's recording."""

from collections.abc import Iterator
from typing import Any

from flask import Blueprint, Response, abort, make_response, render_template, request
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import cycle_pb2
from asmon.compliance.v1 import evidence_pb2 as pb
from asmon.ingest.v1 import batches_pb2, ingest_pb2
from asmon_console._display import links, words
from asmon_console._display.tables import csv_in_a_link
from asmon_console._pages.monitoring.interval import key_at
from asmon_console._pages.monitoring.plants import standings_of
from asmon_console._visits import forms, offers
from asmon_console._visits.visit import me, services
from asmon_kit.errors import bad_field
from asmon_kit.messages.wire import Names
from asmon_kit.party import second_opinions

pages = Blueprint("proof", __name__)

_OPINION = "/periods/<period>/plants/<name:resource>/second-opinion"


def _download(replies: Iterator[Any]) -> Response:
    return forms.download(next(replies).file_name, (each.chunk for each in replies))


def _bundle(**subject: Any) -> Response:
    return _download(services().evidence.ExportBundle(pb.ExportBundleRequest(**subject)))


@pages.get("/cases/<case_id>/bundle")
def bundle_of_a_case(case_id: str) -> Response:
    return _bundle(case_id=case_id)


@pages.get("/documents/<document_id>/bundle")
def bundle_of_a_flag(document_id: str) -> Response:
    return _bundle(flag_id=document_id)


@pages.get("/plants/<name:resource>/days/<day>/bundle")
def bundle_of_a_plant_day(resource: str, day: str) -> Response:
    return _bundle(plant_day={"resource_name": resource, "trading_day": day})


@pages.get("/periods/<period>/intervals/<name:resource>/<reserve>/<end>/workbook")
def workbook(period: str, resource: str, reserve: str, end: str) -> Response:
    asked = pb.ExportWorkbookRequest(key=key_at(resource, reserve, end).message())
    return _download(services().evidence.ExportWorkbook(asked))


def _page(period: str, resource: str, **answer: Any) -> ResponseReturnValue:
    if me().role not in ("ECO", "ASP"):
        abort(403, "A second opinion is for the plant's provider and the ECO.")
    standings_of(period, resource)
    case_id = request.args.get("case", "")
    return render_template(
        "second_opinion.html",
        period=period,
        resource=resource,
        case_id=case_id,
        on_record=second_opinions.on_record(services(), period, resource, case_id),
        can_enter=bool(case_id) and "ASK" in offers.offered(case_id=case_id).actions,
        **{"opinion": None} | answer,
    )


@pages.get(_OPINION)
def second_opinion(period: str, resource: str) -> ResponseReturnValue:
    return _page(period, resource)


def _number(name: str, title: str) -> float:
    try:
        return float(forms.text(name) or 0)
    except ValueError:
        raise bad_field(title, "must be a number") from None


def _attached(ticked: str) -> pb.Recording.Attached:
    owner_id, sha256, file_name, *_ = *ticked.split("|", 2), "", ""
    return pb.Recording.Attached(owner_id=owner_id, sha256=sha256, file_name=file_name)


def _recording(resource: str) -> pb.Recording:
    attached = list(map(_attached, request.form.getlist("attached")))
    if not ((files := forms.attachments()) or attached):
        raise bad_field("the recording", "is missing: choose a file")
    options = batches_pb2.RecordingOptions(
        tag=forms.text("tag"),
        time_zone=forms.text("time_zone"),
        scale=_number("scale", "the scale"),
        clock_offset_s=_number("clock_offset_s", "the offset"),
        date_order=Names(ingest_pb2.ReadOptions.DateOrder).number(forms.text("date_order")),
        decimal_mark=Names(ingest_pb2.ReadOptions.DecimalMark).number(forms.text("decimal_mark")),
        good_quality_codes=forms.text("good_quality").replace(",", " ").split(),
    )
    return pb.Recording(resource_name=resource, files=files, attached=attached, options=options)


def _enter(recording: pb.Recording, case_id: str) -> Response:
    asked = pb.EnterSecondOpinionRequest(request_id=forms.request_id(), case_id=case_id, recording=recording)
    number = services().evidence.EnterSecondOpinion(asked).entry.number
    return forms.done(f"The second opinion is entry {number}. A ruling can cite it.", links.case(case_id))


@pages.post(_OPINION)
def give_second_opinion(period: str, resource: str) -> ResponseReturnValue:
    recording = _recording(resource)
    if forms.text("step") == "enter":
        return _enter(recording, request.args.get("case", ""))
    if not (run_id := services().cycle.GetCycle(cycle_pb2.GetCycleRequest(billing_period=period)).cycle.run_id):
        abort(409, f"{words.period_title(period)} has not been assessed yet.")
    asked = pb.GetSecondOpinionRequest(run_id=run_id, recording=recording)
    opinion = services().evidence.GetSecondOpinion(asked).second_opinion
    answer = {
        "opinion": opinion,
        "hours": second_opinions.plots_of(opinion),
        "csv_link": csv_in_a_link(second_opinions.COLUMNS, second_opinions.rows_of(opinion)),
    }
    if not forms.is_sent_by_script():
        return _page(period, resource, **answer)
    return make_response(render_template("opinion.html", **answer), {"X-Console-Place": "opinion"})
