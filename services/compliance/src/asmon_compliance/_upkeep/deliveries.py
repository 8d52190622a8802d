"""Jobs that carry the cycle's outcomes to settlement and notices. Each request is built from frozen records and has
a fixed request_id, so a repeat changes nothing. What a release up to 1.1.0 froze is sent whole, as it may have been.
"""

from functools import partial

from sqlmodel import col, select

from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._cases import delivery as report_delivery
from asmon_compliance._flags import delivery as flag_delivery
from asmon_compliance._flags import flags
from asmon_compliance._platform import Platform
from asmon_compliance._records import documents, rounds
from asmon_compliance._tables import CaseRow, FlagRow, RoundRow
from asmon_kit.data.breaches import in_pieces
from asmon_kit.queues.jobs import Subject
from asmon_kit.storage import headers


def _describe_flags(billing_period: str) -> Subject:
    return Subject(f"Serve the flags of {billing_period}", ["ECO", "SO"], billing_period)


def _describe_findings(billing_period: str, round_number: int) -> Subject:
    return Subject(f"Hand round {round_number} of {billing_period} to settlement", ["ECO", "MO"], billing_period)


def _describe_documents(billing_period: str, case_id: str) -> Subject:
    if case_id:
        return Subject(f"Serve the request in {case_id}, or its certificate", ["ECO", "ASP"], billing_period, case_id)
    return Subject(f"Serve the results or another report of {billing_period}", ["ECO", "MO", "SO"], billing_period)


def _describe_report(billing_period: str, case_id: str) -> Subject:
    return Subject(f"Deliver the report on {case_id}", ["ECO", "MO", "ASP"], billing_period, case_id)


class Deliveries:
    def __init__(self, platform: Platform) -> None:
        self._platform = platform
        platform.jobs.register("serve_flags", self._serve_flags, describe=self._describe_queued_flags)
        platform.jobs.register(flags.JOB, partial(flag_delivery.serve, platform), describe=_describe_flags)
        platform.jobs.register("submit_findings", self._submit_findings, describe=_describe_findings)
        platform.jobs.register(
            "serve_report",
            partial(report_delivery.finish_queued_report, platform),
            describe=self._describe_queued_report,
        )
        platform.jobs.register("serve_documents", partial(documents.serve, platform), describe=_describe_documents)
        platform.jobs.register(
            "deliver_reports", partial(report_delivery.deliver_reports, platform), describe=_describe_report
        )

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
        """Serve flags that an earlier release queued."""
        flag_delivery.serve(self._platform, self._period_of(flag_ids))

    def _submit_findings(self, billing_period: str, round_number: int) -> None:
        with self._platform.database.read() as session:
            findings = rounds.header_of(session, billing_period, round_number)
            is_header = headers.is_header(session.get_one(RoundRow, (billing_period, round_number)).findings)
            breaches = rounds.breaches_of(session, findings) if is_header else []
        request = settlement_pb2.SubmitFindingsRequest(
            request_id=f"findings-{billing_period}-{round_number}", findings=findings
        )
        if is_header:
            self._platform.findings.SubmitFindingsInPieces(
                in_pieces(settlement_pb2.SubmitFindingsInPiecesRequest, request, breaches)
            )
        else:
            self._platform.findings.SubmitFindings(request)
