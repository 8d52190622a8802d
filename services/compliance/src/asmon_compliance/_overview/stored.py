"""Keeps a period's summaries, so that a page need not read its findings.

No step has to say what it has changed. A mark notes how far each of the tables under the summaries had come, and the
rows after it name the resource-days that must be summed again. A reader does that in memory, so it is never behind.
"""

import threading
from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel, ValidationError
from sqlmodel import Session, col, func, select

from asmon_compliance._overview.intervals import Prices, ResourceStandings
from asmon_compliance._overview.summaries import Summary, added_up, summaries_by_day, without_pesos
from asmon_compliance._platform import Platform
from asmon_compliance._records import case_intervals, feedback, today
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._runs import resource_days
from asmon_compliance._runs.builds import THIS_BUILD
from asmon_compliance._runs.resource_days import ResourceDay, by_resource, days_of, read_days, resources_of
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import AuditRow, CycleRow, DaySummaryRow, PlantSummaryRow, SummaryMarkRow
from asmon_compliance._verdicts.amounts import store_amounts
from asmon_kit.calling.client import if_reachable
from asmon_kit.messages.wire import Key

JOB = "store_summaries"

_MOST_DAYS_FOR_A_READER = 500
"""With more resource-days than this to sum, which takes seconds, a reader stores them for those who come after it."""

_storing = threading.Lock()

DaySummaries = dict[tuple[date, str], Summary]
"""One resource's, by day and provider."""


class _Mark(BaseModel):
    build: str
    run_number: int
    round: int
    statement_count: int
    last_decision: int
    last_feedback: int
    last_answer: int
    last_case_change: int
    cases: dict[str, str]
    """For each case, what of it bears on all its intervals."""


def _case_marks(session: Session, history: PeriodHistory) -> dict[str, str]:
    # An earlier release notes no change to a case's intervals, but it audits each step.
    earlier = list(history.intervals.of_earlier_releases)
    last_steps = select(col(AuditRow.case_id), func.max(AuditRow.id)).where(col(AuditRow.case_id).in_(earlier))
    last_step_of = dict(session.exec(last_steps.group_by(col(AuditRow.case_id))).all()) if earlier else {}
    as_a_whole = {"ACCEPTED": "OPEN", "LAPSED": "OPEN", "DECIDED": "REQUESTED"}
    return {
        case_id: f"{as_a_whole.get(case.state, case.state)} {last_step_of.get(case_id, '')}"
        for case_id, case in history.cases.items()
    }


class PeriodSummary:
    """A period's summaries as they are now. Make a new one for each call."""

    def __init__(self, session: Session, cycle: CycleRow, provider: str | None = None) -> None:
        """With a `provider`, it has only that one's plants."""
        self._session, self._cycle, self._provider, self._period = session, cycle, provider, cycle.billing_period
        self.run, self._history = find_run(session, cycle.run_id), PeriodHistory(session, cycle.billing_period)
        self.stored_mark = _stored_mark(session, self._period)
        self.mark = _Mark(
            build=THIS_BUILD,
            run_number=self.run.number,
            round=cycle.round,
            statement_count=cycle.audited_statements,
            last_decision=resource_days.last_decision_number(session),
            last_feedback=feedback.last_feedback_number(session),
            last_answer=feedback.last_answer_number(session),
            last_case_change=case_intervals.last_change_number(session, self._period),
            cases=_case_marks(session, self._history) if cycle.round else {},
        )
        self.changed_days = self._of_the_provider(self._days_changed())
        self._anew: dict[str, DaySummaries] = {}
        self.is_priced = True

    def _days_changed(self) -> set[ResourceDay]:
        session, now, intervals = self._session, self.mark, self._history.intervals
        try:
            then = _Mark.model_validate_json(self.stored_mark)
        except ValidationError:
            then = None
        if then == now:
            return set()
        if then is None or (then.build, then.round) != (now.build, now.round):
            stored = select(col(DaySummaryRow.resource_name), col(DaySummaryRow.day)).filter_by(
                billing_period=self._period
            )
            return resource_days.assessed_days(session, self.run) | intervals.days() | read_days(session, stored)
        days = resource_days.differing_days(session, then.run_number, now.run_number)
        days |= resource_days.days_decided_since(session, self.run, then.last_decision)
        days |= case_intervals.days_changed_since(session, self._period, then.last_case_change)
        if then.last_feedback != now.last_feedback:
            days |= feedback.days_with_feedback(session, self._period, then.last_feedback)
        if then.last_answer != now.last_answer:
            days |= feedback.days_answered(session, self._period, then.last_answer)
        for case_id, case_mark in now.cases.items():
            if then.statement_count != now.statement_count or then.cases.get(case_id) != case_mark:
                days |= intervals.days(case_id)
        return days

    def _of_the_provider(self, days: set[ResourceDay]) -> set[ResourceDay]:
        """Keep the days of the resources that are, or have been, the provider's."""
        if self._provider is None or not days:
            return days
        stored = select(col(PlantSummaryRow.resource_name)).filter_by(
            billing_period=self._period, provider=self._provider
        )
        own = {
            *self._session.exec(stored),
            *resources_of(resource_days.assessed_days(self._session, self.run, self._provider)),
        }
        for case in self._history.cases.values():
            own |= (
                resources_of(self._history.intervals.days(case.case_id)) if case.provider == self._provider else set()
            )
        return {each for each in days if each[0] in own}

    def sum_changed_days(self, prices: Prices | None) -> "PeriodSummary":
        """Without `prices`, all its pesos are unknown."""
        self.is_priced = prices is not None
        for days in by_resource(self.changed_days):
            (resource,), standings = (
                resources_of(days),
                ResourceStandings(self._session, self._cycle, self._history, days, prices),
            )
            self._anew[resource] = summaries_by_day(resource, standings, self._new_reviews(standings))
        return self

    def _new_reviews(self, standings: ResourceStandings) -> set[Key]:
        if not (self._cycle.round and (undecided := today.undecided_in(standings.found))):
            return set()
        reported_since = {
            each.key
            for each in standings.feedback
            if each.message.breached_clauses and each.message.round == self._cycle.round
        }
        known = standings.found
        if self._cycle.consolidated_run_id != self._cycle.run_id:
            known = today.findings_on(
                self._session, find_run(self._session, self._cycle.consolidated_run_id), days_of(undecided)
            )
        return (undecided - today.undecided_in(known) - standings.reported.keys()) | (undecided & reported_since)

    def days_of(self, resource: str) -> DaySummaries:
        """Return one resource's summaries in the order of their days, under every provider."""
        stored = select(col(DaySummaryRow.day), col(DaySummaryRow.provider), col(DaySummaryRow.content)).where(
            DaySummaryRow.billing_period == self._period, DaySummaryRow.resource_name == resource
        )
        unchanged = {
            (day, provider): Summary.from_json(content)
            for day, provider, content in self._session.exec(stored)
            if (resource, day) not in self.changed_days
        }
        return dict(sorted((unchanged | self._anew.get(resource, {})).items()))

    def _added_up(self, resource: str, with_ranges: bool) -> list[Summary]:
        by_provider = defaultdict(list)
        for (_, provider), summary in self.days_of(resource).items():
            by_provider[provider].append(summary)
        return [added_up(own, with_ranges) for own in by_provider.values()]

    def _as_shown(self, plants: Collection[Summary]) -> list[Summary]:
        own = [plant for plant in plants if self._provider in (None, plant.provider)]
        own.sort(key=lambda plant: (plant.provider, plant.resource_name))
        return own if self.is_priced else list(map(without_pesos, own))

    def plants(self) -> list[Summary]:
        """Return each resource's summary under each provider. Their groups have no ranges."""
        query = select(col(PlantSummaryRow.resource_name), col(PlantSummaryRow.content)).where(
            PlantSummaryRow.billing_period == self._period
        )
        if self._provider is not None:
            query = query.where(PlantSummaryRow.provider == self._provider)
        unchanged = [
            Summary.from_json(content) for resource, content in self._session.exec(query) if resource not in self._anew
        ]
        return self._as_shown(
            [*unchanged, *(plant for resource in self._anew for plant in self._added_up(resource, with_ranges=False))]
        )

    def with_ranges(self, resource: str) -> list[Summary]:
        return self._as_shown(self._added_up(resource, with_ranges=True))

    def changed_rows(self) -> Iterator[tuple[str, list[dict[str, Any]], list[dict[str, Any]]]]:
        """Yield each changed resource with its new rows of DaySummaryRow and of PlantSummaryRow."""

        def row_of(summary: Summary) -> dict[str, Any]:
            whose = {
                "billing_period": self._period,
                "resource_name": summary.resource_name,
                "provider": summary.provider,
            }
            return whose | {"content": summary.to_json()}

        for resource, anew in self._anew.items():
            days = [row_of(summary) | {"day": day} for (day, _), summary in anew.items()]
            yield resource, days, list(map(row_of, self._added_up(resource, with_ranges=False)))


def _stored_mark(session: Session, billing_period: str) -> str:
    return session.exec(select(col(SummaryMarkRow.mark)).filter_by(billing_period=billing_period)).first() or ""


def is_storing() -> bool:
    return _storing.locked()


def store_summaries(platform: Platform, billing_period: str) -> None:
    """Bring a period's stored summaries up to date. While settlement is away, that is left for later."""
    with _storing, if_reachable(), platform.database.read() as session:
        if not ((cycle := session.get(CycleRow, billing_period)) and cycle.run_id):
            return
        if (summary := PeriodSummary(session, cycle)).stored_mark == summary.mark.model_dump_json():
            return
        store_amounts(platform, find_run(session, cycle.run_id))
        summary.sum_changed_days(Prices.ask(platform, session, cycle, summary.changed_days))
        rows = list(summary.changed_rows())
        with platform.database.write() as writing:
            # Another replica may have stored later ones meanwhile.
            if _stored_mark(writing, billing_period) == summary.stored_mark:
                _replace(writing, billing_period, summary.changed_days, rows)
                writing.merge(SummaryMarkRow(billing_period=billing_period, mark=summary.mark.model_dump_json()))


def _replace(
    session: Session,
    billing_period: str,
    days: Collection[ResourceDay],
    rows: Collection[tuple[str, list[dict[str, Any]], list[dict[str, Any]]]],
) -> None:
    connection = session.connection()
    for own in by_resource(days):
        of_the_resource = {"billing_period": billing_period, "resource_name": min(own)[0]}
        connection.execute(
            sa.delete(DaySummaryRow).filter_by(**of_the_resource).where(resource_days.may_be_among(DaySummaryRow, own))
        )
        connection.execute(sa.delete(PlantSummaryRow).filter_by(**of_the_resource))
    for _, day_rows, plant_rows in rows:
        for table, new in ((DaySummaryRow, day_rows), (PlantSummaryRow, plant_rows)):
            if new:
                connection.execute(sa.insert(table), new)


def store_summaries_later(platform: Platform, session: Session, billing_period: str) -> None:
    """Call it in the transaction of a step. Leaving it out only makes readers slower, until the next upkeep."""
    platform.jobs.enqueue(session, JOB, billing_period=billing_period)


def summary_of(
    platform: Platform, session: Session, cycle: CycleRow, provider: str | None = None, absent: Collection[str] = ()
) -> PeriodSummary:
    """Return a period's summary, with its pesos unless settlement is away. No lock may be held.

    `absent` has the services that could not be followed.
    """
    summary = PeriodSummary(session, cycle, provider)
    if "settlement" not in absent:
        if len(summary.changed_days) > _MOST_DAYS_FOR_A_READER:
            store_summaries(platform, cycle.billing_period)
            summary = PeriodSummary(session, cycle, provider)
        with if_reachable():
            return summary.sum_changed_days(Prices.ask(platform, session, cycle, summary.changed_days))
    return summary.sum_changed_days(None)


def counts_of(session: Session, cycle: CycleRow) -> list[Summary]:
    """Return every plant's summary without its pesos. It asks no other service, so a lock may be held."""
    return PeriodSummary(session, cycle).sum_changed_days(None).plants()
