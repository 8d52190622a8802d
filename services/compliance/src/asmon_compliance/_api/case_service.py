"""CaseService carries each case through its request, its rulings and its report."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from sqlmodel import Session, col, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.compliance.v1 import cycle_pb2_grpc
from asmon_compliance._cases import gathering, reporting, requests, service_record
from asmon_compliance._cycle import pending, seen
from asmon_compliance._overview.pesos import Withholdings
from asmon_compliance._overview.standings import Standings
from asmon_compliance._overview.stored import store_summaries_later
from asmon_compliance._platform import Platform
from asmon_compliance._records import case_entries, documents
from asmon_compliance._records.case_intervals import CaseIntervals
from asmon_compliance._records.cases import (
    attachment_messages,
    case_in,
    case_message,
    find_attachment,
    find_case,
    save_case,
    under_its_name,
    with_undelivered_report,
)
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import selected_days
from asmon_compliance._rules.process.case import Case
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.resource_days import resources_of
from asmon_compliance._runs.runs import find_run
from asmon_compliance._runs.staleness import stale_results
from asmon_compliance._tables import CaseEntryRow, CaseRow, CycleRow
from asmon_compliance._upkeep import following
from asmon_compliance._upkeep.upkeep import Upkeep
from asmon_kit.errors import Busy, NotNow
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
    with platform.database.read() as session:
        case = find_case(session, case_id)
        run = find_run(session, session.get_one(CycleRow, case.billing_period).run_id)
        reporting.require_unrevised(session, case, run.run_id, stale_results(platform, session, run).keys())


class CaseService(cycle_pb2_grpc.CaseServiceServicer):
    def __init__(self, platform: Platform, upkeep: Upkeep) -> None:
        self._platform, self._database, self._upkeep = platform, platform.database, upkeep

    def _period_and_provider_of(self, case_id: str) -> tuple[BillingPeriod, str]:
        with self._database.read() as session:
            case = find_case(session, case_id)
        return BillingPeriod.parse(case.billing_period), case.provider

    def take(
        self,
        request: Any,
        response_type: type[Response],
        step: Callable[[Act, Case], Response],
        first: Callable[[], None] = lambda: None,
    ) -> Response:
        """Take a step in a case. `first` runs with no lock held, unless the request is a repeat."""
        if (answered := self._database.replay(request, response_type)) is not None:
            return answered
        period, provider = self._period_and_provider_of(request.case_id)
        first()

        def in_a_transaction(session: Session) -> Response:
            act, case = Act.now(self._platform, session, period, caller().party), find_case(session, request.case_id)
            case.follow_clock(act.now_ms)
            response = step(act, case)
            save_case(session, case)
            store_summaries_later(self._platform, session, str(period))
            return response

        return self._upkeep.with_latest_news(
            period, lambda _: self._database.once(request, response_type, in_a_transaction), provider
        )

    def _step(
        self,
        request: Any,
        response_type: type[Response],
        step: Callable[[Act, Case], None],
        first: Callable[[], None] = lambda: None,
    ) -> Response:
        """Take a step that answers with its case."""

        def with_the_case(act: Act, case: Case) -> Any:
            step(act, case)
            return response_type(case=_as_it_stands(act, case))  # type: ignore[call-arg]

        return self.take(request, response_type, with_the_case, first)

    def _message(self, session: Session, case: Case) -> pb.Case:
        if not case.awaits_receipt:
            return case_message(case)
        return _as_it_stands(Act.now(self._platform, session, BillingPeriod.parse(case.billing_period)), case)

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
            self._upkeep.catch_up(BillingPeriod.parse(period), provider)
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, query, CaseRow.id)
            found, undelivered = (
                [self._message(session, case_in(row)) for row in rows],
                with_undelivered_report(session),
            )
        for case in found:
            case.report_undelivered = case.case_id in undelivered
        return pb.ListCasesResponse(cases=found, next_page_token=token)

    def GetCase(self, request: pb.GetCaseRequest, context: Context) -> pb.GetCaseResponse:
        self._upkeep.catch_up(*self._period_and_provider_of(request.case_id))
        with self._database.read() as session:
            case = find_case(session, request.case_id)
            response = pb.GetCaseResponse(case=self._message(session, case))
            response.case.report_undelivered = case.case_id in with_undelivered_report(session)
            if "ECO" in caller().roles:
                response.case.warning = service_record.warning_for(self._platform, case, self._platform.clock())
            if not request.without_intervals:
                response.case.intervals.extend(
                    CaseIntervals(session, case.billing_period).page(case, 0, case.interval_count)
                )
                self._complete(session, case, response.case.intervals)
        return response

    def ListCaseIntervals(self, request: pb.ListCaseIntervalsRequest, context: Context) -> pb.ListCaseIntervalsResponse:
        self._upkeep.catch_up(*self._period_and_provider_of(request.case_id))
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
        if response.case.state == pb.Case.STATE_LATE_REQUEST and not request.is_known_to_be_late:
            deadline = deadline_text(millis(response.case.request_due_time))
            raise NotNow(
                "DEADLINE_PASSED", f"The request was due by {deadline}. It is kept on file, and the ECO may admit it."
            )
        return response

    def AcceptNotice(self, request: pb.AcceptNoticeRequest, context: Context) -> pb.AcceptNoticeResponse:
        return self._step(request, pb.AcceptNoticeResponse, requests.accept_notice)

    def AdmitRequest(self, request: pb.AdmitRequestRequest, context: Context) -> pb.AdmitRequestResponse:
        def step(act: Act, case: Case) -> None:
            if request.HasField("seen_entry_number"):
                seen.require_no_entry_since(act, case, request.seen_entry_number)
            requests.admit_request(act, case, request.reason, self._platform.jobs)

        return self._step(request, pb.AdmitRequestResponse, step)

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

    def _check_before_a_report(self, request: pb.IssueReportRequest | pb.SupersedeReportRequest) -> None:
        seen.require_same_penalty(self._platform, request.preview_token, request.case_id)
        require_fresh_results(self._platform, request.case_id)

    def IssueReport(self, request: pb.IssueReportRequest, context: Context) -> pb.IssueReportResponse:
        warnings: list[str] = []

        def first() -> None:
            self._check_before_a_report(request)
            self._upkeep.catch_up(*self._period_and_provider_of(request.case_id))
            with self._database.read() as session:
                case = find_case(session, request.case_id)
            warnings.extend(filter(None, [service_record.warning_for(self._platform, case, self._platform.clock())]))

        def step(act: Act, case: Case) -> pb.IssueReportResponse:
            seen.require_as_previewed(act, request.preview_token, case)
            reporting.issue_report(act, case, self._platform.jobs)
            return pb.IssueReportResponse(case=_as_it_stands(act, case), warnings=warnings)

        return self.take(request, pb.IssueReportResponse, step, first)

    def CertifyService(self, request: pb.CertifyServiceRequest, context: Context) -> pb.CertifyServiceResponse:
        period, provider = self._period_and_provider_of(request.case_id)
        following.catch_up_or_fail(self._platform, period, provider)
        found = service_record.notices_and_statements(self._platform, str(period), provider)
        with self._database.write() as session:
            act, case = Act.now(self._platform, session, period), find_case(session, request.case_id)
            order = service_record.certify(act, self._platform.jobs, case, service_record.record_of(act, case, found))
        return pb.CertifyServiceResponse(document_id=documents.number_once_served(self._platform, order))

    def SupersedeReport(self, request: pb.SupersedeReportRequest, context: Context) -> pb.SupersedeReportResponse:
        still_withheld: set[Key] = set()

        def first() -> None:
            self._check_before_a_report(request)
            if request.ruling == pb.CaseInterval.RULING_STANDS:
                still_withheld.update(self._still_withheld(request.case_id, request.selection))

        def step(act: Act, case: Case) -> None:
            seen.require_as_previewed(act, request.preview_token, case)
            reporting.supersede_report(act, case, self._platform.jobs, request, still_withheld)
            pending.note_change(self._platform, act.session, act.cycle())

        response = self._step(request, pb.SupersedeReportResponse, step, first)
        pending.compare_now(self._platform, response.case.billing_period)
        return response

    def _still_withheld(self, case_id: str, selection: pb.Selection) -> set[Key]:
        """Ask settlement what its last statement withholds from a case's provider, on the days of a selection."""
        with self._database.read() as session:
            case = find_case(session, case_id)
            days = selected_days(selection, partial(CaseIntervals(session, case.billing_period).days, case_id))
        pesos = Withholdings(self._platform, case.billing_period, days).of(resources_of(days))
        return {key for (provider, key), each in pesos.items() if provider == case.provider and each.is_withheld}

    def CommentOnRequest(self, request: pb.CommentOnRequestRequest, context: Context) -> pb.CommentOnRequestResponse:
        response = pb.CommentOnRequestResponse
        return self.take(request, response, lambda act, case: response(entry=gathering.comment(act, case, request)))

    def AskQuestion(self, request: pb.AskQuestionRequest, context: Context) -> pb.AskQuestionResponse:
        response = pb.AskQuestionResponse
        return self.take(request, response, lambda act, case: response(entry=gathering.ask(act, case, request)))

    def ReplyToQuestion(self, request: pb.ReplyToQuestionRequest, context: Context) -> pb.ReplyToQuestionResponse:
        response = pb.ReplyToQuestionResponse
        return self.take(request, response, lambda act, case: response(entry=gathering.reply(act, case, request)))

    def ListCaseEntries(self, request: pb.ListCaseEntriesRequest, context: Context) -> pb.ListCaseEntriesResponse:
        with self._database.read() as session:
            case = find_case(session, request.case_id)
            query = select(CaseEntryRow).filter_by(case_id=case.case_id)
            rows, token = Page(request).fetch(session, query, CaseEntryRow.id)
            return pb.ListCaseEntriesResponse(
                entries=[pb.CaseEntry.FromString(row.message) for row in rows],
                next_page_token=token,
                open_question_numbers=[each.number for each in case_entries.open_questions(session, case)],
            )

    def GetAttachment(self, request: pb.GetAttachmentRequest, context: Context) -> pb.GetAttachmentResponse:
        return pb.GetAttachmentResponse(attachment=self._attachment(request.case_id, request.sha256, request.file_name))

    def DownloadAttachment(
        self, request: pb.DownloadAttachmentRequest, context: Context
    ) -> Iterator[pb.DownloadAttachmentResponse]:
        for chunk in chunks_of(self._attachment(request.case_id, request.sha256).content):
            yield pb.DownloadAttachmentResponse(chunk=chunk)

    def _attachment(self, case_id: str, sha256: str, file_name: str = "") -> pb.Attachment:
        with self._database.read() as session:
            case = find_case(session, case_id)
            entries = case_entries.entries_of(session, case_id) if file_name else []
            listed = [*attachment_messages(case.attachments), *(file for each in entries for file in each.attachments)]
            return under_its_name(find_attachment(session, case.case_id, sha256), file_name, listed)


def _as_it_stands(act: Act, case: Case) -> pb.Case:
    message = case_message(case)
    if earliest_ms := case.earliest_request_due_ms(act.now_ms, act.rules_of(case)):
        message.earliest_request_due_time.FromMilliseconds(earliest_ms)
    return message
