"""A table as it is understood: a header over rows of cells."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import polars as pl

from asmon_ingest._datasets.layouts import squash
from asmon_ingest._reading.formats.sheets import Row

_TIME_HEADER = re.compile(r"(TIMESTAMP|TIME|DATETIME|DATEANDTIME|TSTAMP|TS|EPOCH|UNIXTIME)(S|MS|[0-9]{1,4})?")
OTHER_TIME_HEADERS = (
    "SOURCETIMESTAMP",
    "SOURCETIME",
    "TIMESTRING",
    "SAMPLETIME",
    "EVENTTIME",
    "LOCALTIME",
    "SERVERTIMESTAMP",
)
TAG_HEADERS = (
    *("TAG", "TAGNAME", "TAGPATH", "FIELD", "PATH", "SERIES", "NAME", "METRIC"),
    *("VARNAME", "VARIABLENAME", "VARIABLE", "VALUENAME", "POINTNAME", "ITEMNAME", "ITEMID", "DISPLAYNAME", "NODEID"),
)
"""Where a table has several of either kind, the first counts."""

_TIME_OF_A_TAG = re.compile(r"(?i)(.+?)[\s_.:]+(time\s?stamp|time)\s*")


@dataclass(frozen=True)
class Table:
    header: Row
    """As the file has it."""
    names: Sequence[str]
    """Each column's header as it is understood. Empty for one that holds nothing to read."""
    last_head_line: int
    above: Sequence[str] = ()
    below: Sequence[str] = ()
    """The cells of the rows next to the header."""
    units: Mapping[str, str] = field(default_factory=dict)
    zones: Mapping[str, str] = field(default_factory=dict)
    """Both by a column's place."""
    reshape: Sequence[pl.Expr] = ()
    """What turns the file's cells into those that `names` head, in order."""
    first_rows: Sequence[Sequence[str]] = ()
    """Those that were seen while its header was looked for."""

    @property
    def row(self) -> Row:
        return replace(self.header, cells=list(self.names))

    @cached_property
    def by_place(self) -> dict[str, str]:
        return {str(n): name for n, name in enumerate(self.names) if name.strip()}

    def renamed(self, new: Mapping[str, str]) -> "Table":
        return replace(self, names=[new.get(str(n), name) for n, name in enumerate(self.names)])

    def reshaped(self, place: str, cells: pl.Expr) -> "Table":
        return replace(self, reshape=[*self.reshape, cells.alias(place)])

    def places_of(self, *words: str) -> list[str]:
        return [place for place, name in self.by_place.items() if squash(name) in words]

    @cached_property
    def time_places(self) -> list[str]:
        """A tag's own, such as `UNIT_1 Time`, count only where no column is plainly the time."""
        return self.plain_time_places or [place for place, name in self.by_place.items() if tag_timed_by(name)]

    @property
    def plain_time_places(self) -> list[str]:
        return [place for place, name in self.by_place.items() if _TIME_HEADER.fullmatch(squash(name))]


def is_a_time(header: str) -> bool:
    return bool(_TIME_HEADER.fullmatch(squash(header)) or squash(header) in OTHER_TIME_HEADERS or tag_timed_by(header))


def tag_timed_by(header: str) -> str:
    """
    >>> tag_timed_by("UNIT_1 Time"), tag_timed_by("Date Time")
    ('UNIT_1', '')
    """
    match = _TIME_OF_A_TAG.fullmatch(header)
    return match[1] if match and not _TIME_HEADER.fullmatch(squash(header)) else ""
