"""Who pays whom for each kind of entry, and what has been entered so far."""

from typing import NamedTuple

from sqlmodel import Session, col, func, select

from asmon.common.v1.money_pb2 import Entry
from asmon_kit.messages.wire import Names
from asmon_kit.storage.database import fetch
from asmon_settlement._tables import EntryRow

KIND: "Names[Entry.Kind.ValueType]" = Names(Entry.Kind)


class Sides(NamedTuple):
    office: str
    office_pays: bool


SIDES = {
    ("RESERVE", "ASP"): Sides("SO", office_pays=True),
    ("WITHHELD", "ASP"): Sides("SO", office_pays=True),
    ("REPAID", "ASP"): Sides("SO", office_pays=True),
    ("PENALTY", "ASP"): Sides("ECO", office_pays=False),
    ("RECOVERY", "CUSTOMER"): Sides("SO", office_pays=False),
    ("COMPENSATION", "ASP"): Sides("MO", office_pays=True),
    ("COMPENSATION", "CUSTOMER"): Sides("MO", office_pays=False),
}
"""By the kind of an entry, and the role of the party that is on its other side."""


class Account(NamedTuple):
    """One matter between an office and a party. Its entries add up to what is owed on it."""

    billing_period: str
    kind: str
    party: str
    party_role: str
    subject: str = ""

    @property
    def sides(self) -> Sides:
        return SIDES[self.kind, self.party_role]


def balances(session: Session, **filters: str) -> dict[Account, int]:
    """Return the centavos that stand on each account. The filters name fields of Account, or the office."""
    columns = [getattr(EntryRow, name) for name in Account._fields]
    query = select(EntryRow).filter_by(**filters).with_only_columns(*columns, func.sum(EntryRow.centavos))
    return {Account(*account): int(centavos) for *account, centavos in fetch(session, query.group_by(*columns))}


def balance(session: Session, account: Account) -> int:
    return balances(session, **account._asdict()).get(account, 0)


def last_entry_on(session: Session, account: Account) -> int:
    """Return the entry that a new one on this account would correct, or 0. A repayment corrects its withholding."""
    corrected = account._replace(kind="WITHHELD") if account.kind == "REPAID" else account
    return session.exec(select(func.max(col(EntryRow.id))).filter_by(**corrected._asdict())).one() or 0
