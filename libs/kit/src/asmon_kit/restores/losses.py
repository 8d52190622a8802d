"""Holds two services' histories against each other, and says in words what one of them has lost."""

from collections.abc import Callable
from datetime import UTC
from typing import NamedTuple

from google.protobuf.timestamp_pb2 import Timestamp

from asmon.common.v1 import history_pb2 as pb


class Keeper(NamedTuple):
    """A service, and the way to ask for its history."""

    name: str
    ask: Callable[[pb.GetHistoryRequest], pb.GetHistoryResponse]


def _question(witness: str, its_history: pb.GetHistoryResponse, owner: str) -> pb.GetHistoryRequest:
    return pb.GetHistoryRequest(mark=its_history.known_marks.get(owner), witness=witness)


def losses_between(one: Keeper, other: Keeper) -> tuple[list[pb.HistoryLoss], pb.GetHistoryResponse]:
    """Return what either has lost of what the other has seen, and the history of `other`.

    A mark is looked for only after it was read, so writes that go on meanwhile do no harm.
    """
    others_history = other.ask(_question(one.name, one.ask(pb.GetHistoryRequest()), other.name))
    ones_history = one.ask(_question(other.name, others_history, one.name))
    return [each.loss for each in (others_history, ones_history) if each.HasField("loss")], others_history


def moment(time: Timestamp) -> str:
    """Return a time as PostgreSQL's recovery_target_time takes it."""
    return time.ToDatetime(UTC).isoformat(" ", "microseconds")


def in_words(loss: pb.HistoryLoss) -> str:
    lost = f"The database of {loss.service} lacks a write of {moment(loss.lost_write_time)}"
    kept = f"those up to {moment(loss.last_kept_time)}" if loss.HasField("last_kept_time") else "no earlier one"
    return f"{lost}, which {loss.witness} has seen. It has {kept}."
