"""A period's summaries as they are now: the stored ones, and those of the days that have changed since."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date

from sqlmodel import Session, col, select

from asmon_compliance._overview import marks
from asmon_compliance._overview.intervals import Prices, ResourceStandings
from asmon_compliance._overview.summaries import Summary, added_up, summaries_by_day, without_pesos
from asmon_compliance._records import today
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._runs import resource_days
from asmon_compliance._runs.resource_days import ResourceDay, by_resource, days_of, resources_of
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import CycleRow, DaySummaryRow, PlantSummaryRow
from asmon_kit.messages.wire import Key

DaySummaries = dict[tuple[date, str], Summary]
"""One resource's summaries, by day and provider."""


class PeriodSummary:
    """It sums changed days in memory, so it is never behind. Make a new one for each call."""

    def __init__(self, session: Session, cycle: CycleRow, provider: str | None = None) -> None:
        """With a `provider`, it has only that one's plants."""
        self._session, self._cycle, self._provider, self._period = session, cycle, provider, cycle.billing_period
        self.run, self._history = find_run(session, cycle.run_id), PeriodHistory(session, cycle.billing_period)
        self.stored_mark = marks.stored_mark(session, self._period)
        self.mark = marks.current_mark(session, cycle, self.run, self._history)
        changed = marks.days_changed(session, self.run, self._history, self.stored_mark, self.mark)
        self.changed_days = self._of_the_provider(changed)
        self._anew: dict[str, DaySummaries] = {}
        self.is_priced = True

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
            (resource,) = resources_of(days)
            standings = ResourceStandings(self._session, self._cycle, self._history, days, prices)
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
        return self._as_shown([*unchanged, *self.changed_plants()])

    def with_ranges(self, resource: str) -> list[Summary]:
        return self._as_shown(self._added_up(resource, with_ranges=True))

    def changed_summaries(self) -> Iterator[tuple[date, Summary]]:
        """Yield the summaries of the days that have changed."""
        return ((day, summary) for anew in self._anew.values() for (day, _), summary in anew.items())

    def changed_plants(self) -> list[Summary]:
        """Return the whole period's summaries of the resources that have changed."""
        return [plant for resource in self._anew for plant in self._added_up(resource, with_ranges=False)]
