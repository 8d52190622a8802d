"""OverviewService shows a billing period as people look at it, and previews the ECO's steps."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from sqlmodel import col, select

from asmon.compliance.v1 import overview_pb2 as pb
from asmon.compliance.v1 import overview_pb2_grpc
from asmon_compliance._api.case_service import require_fresh_results
from asmon_compliance._cycle import seen
from asmon_compliance._explanations.explanation import no_verdict
from asmon_compliance._explanations.grid_events import worst_events
from asmon_compliance._overview import remarks
from asmon_compliance._overview.intervals import total_php
from asmon_compliance._overview.messages import (
    PlantGroup,
    group_message,
    groups_of,
    plant_message,
    plants_in_order,
    why_unknown,
)
from asmon_compliance._overview.period_summary import PeriodSummary
from asmon_compliance._overview.stored import summary_of
from asmon_compliance._overview.summaries import Group, Summary
from asmon_compliance._platform import Platform
from asmon_compliance._previews import cases as case_previews
from asmon_compliance._previews import decisions as decision_previews
from asmon_compliance._previews import periods as period_previews
from asmon_compliance._previews.effects import Pricing
from asmon_compliance._questions.in_a_period import steps_awaiting_the_caller
from asmon_compliance._questions.messages import ACTION
from asmon_compliance._questions.offers import IN_A_CASE, IN_A_PERIOD, Offers
from asmon_compliance._questions.on_intervals import actions_on
from asmon_compliance._records import periods
from asmon_compliance._records.cases import find_case
from asmon_compliance._records.periods import Act, cycle_message
from asmon_compliance._runs.resource_days import day_of_key, last_decision_number, results_on
from asmon_compliance._runs.results import Nobody
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import CycleRow
from asmon_compliance._upkeep.upkeep import Upkeep
from asmon_compliance._verdicts.amounts import Amounts
from asmon_compliance._verdicts.findings import nearest_judged
from asmon_kit.calling.client import if_reachable
from asmon_kit.errors import bad_field
from asmon_kit.market.time import INTERVAL_MS, BillingPeriod
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.paging import Page
from asmon_kit.messages.wire import Key, timestamp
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


def _group_holding(summary: PeriodSummary, provider: str, key: Key) -> PlantGroup | None:
    for plant, group in groups_of(summary.with_ranges(key.resource_name)):
        is_alike = (plant.provider, group.alike.reserve_type) == (provider, key.reserve_type)
        if is_alike and any(each.first_ms <= key.interval_end_time <= each.last_ms for each in group.ranges):
            return PlantGroup(plant, group)
    return None


def _keys_in(found: PlantGroup) -> list[Key]:
    resource, reserve_type = found.plant.resource_name, found.group.alike.reserve_type
    ends_ms = (range(each.first_ms, each.last_ms + 1, INTERVAL_MS) for each in found.group.ranges)
    return [Key(resource, reserve_type, end_ms) for own in ends_ms for end_ms in own]


class OverviewService(overview_pb2_grpc.OverviewServiceServicer):
    def __init__(self, platform: Platform, upkeep: Upkeep) -> None:
        self._platform, self._database, self._upkeep = platform, platform.database, upkeep

    @contextmanager
    def _reading(self, billing_period: str) -> Iterator[tuple[Act, PeriodSummary]]:
        """Follow a period, and give the part of its summary that the caller may see."""
        period = BillingPeriod.parse(billing_period)
        absent = self._upkeep.catch_up(period, Nobody.NOBODY)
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
                run = find_run(session, row.run_id)
                response.cycles[-1].revision, response.cycles[-1].last_assessed_day = run.revision, str(run.last_day)
        return response

    def ListFindingGroups(self, request: pb.ListFindingGroupsRequest, context: Context) -> pb.ListFindingGroupsResponse:
        with self._reading(request.billing_period) as (act, summary):
            groups, token = Page(request).slice(
                [each for each in groups_of(summary.plants()) if _is_asked_for(request, *each)]
            )
            groups = groups if request.without_ranges else _with_ranges(summary, groups)
            return pb.ListFindingGroupsResponse(
                finding_groups=[group_message(*each, summary.is_priced) for each in groups],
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
            plant_standings=[
                plant_message([plant], plant.provider, plant.resource_name, summary.is_priced) for plant in page
            ],
            next_page_token=token,
            total=plant_message(plants, is_priced=summary.is_priced),
        )

    def GetInterval(self, request: pb.GetIntervalRequest, context: Context) -> pb.GetIntervalResponse:
        key, period = Key.of(request.key), BillingPeriod.parse(request.billing_period)
        # The token is made first, so that whatever comes while this is read outdates it.
        with self._database.read() as session:
            token = seen.interval_token(Act.now(self._platform, session, period))
            decision_number = 0 if caller().provider else last_decision_number(session)
        with self._reading(request.billing_period) as (act, summary):
            result = next(iter(results_on(act.session, summary.run, [day_of_key(key)])), None)
            if not (result and caller().sees(result.provider)):
                raise no_verdict(key)
            found = _group_holding(summary, result.provider, key)
            alike, keys = (found.group.alike, _keys_in(found)) if found else (None, [key])
            said = remarks.Remarks(act.session, str(period), result.provider, keys).said()
            on_it = remarks.shown(act.session, [each for each in said if key in each.keys])
            on_others = remarks.shown(act.session, [each for each in said if key not in each.keys])
            amount_php = self._amount_php(act, summary, key)
            return pb.GetIntervalResponse(
                previous_interval_end_time=None
                if found
                else timestamp(nearest_judged(act.session, summary.run, key, -1)),
                next_interval_end_time=None if found else timestamp(nearest_judged(act.session, summary.run, key, 1)),
                unknown_reason="" if amount_php else why_unknown(summary.is_priced),
                run_id=summary.run.run_id,
                seen_token=token,
                last_decision_number=decision_number,
                amount_php=amount_php,
                group=group_message(*found, summary.is_priced) if found else None,
                remarks=on_it,
                group_remarks=on_others,
                unshown_remark_count=len(said) - len(on_it) - len(on_others),
                actions=map(ACTION.number, actions_on(act, alike, [key])),
                group_actions=map(ACTION.number, actions_on(act, alike, keys) if found else ()),
            )

    def _amount_php(self, act: Act, summary: PeriodSummary, key: Key) -> str:
        if summary.is_priced:
            with if_reachable():
                days = [day_of_key(key)]
                own = Amounts(self._platform, act.session, summary.run, days).on(days).filter(**key._asdict())
                return total_php([own["gross_centavos"][0] if len(own) else None])
        return ""

    def ListActions(self, request: pb.ListActionsRequest, context: Context) -> pb.ListActionsResponse:
        with self._database.read() as session:
            case = find_case(session, request.case_id) if request.case_id else None
        period = BillingPeriod.parse(case.billing_period if case else request.billing_period)
        by_role, response = IN_A_CASE if case else IN_A_PERIOD, pb.ListActionsResponse()
        if not (own := dict.fromkeys(action for role in sorted(caller().roles) for action in by_role.get(role, ()))):
            return response
        absent = self._upkeep.catch_up(period, case.provider if case else Nobody.NOBODY)
        with self._database.read() as session:
            offers = Offers(self._platform, act := Act.now(self._platform, session, period), absent)
            for action in own:
                if obstacle := offers.obstacle(action, offers.history.cases.get(request.case_id)):
                    response.obstacles.add(action=ACTION.number(action), reason=obstacle)
                else:
                    response.actions.append(ACTION.number(action))
            steps = steps_awaiting_the_caller(act, offers) if session.get(CycleRow, str(period)) else []
        due = {ACTION.number(action) for step in steps if step.case_id == request.case_id for action in step.actions}
        response.due_actions.extend(action for action in response.actions if action in due)
        return response

    def PreviewStep(self, request: pb.PreviewStepRequest, context: Context) -> pb.PreviewStepResponse:
        if not (name := request.WhichOneof("step")):
            raise bad_field("step", "is required")
        step, is_in_a_case = getattr(request, name), name in ("rule", "report", "supersede")
        with self._database.read() as session:
            billing_period = find_case(session, step.case_id).billing_period if is_in_a_case else step.billing_period
        period = BillingPeriod.parse(billing_period)
        if name in ("report", "supersede"):
            require_fresh_results(self._platform, step.case_id)
        elif name in ("furnish", "consolidate"):
            self._upkeep.period_runs.require_fresh(period)
        case_id = step.case_id if is_in_a_case else ""
        return self._upkeep.with_latest_news(period, partial(self._preview, period, request, name, case_id))

    def _preview(
        self, period: BillingPeriod, request: pb.PreviewStepRequest, step: str, case_id: str, absent: set[str]
    ) -> pb.PreviewStepResponse:
        """The token is made first, so that whatever comes during the preview outdates it."""
        penalty = seen.penalty_mark(self._platform, case_id) if step in ("report", "supersede") else ""
        with self._database.read() as session:
            act = Act.now(self._platform, session, period, caller().party)
            if case := find_case(session, case_id) if case_id else None:
                case.follow_clock(act.now_ms)
            token = seen.preview_token(act, case) + penalty
            run_id, pricing = act.cycle().run_id, Pricing(self._platform, absent)
            if case and step == "rule":
                preview = case_previews.ruling(act, case, request.rule, pricing)
            elif case and step == "supersede":
                preview = case_previews.superseding(act, case, request.supersede, pricing)
            elif case:
                preview = case_previews.report(act, case, pricing)
            elif step == "decide":
                preview = decision_previews.deciding(act, request.decide, pricing)
            elif step == "furnish":
                preview = period_previews.furnishing(act, pricing)
            else:
                preview = period_previews.consolidating(act, pricing)
        if not all(each.amount_php for each in preview.totals):
            preview.warnings.append(why_unknown(is_priced="settlement" not in absent))
        preview.run_id, preview.preview_token = run_id, preview.preview_token or token
        return preview

    def ListGridEvents(self, request: pb.ListGridEventsRequest, context: Context) -> pb.ListGridEventsResponse:
        with self._database.read() as session:
            cycle = Act.now(self._platform, session, BillingPeriod.parse(request.billing_period)).cycle()
            events = worst_events(self._platform, session, find_run(session, cycle.run_id))
        page, token = Page(request).slice(events)
        return pb.ListGridEventsResponse(grid_events=page, next_page_token=token)
