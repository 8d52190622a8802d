"""Moves a day's pieces of telemetry into one pack, and gives any of them back.

Five minutes of samples compress poorly by themselves. In a pack they take no more room than a day that was sent whole.
"""

from collections.abc import Collection, Sequence

import numpy as np
import sqlalchemy as sa
from sqlmodel import Session, col, select

from asmon_ingest._tables import BlockRow, MergedBlockRow, PackRow
from asmon_kit.data.series import Block
from asmon_kit.market.time import DAY_MS
from asmon_kit.storage.database import Database, fetch

_PACK_AFTER_MS = DAY_MS
"""How long a day's pieces are left alone after they were last merged. Until then an upgrade can be rolled back."""

_PACKED_AT_ONCE = 10
_BLOCKS = sa.inspect(BlockRow).local_table


def pieces_in(pack: PackRow, revisions: Collection[int]) -> list[Block]:
    """Return the pieces that some revisions brought, in order."""
    whole, ends = Block.decode(pack.content), np.cumsum(pack.sample_counts)
    return [
        Block(whole.time_ms[end - count : end], whole.values[end - count : end], whole.bad[end - count : end])
        for revision, count, end in zip(pack.revisions, pack.sample_counts, ends, strict=True)
        if revision in revisions
    ]


def _pack_of(merged: MergedBlockRow, rows: Sequence[sa.RowMapping]) -> PackRow:
    pieces = [Block.decode(row["content"]) for row in rows]
    whole = Block.join(pieces)
    return PackRow(
        dataset=merged.dataset,
        day=merged.day,
        name=merged.name,
        last_revision=rows[-1]["revision"],
        revisions=[row["revision"] for row in rows],
        sample_counts=[len(piece.time_ms) for piece in pieces],
        is_in_order=whole.is_in_order,
        content=whole.encode(),
    )


def _unpacked_rows(session: Session, merged: MergedBlockRow) -> Sequence[sa.RowMapping]:
    """Return a day's pieces, withdrawn ones too, or none if it has a pack. What comes later stays as it came."""
    own = sa.select(_BLOCKS).filter_by(dataset=merged.dataset, day=merged.day, name=merged.name)
    rows = fetch(session, own.order_by(_BLOCKS.c.revision, _BLOCKS.c.id)).mappings().all()
    return rows if all(row["content"] for row in rows) else []


def _store(session: Session, key: tuple[object, ...], pack: PackRow | None, rows: Sequence[sa.RowMapping]) -> None:
    # Another replica may have packed it meanwhile.
    if pack and not session.get(PackRow, key):
        session.add(pack)
        session.flush()
        session.connection().execute(sa.delete(BlockRow).where(col(BlockRow.id).in_([row["id"] for row in rows])))
        session.connection().execute(sa.insert(BlockRow), [{**row, "content": b""} for row in rows])
    if merged := session.get(MergedBlockRow, key):
        if pack and pack.is_in_order and pack.revisions[: len(merged.revisions)] == merged.revisions:
            session.delete(merged)
        else:
            merged.merge_ms = None


def pack_some(database: Database, now_ms: int) -> bool:
    """Pack a few of the days that are due, and tell whether there were any."""
    due = select(MergedBlockRow).where(col(MergedBlockRow.merge_ms) <= now_ms - _PACK_AFTER_MS).limit(_PACKED_AT_ONCE)
    with database.read() as session:
        days = [(merged, _unpacked_rows(session, merged)) for merged in session.exec(due)]
    packs = [_pack_of(merged, rows) if rows else None for merged, rows in days]
    if days:
        with database.write() as session:
            for (merged, rows), pack in zip(days, packs, strict=True):
                _store(session, (merged.dataset, merged.day, merged.name), pack, rows)
    return bool(days)
