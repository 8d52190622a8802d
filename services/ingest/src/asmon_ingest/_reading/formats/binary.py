"""Workbooks, Parquet files and COMTRADE recordings as sheets."""

import zipfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import polars as pl

from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.problems import Problems
from asmon_ingest._datasets.surveys import ROWS_SHOWN
from asmon_ingest._reading.formats.allowance import Allowance
from asmon_ingest._reading.formats.decoding import Frame, decoded
from asmon_ingest._reading.formats.sheets import HEAD_LINES, LINE, Row, typed_column

_ALWAYS_ALLOWED_CELLS = 64 << 20
_TEXT_BYTES_A_CELL = 64
"""The bytes to which each cell of a Parquet file's allowance may decode, on average."""


@dataclass
class WorkbookSheet:
    name: str
    cells: pl.DataFrame

    def head(self) -> Iterator[Row]:
        above = ""
        texts = self.cells.select(pl.col(pl.String), LINE)
        filled = texts.filter(pl.any_horizontal(pl.exclude(LINE).is_not_null()))
        for *cells, line in filled.head(HEAD_LINES).iter_rows():
            yield Row(line, [cell or "" for cell in cells], above)
            above += " ".join(cell for cell in cells if cell)[:1000] + "\n"

    def body(self, header: Row) -> Iterator[pl.DataFrame]:
        yield self.cells.filter(pl.col(LINE) > header.line)


def workbook_sheets(
    name: str, path: Path, problems: Problems, limits: Limits, allowance: Allowance | None = None
) -> Iterator[WorkbookSheet]:
    """Yield every sheet that has a cell, and is not hidden."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.max_workbook_bytes:
            problems.stop(f"the workbook unpacks to more than {limits.max_workbook_bytes:,} bytes; save it as CSV")
    with ExitStack() as cleanup:
        allowance = allowance or cleanup.enter_context(closing(Allowance(problems, limits)))
        frames = cleanup.enter_context(closing(decoded("workbook", path, problems, limits, allowance)))
        for _, sheet in groupby(frames, lambda frame: frame[0]["sheet"]):
            facts, cells = _gathered(sheet, allowance)
            label = f"{name}, sheet {facts['title']}" if facts["title"] else name
            if cells is None:
                problems.file_name = label
                problems.warn("this sheet is hidden, and is skipped")
            else:
                yield WorkbookSheet(label, cells.with_columns(pl.int_range(1, cells.height + 1).alias(LINE)))


def _gathered(frames: Iterable[Frame], allowance: Allowance) -> tuple[dict[str, Any], pl.DataFrame | None]:
    """Return the first frame's facts, and the rows of all."""
    all_facts, batches = [], []
    for facts, rows in frames:
        allowance.hold(facts.get("coming_bytes", 0))
        all_facts.append(facts)
        batches += [] if rows is None else [rows]
    return all_facts[0], pl.concat(batches) if batches else None


@dataclass
class RecordingSheet:
    """Its channels' names count as line 1, and each sample as a line."""

    name: str
    names: list[str]
    rows: pl.DataFrame
    first_day: date
    is_day_first: bool
    """As its edition of the standard has it, or as its date proves."""

    def _stated_day(self, stated_day_first: bool | None) -> date:
        day = self.first_day
        is_swapped = stated_day_first not in (None, self.is_day_first) and day.day <= 12
        return date(day.year, day.day, day.month) if is_swapped else day

    def warn_of_another_order(self, stated_day_first: bool | None, problems: Problems) -> None:
        if (day := self._stated_day(stated_day_first)) != self.first_day:
            problems.warn(f"the stated date order dates it {day}, where its edition of COMTRADE has {self.first_day}")

    def note_its_date(self, stated_day_first: bool | None, problems: Problems) -> None:
        """Note what the files beside it need to know: that its date can only be day first, or could be either way."""
        day = self.first_day
        if self.is_day_first and day.day > 12:
            problems.day_first_proof = problems.day_first_proof or self.name
        elif stated_day_first is None and not self.is_day_first and day.month != day.day <= 12:
            problems.open_dates.append(problems.problem(f"its date, {day:%m/%d/%Y},"))

    def in_stated_order(self, stated_day_first: bool | None) -> "RecordingSheet":
        moved = self._stated_day(stated_day_first) - self.first_day
        return replace(self, rows=self.rows.with_columns(pl.col("0") + moved)) if moved else self

    def head(self) -> Iterator[Row]:
        yield Row(1, self.names, "")
        yield from _first_rows(self.rows)

    def body(self, header: Row) -> Iterator[pl.DataFrame]:
        yield _as_cells(self.rows).with_columns(pl.int_range(2, len(self.rows) + 2).alias(LINE))


def recording_sheet(
    name: str, path: Path, problems: Problems, limits: Limits, allowance: Allowance | None
) -> RecordingSheet:
    with ExitStack() as cleanup:
        allowance = allowance or cleanup.enter_context(closing(Allowance(problems, limits)))
        facts, rows = _gathered(
            cleanup.enter_context(closing(decoded("recording", path, problems, limits, allowance))), allowance
        )
    if rows is None:
        problems.stop("the recording has no samples")
    for cause in facts["warnings"]:
        problems.warn(cause)
    return RecordingSheet(name, facts["names"], rows, date.fromisoformat(facts["first_day"]), facts["is_day_first"])


@dataclass
class ParquetSheet:
    """Its column names count as line 1, as they would in a CSV file."""

    name: str
    path: Path
    problems: Problems
    limits: Limits
    allowance: Allowance | None = None
    _unread: Generator[Frame] | None = None
    """What follows the head, from the decoder that gave it."""

    def _opened(self) -> tuple[dict[str, Any], Generator[Frame]]:
        frames = decoded("parquet", self.path, self.problems, self.limits, self.allowance)
        return next(frames)[0], frames

    @cached_property
    def _facts(self) -> dict[str, Any]:
        facts, self._unread = self._opened()
        return facts

    def close(self) -> None:
        if self._unread:
            self._unread.close()

    def head(self) -> Iterator[Row]:
        if len(self._facts["names"]) > self.limits.max_columns:
            self.problems.stop(f"the file has more than {self.limits.max_columns:,} columns")
        yield Row(1, self._facts["names"], "")

    def body(self, header: Row) -> Iterator[pl.DataFrame]:
        most_cells = max(_ALWAYS_ALLOWED_CELLS, self.path.stat().st_size * self.limits.max_unpack_ratio)
        most_bytes = min(most_cells * _TEXT_BYTES_A_CELL, self.limits.max_unpacked_bytes)
        if self._facts["row_count"] * len(header.cells) > most_cells:
            self.problems.stop(f"the file unpacks to more than {self.limits.max_unpack_ratio} times its size")
        frames, self._unread = self._unread or self._opened()[1], None
        line, size = 2, 0
        with closing(frames):
            for facts, rows in frames:
                if (size := size + facts.get("coming_bytes", 0)) > most_bytes:
                    self.problems.stop(f"the file decodes to more than {most_bytes:,} bytes", line)
                if rows is not None:
                    with self.problems.on_damage():
                        cells = _as_cells(rows)
                    yield cells.with_columns(pl.int_range(line, line + len(rows)).alias(LINE))
                    line += len(rows)


def _first_rows(rows: pl.DataFrame) -> Iterator[Row]:
    texts = pl.DataFrame([_as_text(column) for column in rows.head(ROWS_SHOWN).iter_columns()]).fill_null("")
    return (Row(line, list(cells), "") for line, cells in enumerate(texts.iter_rows(), 2))


def _as_cells(rows: pl.DataFrame) -> pl.DataFrame:
    numbers = [typed_column(name) for name, kind in rows.schema.items() if kind.is_numeric()]
    cells = pl.DataFrame([_as_text(column) for column in rows.iter_columns()])
    return cells.with_columns(pl.lit(True).alias(name) for name in numbers)


def _as_text(column: pl.Series) -> pl.Series:
    """A time that knows its zone keeps an offset, so that no stated zone moves it."""
    if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
        return column.dt.convert_time_zone("UTC").dt.to_string("%Y-%m-%dT%H:%M:%S%.3fZ")
    return column.dt.to_string("%H:%M:%S%.3f") if column.dtype == pl.Time else column.cast(pl.String)
