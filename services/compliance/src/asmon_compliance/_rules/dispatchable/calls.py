"""Dispatchable reserve calls, built from a resource's log."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from asmon_compliance._rules.arrays import Spans, minutes
from asmon_compliance._rules.log.orders import (
    Log,
    calls_for_reserve,
    has_load,
    is_dispatchable,
    reports_a_trip,
)
from asmon_compliance._rules.model import Instruction, Meaning
from asmon_compliance._rules.parameters import Rules


@dataclass
class Call:
    opening: Instruction
    end_ms: int
    closing: Instruction | None = None
    trouble: bool = False
    targets: list[tuple[int, float]] = field(default_factory=list)
    """When each target in MW was given. An order to start may give none."""
    sync_ms: int | None = None
    offline_ms: int | None = None
    """When it first went offline after sync, if that was before the call ended."""

    @property
    def start_ms(self) -> int:
        return self.opening.time

    @property
    def latest_target_mw(self) -> float | None:
        return self.targets[-1][1] if self.targets else None


def build_calls(rows: Sequence[Instruction], online: Spans, offline: Spans, rules: Rules) -> Iterator[Call]:
    for call in _open_and_close(Log(rows, rules).rows, rules):
        if (row := call.closing) and reports_a_trip(row):
            was_lately_online = online.meets(row.time - minutes(rules.trouble_within_min), row.time)
            call.trouble = closes_a_live_call(call, row, rules) or was_lately_online
        call.sync_ms = online.first_within(call.start_ms, call.end_ms)
        if call.sync_ms is not None:
            call.offline_ms = offline.first_within(call.sync_ms, call.end_ms - 1)
        yield call


def closes_a_live_call(call: Call, row: Instruction, rules: Rules) -> bool:
    """Say whether a report of trouble belongs to the call: the plant had load, or had only just been called."""
    return row.from_mw > 0 or row.time - call.start_ms <= minutes(rules.trouble_within_min)


def _open_and_close(rows: Sequence[Instruction], rules: Rules) -> Iterator[Call]:
    call: Call | None = None
    for row in rows:
        if call and row.time > call.end_ms:
            yield call
            call = None
        is_soon = call is not None and row.time - call.start_ms <= minutes(rules.new_call_after_min)
        if call and row.meaning == Meaning.ONLINE and (is_soon or is_dispatchable(row)):
            # It only reports the synchronisation, and its MW is the load of that moment.
            if is_dispatchable(row) and has_load(row) and not call.targets:
                call.targets.append((row.time, row.to_mw))
            continue
        if call and not calls_for_reserve(row):
            call.end_ms, call.closing = row.time, row
            yield call
            call = None
        elif call and row.from_mw == 0 and not is_soon:
            call.end_ms = row.time
            yield call
            call = None
        if calls_for_reserve(row):
            call = call or Call(row, row.time + minutes(rules.call_max_h * 60))
            if has_load(row) and row.to_mw != call.latest_target_mw:
                call.targets.append((row.time, row.to_mw))
    if call:
        yield call


class Direction(NamedTuple):
    """An unbroken time in which the SO directs a resource, by orders or by calls."""

    first_row: Instruction
    end_ms: int

    @property
    def start_ms(self) -> int:
        return self.first_row.time


def directions(log: Log, rules: Rules) -> list[Direction]:
    """Return them in time order. A call outlasts the order that opened it where a report has come between."""
    ordered = [Direction(order.row, order.end_ms) for order in log.orders]
    called = [Direction(call.opening, call.end_ms) for call in _open_and_close(log.rows, rules)]
    joined: list[Direction] = []
    for each in sorted([*ordered, *called], key=lambda each: each.start_ms):
        if joined and joined[-1].end_ms >= each.start_ms:
            joined[-1] = joined[-1]._replace(end_ms=max(joined[-1].end_ms, each.end_ms))
        else:
            joined.append(each)
    return joined


def directed(log: Log, and_after_ms: int, rules: Rules) -> Spans:
    """Return when the SO directs a resource, or has let it go less than so long ago."""
    return Spans.of(*((each.start_ms, each.end_ms + and_after_ms) for each in directions(log, rules)))
