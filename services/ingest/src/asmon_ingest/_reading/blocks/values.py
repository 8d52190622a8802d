"""Reads a batch's cells as a table's rows or as samples, by what its columns are."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from asmon_ingest._datasets.layouts import TIME, Column, Kind, Layout
from asmon_ingest._reading.blocks.samples import Samples
from asmon_ingest._reading.blocks.series_builder import GOOD_HZ, SeriesBuilder
from asmon_ingest._reading.cells import quality, units
from asmon_ingest._reading.cells.kinds import CellReader
from asmon_ingest._reading.columns.channels import Channel, Portion
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.columns.tables import Table
from asmon_ingest._reading.formats.sheets import LINE, is_typed
from asmon_kit.data.series import Floats, Ints
from asmon_kit.market.vocabulary import canonical_name


def is_numeric(column: Column) -> bool:
    return column.kind in (Kind.NUMBER, Kind.DECIMAL)


def with_one_mark(
    reader: CellReader, columns: Sequence[tuple[Column, pl.Series, pl.Series | None, pl.Series]]
) -> list[pl.Series]:
    """Settle the decimal mark on some (column, cells, which of them are typed, lines), and give the cells back.

    A number that a workbook or a Parquet file holds as such has no say in the mark, and is written with it.
    """
    texts = [
        (cells if typed is None else cells.set(typed, None), column.usual_max, lines)
        for column, cells, typed, lines in columns
        if is_numeric(column) and not reader.numbers.mark
    ]
    reader.numbers.settle_on(texts)
    return [
        cells.zip_with(~typed, cells.str.replace(".", ",", literal=True))
        if typed is not None and is_numeric(column) and reader.numbers.mark == ","
        else cells
        for column, cells, typed, _ in columns
    ]


def table_cells(
    rows: pl.DataFrame, columns: Mapping[str, Column], places: Mapping[str, str], reader: CellReader
) -> dict[str, pl.Series]:
    """Return a table's cells by their headers."""
    own = [
        (columns[name], rows[place].alias(name), is_typed(rows, place), rows[LINE]) for name, place in places.items()
    ]
    return dict(zip(places, with_one_mark(reader, own), strict=True))


@dataclass
class SampleReader:
    table: Table
    channels: Sequence[Channel]
    options: ReadOptions
    reader: CellReader
    builder_of: Callable[[Layout], SeriesBuilder]
    _times: dict[tuple[str, int], Ints] = field(default_factory=dict)
    _datasets: set[str] = field(default_factory=set)
    _frequency_scales: dict[str, float] = field(default_factory=dict)

    def add(self, rows: pl.DataFrame) -> None:
        portions = [(channel, each) for channel in self.channels for each in channel.portions(rows, self.reader)]
        builders = [self.builder_of(portion.layout) for _, portion in portions]
        self._datasets |= {portion.layout.dataset for _, portion in portions}
        bare = [self._without_units(*each) for each in portions]
        marked = with_one_mark(
            self.reader,
            [
                (portion.layout.columns[2], cells, is_typed(portion.rows, channel.place), portion.rows[LINE])
                for (channel, portion), (cells, _) in zip(portions, bare, strict=True)
            ],
        )
        self._times.clear()
        for (channel, portion), cells, (_, factors), builder in zip(portions, marked, bare, builders, strict=True):
            samples = self._samples(channel, portion, cells, factors)
            if not builder.usual_quality_code and samples.bad.all():
                builder.usual_quality_code = quality.usual_code(portion.rows, channel.qualities)
            if not self.reader.problems.errors:
                builder.add(portion.names, portion.name_index, samples)

    @property
    def number_places(self) -> set[str]:
        """Return the columns that can hold only numbers, once the decimal mark is known to be the point."""
        if self.reader.numbers.mark != ".":
            return set()
        return {each.place for each in self.channels if each.layouts and is_numeric(each.layouts[0].columns[2])}

    def _without_units(self, channel: Channel, portion: Portion) -> tuple[pl.Series, Floats | float]:
        """Return the cells, and what turns each into MW or Hz."""
        cells, dataset = portion.rows[channel.place].alias(channel.header), portion.layout.dataset
        if not is_numeric(portion.layout.columns[2]):
            return _as_states(cells, self.options.states), 1.0
        own_factors = None
        if cells.dtype == pl.String:
            cells, own_factors = units.split_cells(cells, portion.rows[LINE], dataset, self.reader.problems)
        if self.options.scale is not None:
            return cells, 1.0 if dataset == "FREQUENCY" else float(self.options.scale)
        factor: Floats | float = self._factor_of(self.table.units.get(channel.place, ""), dataset, channel.header)
        if any(portion.units):
            named = zip(portion.units, portion.names, strict=True)
            of_names = [self._factor_of(unit, dataset, name) if unit else factor for unit, name in named]
            factor = np.array(of_names)[portion.name_index]
        return cells, factor if own_factors is None else np.where(np.isnan(own_factors), factor, own_factors)

    def _factor_of(self, unit: str, dataset: str, column: str) -> float:
        if (factor := units.factor_of(unit, dataset)) is None:
            advice = "leave it out by its mapping, or state a scale"
            self.reader.problems.stop(units.complaint(unit, dataset), self.table.last_head_line, column, None, advice)
        return factor

    def _scale_of_frequency(self, channel: Channel, values: Floats) -> float:
        """A stated scale may be meant for the meters alone. So frequency is scaled where only that makes it Hz, is left
        alone where it would cease to be Hz, and otherwise is scaled if the file has nothing else.
        """
        if channel.place not in self._frequency_scales and len(known := values[~np.isnan(values)]):
            usual, scale = float(np.median(known)), float(self.options.scale or 1)
            is_hz, is_hz_if_scaled = (GOOD_HZ[0] <= hz <= GOOD_HZ[1] for hz in (usual, usual * scale))
            has_only_frequency = self._datasets == {"FREQUENCY"}
            is_scaled = has_only_frequency if is_hz == is_hz_if_scaled else is_hz_if_scaled
            if has_only_frequency and not is_scaled:
                self.reader.problems.warn("its frequency is in Hz as it stands, so the stated scale is not used here")
            self._frequency_scales[channel.place] = scale if is_scaled else 1.0
        return self._frequency_scales.get(channel.place, 1.0)

    def _signs(self, portion: Portion) -> Floats | float:
        """Return -1 for each sample whose sign is stated to be turned, for the whole file or for its tag."""
        turned = {
            canonical_name(tag.name)
            for tag in self.options.tags.values()
            if tag.turn_sign and tag.dataset.upper() in ("", portion.layout.dataset)
        }
        signs = [-1.0 if self.options.turn_sign or name in turned else 1.0 for name in portion.names]
        return signs[0] if len(set(signs)) == 1 else np.array(signs)[portion.name_index]

    def _samples(self, channel: Channel, portion: Portion, cells: pl.Series, factors: Floats | float) -> Samples:
        reader, rows, layout = self.reader, portion.rows, portion.layout
        values = reader.samples(layout.columns[2], cells, rows[LINE])
        bad = quality.marked_bad(rows, rows[LINE], channel.qualities, reader.good_codes, reader.problems)
        if (is_a_fault := reader.marked_bad(layout.dataset, cells, values, None)).any():
            reader.note_faults(layout.dataset, cells, rows[LINE], is_a_fault)
            bad |= is_a_fault
        if layout.dataset == "FREQUENCY" and self.options.scale is not None:
            factors = self._scale_of_frequency(channel, values[~bad])
        elif layout.dataset in ("OUTPUT", "SETPOINT"):
            factors = factors * self._signs(portion)
        # Columns that share their rows and their time column share its reading.
        if (key := (channel.time_place, id(rows))) not in self._times:
            stamps = rows[channel.time_place].alias(TIME.header)
            self._times[key] = reader.column(TIME, stamps, rows[LINE]).to_numpy()
        return Samples(self._times[key], units.converted(values, factors), bad, rows[LINE].to_numpy())


def _as_states(cells: pl.Series, states: Mapping[str, str]) -> pl.Series:
    """Return the cells with the source's own words put into ours. A workbook may hold its 1 as 1.0."""
    if not states:
        return cells
    ours = {word.strip().upper(): state for word, state in states.items()}
    words = cells.str.strip_chars().str.to_uppercase()
    return words.replace_strict(
        ours, default=words.str.replace(r"[.,]0+$", "").replace_strict(ours, default=cells)
    ).alias(cells.name)
