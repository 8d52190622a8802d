"""Keeps the ECO's decisions across the corrections that followed release 1.0.0.

A decision holds by a digest of its interval's data and findings, and the corrections can change the findings on the
same data. So where a day was ever assessed without them, its verdicts also get the digest that those rules give.
"""

from collections.abc import Sequence
from datetime import date

from sqlmodel import Session, col, select

from asmon_compliance.rules import verdicts
from asmon_compliance.rules.model import ResourceDay
from asmon_compliance.rules.parameters import Rules
from asmon_compliance.rules.rulebook import Editions, Rulebook
from asmon_compliance.rules.verdicts import Assessment
from asmon_compliance.tables import RunRow


def is_uncorrected(rulebook: Rulebook) -> bool:
    return "stamp_leeway_s" not in rulebook.parameters


def uncorrected_rules(session: Session, first: date, last: date) -> Rules | None:
    """Those of the latest run of a cycle that judged some of the days without the corrections."""
    query = select(col(RunRow.method), col(RunRow.number)).where(
        RunRow.billing_period != "", RunRow.first_day <= last, RunRow.last_day >= first
    )
    latest_of_each_method = dict(session.exec(query.order_by(col(RunRow.number))).all())
    for number in sorted(latest_of_each_method.values(), reverse=True):
        rulebook = Editions.model_validate_json(session.get_one(RunRow, number).editions).on(first)
        if is_uncorrected(rulebook):
            return rulebook.rules
    return None


def add_earlier_digests(days: Sequence[ResourceDay], assessed: Sequence[Sequence[Assessment]], rules: Rules) -> None:
    """A verdict that is now neither a breach nor a review gets none, as it leaves nothing to decide."""
    if not any(any(each.verdicts["evidence_digest"]) for assessments in assessed for each in assessments):
        return
    for assessments, earlier in zip(assessed, verdicts.assess(days, rules), strict=True):
        for now, before in zip(assessments, earlier, strict=True):
            pairs = zip(now.verdicts["evidence_digest"], before.verdicts["evidence_digest"], strict=True)
            now.verdicts["earlier_digest"] = [old if new else "" for new, old in pairs]
