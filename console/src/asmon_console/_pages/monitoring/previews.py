"""The ECO's steps that move pesos or serve documents. Each is previewed, and then taken as it was previewed."""

from functools import partial
from typing import Any

from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.compliance.v1 import overview_pb2
from asmon_console._display import links, picks, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._pages.monitoring.cases import case_of, groups_in
from asmon_console._visits import forms
from asmon_console._visits.visit import every, services
from asmon_kit.errors import required
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import Names

pages = Blueprint("previews", __name__)

_RULING: "Names[pb.CaseInterval.Ruling.ValueType]" = Names(pb.CaseInterval.Ruling)


def tables_of(preview: overview_pb2.PreviewStepResponse) -> list[Table]:
    effects = [
        Column("Provider", "provider"),
        Column("What", "description", "words"),
        Column("Intervals", "interval_count", "count"),
        php("Amount", "amount_php"),
    ]
    documents = [
        Column("Document", "title", "words"),
        Column("To", "recipients", "words"),
        Column("When", "when", "words"),
    ]
    return [
        Table("pesos", "Pesos, by provider", preview.effects, effects, "No peso is affected."),
        Table("documents", "Documents", preview.documents, documents),
    ]


def _preview(step: dict[str, Any], **context: Any) -> ResponseReturnValue:
    preview = services().overview.PreviewStep(overview_pb2.PreviewStepRequest(**step))
    tables = tables_of(preview)
    return page(
        "preview.html",
        preview=preview,
        tables=tables,
        **{"pick": "", "ruling": "", "is_a_ruling": False, "opinions": []} | context,
    )


def _as_previewed() -> dict[str, Any]:
    return {"request_id": forms.request_id(), "preview_token": required("preview_token", forms.text("preview_token"))}


@pages.get("/periods/<period>/furnish")
def furnishing(period: str) -> ResponseReturnValue:
    step = {"furnish": pb.FurnishResultsRequest(billing_period=period)}
    return _preview(
        step, period=period, title="Furnish the results to the SO", button="Furnish", back=links.period(period)
    )


@pages.post("/periods/<period>/furnish")
def furnish(period: str) -> Response:
    services().cycle.FurnishResults(pb.FurnishResultsRequest(billing_period=period, **_as_previewed()))
    return forms.done("The results are furnished to the SO.", links.period(period))


@pages.get("/periods/<period>/consolidate")
def consolidating(period: str) -> ResponseReturnValue:
    step = {"consolidate": pb.ConsolidateRequest(billing_period=period)}
    return _preview(step, period=period, title="Consolidate", button="Consolidate", back=links.period(period))


@pages.post("/periods/<period>/consolidate")
def consolidate(period: str) -> Response:
    asked = pb.ConsolidateRequest(
        billing_period=period,
        pay_undecided=forms.is_ticked("pay_undecided"),
        reason=forms.text("reason"),
        **_as_previewed(),
    )
    answer = services().cycle.Consolidate(asked)
    said = f"Round {answer.cycle.round} is consolidated, with {counted(answer.breach_count, 'interval')} in breach."
    return forms.done(said, links.period(period))


def _awaiting_a_ruling(case_id: str) -> list[str]:
    return [picks.of_group(group) for group in groups_in(case_id) if words.code(group, "question") == "REQUEST"]


@pages.get("/cases/<case_id>/rule")
def ruling(case_id: str) -> ResponseReturnValue:
    """The address names one interval, or that interval's whole group. With neither, it is all that await a ruling."""
    period, word = case_of(case_id).billing_period, request.args.get("ruling", "")
    if request.args.get("pick"):
        selection = picks.ticked(request.args, partial(groups_in, case_id))
    elif awaiting := _awaiting_a_ruling(case_id):
        selection = picks.selection_of(awaiting)
    else:
        return forms.done("No interval awaits a ruling any longer. The rulings so far are below.", links.case(case_id))
    pick = picks.of_selection(selection)
    step = pb.DecideRequestRequest(
        case_id=case_id, selection=selection, ruling=_RULING.number(word), reason="A preview"
    )
    button = "Lift the breach" if step.ruling == pb.CaseInterval.RULING_LIFTED else "Let the breach stand"
    entries = every(services().cases.ListCaseEntries, pb.ListCaseEntriesRequest(case_id=case_id))
    resources = sorted({key.resource_name for key in step.selection.keys})
    title = f"{button}: {', '.join(resources[:3])}{' and others' * (len(resources) > 3)}, in {case_id}"
    return _preview(
        {"rule": step},
        period=period,
        title=title,
        button=button,
        back=links.case(case_id),
        pick=pick,
        ruling=word,
        is_a_ruling=True,
        opinions=[each for each in entries if each.kind == each.KIND_SECOND_OPINION],
    )


@pages.post("/cases/<case_id>/rule")
def rule(case_id: str) -> Response:
    asked = pb.DecideRequestRequest(
        case_id=case_id,
        selection=picks.picked(),
        ruling=_RULING.number(forms.text("ruling")),
        reason=forms.text("reason"),
        attachments=forms.attachments(),
        cited_entry_numbers=[number % 2**31 for number in request.form.getlist("cite", int)],
        **_as_previewed(),
    )
    services().cases.DecideRequest(asked)
    return forms.done(f"You have ruled on {counted(len(asked.selection.keys), 'interval')}.", links.case(case_id))


@pages.get("/cases/<case_id>/report")
def reporting(case_id: str) -> ResponseReturnValue:
    step, title = {"report": pb.IssueReportRequest(case_id=case_id)}, f"Issue the report on {case_id}"
    return _preview(
        step, period=case_of(case_id).billing_period, title=title, button="Issue the report", back=links.case(case_id)
    )


@pages.post("/cases/<case_id>/report")
def report(case_id: str) -> Response:
    services().cases.IssueReport(pb.IssueReportRequest(case_id=case_id, **_as_previewed()))
    return forms.done("The report is issued. Its documents are on their way.", links.case(case_id))


@pages.get("/cases/<case_id>/supersede")
def superseding(case_id: str) -> ResponseReturnValue:
    selection = picks.ticked(request.args, partial(groups_in, case_id)) if request.args.get("pick") else None
    word = request.args.get("ruling", "") if selection else ""
    step = pb.SupersedeReportRequest(case_id=case_id, selection=selection, ruling=_RULING.number(word))
    return _preview(
        {"supersede": step},
        period=case_of(case_id).billing_period,
        title=f"Supersede the report on {case_id}",
        button="Supersede the report",
        back=links.case(case_id),
        pick=picks.of_selection(step.selection),
        ruling=word,
    )


@pages.post("/cases/<case_id>/supersede")
def supersede(case_id: str) -> Response:
    asked = pb.SupersedeReportRequest(
        case_id=case_id,
        selection=picks.picked() if "pick" in request.form else None,
        ruling=_RULING.number(forms.text("ruling")),
        reason=forms.text("reason"),
        **_as_previewed(),
    )
    services().cases.SupersedeReport(asked)
    return forms.done("The new report is issued. Its documents are on their way.", links.case(case_id))
