"""Reads a billing period's findings, outcomes and statements."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import polars as pl
from sqlmodel import Session, col, select

from asmon.common.v1 import common_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.frames import from_parquet
from asmon_kit.errors import NotFound, missing_input
from asmon_kit.market.money import plain
from asmon_kit.messages.wire import GRID, RESERVE_TYPE, Names, timestamp
from asmon_kit.security.identity import caller
from asmon_settlement._tables import LinesRow, OutcomeRow, StatementRow

KIND: "Names[pb.Statement.Kind.ValueType]" = Names(pb.Statement.Kind)


def issued_statements(session: Session, billing_period: str) -> Sequence[StatementRow]:
    query = select(StatementRow).where(StatementRow.billing_period == billing_period, ~col(StatementRow.draft))
    return session.exec(query.order_by(col(StatementRow.id))).all()


def find_statement(session: Session, statement_id: str) -> pb.Statement:
    """Return the statement as far as the caller may see it."""
    row = session.exec(select(StatementRow).where(StatementRow.statement_id == statement_id)).first()
    if row is None or (row.draft and not caller().roles & {"MO", "ECO"}):
        raise NotFound(f"statement {statement_id!r}")
    return visible_part(pb.Statement.FromString(row.message))


def visible_part(statement: pb.Statement) -> pb.Statement:
    if caller().provider:
        own = [entry for entry in statement.providers if caller().sees(entry.provider)]
        for field in ("providers", "amounts", "change", "warnings", "document_count"):
            statement.ClearField(field)
        for entry in own:
            statement.MergeFrom(
                pb.Statement(
                    providers=[entry], amounts=entry.amounts, change=entry.change if entry.HasField("change") else None
                )
            )
    return statement


def outcomes(session: Session, billing_period: str) -> Sequence[OutcomeRow]:
    return session.exec(
        select(OutcomeRow).where(OutcomeRow.billing_period == billing_period).order_by(col(OutcomeRow.id))
    ).all()


def line_days(session: Session, statement_id: str) -> Sequence[date]:
    return session.exec(
        select(col(LinesRow.day)).where(LinesRow.statement_id == statement_id).order_by(col(LinesRow.day))
    ).all()


def lines(
    session: Session, statement_id: str, days: Sequence[date] | None = None
) -> Iterator[tuple[date, pl.DataFrame]]:
    for day in line_days(session, statement_id):
        if days is None or day in days:
            query = select(col(LinesRow.parquet)).where(LinesRow.statement_id == statement_id, LinesRow.day == day)
            yield day, from_parquet(session.exec(query).one())


def line_messages(rows: pl.DataFrame) -> Iterator[pb.LineRow]:
    coded: dict[str, Names[Any]] = {
        "grid": GRID,
        "reserve_type": RESERVE_TYPE,
        "commodity": Names(common_pb2.Commodity),
    }
    for row in rows.iter_rows(named=True):
        row |= {name: codes.number(row[name] or "") for name, codes in coded.items()}
        row |= {name: plain(row[name]) for name in ("scheduled_mw", "bcq_mw", "price_php_per_mwh")}
        row["interval_end_time"] = timestamp(row["interval_end_time"])
        yield pb.LineRow(**row)


def paid_by(session: Session, statement_id: str, *columns: str) -> dict[tuple[Any, ...], int]:
    """Return a statement's centavos net of breaches, summed by some of its lines' columns."""
    totals: dict[tuple[Any, ...], int] = defaultdict(int)
    for _, rows in lines(session, statement_id):
        for *key, centavos in (
            rows.group_by(columns).agg((pl.col("amount_centavos") - pl.col("withheld_centavos")).sum()).iter_rows()
        ):
            totals[tuple(key)] += centavos
    return totals


def latest_statement_id(session: Session, billing_period: str) -> str:
    if not (statements := issued_statements(session, billing_period)):
        raise missing_input(f"The MO must first issue a statement for {billing_period}")
    return statements[-1].statement_id
