"""Keeps a period's summaries, so that a page need not read its findings."""

import threading
from collections.abc import Collection
from typing import Any

import sqlalchemy as sa
from sqlmodel import Session

from asmon_compliance._overview import marks
from asmon_compliance._overview.intervals import Prices
from asmon_compliance._overview.period_summary import PeriodSummary
from asmon_compliance._overview.summaries import Summary
from asmon_compliance._platform import Platform
from asmon_compliance._runs import resource_days
from asmon_compliance._runs.resource_days import ResourceDay, by_resource
from asmon_compliance._tables import CycleRow, DaySummaryRow, PlantSummaryRow, SummaryMarkRow
from asmon_compliance._verdicts.amounts import store_amounts
from asmon_kit.calling.client import if_reachable

JOB = "store_summaries"

_MOST_DAYS_FOR_A_READER = 500
"""With more resource-days than this to sum, which takes seconds, a reader stores them for those who come after it."""

_storing = threading.Lock()


def is_storing() -> bool:
    return _storing.locked()


def store_summaries(platform: Platform, billing_period: str) -> None:
    """Bring a period's stored summaries up to date. While settlement is away, that is left for later."""
    with _storing, if_reachable(), platform.database.read() as session:
        if not ((cycle := session.get(CycleRow, billing_period)) and cycle.run_id):
            return
        if (summary := PeriodSummary(session, cycle)).stored_mark == summary.mark.model_dump_json():
            return
        store_amounts(platform, summary.run, summary.changed_days)
        summary.sum_changed_days(Prices.ask(platform, session, cycle, summary.changed_days))
        day_rows = [_row_of(billing_period, each) | {"day": day} for day, each in summary.changed_summaries()]
        plant_rows = [_row_of(billing_period, each) for each in summary.changed_plants()]
        with platform.database.write() as writing:
            # Another replica may have stored later ones meanwhile.
            if marks.stored_mark(writing, billing_period) == summary.stored_mark:
                _delete(writing, billing_period, summary.changed_days)
                for table, rows in ((DaySummaryRow, day_rows), (PlantSummaryRow, plant_rows)):
                    if rows:
                        writing.connection().execute(sa.insert(table), rows)
                writing.merge(SummaryMarkRow(billing_period=billing_period, mark=summary.mark.model_dump_json()))


def _row_of(billing_period: str, summary: Summary) -> dict[str, Any]:
    whose = {"billing_period": billing_period, "resource_name": summary.resource_name, "provider": summary.provider}
    return whose | {"content": summary.to_json()}


def _delete(session: Session, billing_period: str, days: Collection[ResourceDay]) -> None:
    connection = session.connection()
    for own in by_resource(days):
        of_the_resource = {"billing_period": billing_period, "resource_name": min(own)[0]}
        connection.execute(
            sa.delete(DaySummaryRow).filter_by(**of_the_resource).where(resource_days.may_be_among(DaySummaryRow, own))
        )
        connection.execute(sa.delete(PlantSummaryRow).filter_by(**of_the_resource))


def store_summaries_later(platform: Platform, session: Session, billing_period: str) -> None:
    """Call it in the transaction of a step. Leaving it out only makes readers slower, until the next upkeep."""
    platform.jobs.enqueue(session, JOB, billing_period=billing_period)


def summary_of(
    platform: Platform, session: Session, cycle: CycleRow, provider: str | None = None, absent: Collection[str] = ()
) -> PeriodSummary:
    """Return a period's summary, with its pesos unless settlement is away. No lock may be held.

    `absent` has the services that could not be followed.
    """
    if "settlement" in absent:
        return PeriodSummary(session, cycle, provider).sum_changed_days(None)
    summary = mostly_stored(platform, session, cycle, provider)
    with if_reachable():
        return summary.sum_changed_days(Prices.ask(platform, session, cycle, summary.changed_days))
    return summary.sum_changed_days(None)


def mostly_stored(platform: Platform, session: Session, cycle: CycleRow, provider: str | None = None) -> PeriodSummary:
    """Return a period's summary with its changed days not yet summed. Where those are many, it stores them first."""
    summary = PeriodSummary(session, cycle, provider)
    if len(summary.changed_days) <= _MOST_DAYS_FOR_A_READER:
        return summary
    store_summaries(platform, cycle.billing_period)
    return PeriodSummary(session, cycle, provider)


def counts_of(session: Session, cycle: CycleRow) -> list[Summary]:
    """Return every plant's summary without its pesos. It asks no other service, so a lock may be held."""
    return PeriodSummary(session, cycle).sum_changed_days(None).plants()
