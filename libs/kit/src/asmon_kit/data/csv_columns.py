"""Columns as our CSV files print them, and the columns of verdicts.csv."""

from collections.abc import Mapping

import polars as pl

from asmon_kit.data.spreadsheet import FORMULA
from asmon_kit.market.time import OFFSET_MS


def text(column: str | pl.Expr) -> pl.Expr:
    """Return users' text in a form that a spreadsheet will not run."""
    cell = pl.col(column) if isinstance(column, str) else column
    return pl.when(cell.str.contains(FORMULA)).then("'" + cell).when(cell != "").then(cell)


def label(column: str = "interval_end_time") -> pl.Expr:
    return (pl.col(column) + OFFSET_MS).cast(pl.Datetime("ms"))


def pesos(column: str) -> pl.Expr:
    return (pl.col(column).cast(pl.Decimal(20, 2)) / 100).cast(pl.Decimal(20, 2))


def exact(column: str) -> pl.Expr:
    return pl.col(column).cast(pl.String).str.strip_chars_end("0").str.strip_chars_end(".")


DECIDED = pl.format("{} The ECO decided {}: {}", "reason", "decision", "decision_reason")
_REASON_AND_DOUBTS = pl.concat_str(
    "reason",
    pl.when(pl.col("doubts") != "", pl.col("reason") != "").then("doubt_reason"),
    pl.format("The ECO decided {}: {}", "decision", "decision_reason"),
    separator=" ",
    ignore_nulls=True,
)
VERDICT_COLUMNS = {
    "RESOURCE_NAME": text("resource_name"),
    "TIME_INTERVAL": label(),
    "RESERVE_TYPE": pl.col("reserve_type"),
    "VERDICT": pl.coalesce("decision", "outcome"),
    "CLAUSES": pl.coalesce("decision_clauses", "clauses").replace("", None),
    "ACCURACY_PCT": pl.col("accuracy_pct"),
    "RESPONSE_TIME_S": pl.col("response_time_s"),
    "AGC_COMPLIANCE_PCT": pl.col("agc_compliance_pct"),
    "AMOUNT_PHP": pesos("amount_centavos"),
    "WITHHELD_PHP": pesos("withheld_centavos"),
    "REASON": text(_REASON_AND_DOUBTS),
    "DOUBTS": pl.col("doubts").replace("", None),
}
STANDING_COLUMNS = {
    "COMPUTED_VERDICT": pl.col("outcome"),
    "STANDING": pl.col("standing"),
    "CASE_ID": pl.col("case_id").replace("", None),
    "NET_WITHHELD_PHP": pesos("net_withheld_centavos"),
    "REPAID_PHP": pesos("repaid_centavos"),
    "STORY": text("story"),
}
"""After the others, in the file of a billing period."""


def header_line(columns: Mapping[str, pl.Expr]) -> bytes:
    return ",".join(columns).encode() + b"\n"


def lines_of(rows: pl.DataFrame, columns: Mapping[str, pl.Expr]) -> bytes:
    cells = rows.select(**columns)
    return cells.write_csv(include_header=False, float_precision=2, datetime_format="%Y-%m-%dT%H:%M:%S+08:00").encode()
