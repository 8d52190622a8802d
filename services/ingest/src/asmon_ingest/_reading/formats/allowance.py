"""The memory that one submission may fill. Those that need much of it take turns."""

import threading
from collections.abc import Iterator

from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.problems import Problems
from asmon_kit.serving.calls import require_open

_LARGE_TURN = threading.Lock()


class Allowance:
    def __init__(self, problems: Problems, limits: Limits) -> None:
        self._problems, self._limits = problems, limits
        self._held_bytes, self._filled_count, self._has_turn = 0, 0, False

    def fill_in(self, count: int, line: int) -> None:
        """Count samples that no row has, as one row may stand for a whole day's."""
        self._filled_count += count
        if self._filled_count > (limit := self._limits.max_filled_samples):
            cause = f"hold_s adds more samples than the {limit:,} that this batch has room for; send it in parts"
            self._problems.stop(cause, line)

    def hold(self, size_bytes: int, line: int = 0) -> None:
        """Count decoded rows that are kept until the submission has been read."""
        self._held_bytes += size_bytes
        if self._held_bytes > self._limits.max_decoded_bytes:
            limit = self._limits.max_decoded_bytes
            self._problems.stop(f"the rows up to here decode to more than {limit:,} bytes; send them in parts", line)
        if self._held_bytes > self._limits.max_provider_bytes:
            self._take_turn()

    def sizes_for_decoding(self) -> Iterator[int]:
        """Yield the memory that a decoder is tried with: a little at once, and then all of it in its turn."""
        yield (small := self._limits.for_a_provider().max_decoded_bytes)
        if self._limits.max_decoded_bytes > small:
            self._take_turn()
            yield self._limits.max_decoded_bytes

    def _take_turn(self) -> None:
        """A provider's submission never needs one, so it cannot keep an operator's waiting."""
        while not self._has_turn and self._limits.max_decoded_bytes > self._limits.max_provider_bytes:
            require_open()
            self._has_turn = _LARGE_TURN.acquire(timeout=0.5)

    def close(self) -> None:
        if self._has_turn:
            self._has_turn = False
            _LARGE_TURN.release()
