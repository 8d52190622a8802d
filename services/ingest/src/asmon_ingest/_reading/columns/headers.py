"""Recognises what a sheet holds from its header, and what a report covers from its title lines."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

import polars as pl

from asmon_ingest._datasets.layouts import FILE_LAYOUTS, GRID_CODES, Layout, squash
from asmon_ingest._datasets.problems import Problems, shown
from asmon_ingest._reading.cells.times import TimeReader
from asmon_ingest._reading.formats.sheets import Row
from asmon_kit.market.time import day_of
from asmon_kit.market.vocabulary import spoken

MAPPING_HEADERS = {"TAG", "RESOURCE_NAME"}
_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]{1,2}/[0-9]{1,2}/[0-9]{4}|[0-9]{1,2}[- ]?[A-Za-z]{3,9}[- ]?[0-9]{2,4}"


@dataclass(frozen=True)
class Coverage:
    """The days, and for a dispatch report the grid, that a submission says it covers."""

    first_day: date
    last_day: date
    grid: str = ""


def positions(row: Row, headers: Collection[str], problems: Problems) -> dict[str, str]:
    """Return the body column of each of these headers that the row has."""
    found = Counter(map(squash, row.cells))
    for header in headers:
        if found[squash(header)] > 1:
            problems.stop("the header has this column twice", row.line, header)
    places = {squash(cell): str(n) for n, cell in enumerate(row.cells)}
    return {header: places[squash(header)] for header in headers if squash(header) in places}


def lacking(row: Row, headers: Collection[str]) -> list[str]:
    return sorted(header for header in headers if squash(header) not in row.words)


def layouts_of(row: Row) -> list[Layout]:
    """Return every layout that the row is a header of. A file can hold two, such as output beside set-points."""
    return [
        layout
        for layout in FILE_LAYOUTS
        if not lacking(row, layout.required) and not row.words & set(map(squash, layout.not_with))
    ]


def explain_unknown(rows: list[Row]) -> tuple[str, int]:
    """Return why no row is a header, and the line that came nearest."""
    if not rows:
        return "the file has no header: it is empty, or has no columns split by commas, semicolons or tabs", 1
    for row in rows:
        if not lacking(row, MAPPING_HEADERS):
            return "this is a mapping file; give it with --mapping, beside the wide file that it explains", row.line

    if not is_nearly_a_header(rows):
        return f"no dataset has the columns {shown(', '.join(rows[0].cells))}", rows[0].line
    row, layout = _nearest(rows)
    absent = ", ".join(lacking(row, layout.required))
    return f"the header fits no dataset; the nearest is {spoken(layout.dataset)}, which also needs {absent}", row.line


def likely_header(rows: list[Row]) -> Row | None:
    """Return the first row of the table that most rows belong to, where no row is known for a header."""
    if is_nearly_a_header(rows):
        return _nearest(rows)[0]
    shapes = [(row.delimiter, sum(bool(cell.strip()) for cell in row.cells)) for row in rows]
    usual = max(shapes, key=lambda shape: (shapes.count(shape), shape[1]), default=None)
    return rows[shapes.index(usual)] if usual else None


def _nearness(pair: tuple[Row, Layout]) -> tuple[int, int]:
    absent = len(lacking(pair[0], pair[1].required))
    return (len(pair[1].required) - absent) * bool(absent), -absent


def _nearest(rows: list[Row]) -> tuple[Row, Layout]:
    return max(((row, layout) for row in rows for layout in FILE_LAYOUTS), key=_nearness)


def is_nearly_a_header(rows: list[Row]) -> bool:
    return bool(rows) and _nearness(_nearest(rows))[0] >= 2


def report_coverage(header: Row, problems: Problems, reader: TimeReader) -> Coverage:
    """Return the grid and days that a Dispatch Instruction Report's title lines name."""
    grids = {GRID_CODES[word] for word in re.findall("[A-Z]+", header.above.upper()) if word in GRID_CODES}
    lines = [dates for line in header.above.splitlines() if (dates := re.findall(_DATE, line))]
    dates = max(lines, key=len, default=[])
    if len(grids) != 1 or not 1 <= len(dates) <= 2:
        example = "'Luzon System Operations' and '22Jun2026-28Jun2026'"
        problems.stop(
            f"title lines above the header must name one grid and the days covered, as {example}", header.line
        )
    times = reader.read(pl.Series("", dates), pl.Series([header.line] * len(dates)), is_day=True)
    if times.null_count() or times[0] > times[-1]:
        problems.stop(f"the title's days, {' to '.join(dates)}, are not a range of days", header.line)
    return Coverage(day_of(times[0]), day_of(times[-1]), grids.pop())
