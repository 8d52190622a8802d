"""gRPC's health service. It has its own share of calls and its own database connection, so no work can hold it up."""

import tempfile
import threading
import time
from collections.abc import Collection, Iterator
from pathlib import Path

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from asmon_kit.errors import Away, NotFound
from asmon_kit.probe import LIVENESS
from asmon_kit.serving.calls import require_open
from asmon_kit.storage.database import Database
from asmon_kit.storage.disk import has_room

_FRESH_S = 0.2
_LOOK_PATIENCE_S = 3
_WATCH_EVERY_S = 1


class Health(health_pb2_grpc.HealthServicer):
    def __init__(
        self, database: Database, stopping: threading.Event, services: Collection[str], least_free_bytes: int
    ) -> None:
        self._database, self._stopping, self._least_free_bytes = database, stopping, least_free_bytes
        self._readiness_names = {"", *services}
        self._folders = [Path(tempfile.gettempdir()), *filter(None, [database.folder])]
        self._looking = threading.Lock()
        self._was_ready, self._looked_at = False, -_FRESH_S

    def is_ready(self) -> bool:
        """Callers that ask at once share one look."""
        if self._stopping.is_set() or not self._looking.acquire(timeout=_LOOK_PATIENCE_S):
            return False
        try:
            if time.monotonic() - self._looked_at >= _FRESH_S:
                has_space = all(has_room(folder, self._least_free_bytes) for folder in self._folders)
                self._was_ready = has_space and not self._database.was_just_full and self._database.is_ready()
                self._looked_at = time.monotonic()
            return self._was_ready
        finally:
            self._looking.release()

    def _status(self, name: str) -> str:
        """Liveness needs only an answer. The empty name, and each gRPC service's, ask for readiness."""
        if name != LIVENESS and name not in self._readiness_names:
            return "SERVICE_UNKNOWN"
        return "SERVING" if name == LIVENESS or self.is_ready() else "NOT_SERVING"

    def Check(
        self, request: health_pb2.HealthCheckRequest, context: grpc.ServicerContext
    ) -> health_pb2.HealthCheckResponse:
        if (status := self._status(request.service)) == "SERVICE_UNKNOWN":
            raise NotFound(f"health check named {request.service!r}")
        return health_pb2.HealthCheckResponse(status=status)

    def Watch(
        self, request: health_pb2.HealthCheckRequest, context: grpc.ServicerContext
    ) -> Iterator[health_pb2.HealthCheckResponse]:
        told, is_last = "", False
        while True:
            require_open()
            if (status := self._status(request.service)) != told:
                yield health_pb2.HealthCheckResponse(status=(told := status))
            if is_last:
                raise Away("SERVICE_UNAVAILABLE", "This replica is stopping.")
            is_last = self._stopping.wait(_WATCH_EVERY_S)
