"""OverviewService."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from sqlmodel import Session, col, select

from asmon.compliance.v1 import overview_pb2 as pb
from asmon.compliance.v1 import overview_pb2_grpc
from asmon_compliance._api.case_service import require_fresh_results
from asmon_compliance._cycle import previews, seen
from asmon_compliance._explanations.explanation import no_verdict
from asmon_compliance._explanations.grid_events import worst_events
from asmon_compliance._overview import remarks
from asmon_compliance._overview.charges import Overview, overview_of, total_php
from asmon_compliance._overview.summaries import groups_in, plants_in
from asmon_compliance._platform import Platform
from asmon_compliance._records import records
from asmon_compliance._records.records import Act, cycle_message
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import CycleRow
from asmon_compliance._upkeep.upkeep import Upkeep
from asmon_kit.errors import bad_field
from asmon_kit.market.time import BillingPeriod, trading_day
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.paging import Page
from asmon_kit.messages.wire import RESERVE_TYPE, Key, millis
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context


def _holds(group: pb.FindingGroup, provider: str, key: Key) -> bool:
    if (group.provider, group.resource_name, RESERVE_TYPE.name(group.reserve_type)) != (provider, *key[:2]):
        return False
    spans = ((millis(each.first_interval_end_time), millis(each.last_interval_end_time)) for each in group.ranges)
    return any(first_ms <= key.interval_end_time <= last_ms for first_ms, last_ms in spans)


class OverviewService(overview_pb2_grpc.OverviewServiceServicer):
    def __init__(self, platform: Platform, upkeep: Upkeep) -> None:
        self._platform, self._database, self._upkeep = platform, platform.database, upkeep

    @contextmanager
    def _looking(self, billing_period: str) -> Iterator[tuple[Session, Overview]]:
        period = BillingPeriod.parse(billing_period)
        absent = self._upkeep.catch_up(period)
        with self._database.read() as session:
            cycle = Act.now(self._platform, session, period).cycle()
            yield session, overview_of(self._platform, session, cycle, absent)

    def ListCycles(self, request: pb.ListCyclesRequest, context: Context) -> pb.ListCyclesResponse:
        response = pb.ListCyclesResponse()
        with self._database.read() as session:
            assessed = select(CycleRow).where(CycleRow.run_id != "").order_by(col(CycleRow.billing_period).desc())
            rows, response.next_page_token = Page(request).slice(session.exec(assessed).all())
            for row in rows:
                values = records.cycle_rules(self._platform, session, BillingPeriod.parse(row.billing_period))
                response.cycles.append(cycle_message(row, values))
                response.cycles[-1].revision = find_run(session, row.run_id).revision
        return response

    def ListFindingGroups(self, request: pb.ListFindingGroupsRequest, context: Context) -> pb.ListFindingGroupsResponse:
        provider, resource = canonical_name(request.provider), canonical_name(request.resource_name)
        with self._looking(request.billing_period) as (session, overview):
            on_the_whole = [] if caller().provider else remarks.on_the_whole(session, request.billing_period)
        matching = [
            group
            for group in groups_in(overview)
            if caller().sees(group.provider)
            and provider in ("", group.provider)
            and resource in ("", group.resource_name)
            and request.case_id in ("", group.case_id)
            and (group.question or not request.with_a_question)
        ]
        groups, token = Page(request).slice(matching)
        return pb.ListFindingGroupsResponse(
            finding_groups=groups, next_page_token=token, run_id=overview.run_id, remarks=on_the_whole
        )

    def ListPlantStandings(
        self, request: pb.ListPlantStandingsRequest, context: Context
    ) -> pb.ListPlantStandingsResponse:
        with self._looking(request.billing_period) as (_, overview):
            plants, total = plants_in(overview, caller().provider)
        page, token = Page(request).slice(plants)
        return pb.ListPlantStandingsResponse(plant_standings=page, next_page_token=token, total=total)

    def GetInterval(self, request: pb.GetIntervalRequest, context: Context) -> pb.GetIntervalResponse:
        key = Key.of(request.key)
        with self._database.read() as session:
            decision_number = 0 if caller().provider else seen.last_decision_number(session)
        with self._looking(request.billing_period) as (session, overview):
            day = overview.days.get(trading_day(key.interval_end_time))
            unit = day.units.get(key.resource_name) if day else None
            if not (day and unit and caller().sees(unit.provider)):
                raise no_verdict(key)
            return pb.GetIntervalResponse(
                run_id=overview.run_id,
                last_decision_number=decision_number,
                amount_php=total_php([overview.amounts[day.day].of(key)]) if overview.amounts else "",
                group=next((group for group in groups_in(overview) if _holds(group, unit.provider, key)), None),
                remarks=remarks.on_an_interval(session, request.billing_period, unit.provider, key),
            )

    def PreviewStep(self, request: pb.PreviewStepRequest, context: Context) -> pb.PreviewStepResponse:
        if not (step := request.WhichOneof("step")):
            raise bad_field("step", "is required")
        case_id = request.rule.case_id or request.report.case_id
        with self._database.read() as session:
            of_a_case = records.find_case(session, case_id).billing_period if step in ("rule", "report") else ""
        period = BillingPeriod.parse(of_a_case or getattr(request, step).billing_period)
        if step == "report":
            require_fresh_results(self._platform, case_id)
        elif not of_a_case:
            self._upkeep.period_runs.require_fresh(period)
        return self._upkeep.caught_up_but_for(period, partial(self._preview, period, request, step, case_id))

    def _preview(
        self, period: BillingPeriod, request: pb.PreviewStepRequest, step: str, case_id: str, absent: set[str]
    ) -> pb.PreviewStepResponse:
        """The token is made first, so that whatever comes during the preview outdates it."""
        schedule = seen.schedule_mark(self._platform) if step == "report" else ""
        with self._database.read() as session:
            act = Act.now(self._platform, session, period, caller().party)
            case = records.find_case(session, case_id) if case_id else None
            token = seen.preview_token(act, case) + schedule
            overview = overview_of(self._platform, session, act.cycle(), absent)
            if case and step == "rule":
                preview = previews.ruling(act, case, request.rule, overview)
            elif case:
                preview = previews.report(act, self._platform, case, overview)
            elif step == "furnish":
                preview = previews.furnishing(act, overview)
            else:
                preview = previews.consolidating(act, self._platform, overview)
        preview.run_id, preview.preview_token = overview.run_id, token
        return preview

    def ListGridEvents(self, request: pb.ListGridEventsRequest, context: Context) -> pb.ListGridEventsResponse:
        with self._database.read() as session:
            cycle = Act.now(self._platform, session, BillingPeriod.parse(request.billing_period)).cycle()
            events = worst_events(self._platform, session, find_run(session, cycle.run_id))
        page, token = Page(request).slice(events)
        return pb.ListGridEventsResponse(grid_events=page, next_page_token=token)
