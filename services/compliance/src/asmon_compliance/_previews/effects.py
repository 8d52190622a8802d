"""Prices the intervals that a step would touch, and adds them up for each provider."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from asmon.compliance.v1 import overview_pb2 as pb
from asmon_compliance._overview.intervals import IntervalStanding, Prices, ResourceStandings, total_php
from asmon_compliance._overview.messages import costliest_first, groups_of
from asmon_compliance._overview.remarks import Remarks, shown
from asmon_compliance._overview.stored import summary_of
from asmon_compliance._overview.summaries import Summary
from asmon_compliance._platform import Platform
from asmon_compliance._records.feedback import days_answered
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import by_provider
from asmon_compliance._rules.process.case import Case
from asmon_compliance._rules.process.standing import State
from asmon_compliance._runs.resource_days import ResourceDay, by_resource, days_of
from asmon_kit.calling.client import if_reachable
from asmon_kit.messages.wire import Key, millis

Preview = pb.PreviewStepResponse
AT_ONCE = "At once"


class Effects:
    """Counts intervals and adds up their pesos, for each provider under each description."""

    def __init__(self) -> None:
        self._sums = defaultdict[str, dict[str, tuple[int, int | None]]](dict)

    def add(self, description: str, provider: str, centavos: int | None, count: int = 1) -> None:
        count_so_far, so_far = self._sums[description].get(provider, (0, 0))
        self._sums[description][provider] = (
            count_so_far + count,
            None if so_far is None or centavos is None else so_far + centavos,
        )

    def add_groups(self, description: str, plants: Sequence[Summary], state: State) -> None:
        for plant, group in groups_of(plants):
            if group.alike.state == state:
                self.add(description, plant.provider, group.amount, group.interval_count)

    def add_as_withheld(self, description: str, standing: IntervalStanding) -> None:
        self.add(description, standing.provider, standing.pesos.withheld_centavos if standing.pesos else None)

    def providers(self, description: str) -> list[str]:
        return sorted(self._sums[description])

    def total_php(self, description: str) -> str:
        return total_php(centavos for _, centavos in self._sums[description].values())

    def at_stake_php(self, *descriptions: str) -> str:
        """What one provider gains does not make up for what another loses."""
        sums = (centavos for each in descriptions for _, centavos in self._sums[each].values())
        return total_php(None if centavos is None else abs(centavos) for centavos in sums)

    def show(self, preview: Preview, *descriptions: str) -> None:
        for description in descriptions:
            effects = [
                Preview.Effect(
                    provider=provider, description=description, interval_count=count, amount_php=total_php([centavos])
                )
                for provider, (count, centavos) in sorted(self._sums[description].items())
            ]
            preview.effects.extend(sorted(effects, key=lambda effect: costliest_first(effect.amount_php)))
            if count := sum(effect.interval_count for effect in effects):
                preview.totals.add(
                    description=description, interval_count=count, amount_php=self.total_php(description)
                )


class Pricing(NamedTuple):
    """Where a preview gets its pesos. Those that rest on an absent settlement are unknown."""

    platform: Platform
    absent: Collection[str]

    def plants(self, act: Act) -> list[Summary]:
        return summary_of(self.platform, act.session, act.cycle(), absent=self.absent).plants()

    def standings(self, act: Act, days: Collection[ResourceDay]) -> Iterator[ResourceStandings]:
        prices, history = None, PeriodHistory(act.session, str(act.period))
        if "settlement" not in self.absent:
            with if_reachable():
                prices = Prices.ask(self.platform, act.session, act.cycle(), days)
        return (ResourceStandings(act.session, act.cycle(), history, own, prices) for own in by_resource(days))

    def unweighed_answers(self, act: Act, provider: str, keys: Collection[Key]) -> set[str]:
        found: set[str] = set()
        answered = days_of(keys) & days_answered(act.session, str(act.period))
        for standings in self.standings(act, answered):
            for each in standings:
                if each.provider == provider and each.key in keys:
                    found.update(standings.unweighed_answer_ids.get(each.key, ()))
        return found

    def of_case(self, act: Act, case: Case, keys: Collection[Key]) -> Iterator[IntervalStanding]:
        for standings in self.standings(act, days_of(keys)):
            yield from (each for each in standings if each.provider == case.provider and each.key in keys)


def add_remarks(preview: Preview, act: Act, owners: Mapping[Key, str]) -> None:
    """Show the last of what has been said on some intervals."""
    said = [
        each
        for provider, own in by_provider(owners)
        for each in Remarks(act.session, str(act.period), provider, own).said()
    ]
    preview.remarks.extend(shown(act.session, sorted(said, key=lambda each: millis(each.remark.time))))
    if unshown := len(said) - len(preview.remarks):
        preview.warnings.append(f"Earlier remarks that are not shown here, and that the audit trail has: {unshown:,}.")
