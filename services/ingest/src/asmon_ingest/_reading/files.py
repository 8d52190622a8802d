"""Reads an uploaded file into parts, or says everything that is wrong with it.

A file goes through four steps: `containers` finds its sheets, `shapes` finds each one's table, `channels` says what its
columns are, and `values` reads their cells.
"""

from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from asmon_ingest._datasets.layouts import Layout
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.parts import Part
from asmon_ingest._datasets.problems import Problems, StopReading
from asmon_ingest._reading.blocks.samples import Samples
from asmon_ingest._reading.blocks.series_builder import SeriesBuilder
from asmon_ingest._reading.cells.kinds import CellReader
from asmon_ingest._reading.cells.times import TimeReader
from asmon_ingest._reading.columns import headers, shapes
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.columns.tags import Tags, read_tags
from asmon_ingest._reading.containers import Unpacker
from asmon_ingest._reading.formats.allowance import Allowance
from asmon_ingest._reading.formats.binary import RecordingSheet, WorkbookSheet
from asmon_ingest._reading.formats.sheets import Row, Sheet
from asmon_ingest._reading.formats.spool import Spool
from asmon_ingest._reading.formats.text import TextSheet
from asmon_ingest._reading.overlaps import check_overlaps
from asmon_ingest._reading.table_reader import TableReader


def read_file(
    name: str, spool: Spool, scratch: Path, options: ReadOptions, limits: Limits
) -> tuple[list[Part], Problems]:
    """The parts are fit to store only if the problems hold no error."""
    problems = Problems(name, limits.max_listed_problems)
    parts: list[Part] = []
    with suppress(StopReading), ExitStack() as cleanup:
        upload = _Upload(spool, scratch, problems, limits, cleanup.enter_context(closing(Allowance(problems, limits))))
        unpacker = Unpacker(scratch, problems, limits, allowance=upload.allowance)
        for sheet in cleanup.enter_context(closing(unpacker.sheets(name, spool))):
            parts += upload.read(sheet, unpacker.options_for_this_sheet(options))
        options.profiles[:0] = unpacker.found_profiles
        upload.require_one_date_order()
        check_overlaps(parts, problems)
        if not parts and not problems.errors:
            upload.explain_emptiness()
        problems.errors.sort(key=lambda problem: (problem.file_name, problem.line))
    return parts, problems


@dataclass
class _Upload:
    """What the sheets of one upload share."""

    spool: Spool
    scratch: Path
    problems: Problems
    limits: Limits
    allowance: Allowance
    _tags: dict[bytes, Tags] = field(default_factory=lambda: {b"": {}})
    _dates: dict[str, TimeReader] = field(default_factory=dict)
    _skipped: dict[str, list[Row]] = field(default_factory=dict)

    def read(self, sheet: Sheet, options: ReadOptions) -> list[Part]:
        tags = self._tags_in(options.mapping_file)
        self.problems.file_name = sheet.name
        if isinstance(sheet, RecordingSheet):
            sheet.warn_of_another_order(options.day_first, self.problems)
        table, seen = shapes.find_table(sheet, options.quality_column)
        if table is None:
            if not isinstance(sheet, WorkbookSheet) or headers.is_nearly_a_header(seen):
                self.problems.stop(*headers.explain_unknown(seen))
            self._skipped[sheet.name] = seen
            self.problems.warn("this sheet holds no table, and is skipped")
            return []
        reader = TableReader(
            sheet,
            table,
            sheet.spool if isinstance(sheet, TextSheet) else self.spool,
            options,
            tags,
            self.problems,
            self.limits,
            self.scratch,
            self.allowance,
        )
        self._dates[sheet.name] = reader.times
        return reader.read()

    def _tags_in(self, mapping_file: bytes) -> Tags:
        if mapping_file not in self._tags:
            (path := self.scratch / "mapping").write_bytes(mapping_file)
            unpacker = Unpacker(self.scratch, self.problems, self.limits, allowance=self.allowance)
            with closing(unpacker.sheets("the mapping file", Spool(path))) as sheets:
                found = (read_tags(sheet, self.problems) for sheet in sheets)
                self._tags[mapping_file] = {tag: meaning for tags in found for tag, meaning in tags.items()}
        return self._tags[mapping_file]

    def require_one_date_order(self) -> None:
        day_first = [name for name, times in self._dates.items() if times.day_first_proof]
        for name, times in self._dates.items():
            is_month_first = (times.has_assumed or times.month_first_proof) and not times.is_month_first_by_rule
            if day_first and name not in day_first and is_month_first:
                self.problems.file_name = name
                cause = f"its dates read month first, but those of {day_first[0]} are day first"
                self.problems.error(f"{cause}; say which with --date-order", to_state={"date_order": "day-first"})

    def explain_emptiness(self) -> None:
        for name, seen in self._skipped.items():
            self.problems.file_name = name
            self.problems.stop(*headers.explain_unknown(seen))
        self.problems.error("the file holds no data")


def add_series_rows(
    builder: SeriesBuilder, layout: Layout, cells: dict[str, pl.Series], lines: pl.Series, reader: CellReader
) -> None:
    """Reads a batch of rows that each hold one sample."""
    time, name, value, quality = layout.columns
    times = reader.column(time, cells[time.header], lines)
    names, index = reader.distinct(name, cells[name.header], lines)
    if "" in names:
        reader.require(cells[name.header], lines)
    values = reader.samples(value, cells[value.header], lines)
    bad = reader.marked_bad(layout.dataset, cells[value.header], values, cells.get(quality.header))
    if not reader.problems.errors:
        builder.add(names, index, Samples(times.to_numpy(), values, bad, lines.to_numpy()))
