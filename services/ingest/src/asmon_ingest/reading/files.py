"""Reads an uploaded file into parts, or says everything that is wrong with it."""

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from asmon_ingest.layouts import TIME, Column, Kind, Layout, squash
from asmon_ingest.limits import Limits
from asmon_ingest.parts import Part
from asmon_ingest.problems import Problems, StopReading
from asmon_ingest.reading import headers, wide
from asmon_ingest.reading.allowance import Allowance
from asmon_ingest.reading.cells import CellReader
from asmon_ingest.reading.containers import Unpacker
from asmon_ingest.reading.headers import Coverage
from asmon_ingest.reading.numbers import NumberReader
from asmon_ingest.reading.overlaps import check_overlaps
from asmon_ingest.reading.series_builder import Samples, SeriesBuilder
from asmon_ingest.reading.sheets import LINE, Row, Sheet
from asmon_ingest.reading.spool import Spool
from asmon_ingest.reading.table_builder import TableBuilder
from asmon_ingest.reading.times import DayFirstProved, TimeReader


@dataclass(frozen=True)
class ReadOptions:
    decimal_mark: str = ""
    day_first: bool | None = None
    good_quality_codes: Collection[str] = ()
    wide_dataset: str = ""
    mapping_file: bytes = b""
    coverage: Coverage | None = None
    admit: Callable[[str, str], None] = lambda _dataset, _file_name: None
    """Raises if the sender may not submit a dataset. It is asked once a header is known, before any row is read."""


def read_file(
    name: str, spool: Spool, scratch: Path, options: ReadOptions, limits: Limits
) -> tuple[list[Part], Problems]:
    """The parts are fit to store only if the problems hold no error."""
    problems = Problems(name, limits.max_listed_problems)
    parts: list[Part] = []
    with suppress(StopReading), ExitStack() as cleanup:
        allowance = cleanup.enter_context(closing(Allowance(problems, limits)))

        def sheets(name: str, spool: Spool) -> Iterator[Sheet]:
            unpacker = Unpacker(scratch, problems, limits, allowance=allowance)
            return cleanup.enter_context(closing(unpacker.sheets(name, spool)))

        tags: wide.Tags = {}
        if options.mapping_file:
            (mapping := scratch / "mapping").write_bytes(options.mapping_file)
            for sheet in sheets("the mapping file", Spool(mapping)):
                tags = {**tags, **wide.read_tags(sheet, problems)}
        dates: dict[str, TimeReader] = {}
        for sheet in sheets(name, spool):
            problems.file_name = sheet.name
            times = dates[sheet.name] = TimeReader(problems, options.day_first)
            parts += _SheetReader(sheet, spool, problems, options, tags, limits, scratch, allowance).read(times)
        _require_one_date_order(dates, problems)
        check_overlaps(parts, problems)
        if not parts and not problems.errors:
            problems.error("the file holds no data")
        problems.errors.sort(key=lambda problem: (problem.file_name, problem.line))
    return parts, problems


def _require_one_date_order(sheets: dict[str, TimeReader], problems: Problems) -> None:
    day_first = [name for name, times in sheets.items() if times.day_first_proof]
    for name, times in sheets.items():
        if day_first and name not in day_first and (times.has_assumed or times.month_first_proof):
            problems.file_name = name
            problems.error(
                f"its dates read month first, but those of {day_first[0]} are day first; say which with --date-order"
            )


@dataclass
class _SheetReader:
    sheet: Sheet
    spool: Spool
    problems: Problems
    options: ReadOptions
    tags: wide.Tags
    limits: Limits
    scratch: Path
    allowance: Allowance

    def read(self, times: TimeReader) -> list[Part]:
        header, layouts = self._find_header()
        errors, warnings = len(self.problems.errors), len(self.problems.warnings)
        try:
            return self._read_body(header, layouts, times)
        except DayFirstProved:
            if not self.spool.can_be_read_again and times.day_first_proof:
                line, cell = times.day_first_proof
                self.problems.stop(
                    f"{cell} is day first, and the file mixes forms of date; say so with --date-order", line
                )
            del self.problems.errors[errors:], self.problems.warnings[warnings:]
            return self._read_body(header, layouts, times)

    def _find_header(self) -> tuple[Row, list[Layout]]:
        """With no layouts, the header is that of a wide file."""
        seen = []
        for row in self.sheet.head():
            if layouts := headers.layouts_of(row):
                return row, layouts
            seen.append(row)
        for row in seen:
            if wide.time_place(row):
                return row, []
        self.problems.stop(*headers.explain_unknown(seen))

    def _read_body(self, header: Row, layouts: list[Layout], times: TimeReader) -> list[Part]:
        numbers = NumberReader(self.problems, self.options.decimal_mark, point_is_usual=header.delimiter != ";")
        reader = CellReader(self.problems, times, numbers, self.options.good_quality_codes)
        coverage = self.options.coverage
        if any(layout.dataset == "DISPATCH_INSTRUCTIONS" for layout in layouts):
            coverage = headers.report_coverage(header, self.problems, times)
            if (coverage.last_day - coverage.first_day).days >= self.limits.max_span_days:
                self.problems.stop(f"the report covers more than {self.limits.max_span_days} days", header.line)
        errors = len(self.problems.errors)
        columns = [] if layouts else wide.wide_columns(header, self.tags, self.options.wide_dataset, self.problems)
        for layout in [*layouts, *(column.layout for column in columns)]:
            self.options.admit(layout.dataset, self.sheet.name)
        with ExitStack() as stack:
            series = {
                layout.dataset: stack.enter_context(
                    closing(SeriesBuilder(layout, self.problems, self.limits, self.scratch))
                )
                for layout in {layout.dataset: layout for layout in [*layouts, *(c.layout for c in columns)]}.values()
                if layout.is_series
            }
            tables = [
                TableBuilder(layout, self.problems, self.limits, self.allowance)
                for layout in layouts
                if not layout.is_series
            ]
            if layouts:
                self._read_long(header, layouts, reader, series, tables)
            else:
                self._read_wide(header, columns, reader, series)
            times.finish()
            if len(self.problems.errors) > errors:
                return []
            parts = [builder.finish(coverage) for builder in series.values()] + [
                table.finish(coverage) for table in tables
            ]
        if reader.missing_count:
            self.problems.warn(f"{reader.missing_count:,} cells hold words in place of values, and are missing samples")
        if series and not times.has_seconds and any(part.row_count for part in parts):
            self.problems.warn("no time has seconds; if a spreadsheet has dropped them, export the file again")
        return parts

    def _batches(self, header: Row, time_place: str, times: TimeReader) -> Iterator[pl.DataFrame]:
        """The body without blank rows, EOF lines and repeats of the header. None of those has a time."""
        for rows in self.sheet.body(header):
            time = rows[time_place]
            doubtful = ((time < "0") | (time > "9~")).fill_null(True).arg_true()
            if len(doubtful):
                cells = [pl.col(str(n)).str.strip_chars().fill_null("") for n in range(len(header.cells))]
                is_blank = pl.concat_str(cells).str.to_uppercase().is_in(["", "EOF"])
                is_header = pl.col(time_place).str.to_uppercase().str.replace_all(r"[\W_]", "") == squash(
                    header.cells[int(time_place)]
                )
                for line, *repeat in rows[doubtful].filter(is_header).select(LINE, *cells).iter_rows():
                    if list(map(squash, repeat)) != list(map(squash, header.cells)):
                        self.problems.stop(
                            f"this header differs from that on line {header.line}; send each table as its own file",
                            line,
                        )
                noise = rows[doubtful].filter(is_blank | is_header)[LINE]
                rows = rows.filter(~pl.col(LINE).is_in(noise.implode())) if len(noise) else rows
            if len(rows):
                yield rows
                # Writing an upload to disk costs about as much as reading it, and only a doubtful date calls for it.
                if not times.has_assumed or times.month_first_proof:
                    self.spool.stop_keeping()

    def _read_long(
        self,
        header: Row,
        layouts: list[Layout],
        reader: CellReader,
        series: dict[str, SeriesBuilder],
        tables: list[TableBuilder],
    ) -> None:
        columns = {column.header: column for layout in layouts for column in layout.columns}
        places = headers.positions(header, columns, self.problems)
        time = next(c for c in layouts[0].columns if c.kind in (Kind.TIME, Kind.INTERVAL, Kind.DAY))
        for rows in self._batches(header, places[time.header], reader.times):
            lines, cells = rows[LINE], {name: rows[place].alias(name) for name, place in places.items()}
            reader.numbers.settle(
                [(cells[name], columns[name].usual_max) for name in cells if _is_numeric(columns[name])], lines
            )
            for table in tables:
                table.add(cells, lines, reader)
            for layout in layouts:
                if layout.is_series:
                    add_series_rows(series[layout.dataset], layout, cells, lines, reader)

    def _read_wide(
        self, header: Row, columns: list[wide.WideColumn], reader: CellReader, series: dict[str, SeriesBuilder]
    ) -> None:
        place = wide.time_place(header) or ""
        for rows in self._batches(header, place, reader.times):
            lines = rows[LINE]
            times = reader.column(TIME, rows[place].alias(TIME.header), lines)
            values = [(column, column.layout.columns[2], rows[column.place].alias(column.header)) for column in columns]
            reader.numbers.settle([(cells, kind.usual_max) for _, kind, cells in values if _is_numeric(kind)], lines)
            for column, kind, cells in values:
                samples = reader.samples(kind, cells, lines)
                quality = rows[column.quality_place] if column.quality_place else None
                bad = reader.marked_bad(column.layout.dataset, cells, samples, quality)
                if not self.problems.errors:
                    series[column.layout.dataset].add(
                        [column.name], None, Samples(times.to_numpy(), samples, bad, lines.to_numpy())
                    )


def _is_numeric(column: Column) -> bool:
    return column.kind in (Kind.NUMBER, Kind.DECIMAL)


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
