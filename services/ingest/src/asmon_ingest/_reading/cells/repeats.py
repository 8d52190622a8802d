"""Exports repeat their names and times. What is here lets each be read once, and changes no result."""

from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import NDArray

_LOOKED_AT = 200
_LONGEST_CYCLE = 20_000
_REMEMBERED = 400_000
_STRETCHES = 16
"""A batch that breaks into more than these is cheaper to parse than to recall."""

Parse = Callable[[pl.Series, pl.Series], pl.Series]
"""Takes cells and their lines."""


def _runs(cells: pl.Series) -> tuple[NDArray[np.uint32], NDArray[np.uint32]] | None:
    """Return the first row and the length of each run of equal cells, where the first few cells show that there are
    runs.
    """
    if len(cells) < _LOOKED_AT or len(cells.head(_LOOKED_AT).rle()) > _LOOKED_AT // 2:
        return None
    lengths = cells.rle().struct.field("len").to_numpy()
    return np.cumsum(lengths, dtype=np.uint32) - lengths, lengths


def _cycle_length(cells: pl.Series) -> int:
    """Return after how many rows the cells begin again in the same order, all the way through. 0 where they do not."""
    again = cells[1:_LONGEST_CYCLE].index_of(cells[0]) if len(cells) >= _LOOKED_AT else None
    return again + 1 if again is not None and (cells[again + 1 :] == cells[: -again - 1]).all() else 0


class Distinct:
    """The different cells of one column, batch by batch."""

    def __init__(self) -> None:
        self._known = pl.Enum([])

    def of(self, cells: pl.Series) -> tuple[list[str], NDArray[np.uint32]]:
        """Return a batch's distinct cells, and each row's place among them. No cell may be null."""
        if runs := _runs(cells):
            found, index = self._of_each(cells[runs[0]])
            return found, np.repeat(index, runs[1])
        if length := _cycle_length(cells):
            found, index = self._of_each(cells.head(length))
            return found, np.resize(index, len(cells))
        return self._of_each(cells)

    def _of_each(self, cells: pl.Series) -> tuple[list[str], NDArray[np.uint32]]:
        known = self._known.categories
        if (
            len(known)
            and len(cells) > _LONGEST_CYCLE
            and not (coded := cells.cast(self._known, strict=False)).has_nulls()
        ):
            index = coded.to_physical().cast(pl.UInt32).to_numpy()
            if np.bincount(index, minlength=len(known)).all():
                return known.to_list(), index
        self._known = pl.Enum(cells.unique())
        return self._known.categories.to_list(), cells.cast(self._known).to_physical().cast(pl.UInt32).to_numpy()


class Stamps:
    """In a file by time, a stamp stands in a run of rows. In one by resource, whole stretches of them come again."""

    def __init__(self) -> None:
        self._cells, self._times = pl.Series(dtype=pl.String), pl.Series(dtype=pl.Int64)

    def read(self, cells: pl.Series, lines: pl.Series, parse: Parse) -> pl.Series:
        if runs := _runs(cells):
            firsts, lengths = runs
            return parse(cells[firsts], lines[firsts]).gather(np.repeat(np.arange(len(firsts), dtype="u4"), lengths))
        stretches: list[pl.Series] = []
        done = 0
        while done < len(cells) and len(stretches) < _STRETCHES and len(recalled := self._recall(cells[done:])):
            stretches.append(recalled)
            done += len(recalled)
        if done < len(cells):
            stretches.append(parse(cells[done:], lines[done:]))
            if len(stretches) <= _STRETCHES and not stretches[-1].has_nulls():
                self._remember(cells[done:], stretches[-1])
        return pl.concat(stretches) if stretches else parse(cells, lines)

    def _recall(self, cells: pl.Series) -> pl.Series:
        """Return the times of as many of the first cells as have come before in this order."""
        if cells[0] is None or (start := self._cells.index_of(cells[0])) is None:
            return self._times.clear()
        known = self._cells.slice(start, len(cells))
        is_same = known.eq_missing(cells.head(len(known)))
        return self._times.slice(start, len(known) if is_same.all() else is_same.arg_min())

    def _remember(self, cells: pl.Series, times: pl.Series) -> None:
        if len(self._cells) >= _REMEMBERED:
            self._cells, self._times = self._cells.clear(), self._times.clear()
        self._cells = pl.concat([self._cells, cells.alias("")], rechunk=True)
        self._times = pl.concat([self._times, times.alias("")], rechunk=True)
