"""Dispatchable reserve calls, built from the categories and MW of a Dispatch Instruction Report.

The SO's wording is free text, so nothing but a hint of failure is taken from it.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from asmon_compliance.rules.arrays import Spans, ms
from asmon_compliance.rules.model import Instruction
from asmon_compliance.rules.parameters import Rules
from asmon_kit.market_time import DAY_MS

DISPATCHABLE, RTD, TROUBLE = "DISPATCHABLERESERVE", "RTD", "GENERATORPROBLEMTROUBLETRIPPING"


def minutes(count: float) -> int:
    return ms(count * 60)


def category_key(text: str) -> str:
    return re.sub(r"[^A-Z]", "", text.upper())


def category(row: Instruction) -> str:
    return category_key(row.category)


def calls_for_reserve(row: Instruction) -> bool:
    return category(row) == DISPATCHABLE and row.to_mw > 0


@dataclass
class Call:
    opening: Instruction
    end_ms: int
    closing: Instruction | None = None
    trouble: bool = False
    targets: list[tuple[int, float]] = field(default_factory=list)
    """When each target in MW was given, the first with the call."""
    sync_ms: int | None = None
    offline_ms: int | None = None
    """When it first went offline after sync, if that was before the call ended."""

    @property
    def start_ms(self) -> int:
        return self.opening.time

    @property
    def latest_target_mw(self) -> float:
        _, target_mw = self.targets[-1]
        return target_mw


def build_calls(rows: Sequence[Instruction], online: Spans, offline: Spans, rules: Rules) -> Iterator[Call]:
    for call in _open_and_close(rows, rules):
        if (row := call.closing) and category(row) == TROUBLE and row.to_mw == 0:
            recent_ms = row.time - minutes(rules.trouble_within_min)
            call.trouble = row.from_mw > 0 or call.start_ms >= recent_ms or online.meets(recent_ms, row.time)
        call.sync_ms = online.first_within(call.start_ms, call.end_ms)
        if call.sync_ms is not None:
            call.offline_ms = offline.first_within(call.sync_ms, call.end_ms - 1)
        yield call


def _open_and_close(rows: Sequence[Instruction], rules: Rules) -> Iterator[Call]:
    call: Call | None = None
    for row in rows:
        if call and row.time > call.end_ms:
            yield call
            call = None
        if call and not calls_for_reserve(row):
            call.end_ms, call.closing = row.time, row
            yield call
            call = None
        elif call and row.from_mw == 0 and row.time - call.start_ms > minutes(rules.new_call_after_min):
            call.end_ms = row.time
            yield call
            call = None
        elif call and row.to_mw != call.latest_target_mw:
            call.targets.append((row.time, row.to_mw))
        if call is None and calls_for_reserve(row):
            call = Call(row, row.time + minutes(rules.call_max_h * 60), targets=[(row.time, row.to_mw)])
    if call:
        yield call


def last_quiet_moment(rows: Sequence[Instruction], known_from_ms: int, before_ms: int) -> int | None:
    """The latest time, up to `before_ms`, from which the rows give the right calls whatever came earlier.

    That is a row that closes any call, or the end of a whole day with no row. None if there is no such time
    since `known_from_ms`, and earlier reports must be read.
    """
    moment = before_ms
    for row in reversed([row for row in rows if row.time < before_ms]):
        if moment - row.time > DAY_MS:
            return moment
        if not calls_for_reserve(row):
            return row.time
        moment = row.time
    return moment if moment - known_from_ms > DAY_MS else None
