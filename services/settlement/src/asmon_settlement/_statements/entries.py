"""Adds a statement's changed intervals up to its entries in the ledger."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl
from sqlmodel import Session, col, select

from asmon.common.v1.money_pb2 import EntryRange
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.frames import from_parquet
from asmon_kit.market.money import parse_php, php
from asmon_kit.market.time import INTERVAL_MS
from asmon_kit.messages.wire import RESERVE_TYPE, timestamp
from asmon_settlement._ledger.accounts import Account, balance, balances
from asmon_settlement._ledger.causes import RANGES_LISTED
from asmon_settlement._ledger.posting import Cause, Due
from asmon_settlement._rules.reserve_amounts import KEY
from asmon_settlement._rules.restating import REPAYS
from asmon_settlement._statements.changes import Changes
from asmon_settlement._tables import ChangesRow, EntryRow

_CAUSES_LISTED = 4
_KINDS = ("RESERVE", "WITHHELD", "REPAID")


class Movement(NamedTuple):
    """The changes that make one entry."""

    kind: str
    withheld_in: str
    centavos: int
    cause: Cause


@dataclass
class Movements:
    """What a statement changes for one provider."""

    items: list[Movement] = field(default_factory=list)
    repays: bool = False


def _folded(changes: pl.DataFrame) -> pl.DataFrame:
    """Fold consecutive intervals that have the same cause."""
    end = pl.col("interval_end_time")
    alike = pl.struct("resource_name", "reserve_type", "cause", offset=end - pl.int_range(pl.len()) * INTERVAL_MS)
    return (
        changes.sort(KEY)
        .group_by(alike.rle_id().alias("range"), maintain_order=True)
        .agg(
            pl.col("resource_name", "reserve_type", "cause").first(),
            pl.col("centavos").sum(),
            first_ms=end.first(),
            last_ms=end.last(),
            count=pl.len(),
        )
    )


def _ranges(folded: pl.DataFrame) -> Iterator[EntryRange]:
    for row in folded.iter_rows(named=True):
        yield EntryRange(
            resource_name=row["resource_name"],
            reserve_type=RESERVE_TYPE.number(row["reserve_type"]),
            first_interval_end_time=timestamp(row["first_ms"]),
            last_interval_end_time=timestamp(row["last_ms"]),
            interval_count=row["count"],
            amount_php=php(row["centavos"]),
            cause=row["cause"],
        )


def _cause_of(changes: pl.DataFrame) -> Cause:
    folded = _folded(changes)
    causes = folded["cause"].unique(maintain_order=True).to_list()
    others = [f"Its intervals name {len(causes) - _CAUSES_LISTED:,} more."] * (len(causes) > _CAUSES_LISTED)
    text = " ".join([*causes[:_CAUSES_LISTED], *others])
    return Cause(text, list(_ranges(folded.head(RANGES_LISTED))), len(changes), len(folded))


def movements_in(changes: Changes) -> dict[str, Movements]:
    by_provider: dict[str, Movements] = defaultdict(Movements)
    groups = (
        pl.concat(changes.values()).partition_by("provider", "kind", "withheld_in", as_dict=True) if changes else {}
    )
    for (provider, kind, withheld_in), own in sorted(
        groups.items(), key=lambda each: (_KINDS.index(each[0][1]), each[0])
    ):
        by_provider[provider].repays |= not own.filter(REPAYS, pl.col("centavos") != 0).is_empty()
        if centavos := int(own["centavos"].sum()):
            by_provider[provider].items.append(Movement(kind, withheld_in, centavos, _cause_of(own)))
    return dict(by_provider)


def dues_of(session: Session, statement: pb.Statement, provider: str, movements: Movements) -> list[Due]:
    """Return what should stand between the SO and a provider, once a statement is issued."""
    (part,) = (each for each in statement.providers if each.provider == provider)
    gross = Account(statement.billing_period, "RESERVE", provider, "ASP")
    cause = next((each.cause for each in movements.items if each.kind == "RESERVE"), Cause())
    dues = [Due(gross, parse_php(part.amounts.gross_php), cause)]
    for kind, withheld_in, centavos, cause in movements.items:
        if kind != "RESERVE":
            account = gross._replace(kind=kind, subject=withheld_in or statement.statement_id)
            dues.append(Due(account, balance(session, account) + centavos, cause))
    return dues


def require_agreement(session: Session, statement: pb.Statement) -> None:
    """Stop a statement whose figures the ledger would not add up to. Only a fault could cause that."""
    entered: dict[str, int] = defaultdict(int)
    for account, centavos in balances(session, billing_period=statement.billing_period).items():
        entered[account.party] += centavos * (account.kind in _KINDS)
    for part in statement.providers:
        if entered[part.provider] != parse_php(part.amounts.paid_php):
            raise RuntimeError(f"The ledger would not add up to {statement.statement_id} for {part.provider}")


def all_ranges_of(session: Session, entry: EntryRow) -> Iterable[EntryRange]:
    """Return every range of an entry that a statement has made."""
    days = select(col(ChangesRow.parquet)).where(ChangesRow.statement_id == entry.source_id)
    withheld_in = "" if entry.subject == entry.source_id else entry.subject
    wanted = {"provider": entry.party, "kind": entry.kind, "withheld_in": withheld_in}
    return _ranges(_folded(pl.concat(from_parquet(day).filter(**wanted) for day in session.exec(days))))
