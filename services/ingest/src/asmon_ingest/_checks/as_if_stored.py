"""The stored data as it would read with a batch's parts, so that a batch's files count as one another's register."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

import polars as pl

from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._datasets.parts import NO_DAY, Part, PartBlock
from asmon_ingest._reading.columns.headers import Coverage
from asmon_ingest._revisions.removals import starting_day
from asmon_ingest._revisions.storage import Snapshot
from asmon_kit.data.frames import from_parquet


class AsIfStored:
    def __init__(self, data: Snapshot, parts: Sequence[Part], replaced_days: Coverage | None) -> None:
        self.stored, self.parts, self._replaced_days = data, parts, replaced_days
        self._tables: dict[tuple[str, date], pl.DataFrame] = {}
        self.new_blocks: dict[tuple[str, str, date], list[PartBlock]] = defaultdict(list)
        """The batch's own, by dataset, name and day. A table's have no name."""
        for part in parts:
            for block in part.blocks:
                self.new_blocks[part.dataset, block.name, block.day].append(block)

    def new_names(self, dataset: str) -> set[str]:
        return {name for part in self.parts if part.dataset == dataset for name in part.names}

    def table(self, dataset: str, day: date = NO_DAY) -> pl.DataFrame:
        """Return a day's rows, or those that belong to no day. The batch's own have the next revision."""
        if (dataset, day) not in self._tables:
            rows = self.stored.table(dataset, day, day).filter(~self.is_replaced(dataset, day))
            new = [from_parquet(block.content) for block in self.new_blocks.get((dataset, "", day), ())]
            if new:
                revision = pl.lit(self.stored.revision + 1, pl.Int64)
                rows = pl.concat([rows, *(each.with_columns(revision=revision) for each in new)])
                rows = rows.unique(list(LAYOUTS[dataset].key), keep="last", maintain_order=True)
            self._tables[dataset, day] = rows
        return self._tables[dataset, day]

    def is_replaced(self, dataset: str, day: date) -> pl.Expr:
        """Return the condition that the batch replaces a stored row of a table's day."""
        layout, days = LAYOUTS[dataset], self._replaced_days
        if not days or (layout.day_field and not days.first_day <= day <= days.last_day):
            return pl.lit(False)
        is_named = pl.col(layout.name_field).is_in(list(self.new_names(dataset)))
        return (
            is_named if layout.day_field else is_named & starting_day(layout).is_between(days.first_day, days.last_day)
        )
