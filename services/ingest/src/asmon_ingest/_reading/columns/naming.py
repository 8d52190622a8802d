"""From a tag to its resource or grid, and its dataset."""

from collections.abc import Sequence
from dataclasses import dataclass

from asmon_ingest._datasets.layouts import GRID_CODES, LAYOUTS, Layout, squash
from asmon_ingest._datasets.problems import Problems, shown
from asmon_ingest._reading.cells.kinds import is_name
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.columns.tags import SERIES_HEADERS, Tags, meaning_of_header
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.texts import shortened

_UNMAPPED_NAMED, _UNMAPPED_GATHERED = 5, 2000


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
