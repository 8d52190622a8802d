"""Tables that cross between services, written and read by the schemas that the contracts declare."""

import polars as pl

from asmon.schemas import ColumnType, Schema
from asmon_kit.data.frames import from_parquet, to_parquet
from asmon_kit.errors import unknown_code
from asmon_kit.market.vocabulary import spoken

_DTYPES: dict[ColumnType, pl.DataType] = {
    ColumnType.STRING: pl.String(),
    ColumnType.BOOL: pl.Boolean(),
    ColumnType.INT32: pl.Int32(),
    ColumnType.INT64: pl.Int64(),
    ColumnType.DOUBLE: pl.Float64(),
    ColumnType.DECIMAL: pl.Decimal(24, 9),
}


def dtypes_of(schema: Schema) -> dict[str, pl.DataType]:
    return {name: _DTYPES[column.type] for name, column in schema.columns.items()}


def write_table(rows: pl.DataFrame, schema: Schema) -> bytes:
    """Return the declared columns and no others, as Parquet."""
    return to_parquet(rows.select(list(schema.columns)))


def read_table(parquet: bytes, schema: Schema) -> pl.DataFrame:
    """Return the declared columns, by name. A later release's are passed over.

    One that an earlier release does not send stays absent, so that nothing can take it for empty or for zero.
    """
    rows = from_parquet(parquet)
    known = [name for name in schema.columns if name in rows]
    return rows if known == rows.columns else rows.select(known)


def with_known_codes(rows: pl.DataFrame, schema: Schema, *columns: str, needed: pl.Expr | bool = True) -> pl.DataFrame:
    """Leave out the rows that have a later release's code in one of the columns, unless such a row is `needed`.

    Then it refuses. `needed` marks the rows that a verdict or an amount depends on.
    """
    for name in columns:
        is_unknown = ~rows[name].is_in(schema.columns[name].codes).fill_null(True)
        if is_unknown.any():
            for code in rows.filter(is_unknown).filter(needed)[name].head(1):
                raise unknown_code(f"A row of {spoken(schema.name)} has the {spoken(name)} {code!r}")
            rows = rows.filter(~is_unknown)
    return rows
