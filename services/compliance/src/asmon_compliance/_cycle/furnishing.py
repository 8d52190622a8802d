"""The ECO furnishes a period's results to the SO, which gives its feedback (ASMM 7.2.2)."""

import hashlib
from collections import Counter
from collections.abc import Callable
from datetime import date
from functools import partial

import polars as pl
from sqlmodel import Session

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon_compliance._cycle import hearing
from asmon_compliance._records import documents, feedback, today
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import by_provider, describe, selected_days
from asmon_compliance._rules.model import BREACH, NO_DATA, REVIEW
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.cycle import CYCLE
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.resource_days import (
    by_resource,
    day_of_key,
    differing_days,
)
from asmon_compliance._runs.results import KEY, results_of, verdicts_by_day, with_findings
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import RunRow
from asmon_compliance._verdicts.findings import breaches_of, findings_header
from asmon_kit.errors import bad_field, out_of_order, required
from asmon_kit.market.time import day_end, deadline_text, long_date
from asmon_kit.messages.wire import timestamp
from asmon_kit.queues.jobs import Jobs
from asmon_kit.storage.database import Overtaken


def results_digest(session: Session, run: RunRow) -> str:
    """Digest what the SO is shown. A review that the ECO turns into a breach changes it; clearing an interval does not.

    Stored digests are of the `repr` of one list of these rows, so that text is built a day at a time.
    """
    is_decided_breach = pl.col("decision").eq_missing(BREACH)
    shown_outcome = pl.when(is_decided_breach).then("decision").otherwise("outcome")
    digest, separator = hashlib.sha256(b"["), ""
    for _, verdicts in verdicts_by_day(session, with_findings(run.number)):
        shown = verdicts.filter(pl.col("outcome").is_in([BREACH, REVIEW]) | is_decided_breach)
        if rows := shown.select(*KEY, shown_outcome, "clauses").rows():
            digest.update((separator + repr(rows)[1:-1]).encode())
            separator = ", "
    digest.update(b"]")
    return digest.hexdigest()


def undecided_by_day(act: Act, run: RunRow) -> Counter[tuple[str, date, str]]:
    """Count for each resource and day the intervals that await a decision, as REVIEW, and those that lack data."""
    counts = Counter[tuple[str, date, str]]()
    for days in by_resource(today.days_in_question(act.session, run)):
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
    return run


def _names_another_owner(act: Act, run: RunRow) -> bool:
    furnished_run = find_run(act.session, act.cycle().furnished_run_id)
    for days in by_resource(differing_days(act.session, furnished_run.number, run.number)):
        furnished, found = (today.findings_on(act.session, each, days) for each in (furnished_run, run))
        if any(row["provider"] != furnished[key]["provider"] for key, row in found.items() if key in furnished):
            return True
    return False


def results_to_furnish(act: Act) -> tuple[RunRow, str]:
    """Return the run and its digest, if the results can be furnished now."""
    cycle = act.cycle()
    CYCLE.after(cycle.state, "furnish the results")
    digest = results_digest(act.session, run := whole_run(act))
    if digest == cycle.furnished_digest and not _names_another_owner(act, run):
        raise out_of_order(f"These results have been furnished already: {CYCLE.situations[cycle.state]}.")
    return run, digest


def prepare_to_furnish(seen: Act) -> Callable[[Act, Jobs | None], None]:
    """Read the results, which needs no lock, and return the step that furnishes them if nothing has come since.

    Furnishing again, after a correction, asks for the SO's feedback again.
    """
    as_it_was = seen.cycle().change_count, seen.cycle().furnish_ms
    run, digest = results_to_furnish(seen)
    header, breaches = findings_header(seen.session, run, seen.period), breaches_of(seen.session, run, seen.period)
    undecided = undecided_text(undecided_by_day(seen, run))

    def furnish(act: Act, jobs: Jobs | None) -> None:
        cycle = act.cycle()
        if (cycle.change_count, cycle.furnish_ms) != as_it_was:
            raise Overtaken
        cycle.state = CYCLE.after(cycle.state, "furnish the results")
        cycle.furnished_run_id, cycle.furnished_digest, cycle.furnish_ms = run.run_id, digest, act.now_ms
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
    if not request.HasField("selection"):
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
    entry.comment = long_reasons.for_copies(act.session, comment, len(owners))
    feedback.add_feedback(act.session, str(act.period), entry, owners)
    for provider, keys in by_provider(owners):
        act.audit(action, describe(keys), comment, due_ms, provider)
