"""Stores the ECO's decisions: on intervals, and those that last for as long as a certification stands."""

from collections.abc import Collection
from typing import NamedTuple

import sqlalchemy as sa
from sqlmodel import Session, col, select

from asmon_compliance._records.selection import describe
from asmon_compliance._records.today import Findings, Row
from asmon_compliance._rules.model import BREACH, COMPLIANT
from asmon_compliance._tables import DecisionRow, LastingDecisionRow
from asmon_kit.errors import bad_field
from asmon_kit.market.time import trading_day
from asmon_kit.messages.wire import Key


class Decision(NamedTuple):
    outcome: str
    clauses: str
    """Empty for those that the rules found."""
    reason: str
    party: str
    person: str
    decide_ms: int


def add(session: Session, decision: Decision, found: Findings, answered: Collection[Key] = ()) -> None:
    """`answered` are the intervals that their provider has answered."""
    rows = []
    for key, row in found.items():
        clauses = decision.clauses or row["clauses"] or row["review_clauses"]
        if decision.outcome == BREACH and not clauses:
            raise bad_field("clauses", f"must be given for {describe([key])}, in which the rules found nothing")
        own = {
            "day": trading_day(key.interval_end_time),
            "evidence_digest": row["evidence_digest"],
            "clauses": clauses if decision.outcome == BREACH else "",
            "provider": row["provider"],
            "answered_by": row["provider"] if decision.outcome == COMPLIANT and key in answered else "",
        }
        rows.append(key._asdict() | decision._asdict() | own)
    session.connection().execute(sa.insert(DecisionRow), rows)


class Certified(NamedTuple):
    """What a lasting decision is about. It holds for no other owner."""

    resource_name: str
    provider: str
    certification_digest: str

    @classmethod
    def behind(cls, key: Key, row: Row) -> "Certified | None":
        """Return the certification that a review follows from, if it follows from one."""
        digest = row["certification_digest"]
        return cls(key.resource_name, row["provider"], digest) if digest else None


def lasting_decisions(session: Session, billing_period: str) -> dict[Certified, LastingDecisionRow]:
    """Return those that hold in a period."""
    begun = select(LastingDecisionRow).where(LastingDecisionRow.first_period <= billing_period)
    rows = session.exec(begun.order_by(col(LastingDecisionRow.id)))
    latest = {Certified(row.resource_name, row.provider, row.certification_digest): row for row in rows}
    return {certified: row for certified, row in latest.items() if row.outcome}
