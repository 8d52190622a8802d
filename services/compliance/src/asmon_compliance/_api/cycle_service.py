"""CycleService takes a billing period through its steps, and lists what is due and what was done."""

from collections.abc import Callable, Collection, Iterator
from typing import Any

from sqlmodel import Session, col, or_, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.compliance.v1 import cycle_pb2_grpc
from asmon.ingest.v1 import ingest_pb2
from asmon_compliance._cycle import consolidation, decisions, furnishing, hearing, lasting_decisions, pending, seen
from asmon_compliance._flags import delivery as flag_delivery
from asmon_compliance._flags.flags import FlagPlan
from asmon_compliance._flags.passes import flag_before_a_step
from asmon_compliance._overview.stored import store_summaries_later
from asmon_compliance._platform import Platform
from asmon_compliance._records import periods
from asmon_compliance._records.cases import find_attachment, find_case, under_its_name
from asmon_compliance._records.feedback import find_feedback
from asmon_compliance._records.periods import Act, cycle_message
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.resource_days import days_of
from asmon_compliance._runs.results import Nobody
from asmon_compliance._tables import AnswerRow, AuditRow, CycleRow, FeedbackRow
from asmon_compliance._upkeep import settlement_steps
from asmon_compliance._upkeep.due import due_from_caller
from asmon_compliance._upkeep.upkeep import Upkeep
from asmon_compliance._verdicts.messages import run_message
from asmon_kit.calling.client import if_reachable
from asmon_kit.errors import NotFound
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.paging import Page
from asmon_kit.messages.replies import chunks_of
from asmon_kit.messages.wire import Key
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import Response


class CycleService(cycle_pb2_grpc.CycleServiceServicer):
    def __init__(self, platform: Platform, upkeep: Upkeep) -> None:
        self._platform, self._database, self._upkeep = platform, platform.database, upkeep

    def _step(
        self,
        request: Any,
        response_type: type[Response],
        step: Callable[[Act], Response],
        changes_standings: bool = True,
    ) -> Response:
        period = BillingPeriod.parse(request.billing_period)
        if (answered := self._database.replay(request, response_type)) is not None:
            return answered
        self._upkeep.catch_up(period, Nobody.NOBODY)

        def act(session: Session) -> Response:
            response = step(Act.now(self._platform, session, period, caller().party))
            if changes_standings:
                store_summaries_later(self._platform, session, str(period))
            return response

        return self._database.once(request, response_type, act)

    def AssessPeriod(self, request: pb.AssessPeriodRequest, context: Context) -> pb.AssessPeriodResponse:
        extent = self._platform.data.GetExtent(ingest_pb2.GetExtentRequest())

        def step(act: Act) -> pb.AssessPeriodResponse:
            last_day = periods.last_day_to_assess(act, extent.scheduled_days)
            run = self._upkeep.period_runs.start(act, last_day, extent.revision, request.current_rulebook)
            return pb.AssessPeriodResponse(run=run_message(run))

        return self._step(request, pb.AssessPeriodResponse, step, changes_standings=False)

    def GetCycle(self, request: pb.GetCycleRequest, context: Context) -> pb.GetCycleResponse:
        period = BillingPeriod.parse(request.billing_period)
        # Asked first, so that a job that ends meanwhile is seen either here or in what settlement says.
        on_the_way = self._platform.jobs.unfinished("submit_findings", "deliver_reports", pending.JOB)
        absent = self._upkeep.catch_up(period, Nobody.NOBODY)
        with self._database.read() as session:
            cycle = session.get(CycleRow, str(period)) or CycleRow(billing_period=str(period))
            message = cycle_message(cycle, periods.cycle_rules(self._platform, session, period))
        message.handing_over = any(job["billing_period"] == str(period) for job in on_the_way)
        message.pending_changes = "" if caller().provider else cycle.pending_changes
        return pb.GetCycleResponse(cycle=message, unreachable=sorted(absent))

    def DecideReviews(self, request: pb.DecideReviewsRequest, context: Context) -> pb.DecideReviewsResponse:
        def step(act: Act) -> pb.DecideReviewsResponse:
            decided = decisions.decide(act, request, checked := decisions.check(act, request))
            self._follow_decisions(act, decided)
            if request.holds_for_the_certification:
                self._decide_in_later_periods(act)
            return pb.DecideReviewsResponse(
                decided_count=len(decided),
                needs_consolidation=decisions.differs_from_consolidated(act),
                warnings=[checked.unread] if checked.unread else [],
            )

        period = BillingPeriod.parse(request.billing_period)
        if self._database.replay(request, pb.DecideReviewsResponse) is None:
            self._follow_flags(period, request.selection)
        with self._platform.right_of_way.reading():
            response = self._step(request, pb.DecideReviewsResponse, step)
            pending.compare_now(self._platform, str(period))
        return response

    def _follow_decisions(self, act: Act, decided: Collection[Key]) -> None:
        FlagPlan(act, act.run(), days_of(decided)).carry_out(act, self._platform.jobs)
        pending.note_change(self._platform, act.session, act.cycle())

    def _decide_in_later_periods(self, act: Act) -> None:
        """One that is consolidated is left as it is, until it has a new run."""
        later = select(CycleRow).where(
            CycleRow.billing_period > str(act.period), CycleRow.run_id != "", CycleRow.round == 0
        )
        for cycle in act.session.exec(later).all():
            there = Act.now(self._platform, act.session, BillingPeriod.parse(cycle.billing_period), act.party)
            if decided := lasting_decisions.apply(there):
                self._follow_decisions(there, decided)
                store_summaries_later(self._platform, act.session, cycle.billing_period)

    def _follow_flags(self, period: BillingPeriod, selection: pb.Selection) -> None:
        """Bring up to date the flags that a decision may have to take back."""
        flag_before_a_step(self._platform, period)
        with self._database.read() as session:
            days = decisions.days_to_decide(Act.now(self._platform, session, period), selection)
        with if_reachable():
            flag_delivery.note_withdrawals(self._platform, str(period), days)

    def AnswerFlag(self, request: pb.AnswerFlagRequest, context: Context) -> pb.AnswerFlagResponse:
        return self._step(
            request, pb.AnswerFlagResponse, lambda act: pb.AnswerFlagResponse(answer=hearing.answer(act, request))
        )

    def ListAnswers(self, request: pb.ListAnswersRequest, context: Context) -> pb.ListAnswersResponse:
        query = select(AnswerRow).filter_by(billing_period=str(BillingPeriod.parse(request.billing_period)))
        if provider := caller().provider:
            query = query.filter_by(provider=provider)
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, query, AnswerRow.id)
        return pb.ListAnswersResponse(
            answers=[pb.Answer.FromString(row.message) for row in rows], next_page_token=token
        )

    def GetAnswerAttachment(
        self, request: pb.GetAnswerAttachmentRequest, context: Context
    ) -> pb.GetAnswerAttachmentResponse:
        return pb.GetAnswerAttachmentResponse(
            attachment=self._attachment(request.answer_id, request.sha256, request.file_name)
        )

    def DownloadAnswerAttachment(
        self, request: pb.DownloadAnswerAttachmentRequest, context: Context
    ) -> Iterator[pb.DownloadAnswerAttachmentResponse]:
        for chunk in chunks_of(self._attachment(request.answer_id, request.sha256).content):
            yield pb.DownloadAnswerAttachmentResponse(chunk=chunk)

    def _attachment(self, answer_id: str, sha256: str, file_name: str = "") -> pb.Attachment:
        with self._database.read() as session:
            answer = session.exec(select(AnswerRow).filter_by(answer_id=answer_id)).first()
            if not (answer and caller().sees(answer.provider)):
                raise NotFound(f"answer {answer_id!r}")
            listed = pb.Answer.FromString(answer.message).attachments
            return under_its_name(find_attachment(session, answer_id, sha256), file_name, listed)

    def GetFeedbackAttachment(
        self, request: pb.GetFeedbackAttachmentRequest, context: Context
    ) -> pb.GetFeedbackAttachmentResponse:
        period = str(BillingPeriod.parse(request.billing_period))
        with self._database.read() as session:
            listed = find_feedback(session, period, request.feedback_id, caller().provider).attachments
            found = find_attachment(session, request.feedback_id, request.sha256)
        return pb.GetFeedbackAttachmentResponse(attachment=under_its_name(found, request.file_name, listed))

    def ReportBreach(self, request: pb.ReportBreachRequest, context: Context) -> pb.ReportBreachResponse:
        def step(act: Act) -> pb.ReportBreachResponse:
            count = hearing.report_breach(act, request)
            pending.note_change(self._platform, act.session, act.cycle())
            return pb.ReportBreachResponse(reported_count=count)

        return self._step(request, pb.ReportBreachResponse, step)

    def FurnishResults(self, request: pb.FurnishResultsRequest, context: Context) -> pb.FurnishResultsResponse:
        period, party = BillingPeriod.parse(request.billing_period), caller().party

        def prepare() -> Callable[[Session], pb.FurnishResultsResponse]:
            self._upkeep.catch_up(period)
            self._upkeep.period_runs.require_fresh(period)
            flag_before_a_step(self._platform, period)
            with self._database.read() as session:
                seen.require_as_previewed(act := Act.now(self._platform, session, period, party), request.preview_token)
                furnish = furnishing.prepare_to_furnish(act)

            def commit(session: Session) -> pb.FurnishResultsResponse:
                seen.require_as_previewed(act := Act.now(self._platform, session, period, party), request.preview_token)
                furnish(act, self._platform.jobs)
                return pb.FurnishResultsResponse(cycle=cycle_message(act.cycle(), act.rules))

            return commit

        return self._database.once_prepared(request, pb.FurnishResultsResponse, prepare)

    def SubmitFeedback(self, request: pb.SubmitFeedbackRequest, context: Context) -> pb.SubmitFeedbackResponse:
        def step(act: Act) -> pb.SubmitFeedbackResponse:
            cycle = act.cycle()
            seen.require_run(request.seen_run_id, cycle.run_id if cycle.round else cycle.furnished_run_id)
            furnishing.give_feedback(act, request)
            return pb.SubmitFeedbackResponse(cycle=cycle_message(act.cycle(), act.rules))

        return self._step(request, pb.SubmitFeedbackResponse, step)

    def ListFeedback(self, request: pb.ListFeedbackRequest, context: Context) -> pb.ListFeedbackResponse:
        query = select(FeedbackRow).where(
            FeedbackRow.billing_period == str(BillingPeriod.parse(request.billing_period))
        )
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, query, FeedbackRow.id)
            feedback = [pb.Feedback.FromString(row.message) for row in rows]
            whole = long_reasons.in_full(session, (each.comment for each in feedback))
        for each in feedback:
            each.comment = whole.get(each.comment, each.comment)
        return pb.ListFeedbackResponse(feedback=feedback, next_page_token=token)

    def Consolidate(self, request: pb.ConsolidateRequest, context: Context) -> pb.ConsolidateResponse:
        period, party = BillingPeriod.parse(request.billing_period), caller().party

        def prepare() -> Callable[[Session], pb.ConsolidateResponse]:
            self._upkeep.period_runs.require_fresh(period)
            flag_before_a_step(self._platform, period)
            with self._database.read() as session:
                act = Act.now(self._platform, session, period, party)
                seen.require_as_previewed(act, request.preview_token)
                prepared = consolidation.prepare(act, self._platform, request.pay_undecided, request.reason)
            return lambda session: consolidation.commit(
                Act.now(self._platform, session, period, party), self._platform, prepared
            )

        return self._upkeep.with_latest_news(
            period, lambda _: self._database.once_prepared(request, pb.ConsolidateResponse, prepare)
        )

    def ListDeadlines(self, request: pb.ListDeadlinesRequest, context: Context) -> pb.ListDeadlinesResponse:
        due, absent = due_from_caller(self._platform)
        page, token = Page(request).slice(due)
        return pb.ListDeadlinesResponse(deadlines=page, next_page_token=token, unreachable=sorted(absent))

    def ListAuditEntries(self, request: pb.ListAuditEntriesRequest, context: Context) -> pb.ListAuditEntriesResponse:
        query, period, provider = select(AuditRow), request.billing_period, caller().provider
        if request.case_id:
            with self._database.read() as session:
                case = find_case(session, request.case_id)
            query, period, provider = (
                query.where(col(AuditRow.case_id).in_([case.case_id, ""])),
                case.billing_period,
                case.provider,
            )
        self._upkeep.catch_up(BillingPeriod.parse(period), provider)
        with if_reachable():
            settlement_steps.follow(self._platform)
        if provider:
            query = query.where(or_(AuditRow.provider == provider, col(AuditRow.provider).is_(None)))
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, query.where(AuditRow.billing_period == period), AuditRow.id)
            entries = periods.audit_entries(session, rows)
        return pb.ListAuditEntriesResponse(audit_entries=entries, next_page_token=token)
