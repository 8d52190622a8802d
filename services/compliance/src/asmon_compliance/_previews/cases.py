"""Previews a ruling, a report and a superseding report."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from asmon.compliance.v1 import cycle_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._cases import reporting, requests, service_record
from asmon_compliance._overview.intervals import IntervalStanding, total_php
from asmon_compliance._platform import Platform
from asmon_compliance._previews.effects import AT_ONCE, Effects, Preview, Pricing, add_remarks
from asmon_compliance._records import rounds
from asmon_compliance._records.case_entries import open_questions
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import describe
from asmon_compliance._rules.process.case import Case
from asmon_compliance._rules.process.standing import LIFTED, STANDS, State
from asmon_compliance._runs.resource_days import days_of
from asmon_compliance._runs.runs import find_run
from asmon_compliance._verdicts.amounts import Amounts
from asmon_kit.data.breaches import keys_of
from asmon_kit.market.money import grouped, parse_php, php
from asmon_kit.market.time import day_of, deadline_text, long_date
from asmon_kit.messages.wire import Key, millis

_WITH_THE_REPORT = "With the report"
_CONFIRMED, _LIFTED = "Confirmed, and stays withheld", "Lifted, and to be repaid"
_REPORT = "Compliance Monitoring and Assessment Report"
_CONFIRMATION, _ADJUSTMENT = "Notice of Confirmation of Breach", "Notice of Reserve Amount Adjustment"


def _add_notices(preview: Preview, provider: str, confirms: bool, lifts: bool, when: str) -> None:
    if confirms:
        preview.documents.add(title=_CONFIRMATION, recipients=f"{provider}, MO, SO", when=when)
    if lifts:
        preview.documents.add(title=_ADJUSTMENT, recipients=f"{provider}, MO", when=when)


def _show_what_was_said(preview: Preview, act: Act, case: Case, keys: Collection[Key]) -> None:
    """A ruling on some intervals is given on everything that has been said of any of them, above all a ruling."""
    add_remarks(preview, act, dict.fromkeys(keys, case.provider))
    intervals = PeriodHistory(act.session, case.billing_period).intervals.of(case, days_of(keys))
    for ruling, words in ((LIFTED, "is lifted"), (STANDS, "stands")):
        if ruled := [key for key in keys if intervals[key].ruling == ruling]:
            preview.warnings.append(f"This replaces the ruling that the breach {words} in {describe(ruled)}.")
    _warn_of_open_questions(preview, act, case)


def _warn_of_open_questions(preview: Preview, act: Act, case: Case) -> None:
    for question in open_questions(act.session, case):
        due = deadline_text(millis(question.due_time))
        preview.warnings.append(f"Your question {question.number} has had no reply. That is due by {due}.")


def _at_stake_php(standings: Collection[IntervalStanding]) -> str:
    """A ruling counts for what is withheld, or for today's amount where a correction has raised that."""
    return total_php(
        max(each.pesos.withheld_centavos * each.pesos.is_withheld, each.amount_centavos or 0) if each.pesos else None
        for each in standings
    )


def _warn_of_corrections(preview: Preview, standings: Collection[IntervalStanding]) -> None:
    if cleared := [each.key for each in standings if each.state is State.CLEARED]:
        preview.warnings.append(
            f"{describe(cleared)} is no longer this provider's breach. "
            "Whatever you rule, it leaves the case when you consolidate again."
        )
    withheld_php = total_php(each.pesos.withheld_centavos if each.pesos else None for each in standings)
    if withheld_php != (at_stake_php := _at_stake_php(standings)):
        preview.warnings.append(f"On today's data, these intervals come to PHP {grouped(at_stake_php)}.")


def _rise_since_the_notice(act: Act, case: Case, pricing: Pricing, lifted: Collection[IntervalStanding]) -> int:
    """Lifts were counted when they were ruled, but a later round may have raised their amounts since."""
    if not (lifted and act.cycle().round > case.round):
        return 0
    run = find_run(act.session, rounds.header_of(act.session, case.billing_period, case.round).run_id)
    days = days_of([each.key for each in lifted])
    amounts = Amounts(pricing.platform, act.session, run, days).on(days)
    notified = dict(zip(keys_of(amounts), amounts["amount_centavos"], strict=True))
    return sum(max((each.amount_centavos or 0) - (notified.get(each.key) or 0), 0) for each in lifted)


def ruling(act: Act, case: Case, request: cycle_pb2.DecideRequestRequest, pricing: Pricing) -> Preview:
    picked, still_unruled = requests.foresee_ruling(act, case, request)
    preview, effects, lifts = Preview(), Effects(), request.ruling == cycle_pb2.CaseInterval.RULING_LIFTED
    ruled, awaiting = _LIFTED if lifts else "Stands, and stays withheld", "Still awaits a ruling"
    standings = list(pricing.of_case(act, case, picked | still_unruled))
    for each in standings:
        effects.add_as_withheld(ruled if each.key in picked else awaiting, each)
    effects.show(preview, ruled, awaiting)
    preview.at_stake_php = _at_stake_php(own := [each for each in standings if each.key in picked])
    _warn_of_corrections(preview, own)
    _add_notices(preview, case.provider, not lifts, lifts, _WITH_THE_REPORT)
    _show_what_was_said(preview, act, case, picked)
    preview.warnings.append("A ruling takes effect with the case's report. Until then you can change it.")
    return preview


def report(act: Act, case: Case, pricing: Pricing) -> Preview:
    case_before = replace(case)
    history = reporting.ready_to_report(act, case)
    held = history.held_by(case, history.intervals.days(case.case_id))
    preview, effects, confirmed, lifted = Preview(), Effects(), [], []
    for each in pricing.of_case(act, case, held):
        effects.add_as_withheld(_LIFTED if each.ruling == LIFTED else _CONFIRMED, each)
        if each.ruling == LIFTED:
            lifted.append(each)
        else:
            confirmed.append(each.key)
    effects.show(preview, _CONFIRMED, _LIFTED)
    preview.at_stake_php = php(_rise_since_the_notice(act, case, pricing, lifted))
    preview.documents.add(title=_REPORT, recipients=f"{case.provider}, MO, SO", when=AT_ONCE)
    _add_notices(preview, case.provider, bool(confirmed), len(confirmed) < len(held), AT_ONCE)
    if confirmed:
        _add_penalty(preview, pricing.platform, case, confirmed, effects.total_php(_CONFIRMED))
    if case_before.has_late_request and confirmed:
        late = f"{case.provider} filed a request on {long_date(day_of(case.request_ms or 0))}, after its deadline"
        preview.warnings.append(f"{late}. You have not admitted it, and this report confirms its breaches unheard.")
    if answer_ids := sorted(pricing.unweighed_answers(act, case.provider, held)):
        preview.warnings.append(f"You have not weighed what {case.provider} said in {', '.join(answer_ids)}.")
    _warn_of_open_questions(preview, act, case_before)
    if warning := service_record.warning_for(pricing.platform, case_before, act.now_ms):
        preview.warnings.insert(0, warning)
    add_remarks(preview, act, dict.fromkeys(held, case.provider))
    if lost := case.interval_count - len(held):
        preview.warnings.append(f"Intervals that a later round took out of this case, and has settled: {lost:,}.")
    return preview


def superseding(act: Act, case: Case, request: cycle_pb2.SupersedeReportRequest, pricing: Pricing) -> Preview:
    reporting.ready_to_supersede(act, case)
    ruling, changed = reporting.rulings_to_change(act, case, intervals := requests.LoadedIntervals(act, case), request)
    preview, effects, keys = Preview(needs_reason=True), Effects(), set(changed)
    as_it_was, anew = "Lift taken back, and stays withheld", "Lift taken back, and needs a new Notice of Breach"
    for each in (of_the_change := list(pricing.of_case(act, case, keys))):
        if ruling == LIFTED or (each.pesos and each.pesos.is_withheld):
            effects.add_as_withheld(_LIFTED if ruling == LIFTED else as_it_was, each)
        else:
            effects.add(anew, each.provider, each.amount_centavos)
    effects.show(preview, _LIFTED, as_it_was, anew)
    preview.at_stake_php = _at_stake_php(of_the_change)
    _warn_of_corrections(preview, [each for each in of_the_change if each.pesos and each.pesos.is_withheld])
    preview.documents.add(title=_REPORT, recipients=f"{case.provider}, MO, SO", when=AT_ONCE)
    unchanged = [each for key, each in intervals.held.items() if key not in keys]
    confirms = bool(effects.providers(as_it_was)) or any(each.is_confirmed_by_a_report for each in unchanged)
    repays = ruling == LIFTED or (ruling == STANDS and any(each.is_lifted for each in unchanged))
    _add_notices(preview, case.provider, confirms, repays, AT_ONCE)
    confirmed = Effects()
    kept = {key for key, each in intervals.held.items() if key not in keys and each.is_confirmed_by_a_report}
    standings = pricing.of_case(act, case, kept | (keys if ruling == STANDS else set()))
    withheld = [each for each in standings if each.pesos and each.pesos.is_withheld]
    for each in withheld:
        confirmed.add_as_withheld(_CONFIRMED, each)
    _add_penalty(preview, pricing.platform, case, [each.key for each in withheld], confirmed.total_php(_CONFIRMED))
    _show_what_was_said(preview, act, case, keys)
    return preview


def _add_penalty(preview: Preview, platform: Platform, case: Case, confirmed: Sequence[Key], withheld_php: str) -> None:
    asked = settlement_pb2.PricePenaltyRequest(
        billing_period=case.billing_period,
        keys=[key.message() for key in confirmed],
        withheld_php=withheld_php,
        case_id=case.case_id,
        provider=case.provider,
    )
    provider, foreseen = case.provider, platform.findings.PricePenalty(asked)
    if foreseen.is_fined_already:
        preview.warnings.append("Its penalty stands. If its breaches change, you are asked to supersede or uphold it.")
    if foreseen.is_fined_already or not confirmed:
        return
    penalty = foreseen.penalty
    if preview.at_stake_php and withheld_php:
        preview.at_stake_php = php(parse_php(preview.at_stake_php) + abs(parse_php(foreseen.eventual_php or "0")))
    else:
        preview.at_stake_php = ""
    when = "Once it need no longer wait" if penalty.waiting_reason else AT_ONCE
    preview.documents.add(title="Notice of Specified Penalty", recipients=provider, when=when)
    if penalty.waiting_reason:
        preview.warnings.append(penalty.waiting_reason)
        return
    description = "Penalty, under an illustrative schedule" if penalty.illustrative else "Penalty"
    for effects, whose in ((preview.effects, provider), (preview.totals, "")):
        effects.add(
            provider=whose, description=description, interval_count=len(confirmed), amount_php=penalty.penalty_php
        )
