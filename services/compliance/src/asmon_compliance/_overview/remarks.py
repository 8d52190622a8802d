"""What the parties have said of some intervals, or of a period's results as a whole."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from sqlmodel import Session, col, select

from asmon.compliance.v1 import cycle_pb2
from asmon.compliance.v1 import overview_pb2 as pb
from asmon_compliance._records import case_entries, feedback, today
from asmon_compliance._records.cases import attachment_messages
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.selection import describe
from asmon_compliance._rules.model import BREACH
from asmon_compliance._rules.process.case import Case
from asmon_compliance._rules.process.standing import LIFTED
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.resource_days import days_of, last_decision_number, may_be_among
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import CycleRow, DecisionRow
from asmon_compliance._verdicts.findings import verdicts_on
from asmon_kit.market.time import FOREVER_MS
from asmon_kit.messages.wire import ROLE, Key, millis, timestamp
from asmon_kit.security.identity import caller
from asmon_kit.storage.database import fetch

_ON_THE_WHOLE = 20
_ON_INTERVALS = 30


class Since(NamedTuple):
    """The number of the last word of each kind at some moment. Left at 0, it stands for the beginning."""

    decision: int = 0
    feedback: int = 0
    answer: int = 0
    case_entry: int = 0

    @classmethod
    def now(cls, session: Session) -> "Since":
        return cls(
            last_decision_number(session),
            feedback.last_feedback_number(session),
            feedback.last_answer_number(session),
            case_entries.last_entry_number(session),
        )


class Said(NamedTuple):
    remark: pb.Remark
    keys: set[Key]
    """The intervals that it is about, among those that were asked about."""


def _of_the_so(entry: cycle_pb2.Feedback, what: str) -> pb.Remark:
    act = f"{'confirmed' if entry.confirms else 'disputed'} {what}"
    if entry.breached_clauses:
        act = f"reported a breach of {' and '.join(entry.breached_clauses)}"
    return pb.Remark(
        role=ROLE.number("SO"),
        person=entry.person,
        time=entry.create_time,
        act=act,
        text=entry.comment,
        attachments=entry.attachments,
        feedback_id=entry.feedback_id,
    )


def on_the_whole(session: Session, billing_period: str) -> list[pb.Remark]:
    given = feedback.feedback_on_the_whole(session, billing_period)
    return [_of_the_so(each, "the results as a whole") for each in given[-_ON_THE_WHOLE:]]


def on_an_interval(session: Session, billing_period: str, provider: str, key: Key) -> Sequence[pb.Remark]:
    return shown(session, Remarks(session, billing_period, provider, {key}).said())


def shown(session: Session, said: Sequence[Said]) -> list[pb.Remark]:
    """Return the last of some remarks, each with its intervals and its whole text."""
    remarks = [each.remark for each in said[-_ON_INTERVALS:]]
    whole = long_reasons.in_full(session, (each.text for each in remarks))
    for remark, keys in said[-_ON_INTERVALS:]:
        remark.text, remark.intervals = whole.get(remark.text, remark.text), describe(keys)
    return remarks


class Remarks:
    """What has been said of some of a provider's intervals. What another owner said, or was told, is left out."""

    def __init__(self, session: Session, billing_period: str, provider: str, keys: Collection[Key]) -> None:
        self._session, self._period, self._provider = session, billing_period, provider
        self._keys, self._days = set(keys), days_of(keys)

    def said(self, since: Since | None = None) -> list[Said]:
        """Return the remarks, oldest first. A ruling of a release up to 1.1.0 has no time, and comes last."""
        after = since or Since()
        said = [*self._feedback(after.feedback), *self._answers(after.answer), *self._decisions(after.decision)]
        history = PeriodHistory(self._session, self._period)
        for case in history.cases.values():
            if case.provider == self._provider:
                said += self._in_a_case(history, case, since)
        return sorted(said, key=lambda each: millis(each.remark.time) or FOREVER_MS)

    def _feedback(self, since: int) -> Iterator[Said]:
        keys_of = defaultdict(set)
        for each in feedback.feedback_on(self._session, self._period, self._days, since):
            if each.key in self._keys and caller().sees(each.provider):
                each.message.ClearField("key")
                keys_of[each.message.SerializeToString()].add(each.key)
        return (Said(_of_the_so(cycle_pb2.Feedback.FromString(each), "it"), own) for each, own in keys_of.items())

    def _answers(self, since: int) -> Iterator[Said]:
        keys_of = defaultdict(set)
        for each in feedback.answered_on(self._session, self._period, self._days, since):
            if each.key in self._keys and each.provider == self._provider:
                keys_of[each.answer_id].add(each.key)
        for answer_id, own in keys_of.items():
            answer = feedback.find_answer(self._session, answer_id)
            remark = pb.Remark(
                role=ROLE.number("ASP"),
                person=answer.person,
                time=answer.create_time,
                act="answered",
                text=answer.text,
                attachments=answer.attachments,
                answer_id=answer_id,
            )
            yield Said(remark, own)

    def _decisions(self, since: int) -> Iterator[Said]:
        taken = select(*DecisionRow.__table__.c).where(  # type: ignore[attr-defined]
            may_be_among(DecisionRow, self._days), col(DecisionRow.id) > since
        )
        decisions = [
            (key, row)
            for row in fetch(self._session, taken.order_by(col(DecisionRow.id)))
            if (key := Key(row.resource_name, row.reserve_type, row.interval_end_time)) in self._keys
            and caller().sees(row.provider)
            and row.answered_by in ("", self._provider)
        ]
        holding_ms, keys_of = self._holding_since({key for key, _ in decisions}), defaultdict(set)
        for key, row in decisions:
            act = f"found a breach of {row.clauses}" if row.outcome == BREACH else "found it compliant"
            keys_of[row.person, row.decide_ms, act, row.reason, holding_ms.get(key, 0) < row.decide_ms].add(key)
        for (person, decide_ms, act, reason, has_lapsed), own in keys_of.items():
            remark = pb.Remark(role=ROLE.number("ECO"), person=person, time=timestamp(decide_ms), act=act, text=reason)
            if has_lapsed:
                remark.act = f"had {act}. That decision has lapsed, as the evidence it was taken on has changed."
                remark.has_lapsed = True
            yield Said(remark, own)

    def _holding_since(self, keys: Collection[Key]) -> dict[Key, int]:
        """Return when the decision was taken that holds today in each of some intervals."""
        if not keys:
            return {}
        run = find_run(self._session, self._session.get_one(CycleRow, self._period).run_id)
        found = today.findings_among(verdicts_on(self._session, run, days_of(keys)))
        return {key: row["decide_ms"] or 0 for key, row in found.items()}

    def _in_a_case(self, history: PeriodHistory, case: Case, since: Since | None) -> Iterator[Said]:
        entries = case_entries.entries_of(self._session, case.case_id, since=since.case_entry if since else 0)
        if not entries and (since or not (case.request_ms or case.report_count > 1)):
            return
        own = {key: each for key, each in history.intervals.of(case, self._days).items() if key in self._keys}
        claimed, ruled_by_an_entry = {key for key, each in own.items() if each.is_claimed}, set[Key]()
        for entry in entries:
            if named := case_entries.named_among(entry, own) if entry.ranges else claimed:
                ruled_by_an_entry |= named if entry.ruling else set()
                yield Said(_of_an_entry(entry), named)
        if since is None:
            is_filed_by_an_entry = any(each.kind in (each.KIND_REQUEST, each.KIND_LATE_REQUEST) for each in entries)
            if claimed and not is_filed_by_an_entry:
                yield Said(_earlier_request(case), claimed)
            rulings = defaultdict(set)
            for key, each in own.items():
                if each.ruling and not each.is_corrected and key not in ruled_by_an_entry:
                    rulings[each.ruling, each.reason].add(key)
            yield from (Said(_earlier_ruling(case, *ruling), keys) for ruling, keys in rulings.items())


def _of_an_entry(entry: cycle_pb2.CaseEntry) -> pb.Remark:
    same = {name: getattr(entry, name) for name in ("role", "person", "act", "text", "attachments", "case_id")}
    return pb.Remark(time=entry.create_time, **same)


def _earlier_request(case: Case) -> pb.Remark:
    """Releases up to 1.1.0 kept a request only as it stood, with the time of its first filing."""
    return pb.Remark(
        role=ROLE.number("ASP"),
        person=case.request_person,
        time=timestamp(case.request_ms),
        act=f"asked for its reassessment in {case.case_id}",
        text=case.grounds,
        attachments=attachment_messages(case.attachments),
        case_id=case.case_id,
    )


def _earlier_ruling(case: Case, ruling: str, reason: str) -> pb.Remark:
    act = f"ruled in {case.case_id} that the breach {'is lifted' if ruling == LIFTED else 'stands'}"
    return pb.Remark(role=ROLE.number("ECO"), act=act, text=reason)
