"""Orders compliance's documents from notices, each in the transaction of the step that calls for it."""

from collections.abc import Sequence
from typing import Any

from sqlmodel import col, select

from asmon.common.v1 import common_pb2
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._records.records import Act
from asmon_compliance._tables import DocumentRow
from asmon_kit.errors import NotNow
from asmon_kit.market.time import day_of, long_date
from asmon_kit.messages.wire import millis
from asmon_kit.queues.jobs import Jobs
from asmon_kit.security.identity import caller

MAX_REQUEST_CHANGES = 100


def content_of(findings: settlement_pb2.Findings) -> notices_pb2.Content:
    return notices_pb2.Content(
        run_id=findings.run_id, revision=findings.revision, rulebooks=findings.rulebooks, notes=findings.notes
    )


def request_summary(case: pb.Case) -> str:
    if not case.HasField("request_time"):
        return "The provider filed no Request for Reassessment."
    filed = (
        "The provider filed a Request for Reassessment with Notice of "
        f"Claim on {long_date(day_of(millis(case.request_time)))}"
    )
    if millis(case.request_time) < millis(case.request_due_time):
        return f"{filed}."
    return (
        f"{filed}, after its deadline. It was {'admitted' if case.HasField('decision_due_time') else 'not admitted'}."
    )


def _order(act: Act, jobs: Jobs, document: notices_pb2.Document, breaches: Sequence[common_pb2.Breach]) -> None:
    """It supersedes any earlier one of its kind."""
    document.billing_period = str(act.period)
    # The ECO's officer who admits a late request is not its author.
    is_the_issuer = not document.case_id or act.party == document.provider
    document.person = act.person if is_the_issuer else document.person
    request = notices_pb2.IssueDocumentRequest(document=document, breaches=breaches, supersedes_kinds=[document.kind])
    alike: dict[str, Any] = {"billing_period": str(act.period), "case_id": document.case_id}
    are_served = act.session.exec(select(col(DocumentRow.is_served)).filter_by(**alike)).all()
    if document.case_id and len(are_served) >= MAX_REQUEST_CHANGES and caller().provider:
        raise NotNow("TOO_MANY_CHANGES", f"A request may be filed, amended or withdrawn {MAX_REQUEST_CHANGES} times.")
    act.session.add(DocumentRow(**alike, request=request.SerializeToString()))
    # The job of one that is unserved goes on to this one.
    if all(are_served):
        jobs.enqueue(act.session, "serve_documents", **alike)


def order_for_period(
    act: Act,
    jobs: Jobs,
    kind: "notices_pb2.Kind.ValueType",
    findings: settlement_pb2.Findings,
    remarks: Sequence[str],
    why_anew: str,
) -> None:
    content = content_of(findings)
    content.remarks.extend(remarks)
    _order(act, jobs, notices_pb2.Document(kind=kind, content=content, supersede_reason=why_anew), findings.breaches)


def order_request(
    act: Act, jobs: Jobs, case: pb.Case, claimed: Sequence[common_pb2.Breach], why_anew: str = ""
) -> None:
    """7.4.1. With nothing claimed, it says that the request is withdrawn."""
    content = notices_pb2.Content(
        notice_id=case.notice_id,
        grounds=case.grounds,
        request_summary=request_summary(case),
        remarks=[f"Attached: {each.file_name}, with the SHA-256 {each.sha256}." for each in case.attachments],
    )
    document = notices_pb2.Document(
        kind=notices_pb2.KIND_REQUEST_FOR_REASSESSMENT,
        provider=case.provider,
        case_id=case.case_id,
        content=content,
        supersede_reason=why_anew,
        person=case.request_person,
    )
    _order(act, jobs, document, claimed)
