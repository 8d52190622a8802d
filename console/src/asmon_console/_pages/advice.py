"""Checks of dispatch and scores of regulation. They change no verdict, and move no money."""

from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue

from asmon.common.v1 import regulation_pb2
from asmon.compliance.v1 import advisory_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._visits import forms
from asmon_console._visits.visit import services
from asmon_kit.market.time import BillingPeriod, interval_end, long_date, parse_day, parse_time
from asmon_kit.market.vocabulary import GRIDS
from asmon_kit.messages.wire import GRID, Names, timestamp
from asmon_kit.party.client import Failure

pages = Blueprint("advice", __name__, url_prefix="/periods/<period>/advice")


def _page(period: str, *tables: Table, report: pb.GetNetworkReportResponse | None = None) -> ResponseReturnValue:
    return page(
        "advice.html", period=period, days=BillingPeriod.parse(period), grids=GRIDS, tables=list(tables), report=report
    )


@pages.get("/")
def index(period: str) -> ResponseReturnValue:
    if not (day := request.args.get("day")):
        return _page(period)
    columns = [
        Column("Check", words.labelled("check")),
        Column("About", "subject"),
        Column("From", lambda each: words.moment(each.start_time)),
        Column("To", lambda each: words.ending(each.end_time)),
        Column("Clause", "clause"),
        Column("Detail", "detail", "words"),
    ]
    answers = services().advisory.CheckDispatch(pb.CheckDispatchRequest(first_day=day, last_day=day))
    found = [advice for answer in answers for advice in answer.advice]
    return _page(
        period, Table("advice", f"Dispatch on {long_date(parse_day(day))}", found, columns, "Nothing was found.")
    )


@pages.get("/merit-order")
def merit_order(period: str) -> ResponseReturnValue:
    grid, end_ms = request.args.get("grid", ""), interval_end(parse_time(request.args.get("time", "")) - 1)
    answer = services().advisory.GetMeritOrder(
        pb.GetMeritOrderRequest(grid=GRID.number(grid), interval_end_time=timestamp(end_ms))
    )
    columns = [
        Column("Resource", "resource_name"),
        Column("Block (MW)", "block_mw", "figure"),
        Column("Price (PHP/MWh)", "price_php_per_mwh", "figure"),
        Column("Dispatched", lambda each: "Yes" if each.dispatched else "No"),
        Column("Class of a price taker", lambda each: words.titled(each.dispatch_class)),
    ]
    title = f"Merit order of {grid.title()}, {words.ending(answer.interval_end_time)}"
    return _page(period, Table("merit-order", title, answer.blocks, columns, note="From the bottom."))


@pages.get("/network")
def network(period: str) -> ResponseReturnValue:
    report = services().advisory.GetNetworkReport(pb.GetNetworkReportRequest(billing_period=period))
    columns = [
        Column("Update", lambda each: each.update_name + " (urgent)" * each.urgent),
        Column("Description", "description", "words"),
        Column("Deployment", "deployment_day"),
        Column("Step", lambda each: words.titled(each.step), "words"),
        Column("By", "responsible_party", "words"),
        Column("Due", lambda each: words.ending(each.due_time)),
        Column("Done", lambda each: (words.moment(each.done_time) or "Not yet") + " (late)" * each.late),
    ]
    note = f"The report on them is due by {words.ending(report.report_due_time)}."
    table = Table("network", "Updates to the network model", report.steps, columns, f"There is none. {note}", note)
    return _page(period, table, report=report)


@pages.post("/network")
def publish(period: str) -> Response:
    asked = pb.PublishNetworkReportRequest(
        request_id=forms.request_id(),
        billing_period=period,
        reason=forms.text("reason"),
        preview_token=forms.text("preview_token"),
    )
    if number := services().advisory.PublishNetworkReport(asked).document_id:
        return forms.done(f"{number} is published.", links.document(number))
    return forms.done("The report is published as soon as notices is back.", links.to("advice.network", period=period))


def _benefits_curve(text: str) -> list[regulation_pb2.BenefitsPoint]:
    try:
        pairs = [tuple(map(float, point.split("="))) for point in text.replace(",", " ").split()]
        return [regulation_pb2.BenefitsPoint(fast_share_pct=share, factor=factor) for share, factor in pairs]
    except ValueError:
        raise Failure("Each point of the benefits curve is a share in per cent and a factor, such as 40=1.") from None


@pages.get("/regulation")
def regulation(period: str) -> ResponseReturnValue:
    asked = pb.StudyRegulationRequest(
        billing_period=period,
        method=Names(pb.StudyRegulationRequest.Method).number(request.args.get("method", "")),
        factor=Names(pb.StudyRegulationRequest.Factor).number(request.args.get("factor", "")),
        benefits_curve=_benefits_curve(request.args.get("benefits", "")),
    )

    def figure(title: str, name: str) -> Column:
        return Column(title, lambda each: getattr(each, name) if each.HasField(name) else None, "figure", places=3)

    columns = [
        Column("Resource", "resource_name"),
        figure("Score", "score"),
        figure("Effectiveness factor", "effectiveness_factor"),
        Column("Grade", "grade"),
        php("Paid", lambda each: each.paid_php or None),
        php("If redistributed", lambda each: each.redistributed_php or None),
        php("For capability", lambda each: each.capability_php or None),
        php("For performance", lambda each: each.performance_php or None),
        Column("Note", "note", "words"),
    ]
    found = [answer.result for answer in services().advisory.StudyRegulation(asked)]
    return _page(period, Table("regulation", "Regulation performance", found, columns, "No resource was regulating."))
