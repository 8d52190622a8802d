"""Each party's share of a replica's threads, memory and disk. A request that waits for its turn takes none of them."""

import asyncio
from collections import defaultdict
from contextlib import AbstractAsyncContextManager, nullcontext

from asmon_console._visits.forms import LARGEST_FORM_BYTES
from asmon_console._visits.visit import Sender

THREADS = 48
SMALL_BODY_BYTES = 64 << 10

_REQUESTS_OF_AN_OFFICE, _REQUESTS_OF_ANOTHER = 16, 6
_LARGE_FORMS_OF_A_PARTY, _DROPS_OF_A_PARTY = 2, 1
_LARGE_FORMS_IN_MEMORY = 4

Turn = AbstractAsyncContextManager[object]


class Turns:
    def __init__(self) -> None:
        self._of_offices = defaultdict[str, Turn](lambda: asyncio.Semaphore(_REQUESTS_OF_AN_OFFICE))
        self._of_others = defaultdict[str, Turn](lambda: asyncio.Semaphore(_REQUESTS_OF_ANOTHER))
        self._large_forms = defaultdict[str, Turn](lambda: asyncio.Semaphore(_LARGE_FORMS_OF_A_PARTY))
        self._drops = defaultdict[str, Turn](lambda: asyncio.Semaphore(_DROPS_OF_A_PARTY))
        self._in_memory = asyncio.Semaphore(_LARGE_FORMS_IN_MEMORY)

    def on_disk(self, sender: Sender, body_bytes: int) -> Turn:
        """Return the turn to send a body, which is kept on disk until it is answered."""
        if body_bytes <= SMALL_BODY_BYTES:
            return nullcontext()
        return (self._large_forms if body_bytes <= LARGEST_FORM_BYTES else self._drops)[sender.party]

    def for_a_thread(self, sender: Sender) -> Turn:
        """Return the turn to be answered. All who are not signed in share one, as large as an office's."""
        return (self._of_offices if sender.is_an_office or not sender.party else self._of_others)[sender.party]

    def in_memory(self, body_bytes: int) -> Turn:
        """Return the turn to have attachments in memory. A larger body is a drop of files, which stay on disk."""
        return self._in_memory if SMALL_BODY_BYTES < body_bytes <= LARGEST_FORM_BYTES else nullcontext()
