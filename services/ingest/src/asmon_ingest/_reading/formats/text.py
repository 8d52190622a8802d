"""Delimited text: its encoding, its delimiter and its lines, read a piece at a time."""

import codecs
import csv
import math
from collections.abc import Collection, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeVar

import numpy as np
import polars as pl

from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.problems import Problems, shown
from asmon_ingest._reading.formats.last_line import LINES_COMPARED, is_cut_short
from asmon_ingest._reading.formats.quoted import RowSplitter
from asmon_ingest._reading.formats.sheets import HEAD_LINES, LINE, Row
from asmon_ingest._reading.formats.spool import Spool

PIECE_BYTES = 8 << 20
_HEAD_BYTES, _END_BYTES = 1 << 16, 1 << 18
_PIECES_BEFORE_ANOTHER_TRY = 8
_CELLS_AT_ONCE = 500_000
_DELIMITERS = ",;\t|"
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}

Item = TypeVar("Item")
_Piece = tuple[int, int, bytes]
"""The number of its first line, the count of its lines, and those lines."""

csv.field_size_limit(1 << 30)


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 shows itself by its mark or, without one, by a zero in every other byte."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:64:2], start[1:64:2]
    if odd and any(even) and not any(odd):
        return "utf-16-le"
    return "utf-16-be" if any(odd) and not any(even) else None


def _count_lines(piece: bytes) -> int:
    """Count lines several times quicker than bytes.count does, in steps that stay in the processor's cache."""
    codes, step = np.frombuffer(piece, np.uint8), 1 << 18
    return sum(int(np.count_nonzero(codes[start : start + step] == ord("\n"))) for start in range(0, len(codes), step))


def _has_only_plain_quotes(piece: bytes, delimiter: str) -> bool:
    """Tell whether each quote opens or closes a whole cell."""
    if b'"' not in piece:
        return True
    codes = np.frombuffer(piece, np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    # A piece ends in a line end, which also stands before its first byte.
    before, after = codes[quotes[::2] - 1], codes[quotes[1::2] + 1]
    return (
        len(before) == len(after)
        and bool(((before == ord(delimiter)) | (before == ord("\n"))).all())
        and bool(((after == ord(delimiter)) | (after == ord("\n")) | (after == ord("\r"))).all())
    )


def _split(piece: bytes, count: int, header: Row, number_places: Collection[str]) -> pl.DataFrame | None:
    *places, beyond = map(str, range(len(header.cells) + 1))
    is_quoted = b'"' in piece
    try:
        rows = pl.read_csv(
            piece,
            has_header=False,
            separator=header.delimiter,
            quote_char='"' if is_quoted else None,
            null_values="" if is_quoted else None,
            schema={place: pl.Float64 if place in number_places else pl.String for place in (*places, beyond)},
            missing_columns="insert",
            truncate_ragged_lines=False,
        )
    except pl.exceptions.PolarsError:
        return None
    # A sum is finite only if all its terms are.
    is_finite = all(math.isfinite(rows[place].sum()) for place in number_places)
    return rows if is_finite and len(rows) == count == rows.drop_in_place(beyond).null_count() else None


def _one_ahead(items: Iterator[Item]) -> Generator[Item]:
    """Make each item on another thread while the one before it is in use."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


@dataclass
class TextSheet:
    name: str
    spool: Spool
    problems: Problems
    limits: Limits
    first_line: int = 1
    _number_places: Collection[str] = ()
    _pieces_as_text: int = 0
    may_be_cut_short: bool = False
    """Set for data, which may have been copied while it was being written."""
    is_a_list: bool = False
    """Set for data whose rows belong to no day."""
    _has_last_line_end: bool = True

    def head(self) -> Iterator[Row]:
        above = ""
        lines = (
            (number, text)
            for first, _, piece in self._pieces(_HEAD_BYTES)
            for number, text in enumerate(piece.decode().split("\n"), first)
            if text.strip() or number > self.first_line + 100 * HEAD_LINES
        )
        for number, text in islice(lines, HEAD_LINES):
            for delimiter in _DELIMITERS:
                if text.count(delimiter) > self.limits.max_columns:
                    self.problems.stop(f"the line has more than {self.limits.max_columns:,} columns", number)
                if delimiter in text:
                    cells = next(csv.reader([text.replace("\r", "")], delimiter=delimiter, skipinitialspace=True))
                    yield Row(number, cells, above, delimiter)
            above += f"{text[:1000]}\n"

    def body(self, header: Row) -> Iterator[pl.DataFrame]:
        """One piece is received while the one before it is split, and the one before that is read."""
        whole = self._body_pieces(header)
        received = _one_ahead(self._without_a_cut_line(whole, header) if self.may_be_cut_short else whole)
        pieces = _one_ahead(
            (first, piece, self._split_plain(first, count, piece, header)) for first, count, piece in received
        )
        with closing(received), closing(pieces):
            for first, piece, rows in pieces:
                if rows is not None:
                    yield rows
                else:
                    yield from self._split_carefully(first, piece, (later[1] for later in pieces), header)

    def _body_pieces(self, header: Row) -> Iterator[_Piece]:
        for first, count, piece in self._pieces(PIECE_BYTES):
            skip = min(max(header.line + 1 - first, 0), count)
            if skip < count:
                yield first + skip, count - skip, piece.split(b"\n", skip)[-1] if skip else piece

    def _without_a_cut_line(self, pieces: Iterator[_Piece], header: Row) -> Iterator[_Piece]:
        """Each piece waits for the next, as only then is it known not to be the last."""
        end_before, waiting = b"", next(pieces, None)
        for piece in pieces:
            assert waiting
            yield waiting
            end_before, waiting = waiting[2][-_END_BYTES:], piece
        if not waiting:
            return
        first, count, content = waiting
        end = (end_before + content[-_END_BYTES:])[-_END_BYTES:]
        *earlier, last = end.decode(errors="replace").split("\n")[len(end) == _END_BYTES : -1] or [""]
        if not is_cut_short(earlier[-LINES_COMPARED:], last, header.delimiter, self._has_last_line_end, self.is_a_list):
            yield waiting
            return
        cause = f"the last line, {shown(last)}, is cut short, and is not used"
        self.problems.caution(
            "MISREAD", f"{cause}; if it is whole, give it all its cells and a line end", line=first + count - 1
        )
        if count > 1:
            yield first, count - 1, content[: content.rfind(b"\n", 0, -1) + 1]

    def expect_numbers(self, places: Collection[str]) -> None:
        """From now on, these columns may come as floats, in a batch where each has only plain and finite numbers."""
        self._number_places = places

    def _split_plain(self, first: int, count: int, piece: bytes, header: Row) -> pl.DataFrame | None:
        """Split a piece the quick way. None where polars does not give exactly one row a line."""
        if count * len(header.cells) > 2 * len(piece) or not _has_only_plain_quotes(piece, header.delimiter):
            return None
        rows, self._pieces_as_text = None, max(self._pieces_as_text - 1, 0)
        if self._number_places and not self._pieces_as_text:
            rows = _split(piece, count, header, self._number_places)
            self._pieces_as_text = _PIECES_BEFORE_ANOTHER_TRY if rows is None else 0
        rows = _split(piece, count, header, ()) if rows is None else rows
        return None if rows is None else rows.hstack([pl.Series(LINE, np.arange(first, first + count))])

    def _split_carefully(self, first: int, piece: bytes, later: Iterator[bytes], header: Row) -> Iterator[pl.DataFrame]:
        """Follow quotes, into later pieces where a cell runs on, and keep each row's line number."""
        rows = RowSplitter(first, piece, later, header, self.problems, self.limits)
        remaining, width = iter(rows), len(header.cells)
        while batch := list(islice(remaining, max(_CELLS_AT_ONCE // width, 1))):
            numbers, cells = zip(*batch, strict=True)
            columns = [pl.Series(str(n), column, pl.String) for n, column in enumerate(zip(*cells, strict=True))]
            yield pl.DataFrame(columns).select(pl.all().replace("", None)).with_columns(pl.Series(LINE, numbers))

    def _pieces(self, size: int) -> Iterator[_Piece]:
        """Yield whole lines as UTF-8, about `size` bytes at a time, with the first one's number and their count."""
        line, rest, old_mac = self.first_line, b"", None
        for block in self._blocks(size):
            if old_mac is None:
                old_mac = b"\r" in block and b"\n" not in block
            block = block.replace(b"\r", b"\n") if old_mac else block
            end = block.rfind(b"\n") + 1
            piece, rest = (b"".join((rest, memoryview(block)[:end])), block[end:]) if end else (b"", rest + block)
            count = _count_lines(piece)
            if piece:
                yield line, count, self._checked(piece, line)
            line += count
            self._check_length(rest, line)
        if rest := rest.rstrip(b"\x1a"):
            self._has_last_line_end = rest.endswith(b"\r") or not rest.strip()
            yield line, 1, self._checked(rest + b"\n", line)

    def _blocks(self, size: int) -> Iterator[bytes]:
        blocks, line = self.spool.blocks(size), 1
        first = next(blocks, b"")
        if not (encoding := _wide_encoding(first)):
            yield from chain([first], blocks)
            return
        try:
            for text in codecs.iterdecode(chain([first], blocks), encoding):
                yield text.encode()
                line += text.count("\n")
        except UnicodeError:
            self.problems.stop(f"the text, from here or further on, is not valid {encoding}", line)

    def _check_length(self, piece: bytes, line: int) -> None:
        limit, start = self.limits.max_line_bytes, 0
        while len(piece) - start > limit:
            end = piece.rfind(b"\n", start, start + limit + 1)
            if end < 0:
                self.problems.stop(f"the line is longer than {limit:,} bytes", line + piece.count(b"\n", 0, start))
            start = end + 1

    def _checked(self, piece: bytes, line: int) -> bytes:
        self._check_length(piece, line)
        if (zero := piece.find(b"\0")) >= 0:
            self.problems.stop("this is not text: it holds a zero byte", line + piece.count(b"\n", 0, zero))
        if piece.isascii():
            return piece
        # Line by line, so that one Windows-1252 remark does not garble the UTF-8 around it.
        return b"\n".join(self._decoded(text, n) for n, text in enumerate(piece.split(b"\n"), line))

    def _decoded(self, text: bytes, line: int) -> bytes:
        text = text.removeprefix(codecs.BOM_UTF8)
        try:
            text.decode()
        except UnicodeError:
            try:
                text = text.decode("cp1252").encode()
            except UnicodeError:
                self.problems.stop("the text is not UTF-8, UTF-16 or Windows-1252", line)
            cause = "some text is not UTF-8, and is read as Windows-1252; if it has another code page, save it as UTF-8"
            self.problems.warn(cause, line)
        return text
