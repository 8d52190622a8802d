"""What the services say that this party can do now. A page draws a button only for that, and so holds no rule."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeVar

import grpc

from asmon.compliance.v1 import cycle_pb2, overview_pb2
from asmon_console._visits.visit import note_absent, services
from asmon_kit.calling.client import PAGE_SIZE
from asmon_kit.messages.wire import Names

Answer = TypeVar("Answer")
_ACTION: "Names[cycle_pb2.Action.ValueType]" = Names(cycle_pb2.Action)


class Offered(NamedTuple):
    actions: set[str]
    due: set[str]
    obstacles: Mapping[str, str]


def named(actions: Iterable["cycle_pb2.Action.ValueType"]) -> set[str]:
    return set(map(_ACTION.label, actions))


def offered(billing_period: str = "", case_id: str = "") -> Offered:
    answer = services().overview.ListActions(
        overview_pb2.ListActionsRequest(billing_period=billing_period, case_id=case_id)
    )
    obstacles = {_ACTION.label(each.action): each.reason for each in answer.obstacles}
    return Offered(named(answer.actions), named(answer.due_actions), obstacles)


def deadlines() -> list[cycle_pb2.Deadline]:
    asked, found = cycle_pb2.ListDeadlinesRequest(page_size=PAGE_SIZE), list[cycle_pb2.Deadline]()
    while True:
        answer = services().cycle.ListDeadlines(asked)
        found += answer.deadlines
        note_absent(answer.unreachable)
        if not answer.next_page_token:
            return found
        asked.page_token = answer.next_page_token


def previewed(preview: Callable[[], Answer]) -> tuple[Answer | None, str]:
    """Return a step's preview, or else why the step would be refused now."""
    try:
        return preview(), ""
    except grpc.RpcError as error:
        if error.code() != grpc.StatusCode.FAILED_PRECONDITION:
            raise
        return None, error.details() or ""
