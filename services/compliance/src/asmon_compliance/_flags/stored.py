"""Stores flags, and finds those that are current: a flag is so until a later one supersedes it."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import sqlalchemy as sa
from sqlmodel import Session, col, select

from asmon.notices.v1.notices_pb2 import IssueDocumentRequest
from asmon_compliance._runs.resource_days import ResourceDay, resources_of
from asmon_compliance._tables import FlagRow, ServedFlagRow
from asmon_kit.data.breaches import Piece
from asmon_kit.market.time import days_between
from asmon_kit.messages.wire import Key
from asmon_kit.storage import breach_lists, headers
from asmon_kit.storage.breach_lists import PIECES
from asmon_kit.storage.database import fetch


def flagged_list(flag_id: int | None) -> str:
    return f"flag/{flag_id}"


def taken_back_list(flag_id: int | None) -> str:
    return f"taken-back/{flag_id}"


def days_spanned(piece: Piece) -> set[ResourceDay]:
    return {(piece.resource_name, day) for day in days_between(piece.first_day, piece.last_day)}


@dataclass(frozen=True)
class Flag:
    id: int
    round: int
    last_decision: int | None
    request: IssueDocumentRequest
    document_id: str
    """Empty until it is served."""
    released: frozenset[Key] | None
    """None unless the ECO has withdrawn it."""
    withdrawn_in: str = ""

    @property
    def provider(self) -> str:
        return self.request.document.provider

    @property
    def is_of_an_earlier_release(self) -> bool:
        return self.last_decision is None


class CurrentFlags:
    """A period's current flags, found by the resource-days that they may name. Make a new one for each pass."""

    def __init__(self, session: Session, billing_period: str) -> None:
        self._session, self._flags = session, dict[int, Flag]()
        listed = select(col(FlagRow.id), col(FlagRow.supersedes), col(FlagRow.last_decision))
        rows = session.exec(listed.where(FlagRow.billing_period == billing_period)).all()
        superseded = {number for _, numbers, _ in rows for number in numbers or ()}
        current = [(number, last_decision) for number, _, last_decision in rows if number and number not in superseded]
        self._by_list = {flagged_list(number): number for number, last_decision in current if last_decision is not None}
        self._of_earlier_releases = [number for number, last_decision in current if last_decision is None]

    def _flag(self, number: int) -> Flag:
        if number not in self._flags:
            row, served = self._session.get_one(FlagRow, number), self._session.get(ServedFlagRow, number)
            released = None if not served or served.released is None else frozenset(map(Key._make, served.released))
            request = headers.unpack(IssueDocumentRequest, row.request)
            self._flags[number] = Flag(
                number,
                row.round,
                row.last_decision,
                request,
                served.document_id if served else "",
                released,
                served.withdrawn_in if served else "",
            )
        return self._flags[number]

    @cached_property
    def _earlier_by_resource(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for number in self._of_earlier_releases:
            for resource in {breach.key.resource_name for breach in self._flag(number).request.breaches}:
                found[resource].append(number)
        return found

    def pieces_of(self, flag: Flag, resources: Collection[str] | None = None) -> list[Piece]:
        return breach_lists.load_or_read(self._session, flagged_list(flag.id), flag.request.breaches, resources)

    def on(self, days: Collection[ResourceDay]) -> list[Flag]:
        """Return the flags that may name an interval of some resource-days, oldest first."""
        resources, dates = resources_of(days), [day for _, day in days]
        overlapping = sa.select(PIECES.c.list_name).where(
            PIECES.c.resource_name.in_(resources),
            PIECES.c.last_day >= min(dates, default=date.max),
            PIECES.c.first_day <= max(dates, default=date.min),
        )
        numbers = {self._by_list[name] for name in fetch(self._session, overlapping).scalars() if name in self._by_list}
        numbers |= {number for resource in resources for number in self._earlier_by_resource.get(resource, ())}
        return list(map(self._flag, sorted(numbers)))

    def days(self) -> set[ResourceDay]:
        """Return every resource-day that a flag may name."""
        spans = sa.select(PIECES.c.resource_name, PIECES.c.first_day, PIECES.c.last_day).where(
            PIECES.c.list_name.in_(self._by_list)
        )
        days = {
            (resource, day)
            for resource, first, last in fetch(self._session, spans)
            for day in days_between(first, last)
        }
        earlier = (self.pieces_of(self._flag(number)) for number in self._of_earlier_releases)
        return days | {day for pieces in earlier for piece in pieces for day in days_spanned(piece)}


def store(session: Session, row: FlagRow, flagged: Sequence[Piece], taken_back: Sequence[Piece]) -> None:
    session.add(row)
    session.flush()
    breach_lists.store(session, flagged_list(row.id), flagged)
    breach_lists.store(session, taken_back_list(row.id), taken_back)
