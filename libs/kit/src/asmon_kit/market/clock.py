"""The clock that every deadline is read from. No caller can set it."""

import time
from collections.abc import Callable
from pathlib import Path

from asmon_kit.market.time import parse_time

Clock = Callable[[], int]


def make_clock(clock_file: Path | None) -> Clock:
    """Return the system's clock or, for tests and the demo, one that stands at the time written in a file."""
    if clock_file is None:
        return lambda: time.time_ns() // 10**6
    return lambda: parse_time(clock_file.read_text().strip())


def set_clock(clock_file: Path, time: str) -> None:
    """Move a file's clock in one step, so that no service reads half a time."""
    draft = clock_file.with_suffix(".new")
    draft.write_text(time)
    draft.replace(clock_file)
