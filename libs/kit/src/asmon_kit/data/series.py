"""Telemetry in columns, and the Arrow block that stores and carries one name's day of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from asmon_kit.data.frames import from_arrow, to_arrow
from asmon_kit.errors import unknown_code

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

_MAX_PLACES = 6
_INT32 = 2**30
_STEP_COLUMNS = {places: f"value_step_e{places}" for places in range(_MAX_PLACES + 1)}
"""The column of BlockRow that holds values with so many decimal places."""


@dataclass(frozen=True)
class Series:
    """Good samples in time order."""

    time_ms: Ints
    values: Floats

    @classmethod
    def single(cls, time_ms: int, value: float) -> "Series":
        return cls(np.array([time_ms], np.int64), np.array([value], np.float64))

    @classmethod
    def join(cls, parts: Sequence["Series"]) -> "Series":
        return cls(
            np.concatenate([np.empty(0, np.int64), *(part.time_ms for part in parts)]),
            np.concatenate([np.empty(0), *(part.values for part in parts)]),
        )

    def __len__(self) -> int:
        return len(self.time_ms)

    def __getitem__(self, which: slice | NDArray[Any]) -> "Series":
        return Series(self.time_ms[which], self.values[which])

    def between(self, start_ms: int, end_ms: int) -> "Series":
        """Return the samples from start to end, the end excluded."""
        first, last = np.searchsorted(self.time_ms, [start_ms, end_ms])
        return self[first:last]

    def held_between(self, start_ms: int, end_ms: int) -> "Series":
        """Return the samples between two times, with the last one before the start."""
        first, last = np.searchsorted(self.time_ms, [start_ms, end_ms])
        return self[max(first - 1, 0) : last]

    def at(self, time_ms: Ints | int) -> Floats:
        """Return the value held at each time: that of the last sample at or before it, or NaN before the first."""
        index = np.searchsorted(self.time_ms, time_ms, "right") - 1
        return np.where(index >= 0, self.values[index], np.nan) if len(self) else np.full(np.shape(index), np.nan)

    def changes(self) -> "Series":
        """Return the first sample, and each that differs from the one before it."""
        differs = np.ones(len(self), bool)
        np.not_equal(self.values[1:], self.values[:-1], out=differs[1:])
        return self[differs]


@dataclass(frozen=True)
class Block:
    """Samples of any quality, in time order, with no time twice."""

    time_ms: Ints
    values: Floats
    bad: Bools

    def good(self) -> Series:
        series = Series(self.time_ms, self.values)
        return series[~self.bad] if self.bad.any() else series

    def encode(self) -> bytes:
        """Store steps between neighbours, which compress to a byte or two. The values come back bit for bit."""
        columns = [pl.Series("time_step_ms", np.diff(self.time_ms, prepend=0)), pl.Series("bad", self.bad)]
        if (scaled := _scaled(self.values)) is None:
            columns.append(pl.Series("value", self.values))
        else:
            whole, places = scaled
            columns.append(pl.Series(_STEP_COLUMNS[places], np.diff(whole, prepend=np.int32(0))))
        return to_arrow(pl.DataFrame(columns))

    @classmethod
    def decode(cls, arrow: bytes) -> "Block":
        columns = {column.name: column for column in from_arrow(arrow).get_columns()}
        return cls(np.cumsum(columns["time_step_ms"].to_numpy()), _values_in(columns), columns["bad"].to_numpy())

    @property
    def is_in_order(self) -> bool:
        return bool((self.time_ms[1:] > self.time_ms[:-1]).all())

    @classmethod
    def join(cls, blocks: Sequence["Block"]) -> "Block":
        """Put blocks one after another. Where they overlap, the result is not in order."""
        return cls(
            *(np.concatenate([getattr(block, name) for block in blocks]) for name in ("time_ms", "values", "bad"))
        )

    @classmethod
    def merge(cls, revisions: Sequence["Block"]) -> "Block":
        """Where revisions share a time, the later one's sample counts."""
        if (joined := cls.join(revisions)).is_in_order:
            return joined
        latest_first = cls.join(revisions[::-1])
        time_ms, chosen = np.unique(latest_first.time_ms, return_index=True)
        return cls(time_ms, latest_first.values[chosen], latest_first.bad[chosen])


def _values_in(columns: Mapping[str, pl.Series]) -> Floats:
    if "value" in columns:
        return columns["value"].to_numpy()
    for places, name in _STEP_COLUMNS.items():
        if name in columns:
            return np.asarray(np.cumsum(columns[name].to_numpy(), dtype=np.int64) / 10**places)
    raise unknown_code(f"A block of samples holds its values in a form ({', '.join(columns)})")


def _scaled(values: Floats) -> tuple[NDArray[np.int32], int] | None:
    """Return the values as whole numbers of their last decimal place, where that loses nothing."""
    largest = np.abs(values).max(initial=0)
    for places in range(_MAX_PLACES + 1):
        scale = 10**places
        if not largest < _INT32 / scale:
            break
        if np.array_equal(np.rint(values[:64] * scale) / scale, values[:64]):
            whole = np.rint(values * scale)
            if np.array_equal(whole / scale, values):
                return whole.astype(np.int32), places
    return None
