"""Writes simulated tables as the files that the operators would send."""

from datetime import date
from pathlib import Path

import polars as pl

from asmon_cli._demo.simulator import Tables
from asmon_cli._output.tables import label
from asmon_kit.market.time import MONTHS

_TIMES = ("TIMESTAMP", "TIME_INTERVAL", "INSTRUCTION_TIME", "START_TIME", "END_TIME")


def write_files(tables: Tables, folder: Path, first: date, last: date, suffix: str = "") -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for name, rows in tables.items():
        paths.append(folder / f"{name}{suffix}.csv")
        with paths[-1].open("wb", buffering=0) as file:
            if name.startswith("DIR_"):
                days = "-".join(f"{day.day:02}{MONTHS[day.month - 1][:3]}{day.year}" for day in (first, last))
                file.write(f"{name[4:].title()} System Operations\nDispatch Instruction Report\n{days}\n".encode())
            times = [label(column) for column in rows.columns if column in _TIMES and rows[column].dtype != pl.String]
            rows.with_columns(times).write_csv(file, datetime_format="%Y-%m-%d %H:%M:%S")
    return paths


def joined(days: list[Tables]) -> Tables:
    return {name: pl.concat(day[name] for day in days) for name in days[0]}
