"""Merges telemetry that comes a few minutes at a time, so that a reader need not decode hundreds of pieces a day."""

import logging
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import islice

import sqlalchemy as sa
from sqlmodel import Session, col, func, select

from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._datasets.parts import Part, Touch
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest._tables import BlockRow, MergedBlockRow
from asmon_kit.market.time import DAY_MS, INTERVAL_MS, day_end
from asmon_kit.storage.database import Database

_FEWEST_PIECES = 4
_MOST_UNMERGED = 24
_STORED_AT_ONCE = 50
_log = logging.getLogger(__name__)


def merge_after(database: Database, parts: Sequence[Part], now_ms: int | None = None) -> None:
    """For a submission that is stored already, so a failure here is not its own. Without `now_ms`, none is packed."""
    try:
        for part in parts:
            merged = _merged_blocks(database, part) if LAYOUTS[part.dataset].is_series else iter(())
            while some := list(islice(merged, _STORED_AT_ONCE)):
                with database.write() as session:
                    for row in some:
                        row.merge_ms = now_ms
                        session.merge(row)
    except sa.exc.SQLAlchemyError:
        _log.warning("Pieces of telemetry could not be merged, and are read one by one", exc_info=True)


def _merged_blocks(database: Database, part: Part) -> Iterator[MergedBlockRow]:
    with database.read() as session:
        if not (touches := [touch for touch in part.touches if touch.name]):
            return
        counts, data = _piece_counts(session, part), Snapshot(session)
        for touch in touches:
            if _is_due(touch, counts.get((touch.name, touch.day), 0)):
                for block in data.blocks(part.dataset, touch.name, touch.day, touch.day):
                    yield MergedBlockRow(
                        dataset=part.dataset,
                        day=touch.day,
                        name=touch.name,
                        revisions=block.revisions,
                        content=block.content,
                    )


def _piece_counts(session: Session, part: Part) -> dict[tuple[str, date], int]:
    name, day = col(BlockRow.name), col(BlockRow.day)
    query = select(name, day, func.count()).where(
        BlockRow.dataset == part.dataset, name.in_(part.names), day.between(part.days[0], part.days[-1])
    )
    return {(name, day): count for name, day, count in session.exec(query.group_by(name, day))}


def _is_due(touch: Touch, piece_count: int) -> bool:
    if touch.last_ms - touch.first_ms > DAY_MS / 2:  # A day that is sent again whole is no piece.
        return False
    ends_the_day = touch.last_ms >= day_end(touch.day) - INTERVAL_MS
    return piece_count >= _FEWEST_PIECES and (ends_the_day or piece_count % _MOST_UNMERGED == 0)
