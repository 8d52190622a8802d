"""The market that is measured, and the two yardsticks. These run in a process of their own."""

import time
from datetime import date
from pathlib import Path

import polars as pl

from asmon_cli.demo.simulator import Market, Plant
from asmon_cli.demo.writing import write_files
from asmon_kit.market_time import BillingPeriod
from asmon_kit.vocabulary import GRIDS

PERIOD = BillingPeriod(2025, 1)
TELEMETRY = ("output", "frequency", "setpoints")
_TIMES = ("TIMESTAMP", "TIME_INTERVAL", "INSTRUCTION_TIME")
_FORMAT = "%Y-%m-%d %H:%M:%S"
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


def write_day(market: Market, day: date, folder: Path, by_time: bool) -> tuple[list[Path], int]:
    """The day's files, and how many telemetry samples they hold."""
    tables = market.day(day)
    if by_time:
        tables |= {name: tables[name].sort("TIMESTAMP", maintain_order=True) for name in TELEMETRY}
    if day == PERIOD.first_day:
        tables["certification"] = market.certification(day)
    return write_files(tables, folder, day, day), sum(len(tables[name]) for name in TELEMETRY)


def _title_lines(path: Path) -> int:
    return 3 * path.name.startswith("DIR_")


def floor_s(paths: list[Path]) -> float:
    """polars, doing nothing but reading the files and parsing their timestamps."""
    started = time.perf_counter()
    for path in paths:
        rows = pl.read_csv(path, skip_lines=_title_lines(path))
        rows.with_columns(
            pl.col(name).cast(pl.String).str.to_datetime(_FORMAT) for name in rows.columns if name in _TIMES
        )
    return time.perf_counter() - started


def analysts_tool_s(paths: list[Path]) -> float:
    """pandas, doing the same."""
    import pandas as pd

    started = time.perf_counter()
    for path in paths:
        rows = pd.read_csv(path, skiprows=_title_lines(path))
        for name in set(rows.columns) & set(_TIMES):
            rows[name] = pd.to_datetime(rows[name], format=_FORMAT)
    return time.perf_counter() - started
