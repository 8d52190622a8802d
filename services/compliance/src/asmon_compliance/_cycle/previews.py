"""What each of the ECO's steps would do to pesos and documents. Each passes the step's own checks first."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from asmon.compliance.v1 import cycle_pb2
from asmon.compliance.v1 import overview_pb2 as pb
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._cases import reporting, requests
from asmon_compliance._cycle import consolidation
from asmon_compliance._cycle.furnishing import results_to_furnish
from asmon_compliance._cycle.new_round import days_of_a_round
from asmon_compliance._overview.intervals import IntervalStanding, Prices, ResourceStandings, total_php
from asmon_compliance._overview.messages import costliest_first, groups_of
from asmon_compliance._overview.stored import summary_of
from asmon_compliance._overview.summaries import Summary
from asmon_compliance._platform import Platform
from asmon_compliance._records import today
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.case import Case
from asmon_compliance._rules.process.standing import LIFTED, History, State
from asmon_compliance._runs.resource_days import ResourceDay, by_resource, days_of
from asmon_kit.calling.client import if_reachable
from asmon_kit.market.money import grouped
from asmon_kit.market.time import deadline_text
from asmon_kit.messages.wire import Key

Preview = pb.PreviewStepResponse
_AT_ONCE, _WITH_THE_REPORT, _WITH_THE_STATEMENT = "At once", "With the report", "With the MO's next statement"
_NEW, _KEPT, _RELEASED = "To be withheld", "Still in breach", "No longer withheld"
_REPRICED = "Of that, the change since the last statement"
_CONFIRMED, _LIFTED = "Confirmed, and stays withheld", "Lifted, and to be repaid"
_CONFIRMATION, _ADJUSTMENT = "Notice of Confirmation of Breach", "Notice of Reserve Amount Adjustment"


class _Effects:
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

    def of_case(self, act: Act, case: Case, keys: Collection[Key]) -> Iterator[IntervalStanding]:
        for standings in self.standings(act, days_of(keys)):
            yield from (each for each in standings if each.provider == case.provider and each.key in keys)


def _warn_of_questions(preview: Preview, plants: Sequence[Summary]) -> None:
    for question, what in (
        ("DISPUTE", "that the SO disputes"),
        ("ANSWER", "that their provider has answered"),
        ("DOUBT", "in breach on doubtful evidence"),
    ):
        if own := [group for plant in plants for group in plant.groups if group.alike.question == question]:
            count, amount_php = sum(group.interval_count for group in own), total_php(group.amount for group in own)
            pesos = f", for PHP {grouped(amount_php)}" if amount_php else ""
            preview.warnings.append(f"Intervals {what}, and that you have not decided: {count:,}{pesos}.")


def furnishing(act: Act, pricing: Pricing) -> Preview:
    results_to_furnish(act)
    preview, effects, plants = Preview(), _Effects(), pricing.plants(act)
    effects.add_groups(furnished := "Furnished as breaches", plants, State.FLAGGED)
    effects.add_groups(undecided := "Undecided, and paid so far", plants, State.UNDECIDED)
    effects.show(preview, furnished, undecided)
    preview.documents.add(title="Results of Monitoring", recipients="SO", when=_AT_ONCE)
    due = deadline_text(rules.feedback_due(act.period, act.now_ms, act.rules))
    preview.warnings.append(f"No money moves yet. The SO's feedback will be due by {due}.")
    _warn_of_questions(preview, plants)
    return preview


def _add_round_effects(effects: _Effects, standings: ResourceStandings, past: History[Key]) -> None:
    """`past` leaves out a round that is to be replaced, which may have cleared what the last statement withholds."""
    breaches = today.breaches_in(standings.found)
    for each in standings:
        held, is_withheld = past.holding(each.provider, each.key), bool(each.pesos and each.pesos.is_withheld)
        if breaches.get(each.key) != each.provider:
            if is_withheld or (held and not held.is_lifted):
                effects.add_as_withheld(_RELEASED, each)
        elif not held:
            effects.add(_NEW, each.provider, each.amount_centavos)
        elif not held.is_lifted:
            effects.add(_KEPT, each.provider, each.amount_centavos)
            is_comparable = each.pesos and is_withheld and each.amount_centavos is not None
            if is_comparable and each.pesos and (change := (each.amount_centavos or 0) - each.pesos.withheld_centavos):
                effects.add(_REPRICED, each.provider, change)


def consolidating(act: Act, pricing: Pricing) -> Preview:
    foreseen = consolidation.foresee(act, pricing.platform, pay_undecided=True, reason="A preview")
    recalled, is_undecided = foreseen.findings.replaces_round, bool(foreseen.left_undecided)
    history, effects, plants = PeriodHistory(act.session, str(act.period), recalled), _Effects(), pricing.plants(act)
    for standings in pricing.standings(act, days_of_a_round(act, act.run(), history)):
        _add_round_effects(effects, standings, history.on(standings.days) if recalled else standings.past)
    effects.add_groups(undecided := "Undecided, and paid", plants, State.UNDECIDED)
    preview = Preview(needs_pay_undecided=is_undecided, needs_reason=is_undecided or bool(act.cycle().round))
    effects.show(preview, _NEW, _KEPT, _REPRICED, _RELEASED, undecided)
    preview.documents.add(title="Consolidated Report of Breaches", recipients="MO", when=_AT_ONCE)
    for provider in effects.providers(_NEW):
        preview.documents.add(title="Notice of Breach", recipients=f"{provider}, ECO, SO", when=_WITH_THE_STATEMENT)
    if effects.providers(_NEW):
        preview.documents.add(title="Consolidated Notice of Breach", recipients="ECO, SO", when=_WITH_THE_STATEMENT)
    if recalled:
        preview.warnings.append(f"It takes the place of round {recalled}, whose notices are then never served.")
    if is_undecided:
        preview.warnings.append(f"These are paid: {foreseen.left_undecided}.")
    _warn_of_questions(preview, plants)
    preview.warnings.extend(foreseen.response.warnings)
    preview.owed_data.extend(foreseen.response.owed_data)
    return preview


def _add_notices(preview: Preview, provider: str, confirms: bool, lifts: bool, when: str) -> None:
    if confirms:
        preview.documents.add(title=_CONFIRMATION, recipients=f"{provider}, MO, SO", when=when)
    if lifts:
        preview.documents.add(title=_ADJUSTMENT, recipients=f"{provider}, MO", when=when)


def ruling(act: Act, case: Case, request: cycle_pb2.DecideRequestRequest, pricing: Pricing) -> Preview:
    picked, still_unruled = requests.foresee_ruling(act, case, request)
    preview, effects, lifts = Preview(), _Effects(), request.ruling == cycle_pb2.CaseInterval.RULING_LIFTED
    ruled, awaiting = _LIFTED if lifts else "Stands, and stays withheld", "Still awaits a ruling"
    for each in pricing.of_case(act, case, picked | still_unruled):
        effects.add_as_withheld(ruled if each.key in picked else awaiting, each)
    effects.show(preview, ruled, awaiting)
    _add_notices(preview, case.provider, not lifts, lifts, _WITH_THE_REPORT)
    preview.warnings.append("A ruling takes effect with the case's report. Until then you can change it.")
    return preview


def report(act: Act, case: Case, pricing: Pricing) -> Preview:
    history = reporting.ready_to_report(act, case)
    held = history.held_by(case, history.intervals.days(case.case_id))
    preview, effects, confirmed = Preview(), _Effects(), []
    for each in pricing.of_case(act, case, held):
        effects.add_as_withheld(_LIFTED if each.ruling == LIFTED else _CONFIRMED, each)
        confirmed += [] if each.ruling == LIFTED else [each.key]
    effects.show(preview, _CONFIRMED, _LIFTED)
    title = "Compliance Monitoring and Assessment Report"
    preview.documents.add(title=title, recipients=f"{case.provider}, MO, SO", when=_AT_ONCE)
    _add_notices(preview, case.provider, bool(confirmed), len(confirmed) < len(held), _AT_ONCE)
    if confirmed:
        _add_penalty(preview, pricing.platform, case, confirmed, effects.total_php(_CONFIRMED))
    if lost := case.interval_count - len(held):
        preview.warnings.append(f"Intervals that a later round took out of this case, and has settled: {lost:,}.")
    return preview


def _add_penalty(preview: Preview, platform: Platform, case: Case, confirmed: Sequence[Key], withheld_php: str) -> None:
    asked = settlement_pb2.PricePenaltyRequest(
        billing_period=case.billing_period,
        keys=[key.message() for key in confirmed],
        withheld_php=withheld_php,
    )
    provider, penalty = case.provider, platform.findings.PricePenalty(asked).penalty
    when = "Once it need no longer wait" if penalty.waiting_reason else _AT_ONCE
    preview.documents.add(title="Notice of Specified Penalty", recipients=provider, when=when)
    if penalty.waiting_reason:
        preview.warnings.append(penalty.waiting_reason)
        return
    description = "Penalty, under an illustrative schedule" if penalty.illustrative else "Penalty"
    for effects, whose in ((preview.effects, provider), (preview.totals, "")):
        effects.add(
            provider=whose, description=description, interval_count=len(confirmed), amount_php=penalty.penalty_php
        )
