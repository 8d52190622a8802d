"""Tags, and the mapping file that says what they stand for."""

import re
from collections.abc import Mapping

from asmon_ingest._datasets.layouts import LAYOUTS, squash
from asmon_ingest._datasets.problems import Problems, shown
from asmon_ingest._reading.columns.headers import MAPPING_HEADERS, lacking, positions
from asmon_ingest._reading.columns.profiles import StatedTag
from asmon_ingest._reading.formats.sheets import LINE, Sheet
from asmon_kit.market.vocabulary import canonical_name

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


def stated_tags(stated: Mapping[str, StatedTag]) -> Tags:
    """Return a profile's own tags as a mapping file would give them."""
    return {canonical_name(tag): (canonical_name(each.name), each.dataset.upper()) for tag, each in stated.items()}


def meaning_of_header(tag: str) -> tuple[str, str]:
    """`UNIT_1.ACTUAL_MW` names both a resource and a dataset."""
    for dataset, suffix in SERIES_HEADERS.items():
        if match := re.fullmatch(rf"(.+?)[_.:]+\(?{suffix}\)?", tag):
            return match[1], dataset
    return tag, ""
