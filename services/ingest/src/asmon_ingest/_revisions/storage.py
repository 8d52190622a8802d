"""Stores submissions, and reads data as it stood at a revision."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import Any

import polars as pl
import sqlalchemy as sa
from sqlalchemy import func, insert, inspect
from sqlalchemy.orm import aliased
from sqlmodel import Session, col, select

from asmon.ingest.v1 import ingest_pb2
from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._datasets.parts import NO_DAY, Part
from asmon_ingest._reading.blocks.table_builder import schema_of
from asmon_ingest._revisions.packs import pieces_in
from asmon_ingest._revisions.removals import Removals
from asmon_ingest._rules.register import REGISTRATION_HOLDS, Ownership, ownerships
from asmon_ingest._tables import BlockRow, MergedBlockRow, PackRow, ReplacementRow, SubmissionRow, TouchRow
from asmon_kit.data.frames import from_parquet
from asmon_kit.data.series import Block, Series
from asmon_kit.errors import NotFound
from asmon_kit.market.time import INTERVALS_PER_DAY, ONE_DAY, SECOND_MS, day_of
from asmon_kit.market.vocabulary import GRIDS
from asmon_kit.messages.wire import millis
from asmon_kit.storage.database import fetch

_BLOCKS_AT_ONCE = 200
_TABLE_DAYS_AT_ONCE = 4
_SERIES_DAYS_AT_ONCE = 40


def latest_revision(session: Session) -> int:
    return session.exec(select(func.coalesce(func.max(SubmissionRow.revision), 0))).one()


def store(session: Session, submission: ingest_pb2.Submission, parts: Sequence[Part]) -> None:
    """Give the submission the next revision and add it, with its parts, to the transaction."""
    revision = submission.revision = latest_revision(session) + 1
    session.add(
        SubmissionRow(
            revision=revision, receive_ms=millis(submission.receive_time), message=submission.SerializeToString()
        )
    )
    for part in parts:
        common = {"revision": revision, "dataset": part.dataset}
        for start in range(0, len(part.blocks), _BLOCKS_AT_ONCE):
            blocks = [
                common
                | {"name": block.name, "day": block.day, "span_days": block.span_days, "content": block.content}
                | dict(zip(("last_good_ms", "last_good_value"), block.last_good or (None, None), strict=True))
                for block in part.blocks[start : start + _BLOCKS_AT_ONCE]
            ]
            session.connection().execute(insert(BlockRow), blocks)
        touches = [
            common | vars(touch) | {"intervals": touch.intervals.to_bytes(INTERVALS_PER_DAY // 8, "little")}
            for touch in part.touches
        ]
        if touches:
            session.connection().execute(insert(TouchRow), touches)


@dataclass(frozen=True)
class DayTable:
    day: date
    grid: str
    revision: int
    rows: pl.DataFrame
    is_weekly: bool = False
    """Whether it is a day of a weekly Dispatch Instruction Report."""


@dataclass(frozen=True)
class DaySeries:
    day: date
    revisions: list[int]
    content: bytes


def _merged(contents: Sequence[bytes]) -> bytes:
    return Block.merge([Block.decode(content) for content in contents]).encode() if len(contents) > 1 else contents[0]


def _rows_of(block: BlockRow) -> pl.DataFrame:
    """Return a block's rows with today's columns, whichever release stored it. One that was added since is empty."""
    rows, dtypes = from_parquet(block.content), schema_of(LAYOUTS[block.dataset])
    if rows.columns != list(dtypes):
        added = [pl.lit(None, dtype).alias(name) for name, dtype in dtypes.items() if name not in rows]
        rows = rows.with_columns(added).select(list(dtypes))
    return rows.with_columns(revision=pl.lit(block.revision, pl.Int64))


def rows_in(part: Part) -> pl.DataFrame:
    """Return the rows of a part that is a table."""
    empty = pl.DataFrame(schema=schema_of(LAYOUTS[part.dataset]))
    return pl.concat([empty, *(from_parquet(block.content) for block in part.blocks)])


class Snapshot:
    """The data as of one revision, which later submissions never change."""

    def __init__(self, session: Session, revision: int = 0) -> None:
        latest = latest_revision(session)
        if not 0 <= revision <= latest:
            raise NotFound(f"revision {revision}")
        self.session, self.revision = session, revision or latest
        self.removals = Removals(session, self.revision)
        self._merged: dict[tuple[str, date, date], set[date]] = {}

    def _days(
        self, dataset: str, name: str, first: date, last: date, days_at_once: int
    ) -> Iterator[tuple[date, list[BlockRow]]]:
        """It fetches a few days at a time, as a reader may pause at any of them."""
        own = BlockRow.name == name, *self.removals.standing(BlockRow, dataset)
        spans = [(first, last)]
        if (last - first).days >= days_at_once:
            stored = select(col(BlockRow.day)).where(col(BlockRow.day).between(first, last), *own).distinct()
            days = sorted(self.session.exec(stored))
            spans = [(days[n], days[n : n + days_at_once][-1]) for n in range(0, len(days), days_at_once)]
        for span in spans:
            query = select(BlockRow).where(col(BlockRow.day).between(*span), *own)
            found = self.session.exec(query.order_by(col(BlockRow.day), col(BlockRow.revision), col(BlockRow.id)))
            yield from ((day, list(blocks)) for day, blocks in groupby(found.all(), lambda block: block.day))

    def tables(self, dataset: str, first: date, last: date, resources: Collection[str] = ()) -> Iterator[DayTable]:
        layout = LAYOUTS[dataset]
        is_report = dataset == "DISPATCH_INSTRUCTIONS"
        span = (first, last) if layout.day_field else (NO_DAY, NO_DAY)
        for name in GRIDS if is_report else [""]:
            for day, blocks in self._days(dataset, name, *span, _TABLE_DAYS_AT_ONCE):
                if is_report:
                    # A weekly report supersedes the dailies of its days, whichever came first.
                    blocks = [max(reversed(blocks), key=lambda block: block.span_days > 1)]
                rows = pl.concat(self.removals.without_replaced(block, _rows_of(block)) for block in blocks)
                if resources and layout.name_field == "resource_name":
                    rows = rows.filter(pl.col("resource_name").is_in(list(resources)))
                if dataset == "SCHEDULES" and rows["grid"].null_count():
                    rows = self._completed(rows)
                if len(blocks) > 1:
                    rows = rows.unique(list(layout.key), keep="last", maintain_order=True)
                yield DayTable(day, name, blocks[-1].revision, rows, blocks[-1].span_days > 1)

    def _completed(self, schedules: pl.DataFrame) -> pl.DataFrame:
        """Appendix D gives only MW. Such a row keeps the grid and price of the row that it revises; with none, its
        grid is the one in the resource's certification or profile.
        """
        known = pl.concat(
            self.table(name).select("resource_name", "grid", "start_time")
            for name in ("RESOURCE_PROFILES", "CERTIFICATION")
        )
        grids = dict(known.sort("start_time").select("resource_name", "grid").iter_rows())
        key, has_grid = LAYOUTS["SCHEDULES"].key, pl.col("grid").is_not_null()
        revised = pl.when(has_grid).then("row").forward_fill().over(key)
        return (
            schedules.with_row_index("row")
            .with_columns(
                grid=pl.coalesce(
                    pl.col("grid").gather(revised),
                    pl.col("resource_name").replace_strict(grids, default=None, return_dtype=pl.String),
                ),
                price_php_per_mwh=pl.coalesce("price_php_per_mwh", pl.col("price_php_per_mwh").gather(revised)),
            )
            .drop("row")
        )

    def register(self, first: date, last: date) -> list[Ownership]:
        capacities = self.table("REGISTERED_CAPACITY", first - REGISTRATION_HOLDS, last)
        return ownerships(self.table("CERTIFICATION"), capacities, self.table("RESOURCE_PROFILES"), first, last)

    def owners(self, day: date) -> dict[str, str]:
        return {span.resource_name: span.provider for span in self.register(day, day)}

    def names_party(self, party: str) -> bool:
        """Tell whether a party is an owner or a customer in any row."""
        named_in = {
            "CERTIFICATION": "provider",
            "RESOURCE_PROFILES": "provider",
            "METERING_POINTS": "customer",
            "REGISTERED_CAPACITY": "provider",
        }
        return any(
            party in table.rows[column]
            for dataset, column in named_in.items()
            for table in self.tables(dataset, date.min, date.max)
        )

    def table(self, dataset: str, first: date = NO_DAY, last: date = NO_DAY) -> pl.DataFrame:
        empty = pl.DataFrame(schema=schema_of(LAYOUTS[dataset]) | {"revision": pl.Int64()})
        return pl.concat([empty, *(table.rows for table in self.tables(dataset, first, last))])

    def blocks(self, dataset: str, name: str, first: date, last: date) -> Iterator[DaySeries]:
        """Give the blocks in the order of their days."""
        if not (merged_days := self._merged_days(dataset, first, last)):
            yield from self._blocks_from_pieces(dataset, name, first, last)
            return
        revisions = self._revisions_by_day(dataset, name, first, last)
        for are_merged, own in groupby(revisions, merged_days.__contains__):
            days = list(own)
            if are_merged:
                yield from (self._block_from_merged(dataset, name, day, revisions[day]) for day in days)
            else:
                yield from self._blocks_from_pieces(dataset, name, days[0], days[-1])

    def _revisions_by_day(self, dataset: str, name: str, first: date, last: date) -> dict[date, list[int]]:
        """Both in order. One row for each day is several times quicker to fetch than one for each piece."""
        day, listed = col(BlockRow.day), func.aggregate_strings(sa.cast(BlockRow.revision, sa.String), ",")
        own = BlockRow.name == name, *self.removals.standing(BlockRow, dataset)
        found = self.session.exec(select(day, listed).where(day.between(first, last), *own).group_by(day).order_by(day))
        return {each: sorted(map(int, revisions.split(","))) for each, revisions in found}

    def _blocks_from_pieces(self, dataset: str, name: str, first: date, last: date) -> Iterator[DaySeries]:
        for day, blocks in self._days(dataset, name, first, last, _SERIES_DAYS_AT_ONCE):
            yield DaySeries(day, [block.revision for block in blocks], _merged([block.content for block in blocks]))

    def _merged_days(self, dataset: str, first: date, last: date) -> set[date]:
        """Return the days on which some name's pieces have been merged or packed."""
        if (dataset, first, last) not in self._merged:
            days = (
                select(col(table.day)).where(table.dataset == dataset, col(table.day).between(first, last))
                for table in (MergedBlockRow, PackRow)
            )
            self._merged[dataset, first, last] = set(fetch(self.session, sa.union(*days)).scalars())
        return self._merged[dataset, first, last]

    def _block_from_merged(self, dataset: str, name: str, day: date, revisions: list[int]) -> DaySeries:
        """A merged block serves only where its pieces are exactly the first of those that count in this revision."""
        key, contents, after = (dataset, day, name), [], 0
        merged = self.session.get(MergedBlockRow, key) or self._pack_in_order(key)
        if merged and merged.revisions == revisions[: len(merged.revisions)]:
            contents, after = [merged.content], merged.revisions[-1]
        if after < revisions[-1]:
            own = BlockRow.name == name, BlockRow.day == day, *self.removals.standing(BlockRow, dataset)
            later = select(col(BlockRow.revision), col(BlockRow.content)).where(*own, BlockRow.revision > after)
            pieces = self.session.exec(later.order_by(col(BlockRow.revision), col(BlockRow.id))).all()
            # The packed pieces are older than any that is not.
            if packed := {revision for revision, content in pieces if not content}:
                contents.append(Block.merge(pieces_in(self.session.get_one(PackRow, key), packed)).encode())
            contents += [content for _, content in pieces if content]
        return DaySeries(day, revisions, _merged(contents))

    def _pack_in_order(self, key: tuple[str, date, str]) -> PackRow | None:
        pack = self.session.get(PackRow, key)
        return pack if pack and pack.is_in_order else None

    def last_good_before(self, dataset: str, name: str, day: date) -> tuple[date, list[int], int, float] | None:
        """Return the day, revisions, time and value of the last good sample before a day."""
        while True:
            query = select(
                col(BlockRow.day), col(BlockRow.revision), col(BlockRow.last_good_ms), col(BlockRow.last_good_value)
            ).where(BlockRow.name == name, BlockRow.day < day, *self.removals.standing(BlockRow, dataset))
            found = self.session.exec(query.order_by(col(BlockRow.day).desc()).limit(2)).all()
            if not found:
                return None
            day, revision, time_ms, value = found[0]
            if len(found) == 2 and found[1][0] == day:
                (merged,) = self.blocks(dataset, name, day, day)
                if len(good := Block.decode(merged.content).good()):
                    return day, merged.revisions, int(good.time_ms[-1]), float(good.values[-1])
            elif time_ms is not None and value is not None:
                return day, [revision], time_ms, value

    def later_row_before(self, dataset: str, name: str, after_ms: int, day: date) -> tuple[int, int] | None:
        """Return the time and revision of a row that comes after a time, and before a day."""
        query = select(col(TouchRow.last_ms), col(TouchRow.revision)).where(
            TouchRow.name == name,
            col(TouchRow.day).between(day_of(after_ms), day - ONE_DAY),
            TouchRow.last_ms + 0 > after_ms,
            *self.removals.standing(TouchRow, dataset),
        )
        found = self.session.exec(query.order_by(col(TouchRow.day), col(TouchRow.revision)).limit(1)).first()
        return (found[0], found[1]) if found else None

    def held_series(self, dataset: str, name: str, day: date) -> Series:
        """Return a day's good samples, after the one that was held into it."""
        earlier = self.last_good_before(dataset, name, day)
        held = [Series.single(*earlier[2:])] if earlier else []
        return Series.join(
            held + [Block.decode(block.content).good() for block in self.blocks(dataset, name, day, day)]
        )

    def touches(self, after: int, end_ms: int, datasets: Collection[str] = ()) -> Sequence[Any]:
        """Return the revision, dataset, name, and first and last time of what came after a revision."""
        touch = inspect(TouchRow).c
        query = sa.select(touch.revision, touch.dataset, touch.name, touch.first_ms, touch.last_ms).where(
            touch.revision.between(after + 1, self.revision),
            touch.name != "",
            touch.first_ms < end_ms,
            # Joined to nothing, the column is kept from its indexes, which would lead through all of its history.
            touch.dataset.concat("").in_(datasets) if datasets else sa.true(),
        )
        return [*fetch(self.session, query), *self.removals.changes(after, end_ms)]

    def scheduled_days(self, after: int = 0) -> Sequence[date]:
        """Return the days with schedules. With `after`, only those that got some after that revision count."""
        if after > 0:
            touched = select(col(TouchRow.day)).where(
                TouchRow.revision > after,
                col(TouchRow.dataset).concat("") == "SCHEDULES",
                *self.removals.counted(TouchRow),
            )
            return sorted(set(self.session.exec(touched)))
        query = select(col(BlockRow.day)).where(
            BlockRow.dataset == "SCHEDULES", BlockRow.name == "", *self.removals.counted(BlockRow)
        )
        return self.session.exec(query.distinct().order_by(col(BlockRow.day))).all()

    def arrivals(self, dataset: str, day: date) -> Sequence[tuple[TouchRow, int]]:
        """Return what came for a day, with when it was received."""
        query = select(TouchRow, SubmissionRow.receive_ms).join(
            SubmissionRow, col(TouchRow.revision) == SubmissionRow.revision
        )
        return self.session.exec(query.where(TouchRow.day == day, *self.removals.standing(TouchRow, dataset))).all()

    def spans(self, dataset: str, days: Collection[date]) -> Sequence[tuple[str, date, int, int]]:
        """Return each name and day for which rows of a dataset stand on some days, with their first and last time."""
        name, day = col(TouchRow.name), col(TouchRow.day)
        query = select(name, day, func.min(TouchRow.first_ms), func.max(TouchRow.last_ms)).where(
            day.in_(days), name != "", *self.removals.standing(TouchRow, dataset)
        )
        return self.session.exec(query.group_by(name, day)).all()

    def first_receipt_before(self, dataset: str, name: str, day: date) -> int | None:
        """Return when the first data about a name on an earlier day was received."""
        return self.first_receipts_before(dataset, [name], day).get(name)

    def first_receipts_before(self, dataset: str, names: Collection[str], day: date) -> dict[str, int]:
        """Return when earlier data first came for each of many names. One without earlier data is left out."""
        firsts = (
            select(col(TouchRow.name), func.min(TouchRow.revision).label("revision"))
            .where(col(TouchRow.name).in_(names), TouchRow.day < day, *self.removals.standing(TouchRow, dataset))
            .group_by(col(TouchRow.name))
            .subquery()
        )
        query = sa.select(firsts.c.name, col(SubmissionRow.receive_ms)).where(
            firsts.c.revision == SubmissionRow.revision
        )
        return dict(fetch(self.session, query).tuples().all())

    def first_day_changed(self, after: int, dated_only: bool = False) -> date:
        """No day before this one has had data added or taken out since a revision. Undated rows count as on NO_DAY."""
        touched = select(col(TouchRow.day)).where(self.removals.changed_after(TouchRow, after))
        replaced = select(col(ReplacementRow.first_day)).where(self.removals.changed_after(ReplacementRow, after))
        days = fetch(self.session, sa.union(touched, replaced)).scalars()
        return min((day for day in days if not (dated_only and day == NO_DAY)), default=date.max)

    def datasets_on(self, day: date) -> set[str]:
        """Return the datasets of which anything has ever come for a day."""
        query = select(col(TouchRow.dataset)).where(col(TouchRow.dataset).in_(LAYOUTS), TouchRow.name == "")
        return set(self.session.exec(query.where(TouchRow.day == day).distinct()))

    def next_begins_ms(self, dataset: str, name: str, after_ms: int) -> int | None:
        """Return when the first of a name's stored days begins, of those that begin after a time.

        A day into which its own submission merely runs on does not begin there.
        """
        day_before = aliased(TouchRow)
        runs_on = sa.exists().where(
            col(day_before.dataset) == dataset,
            col(day_before.name) == name,
            col(day_before.revision) == TouchRow.revision,
            col(day_before.last_ms) == col(TouchRow.first_ms) - SECOND_MS,
        )
        query = select(func.min(TouchRow.first_ms)).where(
            TouchRow.name == name,
            TouchRow.day >= day_of(after_ms),
            TouchRow.first_ms > after_ms,
            ~runs_on,
            *self.removals.standing(TouchRow, dataset),
        )
        return self.session.exec(query).one()

    def first_overlap(self, part: Part) -> tuple[str, date, int] | None:
        """Return a name and day for which a part runs over the same time as an earlier revision, and that revision."""
        if not (days := part.days) or part.dataset in ("OUTAGES", "DISPATCH_INSTRUCTIONS"):
            return None
        new, touch = {(touch.name, touch.day): touch for touch in part.touches if touch.name}, inspect(TouchRow).c
        query = sa.select(touch.name, touch.day, touch.revision, touch.first_ms, touch.last_ms).where(
            touch.day.in_(days),
            touch.last_ms + 0 >= min((each.first_ms for each in new.values()), default=0),
            *self.removals.standing(TouchRow, part.dataset),
        )
        found = sorted(fetch(self.session, query).all(), key=lambda row: (row.revision, row.name, row.day))
        for name, day, revision, first_ms, last_ms in reversed(found):
            if (other := new.get((name, day))) and first_ms <= other.last_ms and other.first_ms <= last_ms:
                return name, day, revision
        return None
