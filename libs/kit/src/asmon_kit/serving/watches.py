"""Serves a watch: a stream that gives what is stored, and then polls for what is added."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from asmon_kit.errors import Away, Busy
from asmon_kit.security.identity import caller
from asmon_kit.serving.calls import require_open

Item = TypeVar("Item")

_POLL_S = 0.5
_MAX_WATCHES = 4
_MAX_PROVIDERS_WATCHES = 100
"""The most watches of all providers and customers together, as each watch polls the database."""


class Watches:
    def __init__(self, stopping: threading.Event) -> None:
        self._stopping, self._open, self._lock = stopping, Counter[str](), threading.Lock()

    def follow(self, after: int, read_after: Callable[[int], Sequence[tuple[int, Item]]]) -> Iterator[Item]:
        """`read_after` gives the next few items after a number, each with its own number."""
        with self._counted():
            while True:
                require_open()
                found = read_after(after)
                yield from (item for _, item in found)
                if found:
                    after = found[-1][0]
                elif self._stopping.wait(_POLL_S):
                    raise Away("SERVICE_UNAVAILABLE", "This replica is stopping. Resume the watch.")

    @contextmanager
    def _counted(self) -> Iterator[None]:
        party = caller().party
        with self._lock:
            is_crowded = caller().provider and self._open.total() >= _MAX_PROVIDERS_WATCHES
            if self._open[party] >= _MAX_WATCHES or is_crowded:
                raise Busy("TOO_MANY_WATCHES", "Too many watches are open. Close one, or ask for a list.")
            self._open[party] += 1
        try:
            yield
        finally:
            with self._lock:
                self._open[party] -= 1
