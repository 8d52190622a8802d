"""What a caller has sent at once: items that have been read, and are not yet stored."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any

from asmon_ingest._datasets.parts import Part, ShelvedBlock
from asmon_ingest._datasets.problems import Problems
from asmon_ingest._datasets.scratch import take_space
from asmon_ingest._reading.columns.headers import Coverage
from asmon_ingest._reading.columns.profiles import SourceProfile
from asmon_kit.errors import Refusal, bad_field
from asmon_kit.market.time import parse_days

_HELD_BYTES = 32 << 20
"""Past this much, the blocks of the items that have been read wait on disk."""


@dataclass(frozen=True)
class Terms:
    """What a header says of all that follows it."""

    reason: str = ""
    covers: Coverage | None = None
    replaces: bool = False
    keep_from_revision: int = 0
    is_a_check: bool = False

    @classmethod
    def of(cls, header: Any, keep_from_revision: int = 0, is_a_check: bool = False) -> "Terms":
        covers = (
            Coverage(*parse_days(header.first_day, header.last_day)) if header.first_day or header.last_day else None
        )
        if header.replace and not covers:
            raise bad_field("replace", "needs first_day and last_day, the days that are covered")
        return cls(header.reason, covers, header.replace, keep_from_revision, is_a_check)

    @property
    def replaced_days(self) -> Coverage | None:
        return self.covers if self.replaces else None


@dataclass
class Item:
    """A file, a stream of typed data, or a word that there is nothing to report. It becomes one submission."""

    file_name: str
    problems: Problems
    digest: str
    """Of how it was sent, without its content."""
    parts: list[Part] = field(default_factory=list)
    profiles: Sequence[SourceProfile] = ()
    sha256: str = ""
    refusal: Refusal | None = None
    """Set where its sender may not submit it. That is among its errors too."""
    says_nothing_to_report: bool = False

    @property
    def label(self) -> str:
        return self.file_name[:200] or "the submission"

    def refuse(self, refusal: Refusal) -> None:
        self.refusal, self.problems.file_name = refusal, self.label
        self.problems.errors.append(self.problems.problem(str(refusal)))


class Batch:
    def __init__(self, terms: Terms, shelf: IO[bytes]) -> None:
        self.terms, self._shelf, self._held_bytes = terms, shelf, 0
        self.items: list[Item] = []
        self.parts_naming: dict[tuple[str, str], list[Part]] = defaultdict(list)
        """By dataset and name."""

    def add(self, item: Item) -> None:
        """The item before it goes to the shelf, so a batch of one never does."""
        for part in self.items[-1].parts if self.items else ():
            self._held_bytes += sum(len(block.content) for block in part.blocks)
            if self._held_bytes > _HELD_BYTES:
                self._shelve(part)
        if item.problems.errors:
            item.parts = []
        self.items.append(item)
        for part in item.parts:
            for name in part.names:
                self.parts_naming[part.dataset, name].append(part)

    def _shelve(self, part: Part) -> None:
        shelved = []
        for block in part.blocks:
            take_space(Path(self._shelf.name), len(block.content))
            fetch = partial(self._fetch, self._shelf.seek(0, os.SEEK_END), self._shelf.write(block.content))
            shelved.append(ShelvedBlock(block.name, block.day, block.span_days, block.last_good, fetch))
        part.blocks = shelved

    def _fetch(self, offset: int, size: int) -> bytes:
        self._shelf.seek(offset)
        return self._shelf.read(size)
