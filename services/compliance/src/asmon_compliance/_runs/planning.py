"""Plans a run: which results an earlier run can lend, and how the rest is cut into tasks."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import polars as pl
from sqlmodel import Session, col, select

from asmon_compliance._platform import Platform
from asmon_compliance._rules.model import TELEMETRY_REACH_MS
from asmon_compliance._rules.rulebook import Editions
from asmon_compliance._runs.builds import THIS_BUILD
from asmon_compliance._runs.resource_days import ResourceDay
from asmon_compliance._runs.staleness import Changes, redefined_results
from asmon_compliance._tables import ResultRow, RunResultRow, RunRow
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import FOREVER_MS, BillingPeriod, day_end, day_start, days_between

RESOURCE_DAYS_PER_TASK = 250
_LEAST_RESOURCE_DAYS = 25
_LEAST_TASKS = 4

"""A resource and a day."""


class Task(NamedTuple):
    resources: list[str]
    first: date
    last: date

    @property
    def units(self) -> set[ResourceDay]:
        return {(resource, day) for resource in self.resources for day in days_between(self.first, self.last)}


@dataclass(frozen=True)
class Plan:
    reused: dict[ResourceDay, int]
    """The id of each result that is taken over."""
    tasks: list[Task]


@dataclass(frozen=True)
class _Loan:
    """What an earlier run can tell a new one."""

    days: set[date]
    """The days whose schedules are as that run saw them."""
    scheduled: set[ResourceDay]
    """What has a reserve schedule on those days."""
    results: dict[ResourceDay, int]
    """The results that this build computed, and whose data has not been revised."""


def plan(platform: Platform, run: RunRow, editions: Editions, method: str) -> Plan:
    with platform.database.read() as session:
        base = _latest_alike(session, run, method) if run.reuses else None
        loan = _borrow(platform, session, base, run, editions) if base else _Loan(set(), set(), {})
    other_days = set(days_between(run.first_day, run.last_day)) - loan.days
    scheduled = loan.scheduled | _scheduled(StoredData(platform.data, run.revision), other_days)
    scheduled = {(resource, day) for resource, day in scheduled if day_start(day) < (run.ended_by_ms or FOREVER_MS)}
    tasks = list(_tasks(scheduled - loan.results.keys(), editions))
    # A task assesses each of its resources on all of its days, also on one that could have been lent.
    redone = {unit for task in tasks for unit in task.units}
    return Plan({unit: result_id for unit, result_id in loan.results.items() if unit not in redone}, tasks)


def governed_days(editions: Editions, day: date) -> tuple[date, date]:
    """Return the days of a billing period that share a day's rulebook."""
    days = [other for other in BillingPeriod.of(day).days if editions.on(other) is editions.on(day)]
    return days[0], days[-1]


def days_to_read(editions: Editions, first: date, last: date) -> tuple[date, date]:
    """Return the days whose data decides some days of one rulebook: themselves, or all that share their average."""
    return governed_days(editions, first) if editions.on(first).rules.averaging == "billing_period" else (first, last)


def _latest_alike(session: Session, run: RunRow, method: str) -> RunRow | None:
    """Return the latest run of some of the same days that this build planned: under the same rulebooks, on no later
    data.
    """
    alike = select(RunRow).where(
        RunRow.state == "SUCCEEDED",
        RunRow.method == method,
        RunRow.revision <= run.revision,
        RunRow.last_definition <= run.last_definition,
        RunRow.first_day <= run.last_day,
        RunRow.last_day >= run.first_day,
    )
    return session.exec(alike.order_by(col(RunRow.number).desc()).limit(1)).first()


def _links(session: Session, run: RunRow, first: date, last: date) -> Sequence[tuple[str, date, int, str]]:
    """Return the resource, day, id and build of a run's results on some days."""
    link = col(RunResultRow.resource_name), col(RunResultRow.day), col(RunResultRow.result_id)
    query = select(*link, col(ResultRow.computed_by)).join(ResultRow, col(RunResultRow.result_id) == ResultRow.id)
    return session.exec(
        query.where(RunResultRow.run_number == run.number, col(RunResultRow.day).between(first, last))
    ).all()


def _last_read_ms(editions: Editions, day: date) -> int:
    return day_end(days_to_read(editions, day, day)[1])


def _borrow(platform: Platform, session: Session, base: RunRow, run: RunRow, editions: Editions) -> _Loan:
    changes = Changes(platform, base.revision, run.revision, run.last_day)
    rescheduled_days = {day for _, day in changes.scheduled(run.first_day, run.last_day)}
    # A day that was still going on in either run is assessed afresh, and so is an average that it counts in.
    ended_ms = min(each.ended_by_ms or FOREVER_MS for each in (base, run)) - TELEMETRY_REACH_MS
    unended_days = {
        day for day in days_between(base.first_day, base.last_day) if _last_read_ms(editions, day) > ended_ms
    }
    loan = _Loan(set(days_between(base.first_day, base.last_day)) - rescheduled_days - unended_days, set(), {})
    revised = redefined_results(session, base) | {
        (result.resource_name, result.day) for result in changes.candidates(session, base) if changes.touching(result)
    }
    for resource, day, result_id, build in _links(session, base, run.first_day, run.last_day):
        if day in loan.days:
            loan.scheduled.add((resource, day))
        if build == THIS_BUILD and (resource, day) not in revised and day not in unended_days:
            loan.results[resource, day] = result_id
    return loan


def _scheduled(data: StoredData, days: Collection[date]) -> set[ResourceDay]:
    """Return every resource-day with a reserve schedule, from the first of the days to the last."""
    units: set[ResourceDay] = set()
    for part in data.parts("SCHEDULES", min(days), max(days)) if days and data.revision else ():
        reserves = part.rows.filter((pl.col("commodity") != "EN") & (pl.col("scheduled_mw") > 0))
        units |= {(resource, part.day) for resource in reserves["resource_name"].unique()}
    return units


def _tasks(units: set[ResourceDay], editions: Editions) -> Iterator[Task]:
    """Yield batches of resources, each with a range of days that share a billing period and a rulebook."""
    segment_of = {day: governed_days(editions, day) for day in {day for _, day in units}}
    days_of: dict[tuple[date, date], dict[str, list[date]]] = defaultdict(lambda: defaultdict(list))
    for resource, day in units:
        days_of[segment_of[day]][resource].append(day)
    size = min(RESOURCE_DAYS_PER_TASK, max(len(units) // _LEAST_TASKS + 1, _LEAST_RESOURCE_DAYS))
    for (segment_first, segment_last), own_days in sorted(days_of.items()):
        is_pooled = editions.on(segment_first).rules.averaging == "billing_period"
        task = None
        for first, last, resource in sorted((min(days), max(days), resource) for resource, days in own_days.items()):
            task = (
                Task([*task.resources, resource], task.first, max(task.last, last))
                if task
                else Task([resource], first, last)
            )
            span_read = segment_last - segment_first if is_pooled else task.last - task.first
            if len(task.resources) * (span_read.days + 1) >= size:
                yield task
                task = None
        if task:
            yield task
