"""A submission's checked content, ready to store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from asmon_kit.data.series import Ints
from asmon_kit.market.time import EPOCH, INTERVAL_MS, INTERVALS_PER_DAY, day_start

NO_DAY = EPOCH
"""The day under which certifications and outages are kept."""

WHOLE_DAY = 2**INTERVALS_PER_DAY - 1


@dataclass(frozen=True)
class NewBlock:
    name: str
    day: date
    content: bytes
    span_days: int = 1
    last_good: tuple[int, float] | None = None


@dataclass(frozen=True)
class ShelvedBlock:
    """A block whose content waits on disk, as a large batch's would not fit in memory."""

    name: str
    day: date
    span_days: int
    last_good: tuple[int, float] | None
    fetch: Callable[[], bytes]

    @property
    def content(self) -> bytes:
        return self.fetch()


PartBlock = NewBlock | ShelvedBlock


@dataclass(frozen=True)
class Touch:
    """What a submission says about one name on one day. The empty name stands for the day as a whole."""

    name: str
    day: date
    first_ms: int = 0
    last_ms: int = 0
    intervals: int = WHOLE_DAY
    """A bit for each interval that it has data for."""


@dataclass
class Part:
    file_name: str
    dataset: str
    row_count: int = 0
    blocks: Sequence[PartBlock] = field(default_factory=list)
    touches: list[Touch] = field(default_factory=list)
    resources: set[str] = field(default_factory=set)
    """The resources that it certifies or, for other datasets, that ought to have a certification."""
    is_day_first: bool = False
    has_open_date_order: bool = False
    is_filled_in: bool = False
    """Whether its values were stored on change, so that its last one reaches on beyond its last row."""
    filled_count: int = 0
    """The samples that were added between such rows."""

    @property
    def names(self) -> set[str]:
        return {touch.name for touch in self.touches} - {""}

    @property
    def days(self) -> list[date]:
        return sorted({touch.day for touch in self.touches} - {NO_DAY})


def interval_bits(sorted_time_ms: Ints, day: date) -> int:
    """Return a bit for each of the day's intervals that holds one of the times."""
    counts = np.diff(np.searchsorted(sorted_time_ms, day_start(day) + np.arange(INTERVALS_PER_DAY + 1) * INTERVAL_MS))
    return int.from_bytes(np.packbits(counts > 0, bitorder="little").tobytes(), "little")
