"""MarketService shows the whole market over a range of billing periods: to the ECO, and its totals to observers."""

from collections import Counter
from collections.abc import Iterator

from sqlmodel import col, select

from asmon.compliance.v1 import market_pb2 as pb
from asmon.compliance.v1 import market_pb2_grpc
from asmon.ingest.v1 import ingest_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._overview.market import Penalties, PlantPeriod, market_of
from asmon_compliance._overview.punctuality import punctuality_in
from asmon_compliance._overview.stored import summary_of
from asmon_compliance._platform import Platform
from asmon_compliance._runs.results import Nobody
from asmon_compliance._tables import CycleRow
from asmon_compliance._upkeep.upkeep import Upkeep
from asmon_kit.calling.client import all_pages, if_reachable
from asmon_kit.market.money import parse_php
from asmon_kit.market.time import BillingPeriod, parse_periods
from asmon_kit.messages.wire import GRID
from asmon_kit.serving.server import Context


class MarketService(market_pb2_grpc.MarketServiceServicer):
    def __init__(self, platform: Platform, upkeep: Upkeep) -> None:
        self._platform, self._upkeep = platform, upkeep

    def _assessed(self, request: pb.GetMarketRequest | pb.GetPunctualityRequest) -> list[BillingPeriod]:
        name = col(CycleRow.billing_period)
        wanted = select(name).where(name.between(*parse_periods(request.first_period, request.last_period)))
        with self._platform.database.read() as session:
            return list(map(BillingPeriod.parse, session.exec(wanted.where(CycleRow.run_id != "").order_by(name))))

    def _plants_in(self, period: BillingPeriod) -> Iterator[PlantPeriod]:
        absent = self._upkeep.catch_up(period, Nobody.NOBODY)
        with self._platform.database.read() as session:
            summary = summary_of(self._platform, session, session.get_one(CycleRow, str(period)), None, absent)
            plants = summary.plants()
        asked = ingest_pb2.ListResourcesRequest(
            first_day=str(period.first_day), last_day=str(period.last_day), revision=summary.run.revision
        )
        grids = {
            each.resource_name: GRID.label(each.grid) for each in all_pages(self._platform.data.ListResources, asked)
        }
        return (PlantPeriod(str(period), grids.get(plant.resource_name, ""), plant) for plant in plants)

    def _penalties_in(self, periods: list[BillingPeriod]) -> Penalties:
        with if_reachable():
            centavos = Counter[tuple[str, str]]()
            for period in periods:
                asked = settlement_pb2.ListPenaltiesRequest(billing_period=str(period))
                for each in all_pages(self._platform.settlement.ListPenalties, asked):
                    centavos[each.billing_period, each.provider] += parse_php(each.penalty_php or "0")
            return centavos
        return None

    def GetMarket(self, request: pb.GetMarketRequest, context: Context) -> pb.GetMarketResponse:
        periods = self._assessed(request)
        return market_of([each for period in periods for each in self._plants_in(period)], self._penalties_in(periods))

    def GetMarketTotals(self, request: pb.GetMarketTotalsRequest, context: Context) -> pb.GetMarketTotalsResponse:
        market = self.GetMarket(
            pb.GetMarketRequest(first_period=request.first_period, last_period=request.last_period), context
        )
        return pb.GetMarketTotalsResponse(
            total=market.total, periods=market.periods, clauses=market.clauses, unknown_reason=market.unknown_reason
        )

    def GetPunctuality(self, request: pb.GetPunctualityRequest, context: Context) -> pb.GetPunctualityResponse:
        return punctuality_in(self._platform, self._assessed(request))
