"""Being heard before money moves: a provider's answer, and the SO's report of a breach (ASMM 7.2.3, 7.3.2)."""

import re
from collections import defaultdict
from collections.abc import Sequence

from sqlmodel import Session, func, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._cases.cases import keep_attachments
from asmon_compliance._records import history
from asmon_compliance._records.history import Row
from asmon_compliance._records.records import Act
from asmon_compliance._records.selection import describe, pick
from asmon_compliance._rules.model import BREACH, COMPLIANT, NO_DATA
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import AnswerRow, FeedbackRow
from asmon_kit.errors import bad_field, required
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.wire import Key, timestamp

_MAX_CLAUSES = 50


def checked_clauses(clauses: Sequence[str]) -> list[str]:
    if not all(re.fullmatch(r"5(\.[0-9]{1,2}){1,3}", clause) for clause in clauses):
        raise bad_field("clauses", "must be clauses of section 5, such as 5.5.3")
    if len(set(clauses)) > _MAX_CLAUSES:
        raise bad_field("clauses", f"may be at most {_MAX_CLAUSES}")
    return sorted(set(clauses))


def doubted_breaches(found: dict[Key, Row]) -> dict[Key, list[str]]:
    return {key: row["doubts"].split() for key, row in found.items() if row["outcome"] == BREACH and row["doubts"]}


def open_findings(act: Act) -> dict[Key, Row]:
    """Today's breaches that no case holds, and the intervals that await a decision."""
    run = find_run(act.session, act.cycle().run_id)
    found = history.with_reported(act.session, run, history.findings_by_key(act.session, run))
    unnotified = history.history_of(act.session, str(act.period)).changes(history.breaches_in(found)).unnotified
    return {key: found[key] for key in unnotified.keys() | history.undecided_in(found)}


def answer(act: Act, request: pb.AnswerFlagRequest) -> pb.Answer:
    text, own = (
        required("text", request.text),
        {key: row for key, row in open_findings(act).items() if row["provider"] == act.party},
    )
    what = "yours, flagged or under review, and not yet consolidated as a breach"
    keys = pick(request.selection, own, own, what, doubted_breaches(own))
    earlier = select(func.count()).where(AnswerRow.billing_period == str(act.period), AnswerRow.provider == act.party)
    # Numbered for each provider, so that a number tells nothing of the others.
    answer_id = f"ANS-{act.period}-{act.party}-{act.session.exec(earlier).one() + 1}"
    message = pb.Answer(
        answer_id=answer_id,
        billing_period=str(act.period),
        provider=act.party,
        keys=[key.message() for key in keys],
        text=text,
        attachments=keep_attachments(act.session, answer_id, request.attachments),
        create_time=timestamp(act.now_ms),
        person=act.person,
    )
    act.session.add(
        AnswerRow(
            answer_id=answer_id,
            billing_period=str(act.period),
            provider=act.party,
            round=act.cycle().round,
            message=message.SerializeToString(),
        )
    )
    act.audit("FLAG_ANSWERED", describe(keys), text, provider=act.party)
    return message


def answers_of(session: Session, billing_period: str, in_round: int | None = None) -> list[pb.Answer]:
    rows = session.exec(select(AnswerRow).filter_by(billing_period=billing_period))
    return [pb.Answer.FromString(row.message) for row in rows if in_round in (None, row.round)]


def answered_in(act: Act, found: dict[Key, Row]) -> set[Key]:
    """Those that today's owner has answered."""
    answers = {(each.provider, Key.of(key)) for each in answers_of(act.session, str(act.period)) for key in each.keys}
    return {key for key, row in found.items() if (row["provider"], key) in answers}


def report_breach(act: Act, request: pb.ReportBreachRequest) -> int:
    """It changes no verdict. The intervals then await the ECO's decision, as a review does."""
    reason, clauses, selection = required("reason", request.reason), checked_clauses(request.clauses), request.selection
    if not clauses:
        raise bad_field("clauses", "must name the clause that was breached")
    if not (selection.keys or selection.resource_name):
        raise bad_field("selection", "must name intervals, or a resource")
    cycle = act.cycle()
    units = history.units_of(list(map(Key.of, selection.keys))) or {
        (canonical_name(selection.resource_name), day) for day in act.period.days
    }
    rows = history.verdicts_on(act.session, find_run(act.session, cycle.run_id), units)
    clear = [key for key, row in rows.items() if row["outcome"] in (COMPLIANT, NO_DATA) and not row["decision"]]
    by_provider, picked = defaultdict(list), pick(selection, clear, clear, "COMPLIANT or NO_DATA, and undecided")
    comment = long_reasons.for_copies(act.session, reason, len(picked))
    for key in picked:
        entry = pb.Feedback(
            key=key.message(),
            comment=comment,
            create_time=timestamp(act.now_ms),
            breached_clauses=clauses,
            round=cycle.round,
            person=act.person,
        )
        owner = rows[key]["provider"]
        act.session.add(FeedbackRow(billing_period=str(act.period), message=entry.SerializeToString(), provider=owner))
        by_provider[owner].append(key)
    for provider, keys in sorted(by_provider.items()):
        act.audit("BREACH_REPORTED", f"{' '.join(clauses)}: {describe(keys)}", reason, provider=provider)
    return sum(map(len, by_provider.values()))
