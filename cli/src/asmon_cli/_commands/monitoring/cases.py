"""asmon case"""

from typing import Annotated

import typer

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_cli._commands.base import UNSEEN, AnyPeriod, Call, Choice, OutFolder, Plan, Reason, Yes, command, group
from asmon_cli._commands.monitoring.cycle import AUDIT_COLUMNS
from asmon_cli._commands.monitoring.previews import show_preview
from asmon_cli._output import terminal
from asmon_cli._transfers import attachments as evidence_files
from asmon_cli._transfers.attachments import Attach
from asmon_kit.calling.client import all_pages
from asmon_kit.messages.wire import ROLE, Names
from asmon_kit.party.client import Failure, new_id

app = group("Take one provider's breaches from the Notice of Breach to the report.")

CaseId = Annotated[str, typer.Argument(help="The case, such as CASE-2024-09-0001.")]
Text = Annotated[str, typer.Option(help="What you say. It is kept on the record, and the provider sees it.")]


def _without_intervals(call: Call, case: str) -> pb.Case:
    return call.client.cases.GetCase(pb.GetCaseRequest(case_id=case, without_intervals=True)).case


def _intervals(call: Call, case: str) -> list[pb.CaseInterval]:
    return list(all_pages(call.client.cases.ListCaseIntervals, pb.ListCaseIntervalsRequest(case_id=case)))


def _conclude_with_rulings(call: Call, case: str, done: str) -> None:
    if call.json:
        return
    intervals = _intervals(call, case)
    lifted = sum(each.ruling == pb.CaseInterval.RULING_LIFTED for each in intervals)
    unruled = sum(each.claimed and not each.ruling for each in intervals)
    awaiting = f" Claimed, and awaiting a ruling: {unruled:,}." if unruled else ""
    call.conclude(f"{done} Intervals lifted: {lifted:,} of {len(intervals):,}.{awaiting}")


def _warn_of_an_earlier_deadline(case: pb.Case) -> None:
    if earliest := terminal.field_text(case, "earliest_request_due_time"):
        terminal.warn_of_an_earlier_deadline(case.case_id, earliest)


@command(app, "list")
def list_cases(call: Call, period: AnyPeriod = "") -> None:
    """List the cases."""
    found = list(all_pages(call.client.cases.ListCases, pb.ListCasesRequest(billing_period=period)))
    call.list(
        found, "case_id", "provider", "state", "interval_count", "notice_id", "request_due_time", "decision_due_time"
    )
    for each in found:
        _warn_of_an_earlier_deadline(each)


@command(app, "show")
def show(call: Call, case: CaseId) -> None:
    """Show a case with its intervals."""
    found = _without_intervals(call, case)
    found.intervals.extend(_intervals(call, case))
    call.show(found, ["intervals"])
    _warn_of_an_earlier_deadline(found)
    if not call.json:
        terminal.say()
        key = (f"breach.key.{name}" for name in ("resource_name", "reserve_type", "interval_end_time"))
        terminal.messages(
            found.intervals,
            *key,
            "breach.clauses",
            "claimed",
            "ruling",
            "breach.decision_reason",
            "standing.state",
            "standing.withheld_php",
        )


@command(app, "request")
def request(
    call: Call,
    case: CaseId,
    grounds: Annotated[str, typer.Option(help="Why the intervals should be reassessed.")],
    choice: Choice,
    attach: Attach = None,
) -> None:
    """File the case's Request for Reassessment with Notice of Claim (provider)."""
    attached = evidence_files.messages(attach)
    filing = pb.FileRequestRequest(
        request_id=new_id(), case_id=case, selection=choice.selection(), grounds=grounds, attachments=attached
    )
    call.show(call.client.cases.FileRequest(filing).case)
    if not call.json:
        intervals = _intervals(call, case)
        call.conclude(f"Intervals claimed: {sum(interval.claimed for interval in intervals):,} of {len(intervals):,}")


@command(app, "accept")
def accept(call: Call, case: CaseId) -> None:
    """Accept the Notice of Breach, so that the report need not wait (provider)."""
    call.show(call.client.cases.AcceptNotice(pb.AcceptNoticeRequest(request_id=new_id(), case_id=case)).case)


@command(app, "amend")
def amend(
    call: Call,
    case: CaseId,
    choice: Choice,
    grounds: Annotated[str, typer.Option(help="What you add to your grounds.")] = "",
    attach: Attach = None,
) -> None:
    """Add intervals to a request until its deadline, or evidence until its ruling (provider)."""
    attached = evidence_files.messages(attach)
    amendment = pb.AmendRequestRequest(
        request_id=new_id(), case_id=case, selection=choice.selection_if_any(), grounds=grounds, attachments=attached
    )
    call.show(call.client.cases.AmendRequest(amendment).case)


@command(app, "withdraw")
def withdraw(call: Call, case: CaseId, reason: Reason = "") -> None:
    """Withdraw a request, until its deadline (provider)."""
    call.show(
        call.client.cases.WithdrawRequest(
            pb.WithdrawRequestRequest(request_id=new_id(), case_id=case, reason=reason)
        ).case
    )


@command(app, "retract")
def retract(call: Call, case: CaseId) -> None:
    """Take your acceptance back, until the deadline for a request (provider)."""
    call.show(call.client.cases.RetractAcceptance(pb.RetractAcceptanceRequest(request_id=new_id(), case_id=case)).case)


@command(app, "supersede")
def supersede(
    call: Call,
    case: CaseId,
    reason: Reason,
    choice: Choice,
    ruling: Annotated[str, typer.Option(help="stands or lifted, for the intervals chosen.")] = "",
    plan: Plan = UNSEEN,
) -> None:
    """Issue a report in the place of one that was in error (ECO)."""
    superseding = pb.SupersedeReportRequest(
        request_id=new_id(),
        case_id=case,
        reason=reason,
        selection=choice.selection_if_any(),
        ruling=Names(pb.CaseInterval.Ruling).number(ruling),
        preview_token=plan.as_previewed,
    )
    if plan.preview:
        return show_preview(call, supersede=superseding)
    call.show(call.client.cases.SupersedeReport(superseding).case)
    _conclude_with_rulings(call, case, "The report is superseded.")


@command(app, "admit")
def admit(call: Call, case: CaseId, reason: Reason) -> None:
    """Admit a request that came late (ECO)."""
    call.show(
        call.client.cases.AdmitRequest(pb.AdmitRequestRequest(request_id=new_id(), case_id=case, reason=reason)).case
    )


@command(app, "decide")
def decide(
    call: Call,
    case: CaseId,
    ruling: Annotated[str, typer.Argument(help="stands or lifted.")],
    reason: Reason,
    choice: Choice,
    attach: Attach = None,
    plan: Plan = UNSEEN,
    cite: Annotated[
        list[int] | None,
        typer.Option(min=1, max=10**6, help="A second opinion in this case, by its entry's number. May be repeated."),
    ] = None,
) -> None:
    """Rule on claimed intervals (ECO)."""
    decision = pb.DecideRequestRequest(
        request_id=new_id(),
        case_id=case,
        selection=choice.selection(),
        ruling=Names(pb.CaseInterval.Ruling).number(ruling),
        reason=reason,
        attachments=evidence_files.messages(attach),
        preview_token=plan.as_previewed,
        cited_entry_numbers=cite,
    )
    if plan.preview:
        return show_preview(call, rule=decision)
    call.show(call.client.cases.DecideRequest(decision).case)
    _conclude_with_rulings(call, case, "The ruling is recorded, and moves no money before the report.")


@command(app, "report")
def report(call: Call, case: CaseId, plan: Plan = UNSEEN, yes: Yes = False) -> None:
    """Issue the Compliance Monitoring and Assessment Report, with its notices (ECO)."""
    reporting = pb.IssueReportRequest(request_id=new_id(), case_id=case, preview_token=plan.as_previewed)
    if plan.preview:
        return show_preview(call, report=reporting)
    warning = _without_intervals(call, case).warning if terminal.is_attended() and not yes else ""
    if warning and not typer.confirm(f"{terminal.safe(warning)} Report all the same?", err=True):
        raise Failure("No report was issued.")
    answer = call.client.cases.IssueReport(reporting)
    call.show(answer.case)
    _conclude_with_rulings(call, case, "The report is issued.")
    for warning in answer.warnings:
        terminal.tell(f"warning: {warning}")


@command(app, "certify")
def certify(call: Call, case: CaseId) -> None:
    """Print the number of a case's certificate of service, issued anew if anything has changed (ECO, MO, provider)."""
    call.show(call.client.cases.CertifyService(pb.CertifyServiceRequest(case_id=case)))


@command(app, "comment")
def comment(call: Call, case: CaseId, text: Text, choice: Choice, attach: Attach = None) -> None:
    """Comment on claimed intervals, until the report (SO)."""
    asked = pb.CommentOnRequestRequest(
        request_id=new_id(),
        case_id=case,
        selection=choice.selection(),
        text=text,
        attachments=evidence_files.messages(attach),
    )
    call.show(call.client.cases.CommentOnRequest(asked).entry, ["ranges"])


@command(app, "ask")
def ask(
    call: Call,
    case: CaseId,
    whom: Annotated[str, typer.Argument(help="provider or so.")],
    text: Text,
    by: Annotated[str, typer.Option(help="The last day for the reply, such as 2024-11-09.")],
) -> None:
    """Ask the provider or the SO a question about a request. It moves no deadline (ECO)."""
    role = ROLE.number("ASP" if whom.lower() == "provider" else whom)
    asked = pb.AskQuestionRequest(request_id=new_id(), case_id=case, asked_of=role, text=text, due_day=by)
    call.show(call.client.cases.AskQuestion(asked).entry)


@command(app, "reply")
def reply(
    call: Call,
    case: CaseId,
    text: Text,
    question: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Its number, where several await you.")] = 0,
    attach: Attach = None,
) -> None:
    """Reply to the ECO's question (provider, SO)."""
    asked = pb.ReplyToQuestionRequest(
        request_id=new_id(),
        case_id=case,
        question_number=question,
        text=text,
        attachments=evidence_files.messages(attach),
    )
    call.show(call.client.cases.ReplyToQuestion(asked).entry)


def _entries(call: Call, case: str) -> list[pb.CaseEntry]:
    return list(all_pages(call.client.cases.ListCaseEntries, pb.ListCaseEntriesRequest(case_id=case)))


@command(app, "entries")
def entries(call: Call, case: CaseId) -> None:
    """List what each party has said in the case: requests, additions, comments, questions, replies and rulings."""
    call.list(
        _entries(call, case),
        "number",
        "create_time",
        "role",
        "person",
        "act",
        "intervals",
        "text",
        "attachments.file_name",
    )


@command(app, "attachments")
def attachments(call: Call, case: CaseId, out: OutFolder) -> None:
    """Download a request's attachments, and after them those of comments, replies and rulings."""

    def content(sha256: str) -> bytes:
        return call.client.cases.GetAttachment(pb.GetAttachmentRequest(case_id=case, sha256=sha256)).attachment.content

    listed = list(_without_intervals(call, case).attachments)
    listed += [file for each in _entries(call, case) for file in each.attachments if file not in listed]
    call.wrote(*evidence_files.write(((each.file_name, content(each.sha256)) for each in listed), out))


@command(app, "audit")
def audit(call: Call, case: CaseId) -> None:
    """List who did what in the case, when and why."""
    call.list(all_pages(call.client.cycle.ListAuditEntries, pb.ListAuditEntriesRequest(case_id=case)), *AUDIT_COLUMNS)
