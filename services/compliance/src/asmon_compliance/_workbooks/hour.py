"""One verdict's hour, and its samples as sheets. Every time in a workbook is milliseconds from the hour's start."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asmon import codes
from asmon_compliance._rules.arrays import Spans, ms
from asmon_compliance._rules.model import ResourceDay
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.spinning import excuses
from asmon_compliance._rules.spinning.flagging import Figures
from asmon_compliance._rules.telemetry import gaps_in
from asmon_compliance._rules.verdicts import Assessment
from asmon_compliance._workbooks.model import Column, Sheet, Value
from asmon_kit.data.series import Bools, Floats, Series
from asmon_kit.errors import Busy
from asmon_kit.market.time import HOUR_MS, INTERVAL_MS, INTERVALS_PER_HOUR

MAX_WORKBOOK_SAMPLES = 40_000
"""Of one signal. An hour at ten samples a second fits."""

NEVER_MS = 10**14
BAD = "BAD"
TIME = Column("ms", "Milliseconds into the hour")


@dataclass(frozen=True)
class Hour:
    day: ResourceDay
    """With the samples that the rules may use."""
    assessment: Assessment
    rules: Rules
    interval: int
    """The verdict's place in the day."""
    tallies: Floats
    pooled_tallies: Floats
    """The day's, and the totals and counts of all that the interval's average runs over."""

    @property
    def interval_start_ms(self) -> int:
        return int(self.day.interval_starts[self.interval])

    @property
    def start_ms(self) -> int:
        return self.interval_start_ms - self.interval_start_ms % HOUR_MS

    @property
    def end_ms(self) -> int:
        return self.start_ms + HOUR_MS

    @property
    def intervals(self) -> slice:
        first = self.interval - self.interval % INTERVALS_PER_HOUR
        return slice(first, first + INTERVALS_PER_HOUR)

    @cached_property
    def on_duty(self) -> ResourceDay:
        return excuses.without_excused_schedules(self.day, self.assessment.measured.excuses)

    def since_start(self, time_ms: int) -> int:
        return min(max(int(time_ms) - self.start_ms, -NEVER_MS), NEVER_MS)

    def meets_the_interval(self, start_ms: int, end_ms: int) -> bool:
        return start_ms < self.interval_start_ms + INTERVAL_MS and end_ms > self.interval_start_ms

    def has_mode(self, mode: float) -> bool:
        return Spans.holding(self.day.mode, mode).meets(self.start_ms - HOUR_MS, self.end_ms - 1)

    def beyond(self, worked_out: Bools) -> tuple[Figures, Figures]:
        """Return what the average takes from other intervals than those of the hour that the workbook works out."""
        totals, counts = self.pooled_tallies - self.tallies[..., self.intervals][..., worked_out].sum(axis=-1)
        return Figures(*totals), Figures(*counts)

    def rows_of(self, series: Series, words: Mapping[str, int] | None = None) -> list[Sequence[Value]]:
        if len(series) > MAX_WORKBOOK_SAMPLES:
            many = f"The hour has {len(series):,} samples of one signal, and a workbook holds {MAX_WORKBOOK_SAMPLES:,}."
            raise Busy("MESSAGE_TOO_LARGE", f"{many} Its evidence bundle has them all.")
        word_of = {float(number): word for word, number in (words or {}).items()}
        values = (BAD if math.isnan(value) else word_of.get(value, value) for value in series.values.tolist())
        return list(zip(map(self.since_start, series.time_ms.tolist()), values, strict=True))

    def output_sheet(self, from_ms: int, until_ms: int) -> Sheet:
        note = (
            "The good samples. Those beyond the limit for the plant's rating are left out, as the rules leave them out."
        )
        rows = self.rows_of(self.day.output.held_between(from_ms, until_ms + 1))
        return Sheet("Output", "output", note, [TIME, Column("mw", "MW")], rows)

    def states_sheet(self, dataset: str, from_ms: int, until_ms: int) -> Sheet:
        series, words = (self.day.status, codes.STATUS) if dataset == "Status" else (self.day.mode, codes.MODE)
        note = f"Each holds until the next. It is {', '.join(words)} or {BAD}."
        rows = self.rows_of(series.changes().held_between(from_ms, until_ms + 1), words)
        return Sheet(dataset, dataset.lower(), note, [TIME, Column("value", dataset)], rows)

    def gaps_sheet(self, from_ms: int, until_ms: int) -> Sheet:
        rows: list[Sequence[Value]] = []
        for signal, series in (("Output", self.day.output), ("Frequency", self.day.frequency)):
            spans = gaps_in(series, self.rules.telemetry_gap_s, self.rules).spans
            for place in np.flatnonzero((spans.start_ms < until_ms) & (spans.end_ms > from_ms)).tolist():
                rows.append((signal, self.since_start(spans.start_ms[place]), self.since_start(spans.end_ms[place])))
        columns = [Column("signal", "Signal"), Column("start_ms", "From (ms)"), Column("end_ms", "To (ms)")]
        return Sheet(
            "Gaps", "gaps", "Where a signal has no good sample for longer than the rules allow.", columns, rows
        )

    @property
    def longest_gap_ms(self) -> int:
        return ms(self.rules.telemetry_gap_s + self.rules.stamp_leeway_s)


def is_covered(signal: str, from_ms: str, until_ms: str) -> str:
    later, earlier = f'">"&({from_ms}+longest_gap_ms)', f'"<"&({until_ms}-longest_gap_ms)'
    return f'(COUNTIFS(gaps_signal,"{signal}",gaps_end_ms,{later},gaps_start_ms,{earlier})=0)'


def next_time_that(condition: str, name: str, title: str) -> Column:
    """Return a column that says when, from its row on, a condition first holds."""
    return Column(name, title, f"IF({condition},[ms],[{name}+1])", last=f"IF({condition},[ms],never)")
