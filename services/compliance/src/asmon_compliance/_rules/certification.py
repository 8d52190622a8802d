"""Which certification is in force, and when."""

from collections.abc import Sequence

import numpy as np

from asmon_compliance._rules.model import Certification, ResourceDay
from asmon_compliance._rules.parameters import Rules
from asmon_kit.data.series import Bools, Ints
from asmon_kit.market.time import DAY_MS, FOREVER_MS, day_of, day_start


def in_force_at(
    certifications: Sequence[Certification], reserve_type: str, time_ms: Ints, rules: Rules
) -> list[tuple[Certification, Bools]]:
    """Return each certification of a type, with the times at which it is the latest in force."""
    free, found = np.ones(len(time_ms), bool), []
    for certification in reversed(certifications):
        if certification.reserve_type != reserve_type:
            continue
        end_ms = FOREVER_MS if certification.end_time is None else certification.end_time
        if rules.certification_includes_last_day and end_ms != FOREVER_MS and end_ms == day_start(day_of(end_ms)):
            end_ms += DAY_MS
        holds = free & (time_ms >= certification.start_time) & (time_ms < end_ms)
        if holds.any():
            found.append((certification, holds))
            free = free & ~holds
    return found


def certifications_in_force(day: ResourceDay, reserve_type: str, rules: Rules) -> list[tuple[Certification, Bools]]:
    """Return each certification with the intervals at whose start it is the latest in force."""
    return in_force_at(day.certifications, reserve_type, day.interval_starts, rules)


def certification_at(day: ResourceDay, reserve_type: str, time_ms: int, rules: Rules) -> Certification | None:
    found = in_force_at(day.certifications, reserve_type, np.array([time_ms]), rules)
    return next((certification for certification, _ in found), None)


def rating_mw(certifications: Sequence[Certification], interval_starts: Ints, rules: Rules) -> float | None:
    """Return the largest rated MW in force at any time of a day, if there is one."""
    moments = np.append(interval_starts, interval_starts[0] + DAY_MS - 1)
    ratings = [
        certification.rated_mw
        for reserve_type in {each.reserve_type for each in certifications}
        for certification, _ in in_force_at(certifications, reserve_type, moments, rules)
    ]
    return max(ratings, default=0) or None


def is_battery(certification: Certification, rules: Rules) -> bool:
    technology = certification.technology.upper()
    return technology == "BESS" or any(word in technology for word in rules.battery_words)


def is_load(certification: Certification, rules: Rules) -> bool:
    return certification.technology.upper() in rules.load_words


def is_interruptible_load(day: ResourceDay, rules: Rules) -> bool:
    """The latest certification to have begun says what the resource is, as dispatchable reserve needs none."""
    begun = [each for each in day.certifications if each.start_time < day.start_ms + DAY_MS]
    return bool(begun) and is_load(begun[-1], rules)
