"""A sheet is rows of text cells, whatever kind of file they came from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import polars as pl

from asmon_ingest._datasets.layouts import squash

HEAD_LINES = 100
"""The header must be among this many first lines that are not blank."""

LINE = "line"


@dataclass(frozen=True)
class Row:
    """A row near the top, which may be the header."""

    line: int
    cells: list[str]
    above: str
    """The title lines before it."""
    delimiter: str = ""

    @cached_property
    def words(self) -> set[str]:
        """Return its cells as headers are compared, without those that begin with a digit and so are none of ours."""
        return {squash(cell) for cell in self.cells if not cell[:1].isdigit()} - {""}


class Unreadable(Exception):
    """Why a file that is not damaged still gives no sheet."""


class Sheet(Protocol):
    name: str

    def head(self) -> Iterator[Row]:
        """Return the first rows, read in every way that they might be meant."""

    def body(self, header: Row) -> Iterator[pl.DataFrame]:
        """Return the rows below the header, in batches: text columns named "0", "1" and so on, and LINE."""


def typed_column(place: str) -> str:
    """A batch may have this beside a column, to say which of its cells the file holds as numbers."""
    return f"{place} is typed"


def is_typed(rows: pl.DataFrame, place: str) -> pl.Series | None:
    typed: pl.Series | None = rows.get_column(typed_column(place), default=None)
    return typed
