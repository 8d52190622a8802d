"""One resource's log. It gives each row its meaning, and says what order is in force at any time.

All of this is our reading. A plant must obey the SO (Dispatch Protocol 11.3.3), so obeying is never a breach.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile

from asmon_compliance._rules.arrays import Spans, minutes
from asmon_compliance._rules.log.wordings import category_key, sense_of
from asmon_compliance._rules.model import Instruction, Meaning, ResourceDay
from asmon_compliance._rules.parameters import Rules
from asmon_kit.market.time import DAY_MS, FOREVER_MS

DISPATCHABLE, RTD, TROUBLE = "DISPATCHABLERESERVE", "RTD", "GENERATORPROBLEMTROUBLETRIPPING"
_MERIT_ORDER = {"MOTRAISE": 1, "MOTLOWER": -1}

_BY_CATEGORY_AND_MW = (Meaning.UNKNOWN, Meaning.UNREAD)
"""A row with no meaning of its own is taken for what its category and MW suggest."""


def with_meaning(row: Instruction, rules: Rules) -> Instruction:
    """Return the row as the rules read it. A meaning that it has already, as from the ECO, outranks the vocabulary."""
    if not rules.wordings:
        return replace(row, meaning=Meaning.UNREAD)
    meaning, says_charge = sense_of(row.instruction, row.category, rules)
    return replace(row, meaning=row.meaning or meaning, to_mw=0 - abs(row.to_mw) if says_charge else row.to_mw)


def category(row: Instruction) -> str:
    return category_key(row.category)


def categories_known_to(rules: Rules) -> set[str]:
    """Return every category that a rule tells from the others."""
    named = (name for entry in (*rules.own_wordings, *rules.wordings) for name in entry.categories)
    reserves = ("REGULATING RESERVE", "CONTINGENCY RESERVE")
    return {DISPATCHABLE, TROUBLE, RTD, *_MERIT_ORDER, *map(category_key, (*named, *reserves))}


def is_dispatchable(row: Instruction) -> bool:
    return category(row) == DISPATCHABLE


def calls_for_reserve(row: Instruction) -> bool:
    """Say whether a row opens or continues a call on dispatchable reserve."""
    gives_load = row.to_mw > 0 and row.meaning in (Meaning.LOAD, Meaning.ONLINE, *_BY_CATEGORY_AND_MW)
    return is_dispatchable(row) and (row.meaning == Meaning.START or gives_load)


def reports_a_trip(row: Instruction) -> bool:
    return category(row) == TROUBLE and row.to_mw == 0 and row.meaning in (Meaning.TROUBLE, *_BY_CATEGORY_AND_MW)


def asks_for_a_move(row: Instruction) -> bool:
    return bool(row.direction) and row.meaning in (Meaning.START, Meaning.LOAD, *_BY_CATEGORY_AND_MW)


def instructs_governor(row: Instruction, reserve_type: str) -> bool:
    """Say whether a row is an instruction under 5.6.3, for that reserve."""
    return category(row) == category_key(f"{reserve_type} RESERVE") and asks_for_a_move(row)


def redispatches_by_merit(row: Instruction) -> bool:
    """Say whether a row raises or lowers a unit by the merit order table (Dispatch Protocol 10.6)."""
    return _MERIT_ORDER.get(category(row)) == row.direction and (asks_for_a_move(row) or row.meaning == Meaning.STOP)


def with_its_target(row: Instruction) -> Instruction:
    """Return the row with the MW that it asks for, which for a stop is 0 whatever was logged."""
    return replace(row, to_mw=0) if row.meaning == Meaning.STOP else row


def has_load(row: Instruction) -> bool:
    return row.to_mw > 0


@dataclass(frozen=True)
class Order:
    row: Instruction
    end_ms: int
    """It is in force until then, excluded."""
    trouble: Instruction | None = None
    """For a stop: the row before it, if that reports trouble and none has said that it is over."""

    @property
    def start_ms(self) -> int:
        return self.row.time

    @property
    def is_stop(self) -> bool:
        return _is_stop(self.row)

    @property
    def mw(self) -> float | None:
        """Return the MW that was ordered, or None for an order to start that gives none."""
        return 0 if self.is_stop else self.row.to_mw or None

    def may_run_until_ms(self, rules: Rules) -> int:
        """5.5.1: a resource has time to shut down after an order has ended, or after it was told to stop."""
        return (self.start_ms if self.is_stop else self.end_ms) + minutes(rules.shutdown_max_min)


def _is_order(row: Instruction) -> bool:
    return row.meaning in (Meaning.START, Meaning.LOAD, Meaning.STOP) and category(row) != RTD


def _is_stop(row: Instruction) -> bool:
    return row.meaning == Meaning.STOP or (row.meaning == Meaning.LOAD and row.to_mw == 0)


def _is_aside(row: Instruction) -> bool:
    return row.meaning in (Meaning.RESTORED, Meaning.NOTE)


def last_quiet_moment(rows: Sequence[Instruction], known_from_ms: int, before_ms: int) -> int | None:
    """Return the latest time, up to `before_ms`, from which the rows give the right calls whatever came earlier.

    That is a row that closes any call, or the end of a whole day with no row. None if there is no such time
    since `known_from_ms`, and earlier reports must be read.
    """
    moment = before_ms
    for row in reversed([row for row in rows if row.time < before_ms and not _is_aside(row)]):
        if moment - row.time > DAY_MS:
            return moment
        if not (calls_for_reserve(row) or row.meaning == Meaning.ONLINE):
            return row.time
        moment = row.time
    return moment if moment - known_from_ms > DAY_MS else None


class Log:
    def __init__(self, rows: Sequence[Instruction], rules: Rules) -> None:
        """`rows` are in time order."""
        self._rules = rules
        self.every_row = [with_meaning(row, rules) for row in rows]
        self.rows = [row for row in self.every_row if not _is_aside(row)]
        """The rows that the rules see."""

    @classmethod
    def of(cls, day: ResourceDay, rules: Rules) -> "Log":
        return cls([*day.earlier_instructions, *day.instructions], rules)

    @cached_property
    def orders(self) -> list[Order]:
        """Return the orders. They are in time order, and never overlap."""
        return [
            Order(row, self._end_of_order(place), self._trouble_before(row) if _is_stop(row) else None)
            for place, row in enumerate(self.rows)
            if _is_order(row)
        ]

    def orders_between(self, start_ms: int, end_ms: int) -> list[Order]:
        """Return the orders that are in force at some time from start to end, the end excluded."""
        return [order for order in self.orders if order.start_ms < end_ms and order.end_ms > start_ms]

    def in_force(self, and_after_ms: int = 0) -> Spans:
        """Return when some order is in force, or has ended less than so long ago."""
        return Spans.of(*((order.start_ms, order.end_ms + and_after_ms) for order in self.orders))

    def leave_to_run(self) -> Iterator[tuple[int, int]]:
        """Yield the times in which rows other than a call's let a resource be online (5.5.1)."""
        for order in self.orders:
            yield order.start_ms, order.may_run_until_ms(self._rules)
        for place, row in enumerate(self.rows):
            if has_load(row) and category(row) not in (DISPATCHABLE, RTD) and row.meaning != Meaning.RELEASE:
                yield row.time, min(self._lapses_ms(row), self._time_of(place + 1))

    def told_mw(self, time_ms: int) -> float | None:
        """Return the MW of the latest row at a time, unless that hands the resource back or has lapsed."""
        for row in [row for row in self.rows if row.time <= time_ms < self._lapses_ms(row)][-1:]:
            return None if row.meaning == Meaning.RELEASE else with_its_target(row).to_mw
        return None

    def bearing_on(self, start_ms: int, end_ms: int) -> tuple[Instruction, ...]:
        """Return the rows that say what a resource had been told in a stretch of time.

        They are those in it or within the time to obey, and the latest before them. Where that one only reports a
        start or a stop, the row before it counts too.
        """
        since_ms = start_ms - minutes(self._rules.shutdown_max_min)
        until_ms = end_ms + minutes(self._rules.manual_margin_min)
        before = [row for row in self.rows if row.time < since_ms < self._lapses_ms(row)]
        is_report = bool(before) and before[-1].meaning in (Meaning.ONLINE, Meaning.OFFLINE)
        return (*before[-2 if is_report else -1 :], *(row for row in self.rows if since_ms <= row.time < until_ms))

    def restorations_before(self, order: Order) -> list[Instruction]:
        """Return the row just before a stop, if it says that earlier trouble is over."""
        return [row for row in self._said_before(order.row)[-1:] if order.is_stop and row.meaning == Meaning.RESTORED]

    def _time_of(self, place: int) -> int:
        return self.rows[place].time if place < len(self.rows) else FOREVER_MS

    def _lapses_ms(self, row: Instruction) -> int:
        return row.time + minutes(self._rules.instruction_holds_h * 60)

    def _end_of_order(self, place: int) -> int:
        order, following = self.rows[place], self.rows[place + 1 : place + 2]
        is_reported_done = bool(following) and self._reports_it_done(order, following[0])
        return min(self._lapses_ms(order), self._time_of(place + 1 + is_reported_done))

    def _reports_it_done(self, order: Instruction, row: Instruction) -> bool:
        if order.meaning == Meaning.START and row.meaning == Meaning.ONLINE:
            is_soon = row.time - order.time <= minutes(self._rules.new_call_after_min)
            return is_soon or category(row) == category(order)
        return _is_stop(order) and not is_dispatchable(order) and row.meaning == Meaning.OFFLINE

    def _said_before(self, order: Instruction) -> list[Instruction]:
        return [row for row in takewhile(lambda row: row is not order, self.every_row) if row.meaning != Meaning.NOTE]

    def _trouble_before(self, order: Instruction) -> Instruction | None:
        return next((row for row in self._said_before(order)[-1:] if row.meaning == Meaning.TROUBLE), None)
