"""Heartbeats, by which a replica takes over the jobs of one that has died or frozen."""

import logging
import time
from typing import Any

import sqlalchemy as sa
from dbos import DBOS

from asmon_kit.serving.server import Service
from asmon_kit.storage.shared_tables import REPLICAS

_log = logging.getLogger(__name__)


def beat(service: Service[Any]) -> dict[str, int]:
    """Count a heartbeat of this replica, and return every replica's count."""
    me = service.settings.replica_id
    with service.database.engine.begin() as connection:
        counting = REPLICAS.update().filter_by(replica_id=me).values(heartbeats=REPLICAS.c.heartbeats + 1)
        if not connection.execute(counting).rowcount:
            connection.execute(REPLICAS.insert().values((me, 0)))
        return {row.replica_id: row.heartbeats for row in connection.execute(REPLICAS.select())}


def watch(service: Service[Any]) -> None:
    """Take over the jobs of any replica whose count stands still. Counts need no agreement between clocks."""
    timeout_s = service.settings.replica_timeout_s
    seen: dict[str, tuple[int, float]] = {}
    while not service.stopping.wait(timeout_s / 5):
        try:
            for replica, count in beat(service).items():
                if replica not in seen or seen[replica][0] != count:
                    seen[replica] = count, time.monotonic()
                elif time.monotonic() - seen[replica][1] > timeout_s:
                    _log.warning("Taking over the jobs of the silent replica %s", replica)
                    DBOS.recover_workflows([replica])
                    with service.database.engine.begin() as connection:
                        connection.execute(REPLICAS.delete().filter_by(replica_id=replica, heartbeats=count))
        except sa.exc.SQLAlchemyError as error:
            seen.clear()
            _log.warning("No heartbeat: %s", getattr(error, "orig", error))
