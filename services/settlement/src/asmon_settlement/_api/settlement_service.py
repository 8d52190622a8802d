"""SettlementService issues statements and penalties, and lets each party read its own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import polars as pl
from sqlmodel import Session, col, select

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon.settlement.v1 import settlement_pb2_grpc
from asmon_kit.calling.client import if_reachable
from asmon_kit.data.frames import to_parquet
from asmon_kit.errors import MAX_LABEL_CHARACTERS, required
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.paging import Page
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import Overtaken
from asmon_settlement._penalties import penalties
from asmon_settlement._penalties.issuer import PenaltyIssuer
from asmon_settlement._penalties.penalties import tiers_of
from asmon_settlement._periods import findings, storage
from asmon_settlement._periods.book import Book, ask_what_is_revised, store_case_figures
from asmon_settlement._periods.storage import KIND
from asmon_settlement._platform import Platform
from asmon_settlement._rules.sequence import FINAL
from asmon_settlement._statements.documents import Notified, notified_by
from asmon_settlement._statements.drawing import Drawing, draw_up
from asmon_settlement._statements.issuing import issue_statement
from asmon_settlement._tables import OutcomeRow, PenaltyScheduleRow, StatementRow


class SettlementService(settlement_pb2_grpc.SettlementServiceServicer):
    def __init__(self, platform: Platform, penalties: PenaltyIssuer) -> None:
        self._platform, self._database, self._penalties = platform, platform.database, penalties

    def IssueStatement(self, request: pb.IssueStatementRequest, context: Context) -> pb.IssueStatementResponse:
        period, kind = str(BillingPeriod.parse(request.billing_period)), required("kind", KIND.name(request.kind))
        response = self._database.once_prepared(
            request, pb.IssueStatementResponse, partial(self._prepare, period, kind)
        )
        store_case_figures(self._database, period)
        return response

    def _require_turn(self, book: Book, kind: str) -> None:
        book.progress(self._platform.outbox.being_served() if kind == FINAL else ()).require(kind)

    def _prepare(self, period: str, kind: str) -> Callable[[Session], pb.IssueStatementResponse]:
        with self._database.read() as session:
            book = Book(session, period)
            edition = book.edition
            self._require_turn(book, kind)
            last, lifted = findings.load_round(session, period, book.last_round), book.lifted(book.last_round)
            drawing = draw_up(self._platform.data(last.header.revision), last, lifted, kind, book.last_statement)
            notified = notified_by(drawing) if book.last_round > book.stated_round else Notified()
        if book.hold.reason:
            drawing.statement.warnings.append(f"It leaves out what awaits a new consolidation: {book.hold.reason}.")
        # Asked last, so that a correction that came during the drawing counts.
        revised_data = ask_what_is_revised(self._platform, [period] if kind == FINAL else [])

        def commit(session: Session) -> pb.IssueStatementResponse:
            if (now := Book(session, period, revised_data)).edition != edition:
                raise Overtaken
            self._require_turn(now, kind)
            return pb.IssueStatementResponse(statement=self._issue(session, now, drawing, notified))

        return commit

    def _issue(self, session: Session, book: Book, drawing: Drawing, notified: Notified) -> pb.Statement:
        last_outcome_id = max(
            (outcome.id or 0 for outcome in storage.outcomes(session, book.billing_period)), default=0
        )
        if book.last_round > book.stated_round and book.reports:
            self._penalties.issue_later(session)
        return issue_statement(
            session, self._platform.outbox, drawing, self._platform.clock(), last_outcome_id, notified
        )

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
        provider = caller().provider
        with self._database.read() as session:
            for day, lines in storage.lines(
                session, storage.find_statement(session, request.statement_id).statement_id
            ):
                lines = lines.filter(pl.col("provider") == provider) if provider else lines
                yield pb.ExportLinesResponse(
                    trading_day=str(day),
                    parquet=to_parquet(lines.sort("resource_name", "interval_end_time", "commodity")),
                )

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
        required("name", request.schedule.name, limit=MAX_LABEL_CHARACTERS)
        tiers_of(request.schedule)
        revised_data = self._penalties.ask_ingest()

        def act(session: Session) -> pb.SetPenaltyScheduleResponse:
            session.add(PenaltyScheduleRow(party=caller().party, message=request.schedule.SerializeToString()))
            return pb.SetPenaltyScheduleResponse(released_count=self._penalties.issue_waiting(session, revised_data))

        return self._database.once(request, pb.SetPenaltyScheduleResponse, act)

    def ListPenalties(self, request: pb.ListPenaltiesRequest, context: Context) -> pb.ListPenaltiesResponse:
        query = select(OutcomeRow).where(OutcomeRow.standing_count > 0)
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
        with self._database.read() as session:
            periods = session.exec(select(col(OutcomeRow.billing_period)).filter_by(case_id=request.case_id)).all()
        revised_data = ask_what_is_revised(self._platform, () if request.uphold else periods)

        def act(session: Session) -> pb.SupersedePenaltyResponse:
            penalty = penalties.supersede(session, self._platform.outbox, request, revised_data)
            self._penalties.issue_waiting(session, revised_data)
            return pb.SupersedePenaltyResponse(penalty=penalty)

        return self._database.once(request, pb.SupersedePenaltyResponse, act)
