"""Fingerprints of any resource over any days, by hour, day or billing period."""

import threading
from collections.abc import Iterable, Iterator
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
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.rulebook import Editions
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import HOUR_MS, BillingPeriod, day_end, day_start
from asmon_kit.market.vocabulary import AGC, GCM
from asmon_kit.messages.wire import RESERVE_TYPE, timestamp

_DAYS_AT_ONCE = 8
_NOTHING_TO_FIT = "It was on neither AGC nor a governor with a certified droop, as far as the data shows."


class Control(NamedTuple):
    """A governor under one certified droop or, with neither field, AGC."""

    reserve_type: str = ""
    droop_pct: float | None = None


class _Hour(NamedTuple):
    day: date
    start_ms: int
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
    """The fingerprints of each hour, day or period. `days` are in order, and others between them are left out."""
    rules = editions.on(days[-1]).rules
    return _fitted(_hours(data, resource, days, rules), grouping, rules)


def _fitted(all_hours: Iterable[_Hour], grouping: str, rules: Rules) -> Iterator[list[pb.Fingerprint]]:
    def group_of(hour: _Hour) -> object:
        return {"HOUR": hour.start_ms, "DAY": hour.day, "PERIOD": BillingPeriod.of(hour.day)}[grouping]

    for _, hours in groupby(all_hours, group_of):
        totals: dict[Control, Sums | None] = {}
        starts_ms = []
        for hour in hours:
            starts_ms.append(hour.start_ms)
            for control, sums in hour.sums.items():
                so_far = totals.get(control)
                totals[control] = so_far + sums if so_far and sums else so_far or sums
        start_ms, end_ms = starts_ms[0], starts_ms[-1] + HOUR_MS
        yield [
            fingerprint_message(fingerprint.fit(sums, rules), control, start_ms, end_ms)
            for control, sums in totals.items()
        ] or [pb.Fingerprint(start_time=timestamp(start_ms), end_time=timestamp(end_ms), summary=_NOTHING_TO_FIT)]


@cached(
    LRUCache(1000),
    lambda data, _, resource, days: (data.revision, resource, tuple(days)),
    condition=threading.Condition(),
)
def fingerprints_of_a_period(
    data: StoredData, editions: Editions, resource: str, days: list[date]
) -> dict[str, list[list[pb.Fingerprint]]]:
    """By day and as a whole, from one reading. People ask for both again and again, and editions never change."""
    rules = editions.on(days[-1]).rules
    hours = list(_hours(data, resource, days, rules))
    return {grouping: list(_fitted(hours, grouping, rules)) for grouping in ("DAY", "PERIOD")}


def _hours(data: StoredData, resource: str, days: list[date], rules: Rules) -> Iterator[_Hour]:
    for _, near in groupby(days, lambda day: (day - days[0]).days // _DAYS_AT_ONCE):
        some = list(near)
        for source in Batch(data, [resource], some[0], some[-1], rules).inputs(resource, scheduled_only=False):
            if (day := source.day.day) in some:
                observed = Observed(telemetry.usable(source.day, rules), rules)
                for start_ms in range(day_start(day), day_end(day), HOUR_MS):
                    sums = {
                        control: behaviour.sums(start_ms, start_ms + HOUR_MS)
                        for control, behaviour in _behaviours(observed, start_ms)
                    }
                    yield _Hour(day, start_ms, sums)


def _behaviours(observed: Observed, start_ms: int) -> Iterator[tuple[Control, Behaviour]]:
    """What the resource followed at some time in an hour."""
    day, last_ms = observed.day, start_ms + HOUR_MS - 1
    if Spans.holding(day.mode, AGC).meets(start_ms, last_ms):
        yield Control(), Behaviour(observed, None)
    if Spans.holding(day.mode, GCM).meets(start_ms, last_ms):
        for reserve_type in ("REGULATING", "CONTINGENCY"):
            governor = certification_at(day, reserve_type, start_ms, observed.rules)
            if governor and has_governor(governor):
                yield Control(reserve_type, governor.droop_pct), Behaviour(observed, governor)
