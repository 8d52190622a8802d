"""The ECO decides once the reviews that one certification gives rise to, for as long as it stands. It is our reading.

Each later review gets an ordinary decision of its own, in the officer's name, so it can be changed like any other.
"""

from collections import defaultdict
from collections.abc import Collection

from asmon_compliance._records import decisions, today
from asmon_compliance._records.decisions import Certified, Decision, lasting_decisions
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import describe
from asmon_compliance._records.words import LastWords
from asmon_compliance._rules.process.questions import Kind
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.resource_days import by_resource, days_with_findings
from asmon_compliance._tables import LastingDecisionRow
from asmon_kit.errors import bad_field
from asmon_kit.market.time import day_of, long_date
from asmon_kit.messages.wire import Key


def begin_or_end(act: Act, decision: Decision, certified: Collection[Certified], holds: bool) -> None:
    """`certified` is what lies behind the intervals that have just been decided."""
    if not holds:
        certified = lasting_decisions(act.session, str(act.period)).keys() & set(certified)
    if not certified:
        needed = "a review that follows from one certification" if holds else "an interval with a lasting decision"
        raise bad_field("holds_for_the_certification", f"needs {needed}, and none is among these")
    lasting = decision if holds else decision._replace(outcome="")
    for each in sorted(certified):
        act.session.add(LastingDecisionRow(**each._asdict(), **lasting._asdict(), first_period=str(act.period)))
        if holds:
            action, detail = (
                "LASTING_DECISION_TAKEN",
                f"{decision.outcome}, while the certification of {each.resource_name} stands",
            )
        else:
            action, detail = "LASTING_DECISION_ENDED", f"Later reviews of {each.resource_name} await a decision again"
        act.audit(action, detail, decision.reason, provider=each.provider)


def apply(act: Act) -> list[Key]:
    """Decide the period's reviews that a lasting decision covers, and return them.

    One that a party has answered or disputed is left to the ECO, which has not seen what was said.
    """
    lasting, decided = lasting_decisions(act.session, str(act.period)), list[Key]()
    resources = {each.resource_name for each in lasting}
    days = {day for day in days_with_findings(act.session, act.run()) if day[0] in resources} if lasting else set()
    for own in by_resource(days):
        words, covered = LastWords(act.session, act.cycle(), own), defaultdict[Certified, today.Findings](dict)
        for key, row in today.findings_on(act.session, act.run(), own).items():
            certified = Certified.behind(key, row)
            if certified and certified in lasting and words.finding(key, row).questions == [Kind.REVIEW]:
                covered[certified][key] = row
        for certified, found in covered.items():
            _decide(act, lasting[certified], found)
            decided += found
    return decided


def _decide(act: Act, lasting: LastingDecisionRow, found: today.Findings) -> None:
    reason = f"{lasting.reason} (Decided on {long_date(day_of(lasting.decide_ms))}, while this certification stands.)"
    stored_reason = long_reasons.for_copies(act.session, reason, len(found))
    decision = Decision(lasting.outcome, lasting.clauses, stored_reason, lasting.party, lasting.person, act.now_ms)
    decisions.add(act.session, decision, found)
    act.audit("REVIEW_DECIDED", f"{lasting.outcome}: {describe(found)}", reason, provider=lasting.provider)
