"""A governor's response must last as long as its event does (ASMM 5.3.3 (c) and 5.4.4 (c))."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from asmon_compliance._rules.arrays import Gaps, Spans, below, ms
from asmon_compliance._rules.model import REVIEW, Basis, Columns, Finding, ResourceDay, figure, only
from asmon_compliance._rules.parameters import Rules
from asmon_kit.data.series import Bools, Series
from asmon_kit.market.time import DAY_MS, time_of_day
from asmon_kit.market.vocabulary import GCM


@dataclass(frozen=True)
class SustainedPart:
    """What one interval holds of a long event. Both figures are means, positive in the direction needed."""

    interval: int
    event_start_ms: int
    first_ms: int
    last_ms: int
    direction: int
    deadband_edge_hz: float
    gain_mw_per_hz: float
    scheduled_mw: float
    prior_mw: float
    wanted_mw: float
    given_mw: float

    def falls_short(self, rules: Rules) -> bool:
        least_mw = self.wanted_mw * rules.min_sustained_pct / 100
        return bool(not below(self.wanted_mw, rules.sustained_min_wanted_mw) and below(self.given_mw, least_mw))


def measure_parts(
    day: ResourceDay,
    reserve_type: str,
    events: Columns,
    certified: Bools,
    output_gaps: Gaps,
    frequency_gaps: Gaps,
    rules: Rules,
) -> Iterator[SustainedPart]:
    """Yield the parts of assessed events that can be tested. An event's extreme may lie across midnight."""
    on_gcm, least_ms = Spans.holding(day.mode, GCM), ms(rules.sustained_min_span_s)
    settled_ms = np.maximum(events["start_ms"] + ms(rules.sustained_after_s), day.start_ms)
    end_ms = np.minimum(events["last_ms"] + 1, day.start_ms + DAY_MS)
    schedules = {direction: day.reserve_toward(reserve_type, direction) for direction in (1, -1)}
    for n in np.flatnonzero(end_ms - settled_ms > least_ms).tolist():
        direction = 1 if events["expected_mw"][n] > 0 else -1
        gain, edge_hz, prior_mw = (
            float(events[name][n]) for name in ("gain_mw_per_hz", "deadband_edge_hz", "prior_mw")
        )
        for interval, part in _by_interval(day, day.frequency.between(settled_ms[n], end_ms[n])):
            first_ms, last_ms = int(part.time_ms[0]), int(part.time_ms[-1])
            scheduled_mw = float(schedules[direction][day.place_of(first_ms)])
            is_tested = (
                last_ms - first_ms >= least_ms
                and scheduled_mw > 0
                and certified[interval]
                and on_gcm.end_of(first_ms) > last_ms
                and output_gaps.covered(first_ms, last_ms)
                and frequency_gaps.covered(first_ms, last_ms)
            )
            if is_tested and len(output := day.output.between(first_ms, last_ms + 1)):
                wanted_mw = np.minimum(gain * np.abs(edge_hz - part.values), scheduled_mw).mean()
                given_mw = direction * (output.values - prior_mw).mean()
                yield SustainedPart(
                    interval=interval,
                    event_start_ms=int(events["start_ms"][n]),
                    first_ms=first_ms,
                    last_ms=last_ms,
                    direction=direction,
                    deadband_edge_hz=edge_hz,
                    gain_mw_per_hz=gain,
                    scheduled_mw=scheduled_mw,
                    prior_mw=prior_mw,
                    wanted_mw=float(wanted_mw),
                    given_mw=float(given_mw),
                )


def _by_interval(day: ResourceDay, samples: Series) -> Iterator[tuple[int, Series]]:
    intervals = day.interval_of(samples.time_ms)
    for interval in dict.fromkeys(intervals.tolist()):
        yield interval, samples[intervals == interval]


def check_parts(parts: list[SustainedPart], clause: str, rules: Rules) -> Iterator[Finding]:
    """A part that falls short goes to review, whether or not its hour is flagged."""
    for part in parts:
        if part.falls_short(rules):
            least_mw = part.wanted_mw * rules.min_sustained_pct / 100
            reason = (
                f"The response to the event of {time_of_day(part.event_start_ms)} was not sustained: from "
                f"{time_of_day(part.first_ms)} to {time_of_day(part.last_ms)} the resource gave a mean of "
                f"{figure(part.given_mw, least_mw)} MW, below {rules.min_sustained_pct:g}% of the "
                f"{figure(part.wanted_mw)} MW wanted."
            )
            judged = Spans.of((part.event_start_ms, part.last_ms))
            yield Finding(
                REVIEW,
                clause,
                only(part.interval),
                reason,
                cause="A response that was not sustained",
                basis=Basis.SUSTAINED,
                judged=judged,
                direction=part.direction,
            )
