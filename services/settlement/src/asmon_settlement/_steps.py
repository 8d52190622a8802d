"""Records who took each step, and refuses a step whose plan is no longer the one that was previewed.

A preview's token has a digest of its plan, and the number of the last step that was taken before it.
"""

import hashlib
from collections.abc import Collection, Iterable

from google.protobuf.message import Message
from sqlmodel import Session, col, func, select

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.changes import by_whom, number_in_a_token, outdated
from asmon_kit.messages.wire import millis
from asmon_kit.security.identity import caller
from asmon_settlement._tables import StepRow

_LISTED = 500


def record(session: Session, now_ms: int, step: pb.Step) -> None:
    """A step that names no party is the caller's."""
    if not step.party:
        step.party, step.person = caller().party, caller().person
    step.time.FromMilliseconds(now_ms)
    session.add(StepRow(billing_period=step.billing_period, message=step.SerializeToString()))


def last_number(session: Session) -> int:
    return session.exec(select(func.max(StepRow.id))).one() or 0


def steps_after(session: Session, number: int, billing_period: str = "") -> list[pb.Step]:
    query = select(StepRow).where(col(StepRow.id) > number).order_by(col(StepRow.id)).limit(_LISTED)
    rows = session.exec(query.filter_by(billing_period=billing_period) if billing_period else query).all()
    steps = [pb.Step.FromString(row.message) for row in rows]
    for step, row in zip(steps, rows, strict=True):
        step.number = row.id or 0
    return steps


def digest_of_a_plan(messages: Iterable[Message], but_for: Collection[str] = (), more: object = None) -> str:
    """`but_for` names the fields that say who takes the step, when and why, and not what it does."""
    digest = hashlib.sha256(repr(more).encode())
    for message in messages:
        copy = type(message)()
        copy.CopyFrom(message)
        for name in but_for:
            copy.ClearField(name)
        digest.update(copy.SerializeToString(deterministic=True))
    return digest.hexdigest()[:16]


def preview_token(plan_digest: str, last_step: int) -> str:
    return f"{plan_digest}:{last_step}"


def has_any_since(session: Session, token: str, actions: Collection[str], billing_period: str) -> bool:
    """Tell whether one of some steps has been taken in a period since a preview."""
    later = steps_after(session, number_in_a_token(token.partition(":")[2]), billing_period)
    return len(later) == _LISTED or any(step.action in actions for step in later)


def require_as_previewed(
    session: Session, token: str, plan_digest: str, actions: Collection[str], billing_period: str = ""
) -> None:
    """`actions` are the steps that can change such a plan. Without a token there is nothing to hold it to."""
    previewed, _, last_step = token.partition(":")
    if token and previewed != plan_digest:
        changes = [
            f"{by_whom(step.party, step.person, millis(step.time))}: {spoken(step.action)}. {step.detail}."
            for step in steps_after(session, number_in_a_token(last_step), billing_period)
            if step.action in actions
        ]
        raise outdated("the preview", changes or ["It rests on other data or other figures now."])
