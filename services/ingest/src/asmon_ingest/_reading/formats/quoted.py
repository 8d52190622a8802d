"""Rows of delimited text that has quotes, including IEMOP's, which leaves quotes inside a cell unescaped."""

import csv
import io
from collections.abc import Iterator

from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.problems import Problems
from asmon_ingest._reading.formats.sheets import Row
from asmon_kit.messages.texts import counted

_MAX_LOOSE_LINES = 50


def split_loosely(text: str, delimiter: str) -> list[str] | None:
    """A quoted cell ends only at a quote before a delimiter or the row's end. None if one never does."""
    text, cells, start = text.rstrip() + delimiter, [], 0
    while start < len(text):
        quoted = text.startswith('"', start)
        ending = '"' * quoted + delimiter
        if (end := text.find(ending, start + quoted)) < 0:
            return None
        cells.append(text[start + quoted : end])
        start = end + len(ending)
    return cells


class RowSplitter:
    """Gives the line number and cells of each row of a piece. Takes from `later` only to finish a row."""

    def __init__(
        self, first: int, piece: bytes, later: Iterator[bytes], header: Row, problems: Problems, limits: Limits
    ) -> None:
        self._line, self._header, self._problems, self._limits = first, header, problems, limits
        self._taken: list[str] = []
        self._taken_length = 0
        self._lines = self._read_lines(piece, later)

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        width = len(self._header.cells)
        reader = csv.reader(self._lines, delimiter=self._header.delimiter, strict=True, skipinitialspace=True)
        while True:
            try:
                cells = next(reader, None)
            except csv.Error:
                cells = self._repair()
            if cells is None:
                return
            if any(cell.strip() for cell in cells[width:]):
                self._problems.error(f"the row has {counted(len(cells), 'cell')}, and the header {width}", self._line)
            elif any(cells):
                yield self._line, cells[:width] + [""] * (width - len(cells))
            self._line += len(self._taken)
            self._taken, self._taken_length = [], 0

    def _read_lines(self, piece: bytes, later: Iterator[bytes]) -> Iterator[str]:
        while piece:
            for text in io.StringIO(piece.decode(), newline="\n"):
                self._taken.append(text)
                self._taken_length += len(text)
                if self._taken_length > self._limits.max_line_bytes:
                    cause = f"the row is longer than {self._limits.max_line_bytes:,} bytes; is a quote left open?"
                    self._problems.stop(cause, self._line)
                yield text
            piece = next(later, b"") if self._taken else b""

    def _repair(self) -> list[str]:
        """Read a row with stray quotes, provided that it swallows nothing that looks like a row of its own."""
        delimiter, width = self._header.delimiter, len(self._header.cells)
        while not any(text.count(delimiter) >= width - 1 for text in self._taken[1:]):
            cells = split_loosely("".join(self._taken), delimiter)
            if cells and len(cells) >= width:
                return cells
            if cells or len(self._taken) > _MAX_LOOSE_LINES or not next(self._lines, ""):
                break
        self._problems.stop("the row has a quote that is left open, or a stray line end", self._line)
