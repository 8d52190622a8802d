"""Says what a table's columns of samples are: whose, of which dataset, at which times, and of what quality."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from asmon_ingest._datasets.layouts import LAYOUTS, Layout, squash
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.problems import Problems, shown
from asmon_ingest._datasets.surveys import TagAsRead
from asmon_ingest._reading.cells import quality, units
from asmon_ingest._reading.cells.kinds import CellReader, has_blanks
from asmon_ingest._reading.cells.quality import QualityColumn
from asmon_ingest._reading.cells.repeats import Distinct
from asmon_ingest._reading.columns import headers
from asmon_ingest._reading.columns.naming import Naming
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.columns.tables import TAG_HEADERS, Table, tag_timed_by
from asmon_ingest._reading.columns.tags import Tags, meaning_of_header
from asmon_ingest._reading.formats.sheets import LINE
from asmon_kit.market.vocabulary import canonical_name

_SEPARATOR = "\x1f"


class Portion(NamedTuple):
    """A batch's rows that are of one dataset. Without an index, all are of the first name."""

    layout: Layout
    rows: pl.DataFrame
    names: list[str]
    name_index: NDArray[np.uint32] | None
    units: Sequence[str] = ()
    """The units that the tags of the names give."""


@dataclass(frozen=True)
class Channel:
    """A column of samples."""

    time_place: str
    place: str
    header: str
    qualities: Sequence[QualityColumn]
    portions: Callable[[pl.DataFrame, CellReader], Iterator[Portion]]
    layouts: Sequence[Layout]
    """The datasets that it is known to hold before any row is read."""
    name: str = ""
    """Set where all its rows are of one resource or grid."""


def channels_of(
    table: Table, layouts: Sequence[Layout], tags: Tags, options: ReadOptions, problems: Problems, limits: Limits
) -> list[Channel]:
    """`layouts` are those of telemetry that the table has the header of. A table with no layout at all has tags."""
    if options.quality_column and not table.places_of(squash(options.quality_column)):
        problems.stop(
            f"the profile's quality column, {shown(options.quality_column)}, is not in the header", table.header.line
        )
    naming = Naming(tags, options, problems)
    qualities = quality.quality_columns(table.by_place, options.quality_column, bool(options.good_quality_codes))
    if not options.quality_column:
        qualities += quality.opc_status_columns(table.by_place, table.below)
    survey = problems.survey.read_as
    survey |= dict.fromkeys(map(int, table.time_places), "TIMESTAMP") | {
        int(each.place): "QUALITY" for each in qualities
    }
    if layouts:
        found = [_named_by_row(table, layout, qualities, naming) for layout in layouts]
    elif table.places_of(*TAG_HEADERS) and len(table.places_of("VALUE")) == len(table.time_places) == 1:
        found = [_tagged_by_row(table, qualities, naming, limits.max_names)]
    else:
        found = _column_for_each_tag(table, qualities, naming)
    survey |= {int(each.place): "QUALITY" for channel in found for each in channel.qualities}
    _warn_of_unused_quality(table, qualities, found, naming)
    return found


def _warn_of_unused_quality(
    table: Table, qualities: Sequence[QualityColumn], channels: Sequence[Channel], naming: Naming
) -> None:
    used = {column.place for column in qualities} | {each.place for channel in channels for each in channel.qualities}
    used |= {channel.place for channel in channels if not channel.name or meaning_of_header(channel.header)[1]}
    for place, name in table.by_place.items():
        if place not in used and canonical_name(name) not in naming.tags and quality.looks_like_quality(name):
            cause = f"the column {shown(name)} looks like quality, and is not used as that"
            if naming.options.quality_column:
                naming.problems.warn(f"{cause}, since the profile names another", table.header.line, name)
            else:
                advice = "if it is, say so in a profile"
                naming.problems.warn(cause, table.header.line, name, quality.lines_to_state(name), advice)


def _named_by_row(table: Table, layout: Layout, qualities: Sequence[QualityColumn], naming: Naming) -> Channel:
    time, name, value, _ = layout.columns
    places = headers.positions(table.row, [column.header for column in layout.columns], naming.problems)
    naming.problems.survey.read_as |= {int(place): header for header, place in places.items()}
    headed = (
        (place, canonical_name(header)) for place, header in table.by_place.items() if place not in places.values()
    )
    of_tags = filter(None, (quality.of_a_tag(*each) or quality.status_of_a_tag(*each) for each in headed))
    qualities = [*qualities, *(column for stem, column in of_tags if stem == value.header)]

    def portions(rows: pl.DataFrame, reader: CellReader) -> Iterator[Portion]:
        cells = rows[places[name.header]].alias(name.header)
        names, index = reader.distinct(name, cells, rows[LINE])
        if "" in names:
            reader.require(cells, rows[LINE])
        yield Portion(layout, rows, [naming.renamed(each, layout) for each in names], index)

    return Channel(places[time.header], places[value.header], value.header, qualities, portions, [layout])


def _tagged_by_row(table: Table, qualities: Sequence[QualityColumn], naming: Naming, max_names: int) -> Channel:
    """InfluxDB tells its series apart by several columns, and each alone or with the field may be the mapping's tag."""
    (time_place,), (place,) = table.time_places, table.places_of("VALUE")
    tag_place = next(place for word in TAG_HEADERS for place in table.places_of(word))
    naming.problems.survey.read_as |= {int(tag_place): "TAG", int(place): "VALUE"}
    if table.names[int(tag_place)] == "_field":
        taken = {time_place, place, tag_place, *(column.place for column in qualities)}
        others = [other for other in table.by_place if other not in taken]
    else:
        others = []
    targets: dict[str, tuple[Layout, str] | None] = {}
    distinct, unit_of = Distinct(), dict[str, str]()

    def learn(key: str, line: int) -> None:
        tag, *rest = key.split(_SEPARATOR)
        if len(targets) >= max_names:
            naming.problems.stop(f"the file has more than {max_names:,} tags", line)
        if not tag.strip():
            naming.problems.stop("the cell is empty", line, table.names[int(tag_place)])
        with_field = [f"{other}.{tag}" for other in rest]
        is_field_mapped = canonical_name(tag) in naming.tags
        bare_tag, unit_of[key] = units.split_header(tag)
        target = naming.target([*with_field, *([] if is_field_mapped else rest), tag, bare_tag], line)
        if target and others and target in targets.values():
            cause = f"two series would both be {target[1]}; map each by a tag such as {shown(with_field[-1])}"
            naming.problems.error(cause, line)
        targets[key] = target

    def portions(rows: pl.DataFrame, _: CellReader) -> Iterator[Portion]:
        key = pl.concat_str(pl.col(tag_place, *others).fill_null(""), separator=_SEPARATOR)
        cells = rows.select(key).to_series() if others else rows[tag_place].fill_null("")
        keys, index = distinct.of(cells)
        if keys_are_new := [place for place, key in enumerate(keys) if key not in targets]:
            first_rows = dict(zip(*np.unique(index, return_index=True), strict=True))
            for new in sorted(keys_are_new, key=lambda place: first_rows[place]):
                learn(keys[new], rows[LINE][int(first_rows[new])])
        found = [targets[key] for key in keys]
        for dataset in sorted({target[0].dataset for target in found if target}):
            is_own = np.array([target is not None and target[0].dataset == dataset for target in found])
            names = [target[1] for target in compress(found, is_own) if target]
            own_units = [unit_of[key] for key in compress(keys, is_own)]
            if is_own.all():
                yield Portion(LAYOUTS[dataset], rows, names, index, own_units)
            elif (has_row := is_own[index]).any():
                own_index = (np.cumsum(is_own, dtype=np.uint32) - 1)[index[has_row]]
                yield Portion(LAYOUTS[dataset], rows.filter(has_row), names, own_index, own_units)

    return Channel(time_place, place, table.names[int(place)], qualities, portions, [])


def _column_for_each_tag(table: Table, qualities: Sequence[QualityColumn], naming: Naming) -> list[Channel]:
    line, times, problems = table.header.line, table.time_places, naming.problems
    rest = {place: canonical_name(name) for place, name in table.by_place.items() if place not in times}
    plain = {
        column.place: column
        for column in qualities
        if rest[column.place] not in naming.tags or naming.options.quality_column
    }
    of_tags = [
        found
        for place, name in rest.items()
        if place not in plain
        and (found := quality.of_a_tag(place, name) or _status_as_quality(place, rest, table, naming))
    ]
    values = [place for place in rest if place not in plain and place not in (column.place for _, column in of_tags)]
    repeats = Counter(quality.word_of(column.header) for column in plain.values())
    channels, stems = [], set()
    for place in values:
        written, tag = table.header.cells[int(place)], rest[place]
        if not naming.tags and squash(tag) in ("STATUS", "STATE", "FLAG", "FLAGS", "QC", "VALUE"):
            problems.survey.note_tag(tag if squash(written) == "VALUE" else written, TagAsRead())
            to_state = None if squash(tag) == "VALUE" else quality.lines_to_state(written)
            problems.stop(
                "this header names no resource",
                line,
                written,
                to_state,
                "if the column is quality, say so in a profile",
            )
        target = naming.target([tag] if squash(written) == "VALUE" else [written, tag], line)
        own_stems = {tag, canonical_name(written), meaning_of_header(tag)[0], *(target[1:] if target else ())}
        stems |= own_stems
        own = [column for stem, column in of_tags if stem in own_stems]
        # A header that stands once is about all the values, and one that is repeated about those beside it.
        for word, count in repeats.items():
            alike = {column.place: column for column in plain.values() if quality.word_of(column.header) == word}
            beside = min(alike) if count == 1 else _quality_beside(place, values, list(alike))
            own += [alike[beside]] if beside else []
        if target:
            time_place = _time_of(place, own_stems, table, problems)
            portions = _all_of(*target, time_place, place, len(times) > 1, bool(naming.options.hold_s))
            channels.append(Channel(time_place, place, tag, own, portions, [target[0]], target[1]))
    for stem, column in of_tags:
        if stem not in stems:
            problems.error("this quality column belongs to no column of values", line, column.header)
    return channels


def _status_as_quality(
    place: str, tags: Mapping[str, str], table: Table, naming: Naming
) -> tuple[str, QualityColumn] | None:
    """`TAG Status` is the quality of the column `TAG`, unless it is mapped itself or holds a breaker's position."""
    found = quality.status_of_a_tag(place, tags[place])
    if not found or tags[place] in naming.tags:
        return None
    words = {squash(cell) for row in table.first_rows for cell in row[int(place) :][:1]} - {""}
    states = {*LAYOUTS["STATUS"].columns[2].codes, *map(squash, naming.options.states)}
    if found[0] not in tags.values():
        # `UNIT_1.Status` beside `UNIT_1.ACTUAL_MW` is the breaker, unless it speaks of quality.
        has_values = any(meaning_of_header(tag)[0] == found[0] for other, tag in tags.items() if other != place)
        return found if has_values and "GOOD" in words and not words & states else None
    may_be_a_breaker = not naming.tags and meaning_of_header(tags[place])[1] and not meaning_of_header(found[0])[1]
    return None if may_be_a_breaker and (words & states or not words) else found


def _quality_beside(place: str, values: Sequence[str], qualities: Sequence[str]) -> str | None:
    """Pair the quality columns with their values. Each follows its values, unless the first comes before them all."""
    if int(qualities[0]) < int(values[0]):
        return _last_before(qualities, place)
    return next((other for other in qualities if _last_before(values, other) == place), None)


def _time_of(place: str, own_stems: set[str], table: Table, problems: Problems) -> str:
    """Return a tag's time column: the one that is named after it.

    Otherwise each time comes before its values, unless the table ends with one.
    """
    if len(times := table.time_places) == 1:
        return times[0]
    named = {canonical_name(units.split_header(tag_timed_by(table.names[int(time)]))[0]): time for time in times}
    if "" not in named:
        if not (own := own_stems & named.keys()):
            problems.stop("no column of times is named after this tag", table.header.line, table.names[int(place)])
        return named[min(own)]
    if times[-1] == list(table.by_place)[-1] and times[0] != next(iter(table.by_place)):
        return next(time for time in times if int(time) > int(place))
    return _last_before(times, place) or times[0]


def _last_before(places: Sequence[str], place: str) -> str | None:
    return next((other for other in reversed(places) if int(other) < int(place)), None)


def _all_of(
    layout: Layout, name: str, time_place: str, place: str, has_own_time: bool, is_held: bool
) -> Callable[[pl.DataFrame, CellReader], Iterator[Portion]]:
    def portions(rows: pl.DataFrame, _: CellReader) -> Iterator[Portion]:
        if has_own_time and has_blanks(rows[time_place]):
            # Tags with times of their own end at different rows.
            rows = rows.filter(pl.any_horizontal(pl.col(time_place, place).cast(pl.String).str.strip_chars() != ""))
        if is_held:
            # Stored on change, a tag has an empty cell in each row that only another tag gave rise to.
            rows = rows.filter(pl.col(place).cast(pl.String).str.strip_chars() != "")
        if len(rows):
            yield Portion(layout, rows, [name], None)

    return portions
