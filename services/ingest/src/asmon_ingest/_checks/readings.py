"""What a check shows of a part, so that a person can see whether it was read as it was meant."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import polars as pl

from asmon import codes
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_ingest._datasets.layouts import LAYOUTS, Column, Kind
from asmon_ingest._datasets.parts import NO_DAY, Part, PartBlock
from asmon_kit.data.frames import from_parquet
from asmon_kit.data.series import Block
from asmon_kit.market.time import FOREVER_MS, SECOND_MS, stamp
from asmon_kit.messages.texts import shortened
from asmon_kit.messages.wire import DATASET, timestamp
from asmon_kit.party.comparison import SLOWEST_SCAN_MS

_PARTS_SHOWN, _NAMES_SHOWN, _NAMES_IN_ALL, _ROWS_SHOWN = 1000, 2000, 20_000, 3
_STATES = {"MODE": codes.MODE, "STATUS": codes.STATUS}


def readings_of(parts: Sequence[Part], with_figures: bool = True) -> list[pb.Reading]:
    """Without figures, a reading has only its names and their times, and nothing is decoded."""
    shown = parts[:_PARTS_SHOWN]
    return [_reading_of(part, min(_NAMES_SHOWN, _NAMES_IN_ALL // len(shown)), with_figures) for part in shown]


def _reading_of(part: Part, most_names: int, with_figures: bool) -> pb.Reading:
    layout = LAYOUTS[part.dataset]
    blocks: dict[str, list[PartBlock]] = defaultdict(list)
    times: dict[str, list[int]] = defaultdict(list)
    for block in part.blocks:
        blocks[block.name].append(block)
    for touch in part.touches:
        if touch.day != NO_DAY:
            times[touch.name] += [time for time in (touch.first_ms, touch.last_ms) if time < FOREVER_MS]
    columns = [column for column in layout.columns if column.field]
    reading = pb.Reading(
        file_name=part.file_name,
        dataset=DATASET.number(part.dataset),
        headers=[column.header for column in columns],
        name_count=len(part.names),
        day_first=part.is_day_first,
        has_open_date_order=part.has_open_date_order,
    )
    for name in sorted(part.names)[:most_names]:
        first_ms, last_ms = min(times[name], default=None), max(times[name], default=None)
        summary = reading.names.add(name=name, first_time=timestamp(first_ms), last_time=timestamp(last_ms))
        if layout.is_series and with_figures:
            _add_figures(summary, blocks[name], has_range=part.dataset not in _STATES)
    for block in part.blocks[:1] if with_figures else ():
        rows = _first_samples(part.dataset, block) if layout.is_series else _first_rows(columns, block)
        reading.first_rows.extend(pb.Reading.Row(cells=row) for row in rows)
    return reading


def _add_figures(summary: pb.Reading.Name, stored: Sequence[PartBlock], has_range: bool) -> None:
    most_samples, extremes = 0, []
    for block in (Block.decode(each.content) for each in stored):
        summary.sample_count += len(block.bad)
        summary.bad_count += int(block.bad.sum())
        summary.has_fractions |= bool((block.time_ms % SECOND_MS).any())
        summary.long_gap_count += int((np.diff(block.time_ms) > SLOWEST_SCAN_MS).sum())
        if len(block.bad) > max(most_samples, 1):
            most_samples, summary.usual_gap_ms = len(block.bad), round(float(np.median(np.diff(block.time_ms))))
        if len(good := block.good()):
            extremes += [good.values.min(), good.values.max()]
    if extremes and has_range:
        summary.least, summary.greatest = min(extremes), max(extremes)


def _first_samples(dataset: str, stored: PartBlock) -> list[list[str]]:
    block, words = Block.decode(stored.content), {float(n): word for word, n in _STATES.get(dataset, {}).items()}
    first = zip(*(column[:_ROWS_SHOWN].tolist() for column in (block.time_ms, block.values, block.bad)), strict=True)
    return [
        [
            stamp(time),
            stored.name,
            "" if math.isnan(value) else words.get(value, f"{value:.9g}"),
            "BAD" if bad else "GOOD",
        ]
        for time, value, bad in first
    ]


def _first_rows(columns: Sequence[Column], stored: PartBlock) -> list[list[str]]:
    def cell(column: Column, value: object) -> str:
        if isinstance(value, int) and column.kind in (Kind.TIME, Kind.INTERVAL):
            return stamp(value)
        if value is not None and column.kind in (Kind.NUMBER, Kind.DECIMAL):
            return f"{float(str(value)):.15g}"
        return "" if value is None else shortened(str(value), 60)

    rows: pl.DataFrame = from_parquet(stored.content).head(_ROWS_SHOWN)
    return [[cell(column, row[column.field]) for column in columns] for row in rows.iter_rows(named=True)]
