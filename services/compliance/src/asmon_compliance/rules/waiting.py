"""When a breach may be flagged (ASMM 7.2.1). A flag accuses a plant, so it waits for data that could still clear it."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from asmon_compliance.rules.model import Finding, Premise, ResourceDay
from asmon_compliance.rules.parameters import Rules
from asmon_kit.market_time import INTERVALS_PER_DAY, ONE_DAY


def first_day_to_flag(day: ResourceDay, interval: int, breaches: Sequence[Finding], rules: Rules) -> date | None:
    """Return the day from which the data that has not come is overdue. None where some breach stands whatever comes."""
    awaited_days = [_awaited_day(day, interval, breach, rules) for breach in breaches]
    if rules.data_due_days == "none" or None in awaited_days:
        return None
    return min(filter(None, awaited_days)) + timedelta(days=rules.data_due_days) + ONE_DAY


def _awaited_day(day: ResourceDay, interval: int, breach: Finding, rules: Rules) -> date | None:
    """Tomorrow's schedules may give it a reason to run, and today's report an order."""
    tomorrow = slice(2 * INTERVALS_PER_DAY, INTERVALS_PER_DAY + interval + rules.schedule_margin_intervals + 1)
    lacks_a_row = np.isnan([mw[tomorrow] for mw in day.schedules.values()]).all(axis=0)
    if Premise.NO_SCHEDULE in breach.premises and lacks_a_row.any():
        return day.day + ONE_DAY
    return day.day if Premise.NO_ORDER in breach.premises and not day.has_report else None
