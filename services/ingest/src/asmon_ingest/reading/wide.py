"""Historian exports with a time column and a column for each resource or grid."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from asmon_ingest.layouts import GRID_CODES, LAYOUTS, Layout, squash
from asmon_ingest.problems import Problems, shown
from asmon_ingest.reading.cells import is_name
from asmon_ingest.reading.headers import MAPPING_HEADERS, lacking, positions
from asmon_ingest.reading.sheets import LINE, Row, Sheet
from asmon_kit.vocabulary import canonical_name

_TIME_HEADERS = {"TIMESTAMP", "TIME", "DATETIME"}
_LONG_HEADERS = {"RESOURCENAME", "GRID", "TAG", "VALUE", "DATE"}
_SERIES = {layout.dataset: layout.columns[2].header for layout in LAYOUTS.values() if layout.is_series}
_DATASET_WORDS = {squash(word): dataset for dataset, header in _SERIES.items() for word in (dataset, header)}
_QUALITY = re.compile(r"(.+?)[_.:]*\(?QUALITY\)?")

Tags = Mapping[str, tuple[str, str]]
"""Each tag's resource or grid, and its dataset if the mapping names one. An empty resource leaves the tag out."""


@dataclass(frozen=True)
class WideColumn:
    layout: Layout
    name: str
    header: str
    place: str
    quality_place: str | None


def time_place(row: Row) -> str | None:
    """The time column, if the row could head a wide file."""
    words = [squash(cell) for cell in row.cells]
    times = [str(n) for n, word in enumerate(words) if word in _TIME_HEADERS]
    return times[0] if len(times) == 1 and sum(map(bool, words)) > 1 and not _LONG_HEADERS & set(words) else None


def read_tags(sheet: Sheet, problems: Problems) -> Tags:
    header = next((row for row in sheet.head() if not lacking(row, MAPPING_HEADERS)), None)
    if header is None:
        problems.stop("a mapping file needs the columns TAG and RESOURCE_NAME", 1)
    places = positions(header, [*MAPPING_HEADERS, "DATASET"], problems)
    tags: dict[str, tuple[str, str]] = {}
    for rows in sheet.body(header):
        for row in rows.iter_rows(named=True):
            tag, name, word = (
                canonical_name(row.get(places.get(key, "")) or "") for key in ("TAG", "RESOURCE_NAME", "DATASET")
            )
            meaning = name, _DATASET_WORDS.get(squash(word), "")
            if word and not meaning[1]:
                problems.error(f"{shown(word)} is not one of {', '.join(_SERIES)}", row[LINE], "DATASET")
            elif tag and tags.setdefault(tag, meaning) != meaning:
                problems.error(f"the tag {shown(tag)} is mapped twice", row[LINE], "TAG")
    return tags


def wide_columns(header: Row, tags: Tags, stated_dataset: str, problems: Problems) -> list[WideColumn]:
    names = {str(n): canonical_name(cell) for n, cell in enumerate(header.cells) if cell.strip()}
    del names[time_place(header) or ""]
    qualities = {match[1]: place for place, name in names.items() if (match := _QUALITY.fullmatch(name))}
    shared_quality = next((place for place, name in names.items() if name == "QUALITY"), None)
    columns, stems = [], set()
    for place, tag in names.items():
        if place == shared_quality or place in qualities.values():
            continue
        name, dataset = tags.get(tag) or _from_header(tag)
        stems |= {tag, name}
        dataset = dataset or ("FREQUENCY" if squash(name) in GRID_CODES else stated_dataset)
        if tags and tag not in tags:
            problems.error(
                "the mapping file does not have this tag; map it to an empty name to leave it out", header.line, tag
            )
        elif not name:
            continue
        elif dataset not in _SERIES:
            problems.stop(
                "no dataset has this header. If it has a column for each resource, it does not say whether they hold "
                "output, set-points, modes or statuses; say so with --wide, or with DATASET in the mapping file",
                header.line,
            )
        elif not (squash(name) in GRID_CODES if dataset == "FREQUENCY" else is_name(name)):
            problems.error(
                f"{shown(name)} cannot be a {LAYOUTS[dataset].name_field.replace('_', ' ')}", header.line, tag
            )
        else:
            name = GRID_CODES[squash(name)] if dataset == "FREQUENCY" else name
            quality = qualities.get(tag, qualities.get(name, shared_quality))
            columns.append(WideColumn(LAYOUTS[dataset], name, tag, place, quality))
    for stem in qualities.keys() - stems:
        problems.error("this quality column belongs to no column of values", header.line, names[qualities[stem]])
    return columns


def _from_header(tag: str) -> tuple[str, str]:
    """`UNIT_1.ACTUAL_MW` names both a resource and a dataset."""
    for dataset, suffix in _SERIES.items():
        if match := re.fullmatch(rf"(.+?)[_.:]+\(?{suffix}\)?", tag):
            return match[1], dataset
    return tag, ""
