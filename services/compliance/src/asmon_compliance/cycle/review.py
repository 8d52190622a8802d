"""The steps before consolidation: flags, the ECO's decisions, furnishing and the SO's feedback (ASMM 7.2)."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import polars as pl
from sqlmodel import Session, col, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon_compliance.assessment.findings import findings_of
from asmon_compliance.assessment.messages import OUTCOME, key_of
from asmon_compliance.assessment.results import KEY, results_of, verdicts_by_day
from asmon_compliance.assessment.runs import find_run
from asmon_compliance.cycle.records import Act, frozen_findings
from asmon_compliance.cycle.selection import asks_for_doubts, describe, pick
from asmon_compliance.rules import cycle as rules
from asmon_compliance.rules.cycle import CYCLE
from asmon_compliance.rules.model import BREACH, COMPLIANT, REVIEW
from asmon_compliance.tables import DecisionRow, FeedbackRow, FlagRow, RunRow
from asmon_kit.errors import bad_field, out_of_order, required
from asmon_kit.market_time import day_end, long_date, trading_day
from asmon_kit.wire import Key, timestamp

_COLUMNS = [*KEY, "provider", "outcome", "clauses", "review_clauses", "evidence_digest", "decision", "doubts"]


def findings_by_key(session: Session, run: RunRow) -> dict[Key, dict[str, Any]]:
    """The verdicts that the rules left in breach or under review."""
    return {
        key_of(row): row
        for _, verdicts in verdicts_by_day(session, results_of(run.number, outcomes=[BREACH, REVIEW]))
        for row in verdicts.filter(pl.col("outcome").is_in([BREACH, REVIEW])).select(_COLUMNS).iter_rows(named=True)
    }


def _doubted_breaches(found: dict[Key, dict[str, Any]]) -> dict[Key, list[str]]:
    return {key: row["doubts"].split() for key, row in found.items() if row["outcome"] == BREACH and row["doubts"]}


def results_digest(found: dict[Key, dict[str, Any]]) -> str:
    """What the SO is shown. A review that the ECO turns into a breach changes it; clearing an interval does not."""
    shown = [
        (*key, BREACH if row["decision"] == BREACH else row["outcome"], row["clauses"]) for key, row in found.items()
    ]
    return hashlib.sha256(repr(shown).encode()).hexdigest()


def flag(act: Act, run: RunRow) -> Sequence[FlagRow]:
    """7.2.1: a flag for each provider that has breaches it has not been told of."""
    earlier = act.session.exec(select(col(FlagRow.request)).where(FlagRow.billing_period == str(act.period)))
    told = {
        (b.provider, Key.of(b.key))
        for request in earlier
        for b in notices_pb2.IssueDocumentRequest.FromString(request).breaches
    }
    findings, new = findings_of(act.session, run, act.period), defaultdict(list)
    for breach in findings.breaches:
        if breach.provider and (breach.provider, Key.of(breach.key)) not in told:
            new[breach.provider].append(breach)
    flags = []
    for provider, breaches in sorted(new.items()):
        content = notices_pb2.Content(
            run_id=run.run_id, revision=run.revision, rulebooks=findings.rulebooks, notes=findings.notes
        )
        document = notices_pb2.Document(
            kind=notices_pb2.KIND_BREACH_FLAG, billing_period=str(act.period), provider=provider, content=content
        )
        request = notices_pb2.IssueDocumentRequest(document=document, breaches=breaches)
        flags.append(FlagRow(billing_period=str(act.period), request=request.SerializeToString()))
        act.audit("BREACHES_FLAGGED", describe([Key.of(breach.key) for breach in breaches]), provider=provider)
    act.session.add_all(flags)
    act.session.flush()
    return flags


def decide(act: Act, request: pb.DecideReviewsRequest) -> int:
    outcome, reason, cycle = OUTCOME.name(request.outcome), required("reason", request.reason), act.cycle()
    if outcome not in (BREACH, COMPLIANT):
        raise bad_field("outcome", "must be BREACH or COMPLIANT")
    if not all(re.fullmatch(r"5(\.[0-9]{1,2}){1,3}", clause) for clause in request.clauses):
        raise bad_field("clauses", "must be clauses of section 5, such as 5.5.3")
    found = findings_by_key(act.session, find_run(act.session, cycle.run_id))
    feedback = act.session.exec(select(col(FeedbackRow.message)).where(FeedbackRow.billing_period == str(act.period)))
    disputes = [entry for entry in map(pb.Feedback.FromString, feedback) if not entry.confirms]
    disputed = {Key.of(entry.key) for entry in disputes if entry.HasField("key")}
    open_to = {key for key, row in found.items() if row["outcome"] == REVIEW or key in disputed}
    doubted = _doubted_breaches(found)
    by_filter = doubted if asks_for_doubts(request.selection) else open_to
    undecided = [key for key in by_filter if not found[key]["decision"]]
    # After a dispute of the whole, any breach can be decided, but only by name.
    decided = {key for key, row in found.items() if row["decision"]}
    by_name = found if any(not entry.HasField("key") for entry in disputes) else {*open_to, *doubted, *decided}
    what = "awaiting a decision, as under review or disputed by the SO"
    if request.selection.keys:
        what += ", or as a breach in doubt"
    elif asks_for_doubts(request.selection):
        what = "undecided; to change a decision, name its interval"
    elif any(not found[key]["decision"] for key in doubted):
        what += "; a breach in doubt is reached only by its doubt, or by naming its interval"
    keys = pick(request.selection, undecided, by_name, what, doubted)
    by_provider = defaultdict(list)
    for key in keys:
        row = found[key]
        clauses = " ".join(sorted(set(request.clauses))) or row["clauses"] or row["review_clauses"]
        act.session.add(
            DecisionRow(
                **key._asdict(),
                day=trading_day(key.interval_end_time),
                evidence_digest=row["evidence_digest"],
                outcome=outcome,
                clauses=clauses if outcome == BREACH else "",
                reason=reason,
                party=act.party,
                decide_ms=act.now_ms,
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
    now = findings_of(act.session, find_run(act.session, cycle.run_id), act.period)
    frozen = frozen_findings(act.session, cycle.billing_period, cycle.round)
    return {Key.of(breach.key) for breach in now.breaches} != {Key.of(breach.key) for breach in frozen.breaches}


def whole_run(act: Act) -> RunRow:
    """The cycle's run, which must cover the whole period."""
    run = find_run(act.session, act.cycle().run_id)
    if act.now_ms < day_end(act.period.last_day):
        raise out_of_order(f"The billing period must first end, at 24:00 on {long_date(act.period.last_day)}.")
    if run.last_day < act.period.last_day:
        raise out_of_order(f"{run.run_id} stops at {run.last_day}. The whole period must first be assessed.")
    return run


def furnish(act: Act) -> None:
    """7.2.2. Furnishing again, after a correction, asks for the SO's feedback again."""
    cycle = act.cycle()
    state, run = CYCLE.after(cycle.state, "furnish the results"), whole_run(act)
    digest = results_digest(findings_by_key(act.session, run))
    if digest == cycle.furnished_digest:
        raise out_of_order(f"These results have been furnished already: {CYCLE.situations[cycle.state]}.")
    cycle.state, cycle.furnished_run_id, cycle.furnished_digest = state, run.run_id, digest
    act.audit(
        "RESULTS_FURNISHED", f"The results of {run.run_id}, to the SO", due_ms=rules.results_due(act.period, act.rules)
    )


def give_feedback(act: Act, request: pb.SubmitFeedbackRequest) -> None:
    cycle = act.cycle()
    cycle.state = CYCLE.after(cycle.state, "give feedback")
    if not request.HasField("confirms"):
        raise bad_field("confirms", "is required")
    comment = request.comment.strip() if request.confirms else required("comment", request.comment)
    action, due_ms = (
        "FEEDBACK_CONFIRMED" if request.confirms else "FEEDBACK_DISPUTED",
        rules.consolidation_due(act.period, act.rules),
    )

    def record(key: Key | None) -> None:
        entry = pb.Feedback(
            key=key.message() if key else None,
            confirms=request.confirms,
            comment=comment,
            create_time=timestamp(act.now_ms),
        )
        act.session.add(FeedbackRow(billing_period=str(act.period), message=entry.SerializeToString()))

    if not request.HasField("selection"):
        record(None)
        act.audit(action, "The results as a whole", comment, due_ms)
        return
    found, by_provider = findings_by_key(act.session, find_run(act.session, cycle.furnished_run_id)), defaultdict(list)
    what = "in breach or under review in the furnished results"
    for key in pick(request.selection, found, found, what, _doubted_breaches(found)):
        record(key)
        by_provider[found[key]["provider"]].append(key)
    for provider, keys in sorted(by_provider.items()):
        act.audit(action, describe(keys), comment, due_ms, provider)
