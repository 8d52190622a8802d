"""A period's charges in groups of one cause, and summed for each plant."""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from cachetools import LRUCache, cached

from asmon.compliance.v1 import overview_pb2 as pb
from asmon_compliance._overview.charges import Charge, Overview, total_php
from asmon_compliance._overview.standings import STATE
from asmon_compliance._records.history import RULING
from asmon_compliance._rules.process.standing import State
from asmon_kit.market.money import parse_php
from asmon_kit.market.time import INTERVAL_MS
from asmon_kit.messages.wire import RESERVE_TYPE, Names, timestamp

_QUESTION: "Names[pb.FindingGroup.Question.ValueType]" = Names(pb.FindingGroup.Question)


def costliest_first(amount_php: str) -> int:
    return -parse_php(amount_php or "0")


def _ranges(charges: Sequence[Charge]) -> Iterator[pb.FindingGroup.Range]:
    numbered = enumerate(charges)
    for _, run in groupby(numbered, lambda pair: pair[1].key.interval_end_time - pair[0] * INTERVAL_MS):
        own = [charge for _, charge in run]
        yield pb.FindingGroup.Range(
            first_interval_end_time=timestamp(own[0].key.interval_end_time),
            last_interval_end_time=timestamp(own[-1].key.interval_end_time),
            amount_php=total_php(charge.amount_centavos for charge in own),
        )


def _group(charges: Sequence[Charge]) -> pb.FindingGroup:
    costliest = max(charges, key=lambda charge: charge.amount_centavos or 0)
    return pb.FindingGroup(
        resource_name=costliest.key.resource_name,
        reserve_type=RESERVE_TYPE.number(costliest.key.reserve_type),
        provider=costliest.provider,
        question=_QUESTION.number(costliest.question),
        cause=costliest.cause,
        reason=costliest.reason,
        standing=STATE.number(costliest.state),
        case_id=costliest.case_id,
        claimed=costliest.is_claimed,
        ruling=RULING.number(costliest.ruling),
        interval_count=len(charges),
        amount_php=total_php(charge.amount_centavos for charge in charges),
        costliest_interval_end_time=timestamp(costliest.key.interval_end_time),
        ranges=_ranges(charges),
    )


@cached(LRUCache(8), lambda overview: overview.edition, condition=threading.Condition())
def groups_in(overview: Overview) -> list[pb.FindingGroup]:
    alike: dict[tuple[object, ...], list[Charge]] = defaultdict(list)
    for _, c in sorted(overview.charges.items()):
        alike[c.provider, *c.key[:2], c.question, c.cause, c.state, c.case_id, c.is_claimed, c.ruling].append(c)
    return sorted(map(_group, alike.values()), key=lambda group: costliest_first(group.amount_php))


@dataclass
class _Plant:
    interval_count: int = 0
    no_data_count: int = 0
    gross_centavos: list[int | None] = field(default_factory=list)
    charges: list[Charge] = field(default_factory=list)


def _standing(plants: Sequence[_Plant], provider: str = "", resource: str = "") -> pb.PlantStanding:
    charges = [charge for plant in plants for charge in plant.charges]
    in_breach = [charge for charge in charges if charge.state.is_breach]
    undecided = [charge for charge in charges if charge.state == State.UNDECIDED]
    return pb.PlantStanding(
        resource_name=resource,
        provider=provider,
        interval_count=sum(plant.interval_count for plant in plants),
        in_breach_count=len(in_breach),
        undecided_count=len(undecided),
        no_data_count=sum(plant.no_data_count for plant in plants),
        gross_php=total_php(centavos for plant in plants for centavos in plant.gross_centavos),
        in_breach_php=total_php(charge.amount_centavos for charge in in_breach),
        undecided_php=total_php(charge.amount_centavos for charge in undecided),
        withheld_php=total_php(charge.pesos.withheld_centavos if charge.pesos else None for charge in charges),
        repaid_php=total_php(charge.pesos.repaid_centavos if charge.pesos else None for charge in charges),
    )


@cached(LRUCache(128), lambda overview, provider: (overview.edition, provider), condition=threading.Condition())
def plants_in(overview: Overview, provider: str | None) -> tuple[list[pb.PlantStanding], pb.PlantStanding]:
    """Those of one provider, or with None of all, and their total."""
    plants: dict[tuple[str, str], _Plant] = defaultdict(_Plant)
    for day, own in overview.days.items():
        gross = overview.amounts[day].by_resource if overview.amounts else {}
        for resource, unit in own.units.items():
            if provider in (None, unit.provider):
                plant = plants[unit.provider, resource]
                plant.interval_count += unit.verdict_count
                plant.no_data_count += unit.no_data_count
                plant.gross_centavos.append(gross.get(resource))
    for charge in overview.charges.values():
        if provider in (None, charge.provider):
            plants[charge.provider, charge.key.resource_name].charges.append(charge)
    standings = [_standing([plant], *names) for names, plant in plants.items()]
    standings.sort(key=lambda each: (costliest_first(each.in_breach_php), each.resource_name))
    return standings, _standing(list(plants.values()))
