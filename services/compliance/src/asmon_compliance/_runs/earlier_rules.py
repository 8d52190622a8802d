"""Keeps the ECO's decisions across the corrections that releases have made to the rules.

A decision holds by a digest of its interval's data and findings, and a correction can change the findings on the same
data. So where a day was ever assessed without one, its verdicts also get the digest that those rules give.
"""

from collections.abc import Sequence
from datetime import date

from sqlmodel import Session, col, select

from asmon_compliance._rules import verdicts
from asmon_compliance._rules.model import ResourceDay
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.rulebook import Editions, Rulebook
from asmon_compliance._rules.verdicts import Assessment
from asmon_compliance._tables import DecisionRow, RunRow

_CORRECTIONS = ("stamp_leeway_s", "wordings")
"""A parameter that came with each round of corrections, oldest first."""


def _corrections_in(rulebook: Rulebook) -> int:
    return sum(name in rulebook.parameters for name in _CORRECTIONS)


def is_uncorrected(rulebook: Rulebook) -> bool:
    return not _corrections_in(rulebook)


def _latest_with_each(session: Session, first: date, last: date) -> dict[int, Rules]:
    """Return the rules of the latest run of a cycle on some of the days, for each count of corrections."""
    query = select(col(RunRow.method), col(RunRow.number)).where(
        RunRow.billing_period != "", RunRow.first_day <= last, RunRow.last_day >= first
    )
    latest_of_each_method = dict(session.exec(query.order_by(col(RunRow.number))).all())
    stored = (session.get_one(RunRow, number).editions for number in sorted(latest_of_each_method.values()))
    rulebooks = (Editions.model_validate_json(editions).on(first) for editions in stored)
    return {_corrections_in(rulebook): rulebook.rules for rulebook in rulebooks}


def rules_before(session: Session, rulebook: Rulebook, first: date, last: date) -> list[Rules]:
    """Return the rules that have judged some of the days without a correction that this rulebook has."""
    found = _latest_with_each(session, first, last) if _corrections_in(rulebook) else {}
    return [rules for count, rules in found.items() if count < _corrections_in(rulebook)]


def uncorrected_rules(session: Session, first: date, last: date) -> Rules | None:
    """Return those that judged some of the days without any correction."""
    return _latest_with_each(session, first, last).get(0)


def decided_resources(session: Session, first: date, last: date) -> set[str]:
    decided = select(col(DecisionRow.resource_name)).where(col(DecisionRow.day).between(first, last))
    return set(session.exec(decided.distinct()))


def add_earlier_digests(
    days: Sequence[ResourceDay], assessed: Sequence[Sequence[Assessment]], rules: Rules, is_decided: bool = False
) -> None:
    """Add what a decision held by under those rules: their digest or, where they found nothing, their verdict."""
    if not (is_decided or any(any(each.verdicts["evidence_digest"]) for own in assessed for each in own)):
        return
    earlier = verdicts.assess(days, rules.model_copy(update={"examine_evidence": False}))
    for now, before in (pair for own in zip(assessed, earlier, strict=True) for pair in zip(*own, strict=True)):
        so_far = now.verdicts.get("earlier_digest", [""] * len(now.verdicts["outcome"]))
        now.verdicts["earlier_digest"] = [
            others if old == new else f"{others} {old}".strip()
            for others, new, old in zip(so_far, _evidence(now), _evidence(before), strict=True)
        ]


def _evidence(assessment: Assessment) -> list[str]:
    columns = assessment.verdicts
    return [digest or outcome for digest, outcome in zip(columns["evidence_digest"], columns["outcome"], strict=True)]
