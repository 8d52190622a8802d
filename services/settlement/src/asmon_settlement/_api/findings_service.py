"""FindingsService takes what compliance hands over, and answers its questions about pesos."""

from collections.abc import Callable, Iterator, Sequence

import polars as pl
from sqlmodel import Session

from asmon.common.v1.common_pb2 import BreachPiece
from asmon.schemas import schema_in
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon.settlement.v1 import settlement_pb2_grpc
from asmon_kit.approval.steps import Count
from asmon_kit.data.breaches import KEY, Piece, Received, from_messages, joined, pieces_of, to_messages, with_prices
from asmon_kit.data.tables import write_table
from asmon_kit.errors import NotFound, bad_field, out_of_order
from asmon_kit.market.money import parse_php, php
from asmon_kit.market.time import BillingPeriod, days_between, parse_day, trading_day
from asmon_kit.messages.wire import ROLE, Key
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import Overtaken
from asmon_settlement import _steps as steps
from asmon_settlement._lone_steps import count_step
from asmon_settlement._penalties.foreseeing import foreseen
from asmon_settlement._penalties.issuer import PenaltyIssuer
from asmon_settlement._periods import findings, storage
from asmon_settlement._periods.book import Book, ask_what_is_revised, store_case_figures
from asmon_settlement._periods.findings import Findings
from asmon_settlement._periods.withheld import withheld_by, withholding_messages, withholdings_on
from asmon_settlement._platform import Platform
from asmon_settlement._rules.reserve_amounts import by_interval
from asmon_settlement._rules.sequence import PRELIMINARY
from asmon_settlement._statements.documents import notified_by
from asmon_settlement._statements.drawing import day_lines, draw_up
from asmon_settlement._statements.issuing import issue_statement
from asmon_settlement._studies import price_study
from asmon_settlement._tables import HoldRow, RecallRow, ServedOutcomeRow


def _last_statement_id(session: Session, billing_period: str) -> str:
    if not (statements := storage.issued_statements(session, billing_period)):
        raise out_of_order("The preliminary statement must come before the outcome of a case.")
    return statements[-1].statement_id


def _withholdings_response(rows: pl.DataFrame, as_table: bool) -> pb.ReadWithholdingsResponse:
    if as_table:
        return pb.ReadWithholdingsResponse(parquet=write_table(rows, schema_in(pb.ReadWithholdingsResponse)))
    return pb.ReadWithholdingsResponse(withholdings=withholding_messages(rows))


class FindingsService(settlement_pb2_grpc.FindingsServiceServicer):
    def __init__(self, platform: Platform, penalties: PenaltyIssuer) -> None:
        self._platform, self._database, self._penalties = platform, platform.database, penalties

    def SubmitFindings(self, request: pb.SubmitFindingsRequest, context: Context) -> pb.SubmitFindingsResponse:
        self._take_round(request)
        return pb.SubmitFindingsResponse()

    def SubmitFindingsInPieces(
        self, requests: Iterator[pb.SubmitFindingsInPiecesRequest], context: Context
    ) -> pb.SubmitFindingsInPiecesResponse:
        sent = Received(requests)
        self._take_round(sent.header, sent.breaches, sent.digest)
        return pb.SubmitFindingsInPiecesResponse()

    def _take_round(self, request: pb.SubmitFindingsRequest, pieces: Sequence[Piece] = (), digest: str = "") -> None:
        period, number = str(BillingPeriod.parse(request.findings.billing_period)), request.findings.round

        def act(session: Session) -> pb.SubmitFindingsResponse:
            book, before = Book(session, period), number - 1
            if book.last_round != before or not (book.stated_round == before or before in book.recalled_rounds):
                raise out_of_order(f"Round {number} must follow the findings and the statement of the round before.")
            findings.store_round(session, period, request.findings, pieces)
            detail = f"Round {number}, of {request.findings.run_id}"
            step = pb.Step(action="CONSOLIDATED", detail=detail, billing_period=period)
            self._record_for_the_eco(session, step, request.findings.person)
            return pb.SubmitFindingsResponse()

        self._database.once(request, pb.SubmitFindingsResponse, act, digest)

    def SubmitOutcome(self, request: pb.SubmitOutcomeRequest, context: Context) -> pb.SubmitOutcomeResponse:
        def act(session: Session) -> pb.SubmitOutcomeResponse:
            days = {trading_day(Key.of(breach.key).interval_end_time) for breach in request.standing}
            prices = withheld_by(session, _last_statement_id(session, request.billing_period), days)
            priced = with_prices(from_messages(request.standing), prices)
            self._store_outcome(session, request, (), ())
            return pb.SubmitOutcomeResponse(standing=to_messages(priced))

        response = self._database.once(request, pb.SubmitOutcomeResponse, act)
        self._follow_outcome(request.billing_period)
        return response

    def SubmitOutcomeInPieces(
        self, requests: Iterator[pb.SubmitOutcomeInPiecesRequest], context: Context
    ) -> pb.SubmitOutcomeInPiecesResponse:
        sent = Received(requests)

        period = sent.header.billing_period

        def prepare() -> Callable[[Session], pb.SubmitOutcomeInPiecesResponse]:
            days = {day for piece in sent.breaches for day in days_between(piece.first_day, piece.last_day)}
            with self._database.read() as session:
                statement_id = _last_statement_id(session, period)
                prices = withheld_by(session, statement_id, days, [piece.resource_name for piece in sent.breaches])
            priced = pieces_of(with_prices(joined(sent.breaches, KEY), prices))

            def commit(session: Session) -> pb.SubmitOutcomeInPiecesResponse:
                if _last_statement_id(session, period) != statement_id:
                    raise Overtaken
                self._store_outcome(session, sent.header, sent.breaches, sent.lifted)
                return pb.SubmitOutcomeInPiecesResponse(
                    confirmed=[BreachPiece(parquet=each.parquet) for each in priced]
                )

            return commit

        response = self._database.once_prepared(sent.header, pb.SubmitOutcomeInPiecesResponse, prepare, sent.digest)
        self._follow_outcome(period)
        return response

    def _store_outcome(
        self, session: Session, header: pb.SubmitOutcomeRequest, confirmed: Sequence[Piece], lifted: Sequence[Piece]
    ) -> None:
        findings.store_outcome(session, header, confirmed, lifted)
        step = pb.Step(action="REPORT_ISSUED", detail=header.case_id, billing_period=header.billing_period)
        self._record_for_the_eco(session, step, header.person)

    def _record_for_the_eco(self, session: Session, step: pb.Step, person: str) -> None:
        step.party, step.person = "the ECO", person
        steps.record(session, self._platform.clock(), step)

    def ListSteps(self, request: pb.ListStepsRequest, context: Context) -> pb.ListStepsResponse:
        with self._database.read() as session:
            return pb.ListStepsResponse(steps=steps.steps_after(session, request.after_number))

    def CountStep(self, request: pb.CountStepRequest, context: Context) -> pb.CountStepResponse:
        whose = ROLE.name(request.office), request.person_id, request.billing_period
        count = Count(request.step_id, *whose, parse_php(request.amount_php), parse_php(request.limit_php))
        is_counted, earlier_centavos = count_step(self._database, count)
        return pb.CountStepResponse(counted=is_counted, earlier_php=php(earlier_centavos))

    def _follow_outcome(self, billing_period: str) -> None:
        store_case_figures(self._database, billing_period)
        self._penalties.issue_now()

    def ConfirmOutcome(self, request: pb.ConfirmOutcomeRequest, context: Context) -> pb.ConfirmOutcomeResponse:
        with self._database.write() as session:
            session.merge(ServedOutcomeRow(case_id=request.case_id, version=request.version))
        return pb.ConfirmOutcomeResponse()

    def RecallFindings(self, request: pb.RecallFindingsRequest, context: Context) -> pb.RecallFindingsResponse:
        period = str(BillingPeriod.parse(request.billing_period))
        with self._database.write() as session:
            if is_unstated := Book(session, period).stated_round < request.round:
                session.merge(RecallRow(billing_period=period, round=request.round))
        return pb.RecallFindingsResponse(recalled=is_unstated)

    def SetHold(self, request: pb.SetHoldRequest, context: Context) -> pb.SetHoldResponse:
        period = str(BillingPeriod.parse(request.billing_period))
        with self._database.write() as session:
            if not (last := session.get(HoldRow, period)) or last.sequence <= request.sequence:
                session.merge(
                    HoldRow(billing_period=period, sequence=request.sequence, message=request.SerializeToString())
                )
        self._penalties.issue_now()
        return pb.SetHoldResponse()

    def ReadWithholdings(
        self, request: pb.ReadWithholdingsRequest, context: Context
    ) -> Iterator[pb.ReadWithholdingsResponse]:
        period, resources = BillingPeriod.parse(request.billing_period), set(request.resource_names)
        with self._database.read() as session:
            if not (statement_ids := Book(session, str(period)).statement_ids):
                return
            for day in list(map(parse_day, request.trading_days)) or period.days:
                if len(rows := withholdings_on(session, statement_ids, day, resources)):
                    yield _withholdings_response(rows, request.as_tables)

    def DraftStatement(self, request: pb.DraftStatementRequest, context: Context) -> pb.DraftStatementResponse:
        return self._draft(request, Findings.of(request.findings))

    def DraftStatementInPieces(
        self, requests: Iterator[pb.DraftStatementInPiecesRequest], context: Context
    ) -> pb.DraftStatementInPiecesResponse:
        sent = Received(requests)
        drafted = self._draft(sent.header, Findings(sent.header.findings, sent.breaches), sent.digest)
        return pb.DraftStatementInPiecesResponse(statement=drafted.statement)

    def _draft(self, request: pb.DraftStatementRequest, found: Findings, digest: str = "") -> pb.DraftStatementResponse:
        if found.header.round:
            raise bad_field("round", "must be 0 for a draft")

        def prepare() -> Callable[[Session], pb.DraftStatementResponse]:
            drawing = draw_up(self._platform.data(found.header.revision), found, (), PRELIMINARY, None)
            notified = notified_by(drawing)
            return lambda session: pb.DraftStatementResponse(
                statement=issue_statement(session, self._platform.ledger, drawing, self._platform.clock(), 0, notified)
            )

        return self._database.once_prepared(request, pb.DraftStatementResponse, prepare, digest)

    def PriceDay(self, request: pb.PriceDayRequest, context: Context) -> pb.PriceDayResponse:
        lines, _ = day_lines(self._platform.data(request.revision), parse_day(request.trading_day))
        if lines is None:
            raise NotFound(f"schedule for {request.trading_day}")
        return pb.PriceDayResponse(parquet=write_table(by_interval(lines), schema_in(pb.PriceDayResponse)))

    def PricePenalty(self, request: pb.PricePenaltyRequest, context: Context) -> pb.PricePenaltyResponse:
        revised_data = ask_what_is_revised(
            self._platform, [request.billing_period] if request.case_id and request.keys else []
        )
        with self._database.read() as session:
            return foreseen(session, request, revised_data)

    def PriceStudy(self, request: pb.PriceStudyRequest, context: Context) -> pb.PriceStudyResponse:
        period, curve = (
            BillingPeriod.parse(request.billing_period),
            [(p.fast_share_pct, p.factor) for p in request.benefits_curve],
        )
        with self._database.read() as session:
            return pb.PriceStudyResponse(
                results=price_study(session, self._platform.data(request.revision), period, request.results, curve)
            )
