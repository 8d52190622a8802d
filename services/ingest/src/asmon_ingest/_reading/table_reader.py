"""Reads one table of a file into its parts."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

import polars as pl

from asmon_ingest._datasets.layouts import IEMOP_DATASETS, Column, Kind, Layout, squash
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.parts import Part
from asmon_ingest._datasets.problems import DAY_FIRST, SAY_NOTHING_TO_REPORT, Problems, shown
from asmon_ingest._reading.blocks.series_builder import SeriesBuilder
from asmon_ingest._reading.blocks.table_builder import TableBuilder
from asmon_ingest._reading.blocks.values import SampleReader, is_numeric, table_cells
from asmon_ingest._reading.cells import units
from asmon_ingest._reading.cells.kinds import CellReader, may_mean_offline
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


def _units_of(columns: Mapping[str, Column]) -> set[str]:
    """Return the units of a table's figures, which the names of their fields give."""
    return {unit for column in columns.values() if is_numeric(column) for unit in units.units_in(column.field)}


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
        """Return a table's layouts. A table of tags has none."""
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
            stated_format="" if is_iemops else self.options.time_format,
        )

    def read(self) -> list[Part]:
        self._require_the_stated_columns()
        if isinstance(self.sheet, TextSheet):
            self.sheet.may_be_cut_short = True
            self.sheet.is_a_list = any(not layout.day_field for layout in self._layouts)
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
                cause = f"{cell} is day first, and the file mixes forms of date"
                self.problems.stop(cause, line, to_state=DAY_FIRST, advice="say so with --date-order")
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
        self.problems.survey.read_as |= {int(place): header for header, place in places.items()}
        self._check_columns_of_rows(columns, places)
        self._take_the_headers_zone([*places.values(), *(channel.time_place for channel in channels)])
        with ExitStack() as cleanup:
            series: dict[str, SeriesBuilder] = {}

            def builder_of(layout: Layout) -> SeriesBuilder:
                if layout.dataset not in series:
                    self.options.admit(layout.dataset, self.sheet.name)
                    builder = SeriesBuilder(
                        layout, self.problems, self.limits, self.scratch, self.options, self.allowance
                    )
                    series[layout.dataset] = cleanup.enter_context(closing(builder))
                return series[layout.dataset]

            for layout in of_rows:
                self.options.admit(layout.dataset, self.sheet.name)
            for layout in (layout for channel in channels for layout in channel.layouts):
                builder_of(layout)
            tables = [TableBuilder(layout, self.problems, self.limits, self.allowance) for layout in of_rows]
            samples = SampleReader(self.table, channels, self.options, reader, builder_of)
            for rows in self._batches(columns, places, channels):
                if tables:
                    self._require_the_tables_own_units(rows, columns, places)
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
            part.has_open_date_order = self.times.has_open_order
        self._warn(reader, parts, has_samples=bool(series))
        return parts

    def _require_the_stated_columns(self) -> None:
        """A profile for a whole folder may name columns that a file with a dataset's own header has no need of."""
        for theirs, ours in self.options.stated_columns.items():
            if (
                ours
                and not shapes.places_headed(self.table.header, theirs)
                and not headers.layouts_of(self.table.header)
            ):
                self.problems.stop(f"the profile's column {shown(theirs)} is not in the header", self.table.header.line)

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
        for unit in sorted({"KW", "KWH"} & units.units_in(self.table.header.above)) if _units_of(columns) else ():
            self.problems.warn(f"a title line says {unit}, but its figures are read in the units of its headers")
        for header, column in columns.items():
            unit = self.table.units.get(places.get(header, ""), "")
            if (
                unit
                and is_numeric(column)
                and unit not in {*header.replace("PCT", "%").split("_"), *units.units_in(column.field)}
            ):
                self.problems.error(f"it is headed {unit}, and only telemetry is converted", line, header)
            for near in get_close_matches(squash(header), unused, 1, 0.8) if header not in places else ():
                self.problems.warn(f"the column {shown(unused[near])} is not used; is it meant to be {header}?", line)

    def _require_the_tables_own_units(
        self, rows: pl.DataFrame, columns: dict[str, Column], places: dict[str, str]
    ) -> None:
        """Refuse a column of units that contradicts the table's headers."""
        if not (own := _units_of(columns)):
            return
        for place in (place for place in shapes.unit_places(self.table) if place not in places.values()):
            cells = rows[place].cast(pl.String).alias(self.table.names[int(place)])
            for cell in cells.drop_nulls().unique(maintain_order=True):
                if others := units.stated_in(cell) - own:
                    cause = (
                        f"the unit is {min(others)}, but this table's figures must be in {' and '.join(sorted(own))}"
                    )
                    line = rows[LINE].filter(cells == cell)[0]
                    self.problems.stop(f"{cause}; only telemetry is converted", line, cells.name)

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
        for word, (line, column) in reader.fault_words.items():
            # To PI these report a fault of its own. A plant's logger may mean that the plant is off.
            to_state = (
                {"states": {word: "OFFLINE"}} if may_mean_offline(word) and column in reader.state_columns else None
            )
            cause = f"{shown(word)} is taken for a fault, so the value is unknown from there until the next good row"
            self.problems.warn(cause, line, column, to_state)
        if reader.missing_count > 0:
            self.problems.warn(
                "1 cell holds a word in place of a value, and is a missing sample"
                if reader.missing_count == 1
                else f"{reader.missing_count:,} cells hold words in place of values, and are missing samples"
            )
        if not options.coverage and not any(part.row_count or part.days for part in parts):
            self.problems.warn("it has no rows and covers no days, so it says nothing", advice=SAY_NOTHING_TO_REPORT)
        if has_samples and not times.has_seconds and any(part.row_count for part in parts):
            self.problems.warn("no time has seconds; if a spreadsheet has dropped them, export the file again")
        if times.is_month_first_by_rule and options.day_first and times.has_assumed and not times.day_first_proof:
            self.problems.warn("IEMOP's own layouts are month first, so the stated date order is not used here")
        if times.is_month_first_by_rule and (options.time_zone or options.clock_offset_ms):
            self.problems.warn("the profile moves its times, though IEMOP's own files are in market time")
        if not has_samples and options.scale is not None:
            self.problems.warn("the profile's scale is for telemetry, so it is not used here")
        if not has_samples and options.turn_sign:
            self.problems.caution("MISREAD", "only the sign of telemetry can be turned, so these figures keep theirs")
