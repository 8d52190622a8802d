"""Previews the ECO's decision on some intervals."""

from itertools import groupby

from asmon.compliance.v1 import cycle_pb2
from asmon_compliance._cycle import decisions, seen
from asmon_compliance._previews.effects import Effects, Preview, Pricing, add_remarks
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import describe
from asmon_compliance._rules.model import BREACH
from asmon_compliance._runs.resource_days import days_of
from asmon_compliance._runs.results import KEY
from asmon_compliance._verdicts.amounts import Amounts
from asmon_kit.data.breaches import key_table

_STAYS_LIFTED = "Found in breach, and still paid, as a report has lifted it"


def deciding(act: Act, request: cycle_pb2.DecideReviewsRequest, pricing: Pricing) -> Preview:
    """Its token is its own, so that a decision on other intervals does not outdate it."""
    shown, asked = seen.interval_token(act), cycle_pb2.DecideReviewsRequest()
    asked.CopyFrom(request)
    asked.reason, asked.preview_token = "A preview", ""
    outcome, clauses, owners, unread = decisions.check(act, asked)
    found = f"Found in breach{f' of {clauses}' * bool(clauses)}, and to be withheld"
    description, effects = found if outcome == BREACH else "Found compliant, and paid", Effects()
    amounts = Amounts(pricing.platform, act.session, act.run(), days_of(owners))
    history = PeriodHistory(act.session, str(act.period)) if outcome == BREACH and act.cycle().round else None
    for _, of_a_resource in groupby(owners, lambda key: key.resource_name):
        keys = list(of_a_resource)
        priced = key_table(keys).join(amounts.on(days_of(keys)), KEY, "left", maintain_order="left")
        past = history.on(days_of(keys)) if history else None
        for key, centavos in zip(keys, priced["amount_centavos"], strict=True):
            held = past.holding(owners[key], key) if past else None
            effects.add(_STAYS_LIFTED if held and held.is_lifted else description, owners[key], centavos)
    preview = Preview(needs_reason=True, preview_token=seen.decision_token(act, shown, owners))
    effects.show(preview, description, _STAYS_LIFTED)
    preview.warnings.extend(filter(None, [f"It decides {describe(owners)}.", unread]))
    if request.holds_for_the_certification:
        preview.warnings.append("It also decides every later review of that certification, whatever the pesos.")
    else:
        preview.at_stake_php = effects.at_stake_php(description)
    if act.cycle().round:
        preview.warnings.append("The period is consolidated, so this moves no money until it is consolidated again.")
    add_remarks(preview, act, owners)
    return preview
