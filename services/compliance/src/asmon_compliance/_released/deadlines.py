"""Releases gave each kind of deadline as messages. `_questions` does the work."""

from collections.abc import Collection, Iterable, Iterator

from sqlmodel import Session

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._platform import Platform
from asmon_compliance._questions import elsewhere
from asmon_compliance._questions.messages import deadline_message
from asmon_compliance._questions.steps import all_steps_due
from asmon_compliance._rules.process.questions import Question


def _messages(platform: Platform, questions: Iterable[Question]) -> Iterator[pb.Deadline]:
    return (deadline_message(each, platform.clock()) for each in questions)


def step_deadlines(
    platform: Platform, session: Session, provider: str | None = None, stale: Collection[str] = ()
) -> Iterator[pb.Deadline]:
    return _messages(platform, all_steps_due(platform, session, provider, stale))


def penalty_deadlines(platform: Platform) -> Iterator[pb.Deadline]:
    return _messages(platform, elsewhere.penalties(platform))


def claim_deadlines(platform: Platform) -> Iterator[pb.Deadline]:
    return _messages(platform, elsewhere.claims(platform))


def data_deadlines(platform: Platform, provider: str | None) -> Iterator[pb.Deadline]:
    return _messages(platform, elsewhere.data(platform, provider))


def discrepancy_deadlines(platform: Platform) -> Iterator[pb.Deadline]:
    return _messages(platform, elsewhere.discrepancies(platform))
