"""Jobs that carry the cycle's outcomes to settlement and notices. Each request is built from frozen records and has
a fixed request_id, so a repeat changes nothing.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import grpc
from sqlmodel import col, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._cases.reporting import documents_of_report
from asmon_compliance._flags import flag_delivery, flags
from asmon_compliance._platform import Platform
from asmon_compliance._records import records
from asmon_compliance._records.documents import content_of, request_summary
from asmon_compliance._tables import CaseRow, DocumentRow, FlagRow, ReportRow
from asmon_kit.calling.client import refusal_of
from asmon_kit.messages.texts import shortened
from asmon_kit.queues.jobs import Subject

_CUT_REASON_CHARACTERS = 300


def _describe_flags(billing_period: str) -> Subject:
    return Subject(f"Serve the flags of {billing_period}", ["ECO", "SO"], billing_period)


def _describe_findings(billing_period: str, round_number: int) -> Subject:
    return Subject(f"Hand round {round_number} of {billing_period} to settlement", ["ECO", "MO"], billing_period)


def _describe_documents(billing_period: str, case_id: str) -> Subject:
    if case_id:
        return Subject(f"Serve the request in {case_id}", ["ECO", "ASP"], billing_period, case_id)
    return Subject(
        f"Serve the results or the consolidated report of {billing_period}", ["ECO", "MO", "SO"], billing_period
    )


def _describe_report(billing_period: str, case_id: str) -> Subject:
    return Subject(f"Deliver the report on {case_id}", ["ECO", "MO", "ASP"], billing_period, case_id)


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


class Deliveries:
    def __init__(self, platform: Platform) -> None:
        self._platform = platform
        platform.jobs.register("serve_flags", self._serve_flags, describe=self._describe_queued_flags)
        platform.jobs.register(flags.JOB, partial(flag_delivery.serve, platform), describe=_describe_flags)
        platform.jobs.register("submit_findings", self._submit_findings, describe=_describe_findings)
        platform.jobs.register("serve_report", self._serve_report, describe=self._describe_queued_report)
        platform.jobs.register("serve_documents", self._serve_documents, describe=_describe_documents)
        platform.jobs.register("deliver_reports", self._deliver_reports, describe=_describe_report)

    def _period_of(self, flag_ids: list[int]) -> str:
        with self._platform.database.read() as session:
            return session.exec(select(col(FlagRow.billing_period)).where(col(FlagRow.id).in_(flag_ids))).first() or ""

    def _describe_queued_flags(self, flag_ids: list[int]) -> Subject:
        return _describe_flags(self._period_of(flag_ids))

    def _describe_queued_report(self, case_id: str) -> Subject:
        with self._platform.database.read() as session:
            period = session.exec(select(col(CaseRow.billing_period)).filter_by(case_id=case_id)).one()
        return _describe_report(period, case_id)

    def _serve_flags(self, flag_ids: list[int]) -> None:
        """Serves flags that an earlier release queued."""
        flag_delivery.serve(self._platform, self._period_of(flag_ids))

    def _submit_findings(self, billing_period: str, round_number: int) -> None:
        with self._platform.database.read() as session:
            findings = records.frozen_findings(session, billing_period, round_number)
        request = settlement_pb2.SubmitFindingsRequest(
            request_id=f"findings-{billing_period}-{round_number}", findings=findings
        )
        self._platform.findings.SubmitFindings(request)

    def _serve_documents(self, billing_period: str, case_id: str) -> None:
        """All that are unserved, in order, as a later one may supersede an earlier."""
        unserved = select(DocumentRow).filter_by(billing_period=billing_period, case_id=case_id, is_served=False)
        while True:
            with self._platform.database.read() as session:
                if not (row := session.exec(unserved.order_by(col(DocumentRow.id)).limit(1)).first()):
                    return
            request = notices_pb2.IssueDocumentRequest.FromString(row.request)
            request.request_id = f"document-{row.id}"
            self._platform.notices.IssueDocument(request)
            with self._platform.database.write() as session:
                session.get_one(DocumentRow, row.id).is_served = True

    def _deliver_reports(self, billing_period: str, case_id: str) -> None:
        """Likewise. Settlement prices what a report confirms, and keeps the case open until its documents are out."""
        undelivered = select(ReportRow).filter_by(case_id=case_id, is_delivered=False)
        with self._platform.database.read() as session:
            rows = session.exec(undelivered.order_by(col(ReportRow.version))).all()
        for row in rows:
            outcome = settlement_pb2.SubmitOutcomeRequest.FromString(row.outcome)
            priced = self._platform.findings.SubmitOutcome(outcome).standing
            for request in documents_of_report(
                notices_pb2.IssueDocumentRequest.FromString(row.document), outcome, priced
            ):
                self._platform.notices.IssueDocument(request)
            self._platform.findings.ConfirmOutcome(
                settlement_pb2.ConfirmOutcomeRequest(case_id=case_id, version=row.version)
            )
            with self._platform.database.write() as session:
                session.get_one(ReportRow, (case_id, row.version)).is_delivered = True

    def _serve_report(self, case_id: str) -> None:
        """Finishes a report that release 1.0.0 queued, with the very requests that it may have sent already."""
        with self._platform.database.read() as session:
            case = pb.Case.FromString(session.exec(select(CaseRow).where(CaseRow.case_id == case_id)).one().message)
            intervals = records.intervals_of(session, case)
            findings = records.frozen_findings(session, case.billing_period, case.round)
        lifted = [interval for interval in intervals if interval.ruling == pb.CaseInterval.RULING_LIFTED]
        outcome = settlement_pb2.SubmitOutcomeRequest(
            request_id=f"outcome-{case_id}",
            case_id=case_id,
            billing_period=case.billing_period,
            provider=case.provider,
            standing=[interval.breach for interval in intervals if interval.ruling != pb.CaseInterval.RULING_LIFTED],
            lifted=[interval.breach for interval in lifted if not interval.corrected],
        )
        standing = _sent_to_fit(self._platform.findings.SubmitOutcome, outcome, "standing", "lifted").standing
        content = content_of(findings)
        content.notice_id, content.request_summary = case.notice_id, request_summary(case)
        content.grounds = case.grounds if case.HasField("decision_due_time") else ""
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
                _sent_to_fit(self._platform.notices.IssueDocument, request, "breaches", "lifted")
