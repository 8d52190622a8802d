"""The ECO decides a review, or a breach that something has put in question (ASMM 7.2.2)."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

import sqlalchemy as sa

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._cycle import hearing
from asmon_compliance._overview.stored import counts_of
from asmon_compliance._records import feedback, today
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import asks_for_doubts, by_provider, describe, pick, selected_days
from asmon_compliance._rules.model import BREACH, COMPLIANT
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.resource_days import ResourceDay, by_resource, days_of
from asmon_compliance._tables import DecisionRow, RunRow
from asmon_compliance._verdicts.findings import verdicts_on
from asmon_compliance._verdicts.messages import OUTCOME
from asmon_kit.errors import bad_field, required
from asmon_kit.market.time import trading_day
from asmon_kit.messages.wire import Key


@dataclass
class _Decidable:
    """The findings of some days, by what opens each to a decision. A breach by the rules needs one of these."""

    found: set[Key] = field(default_factory=set)
    questioned: set[Key] = field(default_factory=set)
    """Under review, or reported or disputed by the SO."""
    doubts: dict[Key, list[str]] = field(default_factory=dict)
    answered: set[Key] = field(default_factory=set)
    decided: set[Key] = field(default_factory=set)

    def add(self, act: Act, run: RunRow, days: Collection[ResourceDay]) -> None:
        said = feedback.feedback_on(act.session, str(act.period), days)
        found = today.findings_among(verdicts_on(act.session, run, days), feedback.reported_breaches(said))
        disputed = {each.key for each in said if not each.message.confirms}
        self.found |= found.keys()
        self.questioned |= {key for key, row in found.items() if row["outcome"] != BREACH or key in disputed}
        self.doubts |= today.doubted_breaches(found)
        self.answered |= hearing.answered_in(act, found)
        self.decided |= {key for key, row in found.items() if row["decision"]}


def days_to_decide(act: Act, selection: pb.Selection) -> set[ResourceDay]:
    return selected_days(selection, partial(today.days_in_question, act.session, act.run()))


def _picked(act: Act, selection: pb.Selection, finds_breach: bool) -> list[Key]:
    run, open_to, judged = act.run(), _Decidable(), set[Key]()
    for days in by_resource(days_to_decide(act, selection)):
        open_to.add(act, run, days)
        if finds_breach and selection.keys:
            judged |= today.rows_by_key(verdicts_on(act.session, run, days)).keys()
    by_filter = (
        open_to.answered
        if selection.answered
        else set(open_to.doubts)
        if asks_for_doubts(selection)
        else open_to.questioned
    )
    by_name = {*open_to.questioned, *open_to.doubts, *open_to.answered, *open_to.decided}
    # After a dispute of the whole, any breach can be decided, but only by name.
    if not all(each.confirms for each in feedback.feedback_on_the_whole(act.session, str(act.period))):
        by_name = open_to.found
    what = "awaiting a decision, as under review or disputed by the SO"
    if selection.keys:
        what += ", or as a breach in doubt or answered; to find a breach elsewhere, give its clause"
    elif selection.answered or asks_for_doubts(selection):
        what = "answered and undecided" if selection.answered else "undecided"
    elif open_to.doubts.keys() - open_to.decided:
        what += "; a breach in doubt is reached only by its doubt, or by naming its interval"
    return pick(
        selection,
        by_filter - open_to.decided,
        by_name | (judged - open_to.found),
        what,
        open_to.doubts,
        open_to.decided,
    )


def decide(act: Act, request: pb.DecideReviewsRequest) -> list[Key]:
    """Return the intervals that it has decided."""
    outcome, reason, cycle = OUTCOME.name(request.outcome), required("reason", request.reason), act.cycle()
    if outcome not in (BREACH, COMPLIANT):
        raise bad_field("outcome", "must be BREACH or COMPLIANT")
    stated_clauses = " ".join(hearing.checked_clauses(request.clauses))
    keys = _picked(act, request.selection, finds_breach=outcome == BREACH and bool(stated_clauses))
    stored_reason, owners = long_reasons.for_copies(act.session, reason, len(keys)), {}
    alike = {
        "outcome": outcome,
        "reason": stored_reason,
        "party": act.party,
        "person": act.person,
        "decide_ms": act.now_ms,
    }
    for _, of_a_resource in groupby(keys, lambda key: key.resource_name):
        found = _verdicts_to_decide(act, list(of_a_resource))
        answered, rows = hearing.answered_in(act, found), []
        for key, row in found.items():
            clauses = stated_clauses or row["clauses"] or row["review_clauses"]
            if outcome == BREACH and not clauses:
                raise bad_field("clauses", f"must be given for {describe([key])}, in which the rules found nothing")
            owners[key] = row["provider"]
            rows.append(
                key._asdict()
                | alike
                | {
                    "day": trading_day(key.interval_end_time),
                    "evidence_digest": row["evidence_digest"],
                    "clauses": clauses if outcome == BREACH else "",
                    "provider": row["provider"],
                    "answered_by": row["provider"] if outcome == COMPLIANT and key in answered else "",
                }
            )
        act.session.connection().execute(sa.insert(DecisionRow), rows)
    due_ms = rules.results_due(act.period, act.rules) if cycle.state == "FLAGGING" else None
    for provider, own in by_provider(owners):
        act.audit("REVIEW_DECIDED", f"{outcome}: {describe(own)}", reason, due_ms, provider)
    return keys


def _verdicts_to_decide(act: Act, keys: Collection[Key]) -> today.Findings:
    verdicts = verdicts_on(act.session, act.run(), days := days_of(keys))
    reported = feedback.reported_breaches(feedback.feedback_on(act.session, str(act.period), days))
    rows = today.rows_by_key(verdicts) | today.findings_among(verdicts, reported)
    return {key: rows[key] for key in keys}


def differs_from_consolidated(act: Act) -> bool:
    cycle = act.cycle()
    return bool(cycle.round) and any(
        plant.unnotified_count or plant.cleared_case_ids for plant in counts_of(act.session, cycle)
    )
