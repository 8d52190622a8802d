"""What the SO's orders excuse in regulating and contingency reserve (ASMM 5.3.3 (c), 5.4.4 (c)). It is our reading."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from asmon_compliance._rules.arrays import Spans, above, minutes
from asmon_compliance._rules.certification import is_battery
from asmon_compliance._rules.log.orders import Log, Order
from asmon_compliance._rules.model import (
    REVIEW,
    Basis,
    Finding,
    Level,
    Meaning,
    Premise,
    ResourceDay,
    figure,
    no_data,
    only,
)
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.telemetry import gaps_in, unknown_spans
from asmon_kit.market.time import DAY_MS, FOREVER_MS, INTERVAL_MS, time_of_day
from asmon_kit.market.vocabulary import MANUAL, OFFLINE, ONLINE, RESERVE_TYPE_OF

BEING_OFFLINE, BEING_ON_MANUAL = "offline", "on manual control"


@dataclass(frozen=True)
class Excuse:
    state: str
    """BEING_OFFLINE or BEING_ON_MANUAL."""
    start_ms: int
    end_ms: int
    order: Order


def excused_spans(excuses: Sequence[Excuse], state: str) -> Spans:
    return Spans.of(*((each.start_ms, each.end_ms) for each in excuses if each.state == state))


def excuses_for_being_offline(day: ResourceDay, log: Log, rules: Rules) -> Iterator[Excuse]:
    """A stop excuses it until the resource has had time to come back, or has come back."""
    online, offline = Spans.holding(day.status, ONLINE), Spans.holding(day.status, OFFLINE)
    for stop in (order for order in log.orders if order.is_stop):
        idles_a_battery = stop.row.meaning == Meaning.LOAD and any(
            is_battery(c, rules) for c in day.certifications[-1:]
        )
        was_broken_already = stop.trouble and day.status.at(stop.start_ms) == OFFLINE
        end_ms = stop.end_ms + minutes(rules.restart_max_min)
        stopped_ms = offline.first_within(stop.start_ms, end_ms - 1)
        if stopped_ms is not None and not (idles_a_battery or was_broken_already):
            back_ms = online.first_within(stopped_ms, end_ms) or FOREVER_MS
            yield Excuse(BEING_OFFLINE, stop.start_ms, min(end_ms, back_ms), stop)


def excuses_for_manual_control(day: ResourceDay, log: Log, rules: Rules) -> Iterator[Excuse]:
    """An order that was followed excuses it, from a little before the order until a little after its end."""
    on_manual, margin_ms = Spans.holding(day.mode, MANUAL), minutes(rules.manual_margin_min)
    for order in log.orders:
        start_ms, end_ms = order.start_ms - margin_ms, order.end_ms + margin_ms
        if on_manual.meets(start_ms, end_ms - 1) and _was_followed(day, order, end_ms, rules):
            yield Excuse(BEING_ON_MANUAL, start_ms, end_ms, order)


def _was_followed(day: ResourceDay, order: Order, through_ms: int, rules: Rules) -> bool:
    if order.mw is None:
        return True
    allowed_mw = max(
        rules.band_min_mw,
        abs(order.mw) * rules.band_pct / 100,
        abs(order.mw - order.row.from_mw) * (1 - rules.order_followed_pct / 100),
    )
    output_mw = day.output.between(order.start_ms, through_ms + 1).values
    return not above(np.abs(output_mw - order.mw), allowed_mw).all()


def without_excused_schedules(day: ResourceDay, excuses: Sequence[Excuse]) -> ResourceDay:
    """Return the day with no reserve in intervals whose offline time is all excused, or whose status is marked bad."""
    excused, unknown = excused_spans(excuses, BEING_OFFLINE), unknown_spans(day.status)
    if not len(excused.start_ms) and not len(unknown.start_ms):
        return day
    offline = Spans.holding(day.status, OFFLINE)
    midnights_ms = day.start_ms - DAY_MS, day.start_ms, day.start_ms + DAY_MS
    is_excused = np.concatenate(
        [unknown.touch(ms) | (offline.touch(ms) & ~offline.without(excused).touch(ms)) for ms in midnights_ms]
    )
    reserves = {commodity: np.where(is_excused, 0, day.schedules[commodity]) for commodity in RESERVE_TYPE_OF}
    return replace(day, schedules={**day.schedules, **reserves})


def check_load_held_on_manual(day: ResourceDay, log: Log, clause: str, rules: Rules) -> Iterator[Finding]:
    """The manual has no standard for manual control, so a load that is not held is a review and never a breach."""
    starts, ends = day.interval_starts, day.interval_starts + INTERVAL_MS
    throughout = day.throughout(Spans.holding(day.mode, MANUAL))
    for order in log.orders if throughout.any() else ():
        if order.mw is None:
            continue
        is_tested = throughout & (starts >= order.start_ms + minutes(rules.instruction_settles_min))
        is_tested &= ends <= order.end_ms
        is_covered = gaps_in(day.output, rules.dispatch_gap_s, rules).covered(starts, ends)
        gap = f"Output has a gap of more than {rules.dispatch_gap_s:g} s under an order on manual control"
        yield no_data("OUTPUT", is_tested & ~is_covered, gap)
        allowed_mw = max(rules.manual_band_min_mw, abs(order.mw) * rules.manual_band_pct / 100)
        mean_mw = day.per_interval_mean(day.output)
        for interval in np.flatnonzero(is_tested & is_covered & above(np.abs(mean_mw - order.mw), allowed_mw)).tolist():
            reason = (
                f"Told at {time_of_day(order.start_ms)} to hold {order.mw:g} MW, the resource gave a mean of "
                f"{figure(mean_mw[interval], places=3)} MW on manual control; {figure(allowed_mw)} MW either way is "
                "allowed."
            )
            yield Finding(
                REVIEW,
                clause,
                only(interval),
                reason,
                cause="Away from its ordered MW on manual control",
                basis=Basis.DELIVERY,
                premises=(Premise.MODE,),
                rows=(order.row,),
                levels=(Level("At most", order.mw + allowed_mw), Level("At least", order.mw - allowed_mw)),
            )
