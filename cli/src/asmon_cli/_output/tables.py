"""The CSV files that commands write."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from asmon_kit.data.spreadsheet import FORMULA
from asmon_kit.market.time import OFFSET_MS


def text(column: str | pl.Expr) -> pl.Expr:
    """Users' text, which a spreadsheet must not run."""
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

LINE_COLUMNS = {
    "PROVIDER": text("provider"),
    "RESOURCE_NAME": text("resource_name"),
    "TIME_INTERVAL": label(),
    "COMMODITY_TYPE": pl.col("commodity"),
    "SCHED_MW": exact("scheduled_mw"),
    "BCQ_MW": exact("bcq_mw"),
    "PRICE": exact("price_php_per_mwh"),
    "AMOUNT_PHP": pesos("amount_centavos"),
    "WITHHELD_PHP": pesos("withheld_centavos"),
}


def with_doubt_columns(verdicts: pl.DataFrame) -> pl.DataFrame:
    """Release 1.0.0 of the service exports no doubts, and no standing."""
    absent = dict.fromkeys(("doubts", "doubt_reason"), pl.lit(""))
    absent |= dict.fromkeys(("standing", "case_id", "story"), pl.lit(None, pl.String))
    absent |= dict.fromkeys(("net_withheld_centavos", "repaid_centavos"), pl.lit(None, pl.Int64))
    return verdicts.with_columns(**{name: value for name, value in absent.items() if name not in verdicts})


class CsvFile:
    """Written in parts, and given its name only once it is whole."""

    def __init__(self, path: Path, columns: Mapping[str, pl.Expr]) -> None:
        self._path, self._columns = path, columns
        self._draft = path.with_name(f".{path.name}.part")

    def __enter__(self) -> "CsvFile":
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._file = self._draft.open("wb", buffering=0)
        self._file.write(",".join(self._columns).encode() + b"\n")
        return self

    def write(self, rows: pl.DataFrame) -> None:
        cells = rows.select(**self._columns)
        cells.write_csv(self._file, include_header=False, float_precision=2, datetime_format="%Y-%m-%dT%H:%M:%S+08:00")

    def __exit__(self, error: object, *_: object) -> None:
        self._file.close()
        if error:
            self._draft.unlink()
        else:
            self._draft.replace(self._path)
