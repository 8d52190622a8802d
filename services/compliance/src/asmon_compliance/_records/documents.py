"""Orders compliance's documents from notices, each in the transaction of the step that calls for it."""

from collections.abc import Sequence
from typing import Any

from sqlmodel import col, select

from asmon.notices.v1 import notices_pb2
from asmon.notices.v1.notices_pb2_grpc import NoticeServiceStub
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.process.case import Case
from asmon_compliance._tables import DocumentRow
from asmon_kit.data.breaches import Piece, in_pieces
from asmon_kit.errors import NotNow
from asmon_kit.market.time import day_of, long_date
from asmon_kit.queues.jobs import Jobs
from asmon_kit.security.identity import caller
from asmon_kit.storage import breach_lists, headers

MAX_REQUEST_CHANGES = 100


def content_of(findings: settlement_pb2.Findings) -> notices_pb2.Content:
    return notices_pb2.Content(
        run_id=findings.run_id, revision=findings.revision, rulebooks=findings.rulebooks, notes=findings.notes
    )


def request_summary(case: Case) -> str:
    if case.request_ms is None:
        return "The provider filed no Request for Reassessment."
    filed = (
        f"The provider filed a Request for Reassessment with Notice of Claim on {long_date(day_of(case.request_ms))}"
    )
    if not case.is_out_of_time(case.request_ms):
        return f"{filed}."
    return f"{filed}, after its deadline. It was {'not admitted' if case.decision_due_ms is None else 'admitted'}."


def send(
    notices: NoticeServiceStub,
    request: notices_pb2.IssueDocumentRequest,
    breaches: Sequence[Piece],
    lifted: Sequence[Piece] = (),
) -> str:
    """Have notices issue a document, and return its number."""
    pieces = in_pieces(notices_pb2.IssueDocumentInPiecesRequest, request, breaches, lifted)
    return notices.IssueDocumentInPieces(pieces).document_id


def list_name(row: DocumentRow) -> str:
    return f"document/{row.id}"


def _order(act: Act, jobs: Jobs, document: notices_pb2.Document, breaches: Sequence[Piece]) -> None:
    """It supersedes any earlier one of its kind."""
    document.billing_period = str(act.period)
    # The ECO's officer who admits a late request is not its author.
    is_the_issuer = not document.case_id or act.party == document.provider
    document.person = act.person if is_the_issuer else document.person
    request = notices_pb2.IssueDocumentRequest(document=document, supersedes_kinds=[document.kind])
    alike: dict[str, Any] = {"billing_period": str(act.period), "case_id": document.case_id}
    are_served = act.session.exec(select(col(DocumentRow.is_served)).filter_by(**alike)).all()
    if document.case_id and len(are_served) >= MAX_REQUEST_CHANGES and caller().provider:
        raise NotNow("TOO_MANY_CHANGES", f"A request may be filed, amended or withdrawn {MAX_REQUEST_CHANGES} times.")
    act.session.add(row := DocumentRow(**alike, request=headers.pack(request)))
    act.session.flush()
    breach_lists.store(act.session, list_name(row), breaches)
    # The job of one that is unserved goes on to this one.
    if all(are_served):
        jobs.enqueue(act.session, "serve_documents", **alike)


def order_for_period(
    act: Act,
    jobs: Jobs,
    kind: "notices_pb2.Kind.ValueType",
    findings: settlement_pb2.Findings,
    breaches: Sequence[Piece],
    remarks: Sequence[str],
    why_anew: str,
) -> None:
    content = content_of(findings)
    content.remarks.extend(remarks)
    _order(act, jobs, notices_pb2.Document(kind=kind, content=content, supersede_reason=why_anew), breaches)


def order_request(act: Act, jobs: Jobs, case: Case, claimed: Sequence[Piece], why_anew: str = "") -> None:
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
