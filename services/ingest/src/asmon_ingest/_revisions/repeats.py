"""Tells what has changed in the register from what was only sent again, as the whole of it often is."""

from collections.abc import Iterator, Sequence
from datetime import date

import polars as pl

from asmon_ingest._revisions.storage import Snapshot
from asmon_kit.market.time import FOREVER_MS, OFFSET_MS, day_of

Change = tuple[int, str, str, int, int]
"""A revision, a dataset, a name, and the first and last time that it bears on."""

_START_OF_A_ROW = {
    "CERTIFICATION": pl.col("start_time"),
    "RESOURCE_PROFILES": pl.col("start_time"),
    "REGISTERED_CAPACITY": pl.col("trading_day").str.to_date("%Y-%m-%d").dt.epoch("ms") - OFFSET_MS,
}


def _as_read(data: Snapshot, dataset: str, first: date, last: date) -> pl.DataFrame:
    """Of a resource's rows that start together, the later one may count. So their order is part of what they say."""
    together = "resource_name", "start_ms"
    rows = data.table(dataset, first, last).with_columns(start_ms=_START_OF_A_ROW[dataset])
    return rows.with_columns(
        pl.col("revision").rank("dense").over(together), place=pl.int_range(pl.len()).over(together)
    )


def _differences(before: Snapshot, now: Snapshot, dataset: str, first: date, last: date) -> dict[str, int]:
    """Return the resources whose rows differ, each with the start of the first row that does."""
    both = pl.concat(_as_read(data, dataset, first, last) for data in (before, now))
    return dict(both.unique(keep="none").group_by("resource_name").agg(pl.col("start_ms").min()).iter_rows())


def without_repeats(
    data: Snapshot, after: int, changes: Sequence[Change], end_ms: int = FOREVER_MS
) -> Iterator[Change]:
    """Yield the changes since a revision. In the register, only from where a resource's rows now say something else."""
    repeatable = {dataset for _, dataset, *_ in changes if dataset in _START_OF_A_ROW and after}
    yield from (change for change in changes if change[1] not in repeatable)
    for dataset in sorted(repeatable):
        own = [change for change in changes if change[1] == dataset]
        first = day_of(min(first_ms for *_, first_ms, _ in own))
        last = day_of(end_ms) if end_ms < FOREVER_MS else date.max
        differs_from_ms = _differences(Snapshot(data.session, after), data, dataset, first, last)
        for revision, _, name, first_ms, last_ms in own:
            if name in differs_from_ms:
                yield revision, dataset, name, max(first_ms, differs_from_ms[name]), last_ms
