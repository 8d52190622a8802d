"""Finds the table in a sheet, and brings it to one shape: a header over rows of cells.

Each step takes a table and gives it back, changed only if it has that step's shape. A new shape is one more step.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain

import polars as pl

from asmon_ingest._datasets.layouts import FILE_LAYOUTS, TIME, Layout, squash
from asmon_ingest._datasets.problems import Problems, shown
from asmon_ingest._reading.cells import quality, units
from asmon_ingest._reading.columns import headers
from asmon_ingest._reading.columns.tables import OTHER_TIME_HEADERS, TAG_HEADERS, Table, is_a_time
from asmon_ingest._reading.formats.sheets import LINE, Row, Sheet
from asmon_kit.market.vocabulary import canonical_name

_LOOKS_LIKE_A_TIME = re.compile(r"\s*[0-9]{1,4}[-/:][0-9A-Za-z]{1,9}[-/:][0-9]")
_ZONE = r"(?:UTC|GMT) ?(?:[+-] ?[01]?[0-9](?::?[0-5][0-9])?)?|[+-][01][0-9]:?[0-5][0-9]|PHT"
_ZONE_IN_HEADER = re.compile(rf"(?i)[\s_(\[]*({_ZONE})[\s)\]]*$|^\s*(UTC|GMT)[\s_]*")
_ROW_NUMBERS = re.compile(r"__index_level_[0-9]+__|Unnamed: [0-9]+")
_VALUE_HEADERS = ("VALUE", "ACTUALMW", "DESIREDMW", "FREQUENCYHZ")
_OTHER_VALUE_HEADERS = ("VARVALUE", "REALVALUE", "VARIABLEVALUE", "TAGVALUE", "ITEMVALUE")
_MILLISECOND_HEADERS = ("MILLITM", "MILLISECOND", "MILLISECONDS", "MSEC")
_UNIT_HEADER = re.compile(r"[A-Z]*(UNIT|UOM)[A-Z]*|EU")
_AROUND_A_UNIT = r"(?i)\b(net|gross)\b|[\s()\[\],]"
_BEGINS_AS_A_DATE = re.compile(r"\s*[0-9]{1,4}[-/:. ][0-9A-Za-z]{1,9}[-/:. ][0-9]|\s*[0-9]{8}T[0-9]")
_TOTAL = r"(?i)^((grand|sub|daily|monthly)[ -]?)?(totals?|sum|average|avg|mean|count)\b|\stotal:?$"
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
    return replace(
        table, units={**table.units, **found}, zones={**table.zones, **zones}, last_head_line=table.last_head_line + 1
    )


def unit_places(table: Table) -> list[str]:
    """Return the columns that may say each row's unit of measure."""
    return [place for place, name in table.by_place.items() if _UNIT_HEADER.fullmatch(squash(name))]


def _with_stated_columns(table: Table, stated: Mapping[str, str]) -> Table:
    """Head each column as the profile says. Its header's unit or zone still counts, and its rivals are left out."""
    ours = {place: header for theirs, header in stated.items() for place in places_headed(table.header, theirs)}
    for place in ours:
        written = table.header.cells[int(place)]
        named = units.units_in(written)
        if (unit := units.split_header(written)[1] or (named.pop() if len(named) == 1 else "")) and ours[place]:
            table = replace(table, units={**table.units, place: unit})
        if (zone := _ZONE_IN_HEADER.search(written)) and ours[place] in (TIME.header, "DATE"):
            table = replace(table, zones={**table.zones, place: _zone_of(zone[1] or zone[2])})
    rivals = table.places_of(*map(squash, ours.values()))
    if TIME.header in ours.values():
        rivals += [*table.plain_time_places, *table.places_of(*OTHER_TIME_HEADERS)]
    table = table.renamed(dict.fromkeys(rivals, "") | ours)
    return _with_a_tag_for_the_value(table) if "VALUE" in ours.values() else table


def _with_a_tag_for_the_value(table: Table) -> Table:
    """Without a column of tags or names, the column of values is the only tag, and is known by its own header."""
    if table.places_of(*TAG_HEADERS):
        return table
    if names := table.places_of("RESOURCENAME", "GRID"):
        return table.renamed({names[0]: "TAG"})
    kept = {*table.places_of("DATE", *_MILLISECOND_HEADERS), *unit_places(table)}
    others = (
        place
        for place, name in table.by_place.items()
        if place not in kept and not is_a_time(_ZONE_IN_HEADER.sub("", name)) and not quality.looks_like_quality(name)
    )
    own = {place: table.header.cells[int(place)] for place in table.places_of("VALUE")}
    return table.renamed(dict.fromkeys(others, "") | own)


def places_headed(header: Row, wanted: str) -> list[str]:
    """Return the columns that a profile means by a header, which it may give without its unit or zone."""
    return [
        str(place)
        for place, cell in enumerate(header.cells)
        if canonical_name(wanted)
        in map(canonical_name, (cell, units.split_header(cell)[0], _ZONE_IN_HEADER.sub("", cell)))
    ]


def _with_another_systems_headers(table: Table) -> Table:
    """WinCC's `Time_ms` is the same time again in another form, and OPC's server stamps a value after its source."""
    clocks = [places for header in OTHER_TIME_HEADERS if (places := table.places_of(header))]
    if clocks and set(table.plain_time_places) <= set(table.places_of("TIMEMS")):
        unused = [*table.plain_time_places, *chain(*clocks[1:])]
        table = table.renamed(dict.fromkeys(unused, "") | dict.fromkeys(clocks[0], TIME.header))
    values = [] if table.places_of("VALUE") else table.places_of(*_OTHER_VALUE_HEADERS)
    return table.renamed(dict.fromkeys(values, "VALUE"))


def _with_unit_column(table: Table) -> Table:
    """Each row's unit joins its value, as if it had been written there."""
    for unit_place in unit_places(table):
        unit = pl.col(unit_place).cast(pl.String).str.replace_all(_AROUND_A_UNIT, "")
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
    """Take tags from where PI DataLink has them: over each `Value`, or over the time before it."""
    above = {str(n): cell for n, cell in enumerate(table.above) if cell.strip()}
    values = table.places_of("VALUE")
    tags = {place: above.get(place) or above.get(str(int(place) - 1), "") for place in values}
    return table.renamed(tags) if len(values) > 1 and all(tags.values()) else table


def _with_an_unheaded_time(table: Table) -> Table:
    columns = enumerate(zip(table.names, table.below, strict=False))
    unheaded = [str(n) for n, (name, cell) in columns if not name.strip() and _BEGINS_AS_A_DATE.match(cell)]
    return table.renamed({unheaded[0]: TIME.header}) if len(unheaded) == 1 and not table.time_places else table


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
    parts, times = table.places_of(*_MILLISECOND_HEADERS), table.time_places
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
    _with_another_systems_headers,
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


def find_table(
    sheet: Sheet, quality_column: str, stated_columns: Mapping[str, str] | None = None
) -> tuple[Table | None, list[Row]]:
    """Find the header. A row with the stated columns comes first, then a dataset's own header, and then one of tags.

    Without a table, it gives the rows that it saw.
    """
    if stated_columns and (header := _row_with_most_of(stated_columns, all_rows := list(sheet.head()))):
        as_stated = partial(_with_stated_columns, stated=stated_columns)
        if headers.layouts_of((table := _shaped(header, all_rows, [as_stated, *_STEPS_FOR_ANY])).row):
            return table, []
        table = _shaped(header, all_rows, [as_stated, *_STEPS])
        is_usable = layouts_of(table, quality_column) or _could_head_tags(table)
        return (table if is_usable else None), all_rows
    seen, rows = list[Row](), sheet.head()
    for row in rows:
        if headers.layouts_of(row):
            below = next((later for later in rows if later.line > row.line and later.delimiter == row.delimiter), None)
            return _shaped(row, [below] if below else [], _STEPS_FOR_ANY), seen
        seen.append(row)
    shaped = [_shaped(row, seen, _STEPS) for row in seen if row.words]
    own = (table for table in shaped if layouts_of(table, quality_column))
    return next(own, None) or next(filter(_could_head_tags, shaped), None), seen


def _row_with_most_of(stated_columns: Mapping[str, str], rows: Sequence[Row]) -> Row | None:
    counts = [sum(bool(places_headed(row, header)) for header in stated_columns) if row.words else 0 for row in rows]
    return rows[counts.index(max(counts))] if any(counts) else None


def _shaped(row: Row, seen: Sequence[Row], steps: Sequence[Callable[[Table], Table]]) -> Table:
    alike = {other.line: other.cells for other in seen if other.delimiter == row.delimiter}
    below = min((line for line in alike if line > row.line), default=row.line + 1)
    table = Table(row, row.cells, row.line, alike.get(row.line - 1, ()), alike.get(below, ()))
    table = replace(table, first_rows=[cells for line, cells in alike.items() if line > row.line])
    table = reduce(lambda table, step: step(table), steps, table)
    return replace(table, last_head_line=below) if table.last_head_line > row.line else table


def batches(sheet: Sheet, table: Table, time_place: str, problems: Problems) -> Iterator[pl.DataFrame]:
    """Yield the body without blank rows, EOF lines, annotations and repeats of the header. None of those has a time."""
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
            for line, *repeat in rows[doubtful].filter(is_header & ~is_blank).select(LINE, *cells).iter_rows():
                if list(map(squash, repeat)) != list(map(squash, header.cells)):
                    problems.stop(
                        f"this header differs from that on line {header.line}; send each table as its own file", line
                    )
            _refuse_totals(rows[doubtful].select(LINE, *cells), problems)
            noise = rows[doubtful].filter(is_blank | is_annotation | is_header)[LINE]
            rows = rows.filter(~pl.col(LINE).is_in(noise.implode())) if len(noise) else rows
        if len(rows):
            yield reduce(pl.DataFrame.with_columns, table.reshape, rows)


def _refuse_totals(rows_without_a_time: pl.DataFrame, problems: Problems) -> None:
    is_a_total = pl.any_horizontal(pl.exclude(LINE).str.contains(_TOTAL))
    for line, *cells in rows_without_a_time.filter(is_a_total).head(1).iter_rows():
        label = next(cell for cell in cells if re.search(_TOTAL, cell))
        problems.stop(f"this is a spreadsheet's Total row ({shown(label)}), which is no data; delete it", line)
