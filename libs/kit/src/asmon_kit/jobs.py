"""Durable work on dbos queues, in the service's own database.

A job is enqueued in the transaction that calls for it, so it exists exactly when that commits. It runs at least
once, on any replica, and is tried until it succeeds: so each job must be safe to repeat.
"""

import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa
from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions
from opentelemetry import propagate, trace
from sqlmodel import Session
from tenacity import RetryCallState, Retrying, wait_random_exponential

from asmon_kit.database import REPLICAS
from asmon_kit.observability import gauge, traceparent
from asmon_kit.server import Service

_log = logging.getLogger(__name__)

_APPLICATION_VERSION = "1"
"""dbos resumes work only under the same version. It stays fixed across releases, as do jobs' names and arguments."""

_KEEP_FINISHED = timedelta(days=1)
_UNFINISHED = ["ENQUEUED", "PENDING"]
DELIVERY = "delivery"
"""The queue for calls to other services."""


def _log_retry(state: RetryCallState) -> None:
    error = state.outcome.exception() if state.outcome else None
    _log.warning(
        "A job failed and will be tried again", exc_info=error, extra={"fields": {"attempt": state.attempt_number}}
    )


class Jobs:
    def __init__(self, service: Service[Any]) -> None:
        self._service = service
        self._queues: dict[str, int | None] = {DELIVERY: None}
        self._queue_of: dict[str, str] = {}
        self._schedules: list[Any] = []
        self._client = DBOSClient(
            system_database_engine=service.database.engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=service.name,
            retry_connection_errors=False,
        )
        self._dbos = DBOS(
            config={
                "name": service.name,
                "system_database_url": service.database.url,
                "sys_db_pool_size": 8,
                "db_engine_kwargs": {"pool_pre_ping": True},
                "application_version": _APPLICATION_VERSION,
                "executor_id": service.settings.replica_id,
                "serializer": DBOSPortableJSONSerializer(),
                "use_listen_notify": False,
                "notification_listener_polling_interval_sec": 0.2,
                "scheduler_polling_interval_sec": 1,
                "log_level": "WARNING",
            }
        )
        self.every("0 * * * *", "forget_finished_jobs", self._forget_finished)

    def add_queue(self, name: str, workers: int) -> None:
        """A queue of which each replica works on at most `workers` jobs at a time."""
        self._queues[name] = workers

    def register(self, name: str, work: Callable[..., None], queue: str = DELIVERY) -> None:
        def workflow(parent: str, arguments: dict[str, Any]) -> None:
            context = propagate.extract({"traceparent": parent})
            with trace.get_tracer(__name__).start_as_current_span(f"job {name}", context, trace.SpanKind.CONSUMER):
                until_done = Retrying(wait=wait_random_exponential(0.2, max=10), before_sleep=_log_retry)
                DBOS.run_step({"name": name}, lambda: until_done(work, **arguments))
            # dbos frees this job's place only once it has returned.
            threading.Timer(0.02, self._wake, [queue]).start()

        self._queue_of[name] = queue
        workflow.__qualname__ = name
        DBOS.workflow(name=name, max_recovery_attempts=None)(workflow)

    def every(self, cron: str, name: str, work: Callable[[], None]) -> None:
        """Runs `work` on a dbos schedule, on one replica each time. A failure waits for the next time."""

        def workflow(_scheduled: Any, _context: Any) -> None:
            try:
                DBOS.run_step({"name": name}, work)
            except Exception:
                _log.warning("The scheduled job %s failed", name, exc_info=True)

        workflow.__qualname__ = name
        self._schedules.append(
            {"schedule_name": name, "workflow_fn": DBOS.workflow(name=name)(workflow), "schedule": cron}
        )

    def enqueue(self, session: Session, name: str, **arguments: Any) -> None:
        options: EnqueueOptions = {
            "workflow_name": name,
            "queue_name": self._queue_of[name],
            "app_version": _APPLICATION_VERSION,
        }
        self._client.enqueue_in_transaction(session, options, traceparent(), arguments)
        session.info.setdefault("queues", set()).add(self._queue_of[name])

    def unfinished(self, *names: str) -> list[dict[str, Any]]:
        """The arguments of each job of these names that is waiting or under way."""
        jobs = self._client.list_workflows(name=list(names), status=_UNFINISHED, load_output=False)
        return [arguments for job in jobs if job.input for _, arguments in [job.input["args"]]]

    def start(self) -> None:
        self._beat()
        DBOS.launch()
        for name, workers in self._queues.items():
            DBOS.register_queue(name, worker_concurrency=workers, polling_interval_sec=0.25)
        DBOS.apply_schedules(self._schedules)
        self._service.database.after_commit = self._wake_queues
        threading.Thread(target=self._watch_replicas, daemon=True).start()
        gauge("asmon.queue.depth", "Jobs that are waiting or under way", "queue", self._depths)

    def _wake(self, queue: str) -> None:
        if not self._service.stopping.is_set():
            DBOS.wake_queue(queue)

    def _wake_queues(self, session: Session) -> None:
        for queue in session.info.get("queues", ()):
            self._wake(queue)

    def _depths(self) -> dict[str, int]:
        waiting = self._client.list_workflows(status=_UNFINISHED, load_input=False, load_output=False)
        return {queue: sum(self._queue_of.get(job.name) == queue for job in waiting) for queue in self._queues}

    def _forget_finished(self) -> None:
        before = (datetime.now(UTC) - _KEEP_FINISHED).isoformat()
        old = self._client.list_workflows(
            status="SUCCESS", end_time=before, limit=20_000, load_input=False, load_output=False
        )
        self._client.delete_workflows([job.workflow_id for job in old])

    def _beat(self) -> dict[str, int]:
        """Counts a heartbeat of this replica, and returns every replica's count."""
        me = self._service.settings.replica_id
        with self._service.database.engine.begin() as connection:
            beat = REPLICAS.update().filter_by(replica_id=me).values(heartbeats=REPLICAS.c.heartbeats + 1)
            if not connection.execute(beat).rowcount:
                connection.execute(REPLICAS.insert().values((me, 0)))
            return {row.replica_id: row.heartbeats for row in connection.execute(REPLICAS.select())}

    def _watch_replicas(self) -> None:
        """Takes over the jobs of any replica whose count stands still. Counts need no agreement between clocks."""
        timeout_s = self._service.settings.replica_timeout_s
        seen: dict[str, tuple[int, float]] = {}
        while not self._service.stopping.wait(timeout_s / 5):
            try:
                for replica, count in self._beat().items():
                    if replica not in seen or seen[replica][0] != count:
                        seen[replica] = count, time.monotonic()
                    elif time.monotonic() - seen[replica][1] > timeout_s:
                        _log.warning("Taking over the jobs of the silent replica %s", replica)
                        DBOS.recover_workflows([replica])
                        with self._service.database.engine.begin() as connection:
                            connection.execute(REPLICAS.delete().filter_by(replica_id=replica, heartbeats=count))
            except sa.exc.SQLAlchemyError as error:
                seen.clear()
                _log.warning("No heartbeat: %s", getattr(error, "orig", error))
