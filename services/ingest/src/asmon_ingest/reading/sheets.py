"""A sheet is rows of text cells, whatever kind of file they came from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import polars as pl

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


class Sheet(Protocol):
    name: str

    def head(self) -> Iterator[Row]:
        """The first rows, read in every way that they might be meant."""

    def body(self, header: Row) -> Iterator[pl.DataFrame]:
        """The rows below the header, in batches: text columns named "0", "1" and so on, and LINE."""
