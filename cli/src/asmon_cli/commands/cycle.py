"""asmon cycle"""

from typing import Annotated

import typer

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.compliance.v1 import verdicts_pb2
from asmon_cli import runs, terminal
from asmon_cli.client import new_id
from asmon_cli.commands.assessment import show_run
from asmon_cli.commands.base import Call, Choice, Period, Reason, command, group
from asmon_cli.summary import list_doubted
from asmon_kit.client import LONG_DEADLINE_S, all_pages
from asmon_kit.wire import Names

app = group("Take a billing period from flagging to consolidation.")

AUDIT_COLUMNS = "time", "party", "action", "provider", "detail", "reason", "late"


@command(app, "due")
def due(call: Call) -> None:
    """List what is due from you, and when."""
    found = all_pages(call.client.cycle.ListDeadlines, pb.ListDeadlinesRequest())
    call.list(found, "due_time", "overdue", "owed_by", "billing_period", "case_id", "clause", "step")


@command(app, "show")
def show(call: Call, period: Period) -> None:
    """Show where a period stands, with its run and its deadlines."""
    call.show(call.client.cycle.GetCycle(pb.GetCycleRequest(billing_period=period)).cycle)


@command(app, "assess")
def assess(
    call: Call,
    period: Period,
    current_rulebook: Annotated[
        bool, typer.Option("--current-rulebook", help="Move a consolidated period on from the rulebook that it keeps.")
    ] = False,
) -> None:
    """Assess the period now, and flag its breaches (ECO). This also happens by itself as days complete."""
    request = pb.AssessPeriodRequest(request_id=new_id(), billing_period=period, current_rulebook=current_rulebook)
    run = call.client.cycle.AssessPeriod(request).run
    show_run(call, runs.await_run(call.client, run))


@command(app, "decide")
def decide(
    call: Call,
    period: Period,
    outcome: Annotated[str, typer.Argument(help="breach or compliant.")],
    reason: Reason,
    choice: Choice,
    clause: Annotated[
        list[str] | None, typer.Option(help="A clause breached. By default, the one under review.")
    ] = None,
) -> None:
    """Decide intervals that are under review, that the SO disputes, or whose breach is in doubt (ECO)."""
    request = pb.DecideReviewsRequest(
        request_id=new_id(),
        billing_period=period,
        selection=choice.selection(),
        outcome=Names(verdicts_pb2.Outcome).number(outcome),
        clauses=clause,
        reason=reason,
    )
    answer = call.client.cycle.DecideReviews(request)
    call.show(answer, ["needs_consolidation"])
    if answer.needs_consolidation:
        terminal.tell(f"warning: {period} is consolidated, so this moves no money until you consolidate it again.")


@command(app, "furnish")
def furnish(call: Call, period: Period) -> None:
    """Furnish the results to the SO (ECO)."""
    call.show(
        call.client.cycle.FurnishResults(pb.FurnishResultsRequest(request_id=new_id(), billing_period=period)).cycle
    )


def _give_feedback(call: Call, period: str, choice: Choice, confirms: bool, comment: str) -> None:
    selection = choice.selection()
    request = pb.SubmitFeedbackRequest(
        request_id=new_id(),
        billing_period=period,
        selection=selection if selection.ListFields() else None,
        confirms=confirms,
        comment=comment,
    )
    call.show(call.client.cycle.SubmitFeedback(request).cycle)


@command(app, "confirm")
def confirm(call: Call, period: Period, choice: Choice, reason: Reason = "") -> None:
    """Confirm the results as a whole, or the intervals chosen (SO)."""
    _give_feedback(call, period, choice, True, reason)


@command(app, "dispute")
def dispute(call: Call, period: Period, choice: Choice, reason: Reason) -> None:
    """Dispute the results as a whole, or the intervals chosen (SO)."""
    _give_feedback(call, period, choice, False, reason)


@command(app, "feedback")
def feedback(call: Call, period: Period) -> None:
    """List the SO's feedback."""
    found = all_pages(call.client.cycle.ListFeedback, pb.ListFeedbackRequest(billing_period=period))
    call.list(
        found, "create_time", "key.resource_name", "key.reserve_type", "key.interval_end_time", "confirms", "comment"
    )


@command(app, "consolidate")
def consolidate(
    call: Call,
    period: Period,
    pay_undecided: Annotated[
        bool, typer.Option("--pay-undecided", help="Go ahead with undecided REVIEW and NO_DATA intervals.")
    ] = False,
    reason: Reason = "",
) -> None:
    """Freeze the verdicts and hand them to the MO (ECO). After a correction, this starts a new round."""
    request = pb.ConsolidateRequest(
        request_id=new_id(), billing_period=period, pay_undecided=pay_undecided, reason=reason
    )
    answer = call.client.cycle.Consolidate(request, timeout=LONG_DEADLINE_S)
    call.show(answer, ["undecided_doubts"] + ["undecided_doubt_php"] * (not answer.undecided_doubt_count))
    if answer.undecided_doubts and not call.json:
        terminal.say("\nThese breaches are in doubt and undecided, so they stand. Clearing one now takes a new round.")
        list_doubted(answer.undecided_doubts)
        if len(answer.undecided_doubts) < answer.undecided_doubt_count:
            terminal.say(f"For the rest: asmon doubt list {period} --outcome breach --undecided")


@command(app, "audit")
def audit(call: Call, period: Period) -> None:
    """List who did what in the period, when and why."""
    call.list(
        all_pages(call.client.cycle.ListAuditEntries, pb.ListAuditEntriesRequest(billing_period=period)), *AUDIT_COLUMNS
    )
