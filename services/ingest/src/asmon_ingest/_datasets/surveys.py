"""What a sheet was seen to hold, so that a person can be asked what the file cannot say."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from asmon_kit.messages.texts import shortened

ROWS_SHOWN, _COLUMNS_SHOWN, _CELL_CHARACTERS = 5, 60, 200
_TAGS_GATHERED, _WORDS_GATHERED = 2000, 30


class TagAsRead(NamedTuple):
    name: str = ""
    dataset: str = ""
    is_left_out: bool = False


@dataclass
class Survey:
    file_name: str = ""
    match_names: Sequence[str] = ()
    """The names that a profile's `match` is held against. The file's own comes last."""
    header_line: int = 0
    headers: list[str] = field(default_factory=list)
    first_rows: list[list[str]] = field(default_factory=list)
    read_as: dict[int, str] = field(default_factory=dict)
    """For each column that is used, by its place, our header for it."""
    tags: dict[str, TagAsRead] = field(default_factory=dict)
    quality_codes: dict[str, bool] = field(default_factory=dict)
    """Each code, and whether it was taken for good."""
    unknown_states: dict[str, None] = field(default_factory=dict)
    """The words in a column of statuses or modes that are neither one nor a fault."""

    def note_head(self, line: int, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        def cut(cells: Sequence[str]) -> list[str]:
            return [shortened(cell.strip(), _CELL_CHARACTERS) for cell in cells[:_COLUMNS_SHOWN]]

        self.header_line, self.headers, self.first_rows = line, cut(header), list(map(cut, rows))

    def note_tag(self, tag: str, meaning: TagAsRead) -> None:
        if len(self.tags) < _TAGS_GATHERED:
            self.tags.setdefault(shortened(tag.strip(), _CELL_CHARACTERS), meaning)

    def note_quality_code(self, code: str, is_good: bool) -> None:
        if code.strip() and len(self.quality_codes) < _WORDS_GATHERED:
            self.quality_codes[shortened(code.strip(), _CELL_CHARACTERS)] = is_good

    def note_unknown_state(self, word: str) -> None:
        if len(self.unknown_states) < _WORDS_GATHERED:
            self.unknown_states[shortened(word.strip(), _CELL_CHARACTERS)] = None
