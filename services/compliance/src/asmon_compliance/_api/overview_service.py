"""OverviewService shows a billing period as people look at it, and previews the ECO's steps."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import starmap

from sqlmodel import col, select

from asmon.compliance.v1 import overview_pb2 as pb
from asmon.compliance.v1 import overview_pb2_grpc
from asmon_compliance._api.case_service import require_fresh_results
from asmon_compliance._cycle import previews, seen
from asmon_compliance._explanations.explanation import no_verdict
from asmon_compliance._explanations.grid_events import worst_events
from asmon_compliance._overview import remarks
from asmon_compliance._overview.intervals import total_php
from asmon_compliance._overview.messages import PlantGroup, group_message, groups_of, plant_message, plants_in_order
from asmon_compliance._overview.stored import PeriodSummary, summary_of
from asmon_compliance._overview.summaries import Group, Summary
from asmon_compliance._platform import Platform
from asmon_compliance._records import periods
from asmon_compliance._records.cases import find_case
from asmon_compliance._records.periods import Act, cycle_message
from asmon_compliance._runs.resource_days import day_of_key, last_decision_number, results_on
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import CycleRow
from asmon_compliance._upkeep.upkeep import Upkeep
from asmon_compliance._verdicts.amounts import Amounts
from asmon_kit.calling.client import if_reachable
from asmon_kit.errors import bad_field
from asmon_kit.market.time import BillingPeriod
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.paging import Page
from asmon_kit.messages.wire import Key
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context


def _is_asked_for(request: pb.ListFindingGroupsRequest, plant: Summary, group: Group) -> bool:
    return (
        canonical_name(request.provider) in ("", plant.provider)
        and canonical_name(request.resource_name) in ("", plant.resource_name)
        and request.case_id in ("", group.alike.case_id)
        and bool(group.alike.question or not request.with_a_question)
    )


def _with_ranges(summary: PeriodSummary, groups: Sequence[PlantGroup]) -> list[PlantGroup]:
    whole = {
        (resource, plant.provider, group.alike): group
        for resource in {each.plant.resource_name for each in groups}
        for plant in summary.with_ranges(resource)
        for group in plant.groups
    }
    return [
        PlantGroup(plant, whole.get((plant.resource_name, plant.provider, group.alike), group))
        for plant, group in groups
    ]


def _group_holding(summary: PeriodSummary, provider: str, key: Key) -> pb.FindingGroup | None:
    for plant, group in groups_of(summary.with_ranges(key.resource_name)):
        is_alike = (plant.provider, group.alike.reserve_type) == (provider, key.reserve_type)
        if is_alike and any(each.first_ms <= key.interval_end_time <= each.last_ms for each in group.ranges):
            return group_message(plant, group)
    return None


class OverviewService(overview_pb2_grpc.OverviewServiceServicer):
    def __init__(self, platform: Platform, upkeep: Upkeep) -> None:
        self._platform, self._database, self._upkeep = platform, platform.database, upkeep

    @contextmanager
    def _reading(self, billing_period: str) -> Iterator[tuple[Act, PeriodSummary]]:
        """Follow a period, and give the part of its summary that the caller may see."""
        period = BillingPeriod.parse(billing_period)
        absent = self._upkeep.catch_up(period)
        with self._database.read() as session:
            act = Act.now(self._platform, session, period)
            yield act, summary_of(self._platform, session, act.cycle(), caller().provider, absent)

    def ListCycles(self, request: pb.ListCyclesRequest, context: Context) -> pb.ListCyclesResponse:
        response = pb.ListCyclesResponse()
        with self._database.read() as session:
            assessed = select(CycleRow).where(CycleRow.run_id != "").order_by(col(CycleRow.billing_period).desc())
            rows, response.next_page_token = Page(request).slice(session.exec(assessed).all())
            for row in rows:
                values = periods.cycle_rules(self._platform, session, BillingPeriod.parse(row.billing_period))
                response.cycles.append(cycle_message(row, values))
                response.cycles[-1].revision = find_run(session, row.run_id).revision
        return response

    def ListFindingGroups(self, request: pb.ListFindingGroupsRequest, context: Context) -> pb.ListFindingGroupsResponse:
        with self._reading(request.billing_period) as (act, summary):
            groups, token = Page(request).slice(
                [each for each in groups_of(summary.plants()) if _is_asked_for(request, *each)]
            )
            return pb.ListFindingGroupsResponse(
                finding_groups=starmap(
                    group_message, groups if request.without_ranges else _with_ranges(summary, groups)
                ),
                next_page_token=token,
                run_id=summary.run.run_id,
                remarks=[] if caller().provider else remarks.on_the_whole(act.session, str(act.period)),
            )

    def ListPlantStandings(
        self, request: pb.ListPlantStandingsRequest, context: Context
    ) -> pb.ListPlantStandingsResponse:
        with self._reading(request.billing_period) as (_, summary):
            plants = plants_in_order(summary.plants())
        page, token = Page(request).slice(plants)
        return pb.ListPlantStandingsResponse(
            plant_standings=[plant_message([plant], plant.provider, plant.resource_name) for plant in page],
            next_page_token=token,
            total=plant_message(plants),
        )

    def GetInterval(self, request: pb.GetIntervalRequest, context: Context) -> pb.GetIntervalResponse:
        key = Key.of(request.key)
        with self._database.read() as session:
            decision_number = 0 if caller().provider else last_decision_number(session)
        with self._reading(request.billing_period) as (act, summary):
            result = next(iter(results_on(act.session, summary.run, days := [day_of_key(key)])), None)
            if not (result and caller().sees(result.provider)):
                raise no_verdict(key)
            centavos = None
            if summary.is_priced:
                with if_reachable():
                    own = Amounts(self._platform, act.session, summary.run, days).on(days).filter(**key._asdict())
                    centavos = own["amount_centavos"][0] if len(own) else None
            return pb.GetIntervalResponse(
                run_id=summary.run.run_id,
                last_decision_number=decision_number,
                amount_php=total_php([centavos]),
                group=_group_holding(summary, result.provider, key),
                remarks=remarks.on_an_interval(act.session, str(act.period), result.provider, key),
            )

    def PreviewStep(self, request: pb.PreviewStepRequest, context: Context) -> pb.PreviewStepResponse:
        if not (step := request.WhichOneof("step")):
            raise bad_field("step", "is required")
        case_id = request.rule.case_id or request.report.case_id
        with self._database.read() as session:
            of_a_case = find_case(session, case_id).billing_period if step in ("rule", "report") else ""
        period = BillingPeriod.parse(of_a_case or getattr(request, step).billing_period)
        if step == "report":
            require_fresh_results(self._platform, case_id)
        elif not of_a_case:
            self._upkeep.period_runs.require_fresh(period)
        return self._upkeep.with_latest_news(period, partial(self._preview, period, request, step, case_id))

    def _preview(
        self, period: BillingPeriod, request: pb.PreviewStepRequest, step: str, case_id: str, absent: set[str]
    ) -> pb.PreviewStepResponse:
        """The token is made first, so that whatever comes during the preview outdates it."""
        schedule = seen.schedule_mark(self._platform) if step == "report" else ""
        with self._database.read() as session:
            act = Act.now(self._platform, session, period, caller().party)
            case = find_case(session, case_id) if case_id else None
            token = seen.preview_token(act, case) + schedule
            run_id, pricing = act.cycle().run_id, previews.Pricing(self._platform, absent)
            if case and step == "rule":
                preview = previews.ruling(act, case, request.rule, pricing)
            elif case:
                preview = previews.report(act, case, pricing)
            elif step == "furnish":
                preview = previews.furnishing(act, pricing)
            else:
                preview = previews.consolidating(act, pricing)
        preview.run_id, preview.preview_token = run_id, token
        return preview

    def ListGridEvents(self, request: pb.ListGridEventsRequest, context: Context) -> pb.ListGridEventsResponse:
        with self._database.read() as session:
            cycle = Act.now(self._platform, session, BillingPeriod.parse(request.billing_period)).cycle()
            events = worst_events(self._platform, session, find_run(session, cycle.run_id))
        page, token = Page(request).slice(events)
        return pb.ListGridEventsResponse(grid_events=page, next_page_token=token)
