"""Whole-array tools that the rules share."""

from dataclasses import dataclass

import numpy as np

from asmon_kit.data.series import Bools, Floats, Ints, Series
from asmon_kit.market.time import FOREVER_MS, INTERVAL_MS, INTERVALS_PER_DAY, SECOND_MS

TOLERANCE = 1e-9
"""Far below any measured digit and far above float error, so that a value exactly on a limit passes."""


def below(value: Floats | float, limit: Floats | float) -> Bools:
    return np.less(value, np.subtract(limit, TOLERANCE))


def above(value: Floats | float, limit: Floats | float) -> Bools:
    return np.greater(value, np.add(limit, TOLERANCE))


def ms(seconds: float) -> int:
    return round(seconds * SECOND_MS)


def minutes(count: float) -> int:
    return ms(count * 60)


@dataclass(frozen=True)
class Spans:
    """Stretches of time, each holding its start and not its end."""

    start_ms: Ints
    end_ms: Ints

    @classmethod
    def of(cls, *spans: tuple[int, int]) -> "Spans":
        pairs = np.array([span for span in spans if span[0] < span[1]], np.int64).reshape(-1, 2)
        return cls(pairs[:, 0], pairs[:, 1])

    @classmethod
    def holding(cls, series: Series, value: float) -> "Spans":
        """Return when a held series has a value."""
        changes = series.changes()
        chosen = changes.values == value
        return cls(changes.time_ms[chosen], np.append(changes.time_ms[1:], FOREVER_MS)[: len(changes)][chosen])

    def meets(self, first_ms: int, last_ms: int) -> bool:
        """Tell whether the spans hold any instant from first to last, both included."""
        return self.first_within(first_ms, last_ms) is not None

    def first_within(self, first_ms: int, last_ms: int) -> int | None:
        starts = self.start_ms[(self.start_ms <= last_ms) & (self.end_ms > first_ms)]
        return max(int(starts.min()), first_ms) if len(starts) and first_ms <= last_ms else None

    def end_of(self, time_ms: int) -> int:
        """Return the end of the span that holds an instant, or the instant itself where none does."""
        return int(self.end_ms[(self.start_ms <= time_ms) & (self.end_ms > time_ms)].max(initial=time_ms))

    def hold(self, time_ms: Ints) -> Bools:
        begun = np.searchsorted(np.sort(self.start_ms), time_ms, "right")
        return begun > np.searchsorted(np.sort(self.end_ms), time_ms, "right")

    def without(self, other: "Spans") -> "Spans":
        edges = np.unique(np.concatenate([self.start_ms, self.end_ms, other.start_ms, other.end_ms]))
        kept = (self.hold(edges) & ~other.hold(edges))[:-1]
        return Spans(edges[:-1][kept], edges[1:][kept])

    def touch(self, day_start_ms: int) -> Bools:
        """Tell for each interval of a day whether the spans hold any instant of it."""
        if not len(self.start_ms):
            return np.zeros(INTERVALS_PER_DAY, bool)
        starts = day_start_ms + np.arange(INTERVALS_PER_DAY) * INTERVAL_MS
        begun = np.searchsorted(np.sort(self.start_ms), starts + INTERVAL_MS)
        return begun > np.searchsorted(np.sort(self.end_ms), starts, "right")


@dataclass(frozen=True)
class Gaps:
    """Where a series has no good sample for longer than a limit."""

    spans: Spans
    limit_ms: int

    @classmethod
    def of(cls, series: Series, limit_s: float) -> "Gaps":
        times = series.time_ms
        wide = np.flatnonzero(np.diff(times) > ms(limit_s))
        starts = np.concatenate([[-FOREVER_MS], times[wide], times[-1:]])
        return cls(Spans(starts, np.concatenate([times[:1], times[wide + 1], [FOREVER_MS]])), ms(limit_s))

    def covered(self, start_ms: Ints | int, end_ms: Ints | int) -> Bools:
        """Tell for each span whether no gap between its ends and the samples inside it is longer than the limit."""
        gap = np.searchsorted(self.spans.end_ms, start_ms + self.limit_ms, "right")
        return np.asarray((self.spans.start_ms[gap] >= end_ms - self.limit_ms) | (end_ms - start_ms <= self.limit_ms))


@dataclass(frozen=True)
class Windows:
    """A range of samples for each of several owners, laid end to end. Ranges may overlap."""

    owner: Ints
    index: Ints
    count: int

    @classmethod
    def of(cls, first: Ints, end: Ints) -> "Windows":
        lengths = np.maximum(end - first, 0)
        owner = np.repeat(np.arange(len(first)), lengths)
        return cls(owner, np.arange(len(owner)) + np.repeat(first - np.cumsum(lengths) + lengths, lengths), len(first))

    def first(self, matches: Bools, values: Ints | Floats) -> Floats:
        """Return for each owner the value at its first sample that matches, or NaN."""
        hits = np.flatnonzero(matches)
        hits = hits[np.diff(self.owner[hits], prepend=-1) != 0]
        found = np.full(self.count, np.nan)
        found[self.owner[hits]] = values[self.index[hits]]
        return found


def reduce_ranges(reduce: np.ufunc, values: Floats, first: Ints, end: Ints) -> Floats:
    """Return the maximum or minimum of each range of values, or NaN for an empty one."""
    if not len(first):
        return np.empty(0)
    reduced = reduce.reduceat(np.append(values, np.nan), np.column_stack([first, end]).ravel())[::2]
    return np.where(end > first, reduced, np.nan)


def from_each_row(table: Floats, columns: Ints) -> Floats:
    """Return from each row of a table the columns that the same row of `columns` names. Faster than np.take_along_axis.

    >>> from_each_row(np.array([[1.0, 2.0], [3.0, 4.0]]), np.array([[1, 1, 0], [0, 1, 1]])).tolist()
    [[2.0, 2.0, 1.0], [3.0, 4.0, 4.0]]
    """
    row_starts = np.arange(0, table.size, table.shape[1])
    return np.asarray(table.ravel()[row_starts[:, None] + columns])


def unbroken_runs(marks: Bools) -> tuple[Ints, Ints]:
    """Return the first place of each run of marks, and the place after its last.

    >>> [edge.tolist() for edge in unbroken_runs(np.array([True, True, False, True]))]
    [[0, 3], [2, 4]]
    """
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False))
    return edges[::2], edges[1::2]


def ratio(total: Floats, count: Floats) -> Floats:
    """Divide, and give NaN where there is nothing to divide by."""
    return np.asarray(np.divide(total, count, out=np.full(np.shape(total), np.nan), where=count > 0))


def per_interval(interval: Ints, values: Floats | Bools | None = None) -> Floats:
    """Return the sum of values, or the count, in each interval of a day."""
    return np.bincount(interval, values, INTERVALS_PER_DAY).astype(np.float64)
