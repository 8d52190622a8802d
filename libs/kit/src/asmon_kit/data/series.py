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
        """The samples from start to end, the end excluded."""
        first, last = np.searchsorted(self.time_ms, [start_ms, end_ms])
        return self[first:last]

    def held_between(self, start_ms: int, end_ms: int) -> "Series":
        """Return the samples between two times, with the last one before the start."""
        first, last = np.searchsorted(self.time_ms, [start_ms, end_ms])
        return self[max(first - 1, 0) : last]

    def at(self, time_ms: Ints | int) -> Floats:
        """The value held at each time: that of the last sample at or before it, or NaN before the first."""
        index = np.searchsorted(self.time_ms, time_ms, "right") - 1
        return np.where(index >= 0, self.values[index], np.nan) if len(self) else np.full(np.shape(index), np.nan)

    def changes(self) -> "Series":
        """The first sample, and each that differs from the one before it."""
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
        """Stores steps between neighbours, which compress to a byte or two. The values come back bit for bit."""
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

    @classmethod
    def merge(cls, revisions: Sequence["Block"]) -> "Block":
        """Where revisions share a time, the later one's sample counts."""
        time_ms = np.concatenate([block.time_ms for block in revisions])
        if (time_ms[1:] > time_ms[:-1]).all():
            bad = np.concatenate([block.bad for block in revisions])
            return cls(time_ms, np.concatenate([block.values for block in revisions]), bad)
        latest_first = revisions[::-1]
        time_ms, chosen = np.unique(np.concatenate([block.time_ms for block in latest_first]), return_index=True)
        values = np.concatenate([block.values for block in latest_first])
        return cls(time_ms, values[chosen], np.concatenate([block.bad for block in latest_first])[chosen])


def _values_in(columns: Mapping[str, pl.Series]) -> Floats:
    if "value" in columns:
        return columns["value"].to_numpy()
    for places, name in _STEP_COLUMNS.items():
        if name in columns:
            return np.asarray(np.cumsum(columns[name].to_numpy(), dtype=np.int64) / 10**places)
    raise unknown_code(f"A block of samples holds its values in a form ({', '.join(columns)})")


def _scaled(values: Floats) -> tuple[NDArray[np.int32], int] | None:
    """The values as whole numbers of their last decimal place, where that loses nothing."""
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
