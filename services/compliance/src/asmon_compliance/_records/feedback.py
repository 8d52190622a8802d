"""Stores what the SO and the providers say before a case: feedback, reports of a breach, and answers.

Releases up to 1.1.0 did not note the resource and day beside each, so theirs are opened and then filtered.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlmodel import Session, col, func, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._runs.resource_days import ResourceDay, day_of_key, days_of, may_be_among, read_days
from asmon_compliance._tables import AnswerDayRow, AnswerRow, FeedbackRow
from asmon_kit.errors import NotFound
from asmon_kit.messages.wire import Key, millis
from asmon_kit.storage.database import fetch

_ROWS_AT_ONCE = 5000
_IS_OF_AN_EARLIER_RELEASE = col(FeedbackRow.resource_name).is_(None)


class Feedback(NamedTuple):
    """The SO's word on one interval."""

    key: Key
    provider: str
    """Whose interval it was then."""
    message: pb.Feedback


class Answered(NamedTuple):
    """One interval of a provider's answer."""

    key: Key
    provider: str
    answer_id: str
    round: int
    create_ms: int


def add_feedback_on_the_whole(session: Session, billing_period: str, entry: pb.Feedback) -> None:
    message = entry.SerializeToString()
    session.add(
        FeedbackRow(billing_period=billing_period, resource_name="", feedback_id=entry.feedback_id, message=message)
    )


def add_feedback(session: Session, billing_period: str, entry: pb.Feedback, owners: Mapping[Key, str]) -> None:
    """Store the same entry for each of some intervals. `owners` gives each one's provider."""

    def row_of(key: Key) -> dict[str, Any]:
        entry.key.CopyFrom(key.message())
        resource, day = day_of_key(key)
        return {
            "billing_period": billing_period,
            "message": entry.SerializeToString(),
            "provider": owners[key],
            "resource_name": resource,
            "day": day,
            "feedback_id": entry.feedback_id,
        }

    rows = map(row_of, owners)
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        session.connection().execute(sa.insert(FeedbackRow), some)


def _entries(session: Session, billing_period: str, *conditions: Any) -> list[tuple[str, pb.Feedback]]:
    """Return the entries that meet any of the conditions, oldest first. Each is asked for alone, to use the index."""
    query = select(col(FeedbackRow.id), col(FeedbackRow.provider), col(FeedbackRow.message)).where(
        FeedbackRow.billing_period == billing_period
    )
    rows = sorted(row for condition in conditions for row in session.exec(query.where(condition)))
    return [(provider, pb.Feedback.FromString(message)) for _, provider, message in rows]


def feedback_on_the_whole(session: Session, billing_period: str) -> list[pb.Feedback]:
    entries = _entries(session, billing_period, _IS_OF_AN_EARLIER_RELEASE, FeedbackRow.resource_name == "")
    return [each for _, each in entries if not each.HasField("key")]


def find_feedback(session: Session, billing_period: str, feedback_id: str, provider: str | None) -> pb.Feedback:
    """Return feedback that has attachments. With a `provider`, it must be about one of that provider's intervals."""
    query = select(col(FeedbackRow.message)).filter_by(billing_period=billing_period, feedback_id=feedback_id)
    message = session.exec((query if provider is None else query.filter_by(provider=provider)).limit(1)).first()
    if not (feedback_id and message):
        raise NotFound(f"feedback {feedback_id!r}")
    return pb.Feedback.FromString(message)


def feedback_on(session: Session, billing_period: str, days: Collection[ResourceDay], since: int = 0) -> list[Feedback]:
    """Return the SO's words on the intervals of some resource-days, oldest first."""
    is_later = col(FeedbackRow.id) > since
    conditions = _IS_OF_AN_EARLIER_RELEASE & is_later, may_be_among(FeedbackRow, days) & is_later
    entries = _entries(session, billing_period, *conditions)
    given = (Feedback(Key.of(each.key), provider, each) for provider, each in entries if each.HasField("key"))
    return [each for each in given if day_of_key(each.key) in days]


def reported_breaches(feedback: Sequence[Feedback]) -> dict[Key, list[str]]:
    """Return the clauses of each breach that the SO has reported."""
    return {each.key: list(each.message.breached_clauses) for each in feedback if each.message.breached_clauses}


def last_feedback_number(session: Session) -> int:
    return session.exec(select(func.max(FeedbackRow.id))).one() or 0


def days_with_feedback(session: Session, billing_period: str, since: int = 0) -> set[ResourceDay]:
    is_later = col(FeedbackRow.id) > since
    noted = select(col(FeedbackRow.resource_name), col(FeedbackRow.day)).where(
        FeedbackRow.billing_period == billing_period, FeedbackRow.resource_name != "", is_later
    )
    earlier = _entries(session, billing_period, _IS_OF_AN_EARLIER_RELEASE & is_later)
    return read_days(session, noted.distinct()) | days_of(
        Key.of(each.key) for _, each in earlier if each.HasField("key")
    )


def add_answer(session: Session, answer: pb.Answer, round_number: int, keys: Sequence[Key]) -> None:
    session.add(
        AnswerRow(
            answer_id=answer.answer_id,
            billing_period=answer.billing_period,
            provider=answer.provider,
            round=round_number,
            message=answer.SerializeToString(),
        )
    )
    by_day = defaultdict(list)
    for key in keys:
        by_day[day_of_key(key)].append(list(key[1:]))
    session.add_all(
        AnswerDayRow(
            answer_id=answer.answer_id,
            resource_name=resource,
            day=day,
            create_ms=millis(answer.create_time),
            intervals=own,
        )
        for (resource, day), own in by_day.items()
    )


def find_answer(session: Session, answer_id: str) -> pb.Answer:
    return pb.Answer.FromString(session.exec(select(col(AnswerRow.message)).filter_by(answer_id=answer_id)).one())


def _answered_in_earlier_releases(session: Session, billing_period: str, *conditions: Any) -> Iterator[Answered]:
    has_days = sa.exists().where(col(AnswerDayRow.answer_id) == AnswerRow.answer_id)
    for row in session.exec(
        select(AnswerRow)
        .filter_by(billing_period=billing_period)
        .where(~has_days, *conditions)
        .order_by(col(AnswerRow.id))
    ):
        answer = pb.Answer.FromString(row.message)
        for key in map(Key.of, answer.keys):
            yield Answered(key, row.provider, row.answer_id, row.round, millis(answer.create_time))


def _answer_days(billing_period: str, *columns: Any) -> sa.Select[Any]:
    is_its_answer = col(AnswerRow.answer_id) == AnswerDayRow.answer_id
    return sa.select(col(AnswerDayRow.resource_name), col(AnswerDayRow.day), *columns).where(
        is_its_answer, col(AnswerRow.billing_period) == billing_period
    )


def answered_on(session: Session, billing_period: str, days: Collection[ResourceDay], since: int = 0) -> list[Answered]:
    """Return the answered intervals of some resource-days, oldest answer first."""
    whose = AnswerRow.provider, AnswerRow.answer_id, AnswerRow.round, AnswerDayRow.create_ms
    is_later = col(AnswerRow.id) > since
    noted = _answer_days(billing_period, AnswerDayRow.intervals, *whose).where(
        may_be_among(AnswerDayRow, days), is_later
    )
    earlier = _answered_in_earlier_releases(session, billing_period, is_later)
    found = [each for each in earlier if day_of_key(each.key) in days]
    for resource, day, intervals, *answer in fetch(session, noted.order_by(col(AnswerRow.id))):
        if (resource, day) in days:
            found += (Answered(Key(resource, *interval), *answer) for interval in intervals)
    return found


def last_answer_number(session: Session) -> int:
    return session.exec(select(func.max(AnswerRow.id))).one() or 0


def days_answered(session: Session, billing_period: str, since: int = 0) -> set[ResourceDay]:
    wanted = col(AnswerRow.id) > since
    earlier = days_of(each.key for each in _answered_in_earlier_releases(session, billing_period, wanted))
    return read_days(session, _answer_days(billing_period).where(wanted)) | earlier
