"""asmon dispatch and asmon regulation"""

from pathlib import Path
from typing import Annotated

import typer

from asmon.common.v1 import regulation_pb2
from asmon.compliance.v1 import advisory_pb2 as pb
from asmon_cli._commands.base import Call, Day, Grid, Interval, Period, Reason, command, group
from asmon_cli._output import exports, terminal
from asmon_kit.errors import bad_field
from asmon_kit.market.time import parse_time
from asmon_kit.messages.wire import GRID, Names, timestamp
from asmon_kit.party.client import new_id

app = group("Check dispatch against the Dispatch Protocol. Advisory: it moves no money.")
regulation_app = group("Study regulation performance. A what-if: it moves no money.")


@command(app, "check")
def check(
    call: Call,
    day: Day,
    last_day: Annotated[str, typer.Option(help="Go on through this day.")] = "",
    out: Annotated[Path | None, typer.Option(help="Write the advice to this CSV file.")] = None,
    schedule_tolerance: Annotated[
        float | None,
        typer.Option(help="The MW by which output may leave the energy schedule. By default, the rulebook's."),
    ] = None,
) -> None:
    """Check requirements, units' conduct, AGC's commands, the merit order, offers, submissions and network updates."""
    request = pb.CheckDispatchRequest(first_day=day, last_day=last_day or day, schedule_tolerance_mw=schedule_tolerance)
    days = call.client.advisory.CheckDispatch(request)
    found = [advice for response in days for advice in response.advice]
    if out:
        call.wrote(exports.dispatch_checks(found).write(out))
    else:
        call.list(found, "check", "subject", "start_time", "end_time", "clause", "detail")


@command(app, "merit-order")
def merit_order(call: Call, grid: Grid, interval: Interval) -> None:
    """Show the merit order table that serves an interval, from the bottom."""
    request = pb.GetMeritOrderRequest(
        grid=GRID.number(grid), interval_end_time=timestamp(parse_time(interval, "interval"))
    )
    call.list(
        call.client.advisory.GetMeritOrder(request).blocks,
        "resource_name",
        "block_mw",
        "price_php_per_mwh",
        "dispatched",
        "dispatch_class",
    )


@command(app, "network-report")
def network_report(call: Call, period: Period) -> None:
    """Show a period's updates to the Market Network Model, each with its timetable."""
    report = call.client.advisory.GetNetworkReport(pb.GetNetworkReportRequest(billing_period=period))
    call.show(report, ["steps", "preview_token", "obstacle"])
    if not call.json:
        terminal.messages(
            report.steps,
            "update_name",
            "description",
            "deployment_day",
            "urgent",
            "step",
            "responsible_party",
            "due_time",
            "done_time",
            "late",
        )


@command(app, "publish-network-report")
def publish_network_report(call: Call, period: Period, reason: Reason = "") -> None:
    """Publish a period's report on the network model, for the DOE, the ERC and the PEM Board (MO)."""
    asked = pb.PublishNetworkReportRequest(request_id=new_id(), billing_period=period, reason=reason)
    call.show(published := call.client.advisory.PublishNetworkReport(asked))
    if not published.document_id:
        terminal.warn_of_absence(["notices"], "the report gets its number once that is back")


def _point(text: str) -> regulation_pb2.BenefitsPoint:
    try:
        share, factor = map(float, text.split("="))
    except ValueError:
        raise bad_field("--benefits", f"must be a share in per cent and a factor, such as 40=1, not {text!r}") from None
    return regulation_pb2.BenefitsPoint(fast_share_pct=share, factor=factor)


@command(regulation_app, "study")
def study(
    call: Call,
    period: Period,
    method: Annotated[str, typer.Option(help="paper or workbook.")] = "paper",
    factor: Annotated[str, typer.Option(help="correlation, with-precision or all-three.")] = "correlation",
    grade_bound: Annotated[
        list[float] | None, typer.Option(help="The least factor of a grade. May be repeated.")
    ] = None,
    benefits: Annotated[
        list[str] | None, typer.Option(help="A point of the benefits curve, such as 40=1. May be repeated.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write the results and each hour as CSV, to this folder.")] = None,
) -> None:
    """Score the regulating resources, and show what they would be paid beside the real statement."""
    request = pb.StudyRegulationRequest(
        billing_period=period,
        method=Names(pb.StudyRegulationRequest.Method).number(method),
        factor=Names(pb.StudyRegulationRequest.Factor).number(factor),
        grade_bounds=grade_bound,
        benefits_curve=map(_point, benefits or ()),
    )
    results = [response.result for response in call.client.advisory.StudyRegulation(request)]
    if out:
        call.wrote(
            exports.regulation(results).write(out / "regulation-performance.csv"),
            exports.regulation_hours(results).write(out / "regulation-hours.csv"),
        )
    else:
        money = "paid_php", "redistributed_php", "capability_php", "performance_php"
        call.list(
            results, "resource_name", "score", "effectiveness_factor", "grade", *money, "area_tests.score_pct", "note"
        )
