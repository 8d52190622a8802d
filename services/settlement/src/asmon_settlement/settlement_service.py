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
from asmon_settlement import storage
from asmon_settlement.ledger import Ledger
from asmon_settlement.penalties import penalty_of, tiers_of
from asmon_settlement.statements import draw_up
from asmon_settlement.storage import KIND
from asmon_settlement.tables import FindingsRow, OutcomeRow, PenaltyRow, PenaltyScheduleRow, StatementRow

_WAITING = "No penalty schedule has been supplied, and asmon holds no penalty figures of its own."


class SettlementService(settlement_pb2_grpc.SettlementServiceServicer):
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._database = ledger, ledger.database

    def IssueStatement(self, request: pb.IssueStatementRequest, context: Context) -> pb.IssueStatementResponse:
        period, kind = str(BillingPeriod.parse(request.billing_period)), required("kind", KIND.name(request.kind))

        def act(session: Session) -> pb.IssueStatementResponse:
            standing = storage.standing(session, period)
            standing.require(kind)
            findings = pb.Findings.FromString(session.get_one(FindingsRow, (period, standing.rounds)).message)
            outcomes, earlier = storage.outcomes(session, period), storage.issued_statements(session, period)
            previous = pb.Statement.FromString(earlier[-1].message) if earlier else None
            drawing = draw_up(self._ledger.data(findings.revision), findings, storage.lifted(outcomes), kind, previous)
            last_outcome_id = max((outcome.id or 0 for outcome in outcomes), default=0)
            statement = self._ledger.issue(
                session, drawing, last_outcome_id, serves_notices=standing.rounds > standing.stated_round
            )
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
        with self._database.read() as session:
            standing = storage.standing(session, str(BillingPeriod.parse(request.billing_period)))
        return pb.GetPeriodResponse(
            next_kind=KIND.number(standing.next_kind), stated_round=standing.stated_round, closed=standing.is_closed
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
            response = pb.ListPenaltiesResponse(next_page_token=token)
            for outcome in outcomes:
                if issued := session.get(PenaltyRow, outcome.case_id):
                    response.penalties.append(pb.Penalty.FromString(issued.message))
                elif (waiting := penalty_of(session, outcome)).breach_count:
                    waiting.waiting_reason = _WAITING
                    response.penalties.append(waiting)
        return response
