"""A CSV's columns as people read them: headings with units, and figures with thousands separators."""

from collections.abc import Sequence

from asmon_cli._report.builder import Section
from asmon_kit.market.money import grouped

_UNITS = {"PHP_PER_KW_DAY": "PHP/kW-day", "PHP_PER_MWH": "PHP/MWh", "KW_DAY": "kW-day", "MWH": "MWh", "PHP": "PHP"}
"""By the end of a column's name, the longest first."""


def _heading(column: str) -> str:
    for ending, unit in _UNITS.items():
        if column.endswith(f"_{ending}"):
            return f"{_heading(column.removesuffix(f'_{ending}'))} ({unit})"
    return column.replace("_", " ").capitalize()


def _cell(column: str, text: str) -> str:
    if column.endswith(tuple(_UNITS)):
        return grouped(text)
    is_time = "TIME" in column.split("_")
    return text[:16].replace("T", " ") if is_time else text


def section_of(title: str, note: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> Section:
    return Section(title, note, list(map(_heading, columns)), [list(map(_cell, columns, row)) for row in rows])
