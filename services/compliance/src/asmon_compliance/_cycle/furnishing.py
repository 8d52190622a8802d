"""The ECO furnishes a period's results to the SO, which gives its feedback (ASMM 7.2.2)."""

import hashlib
from collections import Counter
from collections.abc import Callable
from datetime import date
from functools import partial
from uuid import uuid4

import polars as pl
from sqlmodel import Session

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon_compliance._cycle import hearing, seen
from asmon_compliance._records import documents, feedback, today
from asmon_compliance._records.cases import attachment_messages, keep_attachments
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act, furnished_token
from asmon_compliance._records.selection import by_provider, describe, selected_days
from asmon_compliance._rules.model import BREACH, NO_DATA, REVIEW
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.cycle import CYCLE
from asmon_compliance._runs import long_reasons, results
from asmon_compliance._runs.in_force import is_before_an_adoption
from asmon_compliance._runs.resource_days import (
    ResourceDay,
    by_resource,
    day_of_key,
    days_decided_since,
    differing_days,
    last_decision_number,
    results_on,
)
from asmon_compliance._runs.results import KEY, results_of, verdicts_by_day, with_findings
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import RunRow
from asmon_compliance._verdicts.findings import breaches_of, findings_header
from asmon_kit.errors import bad_field, out_of_order, required
from asmon_kit.market.time import day_end, deadline_text, long_date
from asmon_kit.messages.changes import by_whom, outdated
from asmon_kit.messages.wire import timestamp
from asmon_kit.queues.jobs import Jobs
from asmon_kit.storage.database import Overtaken


def _as_the_so_is_shown(verdicts: pl.DataFrame, *more_columns: str) -> list[tuple[object, ...]]:
    """A review that the ECO turns into a breach changes what the SO is shown. Clearing an interval does not."""
    is_decided_breach = pl.col("decision").eq_missing(BREACH)
    shown_outcome = pl.when(is_decided_breach).then("decision").otherwise("outcome")
    shown = verdicts.filter(pl.col("outcome").is_in([BREACH, REVIEW]) | is_decided_breach)
    return shown.select(*KEY, shown_outcome, "clauses", *more_columns).rows()


def results_digest(session: Session, run: RunRow) -> str:
    """Digest what the SO is shown. Stored digests are of the `repr` of one list, which is built a day at a time."""
    digest, separator = hashlib.sha256(b"["), ""
    for _, verdicts in verdicts_by_day(session, with_findings(run.number)):
        if rows := _as_the_so_is_shown(verdicts):
            digest.update((separator + repr(rows)[1:-1]).encode())
            separator = ", "
    digest.update(b"]")
    return digest.hexdigest()


def differs_from_furnished(act: Act, *more_columns: str) -> bool:
    """Tell whether the SO would now be shown other results than it was. It reads only the days that have changed."""
    cycle, run = act.cycle(), act.run()
    if not cycle.furnished_run_id:
        return True
    furnished_run, last_decision = find_run(act.session, cycle.furnished_run_id), cycle.furnished_decision
    changed = differing_days(act.session, furnished_run.number, run.number)
    if last_decision is None and results_digest(act.session, run) != cycle.furnished_digest:
        return True
    if last_decision is not None:
        changed |= days_decided_since(act.session, run, last_decision)

    def shown(of: RunRow, days: set[ResourceDay], until: int | None) -> list[tuple[object, ...]]:
        found = results_on(act.session, of, days)
        return _as_the_so_is_shown(results.verdicts(act.session, found, until), *more_columns) if found else []

    return any(shown(furnished_run, days, last_decision) != shown(run, days, None) for days in by_resource(changed))


def undecided_by_day(act: Act, run: RunRow) -> Counter[tuple[str, date, str]]:
    """Count for each resource and day the intervals that await a decision, as REVIEW, and those that lack data."""
    counts = Counter[tuple[str, date, str]]()
    under_review = {
        (each.resource_name, each.day) for each in act.session.exec(results_of(run.number, outcomes=[REVIEW]))
    }
    spoken_of = feedback.days_with_feedback(act.session, run.billing_period) | days_decided_since(act.session, run, 0)
    for days in by_resource(under_review | spoken_of):
        found = today.findings_on(act.session, run, days, with_reported=True)
        counts.update((*day_of_key(key), REVIEW) for key in sorted(today.undecided_in(found)))
        counts.subtract((*day_of_key(key), NO_DATA) for key, row in found.items() if row["outcome"] == NO_DATA)
    for result in act.session.exec(results_of(run.number, outcomes=[NO_DATA])):
        counts[result.resource_name, result.day, NO_DATA] += result.no_data
    return +counts


def undecided_text(undecided: Counter[tuple[str, date, str]]) -> str:
    reviews = sum(count for (_, _, outcome), count in undecided.items() if outcome == REVIEW)
    return f"{reviews:,} undecided REVIEW and {undecided.total() - reviews:,} NO_DATA intervals"


def whole_run(act: Act) -> RunRow:
    """Return the cycle's run, which must cover the whole period."""
    run = act.run()
    if act.now_ms < day_end(act.period.last_day):
        raise out_of_order(f"The billing period must first end, at 24:00 on {long_date(act.period.last_day)}.")
    if run.last_day < act.period.last_day:
        raise out_of_order(f"{run.run_id} stops at {run.last_day}. The whole period must first be assessed.")
    if not act.cycle().round and is_before_an_adoption(act.session, run):
        raise out_of_order(f"A rulebook has been adopted since {run.run_id}. The period must first be assessed again.")
    return run


def require_turn(act: Act) -> RunRow:
    """Return the run, if its results can be furnished now. A corrected owner is a reason to furnish them again."""
    state = act.cycle().state
    CYCLE.after(state, "furnish the results")
    run = whole_run(act)
    if not differs_from_furnished(act, "provider"):
        raise out_of_order(f"These results have been furnished already: {CYCLE.situations[state]}.")
    return run


def results_to_furnish(act: Act) -> tuple[RunRow, str]:
    """Return the run and its digest, if the results can be furnished now."""
    return (run := require_turn(act)), results_digest(act.session, run)


def prepare_to_furnish(before: Act) -> Callable[[Act, Jobs | None], None]:
    """Read the results, which needs no lock, and return the step that furnishes them if nothing has come since.

    Furnishing again, after a correction, asks for the SO's feedback again.
    """
    as_it_was = before.cycle().change_count, before.cycle().furnish_ms
    run, digest = results_to_furnish(before)
    header, breaches = (
        findings_header(before.session, run, before.period),
        breaches_of(before.session, run, before.period),
    )
    undecided = undecided_text(undecided_by_day(before, run))

    def furnish(act: Act, jobs: Jobs | None) -> None:
        cycle = act.cycle()
        if (cycle.change_count, cycle.furnish_ms) != as_it_was:
            raise Overtaken
        cycle.state = CYCLE.after(cycle.state, "furnish the results")
        cycle.furnished_run_id, cycle.furnished_digest, cycle.furnish_ms = run.run_id, digest, act.now_ms
        cycle.furnished_decision = last_decision_number(act.session)
        feedback_due = deadline_text(rules.feedback_due(act.period, act.now_ms, act.rules))
        remarks = [f"There are also {undecided}.", f"Feedback is due by {feedback_due}."]
        if jobs:
            documents.order_for_period(
                act, jobs, notices_pb2.KIND_RESULTS, header, breaches, remarks, "The results have changed."
            )
        act.audit(
            "RESULTS_FURNISHED",
            f"The results of {run.run_id}, to the SO",
            due_ms=rules.results_due(act.period, act.rules),
        )

    return furnish


def give_feedback(act: Act, request: pb.SubmitFeedbackRequest) -> None:
    """After consolidation, feedback is only on what has been found since, and nothing waits for it."""
    cycle = act.cycle()
    if not (cycle.round and request.HasField("selection")):
        cycle.state = CYCLE.after(cycle.state, "give feedback")
    if not request.HasField("confirms"):
        raise bad_field("confirms", "is required")
    comment = request.comment.strip() if request.confirms else required("comment", request.comment)
    action = "FEEDBACK_CONFIRMED" if request.confirms else "FEEDBACK_DISPUTED"
    due_ms = None if cycle.round else rules.feedback_due(act.period, cycle.furnish_ms, act.rules)
    entry = pb.Feedback(
        confirms=request.confirms,
        comment=comment,
        create_time=timestamp(act.now_ms),
        round=cycle.round,
        person=act.person,
    )
    if request.attachments:
        entry.feedback_id = f"FBK-{uuid4().hex}"
        kept = keep_attachments(act.session, entry.feedback_id, request.attachments)
        entry.attachments.extend(attachment_messages(kept))
    if not request.HasField("selection"):
        if request.seen_token not in ("", furnished_token(cycle)):
            again = f"{by_whom('the ECO', '', cycle.furnish_ms or 0)} furnished other results."
            raise outdated("you were shown it", [again])
        feedback.add_feedback_on_the_whole(act.session, str(act.period), entry)
        act.audit(action, "The results as a whole", comment, due_ms)
        return
    if cycle.round:
        run, what = act.run(), "newly in breach or under review; a case holds what is consolidated"
        findings_on = partial(hearing.open_findings, act, PeriodHistory(act.session, str(act.period)))
    else:
        run, what = find_run(act.session, cycle.furnished_run_id), "in breach or under review in the furnished results"
        findings_on = partial(today.findings_on, act.session, run)
    days = selected_days(request.selection, partial(today.days_in_question, act.session, run))
    owners = hearing.pick_findings(request.selection, map(findings_on, by_resource(days)), what)
    seen.require_intervals_as_shown(act, request.seen_token, owners)
    entry.comment = long_reasons.for_copies(act.session, comment, len(owners))
    feedback.add_feedback(act.session, str(act.period), entry, owners)
    for provider, keys in by_provider(owners):
        act.audit(action, describe(keys), comment, due_ms, provider)
