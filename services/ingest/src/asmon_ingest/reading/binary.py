"""Workbooks and Parquet files as sheets."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import polars as pl

from asmon_ingest.limits import Limits
from asmon_ingest.problems import Problems
from asmon_ingest.reading.sheets import HEAD_LINES, LINE, Row
from asmon_kit.market_time import OFFSET_MS

_CELL = re.compile(rb"""<(?:\w+:)?c\b[^>]{0,200}?\br\s*=\s*["']([A-Za-z]{1,7})([0-9]{1,12})["']""")
_CELLS_AT_ONCE = 2_000_000


@dataclass
class WorkbookSheet:
    name: str
    cells: pl.DataFrame

    def head(self) -> Iterator[Row]:
        above = ""
        filled = self.cells.filter(pl.any_horizontal(pl.exclude(LINE).is_not_null()))
        for *cells, line in filled.head(HEAD_LINES).iter_rows():
            yield Row(line, [cell or "" for cell in cells], above)
            above += " ".join(cell for cell in cells if cell)[:1000] + "\n"

    def body(self, header: Row) -> Iterator[pl.DataFrame]:
        yield self.cells.filter(pl.col(LINE) > header.line)


def workbook_sheets(name: str, path: Path, problems: Problems, limits: Limits) -> Iterator[WorkbookSheet]:
    """Every sheet that has a cell."""
    import fastexcel

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.max_workbook_bytes:
            problems.stop(f"the workbook unpacks to more than {limits.max_workbook_bytes:,} bytes; save it as CSV")
        for member in archive.infolist():
            with archive.open(member) as xml:
                _check_extent(xml, problems, limits)
    workbook = fastexcel.read_excel(path.read_bytes())
    for index, title in enumerate(workbook.sheet_names):
        cells = workbook.load_sheet(index, header_row=None, skip_rows=0, dtypes="string").to_polars()
        if cells.width and cells.height:
            cells.columns = [str(n) for n in range(cells.width)]
            label = f"{name}, sheet {title}" if len(workbook.sheet_names) > 1 else name
            yield WorkbookSheet(label, cells.with_columns(pl.int_range(1, cells.height + 1).alias(LINE)))


def _check_extent(xml: IO[bytes], problems: Problems, limits: Limits) -> None:
    """calamine holds a sheet's whole rectangle in memory, so one far cell could cost gigabytes."""
    rows, columns, tail = 0, 0, b""
    while block := xml.read(1 << 22):
        found = _CELL.findall(tail + block)
        tail = block[-300:]
        rows = max([rows, *(int(row) for _, row in found)])
        for letters in {letters.upper() for letters, _ in found}:
            columns = max(columns, sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1])))
        if columns > limits.max_columns:
            problems.stop(f"a sheet has more than {limits.max_columns:,} columns")
        if rows * columns > limits.max_sheet_cells:
            problems.stop(f"a sheet spans more than {limits.max_sheet_cells:,} cells; save it as CSV")


@dataclass
class ParquetSheet:
    """Its column names count as line 1, as they would in a CSV file."""

    name: str
    path: Path
    problems: Problems
    limits: Limits

    def head(self) -> Iterator[Row]:
        with self.problems.on_damage():
            names = list(pl.read_parquet_schema(self.path))
        if len(names) > self.limits.max_columns:
            self.problems.stop(f"the file has more than {self.limits.max_columns:,} columns")
        yield Row(1, names, "")

    def body(self, header: Row) -> Iterator[pl.DataFrame]:
        with self.problems.on_damage():
            yield from self._batches(header)

    def _batches(self, header: Row) -> Iterator[pl.DataFrame]:
        rows = pl.scan_parquet(self.path, glob=False)
        count, step = rows.select(pl.len()).collect().item(), _CELLS_AT_ONCE // len(header.cells)
        if count * len(header.cells) > max(64 << 20, self.path.stat().st_size * self.limits.max_unpack_ratio):
            self.problems.stop(f"the file unpacks to more than {self.limits.max_unpack_ratio} times its size")
        for start in range(0, count, step):
            batch = rows.slice(start, step).collect()
            cells = pl.DataFrame([_as_text(column).alias(str(n)) for n, column in enumerate(batch.iter_columns())])
            yield cells.with_columns(pl.int_range(start + 2, start + 2 + len(batch)).alias(LINE))


def _as_text(column: pl.Series) -> pl.Series:
    if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
        column = (column.dt.epoch("ms") + OFFSET_MS).cast(pl.Datetime("ms"))
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration):
        return pl.repeat(f"<{column.dtype}, 1 value>", len(column), eager=True)
    return column.cast(pl.String)
