"""The memory that one submission may fill. Those that need much of it take turns."""

import threading

from asmon_ingest.limits import Limits
from asmon_ingest.problems import Problems

_LARGE_TURN = threading.Lock()


class Allowance:
    def __init__(self, problems: Problems, limits: Limits) -> None:
        self._problems, self._limits = problems, limits
        self._held_bytes, self._has_turn = 0, False

    def hold(self, size_bytes: int, line: int = 0) -> None:
        """Counts decoded rows that are kept until the submission has been read."""
        self._held_bytes += size_bytes
        if self._held_bytes > self._limits.max_decoded_bytes:
            limit = self._limits.max_decoded_bytes
            self._problems.stop(f"the rows up to here decode to more than {limit:,} bytes; send them in parts", line)
        if self._held_bytes > self._limits.max_provider_bytes:
            self.take_turn()

    def take_turn(self) -> None:
        """A provider's submission never needs one, so it cannot keep an operator's waiting."""
        if not self._has_turn and self._limits.max_decoded_bytes > self._limits.max_provider_bytes:
            self._has_turn = _LARGE_TURN.acquire()

    def close(self) -> None:
        if self._has_turn:
            self._has_turn = False
            _LARGE_TURN.release()
