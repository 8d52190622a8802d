"""Adds several periods' summaries up over the whole market."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from asmon.compliance.v1 import market_pb2 as pb
from asmon_compliance._overview.intervals import total_php
from asmon_compliance._overview.messages import costliest_first, plant_message, why_unknown
from asmon_compliance._overview.summaries import Summary
from asmon_compliance._rules.process.standing import LIFTED, State
from asmon_kit.market.standards import STANDARDS

REPEAT_PERIODS = 2
"""A repeat offender has confirmed breaches in at least so many of the periods that are looked at."""

Penalties = Mapping[tuple[str, str], int] | None
"""Centavos by period and provider. They are None while settlement is away."""


class PlantPeriod(NamedTuple):
    """One resource under one provider, in one period."""

    billing_period: str
    grid: str
    summary: Summary


def _figures(name: str, plants: Sequence[PlantPeriod]) -> pb.MarketFigures:
    standing = plant_message([each.summary for each in plants])
    groups = [(each.billing_period, group) for each in plants for group in each.summary.groups]
    confirmed = [(period, group) for period, group in groups if group.alike.state == State.CONFIRMED]
    ruled = [group for _, group in groups if group.alike.ruling and not group.alike.is_in_an_open_case]
    ruled_count = sum(group.interval_count for group in ruled)
    lifted_count = sum(group.interval_count for group in ruled if group.alike.ruling == LIFTED)
    return pb.MarketFigures(
        name=name,
        interval_count=standing.interval_count,
        breach_count=standing.in_breach_count,
        confirmed_count=sum(group.interval_count for _, group in confirmed),
        gross_php=standing.gross_php,
        in_breach_php=standing.in_breach_php,
        withheld_php=standing.withheld_php,
        repaid_php=standing.repaid_php,
        ruled_count=ruled_count,
        lifted_count=lifted_count,
        lifted_pct=100 * lifted_count / ruled_count if ruled_count else None,
        confirmed_periods=sorted({period for period, _ in confirmed}),
    )


def _grouped(plants: Sequence[PlantPeriod], name_of: Callable[[PlantPeriod], str]) -> dict[str, list[PlantPeriod]]:
    groups = defaultdict(list)
    for each in plants:
        groups[name_of(each)].append(each)
    return dict(sorted(groups.items()))


def _by(plants: Sequence[PlantPeriod], name_of: Callable[[PlantPeriod], str]) -> list[pb.MarketFigures]:
    return [_figures(name, own) for name, own in _grouped(plants, name_of).items()]


def _worst_first(rows: Sequence[pb.MarketFigures]) -> list[pb.MarketFigures]:
    return sorted(rows, key=lambda each: (costliest_first(each.in_breach_php), -each.breach_count))


def _by_clause(plants: Sequence[PlantPeriod]) -> list[pb.ClauseFigures]:
    whole = Summary("", "")
    whole.add_breaches_of(each.summary for each in plants)
    rows = (
        pb.ClauseFigures(
            clause=clause,
            standard=STANDARDS.get(clause, ""),
            breach_count=count,
            in_breach_php=total_php([whole.amounts_by_clause[clause]]),
        )
        for clause, count in sorted(whole.breaches_by_clause.items())
    )
    return sorted(rows, key=lambda each: (costliest_first(each.in_breach_php), -each.breach_count))


def _fined(penalties: Penalties, period: str | None = None, provider: str | None = None) -> str:
    if penalties is None:
        return ""
    return total_php(
        centavos for (own, whose), centavos in penalties.items() if period in (None, own) and provider in (None, whose)
    )


def market_of(plants: Sequence[PlantPeriod], penalties: Penalties) -> pb.GetMarketResponse:
    providers = _grouped(plants, lambda each: each.summary.provider)
    by_plant = []
    for provider, own in providers.items():
        for row in _by(own, lambda each: each.summary.resource_name):
            row.provider = provider
            by_plant.append(row)
    market = pb.GetMarketResponse(
        total=_figures("", plants),
        periods=_by(plants, lambda each: each.billing_period),
        providers=_worst_first([_figures(name, own) for name, own in providers.items()]),
        plants=_worst_first(by_plant),
        grids=_worst_first(_by(plants, lambda each: each.grid)),
        clauses=_by_clause(plants),
    )
    market.total.penalty_php = _fined(penalties)
    for row in market.periods:
        row.penalty_php = _fined(penalties, period=row.name)
    for row in market.providers:
        row.penalty_php = _fined(penalties, provider=row.name)
    market.repeat_offenders.extend(row for row in market.providers if len(row.confirmed_periods) >= REPEAT_PERIODS)
    if not (market.total.gross_php and market.total.in_breach_php and market.total.penalty_php):
        market.unknown_reason = why_unknown(is_priced=penalties is not None)
    return market
