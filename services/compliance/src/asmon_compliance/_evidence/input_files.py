"""Writes the data that some results have read as ordinary input files, with nothing of any other plant."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np
import polars as pl

from asmon import codes
from asmon.ingest.v1 import ingest_pb2
from asmon_compliance._inputs.sources import decode
from asmon_compliance._rules.rulebook import Editions
from asmon_compliance._runs.planning import days_to_read
from asmon_compliance._tables import ResultRow
from asmon_kit.data.csv_columns import label, text
from asmon_kit.data.series import Block
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import DAY_MS, MAX_DAYS, ONE_DAY, day_end, day_of, day_start
from asmon_kit.messages.wire import DATASET

ANOTHER_OWNER = "ANOTHER_OWNER"
_SERIES = ("MODE", "STATUS", "SETPOINT", "OUTPUT", "FREQUENCY")
_STATES = {"MODE": codes.MODE, "STATUS": codes.STATUS}

Span = tuple[int, int]


class InputFile(NamedTuple):
    words: Sequence[object]
    """Its name is made of these."""
    chunks: Iterable[bytes]


def joined(spans: Iterable[Span]) -> list[Span]:
    """Return spans in order, with those that meet as one."""
    found: list[Span] = []
    for start_ms, end_ms in sorted(spans):
        if found and start_ms <= found[-1][1]:
            found[-1] = found[-1][0], max(end_ms, found[-1][1])
        else:
            found.append((start_ms, end_ms))
    return found


def spans_read(results: Iterable[ResultRow], dataset: str) -> list[Span]:
    """A result that found no value to hold into its day is said to read from the beginning of time."""
    read = ((each.day, each.reads[dataset]) for each in results if dataset in each.reads)
    return joined((start_ms or day_start(day) - 2 * DAY_MS, end_ms) for day, (start_ms, end_ms) in read)


def day_ranges(span: Span) -> Iterator[tuple[date, date]]:
    """Yield the days of a span, as many at a time as ingest gives."""
    first, last = day_of(span[0]), day_of(span[1] - 1)
    while first <= last:
        yield first, min(first + timedelta(days=MAX_DAYS - 1), last)
        first += timedelta(days=MAX_DAYS)


def as_csv(rows: pl.DataFrame, headers: dict[str, str], with_header: bool = True) -> bytes:
    """`headers` gives each field's. In every dataset, a whole number is a time."""
    times = [name for name in headers if rows.schema[name] == pl.Int64]
    has_fractions = any((rows[name] % 1000 != 0).any() for name in times)
    cells = rows.select(
        (label(name) if name in times else text(name) if rows.schema[name] == pl.String else pl.col(name)).alias(header)
        for name, header in headers.items()
    )
    time_format = f"%Y-%m-%dT%H:%M:%S{'%.3f' * has_fractions}+08:00"
    return cells.write_csv(include_header=with_header, datetime_format=time_format).encode()


class InputFiles:
    def __init__(self, data: StoredData, editions: Editions, provider: str) -> None:
        self._data, self._editions, self._provider = data, editions, provider
        self.headers = {
            DATASET.label(layout.dataset): {column.field: column.header for column in layout.columns}
            for layout in data.stub.GetLayouts(ingest_pb2.GetLayoutsRequest()).layouts
        }

    def of(self, results: Sequence[ResultRow]) -> Iterator[InputFile]:
        """Yield all but the Dispatch Instruction Reports."""
        of_resource, of_grid = defaultdict(list), defaultdict(list)
        for result in results:
            of_resource[result.resource_name].append(result)
            of_grid[result.grid].append(result)
        priced: set[tuple[str, date]] = set()
        for resource, own in sorted(of_resource.items()):
            yield from self._register(resource, own)
            yield from self._outages(resource, own)
            yield from self._schedules(resource, own, priced)
        yield from self._prices(priced)
        for dataset in _SERIES:
            for name, own in sorted((of_grid if dataset == "FREQUENCY" else of_resource).items()):
                for span in spans_read(own, dataset):
                    yield from self._series(dataset, name, span)

    def _file(self, dataset: str, rows: pl.DataFrame | None, *words: object) -> Iterator[InputFile]:
        if rows is not None and len(rows):
            yield InputFile((dataset.lower(), *words), [as_csv(rows, self.headers[dataset])])

    def _by_interval(self, dataset: str, resources: Sequence[str], spans: Sequence[Span]) -> Iterator[pl.DataFrame]:
        for span in spans:
            for first, last in day_ranges(span):
                if (rows := self._data.table(dataset, first, last, resources)) is not None:
                    yield rows.filter(pl.col("interval_end_time").is_between(*span, closed="right"))

    def _register(self, resource: str, own: Sequence[ResultRow]) -> Iterator[InputFile]:
        """Of two certifications that begin together the later sent counts, so each revision's are a file, in order."""
        owner = pl.when(pl.col("provider") == self._provider).then("provider").otherwise(pl.lit(ANOTHER_OWNER))
        until_ms = spans_read(own, "CERTIFICATION")[-1][1]
        for dataset in ("CERTIFICATION", "RESOURCE_PROFILES"):
            if (rows := self._data.table(dataset, date.min, date.min, [resource])) is not None:
                begun = rows.filter(pl.col("start_time") < until_ms).with_columns(provider=owner)
                for sent_together in begun.sort("revision").partition_by("revision"):
                    yield from self._file(dataset, sent_together, resource)

    def _outages(self, resource: str, own: Sequence[ResultRow]) -> Iterator[InputFile]:
        spans = spans_read(own, "OUTAGES")
        if spans and (rows := self._data.table("OUTAGES", date.min, date.min, [resource])) is not None:
            is_near = (
                (pl.col("start_time") < end) & (pl.col("end_time") > start).fill_null(True) for start, end in spans
            )
            yield from self._file("OUTAGES", rows.filter(pl.any_horizontal(is_near)), resource)
        for rows in self._by_interval("OUTAGES_IN_FORCE", [resource], spans):
            yield from self._file("OUTAGES_IN_FORCE", rows, resource)

    def _schedules(self, resource: str, own: Sequence[ResultRow], priced: set[tuple[str, date]]) -> Iterator[InputFile]:
        """The days around its own may be another owner's, so have no price. It adds its grids' days to `priced`."""
        own_days = joined((day_start(each.day), day_end(each.day)) for each in own)
        is_own_day = pl.any_horizontal(
            pl.col("interval_end_time").is_between(*span, closed="right") for span in own_days
        )
        price = pl.when(is_own_day).then("price_php_per_mwh")
        spans = joined(map(self._schedules_read, own))
        for dataset in ("ENERGY_RESULTS", "SCHEDULES"):
            for rows in self._by_interval(dataset, [resource], spans):
                rows = rows.with_columns(price_php_per_mwh=price)
                yield from self._file(dataset, rows.drop_nulls("grid"), resource)
                yield from _without_a_grid(rows.filter(pl.col("grid").is_null()), resource)
                unpriced = rows.filter(is_own_day, price.is_null()).drop_nulls("grid")
                priced.update(
                    (grid, day_of(end_ms - 1)) for grid, end_ms in unpriced["grid", "interval_end_time"].rows()
                )
        for rows in self._by_interval("BCQ", [resource], own_days):
            yield from self._file("BCQ", rows, resource)

    def _schedules_read(self, result: ResultRow) -> Span:
        """Before the day before, a result reads only whether any schedules had come. The manifest says that."""
        first, _ = days_to_read(self._editions, result.day, result.day)
        start_ms, end_ms = result.reads["SCHEDULES"]
        return max(start_ms, day_start(first - ONE_DAY)), end_ms

    def _prices(self, priced: set[tuple[str, date]]) -> Iterator[InputFile]:
        for grid, day in sorted(priced):
            if (rows := self._data.table("RESERVE_PRICES", day, day)) is not None:
                yield from self._file("RESERVE_PRICES", rows.filter(grid=grid), grid, day)

    def _series(self, dataset: str, name: str, span: Span) -> Iterator[InputFile]:
        """Yield a file for each calendar month."""
        for _, own in groupby(self._blocks(dataset, name, span), lambda block: day_of(block.time_ms[0]).replace(day=1)):
            first = next(own)
            rows = (self._samples(dataset, name, block, block is first) for block in chain([first], own))
            yield InputFile((dataset.lower(), name, day_of(first.time_ms[0])), rows)

    def _blocks(self, dataset: str, name: str, span: Span) -> Iterator[Block]:
        """A status or mode that is held as bad comes with the good one before it, as ingest finds it by that."""
        for number, (first, last) in enumerate(day_ranges(span)):
            stored = self._data.blocks(dataset, first, last, [name])[name]
            if dataset in _STATES and not number:
                before = decode(stored[:2]).held_between(span[0] + 1, span[0] + 1)
                if len(before := before[before.time_ms < span[0]]):
                    yield Block(before.time_ms, before.values, np.zeros(1, bool))
            for block in (Block.decode(each.arrow) for each in stored if each.HasField("arrow")):
                if (is_read := (block.time_ms >= span[0]) & (block.time_ms < span[1])).any():
                    yield Block(block.time_ms[is_read], block.values[is_read], block.bad[is_read])

    def _samples(self, dataset: str, name: str, block: Block, with_header: bool) -> bytes:
        values = pl.Series(block.values, nan_to_null=True)
        if states := _STATES.get(dataset):
            values = values.replace_strict(
                {float(number): word for word, number in states.items()}, return_dtype=pl.String
            )
        qualities = pl.Series(["GOOD", "BAD"]).gather(block.bad.astype(np.uint8))
        columns = block.time_ms, pl.repeat(name, len(values), eager=True), values, qualities
        headers = self.headers[dataset]
        return as_csv(pl.DataFrame(dict(zip(headers, columns, strict=True))), headers, with_header)


def _without_a_grid(schedules: pl.DataFrame, resource: str) -> Iterator[InputFile]:
    """Only the layout of the Dispatch Protocol's Appendix D lets a schedule name no grid."""
    if len(schedules):
        rows = schedules.with_columns(name=pl.format("{}_{}", "resource_name", "commodity"))
        headers = {
            "interval_end_time": "END_TIME",
            "name": "REFERENCE_NAME",
            "scheduled_mw": "MW",
            "price_php_per_mwh": "PRICE",
        }
        yield InputFile(("schedules", resource), [as_csv(rows, headers)])
