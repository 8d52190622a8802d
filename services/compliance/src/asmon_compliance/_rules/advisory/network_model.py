"""The timetable for updating the Market Network Model (its manual's 4.5 and 5.5)."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta

from asmon_kit.market.time import BillingPeriod, day_end
from asmon_kit.market.working_days import add_working_days

WORKING_DAYS_AROUND = 2
REPORT_WORKING_DAYS = 10

_TABLE = (
    # Who owes the step, its last day counted from deployment, and whether every update has it.
    ("GENERATOR_SPECIFICATIONS", "Generator", -10, False),
    ("LOAD_SPECIFICATIONS", "SO", -10, False),
    ("DISTRIBUTION_NOTICE", "Network service provider", -9, False),
    ("REGISTRATION", "MO", -8, False),
    ("GRID_NOTICE", "SO", -7, True),
    ("PREPARATION", "MO", -6, True),
    ("MODEL_UPDATE", "MO", -3, True),
    ("TESTING", "MO", -3, True),
    ("ENERGISATION_SCHEDULE", "SO", -2, True),
    ("PLANNED_NOTICE", "MO", 0, True),
    ("DEPLOYMENT", "MO", 0, True),
    ("DEPLOYED_NOTICE", "MO", 0, True),
    ("UPDATE_TO_SO", "MO", 0, True),
    ("MONITORING", "MO", 7, True),
)
"""The manual's "before D-9" is read as by the end of D-10."""


@dataclass(frozen=True)
class Step:
    name: str
    owed_by: str
    due_ms: int
    is_always_needed: bool = True


def timetable(deployment: date, is_urgent: bool, holidays: Collection[date]) -> list[Step]:
    """An urgent update needs only its requirements beforehand (4.5.8(e))."""
    steps = [
        Step(name, party, day_end(deployment + timedelta(days=days)), needed)
        for name, party, days, needed in _TABLE
        if days >= 0 or not is_urgent
    ]
    if is_urgent:
        steps.append(
            Step(
                "URGENT_REQUIREMENTS",
                "SO or network service provider",
                day_end(add_working_days(deployment, -WORKING_DAYS_AROUND, holidays)),
            )
        )
    steps.append(Step("ADVISORY", "MO", day_end(add_working_days(deployment, WORKING_DAYS_AROUND, holidays))))
    return sorted(steps, key=lambda step: step.due_ms)


def report_due(period: BillingPeriod, holidays: Collection[date]) -> int:
    """Return when the report on a network update is due (4.5.7)."""
    return day_end(add_working_days(period.last_day, REPORT_WORKING_DAYS, holidays))
