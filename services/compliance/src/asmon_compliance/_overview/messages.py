"""A period's summaries as the contracts give them."""

from collections.abc import Sequence
from typing import NamedTuple

from asmon.compliance.v1 import overview_pb2 as pb
from asmon.compliance.v1 import verdicts_pb2
from asmon_compliance._overview.intervals import total, total_php
from asmon_compliance._overview.summaries import Group, Summary
from asmon_compliance._records.case_intervals import RULING
from asmon_compliance._rules.process.standing import State
from asmon_kit.market.money import parse_php
from asmon_kit.messages.wire import RESERVE_TYPE, Names, timestamp

STATE: "Names[verdicts_pb2.Standing.State.ValueType]" = Names(verdicts_pb2.Standing.State)
_QUESTION: "Names[pb.FindingGroup.Question.ValueType]" = Names(pb.FindingGroup.Question)


class PlantGroup(NamedTuple):
    plant: Summary
    group: Group


def costliest_first(amount_php: str) -> int:
    return -parse_php(amount_php or "0")


def groups_of(plants: Sequence[Summary]) -> list[PlantGroup]:
    """Return the groups of some plants, the costliest first."""

    def place(each: PlantGroup) -> tuple[int, str, str, str, int]:
        plant, group = each
        return -(group.amount or 0), plant.provider, plant.resource_name, group.alike.reserve_type, group.first_ms

    return sorted((PlantGroup(plant, group) for plant in plants for group in plant.groups), key=place)


def why_unknown(is_priced: bool, groups: Sequence[Group] = ()) -> str:
    """Say why an amount is unknown, which is never taken for zero. `groups` are those that it adds up."""
    if not is_priced:
        return "An amount is unknown as settlement, which works it out, is away."
    if any(each.amount is None and each.verdict_count < each.interval_count for each in groups):
        return "An amount is unknown as some of its intervals are no longer scheduled, or no longer this provider's."
    return "An amount is unknown as a schedule has no price of its own and no regional one. The MO must submit it."


def group_message(plant: Summary, group: Group, is_priced: bool = True) -> pb.FindingGroup:
    alike = group.alike
    return pb.FindingGroup(
        resource_name=plant.resource_name,
        reserve_type=RESERVE_TYPE.number(alike.reserve_type),
        provider=plant.provider,
        question=_QUESTION.number(alike.question),
        cause=alike.cause,
        reason=group.costliest_reason,
        standing=STATE.number(alike.state),
        case_id=alike.case_id,
        claimed=alike.is_claimed,
        answered=alike.is_answered,
        claimable=alike.is_claimable,
        unknown_reason=why_unknown(is_priced, [group]) if group.amount is None else "",
        ruling=RULING.number(alike.ruling),
        interval_count=group.interval_count,
        amount_php=total_php([group.amount]),
        costliest_interval_end_time=timestamp(group.costliest_ms),
        first_interval_end_time=timestamp(group.first_ms),
        last_interval_end_time=timestamp(group.last_ms),
        range_count=group.range_count,
        ranges=[
            pb.FindingGroup.Range(
                first_interval_end_time=timestamp(first_ms),
                last_interval_end_time=timestamp(last_ms),
                amount_php=total_php([centavos]),
            )
            for first_ms, last_ms, centavos in group.ranges
        ],
    )


def in_breach(plants: Sequence[Summary]) -> list[Group]:
    return [group for plant in plants for group in plant.groups if State(group.alike.state).is_breach]


def plants_in_order(plants: Sequence[Summary]) -> list[Summary]:
    return sorted(
        plants, key=lambda plant: (-(total(group.amount for group in in_breach([plant])) or 0), plant.resource_name)
    )


def plant_message(
    plants: Sequence[Summary], provider: str = "", resource: str = "", is_priced: bool = True
) -> pb.PlantStanding:
    """Return the sum of some plants, under the names that are given."""
    groups, breaches = [group for plant in plants for group in plant.groups], in_breach(plants)
    undecided = [group for group in groups if group.alike.state == State.UNDECIDED]
    amounts = [*(plant.gross for plant in plants), *(group.amount for group in (*breaches, *undecided))]
    return pb.PlantStanding(
        unknown_reason=why_unknown(is_priced, breaches) if None in amounts else "",
        resource_name=resource,
        provider=provider,
        interval_count=sum(plant.verdict_count for plant in plants),
        in_breach_count=sum(group.interval_count for group in breaches),
        undecided_count=sum(group.interval_count for group in undecided),
        no_data_count=sum(plant.no_data_count for plant in plants),
        gross_php=total_php(plant.gross for plant in plants),
        in_breach_php=total_php(group.amount for group in breaches),
        undecided_php=total_php(group.amount for group in undecided),
        withheld_php=total_php(group.withheld for group in groups),
        repaid_php=total_php(group.repaid for group in groups),
    )
