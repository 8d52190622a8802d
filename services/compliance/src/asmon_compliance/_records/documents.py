"""Orders compliance's documents from notices, each in the transaction of the step that calls for it."""

from collections.abc import Sequence
from typing import Any

from sqlmodel import Session, col, func, select

from asmon.compliance.v1 import cycle_pb2
from asmon.notices.v1 import notices_pb2
from asmon.notices.v1.notices_pb2_grpc import NoticeServiceStub
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._platform import Platform
from asmon_compliance._records import case_entries
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.process.case import Case
from asmon_compliance._tables import DocumentRow
from asmon_kit.data.breaches import Piece, in_pieces
from asmon_kit.errors import NotNow
from asmon_kit.market.time import day_of, long_date
from asmon_kit.messages.wire import millis
from asmon_kit.queues.jobs import Jobs
from asmon_kit.security.identity import caller, one_line
from asmon_kit.storage import breach_lists, headers

MAX_REQUEST_CHANGES = 100


def content_of(findings: settlement_pb2.Findings) -> notices_pb2.Content:
    return notices_pb2.Content(
        run_id=findings.run_id, revision=findings.revision, rulebooks=findings.rulebooks, notes=findings.notes
    )


def request_summary(case: Case, withdrawals: Sequence[cycle_pb2.CaseEntry] = ()) -> str:
    if case.request_ms is None and withdrawals:
        withdrawn_on = long_date(day_of(millis(withdrawals[-1].create_time)))
        return f"The provider filed a Request for Reassessment, and withdrew it on {withdrawn_on}."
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


def _order(
    act: Act, jobs: Jobs, document: notices_pb2.Document, breaches: Sequence[Piece] = (), supersedes: bool = True
) -> DocumentRow:
    """With `supersedes`, it takes the place of any earlier one of its kind."""
    document.billing_period = str(act.period)
    request = notices_pb2.IssueDocumentRequest(document=document, supersedes_kinds=[document.kind] * supersedes)
    alike: dict[str, Any] = {"billing_period": str(act.period), "case_id": document.case_id}
    has_a_job = act.session.exec(select(col(DocumentRow.id)).filter_by(**alike, is_served=False).limit(1)).first()
    act.session.add(row := DocumentRow(**alike, kind=document.kind, request=headers.pack(request)))
    act.session.flush()
    breach_lists.store(act.session, list_name(row), breaches)
    # The job of one that is unserved goes on to this one.
    if not has_a_job:
        jobs.enqueue(act.session, "serve_documents", **alike)
    return row


def serve(platform: Platform, billing_period: str, case_id: str) -> None:
    """Serve all that are unserved, in order, as a later one may supersede an earlier."""
    unserved = select(DocumentRow).filter_by(billing_period=billing_period, case_id=case_id, is_served=False)
    while True:
        with platform.database.read() as session:
            if not (row := session.exec(unserved.order_by(col(DocumentRow.id)).limit(1)).first()):
                return
            breaches = breach_lists.load(session, list_name(row))
        request = headers.unpack(notices_pb2.IssueDocumentRequest, row.request)
        request.request_id = f"document-{row.id}"
        if headers.is_header(row.request):
            document_id = send(platform.notices, request, breaches)
        else:
            document_id = platform.notices.IssueDocument(request).document_id
        with platform.database.write() as session:
            served = session.get_one(DocumentRow, row.id)
            served.is_served, served.document_id = True, document_id


def number_once_served(platform: Platform, order: DocumentRow) -> str:
    """Serve a document without waiting for its job, and return its number."""
    serve(platform, order.billing_period, order.case_id)
    with platform.database.read() as session:
        return session.get_one(DocumentRow, order.id).document_id


def last_order(session: Session, billing_period: str, kind: int, case_id: str = "") -> DocumentRow | None:
    alike = select(DocumentRow).filter_by(billing_period=billing_period, case_id=case_id, kind=kind)
    return session.exec(alike.order_by(col(DocumentRow.id).desc()).limit(1)).first()


def order_anew(act: Act, jobs: Jobs, document: notices_pb2.Document, digest: str) -> DocumentRow:
    """Order a document, unless the last of its kind has the same facts. Return the order that stands."""
    last = last_order(act.session, str(act.period), document.kind, document.case_id)
    row = last if last and last.digest == digest else _order(act, jobs, document)
    row.digest = digest
    return row


def announce(act: Act, jobs: Jobs, document: notices_pb2.Document) -> DocumentRow:
    return _order(act, jobs, document, supersedes=False)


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
    document = notices_pb2.Document(kind=kind, content=content, supersede_reason=why_anew, person=act.person)
    _order(act, jobs, document, breaches)


def _additions(act: Act, case: Case) -> list[str]:
    """Give the date of each addition to the request that stands."""
    lines: list[str] = []
    for entry in case_entries.entries_of(act.session, case.case_id, *case_entries.FILINGS, "WITHDRAWAL"):
        what = entry.intervals or ", ".join(one_line(each.file_name) for each in entry.attachments) or "further grounds"
        added = f"Added on {long_date(day_of(millis(entry.create_time)))}: {what}."
        lines = [] if entry.kind == entry.KIND_WITHDRAWAL else [*lines, added]
    return lines[1:]


def order_request(act: Act, jobs: Jobs, case: Case, claimed: Sequence[Piece], why_anew: str = "") -> None:
    """7.4.1. With nothing claimed, it says that the request is withdrawn."""
    earlier = select(func.count()).where(
        DocumentRow.case_id == case.case_id, DocumentRow.kind != notices_pb2.KIND_CERTIFICATE_OF_SERVICE
    )
    if act.session.exec(earlier).one() >= MAX_REQUEST_CHANGES and caller().provider:
        raise NotNow("TOO_MANY_CHANGES", f"A request may be filed, amended or withdrawn {MAX_REQUEST_CHANGES} times.")
    content = notices_pb2.Content(
        notice_id=case.notice_id,
        grounds=case.grounds,
        request_summary=request_summary(case),
        remarks=[f"Attached: {one_line(each.file_name)}, with the SHA-256 {each.sha256}." for each in case.attachments],
    )
    content.remarks.extend(_additions(act, case))
    document = notices_pb2.Document(
        kind=notices_pb2.KIND_REQUEST_FOR_REASSESSMENT,
        provider=case.provider,
        case_id=case.case_id,
        content=content,
        supersede_reason=why_anew,
        # The ECO's officer who admits a late request is not its author.
        person=act.person if act.party == case.provider else case.request_person,
    )
    _order(act, jobs, document, claimed)
