"""FindingsService."""

from collections.abc import Callable, Iterator

from sqlmodel import Session

from asmon.schemas import schema_in
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon.settlement.v1 import settlement_pb2_grpc
from asmon_kit.data.tables import write_table
from asmon_kit.errors import NotFound, bad_field, out_of_order
from asmon_kit.market.time import BillingPeriod, parse_day
from asmon_kit.serving.server import Context
from asmon_settlement._penalties.penalties import foreseen, latest_breach_prices
from asmon_settlement._periods import storage
from asmon_settlement._periods.book import Book
from asmon_settlement._platform import Ledger
from asmon_settlement._rules.reserve_amounts import by_interval
from asmon_settlement._rules.sequence import PRELIMINARY
from asmon_settlement._statements.drawing import day_lines, draw_up, priced
from asmon_settlement._studies import price_study
from asmon_settlement._tables import FindingsRow, HoldRow, OutcomeRevisionRow, OutcomeRow, RecallRow, ServedOutcomeRow


class FindingsService(settlement_pb2_grpc.FindingsServiceServicer):
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._database = ledger, ledger.database

    def SubmitFindings(self, request: pb.SubmitFindingsRequest, context: Context) -> pb.SubmitFindingsResponse:
        findings = request.findings
        period = str(BillingPeriod.parse(findings.billing_period))

        def act(session: Session) -> pb.SubmitFindingsResponse:
            book, before = Book(session, period), findings.round - 1
            if book.last_round != before or not (book.stated_round == before or before in book.recalled_rounds):
                raise out_of_order(
                    f"Round {findings.round} must follow the findings and the statement of the round before."
                )
            session.add(
                FindingsRow(
                    billing_period=period,
                    round=findings.round,
                    case_count=len(findings.new_cases),
                    message=findings.SerializeToString(),
                )
            )
            return pb.SubmitFindingsResponse()

        return self._database.once(request, pb.SubmitFindingsResponse, act)

    def SubmitOutcome(self, request: pb.SubmitOutcomeRequest, context: Context) -> pb.SubmitOutcomeResponse:
        def act(session: Session) -> pb.SubmitOutcomeResponse:
            if not storage.issued_statements(session, request.billing_period):
                raise out_of_order("The preliminary statement must come before the outcome of a case.")
            prices = latest_breach_prices(session, request.billing_period, request.standing)
            standing = list(priced(request.standing, prices))
            if request.version:
                session.add(
                    OutcomeRevisionRow(
                        case_id=request.case_id, version=request.version, message=request.SerializeToString()
                    )
                )
            else:
                session.add(
                    OutcomeRow(
                        case_id=request.case_id,
                        billing_period=request.billing_period,
                        provider=request.provider,
                        standing_count=len(standing),
                        lifted_count=len(request.lifted),
                        message=request.SerializeToString(),
                    )
                )
            return pb.SubmitOutcomeResponse(standing=standing)

        response = self._database.once(request, pb.SubmitOutcomeResponse, act)
        self._ledger.issue_penalties_now()
        return response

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
        self._ledger.issue_penalties_now()
        return pb.SetHoldResponse()

    def ReadWithholdings(
        self, request: pb.ReadWithholdingsRequest, context: Context
    ) -> Iterator[pb.ReadWithholdingsResponse]:
        period, resources = BillingPeriod.parse(request.billing_period), set(request.resource_names)
        with self._database.read() as session:
            book = Book(session, str(period))
            days = [
                list(book.withholdings(day, resources))
                for day in list(map(parse_day, request.trading_days)) or period.days
            ]
        yield from (pb.ReadWithholdingsResponse(withholdings=day) for day in days if day)

    def DraftStatement(self, request: pb.DraftStatementRequest, context: Context) -> pb.DraftStatementResponse:
        if request.findings.round:
            raise bad_field("round", "must be 0 for a draft")

        def prepare() -> Callable[[Session], pb.DraftStatementResponse]:
            drawing = draw_up(self._ledger.data(request.findings.revision), request.findings, (), PRELIMINARY, None)
            return lambda session: pb.DraftStatementResponse(
                statement=self._ledger.issue(session, drawing, 0, serves_notices=True)
            )

        return self._database.once_prepared(request, pb.DraftStatementResponse, prepare)

    def PriceDay(self, request: pb.PriceDayRequest, context: Context) -> pb.PriceDayResponse:
        lines, _ = day_lines(self._ledger.data(request.revision), parse_day(request.trading_day))
        if lines is None:
            raise NotFound(f"schedule for {request.trading_day}")
        return pb.PriceDayResponse(parquet=write_table(by_interval(lines), schema_in(pb.PriceDayResponse)))

    def PricePenalty(self, request: pb.PricePenaltyRequest, context: Context) -> pb.PricePenaltyResponse:
        with self._database.read() as session:
            return foreseen(session, request)

    def PriceStudy(self, request: pb.PriceStudyRequest, context: Context) -> pb.PriceStudyResponse:
        period, curve = (
            BillingPeriod.parse(request.billing_period),
            [(p.fast_share_pct, p.factor) for p in request.benefits_curve],
        )
        with self._database.read() as session:
            return pb.PriceStudyResponse(
                results=price_study(session, self._ledger.data(request.revision), period, request.results, curve)
            )
