"""Keeps a long reason once where it is given for many intervals. Each interval then holds its start, and a mark.

Whole copies would make findings and reports too large to send: 20,000 characters on 4,608 intervals are 92 million.
"""

import hashlib
import re
from collections.abc import Iterable

from sqlmodel import Session, col, select

from asmon_compliance._tables import LongReasonRow

_COPIED_CHARACTERS = 200_000
_ALWAYS_WHOLE = 500
_KEPT = 300
_MARK = re.compile(r"\[Reason ([0-9a-f]{12}) is cut short here\. The audit trail has it in full\.\]$")


def mark_of(reason: str) -> str:
    return hashlib.sha256(reason.encode()).hexdigest()[:12]


def _brief(reason: str) -> str:
    return f"{reason[:_KEPT]}... [Reason {mark_of(reason)} is cut short here. The audit trail has it in full.]"


def for_copies(session: Session, reason: str, count: int) -> str:
    """Return what to store with each of so many intervals."""
    if len(reason) <= _ALWAYS_WHOLE or len(reason) * count <= _COPIED_CHARACTERS:
        return reason
    if not session.get(LongReasonRow, mark_of(reason)):
        session.add(LongReasonRow(mark=mark_of(reason), text=reason))
    return _brief(reason)


def in_full(session: Session, stored: Iterable[str]) -> dict[str, str]:
    """Return the whole reason for each of some stored ones that is cut short."""
    marks = {match[1] for text in set(stored) if (match := _MARK.search(text))}
    rows = session.exec(select(LongReasonRow).where(col(LongReasonRow.mark).in_(marks))) if marks else ()
    return {_brief(row.text): row.text for row in rows}
