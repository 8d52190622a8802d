"""Reads from the statements' lines what each has withheld, and what later ones have repaid."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date

import polars as pl
from sqlmodel import Session, col, select

from asmon.schemas import schema_in
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.frames import from_parquet
from asmon_kit.data.tables import dtypes_of
from asmon_kit.market.money import php
from asmon_kit.messages.wire import Key
from asmon_settlement._periods import storage
from asmon_settlement._rules.reserve_amounts import KEY
from asmon_settlement._tables import LinesRow

_WHOSE = ["provider", *KEY]
_LINE_TYPES = dtypes_of(schema_in(pb.ExportLinesResponse))
_READ = [*_WHOSE, "breached", "withheld_centavos", "bcq_mw"]


def _lines(session: Session, statement_id: str, day: date, resources: Collection[str] = ()) -> pl.DataFrame:
    query = select(col(LinesRow.parquet)).where(LinesRow.statement_id == statement_id, LinesRow.day == day)
    if not (parquet := session.exec(query).first()):
        return pl.DataFrame(schema={name: _LINE_TYPES[name] for name in _READ})
    lines = from_parquet(parquet, _READ)
    return lines.filter(pl.col("resource_name").is_in(list(resources))) if resources else lines


def withheld_among(lines: pl.DataFrame) -> pl.DataFrame:
    """Return each breached interval with its provider, the centavos withheld, and the contracted MW as text."""
    contracted_mw = pl.col("bcq_mw").sum().cast(pl.String).str.replace(r"\.0*$|(\.[0-9]*[1-9])0+$", "${1}")
    return lines.filter("breached").group_by(_WHOSE).agg(pl.col("withheld_centavos").sum(), contracted_mw=contracted_mw)


def withheld_by(
    session: Session, statement_id: str, days: Collection[date] | None = None, resources: Collection[str] = ()
) -> pl.DataFrame:
    """Return what a statement withholds on some days, or with None on all. With `resources`, only theirs is read."""
    own = [day for day in storage.line_days(session, statement_id) if days is None or day in days]
    return withheld_among(
        pl.concat(_lines(session, statement_id, day, resources).filter("breached") for day in own or [date.min])
    )


def withholdings_on(
    session: Session, statement_ids: Sequence[str], day: date, resources: Collection[str]
) -> pl.DataFrame:
    """Return each interval of a day that any of a period's statements has withheld from a provider.

    A withholding is repaid by the first later statement that pays the same provider for the interval.
    """
    statements = {
        statement_id: _lines(session, statement_id, day, resources)
        .group_by(_WHOSE)
        .agg(withheld=pl.col("breached").any(), withheld_centavos=pl.col("withheld_centavos").sum())
        for statement_id in statement_ids
    }
    ever_withheld = pl.concat(each.filter("withheld").select(_WHOSE) for each in statements.values()).unique()
    rows = ever_withheld.lazy().with_columns(
        unpaid=pl.lit(None, pl.Int64), repaid_centavos=pl.lit(0, pl.Int64), repaid_in=pl.lit("")
    )
    # A statement with no line for an interval leaves `withheld` null.
    is_withheld, is_paid = pl.col("withheld").eq_missing(True), pl.col("withheld").eq_missing(False)
    repays = is_paid & pl.col("unpaid").is_not_null()
    for statement_id, intervals in statements.items():
        rows = rows.drop("withheld", "withheld_centavos", strict=False).join(intervals.lazy(), _WHOSE, "left")
        rows = rows.with_columns(
            unpaid=pl.when(is_withheld).then("withheld_centavos").when(~is_paid).then("unpaid"),
            repaid_centavos=pl.col("repaid_centavos") + pl.when(repays).then("unpaid").otherwise(0),
            repaid_in=pl.when(repays).then(pl.lit(statement_id)).otherwise("repaid_in"),
        )
    as_of_the_last = rows.with_columns(
        void=pl.col("withheld").is_null(),
        withheld=is_withheld,
        withheld_centavos=pl.col("withheld_centavos").fill_null(0),
    )
    return as_of_the_last.drop("unpaid").sort(_WHOSE).collect(engine="in-memory")


def withholding_messages(rows: pl.DataFrame) -> Iterator[pb.Withholding]:
    for row in rows.iter_rows(named=True):
        yield pb.Withholding(
            key=Key(*(row[name] for name in KEY)).message(),
            withheld_php=php(row["withheld_centavos"]),
            repaid_php=php(row["repaid_centavos"]),
            **{name: row[name] for name in ("provider", "withheld", "repaid_in", "void")},
        )
