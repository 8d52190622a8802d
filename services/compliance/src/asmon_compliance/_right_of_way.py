"""Runs and jobs share one interpreter with the replica's calls, so they pause while someone waits for an answer."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PAUSE_FOR_WORK = 4
"""A worker pauses for at most this many times as long as it works, so that no caller can stop a run."""

_LONGEST_PAUSE_S = 0.5


class RightOfWay:
    def __init__(self) -> None:
        self._changed, self._readers = threading.Condition(), 0

    @contextmanager
    def reading(self) -> Iterator[None]:
        with self._changed:
            self._readers += 1
        try:
            yield
        finally:
            with self._changed:
                self._readers -= 1
                self._changed.notify_all()

    def after_readers(self, work: Callable[..., None]) -> Callable[..., None]:
        """Return a job that first lets the call that ordered it answer."""

        def job(**arguments: object) -> None:
            self.for_a_worker()()
            work(**arguments)

        return job

    def for_a_worker(self) -> Callable[[], None]:
        """Return what a worker calls between small steps."""
        allowed_s, resumed = _LONGEST_PAUSE_S, time.monotonic()

        def give_way() -> None:
            nonlocal allowed_s, resumed
            paused = time.monotonic()
            allowed_s = min(allowed_s + _PAUSE_FOR_WORK * (paused - resumed), _LONGEST_PAUSE_S)
            with self._changed:
                self._changed.wait_for(lambda: not self._readers, allowed_s)
            resumed = time.monotonic()
            allowed_s = max(allowed_s - (resumed - paused), 0)

        return give_way
