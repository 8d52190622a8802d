"""A period's overview as release 1.1.0 gave it, all in memory. `_overview` does the work."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from sqlmodel import Session

from asmon.compliance.v1 import overview_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._overview import messages
from asmon_compliance._overview.intervals import IntervalStanding
from asmon_compliance._overview.stored import summary_of
from asmon_compliance._platform import Platform
from asmon_compliance._previews.effects import Pricing
from asmon_compliance._records import today
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._records.today import Findings
from asmon_compliance._rules.process.standing import Pesos
from asmon_compliance._runs.resource_days import days_with_findings
from asmon_compliance._runs.results import FINAL_CLAUSES, KEY, results_of
from asmon_compliance._tables import CycleRow, RunRow
from asmon_compliance._verdicts.findings import verdicts_on
from asmon_compliance._verdicts.priced import day_amounts
from asmon_kit.data.series import Ints
from asmon_kit.market.money import parse_php
from asmon_kit.market.time import INTERVAL_MS, INTERVALS_PER_DAY, BillingPeriod, day_start
from asmon_kit.messages.wire import Key

Charge = IntervalStanding

_UNPRICED = np.iinfo(np.int64).min


class Unit(NamedTuple):
    result_id: int
    provider: str
    verdict_count: int
    no_data_count: int
    has_findings: bool


@dataclass(frozen=True)
class Day:
    day: date
    units: dict[str, Unit]

    @property
    def result_ids(self) -> tuple[int, ...]:
        return tuple(unit.result_id for unit in self.units.values())


@dataclass(frozen=True)
class Amounts:
    start_ms: int
    by_interval: dict[tuple[str, str], Ints]
    by_resource: dict[str, int | None]

    def of(self, key: Key) -> int | None:
        own = self.by_interval.get(key[:2])
        centavos = _UNPRICED if own is None else int(own[(key.interval_end_time - self.start_ms) // INTERVAL_MS - 1])
        return None if centavos == _UNPRICED else centavos


@dataclass(frozen=True)
class Overview:
    run_id: str
    days: dict[date, Day]
    amounts: dict[date, Amounts]
    charges: dict[tuple[str, Key], Charge]
    edition: tuple[Any, ...]
    """Where its pesos came from, and its plants' summaries."""


def days_of(session: Session, run: RunRow) -> dict[date, Day]:
    units: dict[date, dict[str, Unit]] = defaultdict(dict)
    for each in session.exec(results_of(run.number)):
        count, has_findings = each.breach + each.review + each.no_data + each.compliant, each.breach + each.review > 0
        units[each.day][each.resource_name] = Unit(each.id or 0, each.provider, count, each.no_data, has_findings)
    return {day: Day(day, own) for day, own in units.items()}


def amounts_on(platform: Platform, run: RunRow, day: Day) -> Amounts:
    amounts = Amounts(day_start(day.day), {}, {})
    for resource, kind, end_ms, centavos in day_amounts(platform, run, day.day).select(*KEY, "amount_centavos").rows():
        own = amounts.by_interval.setdefault((resource, kind), np.full(INTERVALS_PER_DAY, _UNPRICED))
        own[(end_ms - amounts.start_ms) // INTERVAL_MS - 1] = _UNPRICED if centavos is None else centavos
        so_far = amounts.by_resource.get(resource, 0)
        amounts.by_resource[resource] = None if so_far is None or centavos is None else so_far + centavos
    return amounts


def findings_in(session: Session, run: RunRow) -> Findings:
    verdicts = verdicts_on(session, run, days_with_findings(session, run))
    verdicts = None if verdicts is None else verdicts.with_columns(clauses=FINAL_CLAUSES)
    return today.findings_among(verdicts, more_columns=["reason"])


def read_pesos(
    platform: Platform, request: settlement_pb2.ReadWithholdingsRequest
) -> Iterator[tuple[tuple[str, Key], Pesos]]:
    for each in (each for day in platform.findings.ReadWithholdings(request) for each in day.withholdings):
        withheld, repaid = parse_php(each.withheld_php), parse_php(each.repaid_php)
        yield (each.provider, Key.of(each.key)), Pesos(each.withheld, withheld, repaid, each.repaid_in, each.void)


def overview_of(platform: Platform, session: Session, cycle: CycleRow, absent: Collection[str]) -> Overview:
    summary, pricing = summary_of(platform, session, cycle, absent=absent), Pricing(platform, absent)
    act, days = Act.now(platform, session, BillingPeriod.parse(cycle.billing_period)), days_of(session, summary.run)
    in_question = (
        today.days_in_question(session, summary.run) | PeriodHistory(session, cycle.billing_period).intervals.days()
    )
    charges = {(each.provider, each.key): each for own in pricing.standings(act, in_question) for each in own}
    amounts = {day: amounts_on(platform, summary.run, own) for day, own in days.items() if summary.is_priced}
    resources = sorted({plant.resource_name for plant in summary.plants()})
    plants = [plant for resource in resources for plant in summary.with_ranges(resource)]
    return Overview(summary.run.run_id, days, amounts, charges, (pricing, plants))


def groups_in(overview: Overview) -> list[overview_pb2.FindingGroup]:
    return [messages.group_message(*each) for each in messages.groups_of(overview.edition[1])]


def plants_in(
    overview: Overview, provider: str | None
) -> tuple[list[overview_pb2.PlantStanding], overview_pb2.PlantStanding]:
    own = messages.plants_in_order([plant for plant in overview.edition[1] if provider in (None, plant.provider)])
    return [messages.plant_message([each], each.provider, each.resource_name) for each in own], messages.plant_message(
        own
    )
