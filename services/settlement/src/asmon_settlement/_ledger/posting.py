"""Enters money in the ledger. A step says what should stand on each account, and the difference is entered."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

from sqlmodel import Session, col, func, select

from asmon.common.v1.money_pb2 import Entry, EntryRange
from asmon_kit.market.money import parse_php, php
from asmon_kit.market.time import day_of
from asmon_kit.messages.wire import ROLE, timestamp
from asmon_settlement._ledger.accounts import KIND, Account, balance, last_entry_on
from asmon_settlement._ledger.causes import with_its_first_ranges
from asmon_settlement._outbox import Order, Outbox
from asmon_settlement._tables import EntryRow, PostedRow


@dataclass(frozen=True)
class Cause:
    """Why a sum has changed, and in which intervals."""

    text: str = ""
    ranges: Sequence[EntryRange] = ()
    """All of them, or the first few."""
    interval_count: int = 0
    range_count: int = 0

    @classmethod
    def of(cls, text: str, ranges: Sequence[EntryRange]) -> "Cause":
        return cls(text, ranges, sum(each.interval_count for each in ranges), len(ranges))


class Due(NamedTuple):
    """What should stand on an account, in all."""

    account: Account
    centavos: int
    cause: Cause = Cause()


class Posting(NamedTuple):
    """One document, and the sums that it orders."""

    document: Order | int
    """A number stands for a document that an earlier release has ordered."""
    dues: Sequence[Due] = ()


def differences(session: Session, dues: Iterable[Due]) -> Iterator[tuple[Account, Entry]]:
    """Yield the entries that would bring some accounts to what is due on them, without numbers."""
    for account, centavos, cause in dues:
        if difference := centavos - balance(session, account):
            office, party = (account.sides.office,) * 2, (account.party, account.party_role)
            (payer, payer_role), (payee, payee_role) = (office, party) if account.sides.office_pays else (party, office)
            entry = Entry(
                billing_period=account.billing_period,
                kind=KIND.number(account.kind),
                payer=payer,
                payee=payee,
                payer_role=ROLE.number(payer_role),
                payee_role=ROLE.number(payee_role),
                amount_php=php(difference),
                subject=account.subject,
                corrects_entry_id=last_entry_on(session, account),
                cause=cause.text,
                ranges=cause.ranges,
                interval_count=cause.interval_count,
                range_count=cause.range_count,
            )
            yield account, entry


def posted_steps(session: Session) -> set[str]:
    return set(session.exec(select(col(PostedRow.step))))


@dataclass(frozen=True)
class Ledger:
    outbox: Outbox
    payment_days: int | None = None

    @property
    def of_the_past(self) -> "Ledger":
        """Return the ledger for what an earlier release ordered, which was given no day to be paid by."""
        return Ledger(self.outbox)

    def post(self, session: Session, source_id: str, time_ms: int, postings: Iterable[Posting], step: str = "") -> int:
        """Enter a step's differences, and order its documents. Return how many documents it has.

        It runs in the step's own transaction, and writers take turns, so the numbers have no gap. `step` tells apart
        the steps of one source, where an earlier release may have taken some of them. An unknown time is 0.
        """
        number, count = session.exec(select(func.max(EntryRow.id))).one() or 0, 0
        due_day = "" if self.payment_days is None else str(day_of(time_ms) + timedelta(self.payment_days))
        for document, dues in postings:
            entries = list(differences(session, dues))
            for _, entry in entries:
                number += 1
                entry.MergeFrom(
                    Entry(entry_id=number, source_id=source_id, order_time=timestamp(time_ms or None), due_day=due_day)
                )
            if isinstance(document, Order):
                document.request.document.content.entries.extend(with_its_first_ranges(entry) for _, entry in entries)
                document = self.outbox.keep(session, source_id, document)
            session.add_all(_row_of(account, entry, document) for account, entry in entries)
            count += 1
        if not session.get(PostedRow, step or source_id):
            session.add(PostedRow(step=step or source_id))
        self.outbox.serve(session, source_id)
        return count


def _row_of(account: Account, entry: Entry, order_id: int) -> EntryRow:
    return EntryRow(
        id=entry.entry_id,
        **account._asdict(),
        office=account.sides.office,
        centavos=parse_php(entry.amount_php),
        source_id=entry.source_id,
        order_id=order_id,
        message=entry.SerializeToString(),
    )
