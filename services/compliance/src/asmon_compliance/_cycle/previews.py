"""What each of the ECO's steps would do to pesos and documents. Each passes the step's own checks first."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from asmon.compliance.v1 import cycle_pb2
from asmon.compliance.v1 import overview_pb2 as pb
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._cases import cases, reporting
from asmon_compliance._cases.reporting import LIFTED, STANDS
from asmon_compliance._cycle import consolidation, review
from asmon_compliance._overview.charges import Charge, Overview, total_php
from asmon_compliance._overview.summaries import costliest_first
from asmon_compliance._platform import Platform
from asmon_compliance._records import history
from asmon_compliance._records.records import Act
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.standing import State
from asmon_kit.market.money import grouped
from asmon_kit.market.time import deadline_text
from asmon_kit.messages.wire import Key

Preview = pb.PreviewStepResponse
_AT_ONCE, _WITH_THE_REPORT, _WITH_THE_STATEMENT = "At once", "With the report", "With the MO's next statement"
_CONFIRMATION, _ADJUSTMENT = "Notice of Confirmation of Breach", "Notice of Reserve Amount Adjustment"


def _withheld(charge: Charge) -> int | None:
    return charge.pesos.withheld_centavos if charge.pesos else None


def _add_effects(preview: Preview, description: str, charges: Iterable[Charge], as_withheld: bool = False) -> None:
    """At the run's own amounts, or at those that the latest statement withheld."""
    by_provider: dict[str, list[int | None]] = defaultdict(list)
    for charge in charges:
        by_provider[charge.provider].append(_withheld(charge) if as_withheld else charge.amount_centavos)
    effects = [
        Preview.Effect(provider=provider, description=description, interval_count=len(own), amount_php=total_php(own))
        for provider, own in sorted(by_provider.items())
    ]
    preview.effects.extend(sorted(effects, key=lambda effect: costliest_first(effect.amount_php)))
    if every := [centavos for own in by_provider.values() for centavos in own]:
        preview.totals.add(description=description, interval_count=len(every), amount_php=total_php(every))


def _standing(overview: Overview, state: State) -> list[Charge]:
    return [charge for charge in overview.charges.values() if charge.state == state]


def _warn_of_questions(preview: Preview, overview: Overview) -> None:
    for question, what in (
        ("DISPUTE", "that the SO disputes"),
        ("ANSWER", "that their provider has answered"),
        ("DOUBT", "in breach on doubtful evidence"),
    ):
        if own := [charge.amount_centavos for charge in overview.charges.values() if charge.question == question]:
            pesos = f", for PHP {grouped(total_php(own))}" * bool(total_php(own))
            preview.warnings.append(f"Intervals {what}, and that you have not decided: {len(own):,}{pesos}.")


def furnishing(act: Act, overview: Overview) -> Preview:
    review.results_to_furnish(act)
    preview = Preview()
    _add_effects(preview, "Furnished as breaches", _standing(overview, State.FLAGGED))
    _add_effects(preview, "Undecided, and paid so far", _standing(overview, State.UNDECIDED))
    preview.documents.add(title="Results of Monitoring", recipients="SO", when=_AT_ONCE)
    due = deadline_text(rules.feedback_due(act.period, act.now_ms, act.rules))
    preview.warnings.append(f"No money moves yet. The SO's feedback will be due by {due}.")
    _warn_of_questions(preview, overview)
    return preview


def _repriced(kept: Iterable[Charge]) -> Iterator[Charge]:
    """Those that are withheld at another amount than today's, each with the difference as its amount."""
    for charge in kept:
        is_comparable = charge.pesos and charge.pesos.is_withheld and charge.amount_centavos is not None
        if is_comparable and (change := (charge.amount_centavos or 0) - (_withheld(charge) or 0)):
            yield charge._replace(amount_centavos=change)


def consolidating(act: Act, platform: Platform, overview: Overview) -> Preview:
    prepared = consolidation.foresee(act, platform, pay_undecided=True, reason="A preview")
    past = history.history_of(act.session, str(act.period))
    past = past.recalling(recalled) if (recalled := prepared.findings.replaces_round) else past
    breaches = {Key.of(breach.key): breach.provider for breach in prepared.findings.breaches}
    changes, charges = past.changes(breaches), overview.charges
    new = [charges[provider, key] for key, provider in changes.unnotified.items()]
    # A round that is replaced may have cleared what the last statement still withholds.
    withheld = {name for name, charge in charges.items() if charge.pesos and charge.pesos.is_withheld}
    gone = {(provider, key) for provider, key in withheld if breaches.get(key) != provider}
    cleared = [charges[name] for name in gone | {(each.provider, each.interval) for each in changes.cleared}]
    held = (past.holding(provider, key) for key, provider in breaches.items())
    kept = [charges[each.provider, each.interval] for each in held if each and not each.is_lifted]

    is_undecided = bool(prepared.left_undecided)
    preview = Preview(needs_pay_undecided=is_undecided, needs_reason=is_undecided or bool(act.cycle().round))
    _add_effects(preview, "To be withheld", new)
    _add_effects(preview, "Still in breach", kept)
    _add_effects(preview, "Of that, the change since the last statement", _repriced(kept))
    _add_effects(preview, "No longer withheld", cleared, as_withheld=True)
    _add_effects(preview, "Undecided, and paid", _standing(overview, State.UNDECIDED))
    preview.documents.add(title="Consolidated Report of Breaches", recipients="MO", when=_AT_ONCE)
    for provider in sorted({charge.provider for charge in new}):
        preview.documents.add(title="Notice of Breach", recipients=f"{provider}, ECO, SO", when=_WITH_THE_STATEMENT)
    if new:
        preview.documents.add(title="Consolidated Notice of Breach", recipients="ECO, SO", when=_WITH_THE_STATEMENT)
    if recalled:
        preview.warnings.append(f"It takes the place of round {recalled}, whose notices are then never served.")
    if is_undecided:
        preview.warnings.append(f"These are paid: {prepared.left_undecided}.")
    _warn_of_questions(preview, overview)
    preview.warnings.extend(prepared.response.warnings)
    preview.owed_data.extend(prepared.response.owed_data)
    return preview


def _add_notices(preview: Preview, provider: str, confirms: bool, lifts: bool, when: str) -> None:
    if confirms:
        preview.documents.add(title=_CONFIRMATION, recipients=f"{provider}, MO, SO", when=when)
    if lifts:
        preview.documents.add(title=_ADJUSTMENT, recipients=f"{provider}, MO", when=when)


def ruling(act: Act, case: cycle_pb2.Case, request: cycle_pb2.DecideRequestRequest, overview: Overview) -> Preview:
    keys, rulings = cases.rulings_after(act, case, request)
    preview, lifts = Preview(), request.ruling == LIFTED

    def charges(keys: Iterable[Key]) -> Sequence[Charge]:
        return [overview.charges[case.provider, key] for key in keys]

    _add_effects(preview, "Lifted, and to be repaid" if lifts else "Stands, and stays withheld", charges(keys), True)
    _add_effects(preview, "Still awaits a ruling", charges(key for key, own in rulings.items() if not own), True)
    _add_notices(preview, case.provider, request.ruling == STANDS, lifts, _WITH_THE_REPORT)
    preview.warnings.append("A ruling takes effect with the case's report. Until then you can change it.")
    return preview


def report(act: Act, platform: Platform, case: cycle_pb2.Case, overview: Overview) -> Preview:
    past = reporting.ready_to_report(act, case)
    held = [overview.charges[case.provider, key] for key in reporting.holding_in(past, case)]
    confirmed, lifted = ([each for each in held if (each.ruling == "LIFTED") == lift] for lift in (False, True))
    preview = Preview()
    _add_effects(preview, "Confirmed, and stays withheld", confirmed, as_withheld=True)
    _add_effects(preview, "Lifted, and to be repaid", lifted, as_withheld=True)
    title = "Compliance Monitoring and Assessment Report"
    preview.documents.add(title=title, recipients=f"{case.provider}, MO, SO", when=_AT_ONCE)
    _add_notices(preview, case.provider, bool(confirmed), bool(lifted), _AT_ONCE)
    if confirmed:
        _add_penalty(preview, platform, case, confirmed)
    if lost := case.interval_count - len(held):
        preview.warnings.append(f"Intervals that a later round took out of this case, and has settled: {lost:,}.")
    return preview


def _add_penalty(preview: Preview, platform: Platform, case: cycle_pb2.Case, confirmed: Sequence[Charge]) -> None:
    asked = settlement_pb2.PricePenaltyRequest(
        billing_period=case.billing_period,
        keys=[charge.key.message() for charge in confirmed],
        withheld_php=total_php(map(_withheld, confirmed)),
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
