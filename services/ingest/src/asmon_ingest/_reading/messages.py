"""Reads typed batches into a part. Rows become text and meet the same checks as a file's."""

from collections.abc import Iterable, Sequence
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from asmon.ingest.v1 import datasets_pb2
from asmon.schemas import codes_of
from asmon_ingest._datasets.layouts import HELD_DATASETS, Column, Layout
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.parts import Part
from asmon_ingest._datasets.problems import Problems, StopReading
from asmon_ingest._reading.blocks.samples import Samples
from asmon_ingest._reading.blocks.series_builder import SeriesBuilder
from asmon_ingest._reading.blocks.table_builder import TableBuilder
from asmon_ingest._reading.cells import units
from asmon_ingest._reading.cells.kinds import INFINITE, CellReader
from asmon_ingest._reading.cells.numbers import NumberReader
from asmon_ingest._reading.cells.times import EARLIEST_MS, LATEST_MS, TimeReader
from asmon_ingest._reading.columns.headers import Coverage
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.files import add_series_rows
from asmon_ingest._reading.formats.allowance import Allowance
from asmon_kit.market.time import iso
from asmon_kit.messages.wire import millis


def read_batches(
    layout: Layout,
    batches: Iterable[datasets_pb2.Batch],
    coverage: Coverage | None,
    scratch: Path | None,
    limits: Limits,
    options: ReadOptions | None = None,
) -> tuple[list[Part], Problems]:
    """A problem's line is the place of its row, or of its sample, in the whole stream."""
    problems = Problems("the submission", limits.max_listed_problems)
    options = options or ReadOptions()
    times = TimeReader(problems, stated_day_first=False, offset_ms=options.clock_offset_ms)
    reader = CellReader(problems, times, NumberReader(problems, "."))
    series = SeriesBuilder(layout, problems, limits, scratch, options) if layout.is_series else None
    allowance = Allowance(problems, limits)
    table, count = TableBuilder(layout, problems, limits, allowance), 0
    with suppress(StopReading), closing(allowance), closing(series) if series else nullcontext():
        for batch in batches:
            if any(field.name != layout.batch_field for field, _ in batch.ListFields()):
                problems.stop(f"a batch of {layout.dataset} may fill only the field {layout.batch_field}", count + 1)
            if series and layout.batch_field == "samples":
                for samples in batch.samples:
                    _add_samples(series, layout, samples, count, reader, options)
                    count += len(samples.values)
            elif rows := getattr(batch, layout.batch_field):
                lines = pl.int_range(count + 1, count + 1 + len(rows), eager=True)
                cells = {
                    c.header: _as_text(rows, c) for c in layout.columns if c.field in rows[0].DESCRIPTOR.fields_by_name
                }
                if series:
                    reader.require(cells[layout.columns[2].header], lines)
                    add_series_rows(series, layout, cells, lines, reader)
                else:
                    table.add(cells, lines, reader)
                count += len(rows)
        if not problems.errors:
            return [(series or table).finish(coverage)], problems
    return [], problems


def _as_text(rows: Sequence[Any], column: Column) -> pl.Series:
    field = rows[0].DESCRIPTOR.fields_by_name[column.field]
    values = [getattr(row, field.name) if not field.has_presence or row.HasField(field.name) else None for row in rows]
    if field.message_type:
        times = [None if time is None else millis(time) for time in values]
        written = {
            time: iso(time) if EARLIEST_MS <= time <= LATEST_MS else f"{time} ms"
            for time in set(times)
            if time is not None
        }
        texts = [None if time is None else written[time] for time in times]
    elif field.enum_type:
        words: dict[Any, str | None] = {0: None} | {number: word for word, number in codes_of(field.enum_type).items()}
        texts = [words.get(number, str(number)) for number in values]
    else:
        texts = [None if value in (None, "") else str(value) for value in values]
    return pl.Series(column.header, texts, pl.String)


def _add_samples(
    builder: SeriesBuilder,
    layout: Layout,
    samples: datasets_pb2.Samples,
    before: int,
    reader: CellReader,
    options: ReadOptions,
) -> None:
    count, problems = len(samples.values), reader.problems
    if len(samples.time_unix_ms) != count or len(samples.bad_quality) not in (0, count):
        problems.stop("time_unix_ms, values and bad_quality differ in length", before + 1)
    cell, line = pl.Series("name", [samples.name]), pl.Series([before + 1])
    reader.require(cell, line)
    names, _ = reader.distinct(layout.columns[1], cell, line)
    time_ms, values = np.array(samples.time_unix_ms, np.int64), np.array(samples.values, np.float64)
    time_ms, values = (
        time_ms + options.clock_offset_ms,
        units.converted(
            values, float(options.scale or 1) * (-1 if options.turn_sign and layout.dataset != "FREQUENCY" else 1)
        ),
    )
    for row in np.flatnonzero((time_ms < EARLIEST_MS) | (time_ms > LATEST_MS))[:1]:
        problems.error(f"{time_ms[row]} is not a time in Unix milliseconds", before + 1 + row, "time_unix_ms")
    if not problems.errors:
        bad = np.array(samples.bad_quality, bool) if samples.bad_quality else np.zeros(count, bool)
        if (is_infinite := np.isinf(values)).any():
            problems.warn(f"{names[0]} has {INFINITE}", before + 1 + int(is_infinite.argmax()), "values")
            values[is_infinite] = np.nan
            bad |= is_infinite & (layout.dataset in HELD_DATASETS)
        builder.add(names, None, Samples(time_ms, values, bad, np.arange(before + 1, before + 1 + count)))
