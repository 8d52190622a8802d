"""CaseService carries each case through its request, its rulings and its report."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from sqlmodel import Session, col, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.compliance.v1 import cycle_pb2_grpc
from asmon_compliance._cases import reporting, requests
from asmon_compliance._cycle import pending, seen
from asmon_compliance._overview.standings import Standings
from asmon_compliance._overview.stored import store_summaries_later
from asmon_compliance._platform import Platform
from asmon_compliance._records.case_intervals import CaseIntervals
from asmon_compliance._records.cases import (
    case_in,
    case_message,
    find_attachment,
    find_case,
    save_case,
    with_undelivered_report,
)
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.process.case import Case
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.runs import find_run
from asmon_compliance._runs.staleness import stale_results
from asmon_compliance._tables import CaseRow, CycleRow
from asmon_compliance._upkeep import following
from asmon_compliance._upkeep.upkeep import Upkeep
from asmon_kit.errors import Busy, NotNow, out_of_order
from asmon_kit.market.time import BillingPeriod, deadline_text
from asmon_kit.messages.paging import Page
from asmon_kit.messages.replies import chunks_of
from asmon_kit.messages.wire import Key, millis
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context
from asmon_kit.serving.shares import await_turn_for_a_huge_reply
from asmon_kit.storage.database import Response

MAX_CASE_REASONS_BYTES = 384 << 20
"""A reply takes about four times its size to make and send, and more would not fit a replica's memory."""

_HUGE_BYTES = 96 << 20


def require_fresh_results(platform: Platform, case_id: str) -> None:
    """Revised data that no run has judged yet may clear one of the case's breaches."""
    with platform.database.read() as session:
        case = find_case(session, case_id)
        run = find_run(session, session.get_one(CycleRow, case.billing_period).run_id)
        own = CaseIntervals(session, case.billing_period).days(case_id)
        if own & stale_results(platform, session, run).keys():
            raise out_of_order(
                f"This case's data has been revised since {run.run_id}. The period must first be assessed again."
            )


class CaseService(cycle_pb2_grpc.CaseServiceServicer):
    def __init__(self, platform: Platform, upkeep: Upkeep) -> None:
        self._platform, self._database, self._upkeep = platform, platform.database, upkeep

    def _period_of(self, case_id: str) -> BillingPeriod:
        with self._database.read() as session:
            return BillingPeriod.parse(find_case(session, case_id).billing_period)

    def _step(
        self,
        request: Any,
        response_type: type[Response],
        step: Callable[[Act, Case], None],
        needs_fresh_results: bool = False,
    ) -> Response:
        if (answered := self._database.replay(request, response_type)) is not None:
            return answered
        period = self._period_of(request.case_id)
        if needs_fresh_results:
            require_fresh_results(self._platform, request.case_id)

        def act(session: Session) -> Any:
            case = find_case(session, request.case_id)
            step(Act.now(self._platform, session, period, caller().party), case)
            save_case(session, case)
            store_summaries_later(self._platform, session, str(period))
            return response_type(case=case_message(case))  # type: ignore[call-arg]

        return self._upkeep.with_latest_news(period, lambda _: self._database.once(request, response_type, act))

    def ListCases(self, request: pb.ListCasesRequest, context: Context) -> pb.ListCasesResponse:
        query = select(CaseRow)
        if request.billing_period:
            query = query.where(CaseRow.billing_period == str(BillingPeriod.parse(request.billing_period)))
        if provider := caller().provider:
            query = query.where(CaseRow.provider == provider)
        with self._database.read() as session:
            under_way = map(case_in, session.exec(query.where(col(CaseRow.state).not_in(["REPORTED", "RECALLED"]))))
            waiting = {case.billing_period for case in under_way if following.may_be_behind(case)}
        for period in waiting:
            self._upkeep.catch_up(BillingPeriod.parse(period))
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, query, CaseRow.id)
            found, undelivered = [case_message(case_in(row)) for row in rows], with_undelivered_report(session)
        for case in found:
            case.report_undelivered = case.case_id in undelivered
        return pb.ListCasesResponse(cases=found, next_page_token=token)

    def GetCase(self, request: pb.GetCaseRequest, context: Context) -> pb.GetCaseResponse:
        self._upkeep.catch_up(self._period_of(request.case_id))
        with self._database.read() as session:
            case = find_case(session, request.case_id)
            response = pb.GetCaseResponse(case=case_message(case))
            response.case.report_undelivered = case.case_id in with_undelivered_report(session)
            if not request.without_intervals:
                response.case.intervals.extend(
                    CaseIntervals(session, case.billing_period).page(case, 0, case.interval_count)
                )
                self._complete(session, case, response.case.intervals)
        return response

    def ListCaseIntervals(self, request: pb.ListCaseIntervalsRequest, context: Context) -> pb.ListCaseIntervalsResponse:
        self._upkeep.catch_up(self._period_of(request.case_id))
        with self._database.read() as session:
            case, page = find_case(session, request.case_id), Page(request)
            places, token = page.slice(range(case.interval_count))
            intervals = CaseIntervals(session, case.billing_period).page(case, page.after, len(places))
            self._complete(session, case, intervals)
        return pb.ListCaseIntervalsResponse(intervals=intervals, next_page_token=token)

    def _complete(self, session: Session, case: Case, intervals: Sequence[pb.CaseInterval]) -> None:
        """Give each interval its standing, and its ruling's whole reason."""
        keys = [Key.of(interval.breach.key) for interval in intervals]
        standings = Standings(self._platform, session, case.billing_period).of_provider(case.provider, keys)
        whole = long_reasons.in_full(session, (interval.breach.decision_reason for interval in intervals))
        size_of = {brief: len(text.encode()) for brief, text in whole.items()}
        added_bytes = sum(size_of.get(interval.breach.decision_reason, 0) for interval in intervals)
        if added_bytes > MAX_CASE_REASONS_BYTES:
            raise Busy("MESSAGE_TOO_LARGE", "The case is too large for one reply. Use ListCaseIntervals.")
        if added_bytes > _HUGE_BYTES:
            await_turn_for_a_huge_reply()
        for key, interval in zip(keys, intervals, strict=True):
            interval.standing.CopyFrom(standings[key])
            interval.breach.decision_reason = whole.get(
                interval.breach.decision_reason, interval.breach.decision_reason
            )

    def FileRequest(self, request: pb.FileRequestRequest, context: Context) -> pb.FileRequestResponse:
        response = self._step(
            request,
            pb.FileRequestResponse,
            lambda act, case: requests.file_request(act, case, request, self._platform.jobs),
        )
        if response.case.state == pb.Case.STATE_LATE_REQUEST:
            deadline = deadline_text(millis(response.case.request_due_time))
            raise NotNow(
                "DEADLINE_PASSED", f"The request was due by {deadline}. It is kept on file, and the ECO may admit it."
            )
        return response

    def AcceptNotice(self, request: pb.AcceptNoticeRequest, context: Context) -> pb.AcceptNoticeResponse:
        return self._step(request, pb.AcceptNoticeResponse, requests.accept_notice)

    def AdmitRequest(self, request: pb.AdmitRequestRequest, context: Context) -> pb.AdmitRequestResponse:
        return self._step(
            request,
            pb.AdmitRequestResponse,
            lambda act, case: requests.admit_request(act, case, request.reason, self._platform.jobs),
        )

    def DecideRequest(self, request: pb.DecideRequestRequest, context: Context) -> pb.DecideRequestResponse:
        def step(act: Act, case: Case) -> None:
            seen.require_as_previewed(act, request.preview_token, case)
            requests.decide_request(act, case, request)

        return self._step(request, pb.DecideRequestResponse, step)

    def AmendRequest(self, request: pb.AmendRequestRequest, context: Context) -> pb.AmendRequestResponse:
        return self._step(
            request,
            pb.AmendRequestResponse,
            lambda act, case: requests.amend_request(act, case, request, self._platform.jobs),
        )

    def WithdrawRequest(self, request: pb.WithdrawRequestRequest, context: Context) -> pb.WithdrawRequestResponse:
        return self._step(
            request,
            pb.WithdrawRequestResponse,
            lambda act, case: requests.withdraw_request(act, case, request.reason, self._platform.jobs),
        )

    def RetractAcceptance(self, request: pb.RetractAcceptanceRequest, context: Context) -> pb.RetractAcceptanceResponse:
        return self._step(request, pb.RetractAcceptanceResponse, requests.retract_acceptance)

    def IssueReport(self, request: pb.IssueReportRequest, context: Context) -> pb.IssueReportResponse:
        def step(act: Act, case: Case) -> None:
            seen.require_as_previewed(act, request.preview_token, case)
            reporting.issue_report(act, case, self._platform.jobs)

        if self._database.replay(request, pb.IssueReportResponse) is None:
            seen.require_same_schedule(self._platform, request.preview_token)
        return self._step(request, pb.IssueReportResponse, step, needs_fresh_results=True)

    def SupersedeReport(self, request: pb.SupersedeReportRequest, context: Context) -> pb.SupersedeReportResponse:
        def step(act: Act, case: Case) -> None:
            reporting.supersede_report(act, case, self._platform.jobs, request)
            pending.note_change(self._platform, act.session, act.cycle())

        response = self._step(request, pb.SupersedeReportResponse, step, needs_fresh_results=True)
        pending.compare_now(self._platform, response.case.billing_period)
        return response

    def GetAttachment(self, request: pb.GetAttachmentRequest, context: Context) -> pb.GetAttachmentResponse:
        return pb.GetAttachmentResponse(attachment=self._attachment(request.case_id, request.sha256))

    def DownloadAttachment(
        self, request: pb.DownloadAttachmentRequest, context: Context
    ) -> Iterator[pb.DownloadAttachmentResponse]:
        for chunk in chunks_of(self._attachment(request.case_id, request.sha256).content):
            yield pb.DownloadAttachmentResponse(chunk=chunk)

    def _attachment(self, case_id: str, sha256: str) -> pb.Attachment:
        with self._database.read() as session:
            return find_attachment(session, find_case(session, case_id).case_id, sha256)
