"""Reads the entries that the caller may see, and adds them up."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from sqlmodel import Session, col, func, select
from sqlmodel.sql.expression import SelectOfScalar

from asmon.common.v1.money_pb2 import Entry
from asmon.settlement.v1 import ledger_pb2 as pb
from asmon_kit.errors import NotFound, bad_field
from asmon_kit.market.money import php
from asmon_kit.market.time import parse_periods
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.wire import ROLE
from asmon_kit.security.identity import caller
from asmon_settlement._ledger.accounts import KIND, Account, balances
from asmon_settlement._ledger.causes import with_its_first_ranges
from asmon_settlement._tables import EntryRow, ServedDocumentRow

OFFICES = ("MO", "SO", "ECO")
_LARGEST_NUMBER = 2**31 - 1
IS_SERVED = select(ServedDocumentRow).where(ServedDocumentRow.order_id == EntryRow.order_id).exists()

Query = SelectOfScalar[EntryRow]


def _open_to_the_caller() -> dict[str, str]:
    """Return the filters that leave the caller's own entries. The role decides, so a party's name opens nothing."""
    who = caller()
    if who.provider:
        return {"party": who.provider} | ({} if "ASP" in who.roles else {"party_role": "CUSTOMER"})
    return {} if who.roles & {"MO", "ECO"} else {"office": "SO"}


def _held_by(holder: pb.Holder) -> dict[str, str]:
    if holder.HasField("office"):
        if (office := ROLE.name(holder.office)) not in OFFICES:
            raise bad_field("office", "must be MO, SO or ECO")
        return {"office": office}
    return {"party": canonical_name(holder.party)} if holder.HasField("party") else {}


def _number(field: str, value: int) -> int:
    if not 0 <= value <= _LARGEST_NUMBER:
        raise bad_field(field, f"must be from 0 to {_LARGEST_NUMBER}")
    return value


def chosen(wanted: pb.EntryFilter) -> Query:
    exact = {
        "kind": KIND.name(wanted.kind),
        "source_id": wanted.source_id,
        "id": _number("entry_id", wanted.entry_id),
    }
    query = select(EntryRow).filter_by(**_open_to_the_caller()).filter_by(**_held_by(wanted.holder))
    return query.filter_by(**{name: value for name, value in exact.items() if value}).where(
        EntryRow.id > _number("after_entry_id", wanted.after_entry_id),
        col(EntryRow.billing_period).between(*parse_periods(wanted.first_period, wanted.last_period)),
    )


def find(session: Session, entry_id: int) -> EntryRow:
    if not (entry_id and (row := session.exec(chosen(pb.EntryFilter(entry_id=entry_id))).first())):
        raise NotFound(f"entry {entry_id}")
    return row


def numbered(session: Session, query: Query) -> tuple[Query, int]:
    """Return the entries before the first whose document has no number yet, and how many wait from that one on.

    The last number is read first, so that an entry which is added meanwhile is left for the next call.
    """
    query = query.where(EntryRow.id <= (session.exec(select(func.max(EntryRow.id))).one() or 0))
    first_unserved = session.exec(query.where(~IS_SERVED).order_by(col(EntryRow.id)).limit(1)).first()
    if not first_unserved:
        return query, 0
    waiting = select(func.count()).select_from(query.where(EntryRow.id >= first_unserved.id).subquery())
    return query.where(EntryRow.id < first_unserved.id), session.exec(waiting).one()


def messages_of(session: Session, rows: Sequence[EntryRow]) -> list[Entry]:
    served = select(ServedDocumentRow).where(col(ServedDocumentRow.order_id).in_({row.order_id for row in rows}))
    document_ids = {each.order_id: each.document_id for each in session.exec(served)}
    entries = [with_its_first_ranges(Entry.FromString(row.message)) for row in rows]
    for row, entry in zip(rows, entries, strict=True):
        entry.document_id = document_ids.get(row.order_id, "")
    return entries


def _balances_between(session: Session, first_period: str, last_period: str, **filters: str) -> dict[Account, int]:
    first, last = parse_periods(first_period, last_period)
    return {
        account: centavos
        for account, centavos in balances(session, **filters).items()
        if first <= account.billing_period <= last
    }


def _totals(sums: Iterable[tuple[Account, int]], is_an_office: bool, billing_period: str = "") -> pb.Totals:
    due = Counter[str]()
    for account, centavos in sums:
        is_the_payer = account.sides.office_pays == is_an_office
        due[account.kind] += -centavos if is_the_payer else centavos
    kinds = (KIND.name(number) for number in Entry.Kind.values() if number)
    by_kind = {f"{kind.lower()}_php": php(due[kind]) for kind in kinds}
    return pb.Totals(billing_period=billing_period, net_php=php(due.total()), **by_kind)


def _own_holder() -> pb.Holder:
    if party := caller().provider:
        return pb.Holder(party=party)
    return pb.Holder(office=ROLE.number(next(office for office in OFFICES if office in caller().roles)))


def account_of(session: Session, request: pb.GetAccountRequest) -> pb.Account:
    holder = request.holder if request.holder.WhichOneof("who") else _own_holder()
    wanted, limits = _held_by(holder), _open_to_the_caller()
    if limits and not wanted.items() <= limits.items():
        raise NotFound(f"account of {next(iter(wanted.values()))!r}")
    sums = _balances_between(session, request.first_period, request.last_period, **wanted | limits).items()
    is_an_office = "office" in wanted
    return pb.Account(
        holder=holder if is_an_office else pb.Holder(party=wanted["party"]),
        total=_totals(sums, is_an_office),
        periods=[
            _totals((each for each in sums if each[0].billing_period == period), is_an_office, period)
            for period in sorted({account.billing_period for account, _ in sums})
        ],
    )


def all_accounts(session: Session, first_period: str, last_period: str) -> Iterator[pb.Account]:
    """Yield the offices' accounts, and then the others' in the order of their names."""
    of_offices: Mapping[str, list[tuple[Account, int]]] = defaultdict(list)
    of_parties: Mapping[str, list[tuple[Account, int]]] = defaultdict(list)
    for account, centavos in _balances_between(session, first_period, last_period).items():
        of_offices[account.sides.office].append((account, centavos))
        of_parties[account.party].append((account, centavos))
    for office in (each for each in OFFICES if each in of_offices):
        yield pb.Account(holder=pb.Holder(office=ROLE.number(office)), total=_totals(of_offices[office], True))
    for party in sorted(of_parties):
        yield pb.Account(holder=pb.Holder(party=party), total=_totals(of_parties[party], False))
