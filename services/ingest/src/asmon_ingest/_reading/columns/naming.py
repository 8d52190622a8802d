"""From a tag to its resource or grid, and its dataset."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from asmon_ingest._datasets.layouts import GRID_CODES, LAYOUTS, Layout, squash
from asmon_ingest._datasets.problems import Problems, shown
from asmon_ingest._datasets.surveys import TagAsRead
from asmon_ingest._reading.cells.kinds import is_name
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.columns.tags import SERIES_HEADERS, Tags, meaning_of_header
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.texts import shortened

_UNMAPPED_NAMED, _UNMAPPED_GATHERED = 5, 2000
_WINCC_BOOKKEEPING = re.compile(r"\$RT_[A-Z]+\$")
"""WinCC writes rows such as `$RT_OFF$` among a log's tags."""


@dataclass
class Naming:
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
        written, is_known = (
            spellings[names.index(tag)],
            tag in self.tags or (not self.tags and dataset in SERIES_HEADERS),
        )
        if tag not in self.tags and _WINCC_BOOKKEEPING.fullmatch(tag):
            if tag in ("$RT_OFF$", "$RT_DIS$", "$RT_ERR$"):
                self.problems.warn(
                    f"{tag} says that logging stopped; a set-point, status or mode is still held through that", line
                )
            return None
        if tag not in self.tags and self.options.leaves_out_other_tags:
            self._note_unmapped(written)
            return None
        self.problems.survey.note_tag(written, TagAsRead(name, dataset, not name) if is_known else TagAsRead())
        if self.tags and tag not in self.tags:
            if self._note_unmapped(written) <= _UNMAPPED_NAMED:
                advice = "the mapping file does not have this tag; map it to an empty name to leave it out"
                self.problems.error("nothing says what this tag is", line, tag, advice=advice)
        elif name and dataset not in SERIES_HEADERS:
            if self._note_unmapped(written) == 1:
                self.problems.error(
                    f"no dataset has this header, and nothing says whose {shown(tag)} is or what it holds",
                    line,
                    to_state={"mapping": "tags.csv"},
                    advice="if it is a resource's output, set-point, mode or status, say so with --wide, or with "
                    "DATASET in the mapping file. A tag needs a mapping file with TAG, RESOURCE_NAME and DATASET",
                )
        elif name and not (squash(name) in GRID_CODES if dataset == "FREQUENCY" else is_name(name)):
            self.problems.error(f"{shown(name)} cannot be a {LAYOUTS[dataset].name_field.replace('_', ' ')}", line, tag)
        elif name:
            return LAYOUTS[dataset], GRID_CODES[squash(name)] if dataset == "FREQUENCY" else name
        return None

    def renamed(self, name: str, layout: Layout) -> str:
        """A column of resources may hold tags too. A name that the mapping lacks, or gives to nobody, stays."""
        mapped, dataset = self.tags.get(name, ("", ""))
        if not (is_name(mapped) and layout.name_field == "resource_name" and dataset in ("", layout.dataset)):
            return name
        self.problems.survey.note_tag(name, TagAsRead(mapped, layout.dataset))
        return mapped

    def _note_unmapped(self, tag: str) -> int:
        """Note unmapped tags, and return how many there are now.

        All are gathered, so that one check shows all that a mapping file needs.
        """
        self._unmapped_count += 1
        if len(self.problems.unmapped_tags) < _UNMAPPED_GATHERED:
            self.problems.unmapped_tags.append(shortened(tag.strip(), 200))
        return self._unmapped_count
