"""The wordings of the SO's log that a period's run did not know, and what the ECO has said of wordings."""

from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import assessment_pb2, verdicts_pb2
from asmon.compliance.v1 import wordings_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page
from asmon_console._pages.monitoring.period import cycle_of
from asmon_console._visits import forms
from asmon_console._visits.visit import every, me, services
from asmon_kit.market.standards import MEANINGS
from asmon_kit.messages.wire import Names

pages = Blueprint("wordings", __name__, url_prefix="/periods/<period>/wordings")

_MEANING: "Names[verdicts_pb2.Meaning.ValueType]" = Names(verdicts_pb2.Meaning)
_NO_WORDING = "(none)"


@pages.get("/")
def index(period: str) -> ResponseReturnValue:
    def to_define(each: assessment_pb2.UnknownWording | pb.Definition) -> str:
        address = links.to("wordings.index", period=period, wording=each.wording, category=each.category)
        return f"{address}#define" if me().role == "ECO" else ""

    definitions = every(services().wordings.ListDefinitions, pb.ListDefinitionsRequest())
    run_id = cycle_of(period).run_id
    run = services().assessment.GetRun(assessment_pb2.GetRunRequest(run_id=run_id)).run if run_id else None
    wording = Column("Wording", lambda each: each.wording or _NO_WORDING, "words", link=to_define)
    unknown = [
        wording,
        Column("Category", "category", "words"),
        Column("Rows", "row_count", "count"),
        Column("Resources", "resource_count", "count"),
        Column("First", lambda each: words.moment(each.first_time)),
    ]
    defined = [
        Column("When", lambda each: words.moment(each.create_time)),
        wording,
        Column("Category", lambda each: each.category or "Every category", "words"),
        Column("Meaning", words.labelled("meaning")),
        Column("By", "person", "words"),
        Column("Reason", "reason", "words"),
    ]
    tables = [
        Table(
            "unknown",
            "Unknown in this period",
            run.unknown_wordings if run else [],
            unknown,
            f"{run_id} knew every wording." if run else "The period has not been assessed.",
            note="Such a row is read by its category and MW, and a finding that rests on it is in doubt.",
        ),
        Table("defined", "What the ECO has said, in any period", definitions, defined, "Nothing so far."),
    ]
    return page("wordings.html", period=period, run=run, tables=tables, meanings=MEANINGS, chosen=request.args)


@pages.post("/")
def define(period: str) -> Response:
    asked = pb.DefineWordingRequest(
        request_id=forms.request_id(),
        wording=forms.text("wording"),
        category=forms.text("category"),
        meaning=_MEANING.number(forms.text("meaning")),
        reason=forms.text("reason"),
    )
    answer = services().wordings.DefineWording(asked)
    said = [f'"{answer.definition.wording}" now means {words.label(answer.definition, "meaning").lower()}.']
    said += [f"{words.period_title(each)} is to be assessed again." for each in answer.billing_periods]
    return forms.done(" ".join([*said, *answer.warnings]), links.to("wordings.index", period=period))
