"""Stores what each party says in a case. An entry never changes, so each keeps its own date and attachments."""

from collections.abc import Collection, Sequence
from typing import Any

from sqlmodel import Session, col, func, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._records.cases import attachment_messages
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import describe, unbroken_runs
from asmon_compliance._rules.process.case import Attachment, Case
from asmon_compliance._rules.process.cycle import CASE
from asmon_compliance._tables import CaseEntryRow
from asmon_kit.errors import NotNow, bad_field
from asmon_kit.market.time import INTERVAL_MS, deadline_text
from asmon_kit.messages.wire import ROLE, Key, Names, millis, timestamp

KIND: "Names[pb.CaseEntry.Kind.ValueType]" = Names(pb.CaseEntry.Kind)
FILINGS = ("REQUEST", "LATE_REQUEST", "ADDITION")

_MOST_OF_A_KIND = 200
"""It bounds what a party can pile into a case. The ECO's rulings have no limit."""


def _in_words(entry: pb.CaseEntry) -> str:
    is_lifted = entry.ruling == pb.CaseInterval.RULING_LIFTED
    asked = "the SO" if ROLE.label(entry.asked_of) == "SO" else "the provider"
    return {
        "REQUEST": f"asked for its reassessment in {entry.case_id}",
        "LATE_REQUEST": f"asked for its reassessment in {entry.case_id}, after the deadline",
        "ADDITION": f"added to its request in {entry.case_id}",
        "WITHDRAWAL": f"withdrew its request in {entry.case_id}",
        "RULING": f"ruled in {entry.case_id} that the breach {'is lifted' if is_lifted else 'stands'}",
        "COMMENT": f"commented on the request in {entry.case_id}",
        "QUESTION": f"asked {asked} question {entry.number}, for a reply by {deadline_text(millis(entry.due_time))}",
        "SECOND_OPINION": f"entered a second opinion in {entry.case_id}, as its entry {entry.number}",
        "REPLY": f"replied to question {entry.question_number}",
    }[KIND.name(entry.kind)]


def add(
    act: Act,
    case: Case,
    kind: str,
    role: str,
    text: str,
    keys: Collection[Key] = (),
    attachments: Sequence[Attachment] = (),
    **fields: Any,
) -> pb.CaseEntry:
    """Without `keys`, it is about the request as a whole."""
    earlier_kinds = act.session.exec(select(col(CaseEntryRow.kind)).filter_by(case_id=case.case_id)).all()
    if kind != "RULING" and earlier_kinds.count(kind) >= _MOST_OF_A_KIND:
        raise NotNow("TOO_MANY_CHANGES", f"A case can have at most {_MOST_OF_A_KIND} entries of this kind.")
    entry = pb.CaseEntry(
        case_id=case.case_id,
        number=len(earlier_kinds) + 1,
        kind=KIND.number(kind),
        role=ROLE.number(role),
        person=act.person,
        create_time=timestamp(act.now_ms),
        text=text,
        attachments=attachment_messages(attachments),
        ranges=[
            pb.CaseEntry.Range(first=first.message(), interval_count=count) for first, count in unbroken_runs(keys)
        ],
        intervals=describe(keys),
        **fields,
    )
    entry.act = _in_words(entry)
    act.session.add(CaseEntryRow(case_id=case.case_id, kind=kind, message=entry.SerializeToString()))
    return entry


def entries_of(session: Session, case_id: str, *kinds: str, since: int = 0) -> list[pb.CaseEntry]:
    """Return a case's entries, oldest first: all of them, or those of some kinds."""
    query = select(col(CaseEntryRow.message)).filter_by(case_id=case_id).where(col(CaseEntryRow.id) > since)
    query = query.where(col(CaseEntryRow.kind).in_(kinds)) if kinds else query
    return list(map(pb.CaseEntry.FromString, session.exec(query.order_by(col(CaseEntryRow.id)))))


def with_citations(session: Session, case_id: str, reason: str, numbers: Collection[int]) -> str:
    """Return a ruling's reason, and after it the findings of each second opinion that it cites."""
    opinions = {each.number: each.text for each in entries_of(session, case_id, "SECOND_OPINION")} if numbers else {}
    if unknown := sorted(set(numbers) - opinions.keys()):
        raise bad_field("cited_entry_numbers", f"must be second opinions in {case_id}, and entry {unknown[0]} is none")
    cited = (f"It cites the second opinion of entry {number}: {opinions[number]}" for number in sorted(set(numbers)))
    return " ".join([reason, *cited])


def last_entry_number(session: Session, case_id: str = "") -> int:
    last = select(func.max(CaseEntryRow.id))
    return session.exec(last.where(CaseEntryRow.case_id == case_id) if case_id else last).one() or 0


def named_among(entry: pb.CaseEntry, keys: Collection[Key]) -> set[Key]:
    """Return those of some intervals that an entry names."""
    resources, named = {key.resource_name for key in keys}, set[Key]()
    for each in (each for each in entry.ranges if each.first.resource_name in resources):
        resource, reserve_type, first_ms = Key.of(each.first)
        ends_ms = range(first_ms, first_ms + each.interval_count * INTERVAL_MS, INTERVAL_MS)
        named.update(key for end_ms in ends_ms if (key := Key(resource, reserve_type, end_ms)) in keys)
    return named


def open_questions(session: Session, case: Case) -> list[pb.CaseEntry]:
    """Return the ECO's questions that await a reply. They go with the request: on its withdrawal, or its report."""
    if not CASE.allows(case.state, "ask about the request"):
        return []
    questions: dict[int, pb.CaseEntry] = {}
    for entry in entries_of(session, case.case_id, "QUESTION", "REPLY", "WITHDRAWAL"):
        if entry.kind == entry.KIND_QUESTION:
            questions[entry.number] = entry
        elif entry.kind == entry.KIND_REPLY:
            questions.pop(entry.question_number, None)
        else:
            questions.clear()
    return list(questions.values())
