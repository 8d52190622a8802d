"""Stores lists of breaches, each under a name, a piece to a row. A stored list never changes."""

from collections.abc import Collection, Iterable

import sqlalchemy as sa
from sqlmodel import Session

from asmon.common.v1 import common_pb2
from asmon_kit.data.breaches import Piece, from_messages, pieces_of
from asmon_kit.storage.database import fetch

PIECES = sa.Table(
    "breach_piece",
    sa.MetaData(),
    sa.Column("list_name", sa.String, primary_key=True),
    sa.Column("resource_name", sa.String, primary_key=True),
    sa.Column("first_day", sa.Date, nullable=False),
    sa.Column("last_day", sa.Date, nullable=False),
    sa.Column("breach_count", sa.Integer, nullable=False),
    sa.Column("parquet", sa.LargeBinary, nullable=False),
    sa.Index("breach_piece_by_resource", "resource_name", "last_day"),
)
"""A service that stores lists adds it to its own tables."""

_ROWS_AT_ONCE = 20


def store(session: Session, list_name: str, pieces: Iterable[Piece]) -> None:
    rows = [{"list_name": list_name, **piece._asdict()} for piece in pieces]
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        session.connection().execute(PIECES.insert(), rows[start : start + _ROWS_AT_ONCE])


def load(session: Session, list_name: str, resources: Collection[str] | None = None) -> list[Piece]:
    """Return a list's pieces in the order of their resources. With `resources`, only theirs are read."""
    query = sa.select(*(PIECES.c[name] for name in Piece._fields)).where(PIECES.c.list_name == list_name)
    if resources is not None:
        query = query.where(PIECES.c.resource_name.in_(resources))
    return sorted(map(Piece._make, fetch(session, query)))


def load_or_read(
    session: Session, list_name: str, inline: Collection[common_pb2.Breach], resources: Collection[str] | None = None
) -> list[Piece]:
    """Return the list of a stored message in either form. `inline` has the breaches that the message holds itself."""
    return pieces_of(from_messages(inline, resources)) if inline else load(session, list_name, resources)
