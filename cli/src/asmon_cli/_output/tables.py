"""The CSV files that commands write."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from asmon_kit.data.csv_columns import DECIDED as DECIDED
from asmon_kit.data.csv_columns import STANDING_COLUMNS as STANDING_COLUMNS
from asmon_kit.data.csv_columns import VERDICT_COLUMNS as VERDICT_COLUMNS
from asmon_kit.data.csv_columns import exact as exact
from asmon_kit.data.csv_columns import header_line, lines_of
from asmon_kit.data.csv_columns import label as label
from asmon_kit.data.csv_columns import pesos as pesos
from asmon_kit.data.csv_columns import text as text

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
WITHHOLDING_COLUMNS = {
    "PROVIDER": text("provider"),
    "RESOURCE_NAME": text("resource_name"),
    "TIME_INTERVAL": label(),
    "RESERVE_TYPE": pl.col("reserve_type"),
    "WITHHELD_PHP": pesos("withheld_centavos"),
    "REPAID_PHP": pesos("repaid_centavos"),
    "REPAID_IN": pl.col("repaid_in").replace("", None),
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
        self._file = self._draft.open("wb")
        self._file.write(header_line(self._columns))
        return self

    def write(self, rows: pl.DataFrame) -> None:
        self._file.write(lines_of(rows, self._columns))

    def __exit__(self, error: object, *_: object) -> None:
        self._file.close()
        if error:
            self._draft.unlink()
        else:
            self._draft.replace(self._path)
