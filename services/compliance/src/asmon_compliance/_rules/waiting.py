"""When a breach may be flagged (ASMM 7.2.1). A flag accuses a plant, so it waits for data that could still clear it."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from asmon_compliance._rules.model import Finding, Premise, ResourceDay
from asmon_compliance._rules.parameters import Rules
from asmon_kit.market.time import INTERVALS_PER_DAY, ONE_DAY, day_of


class Wait(NamedTuple):
    first_day_to_flag: date
    """From then on, the data is overdue."""
    dataset: str


def wait_of(day: ResourceDay, interval: int, breaches: Sequence[Finding], rules: Rules) -> Wait | None:
    """Return what a breach waits for, and until when. None where some breach stands whatever comes."""
    awaited = [_awaited(day, interval, breach, rules) for breach in breaches]
    if rules.data_due_days == "none" or None in awaited:
        return None
    trading_day, dataset = min(filter(None, awaited))
    return Wait(trading_day + timedelta(days=rules.data_due_days) + ONE_DAY, dataset)


def _awaited(day: ResourceDay, interval: int, breach: Finding, rules: Rules) -> tuple[date, str] | None:
    """An energy schedule near it, as tomorrow's first, may be a reason to run. Today's report may hold an order."""
    place, margin = INTERVALS_PER_DAY + interval, rules.schedule_margin_intervals
    nearby = slice(place - margin, place + margin + 1)
    unscheduled_ms = day.three_days_starts[nearby][np.isnan(day.schedules["EN"][nearby])]
    if Premise.NO_SCHEDULE in breach.premises and len(unscheduled_ms):
        return day_of(int(unscheduled_ms[-1])), "SCHEDULES"
    return (day.day, "DISPATCH_INSTRUCTIONS") if Premise.NO_ORDER in breach.premises and not day.has_report else None
