"""Stores proposals. Each is a step's own request, with the preview that it was made on."""

from typing import NamedTuple

import sqlalchemy as sa
from google.protobuf import any_pb2
from sqlmodel import Session

from asmon.common.v1.proposals_pb2 import Proposal
from asmon_kit.messages.wire import ROLE
from asmon_kit.storage.database import fetch

PROPOSALS = sa.Table(
    "proposal",
    sa.MetaData(),
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("is_open", sa.Boolean, nullable=False, index=True),
    *(sa.Column(name, sa.String, nullable=False) for name in ("office", "party", "request_id", "rpc", "token")),
    *(sa.Column(name, sa.LargeBinary, nullable=False) for name in ("message", "request", "preview")),
    sa.UniqueConstraint("party", "request_id", name="proposal_by_request"),
)


class Stored(NamedTuple):
    number: int
    proposal: Proposal
    rpc: str
    token: str
    """Its preview's."""

    @property
    def is_open(self) -> bool:
        return self.proposal.state == Proposal.STATE_OPEN


def find(session: Session, *conditions: sa.ColumnElement[bool], limit: int | None = None) -> list[Stored]:
    """Return some proposals, newest first."""
    query = sa.select(PROPOSALS.c.id, PROPOSALS.c.message, PROPOSALS.c.rpc, PROPOSALS.c.token).where(*conditions)
    rows = fetch(session, query.order_by(PROPOSALS.c.id.desc()).limit(limit))
    return [Stored(number, Proposal.FromString(message), rpc, token) for number, message, rpc, token in rows]


def numbered(session: Session, number: int) -> Stored:
    (stored,) = find(session, PROPOSALS.c.id == number)
    return stored


def request_of(session: Session, stored: Stored) -> bytes:
    return bytes(fetch(session, sa.select(PROPOSALS.c.request).filter_by(id=stored.number)).scalar_one())


def preview_of(session: Session, stored: Stored) -> any_pb2.Any:
    query = sa.select(PROPOSALS.c.preview).filter_by(id=stored.number)
    return any_pb2.Any.FromString(fetch(session, query).scalar_one())


def next_number(session: Session) -> int:
    return int(fetch(session, sa.select(sa.func.max(PROPOSALS.c.id))).scalar() or 0) + 1


def add(session: Session, stored: Stored, request_id: str, request: bytes, preview: any_pb2.Any) -> None:
    row = PROPOSALS.insert().values(
        id=stored.number,
        is_open=True,
        office=ROLE.label(stored.proposal.office),
        party=stored.proposal.party,
        request_id=request_id,
        rpc=stored.rpc,
        token=stored.token,
        message=stored.proposal.SerializeToString(),
        request=request,
        preview=preview.SerializeToString(),
    )
    session.connection().execute(row)


def save(session: Session, stored: Stored) -> None:
    row = PROPOSALS.update().filter_by(id=stored.number)
    session.connection().execute(row.values(is_open=stored.is_open, message=stored.proposal.SerializeToString()))
