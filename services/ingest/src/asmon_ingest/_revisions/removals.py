"""What withdrawals and replacements have taken out of the data, as of one revision. Nothing stored is deleted."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import cached_property
from typing import Any

import polars as pl
import sqlalchemy as sa
from sqlmodel import Session, col, select

from asmon_ingest._datasets.layouts import LAYOUTS, Layout
from asmon_ingest._tables import BlockRow, ReplacementRow, TouchRow, WithdrawalRow
from asmon_kit.market.time import DAY_MS, FOREVER_MS, OFFSET_MS, day_end, day_start, days_between


def starting_day(layout: Layout) -> pl.Expr:
    """Return the day under which a row that belongs to no day is replaced."""
    if layout.dataset == "NETWORK_UPDATES":
        return pl.col("deployment_day").str.to_date("%Y-%m-%d")
    return ((pl.col("start_time") + OFFSET_MS) // DAY_MS).cast(pl.Date)


class Removals:
    def __init__(self, session: Session, revision: int) -> None:
        self._session, self._revision = session, revision
        self._replacements: dict[tuple[str, date, date], Sequence[ReplacementRow]] = {}

    @cached_property
    def withdrawn(self) -> dict[int, int]:
        """Return for each revision that is withdrawn the one that withdrew it."""
        rows = self._session.exec(select(WithdrawalRow).where(WithdrawalRow.revision <= self._revision))
        return {row.withdrawn_revision: row.revision for row in rows}

    def withdrawn_after(self, after: int) -> dict[int, int]:
        """Return those of `withdrawn` that were withdrawn after a revision."""
        return {old: revision for old, revision in self.withdrawn.items() if revision > after}

    def changed_after(self, table: type[TouchRow | ReplacementRow], after: int) -> sa.ColumnElement[bool]:
        """Return the condition that a row's submission came, or was withdrawn, after a revision."""
        revision = col(table.revision)
        return revision.between(after + 1, self._revision) | revision.in_(self.withdrawn_after(after))

    @cached_property
    def _replaced_datasets(self) -> set[str]:
        return set(self._session.exec(select(col(ReplacementRow.dataset)).distinct()))

    def counted(self, table: type[BlockRow | TouchRow | ReplacementRow]) -> list[Any]:
        """Return the conditions that a row is of a submission that counts."""
        conditions: list[Any] = [table.revision <= self._revision]
        return [*conditions, col(table.revision).not_in(self.withdrawn)] if self.withdrawn else conditions

    def standing(self, table: type[BlockRow | TouchRow], dataset: str) -> list[Any]:
        """Return the conditions that a row of a dataset counts, and that its name's day has not been replaced."""
        conditions = [table.dataset == dataset, *self.counted(table)]
        if dataset in self._replaced_datasets:
            replaced = sa.exists().where(
                col(ReplacementRow.dataset) == dataset,
                col(ReplacementRow.name) == table.name,
                col(table.day).between(ReplacementRow.first_day, ReplacementRow.last_day),
                col(ReplacementRow.kept_from_revision) > table.revision,
                *self.counted(ReplacementRow),
            )
            conditions.append(~replaced)
        return conditions

    def without_replaced(self, block: BlockRow, rows: pl.DataFrame) -> pl.DataFrame:
        """A table's block holds many names, so it is replaced row by row."""
        if block.dataset not in self._replaced_datasets:
            return rows
        layout = LAYOUTS[block.dataset]
        first, last = (block.day, block.day) if layout.day_field else (date.min, date.max)
        names_by_days: dict[tuple[date, date], list[str]] = {}
        for each in self._replacements_of(block.dataset, first, last):
            if each.kept_from_revision > block.revision:
                names_by_days.setdefault((each.first_day, each.last_day), []).append(each.name)
        for days, names in names_by_days.items():
            is_covered = pl.lit(True) if layout.day_field else starting_day(layout).is_between(*days)
            rows = rows.filter(~(pl.col(layout.name_field).is_in(names) & is_covered))
        return rows

    def _replacements_of(self, dataset: str, first: date, last: date) -> Sequence[ReplacementRow]:
        if (dataset, first, last) not in self._replacements:
            query = select(ReplacementRow).where(
                ReplacementRow.dataset == dataset,
                ReplacementRow.first_day <= last,
                ReplacementRow.last_day >= first,
                *self.counted(ReplacementRow),
            )
            self._replacements[dataset, first, last] = self._session.exec(query).all()
        return self._replacements[dataset, first, last]

    def changes(self, after: int, end_ms: int) -> Iterator[tuple[int, str, str, int, int]]:
        """Yield the revision, dataset, name, and first and last time of what went, or came back, after a revision."""
        undone = self.withdrawn_after(after)
        touches = select(TouchRow).where(
            col(TouchRow.revision).in_(undone), TouchRow.name != "", TouchRow.first_ms < end_ms
        )
        for touch in self._session.exec(touches) if undone else ():
            yield undone[touch.revision], touch.dataset, touch.name, touch.first_ms, touch.last_ms
        for each in self._session.exec(select(ReplacementRow).where(self.changed_after(ReplacementRow, after))):
            for first_ms, last_ms in _reach_of(each) if each.dataset in LAYOUTS else ():
                if first_ms < end_ms:
                    yield undone.get(each.revision, each.revision), each.dataset, each.name, first_ms, last_ms


def _reach_of(replacement: ReplacementRow) -> list[tuple[int, int]]:
    """Rows that hold until a later one, as a certification or an owner does, reach on without end."""
    if not LAYOUTS[replacement.dataset].day_field or replacement.dataset == "REGISTERED_CAPACITY":
        return [(day_start(replacement.first_day), FOREVER_MS)]
    return [(day_start(day), day_end(day) - 1) for day in days_between(replacement.first_day, replacement.last_day)]
