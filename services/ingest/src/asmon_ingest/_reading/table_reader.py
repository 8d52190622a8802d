"""Reads one table of a file into its parts."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

import polars as pl

from asmon_ingest._datasets.layouts import IEMOP_DATASETS, Column, Kind, Layout, squash
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.parts import Part
from asmon_ingest._datasets.problems import Problems, shown
from asmon_ingest._reading.blocks.series_builder import SeriesBuilder
from asmon_ingest._reading.blocks.table_builder import TableBuilder
from asmon_ingest._reading.blocks.values import SampleReader, is_numeric, table_cells
from asmon_ingest._reading.cells.kinds import CellReader
from asmon_ingest._reading.cells.numbers import NumberReader
from asmon_ingest._reading.cells.times import DayFirstProved, TimeReader
from asmon_ingest._reading.columns import headers, shapes
from asmon_ingest._reading.columns.channels import Channel, channels_of
from asmon_ingest._reading.columns.headers import Coverage
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.columns.tables import Table
from asmon_ingest._reading.columns.tags import Tags
from asmon_ingest._reading.formats.allowance import Allowance
from asmon_ingest._reading.formats.sheets import LINE, Sheet
from asmon_ingest._reading.formats.spool import Spool
from asmon_ingest._reading.formats.text import TextSheet


@dataclass
class TableReader:
    sheet: Sheet
    table: Table
    spool: Spool
    options: ReadOptions
    tags: Tags
    problems: Problems
    limits: Limits
    scratch: Path
    allowance: Allowance

    @cached_property
    def _layouts(self) -> list[Layout]:
        """None, for a table of tags."""
        return shapes.layouts_of(self.table, self.options.quality_column)

    @cached_property
    def times(self) -> TimeReader:
        is_iemops = any(layout.dataset in IEMOP_DATASETS for layout in self._layouts)
        return TimeReader(
            self.problems,
            None if is_iemops else self.options.day_first,
            zone=self.options.time_zone,
            offset_ms=self.options.clock_offset_ms,
            is_month_first_by_rule=is_iemops,
        )

    def read(self) -> list[Part]:
        errors, warnings, tags = (
            len(self.problems.errors),
            len(self.problems.warnings),
            len(self.problems.unmapped_tags),
        )
        try:
            return self._read()
        except DayFirstProved:
            if not self.spool.can_be_read_again and self.times.day_first_proof:
                line, cell = self.times.day_first_proof
                cause = f"{cell} is day first, and the file mixes forms of date; say so with --date-order"
                self.problems.stop(cause, line, to_state={"date_order": "day-first"})
            del self.problems.errors[errors:], self.problems.warnings[warnings:], self.problems.unmapped_tags[tags:]
            if isinstance(self.sheet, TextSheet):
                self.sheet.expect_numbers(())
            return self._read()

    def _read(self) -> list[Part]:
        numbers = NumberReader(self.problems, self.options.decimal_mark, self.table.header.delimiter != ";")
        reader = CellReader(self.problems, self.times, numbers, self.options.good_quality_codes)
        coverage, errors = self._coverage(), len(self.problems.errors)
        of_rows = [layout for layout in self._layouts if not layout.is_series]
        columns = {column.header: column for layout in of_rows for column in layout.columns}
        places, channels = headers.positions(self.table.row, columns, self.problems), self._channels()
        self._check_columns_of_rows(columns, places)
        self._take_the_headers_zone([*places.values(), *(channel.time_place for channel in channels)])
        with ExitStack() as cleanup:
            series: dict[str, SeriesBuilder] = {}

            def builder_of(layout: Layout) -> SeriesBuilder:
                if layout.dataset not in series:
                    self.options.admit(layout.dataset, self.sheet.name)
                    builder = SeriesBuilder(layout, self.problems, self.limits, self.scratch, self.options)
                    series[layout.dataset] = cleanup.enter_context(closing(builder))
                return series[layout.dataset]

            for layout in of_rows:
                self.options.admit(layout.dataset, self.sheet.name)
            for layout in (layout for channel in channels for layout in channel.layouts):
                builder_of(layout)
            tables = [TableBuilder(layout, self.problems, self.limits, self.allowance) for layout in of_rows]
            samples = SampleReader(self.table, channels, self.options, reader, builder_of)
            for rows in self._batches(columns, places, channels):
                for table in tables:
                    table.add(table_cells(rows, columns, places, reader), rows[LINE], reader)
                samples.add(rows)
                if isinstance(self.sheet, TextSheet):
                    self.sheet.expect_numbers(samples.number_places - set(places.values()))
            self.times.finish()
            if len(self.problems.errors) > errors:
                return []
            parts = [each.finish(coverage) for each in series.values()] + [each.finish(coverage) for each in tables]
        for part in parts:
            part.is_day_first = bool(self.times.stated_day_first or self.times.day_first_proof)
        self._warn(reader, parts, has_samples=bool(series))
        return parts

    def _channels(self) -> list[Channel]:
        series = [layout for layout in self._layouts if layout.is_series]
        if self._layouts and not series:
            return []
        return channels_of(self.table, series, self.tags, self.options, self.problems, self.limits)

    def _take_the_headers_zone(self, used_places: list[str]) -> None:
        table, stated = self.table, self.options.time_zone
        line, zones = (
            table.header.line,
            {table.zones.get(place, "") for place in table.time_places if place in used_places},
        )
        if len(zones) > 1:
            self.problems.stop("its columns of times are in different zones; send each zone's as its own file", line)
        if zone := min(zones, default=""):
            if stated and stated.upper() != zone:
                self.problems.warn(f"the header says {zone}, and the profile's time zone, {stated}, is used", line)
            self.times.zone = stated or zone
        elif not stated:
            for place in table.places_of("TIMEZONE", "WWTIMEZONE", "TZ", "UTCOFFSET"):
                cause = "this column is not used, so a time with no offset is market time; if it is not, state its zone"
                self.problems.warn(cause, line, table.names[int(place)])

    def _coverage(self) -> Coverage | None:
        if not any(layout.dataset == "DISPATCH_INSTRUCTIONS" for layout in self._layouts):
            return self.options.coverage
        coverage = headers.report_coverage(self.table.header, self.problems, self.times)
        if (coverage.last_day - coverage.first_day).days >= self.limits.max_span_days:
            self.problems.stop(f"the report covers more than {self.limits.max_span_days} days", self.table.header.line)
        return coverage

    def _check_columns_of_rows(self, columns: dict[str, Column], places: dict[str, str]) -> None:
        """A table's figures are exact, so they are taken in their own units only."""
        line = self.table.header.line
        unused = {squash(name): name for place, name in self.table.by_place.items() if place not in places.values()}
        for header, column in columns.items():
            unit = self.table.units.get(places.get(header, ""), "")
            if unit and is_numeric(column) and unit not in header.replace("PCT", "%").split("_"):
                self.problems.error(f"it is headed {unit}, and only telemetry is converted", line, header)
            for near in get_close_matches(squash(header), unused, 1, 0.8) if header not in places else ():
                self.problems.warn(f"the column {shown(unused[near])} is not used; is it meant to be {header}?", line)

    def _batches(
        self, columns: dict[str, Column], places: dict[str, str], channels: list[Channel]
    ) -> Iterator[pl.DataFrame]:
        of_rows = [
            places[name]
            for name in places
            if columns[name].kind in (Kind.TIME, Kind.INTERVAL, Kind.DAY) and not columns[name].may_be_absent
        ]
        time_place = [*of_rows, *(channel.time_place for channel in channels), *self.table.time_places][0]
        for rows in shapes.batches(self.sheet, self.table, time_place, self.problems):
            yield rows
            # Writing an upload to disk costs about as much as reading it, and only a doubtful date calls for it.
            if not self.times.may_yet_prove_day_first:
                self.spool.stop_keeping()

    def _warn(self, reader: CellReader, parts: list[Part], has_samples: bool) -> None:
        options, times = self.options, self.times
        if reader.missing_count:
            self.problems.warn(
                "1 cell holds a word in place of a value, and is a missing sample"
                if reader.missing_count == 1
                else f"{reader.missing_count:,} cells hold words in place of values, and are missing samples"
            )
        if has_samples and not times.has_seconds and any(part.row_count for part in parts):
            self.problems.warn("no time has seconds; if a spreadsheet has dropped them, export the file again")
        if times.is_month_first_by_rule and options.day_first and times.has_assumed and not times.day_first_proof:
            self.problems.warn("IEMOP's own layouts are month first, so the stated date order is not used here")
        if times.is_month_first_by_rule and (options.time_zone or options.clock_offset_ms):
            self.problems.warn("the profile moves its times, though IEMOP's own files are in market time")
        if not has_samples and options.scale is not None:
            self.problems.warn("the profile's scale is for telemetry, so it is not used here")
