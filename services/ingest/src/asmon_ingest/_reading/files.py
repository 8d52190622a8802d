"""Reads an uploaded file into parts, or says everything that is wrong with it.

A file goes through four steps: `containers` finds its sheets, `shapes` finds each one's table, `channels` says what its
columns are, and `values` reads their cells.
"""

from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import polars as pl

from asmon_ingest._datasets.layouts import Layout
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.parts import Part
from asmon_ingest._datasets.problems import Problems, StopReading
from asmon_ingest._datasets.surveys import ROWS_SHOWN
from asmon_ingest._reading.blocks.samples import Samples
from asmon_ingest._reading.blocks.series_builder import SeriesBuilder
from asmon_ingest._reading.cells.kinds import CellReader
from asmon_ingest._reading.columns import headers, shapes
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.columns.tags import Tags, read_tags, stated_tags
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
            parts += upload.read(sheet, unpacker.options_for_this_sheet(options), unpacker.names_of_this_sheet)
        options.profiles[:0] = unpacker.found_profiles
        if problems.day_first_proof:
            problems.refuse_open_dates(problems.day_first_proof)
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
    _skipped: dict[str, tuple[Sheet, list[Row], Sequence[str]]] = field(default_factory=dict)

    def read(self, sheet: Sheet, options: ReadOptions, match_names: Sequence[str]) -> list[Part]:
        tags = {**self._tags_in(options.mapping_file), **stated_tags(options.tags)}
        self.problems.file_name = sheet.name
        if isinstance(sheet, RecordingSheet):
            sheet.warn_of_another_order(options.day_first, self.problems)
            sheet.note_its_date(options.day_first, self.problems)
            sheet = sheet.in_stated_order(options.day_first)
        table, seen = shapes.find_table(sheet, options.quality_column, options.stated_columns)
        if table is None and isinstance(sheet, WorkbookSheet) and not headers.is_nearly_a_header(seen):
            self._skipped[sheet.name] = sheet, seen, match_names
            self.problems.warn("this sheet holds no table, and is skipped")
            return []
        self._survey(sheet, table.header if table else headers.likely_header(seen), match_names)
        if table is None:
            self.problems.stop(*headers.explain_unknown(seen))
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
        return reader.read()

    def _survey(self, sheet: Sheet, header: Row | None, match_names: Sequence[str]) -> None:
        self.problems.begin_survey(match_names)
        if header:
            below = (row.cells for row in sheet.head() if row.line > header.line and row.delimiter == header.delimiter)
            self.problems.survey.note_head(header.line, header.cells, islice(below, ROWS_SHOWN))

    def _tags_in(self, mapping_file: bytes) -> Tags:
        if mapping_file not in self._tags:
            (path := self.scratch / "mapping").write_bytes(mapping_file)
            unpacker = Unpacker(self.scratch, self.problems, self.limits, allowance=self.allowance)
            with closing(unpacker.sheets("the mapping file", Spool(path))) as sheets:
                found = (read_tags(sheet, self.problems) for sheet in sheets)
                self._tags[mapping_file] = {tag: meaning for tags in found for tag, meaning in tags.items()}
        return self._tags[mapping_file]

    def explain_emptiness(self) -> None:
        for name, (sheet, seen, match_names) in self._skipped.items():
            self.problems.file_name = name
            self._survey(sheet, headers.likely_header(seen), match_names)
            self.problems.stop(*headers.explain_unknown(seen))
        self.problems.error("the file holds no data")


def add_series_rows(
    builder: SeriesBuilder, layout: Layout, cells: dict[str, pl.Series], lines: pl.Series, reader: CellReader
) -> None:
    """Read a batch of rows that each hold one sample."""
    time, name, value, quality = layout.columns
    times = reader.column(time, cells[time.header], lines)
    names, index = reader.distinct(name, cells[name.header], lines)
    if "" in names:
        reader.require(cells[name.header], lines)
    values = reader.samples(value, cells[value.header], lines)
    bad = reader.marked_bad(layout.dataset, cells[value.header], values, cells.get(quality.header))
    if not reader.problems.errors:
        builder.add(names, index, Samples(times.to_numpy(), values, bad, lines.to_numpy()))
