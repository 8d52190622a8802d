"""AdvisoryService gives the checks and scores that change no verdict."""

from collections.abc import Collection, Iterator
from datetime import date
from math import inf, isfinite

from sqlmodel import Session

from asmon.compliance.v1 import advisory_pb2 as pb
from asmon.compliance.v1 import advisory_pb2_grpc
from asmon.ingest.v1 import ingest_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._advisory import following, market_checks, network_report, requirements, unit_checks
from asmon_compliance._advisory.market_day import MarketDay
from asmon_compliance._advisory.regulation import score_period
from asmon_compliance._inputs.wordings import Definitions
from asmon_compliance._platform import Platform
from asmon_compliance._records import documents
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.advisory.performance import DEFAULT_GRADE_BOUNDS
from asmon_compliance._runs.in_force import read_editions_in_force
from asmon_kit.calling.client import LONG_DEADLINE_S, if_reachable
from asmon_kit.data.stored_data import StoredData
from asmon_kit.errors import bad_field, missing_input, required
from asmon_kit.market.money import plain
from asmon_kit.market.time import BillingPeriod, days_between, parse_days, stamp, trading_day
from asmon_kit.messages.wire import GRID, Names, interval_end_of, millis, timestamp
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context

_MAX_GRADES = 25


class AdvisoryService(advisory_pb2_grpc.AdvisoryServiceServicer):
    def __init__(self, platform: Platform) -> None:
        self._platform = platform

    def _holidays(self, period: BillingPeriod) -> Collection[date]:
        return read_editions_in_force(self._platform).for_cycle(period).extra_holidays

    def CheckDispatch(self, request: pb.CheckDispatchRequest, context: Context) -> Iterator[pb.CheckDispatchResponse]:
        first, last = parse_days(request.first_day, request.last_day)
        if not 0 <= request.schedule_tolerance_mw < inf:
            raise bad_field("schedule_tolerance_mw", "must be a number of MW, and not negative")
        data, editions = StoredData.latest(self._platform.data), read_editions_in_force(self._platform)
        owners, steps = (
            data.owners(first, last),
            market_checks.network_steps(data, self._platform.clock(), self._holidays(BillingPeriod.of(last))),
        )
        for day in days_between(first, last):
            with self._platform.database.read() as session:
                definitions, breaches = Definitions.latest(session), requirements.breaches_on(session, day)
            market, rules = MarketDay(data, day, definitions), editions.on(day).rules
            if request.HasField("schedule_tolerance_mw"):
                rules = rules.model_copy(update={"schedule_tolerance_mw": request.schedule_tolerance_mw})
            timetable = self._platform.submissions.GetTimetable(
                ingest_pb2.GetTimetableRequest(trading_day=str(day), generators_only=True)
            )
            found = [
                *unit_checks.off_frequency(market, rules),
                *unit_checks.agc_limits(market, rules),
                *unit_checks.offer_capacity(market),
                *following.ramp_rates(market, rules),
                *following.following_the_schedule(market, rules),
                *market_checks.submission_times(market, timetable.entries),
            ]
            for advice in found:
                advice.provider = owners.get((advice.subject, day), "")
            found += [
                *market_checks.out_of_merit(market, rules),
                *market_checks.late_network_steps(market, steps),
                *requirements.shortfalls(market, breaches, rules),
            ]
            found.sort(key=lambda advice: (advice.check, advice.subject, millis(advice.start_time)))
            yield pb.CheckDispatchResponse(
                trading_day=str(day), advice=[advice for advice in found if caller().sees(advice.provider)]
            )

    def GetMeritOrder(self, request: pb.GetMeritOrderRequest, context: Context) -> pb.GetMeritOrderResponse:
        grid, end_ms = (
            required("grid", GRID.name(request.grid)),
            market_checks.first_of_hour(interval_end_of(request.interval_end_time) - 1),
        )
        table = market_checks.merit_table(
            MarketDay(StoredData.latest(self._platform.data), trading_day(end_ms)), grid, end_ms
        )
        if table is None:
            raise missing_input(
                f"The MO owes {grid}'s energy offers for {stamp(end_ms)[:-3]}, or an energy schedule for each"
            )
        blocks = [
            pb.MeritBlock(
                resource_name=b.name,
                block_mw=b.to_mw - b.from_mw,
                price_php_per_mwh="" if b.price is None else plain(b.price),
                dispatched=b.is_dispatched,
                dispatch_class=b.dispatch_class,
            )
            for b in table
        ]
        return pb.GetMeritOrderResponse(blocks=blocks, interval_end_time=timestamp(end_ms))

    def _network_report(self, billing_period: str) -> network_report.Report:
        period, data = BillingPeriod.parse(billing_period), StoredData.latest(self._platform.data)
        with self._platform.database.read() as session:
            return network_report.report_on(self._platform, session, data, period)

    def GetNetworkReport(self, request: pb.GetNetworkReportRequest, context: Context) -> pb.GetNetworkReportResponse:
        report = self._network_report(request.billing_period)
        with self._platform.database.read() as session:
            return pb.GetNetworkReportResponse(
                steps=report.steps,
                report_due_time=timestamp(report.due_ms),
                document_id=last.document_id if (last := report.last_order(session)) else "",
                preview_token=report.digest,
                obstacle=report.obstacle(session, self._platform.clock()),
            )

    def PublishNetworkReport(
        self, request: pb.PublishNetworkReportRequest, context: Context
    ) -> pb.PublishNetworkReportResponse:
        report, database = self._network_report(request.billing_period), self._platform.database

        def step(session: Session) -> pb.PublishNetworkReportResponse:
            act = Act.now(self._platform, session, report.period, caller().party)
            network_report.publish(self._platform, act, report, request)
            return pb.PublishNetworkReportResponse()

        response = database.once(request, pb.PublishNetworkReportResponse, step)
        with database.read() as session, if_reachable():
            if order := report.last_order(session):
                response.document_id = documents.number_once_served(self._platform, order)
        return response

    def StudyRegulation(
        self, request: pb.StudyRegulationRequest, context: Context
    ) -> Iterator[pb.StudyRegulationResponse]:
        period, bounds = BillingPeriod.parse(request.billing_period), request.grade_bounds or DEFAULT_GRADE_BOUNDS
        if len(bounds) > _MAX_GRADES or not all(0 <= bound <= 1 for bound in bounds):
            raise bad_field("grade_bounds", f"must be at most {_MAX_GRADES} numbers from 0 to 1")
        if not all(isfinite(point.fast_share_pct) and 0 <= point.factor <= 1000 for point in request.benefits_curve):
            raise bad_field("benefits_curve", "must have finite shares, and factors from 0 to 1,000")
        if not self._platform.settlement.GetPeriod(
            settlement_pb2.GetPeriodRequest(billing_period=str(period))
        ).stated_round:
            raise missing_input(f"The MO must first issue a statement for {period}, for the study to stand beside")
        data, factor = (
            StoredData.latest(self._platform.data),
            Names(pb.StudyRegulationRequest.Factor).name(request.factor),
        )
        rules = read_editions_in_force(self._platform).on(period.last_day).rules
        scored = score_period(data, period, request.method == request.METHOD_WORKBOOK, factor, list(bounds), rules)
        study = settlement_pb2.PriceStudyRequest(
            billing_period=str(period),
            revision=data.revision,
            results=list(scored),
            benefits_curve=request.benefits_curve,
        )
        for result in self._platform.findings.PriceStudy(study, timeout=LONG_DEADLINE_S).results:
            yield pb.StudyRegulationResponse(result=result)
