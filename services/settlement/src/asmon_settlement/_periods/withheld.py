"""Reads what a statement withholds from its lines, and what has been repaid from the intervals of the entries."""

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
from asmon_settlement._rules.restating import REPAYS, WHOSE, changes_between
from asmon_settlement._tables import ChangesRow, LinesRow, PostedRow

_LINE_TYPES = dtypes_of(schema_in(pb.ExportLinesResponse))
_READ = [*WHOSE, "breached", "withheld_centavos", "bcq_mw"]
NO_LINES = pl.DataFrame(schema=_LINE_TYPES)
NO_CASES = NO_LINES.select(*KEY, case_id="provider")
_NO_CHANGES = NO_LINES.select(*WHOSE, event="provider", statement_id="provider", centavos="amount_centavos")


def lines_on(session: Session, statement_id: str, day: date, columns: Sequence[str] = ()) -> pl.DataFrame:
    query = select(col(LinesRow.parquet)).where(LinesRow.statement_id == statement_id, LinesRow.day == day)
    parquet = session.exec(query).first()
    return from_parquet(parquet, columns) if parquet else NO_LINES.select(columns or pl.all())


def _lines(session: Session, statement_id: str, day: date, resources: Collection[str] = ()) -> pl.DataFrame:
    lines = lines_on(session, statement_id, day, _READ)
    return lines.filter(pl.col("resource_name").is_in(list(resources))) if resources else lines


def withheld_among(lines: pl.DataFrame) -> pl.DataFrame:
    """Return each breached interval with its provider, the centavos withheld, and the contracted MW as text."""
    contracted_mw = pl.col("bcq_mw").sum().cast(pl.String).str.replace(r"\.0*$|(\.[0-9]*[1-9])0+$", "${1}")
    return lines.filter("breached").group_by(WHOSE).agg(pl.col("withheld_centavos").sum(), contracted_mw=contracted_mw)


def withheld_by(
    session: Session, statement_id: str, days: Collection[date] | None = None, resources: Collection[str] = ()
) -> pl.DataFrame:
    """Return what a statement withholds on some days, or with None on all. With `resources`, only theirs is read."""
    own = [day for day in storage.line_days(session, statement_id) if days is None or day in days]
    return withheld_among(
        pl.concat(_lines(session, statement_id, day, resources).filter("breached") for day in own or [date.min])
    )


def changes_by(session: Session, statement_id: str, day: date) -> pl.DataFrame | None:
    """Return the intervals of a day that a statement's entries concern, if there are any."""
    query = select(col(ChangesRow.parquet)).where(ChangesRow.statement_id == statement_id, ChangesRow.day == day)
    return from_parquet(parquet) if (parquet := session.exec(query).first()) else None


def withholding_changes(session: Session, statement_ids: Sequence[str], day: date) -> pl.DataFrame:
    """Return what each of a period's statements has withheld or repaid on a day, in their order.

    One that an older replica has only just issued is not in the ledger yet, so its changes are worked out.
    """
    posted = set(session.exec(select(col(PostedRow.step)).where(col(PostedRow.step).in_(statement_ids))))
    frames = [_NO_CHANGES]
    for before, statement_id in zip([None, *statement_ids], statement_ids, strict=False):
        if statement_id in posted:
            changes = changes_by(session, statement_id, day)
        else:
            earlier = lines_on(session, before, day) if before else None
            changes = changes_between(earlier, lines_on(session, statement_id, day), NO_CASES)
        if changes is not None:
            own = changes.filter(pl.col("kind") != "RESERVE").with_columns(statement_id=pl.lit(statement_id))
            frames.append(own.select(_NO_CHANGES.columns))
    return pl.concat(frames)


def withholdings_on(
    session: Session, statement_ids: Sequence[str], day: date, resources: Collection[str]
) -> pl.DataFrame:
    """Return each interval of a day that any of a period's statements has withheld from a provider."""
    changes = withholding_changes(session, statement_ids, day)
    changes = changes.filter(pl.col("resource_name").is_in(list(resources))) if resources else changes
    ever_withheld = changes.group_by(WHOSE).agg(
        repaid_centavos=pl.col("centavos").filter(REPAYS).sum(),
        repaid_in=pl.col("statement_id").filter(REPAYS).last().fill_null(""),
    )
    latest = (
        _lines(session, statement_ids[-1], day, resources)
        .group_by(WHOSE)
        .agg(withheld=pl.col("breached").any(), withheld_centavos=pl.col("withheld_centavos").sum())
    )
    as_of_the_latest = ever_withheld.join(latest, WHOSE, "left").with_columns(
        void=pl.col("withheld").is_null(),
        withheld=pl.col("withheld").fill_null(False),
        withheld_centavos=pl.col("withheld_centavos").fill_null(0),
    )
    return as_of_the_latest.sort(WHOSE)


def withholding_messages(rows: pl.DataFrame) -> Iterator[pb.Withholding]:
    for row in rows.iter_rows(named=True):
        yield pb.Withholding(
            key=Key(*(row[name] for name in KEY)).message(),
            withheld_php=php(row["withheld_centavos"]),
            repaid_php=php(row["repaid_centavos"]),
            **{name: row[name] for name in ("provider", "withheld", "repaid_in", "void")},
        )
