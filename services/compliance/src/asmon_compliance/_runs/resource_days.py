"""One resource's trading day is the unit in which findings are stored and read. A step loads only those it selects."""

from collections.abc import Collection, Iterable, Iterator
from datetime import date
from itertools import groupby
from typing import Any

import sqlalchemy as sa
from sqlmodel import Session, col, func, select

from asmon_compliance._runs.results import Whose, results_of, with_findings
from asmon_compliance._tables import DecisionRow, ResultRow, RunResultRow, RunRow
from asmon_kit.market.time import trading_day
from asmon_kit.messages.wire import Key
from asmon_kit.storage.database import fetch

ResourceDay = tuple[str, date]


def day_of_key(key: Key) -> ResourceDay:
    return key.resource_name, trading_day(key.interval_end_time)


def days_of(keys: Iterable[Key]) -> set[ResourceDay]:
    return set(map(day_of_key, keys))


def resources_of(days: Iterable[ResourceDay]) -> set[str]:
    return {resource for resource, _ in days}


def by_resource(days: Iterable[ResourceDay]) -> Iterator[set[ResourceDay]]:
    """Yield each resource's days, in the order of their names. Work done so holds one resource in memory at a time."""
    return (set(own) for _, own in groupby(sorted(days), lambda each: each[0]))


def may_be_among(table: Any, days: Collection[ResourceDay]) -> sa.ColumnElement[bool]:
    """Return a condition on a table's resource and day. It also lets other pairs of the same names and days pass."""
    return sa.and_(table.resource_name.in_(resources_of(days)), table.day.in_({day for _, day in days}))


def read_days(session: Session, query: sa.Executable) -> set[ResourceDay]:
    return {(resource, day) for resource, day in fetch(session, query)}


def _only_days(results: Any) -> Any:
    return results.order_by(None).with_only_columns(RunResultRow.resource_name, RunResultRow.day)


def assessed_days(session: Session, run: RunRow, provider: Whose = None) -> set[ResourceDay]:
    return read_days(session, _only_days(results_of(run.number, provider)))


def result_count(session: Session, run: RunRow) -> int:
    return session.exec(select(func.count()).where(RunResultRow.run_number == run.number)).one()


def days_with_findings(session: Session, run: RunRow, provider: Whose = None) -> set[ResourceDay]:
    return read_days(session, _only_days(with_findings(run.number, provider)))


def results_on(session: Session, run: RunRow, days: Collection[ResourceDay]) -> list[ResultRow]:
    found = session.exec(results_of(run.number).where(may_be_among(RunResultRow, days))) if days else ()
    return [result for result in found if (result.resource_name, result.day) in days]


def differing_days(session: Session, run_number: int, other_number: int) -> set[ResourceDay]:
    """Return the resource-days on which two runs do not share one result."""
    if run_number == other_number:
        return set()
    link = col(RunResultRow.resource_name), col(RunResultRow.day)
    in_either = select(*link).where(col(RunResultRow.run_number).in_([run_number, other_number]))
    return read_days(session, in_either.group_by(*link, col(RunResultRow.result_id)).having(func.count() == 1))


def last_decision_number(session: Session) -> int:
    return session.exec(select(func.max(DecisionRow.id))).one() or 0


def days_decided_since(session: Session, run: RunRow, decision_number: int) -> set[ResourceDay]:
    later = select(col(DecisionRow.resource_name), col(DecisionRow.day)).where(col(DecisionRow.id) > decision_number)
    return read_days(session, later.where(col(DecisionRow.day).between(run.first_day, run.last_day)).distinct())


def decided_on(session: Session, days: Collection[ResourceDay], condition: sa.ColumnElement[bool]) -> set[Key]:
    """Return the intervals of some resource-days that have a decision which meets a condition."""
    keys = select(col(DecisionRow.resource_name), col(DecisionRow.reserve_type), col(DecisionRow.interval_end_time))
    found = map(Key._make, session.exec(keys.where(may_be_among(DecisionRow, days), condition)))
    return {key for key in found if day_of_key(key) in days}
