"""Stores timetables and packs pieces, in the background, after each submission.

It needs no durable queue: what is still to do follows from the tables, and until it is done a reader only takes longer.
"""

import logging
import threading

from asmon_ingest._checks.stored_timetables import Timetables
from asmon_ingest._revisions.packs import pack_some
from asmon_ingest.settings import IngestSettings
from asmon_kit.errors import Refusal
from asmon_kit.serving.server import Service
from asmon_kit.storage.database import DATABASE_AWAY

_log = logging.getLogger(__name__)

_AT_LEAST_EVERY_S = 60
_AFTER_A_SUBMISSION_S = 2
"""Submissions come in bursts."""


def keep_house(service: Service[IngestSettings], timetables: Timetables) -> None:
    written = threading.Event()
    service.database.after_commit = lambda _session: written.set()

    def work() -> None:
        while not service.stopping.wait(_AFTER_A_SUBMISSION_S):
            written.clear()
            try:
                while timetables.store_some(service.database) or pack_some(service.database, service.clock()):
                    if service.stopping.is_set():
                        return
            except Exception as error:
                is_expected = isinstance(error, (*DATABASE_AWAY, Refusal))
                _log.warning("Timetables and packs are left for later: %s", error, exc_info=not is_expected)
            written.wait(_AT_LEAST_EVERY_S)

    threading.Thread(target=work, daemon=True).start()
