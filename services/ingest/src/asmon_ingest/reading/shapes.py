"""Finds the table in a sheet, and brings it to one shape: a header over rows of cells.

Each step takes a table and gives it back, changed only if it has that step's shape. A new shape is one more step.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import polars as pl

from asmon_ingest.layouts import FILE_LAYOUTS, TIME, Layout, squash
from asmon_ingest.problems import Problems
from asmon_ingest.reading import headers, units
from asmon_ingest.reading.sheets import LINE, Row, Sheet

_TIME_HEADER = re.compile(
    r"(TIMESTAMP|TIME|DATETIME|DATEANDTIME|TSTAMP|TS|EPOCH|UNIXTIME)(?P<utc>UTC|GMT)?(S|MS|[0-9]+)?"
)
_TIME_OF_A_TAG = re.compile(r"(?i).+[\s_.:]+(time\s?stamp|time)\s*")
_LOOKS_LIKE_A_TIME = re.compile(r"\s*[0-9]{1,4}[-/:][0-9A-Za-z]{1,9}[-/:][0-9]")
_OWN_WITH_UNITS = tuple(
    {squash(each.header) for layout in FILE_LAYOUTS for each in layout.columns if each.header.endswith(("_MW", "_HZ"))}
)
_INFLUX_OWN = {"result", "table", "_start", "_stop"}


@dataclass(frozen=True)
class Table:
    header: Row
    """As the file has it."""
    names: Sequence[str]
    """Each column's header as it is understood. Empty for one that holds nothing to read."""
    last_head_line: int
    units: Mapping[str, str] = field(default_factory=dict)
    """By a column's place."""
    reshape: Sequence[pl.Expr] = ()
    """What turns the file's cells into those that `names` head."""

    @property
    def row(self) -> Row:
        return replace(self.header, cells=list(self.names))

    @property
    def by_place(self) -> dict[str, str]:
        return {str(n): name for n, name in enumerate(self.names) if name.strip()}

    def renamed(self, new: Mapping[str, str]) -> "Table":
        return replace(self, names=[new.get(str(n), name) for n, name in enumerate(self.names)])

    def places_of(self, *words: str) -> list[str]:
        return [place for place, name in self.by_place.items() if squash(name) in words]

    @property
    def time_places(self) -> list[str]:
        """A tag's own, such as `UNIT_1 Time`, count only where no column is plainly the time."""
        plain = [place for place, name in self.by_place.items() if _TIME_HEADER.fullmatch(squash(name))]
        return plain or [place for place, name in self.by_place.items() if _TIME_OF_A_TAG.fullmatch(name)]

    def is_in_utc(self, place: str) -> bool:
        match = _TIME_HEADER.fullmatch(squash(self.header.cells[int(place)]))
        return bool(match and match["utc"])


def _with_unit_row(table: Table, below: Row | None) -> Table:
    if not below or any(character.isdigit() for cell in below.cells for character in cell):
        return table
    found = {str(n): unit for n, cell in enumerate(below.cells) if (unit := units.unit_of(cell))}
    return replace(table, units=found, last_head_line=below.line) if found else table


def _with_units_in_headers(table: Table) -> Table:
    """The unit is a part of our own headers, such as `Actual MW`."""
    others = {place: name for place, name in table.by_place.items() if not squash(name).endswith(_OWN_WITH_UNITS)}
    split = {place: pair for place, name in others.items() if (pair := units.split_header(name))[1]}
    table = replace(table, units={**table.units, **{place: unit for place, (_, unit) in split.items()}})
    return table.renamed({place: name for place, (name, _) in split.items()})


def _with_date_and_time_joined(table: Table) -> Table:
    dates, times = table.places_of("DATE"), table.time_places
    if len(dates) != 1 or len(times) != 1:
        return table
    # A workbook gives its dates a time of day, and its times of day a date.
    day = pl.col(dates[0]).str.strip_chars().str.replace(r"[ T]00:00:00(\.0+)?$", "")
    clock = pl.col(times[0]).str.strip_chars().str.replace(r"^(1899-12-3[01]|190[04]-01-0[01])[ T]", "")
    is_whole = clock.str.contains(r"^[0-9]{1,4}[-/.][0-9A-Za-z]+[-/.][0-9]+[ T]")
    joined = pl.when(is_whole).then(clock).otherwise(pl.concat_str(day, clock, separator=" "))
    return replace(table, reshape=[*table.reshape, joined.alias(times[0])]).renamed({dates[0]: ""})


def _without_influx_bookkeeping(table: Table) -> Table:
    own = _INFLUX_OWN if "_field" in table.names else {*_INFLUX_OWN, "_measurement"}
    return (
        table.renamed({place: "" for place, name in table.by_place.items() if name in own})
        if "_time" in table.names
        else table
    )


def _with_the_usual_time_header(table: Table) -> Table:
    return table.renamed({table.time_places[0]: TIME.header}) if len(table.time_places) == 1 else table


_STEPS: Sequence[Callable[[Table], Table]] = (
    _with_units_in_headers,
    _with_date_and_time_joined,
    _without_influx_bookkeeping,
    _with_the_usual_time_header,
)


def layouts_of(table: Table, quality_column: str) -> list[Layout]:
    """A column that is stated to be quality is nothing else."""
    return headers.layouts_of(table.renamed(dict.fromkeys(table.places_of(squash(quality_column) or "?"), "")).row)


def _could_head_tags(table: Table) -> bool:
    is_named_by_row = table.places_of("RESOURCENAME", "GRID", "DATE")
    is_a_title = any(_LOOKS_LIKE_A_TIME.match(name) for name in table.names)
    return 0 < len(table.time_places) < len(table.by_place) and not is_named_by_row and not is_a_title


def find_table(sheet: Sheet, quality_column: str) -> tuple[Table | None, list[Row]]:
    """One with a dataset's own header comes before any with tags. Without a table, it gives the rows that it saw."""
    seen, rows = list[Row](), sheet.head()
    for row in rows:
        if headers.layouts_of(row):
            below = next((later for later in rows if later.line > row.line and later.delimiter == row.delimiter), None)
            return _with_unit_row(Table(row, row.cells, row.line), below), seen
        seen.append(row)
    shaped = [_shaped(row, seen) for row in seen if row.words]
    own = (table for table in shaped if layouts_of(table, quality_column))
    return next(own, None) or next(filter(_could_head_tags, shaped), None), seen


def _shaped(row: Row, seen: Sequence[Row]) -> Table:
    below = next((later for later in seen if later.line > row.line and later.delimiter == row.delimiter), None)
    return reduce(lambda table, step: step(table), _STEPS, _with_unit_row(Table(row, row.cells, row.line), below))


def batches(sheet: Sheet, table: Table, time_place: str, problems: Problems) -> Iterator[pl.DataFrame]:
    """The body without blank rows, EOF lines, annotations and repeats of the header. None of those has a time."""
    header = table.header
    cells = [pl.col(str(n)).cast(pl.String).str.strip_chars().fill_null("") for n in range(len(header.cells))]
    is_blank = pl.concat_str(cells).str.to_uppercase().is_in(["", "EOF"])
    is_annotation = cells[0].is_in(["#group", "#datatype", "#default"])
    is_header = pl.col(time_place).str.to_uppercase().str.replace_all(r"[\W_]", "") == squash(
        header.cells[int(time_place)]
    )
    for rows in sheet.body(replace(header, line=table.last_head_line)):
        time = rows[time_place]
        if len(doubtful := (~time.is_between(pl.lit("0"), pl.lit("9~"))).fill_null(True).arg_true()):
            for line, *repeat in rows[doubtful].filter(is_header).select(LINE, *cells).iter_rows():
                if list(map(squash, repeat)) != list(map(squash, header.cells)):
                    problems.stop(
                        f"this header differs from that on line {header.line}; send each table as its own file", line
                    )
            noise = rows[doubtful].filter(is_blank | is_annotation | is_header)[LINE]
            rows = rows.filter(~pl.col(LINE).is_in(noise.implode())) if len(noise) else rows
        if len(rows):
            yield rows.with_columns(table.reshape) if table.reshape else rows
