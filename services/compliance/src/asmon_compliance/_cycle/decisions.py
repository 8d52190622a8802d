"""The ECO decides a review, or a breach that something has put in question (ASMM 7.2.2)."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, starmap
from typing import NamedTuple

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._cycle import hearing, lasting_decisions, seen
from asmon_compliance._overview.stored import counts_of
from asmon_compliance._records import decisions, feedback, today
from asmon_compliance._records.decisions import Certified, Decision
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import asks_for_doubts, by_provider, describe, pick, selected_days
from asmon_compliance._records.words import LastWords, is_disputed_as_a_whole
from asmon_compliance._rules.model import BREACH, COMPLIANT
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.questions import PICKED_BY_ANY_FILTER, Finding, Kind
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.resource_days import ResourceDay, by_resource, days_of
from asmon_compliance._verdicts.findings import verdicts_on
from asmon_compliance._verdicts.messages import OUTCOME
from asmon_kit.errors import NotNow, bad_field, required
from asmon_kit.messages.wire import Key


@dataclass
class _Decidable:
    """The findings of some days, by what a selection can ask for."""

    owners: dict[Key, str] = field(default_factory=dict)
    """The provider of each interval that has a verdict, or only of the findings if no others are wanted."""
    findings: dict[Key, Finding] = field(default_factory=dict)
    doubts: dict[Key, list[str]] = field(default_factory=dict)

    def add(self, act: Act, days: Collection[ResourceDay], with_every_verdict: bool) -> None:
        words, verdicts = LastWords(act.session, act.cycle(), days), verdicts_on(act.session, act.run(), days)
        found = today.findings_among(verdicts, words.reported)
        self.findings |= {key: words.finding(key, row) for key, row in found.items()}
        self.doubts |= today.doubted_breaches(found)
        rows = today.rows_by_key(verdicts) if with_every_verdict else found
        self.owners |= {key: row["provider"] for key, row in rows.items()}

    def asking(self, kinds: Collection[Kind]) -> set[Key]:
        return {key for key, finding in self.findings.items() if any(kind in kinds for kind in finding.questions)}


def days_to_decide(act: Act, selection: pb.Selection) -> set[ResourceDay]:
    return selected_days(selection, partial(today.days_in_question, act.session, act.run()))


def _picked(act: Act, selection: pb.Selection, finds_breach: bool) -> dict[Key, str]:
    """Return the intervals to decide, each with its provider."""
    open_to = _Decidable()
    for days in by_resource(days_to_decide(act, selection)):
        open_to.add(act, days, with_every_verdict=finds_breach and bool(selection.keys))
    kinds: Collection[Kind] = PICKED_BY_ANY_FILTER
    what = "awaiting a decision, as under review or disputed by the SO"
    if selection.keys:
        what += ", or as a breach in doubt or answered; to find a breach elsewhere, give its clause"
    elif selection.answered:
        kinds, what = [Kind.ANSWER], "answered and undecided"
    elif asks_for_doubts(selection):
        kinds, what = [Kind.DOUBT], "undecided"
    elif open_to.asking([Kind.DOUBT]):
        what += "; a breach in doubt is reached only by its doubt, or by naming its interval"
    unquestioned = {key for key, finding in open_to.findings.items() if not finding.is_open_to_a_decision}
    by_name = open_to.owners.keys() - (() if is_disputed_as_a_whole(act.session, str(act.period)) else unquestioned)
    decided = [key for key, finding in open_to.findings.items() if finding.decided_ms]
    keys = pick(selection, open_to.asking(kinds), by_name, what, open_to.doubts, decided)
    return {key: open_to.owners[key] for key in keys}


def unread_answers(act: Act, selection: pb.Selection) -> str:
    """Return a warning where a filter that does not ask for answers picks some, and so would close them unread."""
    if selection.keys or selection.answered or not (answered := feedback.days_answered(act.session, str(act.period))):
        return ""
    answer_ids, picked = set[str](), _picked(act, selection, finds_breach=False)
    for days in by_resource(answered & days_of(picked)):
        words, found = LastWords(act.session, act.cycle(), days), today.findings_on(act.session, act.run(), days, True)
        answer_ids.update(each for key in found.keys() & picked for each in words.unweighed_answer_ids(key, found[key]))
    if not answer_ids:
        return ""
    return f"This decision closes what was said in {', '.join(sorted(answer_ids))}, which `asmon cycle answers` shows."


class Checked(NamedTuple):
    outcome: str
    stated_clauses: str
    owners: dict[Key, str]
    """The intervals that it would decide, each with its provider."""
    unread: str
    """A warning, where it would close an answer unread."""


def check(act: Act, request: pb.DecideReviewsRequest) -> Checked:
    """Refuse a decision that cannot be taken, or is no longer what was shown. It changes nothing."""
    seen.require_run(request.seen_run_id, act.cycle().run_id)
    seen.require_no_decision_since(act, request)
    if (unread := unread_answers(act, request.selection)) and request.spares_unread_answers:
        raise NotNow("UNREAD_ANSWERS", unread)
    outcome = OUTCOME.name(request.outcome)
    required("reason", request.reason)
    if outcome not in (BREACH, COMPLIANT):
        raise bad_field("outcome", "must be BREACH or COMPLIANT")
    stated_clauses = " ".join(hearing.checked_clauses(request.clauses))
    owners = _picked(act, request.selection, finds_breach=outcome == BREACH and bool(stated_clauses))
    seen.require_intervals_as_shown(act, request.seen_token, owners)
    seen.require_decision_as_previewed(act, request.preview_token, owners)
    return Checked(outcome, stated_clauses, owners, unread)


def decide(act: Act, request: pb.DecideReviewsRequest, checked: Checked | None = None) -> list[Key]:
    """Return the intervals that it has decided."""
    outcome, stated_clauses, owners, _ = checked or check(act, request)
    reason, cycle = request.reason.strip(), act.cycle()
    decision = Decision(outcome, stated_clauses, reason, act.party, act.person, act.now_ms)
    keys, certified = list(owners), set[Certified | None]()
    as_stored = decision._replace(reason=long_reasons.for_copies(act.session, reason, len(owners)))
    for _, of_a_resource in groupby(keys, lambda key: key.resource_name):
        found = _verdicts_to_decide(act, list(of_a_resource))
        decisions.add(act.session, as_stored, found, hearing.answered_in(act, found))
        certified.update(starmap(Certified.behind, found.items()))
    due_ms = rules.results_due(act.period, act.rules) if cycle.state == "FLAGGING" else None
    for provider, own in by_provider(owners):
        act.audit("REVIEW_DECIDED", f"{outcome}: {describe(own)}", reason, due_ms, provider)
    if request.HasField("holds_for_the_certification"):
        behind = [each for each in certified if each]
        lasting_decisions.begin_or_end(act, decision, behind, request.holds_for_the_certification)
        keys += lasting_decisions.apply(act)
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
