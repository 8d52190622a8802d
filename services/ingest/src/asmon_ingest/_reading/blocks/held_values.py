"""Fills in telemetry that a historian stored only when it changed."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby, pairwise

import numpy as np

from asmon_ingest._reading.blocks.samples import Samples, joined
from asmon_kit.data.series import Block
from asmon_kit.market.time import DAY_MS, OFFSET_MS, SECOND_MS

NameDay = tuple[str, int, Samples]
"""A name, the number of a day, and its samples in time order."""


def filled(days: Iterable[NameDay], hold_s: int, next_stored_ms: Callable[[str, int], int | None]) -> Iterator[NameDay]:
    """A row stands for each whole second after it, until the next row and for at most `hold_s`. So does a bad one.

    `days` come in order, and the result is the days that have samples.
    """
    for name, own in groupby(days, lambda each: each[0]):
        last: Samples | None = None
        last_day = 0
        for this, following in pairwise(chain(own, [None])):
            assert this
            _, day, rows = this
            if last and day > last_day + 1:
                yield from _day(name, last_day + 1, last, hold_s, None)
            rows, last, last_day = joined([last, rows]) if last else rows, rows.take(slice(-1, None)), day
            until_ms = next_stored_ms(name, int(last.time_ms[0])) if following is None else None
            yield from _day(name, day, rows, hold_s, until_ms)
        assert last
        yield from _day(name, last_day + 1, last, hold_s, until_ms)


def _day(name: str, day: int, rows: Samples, hold_s: int, until_ms: int | None) -> Iterator[NameDay]:
    start_ms = day * DAY_MS - OFFSET_MS
    seconds = np.arange(start_ms, min(start_ms + DAY_MS, until_ms or start_ms + DAY_MS), SECOND_MS)
    times = np.union1d(seconds, rows.time_ms[rows.time_ms >= start_ms])
    standing = np.searchsorted(rows.time_ms, times, "right") - 1
    is_held = (standing >= 0) & (times - rows.time_ms[standing] <= hold_s * SECOND_MS)
    if is_held.any():
        yield name, day, rows.take(standing[is_held])._replace(time_ms=times[is_held])


def next_row_ms(stored: Block, after_ms: int) -> int | None:
    """Return the first stored sample after a time that is not merely the one before it, held for another second."""
    is_row = np.ones(len(stored.time_ms), bool)
    is_changed = (stored.bad[1:] != stored.bad[:-1]) | (~stored.bad[1:] & (stored.values[1:] != stored.values[:-1]))
    is_row[1:] = is_changed | (np.diff(stored.time_ms) > SECOND_MS)
    later = stored.time_ms[is_row & (stored.time_ms > after_ms)]
    return int(later[0]) if len(later) else None
