"""Tags, and the mapping file that says what they stand for."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from asmon_ingest.layouts import LAYOUTS, Layout, squash
from asmon_ingest.limits import Limits
from asmon_ingest.problems import Problems, shown
from asmon_ingest.reading.headers import MAPPING_HEADERS, lacking, positions
from asmon_ingest.reading.sheets import LINE, Row, Sheet
from asmon_ingest.reading.tables import Table
from asmon_kit.vocabulary import canonical_name

SERIES_HEADERS = {layout.dataset: layout.columns[2].header for layout in LAYOUTS.values() if layout.is_series}
_DATASET_WORDS = {squash(word): dataset for dataset, header in SERIES_HEADERS.items() for word in (dataset, header)}

Tags = Mapping[str, tuple[str, str]]
"""Each tag's resource or grid, and its dataset if the mapping names one. An empty resource leaves the tag out."""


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
                problems.error(f"{shown(word)} is not one of {', '.join(SERIES_HEADERS)}", row[LINE], "DATASET")
            elif tag and tags.setdefault(tag, meaning) != meaning:
                problems.error(f"the tag {shown(tag)} is mapped twice", row[LINE], "TAG")
    return tags


def meaning_of_header(tag: str) -> tuple[str, str]:
    """`UNIT_1.ACTUAL_MW` names both a resource and a dataset."""
    for dataset, suffix in SERIES_HEADERS.items():
        if match := re.fullmatch(rf"(.+?)[_.:]+\(?{suffix}\)?", tag):
            return match[1], dataset
    return tag, ""


# Released names, whose work is done in `shapes` and `channels`.


@dataclass(frozen=True)
class WideColumn:
    layout: Layout
    name: str
    header: str
    place: str
    quality_place: str | None


def time_place(row: Row) -> str | None:
    places = Table(row, row.cells, row.line).time_places
    return places[0] if len(places) == 1 else None


def wide_columns(header: Row, tags: Tags, stated_dataset: str, problems: Problems) -> list[WideColumn]:
    from asmon_ingest.reading.channels import channels_of
    from asmon_ingest.reading.options import ReadOptions

    table, options = Table(header, header.cells, header.line), ReadOptions(wide_dataset=stated_dataset)
    return [
        WideColumn(each.layouts[0], each.name, each.header, each.place, next((q.place for q in each.qualities), None))
        for each in channels_of(table, [], tags, options, problems, Limits())
    ]
