"""Each party's share of a replica: how many of its calls are served at once. Its other calls queue, in order."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from enum import Enum
from typing import NamedTuple

from asmon_kit.errors import Busy
from asmon_kit.serving.calls import CALL, OpenCall

MAX_OPEN_CALLS = 512
"""The most calls that one party may have served or queued."""

MAX_THREADS = 4096
"""Each open call has one. Most only wait."""

MAX_PROVIDERS_CALLS = MAX_THREADS // 2
"""The most calls of all providers together, so that threads are left for the operators and the services."""


class Share(NamedTuple):
    provider: int
    operator: int
    service: int


class Kind(Enum):
    """Each has a queue of its own, so that a party's stalled transfers do not hold up its other calls."""

    CALL = "call"
    UPLOAD = "upload"
    DOWNLOAD = "download"
    WATCH = "watch"
    HEALTH = "health"
    REFLECTION = "reflection"
    RECEIPT = "receipt"
    """The receiving of a request, whose size is known only afterwards."""
    FILES = "files"
    """The same for a request that may carry files, and so may be slow to arrive."""


SHARES = {
    Kind.CALL: Share(2, 16, 64),
    Kind.UPLOAD: Share(2, 8, 8),
    Kind.DOWNLOAD: Share(4, 32, 64),
    Kind.WATCH: Share(16, 16, 16),
    Kind.HEALTH: Share(2, 8, 64),
    Kind.REFLECTION: Share(1, 2, 2),
    Kind.RECEIPT: Share(1, 2, 64),
    Kind.FILES: Share(1, 2, 64),
}

ALL_PROVIDERS_SHARES = {Kind.RECEIPT: 3, Kind.FILES: 4, Kind.UPLOAD: 16}
"""These take memory, so all providers together have a share of them too."""

_RESTS_PER_WORK = 4
_LONGEST_REST_S = 2.0
_OTHERS_COUNT_FOR_S = 2.0


class _Queue:
    """Where it `must_rest`, the next call in line waits several times the processor time that the last one took."""

    def __init__(self, served_at_once: int, must_rest: Callable[[], bool] = lambda: False) -> None:
        self._size, self._must_rest, self._lock = served_at_once, must_rest, threading.Lock()
        self._calls: list[OpenCall] = []
        """The calls at the front are being served."""
        self._rests_until = 0.0

    @contextmanager
    def turn(self, call: OpenCall) -> Iterator[None]:
        with self._lock:
            has_to_wait = len(self._calls) >= self._size
            self._calls.append(call)
        started_s = time.thread_time()
        try:
            if has_to_wait:
                call.wait_until(lambda: call in self._calls[: self._size])
                call.rest_until(self._rests_until)
            yield
        finally:
            self._leave(call, time.thread_time() - started_s)

    def _leave(self, call: OpenCall, worked_s: float) -> None:
        with self._lock:
            self._calls.remove(call)
            for next_served in self._calls[self._size - 1 : self._size]:
                if self._must_rest():
                    now = time.monotonic()
                    self._rests_until = min(
                        max(self._rests_until, now) + worked_s * _RESTS_PER_WORK, now + _LONGEST_REST_S
                    )
                next_served.wake()


_HUGE_REPLIES = _Queue(1)


def await_turn_for_a_huge_reply() -> None:
    """Replies of hundreds of megabytes are made and sent one at a time, whoever asks."""
    call = CALL.get()
    call.until_it_ends.enter_context(_HUGE_REPLIES.turn(call))


class Shares:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._queues: dict[tuple[str, int, Kind], _Queue] = {}
        self._providers_queues = {kind: _Queue(size) for kind, size in ALL_PROVIDERS_SHARES.items()}
        self._open = Counter[tuple[str, bool]]()
        self._providers_calls = 0
        self._others_called_at = 0.0
        """When an operator or a service last did. While they are about, providers' queues leave them the processor."""

    @contextmanager
    def counted(self, call: OpenCall) -> Iterator[None]:
        is_provider = bool(call.who.provider)
        party = call.who.party, is_provider
        with self._lock:
            if self._open[party] >= MAX_OPEN_CALLS or (is_provider and self._providers_calls >= MAX_PROVIDERS_CALLS):
                raise Busy("TOO_MANY_CALLS", "Too many calls are open. Wait for some of yours to end, and try again.")
            self._open[party] += 1
            self._providers_calls += is_provider
        try:
            yield
        finally:
            with self._lock:
                self._open[party] -= 1
                self._providers_calls -= is_provider

    @contextmanager
    def turn(self, call: OpenCall, kind: Kind) -> Iterator[None]:
        who, share = call.who, SHARES[kind]
        size = share.provider if who.provider else share.service if who.is_service else share.operator
        if not who.provider and kind is not Kind.HEALTH:
            self._others_called_at = time.monotonic()
        new = _Queue(size, self._are_others_about) if who.provider else _Queue(size)
        together = self._providers_queues.get(kind) if who.provider else None
        own = self._queues.setdefault((who.party, size, kind), new)
        with own.turn(call), together.turn(call) if together else nullcontext():
            yield

    def _are_others_about(self) -> bool:
        return time.monotonic() - self._others_called_at < _OTHERS_COUNT_FOR_S

    def open_calls(self) -> dict[str, int]:
        """Return how many calls each party has open."""
        with self._lock:
            return {party: count for (party, _), count in self._open.items()}
