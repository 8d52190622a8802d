"""The ECO's four steps that move pesos or serve documents. Each is previewed, and then taken as it was previewed."""

from typing import Any

from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.compliance.v1 import overview_pb2
from asmon_console._display import links, picks, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._pages.monitoring.findings import groups_of
from asmon_console._visits import forms
from asmon_console._visits.visit import services
from asmon_kit.errors import required
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import Names

pages = Blueprint("previews", __name__)

_RULING: "Names[pb.CaseInterval.Ruling.ValueType]" = Names(pb.CaseInterval.Ruling)


def _preview(step: dict[str, Any], **context: Any) -> ResponseReturnValue:
    preview = services().overview.PreviewStep(overview_pb2.PreviewStepRequest(**step))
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
    tables = [
        Table("pesos", "Pesos, by provider", preview.effects, effects, "No peso is affected."),
        Table("documents", "Documents", preview.documents, documents),
    ]
    return page("preview.html", preview=preview, tables=tables, **{"pick": "", "ruling": ""} | context)


def _as_previewed() -> dict[str, Any]:
    return {"request_id": forms.request_id(), "preview_token": required("preview_token", forms.text("preview_token"))}


def _period_of(case_id: str) -> str:
    return services().cases.GetCase(pb.GetCaseRequest(case_id=case_id, without_intervals=True)).case.billing_period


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


def _to_rule(period: str, case_id: str) -> str:
    """The address names one interval, or that interval's whole group. With neither, it is all that await a ruling."""
    chosen = request.args.get("pick", "")
    if chosen and not chosen.startswith("group:"):
        return chosen
    groups = groups_of(period, with_ranges=True, case_id=case_id)
    if not chosen:
        return " ".join(picks.of_group(group) for group in groups if words.code(group, "question") == "REQUEST")
    keys = set(picks.keys_in([chosen.removeprefix("group:")]))
    return " ".join(pick for pick in map(picks.of_group, groups) if not keys.isdisjoint(picks.keys_in([pick])))


@pages.get("/cases/<case_id>/rule")
def ruling(case_id: str) -> ResponseReturnValue:
    period, word = _period_of(case_id), request.args.get("ruling", "")
    pick = _to_rule(period, case_id)
    step = pb.DecideRequestRequest(
        case_id=case_id, selection=picks.selection_of([pick]), ruling=_RULING.number(word), reason="A preview"
    )
    button = "Lift the breach" if step.ruling == pb.CaseInterval.RULING_LIFTED else "Let the breach stand"
    resources = sorted({key.resource_name for key in step.selection.keys})
    title = f"{button}: {', '.join(resources[:3])}{' and others' * (len(resources) > 3)}, in {case_id}"
    return _preview(
        {"rule": step}, period=period, title=title, button=button, back=links.case(case_id), pick=pick, ruling=word
    )


@pages.post("/cases/<case_id>/rule")
def rule(case_id: str) -> Response:
    asked = pb.DecideRequestRequest(
        case_id=case_id,
        selection=picks.picked(),
        ruling=_RULING.number(forms.text("ruling")),
        reason=forms.text("reason"),
        **_as_previewed(),
    )
    services().cases.DecideRequest(asked)
    return forms.done(f"You have ruled on {counted(len(asked.selection.keys), 'interval')}.", links.case(case_id))


@pages.get("/cases/<case_id>/report")
def reporting(case_id: str) -> ResponseReturnValue:
    step, title = {"report": pb.IssueReportRequest(case_id=case_id)}, f"Issue the report on {case_id}"
    return _preview(step, period=_period_of(case_id), title=title, button="Issue the report", back=links.case(case_id))


@pages.post("/cases/<case_id>/report")
def report(case_id: str) -> Response:
    services().cases.IssueReport(pb.IssueReportRequest(case_id=case_id, **_as_previewed()))
    return forms.done("The report is issued. Its documents are on their way.", links.case(case_id))
