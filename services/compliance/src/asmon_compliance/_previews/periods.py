"""Previews the furnishing and the consolidation of a period."""

from collections.abc import Sequence

from asmon_compliance._cycle import consolidation
from asmon_compliance._cycle.furnishing import require_turn
from asmon_compliance._cycle.new_round import days_of_a_round
from asmon_compliance._overview.intervals import ResourceStandings, total_php
from asmon_compliance._overview.summaries import Summary
from asmon_compliance._previews.effects import AT_ONCE, Effects, Preview, Pricing
from asmon_compliance._records import today
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.standing import History, State
from asmon_compliance._runs.resource_days import resources_of
from asmon_kit.market.money import grouped
from asmon_kit.market.time import deadline_text
from asmon_kit.messages.wire import Key

_WITH_THE_STATEMENT = "With the MO's next statement"
_NEW, _KEPT, _RELEASED = "To be withheld", "Still in breach", "No longer withheld"
_DROPPED = "In the round that this replaces, and no longer to be withheld"
_WITHOUT_DATA = "Without data, and paid"
_REPRICED = "Of that, the change since the last statement"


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
    require_turn(act)
    preview, effects, plants = Preview(), Effects(), pricing.plants(act)
    effects.add_groups(furnished := "Furnished as breaches", plants, State.FLAGGED)
    effects.add_groups(undecided := "Undecided, and paid so far", plants, State.UNDECIDED)
    effects.show(preview, furnished, undecided)
    preview.at_stake_php = effects.at_stake_php()
    preview.documents.add(title="Results of Monitoring", recipients="SO", when=AT_ONCE)
    due = deadline_text(rules.feedback_due(act.period, act.now_ms, act.rules))
    preview.warnings.append(f"No money moves yet. The SO's feedback will be due by {due}.")
    _warn_of_questions(preview, plants)
    return preview


def _add_round_effects(effects: Effects, standings: ResourceStandings, past: History[Key]) -> None:
    """`past` leaves out a round that is to be replaced, which may have cleared what the last statement withholds."""
    breaches = today.breaches_in(standings.found)
    for each in standings:
        held, is_withheld = past.holding(each.provider, each.key), bool(each.pesos and each.pesos.is_withheld)
        if breaches.get(each.key) != each.provider:
            if is_withheld or (held and not held.is_lifted):
                effects.add_as_withheld(_RELEASED, each)
            elif (replaced := standings.past.holding(each.provider, each.key)) and not replaced.is_lifted:
                effects.add(_DROPPED, each.provider, each.amount_centavos)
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
    history, effects, plants = PeriodHistory(act.session, str(act.period), recalled), Effects(), pricing.plants(act)
    # Only where a resource has been in a case does it take each interval to tell what is new, kept or released.
    ever_notified = resources_of(history.intervals.days())
    effects.add_groups(_NEW, [plant for plant in plants if plant.resource_name not in ever_notified], State.FLAGGED)
    days = {day for day in days_of_a_round(act, act.run(), history) if day[0] in ever_notified}
    for standings in pricing.standings(act, days):
        _add_round_effects(effects, standings, history.on(standings.days) if recalled else standings.past)
    effects.add_groups(undecided := "Undecided, and paid", plants, State.UNDECIDED)
    for plant in (each for each in plants if each.no_data_count):
        effects.add(_WITHOUT_DATA, plant.provider, plant.paid_without_data)
    preview = Preview(needs_pay_undecided=is_undecided, needs_reason=is_undecided or bool(act.cycle().round))
    effects.show(preview, _NEW, _KEPT, _REPRICED, _RELEASED, _DROPPED, undecided)
    preview.at_stake_php = effects.at_stake_php(_NEW, _REPRICED, _RELEASED, _DROPPED, undecided, _WITHOUT_DATA)
    preview.documents.add(title="Consolidated Report of Breaches", recipients="MO", when=AT_ONCE)
    for provider in effects.providers(_NEW):
        preview.documents.add(title="Notice of Breach", recipients=f"{provider}, ECO, SO", when=_WITH_THE_STATEMENT)
    if effects.providers(_NEW):
        preview.documents.add(title="Consolidated Notice of Breach", recipients="ECO, SO", when=_WITH_THE_STATEMENT)
    if recalled:
        preview.warnings.append(f"It takes the place of round {recalled}, whose notices are then never served.")
    if is_undecided:
        preview.warnings.append(f"These are paid: {foreseen.left_undecided}.")
    if effects.providers(_WITHOUT_DATA) and (amount_php := effects.total_php(_WITHOUT_DATA)):
        preview.warnings.append(f"The intervals that are paid without data come to PHP {grouped(amount_php)}.")
    _warn_of_questions(preview, plants)
    preview.warnings.extend(foreseen.response.warnings)
    preview.owed_data.extend(foreseen.response.owed_data)
    return preview
