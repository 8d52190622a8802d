"""Carries a case's reports to settlement, which prices what they confirm, and their documents to notices."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import grpc
from sqlmodel import col, select

from asmon.common.v1.common_pb2 import Breach
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._cases.reporting import REPORT_LISTS, content_of_report, list_name
from asmon_compliance._platform import Platform
from asmon_compliance._records import documents
from asmon_compliance._records.case_intervals import CaseIntervals
from asmon_compliance._records.cases import case_in
from asmon_compliance._tables import CaseRow, ReportRow
from asmon_kit.calling.client import refusal_of
from asmon_kit.data.breaches import KEY, Piece, in_pieces, with_prices
from asmon_kit.data.frames import from_parquet
from asmon_kit.messages.texts import shortened
from asmon_kit.storage import breach_lists, headers

_CUT_REASON_CHARACTERS = 300

Listed = TypeVar("Listed")


def deliver_reports(platform: Platform, billing_period: str, case_id: str) -> None:
    """Deliver a case's undelivered reports in order. Settlement keeps the case open until their documents are out."""
    undelivered = select(ReportRow).filter_by(case_id=case_id, is_delivered=False)
    with platform.database.read() as session:
        rows = session.exec(undelivered.order_by(col(ReportRow.version))).all()
    for row in rows:
        (_send_in_pieces if headers.is_header(row.outcome) else _send_whole)(platform, row)
        platform.findings.ConfirmOutcome(settlement_pb2.ConfirmOutcomeRequest(case_id=case_id, version=row.version))
        with platform.database.write() as session:
            session.get_one(ReportRow, (case_id, row.version)).is_delivered = True


def documents_of_report(
    report: notices_pb2.IssueDocumentRequest,
    request_id: str,
    confirmed: Sequence[Listed],
    lifted: Sequence[Listed],
    to_repay: Sequence[Listed],
) -> Iterator[tuple[notices_pb2.IssueDocumentRequest, Sequence[Listed], Sequence[Listed]]]:
    """Yield the report, and those of its two notices that have anything to say, each with its two lists.

    Only a ruling's lift orders a payment.
    """
    yield (
        notices_pb2.IssueDocumentRequest(
            request_id=f"{request_id}-report", document=report.document, supersedes_kinds=report.supersedes_kinds
        ),
        confirmed,
        lifted,
    )
    for kind, breaches, released in (
        (notices_pb2.KIND_CONFIRMATION_OF_BREACH, confirmed, ()),
        (notices_pb2.KIND_RESERVE_AMOUNT_ADJUSTMENT, (), to_repay),
    ):
        if breaches or released:
            notice = notices_pb2.IssueDocumentRequest(request_id=f"{request_id}-{kind}", document=report.document)
            notice.document.kind = kind
            notice.document.content.ClearField("remarks")
            if released and kind in report.supersedes_kinds:
                notice.document.content.remarks.append("Whatever an earlier notice has had paid is not paid again.")
            yield notice, breaches, released


def _send_in_pieces(platform: Platform, row: ReportRow) -> None:
    with platform.database.read() as session:
        confirmed, lifted, to_repay = (breach_lists.load(session, list_name(row, part)) for part in REPORT_LISTS)
    outcome = headers.unpack(settlement_pb2.SubmitOutcomeRequest, row.outcome)
    only_keys = ([Piece.of(piece.rows(KEY)) for piece in own] for own in (confirmed, to_repay))
    answer = platform.findings.SubmitOutcomeInPieces(
        in_pieces(settlement_pb2.SubmitOutcomeInPiecesRequest, outcome, *only_keys)
    )
    priced = [
        Piece.of(with_prices(piece.rows(), from_parquet(prices.parquet)))
        for piece, prices in zip(confirmed, answer.confirmed, strict=True)
    ]
    report = headers.unpack(notices_pb2.IssueDocumentRequest, row.document)
    for request, breaches, released in documents_of_report(report, outcome.request_id, priced, lifted, to_repay):
        documents.send(platform.notices, request, breaches, released)


def _send_whole(platform: Platform, row: ReportRow) -> None:
    """Finish a report that release 1.1.0 froze, with the very requests that it may have sent already."""
    outcome = settlement_pb2.SubmitOutcomeRequest.FromString(row.outcome)
    report = notices_pb2.IssueDocumentRequest.FromString(row.document)
    for request in whole_documents_of_report(report, outcome, platform.findings.SubmitOutcome(outcome).standing):
        platform.notices.IssueDocument(request)


def whole_documents_of_report(
    report: notices_pb2.IssueDocumentRequest, outcome: settlement_pb2.SubmitOutcomeRequest, confirmed: Sequence[Breach]
) -> Iterator[notices_pb2.IssueDocumentRequest]:
    for request, breaches, released in documents_of_report(
        report, outcome.request_id, confirmed, report.lifted, outcome.lifted
    ):
        request.breaches.extend(breaches)
        request.lifted.extend(released)
        yield request


def _sent_to_fit(send: Callable[[Any], Any], request: Any, *lists: str) -> Any:
    """Release 1.0.0 copied a ruling's reason into each interval, which may be more than the receiver takes."""
    try:
        return send(request)
    except grpc.RpcError as error:
        if error.code() != grpc.StatusCode.RESOURCE_EXHAUSTED or refusal_of(error)[0]:
            raise
    for breach in (breach for name in lists for breach in getattr(request, name)):
        breach.decision_reason = shortened(breach.decision_reason, _CUT_REASON_CHARACTERS)
    return send(request)


def finish_queued_report(platform: Platform, case_id: str) -> None:
    """Finish a report that release 1.0.0 queued, with the very requests that it may have sent already."""
    with platform.database.read() as session:
        case = case_in(session.exec(select(CaseRow).where(CaseRow.case_id == case_id)).one())
        intervals = CaseIntervals(session, case.billing_period).page(case, 0, case.interval_count)
        content = content_of_report(session, case)
    lifted = [interval for interval in intervals if interval.ruling == pb.CaseInterval.RULING_LIFTED]
    outcome = settlement_pb2.SubmitOutcomeRequest(
        request_id=f"outcome-{case_id}",
        case_id=case_id,
        billing_period=case.billing_period,
        provider=case.provider,
        standing=[interval.breach for interval in intervals if interval.ruling != pb.CaseInterval.RULING_LIFTED],
        lifted=[interval.breach for interval in lifted if not interval.corrected],
    )
    standing = _sent_to_fit(platform.findings.SubmitOutcome, outcome, "standing", "lifted").standing
    lifts = [interval.breach for interval in lifted]
    for kind, confirmed, released in (
        (notices_pb2.KIND_ASSESSMENT_REPORT, standing, lifts),
        (notices_pb2.KIND_CONFIRMATION_OF_BREACH, standing, []),
        (notices_pb2.KIND_RESERVE_AMOUNT_ADJUSTMENT, [], lifts),
    ):
        if confirmed or released:
            document = notices_pb2.Document(
                kind=kind,
                billing_period=case.billing_period,
                provider=case.provider,
                case_id=case_id,
                content=content,
            )
            request = notices_pb2.IssueDocumentRequest(
                request_id=f"report-{case_id}-{kind}", document=document, breaches=confirmed, lifted=released
            )
            _sent_to_fit(platform.notices.IssueDocument, request, "breaches", "lifted")
