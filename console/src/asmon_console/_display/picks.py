"""Intervals as a form names them. It lists them outright, so that a step takes just what the page showed."""

from collections.abc import Iterable, Iterator
from urllib.parse import quote, unquote

from flask import request

from asmon.compliance.v1 import cycle_pb2, overview_pb2
from asmon_kit.market.time import INTERVAL_MS
from asmon_kit.messages.wire import RESERVE_TYPE, Key, millis
from asmon_kit.party.client import Failure

_MOST = 200_000


def _pick(resource: str, reserve_type: str, first_ms: int, last_ms: int) -> str:
    return f"{quote(resource, safe='')}|{reserve_type}|{first_ms}|{last_ms}"


def of_key(key: Key) -> str:
    return _pick(*key, key.interval_end_time)


def of_range(group: overview_pb2.FindingGroup, span: overview_pb2.FindingGroup.Range) -> str:
    ends_ms = millis(span.first_interval_end_time), millis(span.last_interval_end_time)
    return _pick(group.resource_name, RESERVE_TYPE.label(group.reserve_type), *ends_ms)


def of_group(group: overview_pb2.FindingGroup) -> str:
    return " ".join(of_range(group, span) for span in group.ranges)


def keys_in(picks: Iterable[str]) -> Iterator[Key]:
    count = 0
    for pick in " ".join(picks).split():
        try:
            resource, reserve_type, first, last = pick.split("|")
            ends_ms = range(int(first), int(last) + 1, INTERVAL_MS)
            is_sound = 0 < ends_ms[0] <= ends_ms[-1] < 10**13 and (count := count + len(ends_ms)) <= _MOST
        except (ValueError, IndexError, OverflowError):
            is_sound = False
        if not is_sound:
            raise Failure(f"The choice of intervals cannot be read, or has more than {_MOST:,}.")
        yield from (Key(unquote(resource), reserve_type, end_ms) for end_ms in ends_ms)


def selection_of(picks: Iterable[str]) -> cycle_pb2.Selection:
    if not (keys := [key.message() for key in keys_in(picks)]):
        raise Failure("Choose at least one interval.")
    return cycle_pb2.Selection(keys=keys)


def picked() -> cycle_pb2.Selection:
    return selection_of(request.form.getlist("pick"))
