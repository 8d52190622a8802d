"""Finds the table in a sheet, and brings it to one shape: a header over rows of cells.

Each step takes a table and gives it back, changed only if it has that step's shape. A new shape is one more step.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce

import polars as pl

from asmon_ingest._datasets.layouts import FILE_LAYOUTS, TIME, Layout, squash
from asmon_ingest._datasets.problems import Problems
from asmon_ingest._reading.cells import units
from asmon_ingest._reading.columns import headers
from asmon_ingest._reading.columns.tables import Table, is_a_time
from asmon_ingest._reading.formats.sheets import LINE, Row, Sheet

_LOOKS_LIKE_A_TIME = re.compile(r"\s*[0-9]{1,4}[-/:][0-9A-Za-z]{1,9}[-/:][0-9]")
_ZONE = r"(?:UTC|GMT) ?(?:[+-] ?[01]?[0-9](?::?[0-5][0-9])?)?|[+-][01][0-9]:?[0-5][0-9]|PHT"
_ZONE_IN_HEADER = re.compile(rf"(?i)[\s_(\[]*({_ZONE})[\s)\]]*$|^\s*(UTC|GMT)[\s_]*")
_ROW_NUMBERS = re.compile(r"__index_level_[0-9]+__|Unnamed: [0-9]+")
_VALUE_HEADERS = ("VALUE", "ACTUALMW", "DESIREDMW", "FREQUENCYHZ")
_UNIT_HEADERS = ("UNIT", "UNITS", "UOM", "ENGUNITS", "ENGINEERINGUNITS", "UNITSABBREVIATION", "UNITOFMEASURE")
_OWN_WITH_UNITS = tuple(
    {squash(each.header) for layout in FILE_LAYOUTS for each in layout.columns if each.header.endswith(("_MW", "_HZ"))}
)
_INFLUX_OWN = {"result", "table", "_start", "_stop"}


def _zone_of(text: str) -> str:
    return text.upper().replace(" ", "").replace("PHT", "+08:00")


def _with_unit_row(table: Table) -> Table:
    """It may also give a time's zone. A word that is no known unit is kept, and refused over a column of power."""
    cells = {str(n): cell.strip(" ()[]") for n, cell in enumerate(table.below) if cell.strip(" ()[]")}
    zones = {place: _zone_of(cell) for place, cell in cells.items() if re.fullmatch(_ZONE, cell, re.IGNORECASE)}
    words = {place: cell for place, cell in cells.items() if place not in zones}
    if any(character.isdigit() for cell in words.values() for character in cell):
        return table
    if not (any(map(units.unit_of, words.values())) or zones):
        return table
    found = {place: units.unit_of(cell) or cell for place, cell in words.items() if cell != "-"}
    return replace(table, units=found, zones=zones, last_head_line=table.last_head_line + 1)


def _with_unit_column(table: Table) -> Table:
    """Each row's unit joins its value, as if it had been written there."""
    for unit_place in table.places_of(*_UNIT_HEADERS)[:1]:
        unit = pl.col(unit_place).str.strip_chars()
        for place in table.places_of(*_VALUE_HEADERS):
            value = pl.col(place).cast(pl.String)
            is_due = unit.str.to_uppercase().is_in(units.SPELLINGS) & value.str.contains(r"[0-9]\s*$")
            table = table.reshaped(
                place, pl.when(is_due).then(pl.concat_str(value, unit, separator=" ")).otherwise(value)
            )
    return table


def _without_row_numbers(table: Table) -> Table:
    return table.renamed({place: "" for place, name in table.by_place.items() if _ROW_NUMBERS.fullmatch(name)})


def _with_zones_in_headers(table: Table) -> Table:
    for place, name in table.by_place.items():
        bare = _ZONE_IN_HEADER.sub("", name, count=1)
        if (match := _ZONE_IN_HEADER.search(name)) and (is_a_time(bare) or squash(bare) == "DATE"):
            table = replace(table, zones={**table.zones, place: _zone_of(match[1] or match[2])}).renamed({place: bare})
    return table


def _with_tags_above(table: Table) -> Table:
    """As PI DataLink has them: over each `Value`, or over the time before it."""
    above = {str(n): cell for n, cell in enumerate(table.above) if cell.strip()}
    values = table.places_of("VALUE")
    tags = {place: above.get(place) or above.get(str(int(place) - 1), "") for place in values}
    return table.renamed(tags) if len(values) > 1 and all(tags.values()) else table


def _with_an_unheaded_time(table: Table) -> Table:
    is_unheaded = not table.names[0].strip() and not table.time_places
    has_a_time = bool(table.below and _LOOKS_LIKE_A_TIME.match(table.below[0]))
    return table.renamed({"0": TIME.header}) if is_unheaded and has_a_time else table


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
    clock = pl.col(times[0]).str.strip_chars().str.replace(r"^1900-01-01[ T]00:00:00$", "24:00:00")
    clock = clock.str.replace(r"^(1899-12-3[01]|1904-01-01)[ T]", "")
    is_whole = clock.str.contains(r"^[0-9]{1,4}[-/.][0-9A-Za-z]+[-/.][0-9]+[ T]")
    joined = pl.when(is_whole).then(clock).otherwise(pl.concat_str(day, clock, separator=" "))
    zones = {times[0]: table.zones[dates[0]], **table.zones} if dates[0] in table.zones else table.zones
    return replace(table, zones=zones).reshaped(times[0], joined).renamed({dates[0]: ""})


def _with_milliseconds_joined(table: Table) -> Table:
    parts, times = table.places_of("MILLITM", "MILLISECOND", "MILLISECONDS", "MSEC"), table.time_places
    if len(parts) != 1 or len(times) != 1:
        return table
    time, fraction = pl.col(times[0]).str.strip_chars(), pl.col(parts[0]).str.strip_chars().str.pad_start(3, "0")
    whole, rest = (time.str.extract(r"^(.*:[0-9]{2}:[0-9]{2})( ?[AaPp][Mm])?$", group) for group in (1, 2))
    joined = pl.concat_str(whole, pl.lit("."), fraction, rest.fill_null("")).fill_null(time)
    return table.reshaped(times[0], joined).renamed({parts[0]: ""})


def _without_influx_bookkeeping(table: Table) -> Table:
    own = _INFLUX_OWN if "_field" in table.names else {*_INFLUX_OWN, "_measurement"}
    return (
        table.renamed({place: "" for place, name in table.by_place.items() if name in own})
        if "_time" in table.names
        else table
    )


def _with_the_usual_time_header(table: Table) -> Table:
    return table.renamed({table.time_places[0]: TIME.header}) if len(table.time_places) == 1 else table


_STEPS_FOR_ANY: Sequence[Callable[[Table], Table]] = (_with_unit_row, _with_unit_column)
"""These also apply under a dataset's own header."""

_STEPS: Sequence[Callable[[Table], Table]] = (
    _with_unit_row,
    _without_row_numbers,
    _with_tags_above,
    _with_zones_in_headers,
    _with_units_in_headers,
    _with_unit_column,
    _with_an_unheaded_time,
    _with_date_and_time_joined,
    _with_milliseconds_joined,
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
            return _shaped(row, [below] if below else [], _STEPS_FOR_ANY), seen
        seen.append(row)
    shaped = [_shaped(row, seen, _STEPS) for row in seen if row.words]
    own = (table for table in shaped if layouts_of(table, quality_column))
    return next(own, None) or next(filter(_could_head_tags, shaped), None), seen


def _shaped(row: Row, seen: Sequence[Row], steps: Sequence[Callable[[Table], Table]]) -> Table:
    alike = {other.line: other.cells for other in seen if other.delimiter == row.delimiter}
    below = min((line for line in alike if line > row.line), default=row.line + 1)
    table = Table(row, row.cells, row.line, alike.get(row.line - 1, ()), alike.get(below, ()))
    table = reduce(lambda table, step: step(table), steps, table)
    return replace(table, last_head_line=below) if table.last_head_line > row.line else table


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
            yield reduce(pl.DataFrame.with_columns, table.reshape, rows)
