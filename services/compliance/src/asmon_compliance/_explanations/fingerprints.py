"""Fingerprints of any resource over any days, by hour, day or billing period."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import groupby
from typing import NamedTuple

from cachetools import LRUCache, cached

from asmon.compliance.v1 import verdicts_pb2 as pb
from asmon_compliance._inputs.inputs import Batch
from asmon_compliance._rules import telemetry
from asmon_compliance._rules.arrays import Spans
from asmon_compliance._rules.behaviour import fingerprint
from asmon_compliance._rules.behaviour.behaviour import Behaviour, Observed, has_governor, in_words
from asmon_compliance._rules.behaviour.fingerprint import Fingerprint, Sums
from asmon_compliance._rules.certification import certification_at
from asmon_compliance._rules.model import ResourceDay
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.rulebook import Editions
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import HOUR_MS, BillingPeriod, day_end, day_of, day_start
from asmon_kit.market.vocabulary import AGC, GCM
from asmon_kit.messages.wire import RESERVE_TYPE, timestamp

_DAYS_AT_ONCE = 8
_NOTHING_TO_FIT = "It was on neither AGC nor a governor with a certified droop, as far as the data shows."


class Control(NamedTuple):
    """A governor under one certified droop or, with neither field, AGC."""

    reserve_type: str = ""
    droop_pct: float | None = None


class Stretch(NamedTuple):
    """An hour, or many in a row, with the sums of what the resource followed in it."""

    start_ms: int
    end_ms: int
    sums: dict[Control, Sums | None]


def fingerprint_message(fitted: Fingerprint | None, control: Control, start_ms: int, end_ms: int) -> pb.Fingerprint:
    words = in_words(fitted, control.droop_pct)
    message = pb.Fingerprint(
        start_time=timestamp(start_ms),
        end_time=timestamp(end_ms),
        control=pb.Fingerprint.CONTROL_GCM if control.droop_pct else pb.Fingerprint.CONTROL_AGC,
        reserve_type=RESERVE_TYPE.number(control.reserve_type if control.droop_pct else ""),
        certified_droop_pct=control.droop_pct,
        summary=f"{words[0].upper()}{words[1:]}.",
    )
    if fitted:
        message.strength, message.explained, message.fitted_s = fitted.strength, fitted.explained, fitted.seconds
        message.limited = fitted.is_limited
    if fitted and fitted.follows:
        message.delay_s, message.shift_s, message.lag_s = fitted.delay_s, fitted.shift_s, fitted.lag_s
        if control.droop_pct and (droop_pct := fitted.droop_pct(control.droop_pct)):
            message.droop_pct = droop_pct
    return message


def fit_fingerprints(
    data: StoredData, editions: Editions, resource: str, days: list[date], grouping: str
) -> Iterator[list[pb.Fingerprint]]:
    """Fit the fingerprints of each hour, day or period. `days` are in order, and others between them are left out."""
    rules = editions.on(days[-1]).rules
    return fitted_by(grouping, read_hours(data, resource, days, rules), rules)


def added_up(stretches: Iterable[Stretch]) -> Stretch:
    totals: dict[Control, Sums | None] = {}
    times_ms = []
    for stretch in stretches:
        times_ms += [stretch.start_ms, stretch.end_ms]
        for control, sums in stretch.sums.items():
            so_far = totals.get(control)
            totals[control] = so_far + sums if so_far and sums else so_far or sums
    return Stretch(times_ms[0], times_ms[-1], totals)


def fitted_by(grouping: str, stretches: Iterable[Stretch], rules: Rules) -> Iterator[list[pb.Fingerprint]]:
    def group_of(stretch: Stretch) -> object:
        day = day_of(stretch.start_ms)
        return {"HOUR": stretch.start_ms, "DAY": day, "PERIOD": BillingPeriod.of(day)}[grouping]

    for _, own in groupby(stretches, group_of):
        start_ms, end_ms, totals = added_up(own)
        yield [
            fingerprint_message(fingerprint.fit(sums, rules), control, start_ms, end_ms)
            for control, sums in totals.items()
        ] or [pb.Fingerprint(start_time=timestamp(start_ms), end_time=timestamp(end_ms), summary=_NOTHING_TO_FIT)]


class FirstDays(NamedTuple):
    """A period's first days, fitted. Later days can be added without reading these again."""

    total: Stretch
    by_day: list[list[pb.Fingerprint]]

    @property
    def last_day(self) -> date:
        return day_of(self.total.end_ms - 1)

    @classmethod
    def of(cls, before: "FirstDays | None", hours: Sequence[Stretch], rules: Rules) -> "FirstDays":
        earlier_total, earlier_days = ([before.total], before.by_day) if before else ([], [])
        return cls(added_up([*earlier_total, *hours]), [*earlier_days, *fitted_by("DAY", hours, rules)])


@cached(
    LRUCache(1000),
    lambda data, editions, resource, days, before=None: (
        (data.revision, hash(repr(editions.on(days[-1]).rules)), resource, *days)
    ),
    condition=threading.Condition(),
)
def fingerprints_of_a_period(
    data: StoredData, editions: Editions, resource: str, days: list[date], before: FirstDays | None = None
) -> dict[str, list[list[pb.Fingerprint]]]:
    """Fit a period's fingerprints by day and as a whole, as a page asks for both.

    Only the days after `before` are read.
    """
    rules = editions.on(days[-1]).rules
    hours = list(read_hours(data, resource, [day for day in days if not before or day > before.last_day], rules))
    whole = FirstDays.of(before, hours, rules)
    return {"DAY": whole.by_day, "PERIOD": list(fitted_by("PERIOD", [whole.total], rules))}


def few_at_a_time(days: Sequence[date]) -> Iterator[list[date]]:
    return (list(near) for _, near in groupby(days, lambda day: (day - days[0]).days // _DAYS_AT_ONCE))


def read_hours(data: StoredData, resource: str, days: list[date], rules: Rules) -> Iterator[Stretch]:
    for some in few_at_a_time(days):
        for source in Batch(data, [resource], some[0], some[-1], rules).inputs(resource, scheduled_only=False):
            if source.day.day in some:
                yield from hours_of(source.day, rules)


def hours_of(day: ResourceDay, rules: Rules) -> Iterator[Stretch]:
    observed = Observed(telemetry.usable(day, rules), rules)
    for start_ms in range(day_start(day.day), day_end(day.day), HOUR_MS):
        has_output = len(day.output.between(start_ms, end_ms := start_ms + HOUR_MS))
        sums = {
            control: behaviour.sums(start_ms, end_ms) if has_output else None
            for control, behaviour in _behaviours(observed, start_ms)
        }
        yield Stretch(start_ms, end_ms, sums)


def _behaviours(observed: Observed, start_ms: int) -> Iterator[tuple[Control, Behaviour]]:
    """Yield what the resource followed at some time in an hour."""
    day, last_ms = observed.day, start_ms + HOUR_MS - 1
    if Spans.holding(day.mode, AGC).meets(start_ms, last_ms):
        yield Control(), Behaviour(observed, None)
    if Spans.holding(day.mode, GCM).meets(start_ms, last_ms):
        for reserve_type in ("REGULATING", "CONTINGENCY"):
            governor = certification_at(day, reserve_type, start_ms, observed.rules)
            if governor and has_governor(governor):
                yield Control(reserve_type, governor.droop_pct), Behaviour(observed, governor)
