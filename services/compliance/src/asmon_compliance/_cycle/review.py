"""The steps before consolidation: the ECO's decisions, furnishing and the SO's feedback (ASMM 7.2)."""

import hashlib
from collections import Counter, defaultdict
from datetime import date
from typing import Any

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon_compliance._cycle import hearing
from asmon_compliance._cycle.hearing import doubted_breaches
from asmon_compliance._records import documents, history
from asmon_compliance._records.history import Row, findings_by_key
from asmon_compliance._records.records import Act
from asmon_compliance._records.selection import asks_for_doubts, describe, pick
from asmon_compliance._rules.model import BREACH, COMPLIANT, NO_DATA, REVIEW
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.cycle import CYCLE
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.results import results_of
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import DecisionRow, FeedbackRow, RunRow
from asmon_compliance._verdicts.findings import findings_of
from asmon_compliance._verdicts.messages import OUTCOME
from asmon_kit.errors import bad_field, out_of_order, required
from asmon_kit.market.time import day_end, deadline_text, long_date, trading_day
from asmon_kit.messages.wire import Key, timestamp
from asmon_kit.queues.jobs import Jobs


def results_digest(found: dict[Key, dict[str, Any]]) -> str:
    """What the SO is shown. A review that the ECO turns into a breach changes it; clearing an interval does not."""
    shown = [
        (*key, BREACH if row["decision"] == BREACH else row["outcome"], row["clauses"])
        for key, row in found.items()
        if row["outcome"] in (BREACH, REVIEW) or row["decision"] == BREACH
    ]
    return hashlib.sha256(repr(shown).encode()).hexdigest()


def _to_decide(act: Act, selection: pb.Selection, finds_breach: bool) -> dict[Key, Row]:
    """The intervals that a decision picks. A breach by the rules is open to one only where something questions it."""
    run = find_run(act.session, act.cycle().run_id)
    found = history.with_reported(act.session, run, findings_by_key(act.session, run))
    disputes = [each for each in history.feedback_of(act.session, str(act.period)) if not each.confirms]
    disputed = {Key.of(each.key) for each in disputes if each.HasField("key")}
    questioned = {key for key, row in found.items() if row["outcome"] != BREACH or key in disputed}
    doubted, decided = doubted_breaches(found), {key for key, row in found.items() if row["decision"]}
    answered = hearing.answered_in(act, found)

    by_filter = answered if selection.answered else set(doubted) if asks_for_doubts(selection) else questioned
    # After a dispute of the whole, any breach can be decided, but only by name.
    is_disputed_whole = any(not each.HasField("key") for each in disputes)
    by_name = set(found) if is_disputed_whole else {*questioned, *doubted, *answered, *decided}
    if finds_breach:
        named = set(map(Key.of, selection.keys)) - found.keys()
        clear = {
            key: row
            for key, row in history.verdicts_on(act.session, run, history.units_of(named)).items()
            if key in named
        }
        found, by_name = found | clear, by_name | clear.keys()

    what = "awaiting a decision, as under review or disputed by the SO"
    if selection.keys:
        what += ", or as a breach in doubt or answered; to find a breach elsewhere, give its clause"
    elif selection.answered or asks_for_doubts(selection):
        what = "answered and undecided" if selection.answered else "undecided"
    elif doubted.keys() - decided:
        what += "; a breach in doubt is reached only by its doubt, or by naming its interval"
    return {key: found[key] for key in pick(selection, by_filter - decided, by_name, what, doubted, decided)}


def decide(act: Act, request: pb.DecideReviewsRequest) -> int:
    outcome, reason, cycle = OUTCOME.name(request.outcome), required("reason", request.reason), act.cycle()
    if outcome not in (BREACH, COMPLIANT):
        raise bad_field("outcome", "must be BREACH or COMPLIANT")
    stated_clauses = " ".join(hearing.checked_clauses(request.clauses))
    keys = _to_decide(act, request.selection, finds_breach=outcome == BREACH and bool(stated_clauses))
    by_provider, answered = defaultdict(list), hearing.answered_in(act, keys)
    stored_reason = long_reasons.for_copies(act.session, reason, len(keys))
    for key, row in keys.items():
        clauses = stated_clauses or row["clauses"] or row["review_clauses"]
        if outcome == BREACH and not clauses:
            raise bad_field("clauses", f"must be given for {describe([key])}, in which the rules found nothing")
        act.session.add(
            DecisionRow(
                **key._asdict(),
                day=trading_day(key.interval_end_time),
                evidence_digest=row["evidence_digest"],
                outcome=outcome,
                clauses=clauses if outcome == BREACH else "",
                reason=stored_reason,
                party=act.party,
                person=act.person,
                provider=row["provider"],
                decide_ms=act.now_ms,
                answered_by=row["provider"] if outcome == COMPLIANT and key in answered else "",
            )
        )
        by_provider[row["provider"]].append(key)
    due_ms = rules.results_due(act.period, act.rules) if cycle.state == "FLAGGING" else None
    for provider, own in sorted(by_provider.items()):
        act.audit("REVIEW_DECIDED", f"{outcome}: {describe(own)}", reason, due_ms, provider)
    return len(keys)


def differs_from_consolidated(act: Act) -> bool:
    if not (cycle := act.cycle()).round:
        return False
    today = history.breaches_in(findings_by_key(act.session, find_run(act.session, cycle.run_id)))
    changes = history.history_of(act.session, cycle.billing_period).changes(today)
    return bool(changes.unnotified or changes.cleared)


def undecided_by_day(act: Act, run: RunRow) -> Counter[tuple[str, date, str]]:
    """For each resource and day, the intervals that await a decision, as REVIEW, and those that lack data."""
    found = history.with_reported(act.session, run, findings_by_key(act.session, run))
    counts = Counter(
        (key.resource_name, trading_day(key.interval_end_time), REVIEW) for key in history.undecided_in(found)
    )
    for result in act.session.exec(results_of(run.number, outcomes=[NO_DATA])):
        counts[result.resource_name, result.day, NO_DATA] += result.no_data
    counts.subtract(
        (key.resource_name, trading_day(key.interval_end_time), NO_DATA)
        for key, row in found.items()
        if row["outcome"] == NO_DATA
    )
    return +counts


def undecided_text(undecided: Counter[tuple[str, date, str]]) -> str:
    reviews = sum(count for (_, _, outcome), count in undecided.items() if outcome == REVIEW)
    return f"{reviews:,} undecided REVIEW and {undecided.total() - reviews:,} NO_DATA intervals"


def whole_run(act: Act) -> RunRow:
    """The cycle's run, which must cover the whole period."""
    run = find_run(act.session, act.cycle().run_id)
    if act.now_ms < day_end(act.period.last_day):
        raise out_of_order(f"The billing period must first end, at 24:00 on {long_date(act.period.last_day)}.")
    if run.last_day < act.period.last_day:
        raise out_of_order(f"{run.run_id} stops at {run.last_day}. The whole period must first be assessed.")
    return run


def _names_another_owner(act: Act, found: dict[Key, Row]) -> bool:
    furnished = findings_by_key(act.session, find_run(act.session, act.cycle().furnished_run_id))
    return any(row["provider"] != furnished[key]["provider"] for key, row in found.items() if key in furnished)


def results_to_furnish(act: Act) -> tuple[RunRow, str]:
    """The run and its digest, if the results can be furnished now."""
    cycle = act.cycle()
    CYCLE.after(cycle.state, "furnish the results")
    run = whole_run(act)
    digest = results_digest(found := findings_by_key(act.session, run))
    if digest == cycle.furnished_digest and not _names_another_owner(act, found):
        raise out_of_order(f"These results have been furnished already: {CYCLE.situations[cycle.state]}.")
    return run, digest


def furnish(act: Act, jobs: Jobs | None = None) -> None:
    """7.2.2. Furnishing again, after a correction, asks for the SO's feedback again."""
    cycle, (run, digest) = act.cycle(), results_to_furnish(act)
    cycle.state = CYCLE.after(cycle.state, "furnish the results")
    cycle.furnished_run_id, cycle.furnished_digest = run.run_id, digest
    cycle.furnish_ms = act.now_ms
    if jobs:
        findings, due_ms = (
            findings_of(act.session, run, act.period),
            rules.feedback_due(act.period, act.now_ms, act.rules),
        )
        remarks = [
            f"There are also {undecided_text(undecided_by_day(act, run))}.",
            f"Feedback is due by {deadline_text(due_ms)}.",
        ]
        documents.order_for_period(act, jobs, notices_pb2.KIND_RESULTS, findings, remarks, "The results have changed.")
    act.audit(
        "RESULTS_FURNISHED", f"The results of {run.run_id}, to the SO", due_ms=rules.results_due(act.period, act.rules)
    )


def give_feedback(act: Act, request: pb.SubmitFeedbackRequest) -> None:
    """After consolidation, it is only on what has been found since, and nothing waits for it."""
    cycle = act.cycle()
    if not (cycle.round and request.HasField("selection")):
        cycle.state = CYCLE.after(cycle.state, "give feedback")
    if not request.HasField("confirms"):
        raise bad_field("confirms", "is required")
    comment = request.comment.strip() if request.confirms else required("comment", request.comment)
    action, due_ms = (
        "FEEDBACK_CONFIRMED" if request.confirms else "FEEDBACK_DISPUTED",
        None if cycle.round else rules.feedback_due(act.period, cycle.furnish_ms, act.rules),
    )

    def record(key: Key | None, comment: str, provider: str = "") -> None:
        entry = pb.Feedback(
            key=key.message() if key else None,
            confirms=request.confirms,
            comment=comment,
            create_time=timestamp(act.now_ms),
            round=cycle.round,
            person=act.person,
        )
        act.session.add(
            FeedbackRow(billing_period=str(act.period), message=entry.SerializeToString(), provider=provider)
        )

    if not request.HasField("selection"):
        record(None, comment)
        act.audit(action, "The results as a whole", comment, due_ms)
        return
    if cycle.round:
        found, what = hearing.open_findings(act), "newly in breach or under review; a case holds what is consolidated"
    else:
        furnished = findings_by_key(act.session, find_run(act.session, cycle.furnished_run_id))
        found, what = furnished, "in breach or under review in the furnished results"
    by_provider, picked = defaultdict(list), pick(request.selection, found, found, what, doubted_breaches(found))
    stored_comment = long_reasons.for_copies(act.session, comment, len(picked))
    for key in picked:
        record(key, stored_comment, found[key]["provider"])
        by_provider[found[key]["provider"]].append(key)
    for provider, keys in sorted(by_provider.items()):
        act.audit(action, describe(keys), comment, due_ms, provider)
