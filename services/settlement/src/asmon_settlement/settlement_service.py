"""SettlementService."""

from collections.abc import Iterator

import polars as pl
from sqlmodel import Session, col, select

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon.settlement.v1 import settlement_pb2_grpc
from asmon_kit.errors import required
from asmon_kit.frames import to_parquet
from asmon_kit.identity import caller
from asmon_kit.market_time import BillingPeriod
from asmon_kit.paging import Page
from asmon_kit.server import Context
from asmon_settlement import penalties, storage
from asmon_settlement.book import Book
from asmon_settlement.ledger import Ledger
from asmon_settlement.penalties import tiers_of
from asmon_settlement.rules.sequence import FINAL
from asmon_settlement.statements import draw_up
from asmon_settlement.storage import KIND
from asmon_settlement.tables import OutcomeRow, PenaltyScheduleRow, StatementRow


class SettlementService(settlement_pb2_grpc.SettlementServiceServicer):
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._database = ledger, ledger.database

    def IssueStatement(self, request: pb.IssueStatementRequest, context: Context) -> pb.IssueStatementResponse:
        period, kind = str(BillingPeriod.parse(request.billing_period)), required("kind", KIND.name(request.kind))

        def act(session: Session) -> pb.IssueStatementResponse:
            book = Book(session, period)
            book.standing(self._ledger.outbox.being_served() if kind == FINAL else ()).require(kind)
            findings = book.findings(book.last_round)
            data, lifted = self._ledger.data(findings.revision), book.lifted(book.last_round)
            drawing = draw_up(data, findings, lifted, kind, book.last_statement)
            if book.hold.reason:
                drawing.statement.warnings.append(f"It leaves out what awaits a new consolidation: {book.hold.reason}.")
            last_outcome_id = max((outcome.id or 0 for outcome in storage.outcomes(session, period)), default=0)
            is_new_round = book.last_round > book.stated_round
            statement = self._ledger.issue(session, drawing, last_outcome_id, serves_notices=is_new_round)
            if is_new_round and book.reports:
                self._ledger.issue_penalties_later(session)
            return pb.IssueStatementResponse(statement=statement)

        return self._database.once(request, pb.IssueStatementResponse, act)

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
        period, being_served = str(BillingPeriod.parse(request.billing_period)), self._ledger.outbox.being_served()
        with self._database.read() as session:
            book = Book(session, period)
            standing = book.standing(being_served)
        return pb.GetPeriodResponse(
            next_kind=KIND.number(standing.next_kind),
            stated_round=standing.stated_round,
            closed=standing.is_closed,
            recalled_round=max(book.recalled_rounds, default=0),
            hold_reason=standing.hold_reason,
            serving=standing.is_serving,
        )

    def SetPenaltySchedule(
        self, request: pb.SetPenaltyScheduleRequest, context: Context
    ) -> pb.SetPenaltyScheduleResponse:
        required("name", request.schedule.name, limit=200)
        tiers_of(request.schedule)

        def act(session: Session) -> pb.SetPenaltyScheduleResponse:
            session.add(PenaltyScheduleRow(party=caller().party, message=request.schedule.SerializeToString()))
            return pb.SetPenaltyScheduleResponse(released_count=self._ledger.issue_waiting_penalties(session))

        return self._database.once(request, pb.SetPenaltyScheduleResponse, act)

    def ListPenalties(self, request: pb.ListPenaltiesRequest, context: Context) -> pb.ListPenaltiesResponse:
        query = select(OutcomeRow).where(OutcomeRow.standing_count > 0)
        if request.billing_period:
            query = query.where(OutcomeRow.billing_period == str(BillingPeriod.parse(request.billing_period)))
        if provider := caller().provider:
            query = query.where(OutcomeRow.provider == provider)
        with self._database.read() as session:
            outcomes, token = Page(request).fetch(session, query, OutcomeRow.id)
            return pb.ListPenaltiesResponse(penalties=penalties.listed(session, outcomes), next_page_token=token)

    def SupersedePenalty(self, request: pb.SupersedePenaltyRequest, context: Context) -> pb.SupersedePenaltyResponse:
        def act(session: Session) -> pb.SupersedePenaltyResponse:
            return pb.SupersedePenaltyResponse(penalty=penalties.supersede(session, self._ledger.outbox, request))

        return self._database.once(request, pb.SupersedePenaltyResponse, act)
