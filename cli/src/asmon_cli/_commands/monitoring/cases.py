"""asmon case"""

from typing import Annotated

import typer

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_cli._commands.base import AnyPeriod, Call, Choice, OutFolder, Reason, command, group
from asmon_cli._commands.monitoring.cycle import AUDIT_COLUMNS
from asmon_cli._output import terminal
from asmon_cli._transfers import attachments as evidence_files
from asmon_cli._transfers.attachments import Attach
from asmon_kit.calling.client import all_pages
from asmon_kit.messages.wire import Names
from asmon_kit.party.client import new_id

app = group("Take one provider's breaches from the Notice of Breach to the report.")

CaseId = Annotated[str, typer.Argument(help="The case, such as CASE-2024-09-0001.")]


def _without_intervals(call: Call, case: str) -> pb.Case:
    return call.client.cases.GetCase(pb.GetCaseRequest(case_id=case, without_intervals=True)).case


def _intervals(call: Call, case: str) -> list[pb.CaseInterval]:
    return list(all_pages(call.client.cases.ListCaseIntervals, pb.ListCaseIntervalsRequest(case_id=case)))


@command(app, "list")
def list_cases(call: Call, period: AnyPeriod = "") -> None:
    """List the cases."""
    found = all_pages(call.client.cases.ListCases, pb.ListCasesRequest(billing_period=period))
    call.list(
        found, "case_id", "provider", "state", "interval_count", "notice_id", "request_due_time", "decision_due_time"
    )


@command(app, "show")
def show(call: Call, case: CaseId) -> None:
    """Show a case with its intervals."""
    found = _without_intervals(call, case)
    found.intervals.extend(_intervals(call, case))
    call.show(found, ["intervals"])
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
    attached = [pb.Attachment(**fields) for fields in evidence_files.read(attach)]
    filing = pb.FileRequestRequest(
        request_id=new_id(), case_id=case, selection=choice.selection(), grounds=grounds, attachments=attached
    )
    call.show(call.client.cases.FileRequest(filing).case)
    if not call.json:
        intervals = _intervals(call, case)
        terminal.say(f"\nIntervals claimed: {sum(interval.claimed for interval in intervals):,} of {len(intervals):,}")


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
    attached = [pb.Attachment(**fields) for fields in evidence_files.read(attach)]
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
) -> None:
    """Issue a report in the place of one that was in error (ECO)."""
    superseding = pb.SupersedeReportRequest(
        request_id=new_id(),
        case_id=case,
        reason=reason,
        selection=choice.selection_if_any(),
        ruling=Names(pb.CaseInterval.Ruling).number(ruling),
    )
    call.show(call.client.cases.SupersedeReport(superseding).case)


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
) -> None:
    """Rule on claimed intervals (ECO)."""
    decision = pb.DecideRequestRequest(
        request_id=new_id(),
        case_id=case,
        selection=choice.selection(),
        ruling=Names(pb.CaseInterval.Ruling).number(ruling),
        reason=reason,
    )
    call.show(call.client.cases.DecideRequest(decision).case)


@command(app, "report")
def report(call: Call, case: CaseId) -> None:
    """Issue the Compliance Monitoring and Assessment Report, with its notices (ECO)."""
    call.show(call.client.cases.IssueReport(pb.IssueReportRequest(request_id=new_id(), case_id=case)).case)


@command(app, "attachments")
def attachments(call: Call, case: CaseId, out: OutFolder) -> None:
    """Download a request's attachments."""

    def content(sha256: str) -> bytes:
        return call.client.cases.GetAttachment(pb.GetAttachmentRequest(case_id=case, sha256=sha256)).attachment.content

    listed = _without_intervals(call, case).attachments
    call.wrote(*evidence_files.write(((each.file_name, content(each.sha256)) for each in listed), out))


@command(app, "audit")
def audit(call: Call, case: CaseId) -> None:
    """List who did what in the case, when and why."""
    call.list(all_pages(call.client.cycle.ListAuditEntries, pb.ListAuditEntriesRequest(case_id=case)), *AUDIT_COLUMNS)
