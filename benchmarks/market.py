"""The market that is measured, and the two yardsticks. These run in a process of their own."""

import time
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from asmon_cli._demo.simulator import Market, Plant
from asmon_cli._demo.writing import write_files
from asmon_kit.market.time import OFFSET_MS, BillingPeriod
from asmon_kit.market.vocabulary import GRIDS

PERIOD = BillingPeriod(2025, 1)
DOUBTFUL_DAY = date(2024, 9, 10)
"""Slashed, it could be day first, so ingest must keep a file to read it again."""

TELEMETRY = ("output", "frequency", "setpoints")
_TIMES = ("TIMESTAMP", "TIME_INTERVAL", "INSTRUCTION_TIME")
TIME_FORMS = {
    "iso": "%Y-%m-%d %H:%M:%S",
    "slashed": "%m/%d/%Y %H:%M:%S",
    "am-pm": "%-m/%-d/%Y %-I:%M:%S %p",
    "named": "%d-%b-%y %H:%M:%S",
}
_PROVIDERS = 20


def make_market(resources: int, seed: int) -> Market:
    """Of every ten plants: three regulate on AGC, two on a tight governor, three hold contingency reserve and two
    dispatchable. One in seven is faulty for an hour of every third day.
    """
    kinds = [("REGULATING", "AGC", "stuck")] * 3 + [("REGULATING", "GCM", "weak"), ("REGULATING", "GCM", "slow")]
    kinds += [("CONTINGENCY", "GCM", fault) for fault in ("trips", "gap", "weak")]
    kinds += [("DISPATCHABLE", "GCM", fault) for fault in ("late", "no_start")]
    plants = []
    for n in range(resources):
        reserve_type, mode, fault = kinds[n % len(kinds)]
        plants.append(
            Plant(
                f"SIM_UNIT_{n:04}",
                f"SIM_PROVIDER_{n // 10 % _PROVIDERS:02}",
                GRIDS[n % len(GRIDS)],
                "HYDRO",
                60 + 20 * (n % 9),
                reserve_type,
                15 + n % 11,
                mode,
                deadband_hz=0.16 if reserve_type == "CONTINGENCY" else 0.03,
                fault=fault if n % 7 == 0 else "",
                fault_days=range(1 + n % 3, 32, 3),
                call_days=range(1 + n % 2, 32, 2),
            )
        )
    return Market(plants, seed=seed)


def write_day(market: Market, day: date, folder: Path, by_time: bool, times: str = "iso") -> tuple[list[Path], int]:
    """The day's files, and how many telemetry samples they hold."""
    tables = market.day(day)
    if by_time:
        tables |= {name: tables[name].sort("TIMESTAMP", maintain_order=True) for name in TELEMETRY}
    tables |= {name: with_times(tables[name], times) for name in TELEMETRY if times != "iso"}
    if day == PERIOD.first_day:
        tables["certification"] = market.certification(day)
    return write_files(tables, folder, day, day), sum(len(tables[name]) for name in TELEMETRY)


def with_times(rows: pl.DataFrame, times: str) -> pl.DataFrame:
    """The simulator's times as text."""
    distinct, index = np.unique(rows["TIMESTAMP"].to_numpy(), return_inverse=True)
    texts = pl.Series("TIMESTAMP", distinct + OFFSET_MS).cast(pl.Datetime("ms")).dt.to_string(TIME_FORMS[times])
    return rows.with_columns(texts.gather(index))


def format_of(path: Path, times: str) -> str:
    """Only telemetry is written in other forms than ISO."""
    return TIME_FORMS[times if path.stem in TELEMETRY else "iso"].replace("%-", "%")


def _title_lines(path: Path) -> int:
    return 3 * path.name.startswith("DIR_")


def floor_s(paths: list[Path], times: str = "iso") -> float:
    """polars, doing nothing but reading the files and parsing their timestamps."""
    started = time.perf_counter()
    for path in paths:
        rows = pl.read_csv(path, skip_lines=_title_lines(path))
        rows.with_columns(
            pl.col(name).cast(pl.String).str.to_datetime(format_of(path, times))
            for name in rows.columns
            if name in _TIMES
        )
    return time.perf_counter() - started


def analysts_tool_s(paths: list[Path], times: str = "iso") -> float:
    """pandas, doing the same."""
    import pandas as pd

    started = time.perf_counter()
    for path in paths:
        rows = pd.read_csv(path, skiprows=_title_lines(path))
        for name in set(rows.columns) & set(_TIMES):
            rows[name] = pd.to_datetime(rows[name], format=format_of(path, times))
    return time.perf_counter() - started
