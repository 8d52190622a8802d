"""The rulebooks and penalty schedules in force, which every party can read, and the ECO's step that adopts one."""

import base64
import zlib

from flask import Blueprint, Response, abort, request
from flask.typing import ResponseReturnValue
from google.protobuf.message import DecodeError

from asmon.compliance.v1 import assessment_pb2
from asmon.compliance.v1 import rulebooks_pb2 as pb
from asmon.settlement.v1 import settlement_pb2
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._pages.payments.penalties import tiers_table
from asmon_console._visits import forms
from asmon_console._visits.visit import every, me, services, unless_away
from asmon_kit.calling.client import LONG_DEADLINE_S
from asmon_kit.errors import required
from asmon_kit.party.client import Failure

pages = Blueprint("rules", __name__, url_prefix="/rules")

_LONGEST_CARRIED, _LONGEST_FILE = 30_000, 1 << 20


def _editions() -> list[pb.Edition]:
    asked = pb.GetRulesInForceRequest(billing_period=request.args.get("period", ""))
    return list(services().rulebooks.GetRulesInForce(asked).editions)


def _days(edition: pb.Edition) -> str:
    ends = f"from {edition.first_day}" * bool(edition.first_day), f"until {edition.last_day}" * bool(edition.last_day)
    return " ".join(filter(None, ends)) or "every day"


def _parameters_link(edition: pb.Edition) -> str:
    return links.to("rules.rulebook", day=edition.first_day or None, period=request.args.get("period") or None)


@pages.get("/")
def index() -> ResponseReturnValue:
    editions = [
        Column("Rulebook", lambda each: each.rulebook.name, link=_parameters_link),
        Column("Trading days", lambda each: _days(each).capitalize()),
        Column("Title", lambda each: each.rulebook.title, "words"),
    ]
    changes = [
        Column("When", lambda each: words.moment(each.adopt_time)),
        Column("Rulebook", "rulebook"),
        Column("From", "first_day"),
        Column("By", lambda each: words.by(each.party, each.person), "words"),
        Column("Notice", "document_id", link=lambda each: links.document(each.document_id)),
        Column("Reason", "reason", "words"),
    ]
    period, adoptions = request.args.get("period"), every(services().rulebooks.ListAdoptions, pb.ListAdoptionsRequest())
    title = f"The rulebooks that judge {words.period_title(period)}" if period else "The rulebooks in force"
    note = "A consolidated period keeps the rulebook that it was consolidated under."
    tables = [
        Table("rulebooks", title, _editions()[::-1], editions, note=note),
        Table("adoptions", "Changes of the rulebook", adoptions[::-1], changes, "There has been none."),
    ]
    with unless_away():
        schedules = every(services().settlement.ListPenaltySchedules, settlement_pb2.ListPenaltySchedulesRequest())
        in_force = [each.schedule for each in schedules if not each.replaced]
        tables += [tiers_table(f"schedule-{number}", each) for number, each in enumerate(in_force, 1)]
        tables += [Table("schedules", "Penalty schedule", (), (), "The ECO has adopted none.")] * (not in_force)
    built_in = (
        every(services().assessment.ListRulebooks, assessment_pb2.ListRulebooksRequest()) if me().role == "ECO" else []
    )
    return page("rules.html", title="Rules", tables=tables, built_in=built_in)


@pages.get("/rulebook")
def rulebook() -> ResponseReturnValue:
    begun = [each for each in _editions() if each.first_day <= request.args.get("day", "")]
    edition = begun[-1] if begun else abort(404)
    columns = [
        Column("Parameter", lambda each: words.titled(each.name), "words"),
        Column("Value", "value", "words"),
        Column("Unit", "unit", "words"),
        Column("Clause", "clause", "words"),
        Column("Our reading", "reading", "prose"),
    ]
    title = f"Its parameters, {_days(edition)}"
    table = Table("parameters", title, edition.rulebook.parameters, columns, rows_a_page=500)
    return page("tables.html", title=edition.rulebook.name, tables=[table])


def tables_of(preview: pb.PreviewAdoptionResponse) -> list[Table]:
    changes = [
        Column("Parameter", lambda each: words.titled(each.name), "words"),
        Column("From", "first_day"),
        Column("Was", "before", "words"),
        Column("Becomes", "after", "words"),
        Column("Unit", "unit", "words"),
        Column("Clause", "clause"),
    ]
    effects = [
        Column("Period", lambda each: words.period_title(each.billing_period)),
        Column("Provider", "provider"),
        Column("What", "description", "words"),
        Column("Intervals", "interval_count", "count"),
        php("Amount", "amount_php"),
    ]
    title = "Intervals and pesos" + ", as an illustration" * preview.illustrative
    empty = "No verdict changes." if preview.ready else "The what-if is still running."
    return [
        Table("changes", "Values", preview.changes, changes),
        Table("effects", title, preview.effects, effects, empty),
    ]


def _carried(adoption: pb.AdoptRulebookRequest) -> str:
    """The console stores nothing, so a rulebook travels in the address of its preview."""
    if len(text := base64.urlsafe_b64encode(zlib.compress(adoption.SerializeToString())).decode()) > _LONGEST_CARRIED:
        raise Failure("That rulebook is too long for the console. Use `asmon rulebook adopt`.")
    return text


def _adoption_in(carried: str) -> pb.AdoptRulebookRequest:
    try:
        packed = zlib.decompressobj().decompress(base64.urlsafe_b64decode(carried), _LONGEST_FILE)
        return pb.AdoptRulebookRequest.FromString(packed)
    except (ValueError, zlib.error, DecodeError):
        raise Failure("That rulebook cannot be read. Choose it again.") from None


def _preview_of(adoption: pb.AdoptRulebookRequest) -> pb.PreviewAdoptionResponse:
    return services().rulebooks.PreviewAdoption(pb.PreviewAdoptionRequest(adoption=adoption), timeout=LONG_DEADLINE_S)


@pages.post("/adopt/preview")
def choose() -> Response:
    adoption, files = pb.AdoptRulebookRequest(first_day=forms.text("first_day")), forms.attachments()
    if bool(files) == bool(forms.text("rulebook")):
        raise Failure("Choose either a file or a built-in rulebook.")
    if not files:
        adoption.rulebook = forms.text("rulebook")
    else:
        try:
            adoption.rulebook_toml = files[0]["content"].decode("utf-8-sig")
        except UnicodeError:
            raise Failure(f"{files[0]['file_name']} is not text in UTF-8.") from None
    _preview_of(adoption)
    return forms.done("", links.to("rules.adopting", adoption=_carried(adoption)))


@pages.get("/adopt/preview")
def adopting() -> ResponseReturnValue:
    preview = _preview_of(_adoption_in(carried := request.args.get("adoption", "")))
    title = f"Adopt {preview.rulebook} from {preview.first_day}"
    return page("adoption.html", title=title, preview=preview, tables=tables_of(preview), carried=carried)


@pages.post("/adopt")
def adopt() -> Response:
    asked = _adoption_in(forms.text("adoption"))
    asked.request_id, asked.reason = forms.request_id(), forms.text("reason")
    asked.preview_token = required("preview_token", forms.text("preview_token"))
    adopted = services().rulebooks.AdoptRulebook(asked, timeout=LONG_DEADLINE_S).adoption
    return forms.done(f"{adopted.rulebook} is adopted, and every party is told.", links.to("rules.index"))
