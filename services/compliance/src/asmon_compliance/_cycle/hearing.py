"""Being heard before money moves: a provider's answer, and the SO's report of a breach (ASMM 7.2.3, 7.3.2)."""

from collections.abc import Collection, Iterable, Sequence
from functools import partial

from sqlmodel import func, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._cycle import seen
from asmon_compliance._records import feedback, today
from asmon_compliance._records.cases import attachment_messages, keep_attachments
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import by_provider, describe, pick, selected_days
from asmon_compliance._records.today import Findings
from asmon_compliance._rules.model import COMPLIANT, NO_DATA
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.resource_days import ResourceDay, assessed_days, by_resource, days_of
from asmon_compliance._tables import AnswerRow
from asmon_compliance._verdicts.findings import verdicts_on
from asmon_kit.errors import bad_field, required
from asmon_kit.market.standards import CLAUSES, STANDARDS
from asmon_kit.messages.wire import Key, timestamp


def checked_clauses(clauses: Sequence[str]) -> list[str]:
    if unknown := [clause for clause in clauses if clause not in CLAUSES]:
        known = ", ".join(STANDARDS)
        raise bad_field(
            "clauses", f"must be clauses of section 5, and {unknown[0][:20]!r} is none. Its standards are {known}"
        )
    return sorted(set(clauses))


def open_findings(act: Act, history: PeriodHistory, days: Collection[ResourceDay]) -> Findings:
    """Return today's breaches that no case holds, and the intervals that await a decision."""
    found = today.findings_on(act.session, act.run(), days, with_reported=True)
    unnotified = history.on(days).changes(today.breaches_in(found)).unnotified
    return {key: found[key] for key in unnotified.keys() | today.undecided_in(found)}


def pick_findings(selection: pb.Selection, findings: Iterable[Findings], what: str) -> dict[Key, str]:
    """Return the findings that a selection picks, each with its provider. `what` describes them all, for errors."""
    owners, doubts = dict[Key, str](), dict[Key, list[str]]()
    for found in findings:
        owners |= {key: row["provider"] for key, row in found.items()}
        doubts |= today.doubted_breaches(found)
    return {key: owners[key] for key in pick(selection, owners, owners, what, doubts)}


def answer(act: Act, request: pb.AnswerFlagRequest) -> pb.Answer:
    text, history = required("text", request.text), PeriodHistory(act.session, str(act.period))
    days = selected_days(request.selection, partial(today.days_in_question, act.session, act.run(), act.party))
    own = (
        {key: row for key, row in open_findings(act, history, some).items() if row["provider"] == act.party}
        for some in by_resource(days)
    )
    owners = pick_findings(
        request.selection, own, "yours, flagged or under review, and not yet consolidated as a breach"
    )
    seen.require_intervals_as_shown(act, request.seen_token, owners)
    keys = list(owners)
    earlier = select(func.count()).where(AnswerRow.billing_period == str(act.period), AnswerRow.provider == act.party)
    # Numbered for each provider, so that a number tells nothing of the others.
    answer_id = f"ANS-{act.period}-{act.party}-{act.session.exec(earlier).one() + 1}"
    message = pb.Answer(
        answer_id=answer_id,
        billing_period=str(act.period),
        provider=act.party,
        keys=[key.message() for key in keys],
        text=text,
        attachments=attachment_messages(keep_attachments(act.session, answer_id, request.attachments)),
        create_time=timestamp(act.now_ms),
        person=act.person,
    )
    feedback.add_answer(act.session, message, act.cycle().round, keys)
    act.audit("FLAG_ANSWERED", describe(keys), text, provider=act.party)
    return message


def answered_in(act: Act, found: Findings) -> set[Key]:
    """Return the findings that their owner of today has answered."""
    answers = feedback.answered_on(act.session, str(act.period), days_of(found))
    return {each.key for each in answers if each.key in found and found[each.key]["provider"] == each.provider}


def report_breach(act: Act, request: pb.ReportBreachRequest) -> int:
    """A report changes no verdict. Its intervals then await the ECO's decision, as a review does."""
    reason, clauses, selection = required("reason", request.reason), checked_clauses(request.clauses), request.selection
    if not clauses:
        raise bad_field("clauses", "must name the clause that was breached")
    if not (selection.keys or selection.resource_name):
        raise bad_field("selection", "must name intervals, or a resource")
    days = selected_days(selection, partial(assessed_days, act.session, act.run()))
    rows = today.rows_by_key(verdicts_on(act.session, act.run(), days))
    clear = {key: row for key, row in rows.items() if row["outcome"] in (COMPLIANT, NO_DATA) and not row["decision"]}
    owners = pick_findings(selection, [clear], "COMPLIANT or NO_DATA, and undecided")
    seen.require_intervals_as_shown(act, request.seen_token, owners)
    entry = pb.Feedback(
        comment=long_reasons.for_copies(act.session, reason, len(owners)),
        create_time=timestamp(act.now_ms),
        breached_clauses=clauses,
        round=act.cycle().round,
        person=act.person,
    )
    feedback.add_feedback(act.session, str(act.period), entry, owners)
    for provider, keys in by_provider(owners):
        act.audit("BREACH_REPORTED", f"{' '.join(clauses)}: {describe(keys)}", reason, provider=provider)
    return len(owners)
