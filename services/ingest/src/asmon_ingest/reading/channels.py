"""Says what a table's columns of samples are: whose, of which dataset, at which times, and of what quality."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from asmon_ingest.layouts import GRID_CODES, LAYOUTS, Layout, squash
from asmon_ingest.limits import Limits
from asmon_ingest.problems import Problems, shown
from asmon_ingest.reading import headers, quality
from asmon_ingest.reading.cells import CellReader, has_blanks, is_name
from asmon_ingest.reading.options import ReadOptions
from asmon_ingest.reading.quality import QualityColumn
from asmon_ingest.reading.repeats import Distinct
from asmon_ingest.reading.shapes import Table
from asmon_ingest.reading.sheets import LINE
from asmon_ingest.reading.wide import SERIES_HEADERS, Tags, meaning_of_header
from asmon_kit.texts import shortened
from asmon_kit.vocabulary import canonical_name

_TAG_HEADERS = ("TAG", "TAGNAME", "TAGPATH")
_UNMAPPED_NAMED, _UNMAPPED_GATHERED = 5, 2000
_SEPARATOR = "\x1f"


class Portion(NamedTuple):
    """Those of a batch's rows that are of one dataset. Without an index, all are of the first name."""

    layout: Layout
    rows: pl.DataFrame
    names: list[str]
    name_index: NDArray[np.uint32] | None


@dataclass(frozen=True)
class Channel:
    """A column of samples."""

    time_place: str
    place: str
    header: str
    qualities: Sequence[QualityColumn]
    portions: Callable[[pl.DataFrame, CellReader], Iterator[Portion]]
    layouts: Sequence[Layout]
    """Those that it is known to hold before any row is read."""
    name: str = ""
    """Set where all its rows are of one resource or grid."""


@dataclass
class _Naming:
    """Finds the resource or grid, and the dataset, that a tag stands for."""

    tags: Tags
    options: ReadOptions
    problems: Problems
    _unmapped_count: int = 0

    def target(self, spellings: Sequence[str], line: int) -> tuple[Layout, str] | None:
        """The first spelling that is mapped counts, and otherwise the last. None for a tag left out or wrong."""
        names = list(map(canonical_name, spellings))
        tag = next((name for name in names if name in self.tags), names[-1])
        name, dataset = self.tags.get(tag) or meaning_of_header(tag)
        dataset = dataset or ("FREQUENCY" if squash(name) in GRID_CODES else self.options.wide_dataset)
        if self.tags and tag not in self.tags:
            if self._note_unmapped(spellings[names.index(tag)]) <= _UNMAPPED_NAMED:
                cause = "the mapping file does not have this tag; map it to an empty name to leave it out"
                self.problems.error(cause, line, tag)
        elif name and dataset not in SERIES_HEADERS:
            if self._note_unmapped(spellings[names.index(tag)]) == 1:
                self.problems.error(
                    f"no dataset has this header. If {shown(tag)} is a resource, it does not say whether it holds "
                    "output, set-points, modes or statuses; say so with --wide, or with DATASET in the mapping file. "
                    "If it is a tag, it needs a mapping file with TAG, RESOURCE_NAME and DATASET",
                    line,
                    to_state={"mapping": "tags.csv"},
                )
        elif name and not (squash(name) in GRID_CODES if dataset == "FREQUENCY" else is_name(name)):
            self.problems.error(f"{shown(name)} cannot be a {LAYOUTS[dataset].name_field.replace('_', ' ')}", line, tag)
        elif name:
            return LAYOUTS[dataset], GRID_CODES[squash(name)] if dataset == "FREQUENCY" else name
        return None

    def renamed(self, name: str, layout: Layout) -> str:
        """A column of resources may hold tags too. A name that the mapping lacks, or gives to nobody, stays."""
        mapped, dataset = self.tags.get(name, ("", ""))
        return (
            mapped
            if is_name(mapped) and layout.name_field == "resource_name" and dataset in ("", layout.dataset)
            else name
        )

    def _note_unmapped(self, tag: str) -> int:
        """Gives how many there are now. All are gathered, so that one check shows all that a mapping file needs."""
        self._unmapped_count += 1
        if len(self.problems.unmapped_tags) < _UNMAPPED_GATHERED:
            self.problems.unmapped_tags.append(shortened(tag.strip(), 200))
        return self._unmapped_count


def channels_of(
    table: Table, layouts: Sequence[Layout], tags: Tags, options: ReadOptions, problems: Problems, limits: Limits
) -> list[Channel]:
    """`layouts` are those of telemetry that the table has the header of. A table with no layout at all has tags."""
    if options.quality_column and not table.places_of(squash(options.quality_column)):
        problems.stop(
            f"the profile's quality column, {shown(options.quality_column)}, is not in the header", table.header.line
        )
    naming = _Naming(tags, options, problems)
    qualities = quality.quality_columns(table.by_place, options.quality_column)
    if layouts:
        found = [_named_by_row(table, layout, qualities, naming) for layout in layouts]
    elif table.places_of(*_TAG_HEADERS, "FIELD") and len(table.places_of("VALUE")) == len(table.time_places) == 1:
        found = [_tagged_by_row(table, qualities, naming, limits.max_names)]
    else:
        return _column_for_each_tag(table, qualities, naming)
    used = {column.place for column in qualities} | {channel.place for channel in found}
    for place, name in table.by_place.items():
        if place not in used and quality.looks_like_quality(name):
            cause = f"the column {shown(name)} looks like quality, and is not used; if it is, say so in a profile"
            problems.warn(cause, table.header.line, name, quality.lines_to_state(name))
    return found


def _named_by_row(table: Table, layout: Layout, qualities: Sequence[QualityColumn], naming: _Naming) -> Channel:
    time, name, value, _ = layout.columns
    places = headers.positions(table.row, [column.header for column in layout.columns], naming.problems)

    def portions(rows: pl.DataFrame, reader: CellReader) -> Iterator[Portion]:
        cells = rows[places[name.header]].alias(name.header)
        names, index = reader.distinct(name, cells, rows[LINE])
        if "" in names:
            reader.require(cells, rows[LINE])
        yield Portion(layout, rows, [naming.renamed(each, layout) for each in names], index)

    return Channel(places[time.header], places[value.header], value.header, qualities, portions, [layout])


def _tagged_by_row(table: Table, qualities: Sequence[QualityColumn], naming: _Naming, max_names: int) -> Channel:
    """InfluxDB tells its series apart by several columns, and each alone or with the field may be the mapping's tag."""
    (time_place,), (place,) = table.time_places, table.places_of("VALUE")
    tag_place, others = table.places_of(*_TAG_HEADERS, "FIELD")[0], list[str]()
    if table.names[int(tag_place)] == "_field":
        taken = {time_place, place, tag_place, *(column.place for column in qualities)}
        others = [other for other in table.by_place if other not in taken]
    targets: dict[str, tuple[Layout, str] | None] = {}
    distinct = Distinct()

    def learn(key: str, line: int) -> None:
        tag, *rest = key.split(_SEPARATOR)
        if len(targets) >= max_names:
            naming.problems.stop(f"the file has more than {max_names:,} tags", line)
        if not tag.strip():
            naming.problems.stop("the cell is empty", line, table.names[int(tag_place)])
        with_field = [f"{other}.{tag}" for other in rest]
        is_field_mapped = canonical_name(tag) in naming.tags
        target = naming.target([*with_field, *([] if is_field_mapped else rest), tag], line)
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
            if is_own.all():
                yield Portion(LAYOUTS[dataset], rows, names, index)
            elif (has_row := is_own[index]).any():
                own_index = (np.cumsum(is_own, dtype=np.uint32) - 1)[index[has_row]]
                yield Portion(LAYOUTS[dataset], rows.filter(has_row), names, own_index)

    return Channel(time_place, place, table.names[int(place)], qualities, portions, [])


def _column_for_each_tag(table: Table, qualities: Sequence[QualityColumn], naming: _Naming) -> list[Channel]:
    line, times, problems = table.header.line, table.time_places, naming.problems
    rest = {place: canonical_name(name) for place, name in table.by_place.items() if place not in times}
    plain = {
        column.place: column
        for column in qualities
        if rest[column.place] not in naming.tags or naming.options.quality_column
    }
    of_tags = [found for place, name in rest.items() if place not in plain and (found := quality.of_a_tag(place, name))]
    values = [place for place in rest if place not in plain and place not in (column.place for _, column in of_tags)]
    repeats = Counter(squash(column.header) for column in plain.values())
    channels, stems = [], set()
    for place in values:
        written, tag = table.header.cells[int(place)], rest[place]
        if not naming.tags and squash(tag) in ("STATUS", "STATE", "FLAG", "FLAGS", "QC", "VALUE"):
            cause = "this header names no resource; if the column is quality, say so in a profile"
            problems.stop(cause, line, written, quality.lines_to_state(written))
        target = naming.target([written, tag], line)
        stems |= (own_stems := {tag, meaning_of_header(tag)[0], *(target[1:] if target else ())})
        own = [column for stem, column in of_tags if stem in own_stems]
        # A header that is repeated is about the values before it, and one that stands once is about all.
        own += [c for c in plain.values() if repeats[squash(c.header)] == 1 or _last_before(values, c.place) == place]
        if target:
            time_place = _last_before(times, place) or times[0]
            portions = _all_of(*target, time_place, place, has_own_time=len(times) > 1)
            channels.append(Channel(time_place, place, tag, own, portions, [target[0]], target[1]))
    for stem, column in of_tags:
        if stem not in stems:
            problems.error("this quality column belongs to no column of values", line, column.header)
    return channels


def _last_before(places: Sequence[str], place: str) -> str | None:
    return next((other for other in reversed(places) if int(other) < int(place)), None)


def _all_of(
    layout: Layout, name: str, time_place: str, place: str, has_own_time: bool
) -> Callable[[pl.DataFrame, CellReader], Iterator[Portion]]:
    def portions(rows: pl.DataFrame, _: CellReader) -> Iterator[Portion]:
        # Tags with times of their own end at different rows.
        is_there = pl.any_horizontal(pl.col(time_place, place).cast(pl.String).str.strip_chars() != "")
        if has_own_time and has_blanks(rows[time_place]):
            rows = rows.filter(is_there)
        if len(rows):
            yield Portion(layout, rows, [name], None)

    return portions
