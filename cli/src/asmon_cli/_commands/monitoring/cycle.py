"""asmon cycle"""

from collections import defaultdict
from pathlib import Path
from typing import Annotated

import grpc
import typer

from asmon.common.v1 import common_pb2, common_pb2_grpc
from asmon.compliance.v1 import assessment_pb2, verdicts_pb2
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_cli._commands.base import UNSEEN, Call, Choice, OutFile, Period, Plan, Reason, command, group
from asmon_cli._commands.monitoring.assessment import show_changes, show_run
from asmon_cli._commands.monitoring.previews import preview_of, show_preview
from asmon_cli._output import terminal
from asmon_cli._runs import runs
from asmon_cli._runs.summary import list_doubted
from asmon_cli._transfers import attachments
from asmon_cli._transfers.attachments import Attach
from asmon_kit.calling.client import LONG_DEADLINE_S, all_pages, refusal_of
from asmon_kit.market.time import stamp
from asmon_kit.messages.wire import Key, Names
from asmon_kit.party.client import Failure, new_id

app = group("Take a billing period from flagging to consolidation.")

AUDIT_COLUMNS = "time", "party", "action", "provider", "detail", "reason", "late"
AttachmentsFolder = Annotated[Path | None, typer.Option(help="A folder for the attachments.")]


def _deadlines(call: Call) -> list[pb.Deadline]:
    absent: set[str] = set()

    def page(request: pb.ListDeadlinesRequest) -> pb.ListDeadlinesResponse:
        absent.update((response := call.client.cycle.ListDeadlines(request)).unreachable)
        return response

    found = list(all_pages(page, pb.ListDeadlinesRequest()))
    terminal.warn_of_absence(absent, "what only it knows of is not listed")
    return found


@command(app, "calendar")
def calendar(call: Call, out: OutFile) -> None:
    """Write your deadlines as a calendar file (.ics). It holds no pesos."""
    from asmon_kit.party.calendar import calendar_of

    info = common_pb2_grpc.InfoServiceStub(call.client.connections["compliance"].channel)
    out.write_bytes(calendar_of(_deadlines(call), info.GetInfo(common_pb2.GetInfoRequest()).party))
    call.wrote(out)


@command(app, "due")
def due(call: Call) -> None:
    """List what is due from you, and when."""
    found = _deadlines(call)
    call.list(
        found,
        "due_time",
        "overdue",
        "owed_by",
        "billing_period",
        "case_id",
        "clause",
        "step",
        "amount_php",
        "waits_for",
    )
    for each in found:
        if earliest := terminal.field_text(each, "earliest_due_time"):
            terminal.warn_of_an_earlier_deadline(each.case_id, earliest)
    for warning in dict.fromkeys(each.warning for each in found if each.warning):
        terminal.tell(f"warning: {warning}")


@command(app, "show")
def show(call: Call, period: Period) -> None:
    """Show where a period stands, with its run and its deadlines."""
    response = call.client.cycle.GetCycle(pb.GetCycleRequest(billing_period=period))
    call.show(response.cycle)
    terminal.warn_of_absence(response.unreachable, "this is as it last told")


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


def _decided(call: Call, request: pb.DecideReviewsRequest) -> pb.DecideReviewsResponse:
    """At a terminal, it asks before a filter closes an answer."""
    request.spares_unread_answers = terminal.is_attended()
    try:
        return call.client.cycle.DecideReviews(request)
    except grpc.RpcError as error:
        if refusal_of(error)[0] != "UNREAD_ANSWERS":
            raise
        if not typer.confirm(f"{terminal.safe(error.details())} Go ahead?", err=True):
            raise Failure("Nothing was decided.") from None
    request.spares_unread_answers = False
    return call.client.cycle.DecideReviews(request)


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
    for_certification: Annotated[
        bool | None,
        typer.Option(
            "--for-certification/--end-for-certification",
            help="Where the reviews follow from a certification, decide later ones alike while it stands; or end that.",
        ),
    ] = None,
    plan: Plan = UNSEEN,
) -> None:
    """Decide what is under review, disputed, reported, answered or in doubt; or with --clause, find a breach (ECO)."""
    request = pb.DecideReviewsRequest(
        request_id=new_id(),
        billing_period=period,
        selection=choice.selection(),
        outcome=Names(verdicts_pb2.Outcome).number(outcome),
        clauses=clause,
        reason=reason,
        holds_for_the_certification=for_certification,
        preview_token=plan.as_previewed,
    )
    if plan.preview:
        return show_preview(call, decide=request)
    decided = _decided(call, request)
    call.show(decided, ["needs_consolidation"])
    if decided.needs_consolidation:
        terminal.tell(f"warning: {period} is consolidated, so this moves no money until you consolidate it again.")


@command(app, "furnish")
def furnish(call: Call, period: Period, plan: Plan = UNSEEN) -> None:
    """Furnish the results to the SO (ECO)."""
    request = pb.FurnishResultsRequest(request_id=new_id(), billing_period=period, preview_token=plan.as_previewed)
    if plan.preview:
        return show_preview(call, furnish=request)
    call.show(call.client.cycle.FurnishResults(request).cycle)


def _give_feedback(call: Call, period: str, choice: Choice, confirms: bool, comment: str, attach: Attach) -> None:
    request = pb.SubmitFeedbackRequest(
        request_id=new_id(),
        billing_period=period,
        selection=choice.selection_if_any(),
        confirms=confirms,
        comment=comment,
        attachments=attachments.messages(attach),
    )
    call.show(call.client.cycle.SubmitFeedback(request).cycle)
    about = "the intervals chosen" if request.HasField("selection") else "the results as a whole"
    call.conclude(f"You have {'confirmed' if confirms else 'disputed'} {about}.")


@command(app, "confirm")
def confirm(call: Call, period: Period, choice: Choice, reason: Reason = "", attach: Attach = None) -> None:
    """Confirm the results as a whole, or the intervals chosen (SO)."""
    _give_feedback(call, period, choice, True, reason, attach)


@command(app, "dispute")
def dispute(call: Call, period: Period, choice: Choice, reason: Reason, attach: Attach = None) -> None:
    """Dispute the results as a whole, or the intervals chosen (SO)."""
    _give_feedback(call, period, choice, False, reason, attach)


@command(app, "report-breach")
def report_breach(
    call: Call,
    period: Period,
    choice: Choice,
    clause: Annotated[list[str], typer.Option(help="A clause breached. May be repeated.")],
    reason: Reason,
) -> None:
    """Report a breach in intervals that are compliant or lack data, for the ECO to decide (SO)."""
    request = pb.ReportBreachRequest(
        request_id=new_id(), billing_period=period, selection=choice.selection(), clauses=clause, reason=reason
    )
    call.show(call.client.cycle.ReportBreach(request))


@command(app, "answer")
def answer(call: Call, period: Period, choice: Choice, reason: Reason, attach: Attach = None) -> None:
    """Answer intervals that are flagged or under review, before any money is withheld (provider)."""
    request = pb.AnswerFlagRequest(
        request_id=new_id(),
        billing_period=period,
        selection=choice.selection(),
        text=reason,
        attachments=attachments.messages(attach),
    )
    given = call.client.cycle.AnswerFlag(request).answer
    call.show(given, ["keys"])
    call.conclude(f"Intervals answered: {len(given.keys):,}")


@command(app, "answers")
def answers(call: Call, period: Period, out: AttachmentsFolder = None) -> None:
    """List the providers' answers."""
    found = list(all_pages(call.client.cycle.ListAnswers, pb.ListAnswersRequest(billing_period=period)))
    if call.json:
        call.list(found)
    else:
        rows = (
            [each.answer_id, _intervals(each), each.text, terminal.field_text(each, "attachments.file_name")]
            for each in found
        )
        terminal.table(["answer", "intervals", "text", "attachments"], rows)

    def content(answer_id: str, sha256: str) -> bytes:
        request = pb.GetAnswerAttachmentRequest(answer_id=answer_id, sha256=sha256)
        return call.client.cycle.GetAnswerAttachment(request).attachment.content

    if out:
        files = (
            (f"{each.answer_id}-{file.file_name}", content(each.answer_id, file.sha256))
            for each in found
            for file in each.attachments
        )
        for path in attachments.write(files, out):
            terminal.tell(f"Wrote {path}")


def _intervals(given: pb.Answer) -> str:
    times = defaultdict(list)
    for key in map(Key.of, given.keys):
        times[f"{key.resource_name} {key.reserve_type}"].append(stamp(key.interval_end_time)[:-3])
    return "; ".join(
        f"{name} {own[0]}" + f" to {own[-1]} ({len(own):,})" * (len(own) > 1) for name, own in times.items()
    )


@command(app, "feedback")
def feedback(call: Call, period: Period, out: AttachmentsFolder = None) -> None:
    """List the SO's feedback."""
    found = list(all_pages(call.client.cycle.ListFeedback, pb.ListFeedbackRequest(billing_period=period)))
    call.list(
        found,
        "create_time",
        "key.resource_name",
        "key.reserve_type",
        "key.interval_end_time",
        "confirms",
        "comment",
        "breached_clauses",
        "attachments.file_name",
    )

    def content(feedback_id: str, sha256: str) -> bytes:
        request = pb.GetFeedbackAttachmentRequest(billing_period=period, feedback_id=feedback_id, sha256=sha256)
        return call.client.cycle.GetFeedbackAttachment(request).attachment.content

    if out:
        attached = {each.feedback_id: each.attachments for each in found}
        files = ((file.file_name, content(name, file.sha256)) for name, own in attached.items() for file in own)
        for path in attachments.write(files, out):
            terminal.tell(f"Wrote {path}")


@command(app, "changes")
def changes(call: Call, period: Period) -> None:
    """List what the next statement would move: today's standing against the last statement, or the consolidation."""
    show_changes(call, assessment_pb2.CompareRunsRequest(billing_period=period), "From what was stated to today")


def _ask_about_owed_data(call: Call, request: pb.ConsolidateRequest) -> None:
    preview = preview_of(call, consolidate=request)
    if preview.owed_data:
        for each in preview.owed_data:
            terminal.tell(f"warning: {each.warning}")
        if not typer.confirm("Withhold them without that data?", err=True):
            raise Failure("Nothing was consolidated. Get the data, or decide those breaches.")
        request.preview_token = request.preview_token or preview.preview_token


@command(app, "consolidate")
def consolidate(
    call: Call,
    period: Period,
    pay_undecided: Annotated[
        bool, typer.Option("--pay-undecided", help="Go ahead with undecided REVIEW and NO_DATA intervals.")
    ] = False,
    reason: Reason = "",
    yes: Annotated[
        bool, typer.Option("--yes", help="At a terminal, do not ask before withholding on data that is still owed.")
    ] = False,
    plan: Plan = UNSEEN,
) -> None:
    """Freeze the verdicts and hand them to the MO (ECO). After a correction, this starts a new round."""
    request = pb.ConsolidateRequest(
        request_id=new_id(),
        billing_period=period,
        pay_undecided=pay_undecided,
        reason=reason,
        preview_token=plan.as_previewed,
    )
    if plan.preview:
        return show_preview(call, consolidate=request)
    if terminal.is_attended() and not yes:
        _ask_about_owed_data(call, request)
    answer = call.client.cycle.Consolidate(request, timeout=LONG_DEADLINE_S)
    call.show(answer, ["undecided_doubts", "owed_data"] + ["undecided_doubt_php"] * (not answer.undecided_doubt_count))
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
