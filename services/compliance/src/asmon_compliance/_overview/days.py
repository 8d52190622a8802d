"""What a period's run holds on each day: whose results, their amounts, and the verdicts that have a story."""

import threading
from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl
from cachetools import LRUCache, cached
from sqlmodel import Session, col, func, select

from asmon_compliance._platform import Platform
from asmon_compliance._records.history import HAS_STORY, Row
from asmon_compliance._runs import results
from asmon_compliance._runs.results import FINAL_CLAUSES, KEY, results_of
from asmon_compliance._tables import DecisionRow, ResultRow, RunRow
from asmon_compliance._verdicts.messages import key_of
from asmon_compliance._verdicts.priced import day_amounts
from asmon_kit.data.series import Ints
from asmon_kit.market.time import INTERVAL_MS, INTERVALS_PER_DAY, day_start
from asmon_kit.messages.wire import Key
from asmon_kit.storage.database import fetch

_UNPRICED = np.iinfo(np.int64).min
_SHOWN = ("provider", "outcome", "review_clauses", "reason", "doubts", "decision", "decide_ms")


class Unit(NamedTuple):
    """A resource-day's result, without its verdicts."""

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
        """Runs that share a day's results have read the same data for it, and so share its amounts too."""
        return tuple(unit.result_id for unit in self.units.values())


@cached(LRUCache(16), lambda _, run: run.number, condition=threading.Condition())
def days_of(session: Session, run: RunRow) -> dict[date, Day]:
    units: dict[date, dict[str, Unit]] = defaultdict(dict)
    for r in session.exec(results_of(run.number)):
        count = r.breach + r.review + r.no_data + r.compliant
        units[r.day][r.resource_name] = Unit(r.id or 0, r.provider, count, r.no_data, r.breach + r.review > 0)
    return {day: Day(day, own) for day, own in units.items()}


@dataclass(frozen=True)
class Amounts:
    """One day's, in centavos. None stands for a missing price."""

    start_ms: int
    by_interval: dict[tuple[str, str], Ints]
    by_resource: dict[str, int | None]

    def of(self, key: Key) -> int | None:
        own = self.by_interval.get(key[:2])
        centavos = _UNPRICED if own is None else int(own[(key.interval_end_time - self.start_ms) // INTERVAL_MS - 1])
        return None if centavos == _UNPRICED else centavos


@cached(LRUCache(100), lambda _, __, day: day.result_ids, condition=threading.Condition())
def amounts_on(platform: Platform, run: RunRow, day: Day) -> Amounts:
    rows, amount = day_amounts(platform, run, day.day).sort(KEY), pl.col("amount_centavos")
    names = rows.select(KEY[:2]).unique(maintain_order=True).rows()
    table = np.full((len(names), INTERVALS_PER_DAY), _UNPRICED)
    places = rows.select(
        row=pl.struct(KEY[:2]).rle_id(), interval=(pl.col("interval_end_time") - day_start(day.day)) // INTERVAL_MS - 1
    )
    table[places["row"].to_numpy(), places["interval"].to_numpy()] = rows["amount_centavos"].fill_null(_UNPRICED)
    sums = rows.group_by("resource_name").agg(pl.when(amount.null_count() == 0).then(amount.sum()))
    return Amounts(day_start(day.day), dict(zip(names, table, strict=True)), dict(sums.iter_rows()))


def findings_in(session: Session, run: RunRow) -> dict[Key, Row]:
    """The verdicts that the rules left in breach or under review, and any others that the ECO has decided."""
    unit = col(DecisionRow.day), col(DecisionRow.resource_name)
    latest = select(*unit, func.max(DecisionRow.id)).where(unit[0].between(run.first_day, run.last_day)).group_by(*unit)
    decisions = {(day, resource): number for day, resource, number in fetch(session, latest)}
    found: dict[Key, Row] = {}
    for day in days_of(session, run).values():
        wanted = tuple(
            (own.result_id, decisions.get((day.day, resource), 0))
            for resource, own in day.units.items()
            if own.has_findings or (day.day, resource) in decisions
        )
        found |= _findings_among(session, wanted) if wanted else {}
    return found


@cached(LRUCache(50_000, lambda rows: len(rows) + 1), lambda _, wanted: wanted, condition=threading.Condition())
def _findings_among(session: Session, wanted: tuple[tuple[int, int], ...]) -> dict[Key, Row]:
    """`wanted` has each result with the last decision on its resource-day."""
    own = session.exec(select(ResultRow).where(col(ResultRow.id).in_([result_id for result_id, _ in wanted]))).all()
    rows = results.verdicts(session, own).filter(HAS_STORY).select(*KEY, *_SHOWN, clauses=FINAL_CLAUSES)
    return {key_of(row): row for row in rows.iter_rows(named=True)}
