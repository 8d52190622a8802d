"""SettlementService issues statements and penalties, and lets each party read its own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from sqlmodel import Session, col, select

from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon.settlement.v1 import settlement_pb2_grpc
from asmon_kit.calling.client import if_reachable
from asmon_kit.data.frames import to_parquet
from asmon_kit.errors import MAX_LABEL_CHARACTERS, bad_field, required
from asmon_kit.market.time import BillingPeriod, parse_day
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.paging import Page
from asmon_kit.messages.wire import Names
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import Overtaken
from asmon_settlement import _steps as steps
from asmon_settlement._ledger.posting import differences
from asmon_settlement._outbox import Order
from asmon_settlement._penalties import adopting, fining, penalties
from asmon_settlement._penalties.issuer import PenaltyIssuer
from asmon_settlement._penalties.schedules import tiers_of
from asmon_settlement._periods import storage
from asmon_settlement._periods.basis import RevisedData
from asmon_settlement._periods.book import Book, ask_what_is_revised, store_case_figures
from asmon_settlement._periods.storage import KIND
from asmon_settlement._platform import Platform
from asmon_settlement._statements import plans
from asmon_settlement._statements.issuing import issue_statement, postings_of
from asmon_settlement._tables import OutcomeRow, StatementRow

_DOCUMENT: "Names[notices_pb2.Kind.ValueType]" = Names(notices_pb2.Kind)
_LINES_A_RESPONSE = 10_000
PENALTIES_CHANGE_WITH = (
    *plans.CHANGED_BY,
    *("PENALTY_SCHEDULE_SET", "PENALTY_ISSUED", "PENALTY_SUPERSEDED", "PENALTY_UPHELD"),
)


class SettlementService(settlement_pb2_grpc.SettlementServiceServicer):
    def __init__(self, platform: Platform, penalties: PenaltyIssuer) -> None:
        self._platform, self._database, self._penalties = platform, platform.database, penalties

    def IssueStatement(self, request: pb.IssueStatementRequest, context: Context) -> pb.IssueStatementResponse:
        period, kind = str(BillingPeriod.parse(request.billing_period)), required("kind", KIND.name(request.kind))

        def prepare() -> Callable[[Session], pb.IssueStatementResponse]:
            plan = plans.plan_statement(self._platform, period, kind)

            def commit(session: Session) -> pb.IssueStatementResponse:
                if (book := Book(session, period, plan.revised_data)).edition != plan.edition:
                    raise Overtaken
                plans.require_turn(self._platform, book, kind)
                plans.require_as_previewed(session, request, period, plan.digest)
                return pb.IssueStatementResponse(statement=self._issue(session, book, plan))

            return commit

        response = self._database.once_prepared(request, pb.IssueStatementResponse, prepare)
        store_case_figures(self._database, period)
        return response

    def PreviewStatement(self, request: pb.PreviewStatementRequest, context: Context) -> pb.PreviewStatementResponse:
        period = str(BillingPeriod.parse(request.billing_period))
        with self._database.read() as session:
            last_step, kind = steps.last_number(session), KIND.name(request.kind) or plans.next_kind(session, period)
        plan = plans.plan_statement(self._platform, period, kind)
        response = pb.PreviewStatementResponse(
            statement=plan.drawing.statement, preview_token=steps.preview_token(plan.digest, last_step)
        )
        with self._database.read() as session:
            plans.require_turn(self._platform, Book(session, period, plan.revised_data), kind)
            for order, dues in postings_of(session, plan.drawing, plan.notified, plan.moved):
                assert isinstance(order, Order)
                document = order.request.document
                response.documents.add(kind=_DOCUMENT.name(document.kind), provider=document.provider)
                response.entries.extend(entry for _, entry in differences(session, dues))
        response.statement.document_count = len(response.documents)
        return response

    def _issue(self, session: Session, book: Book, plan: plans.StatementPlan) -> pb.Statement:
        period, now_ms = book.billing_period, self._platform.clock()
        last_outcome_id = max((outcome.id or 0 for outcome in storage.outcomes(session, period)), default=0)
        if book.last_round > book.stated_round and book.reports:
            self._penalties.issue_later(session)
        issued = issue_statement(
            session, self._platform.ledger, plan.drawing, now_ms, last_outcome_id, plan.notified, plan.moved
        )
        steps.record(
            session, now_ms, pb.Step(action="STATEMENT_ISSUED", detail=issued.statement_id, billing_period=period)
        )
        return issued

    def GetStatement(self, request: pb.GetStatementRequest, context: Context) -> pb.GetStatementResponse:
        with self._database.read() as session:
            return pb.GetStatementResponse(statement=storage.find_statement(session, request.statement_id))

    def ListStatements(self, request: pb.ListStatementsRequest, context: Context) -> pb.ListStatementsResponse:
        query = select(StatementRow).where(~col(StatementRow.draft))
        if request.billing_period:
            query = query.where(StatementRow.billing_period == str(BillingPeriod.parse(request.billing_period)))
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, query, StatementRow.id)
        statements = [storage.visible_part(pb.Statement.FromString(row.message)) for row in rows]
        return pb.ListStatementsResponse(statements=statements, next_page_token=token)

    def ExportLines(self, request: pb.ExportLinesRequest, context: Context) -> Iterator[pb.ExportLinesResponse]:
        days, resource = [parse_day(request.trading_day)] if request.trading_day else None, request.resource_name
        if request.as_messages and not (days or resource):
            raise bad_field("as_messages", "needs a trading day or a resource")
        wanted = {"provider": caller().provider, "resource_name": canonical_name(resource)}
        with self._database.read() as session:
            statement_id = storage.find_statement(session, request.statement_id).statement_id
            for day, lines in storage.lines(session, statement_id, days):
                own = lines.filter(True, **{name: value for name, value in wanted.items() if value})
                own = own.sort("resource_name", "interval_end_time", "commodity")
                if request.as_messages:
                    for some in own.iter_slices(_LINES_A_RESPONSE):
                        yield pb.ExportLinesResponse(trading_day=str(day), lines=storage.line_messages(some))
                else:
                    yield pb.ExportLinesResponse(trading_day=str(day), parquet=to_parquet(own))

    def GetPeriod(self, request: pb.GetPeriodRequest, context: Context) -> pb.GetPeriodResponse:
        period, being_served = str(BillingPeriod.parse(request.billing_period)), self._platform.outbox.being_served()
        with self._database.read() as session:
            book = Book(session, period)
            if (progress := book.progress(being_served)).awaits_final:
                progress = replace(progress, hold_reason="ingest is away, and must say whether data has been revised")
                with if_reachable():
                    book.revised_data |= ask_what_is_revised(self._platform, [period])
                    progress = book.progress(being_served)
        return pb.GetPeriodResponse(
            next_kind=KIND.number(progress.next_kind),
            stated_round=progress.stated_round,
            closed=progress.is_closed,
            recalled_round=max(book.recalled_rounds, default=0),
            hold_reason=progress.hold_reason,
            serving=progress.is_serving,
        )

    def SetPenaltySchedule(
        self, request: pb.SetPenaltyScheduleRequest, context: Context
    ) -> pb.SetPenaltyScheduleResponse:
        _require_valid(request.schedule)
        revised_data = self._penalties.ask_ingest()

        def act(session: Session) -> pb.SetPenaltyScheduleResponse:
            _require_as_previewed(
                session, request.preview_token, partial(_under_a_new_schedule, session, request, revised_data)
            )
            adopting.adopt(self._platform, session, request)
            return pb.SetPenaltyScheduleResponse(released_count=self._penalties.issue_waiting(session, revised_data))

        return self._database.once(request, pb.SetPenaltyScheduleResponse, act)

    def ListPenaltySchedules(
        self, request: pb.ListPenaltySchedulesRequest, context: Context
    ) -> pb.ListPenaltySchedulesResponse:
        with self._database.read() as session:
            schedules, token = Page(request).slice(list(adopting.adopted(session)))
        return pb.ListPenaltySchedulesResponse(schedules=schedules, next_page_token=token)

    def PreviewPenalties(self, request: pb.PreviewPenaltiesRequest, context: Context) -> pb.PreviewPenaltiesResponse:
        is_a_schedule = required("step", request.WhichOneof("step") or "") == "set_schedule"
        if is_a_schedule:
            _require_valid(request.set_schedule.schedule)
        revised_data = self._penalties.ask_ingest() if is_a_schedule else self._ask_ingest_about(request.supersede)
        with self._database.read() as session:
            last_step = steps.last_number(session)
            if is_a_schedule:
                planned = _under_a_new_schedule(session, request.set_schedule, revised_data)
            else:
                planned = _by_superseding(session, request.supersede, revised_data)
        token = steps.preview_token(steps.digest_of_a_plan(planned), last_step)
        schedule = request.set_schedule.schedule if is_a_schedule else None
        return pb.PreviewPenaltiesResponse(penalties=planned, preview_token=token, schedule=schedule)

    def ListPenalties(self, request: pb.ListPenaltiesRequest, context: Context) -> pb.ListPenaltiesResponse:
        query = select(OutcomeRow).where(penalties.MAY_BE_FINED)
        if request.billing_period:
            query = query.where(OutcomeRow.billing_period == str(BillingPeriod.parse(request.billing_period)))
        if provider := caller().provider:
            query = query.where(OutcomeRow.provider == provider)
        with self._database.read() as session:
            outcomes, token = Page(request).fetch(session, query, OutcomeRow.id)
            listed = penalties.listed(session, outcomes, self._penalties.ask_ingest())
            return pb.ListPenaltiesResponse(penalties=listed, next_page_token=token)

    def SupersedePenalty(self, request: pb.SupersedePenaltyRequest, context: Context) -> pb.SupersedePenaltyResponse:
        if (answered := self._database.replay(request, pb.SupersedePenaltyResponse)) is not None:
            return answered
        required("reason", request.reason)
        revised_data = self._ask_ingest_about(request)

        def act(session: Session) -> pb.SupersedePenaltyResponse:
            _require_as_previewed(
                session, request.preview_token, partial(_by_superseding, session, request, revised_data)
            )
            return pb.SupersedePenaltyResponse(penalty=self._penalties.supersede(session, request, revised_data))

        return self._database.once(request, pb.SupersedePenaltyResponse, act)

    def _ask_ingest_about(self, request: pb.SupersedePenaltyRequest) -> RevisedData:
        with self._database.read() as session:
            periods = session.exec(select(col(OutcomeRow.billing_period)).filter_by(case_id=request.case_id)).all()
        return ask_what_is_revised(self._platform, () if request.uphold else periods)


def _require_valid(schedule: pb.PenaltySchedule) -> None:
    required("name", schedule.name, limit=MAX_LABEL_CHARACTERS)
    tiers_of(schedule)
    if schedule.effective_from:
        parse_day(schedule.effective_from, "effective_from")


def _under_a_new_schedule(
    session: Session, request: pb.SetPenaltyScheduleRequest, revised_data: RevisedData
) -> list[pb.Penalty]:
    schedule = adopting.row_of(request)
    return [each.penalty for each in fining.plan_waiting(session, revised_data, schedule).planned]


def _by_superseding(
    session: Session, request: pb.SupersedePenaltyRequest, revised_data: RevisedData
) -> list[pb.Penalty]:
    """Return the penalty in the old one's place, the later ones that change with it, and those that have waited."""
    anew = fining.plan_superseding(session, request, revised_data)
    released = fining.plan_waiting(session, revised_data, superseding=() if request.uphold else anew)
    return [each.penalty for each in (*anew, *released.planned)]


def _require_as_previewed(session: Session, token: str, plan: Callable[[], list[pb.Penalty]]) -> None:
    """It runs under the write lock, so a call without a token is not planned a second time."""
    if token:
        steps.require_as_previewed(session, token, steps.digest_of_a_plan(plan()), PENALTIES_CHANGE_WITH)
