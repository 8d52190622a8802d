"""Durable work on dbos queues, in the service's own database.

A job is enqueued in the transaction that calls for it, so it exists exactly when that commits. It runs at least
once, on any replica, and is tried until it succeeds or is parked: so each job must be safe to repeat.
"""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from dbos import DBOS, DBOSClient, DBOSConfig, DBOSPortableJSONSerializer, EnqueueOptions, WorkflowStatus
from opentelemetry import propagate, trace
from sqlmodel import Session

from asmon.common.v1 import jobs_pb2
from asmon_kit.messages.wire import ROLE, timestamp
from asmon_kit.observability import gauge, traceparent
from asmon_kit.queues import replicas
from asmon_kit.queues.failures import Attempts
from asmon_kit.serving.server import Service

_log = logging.getLogger(__name__)

_APPLICATION_VERSION = "1"
"""dbos resumes work only under the same version. It stays fixed across releases, as do jobs' names and arguments."""

_KEEP_FINISHED = timedelta(days=1)
_CRASHING = "MAX_RECOVERY_ATTEMPTS_EXCEEDED"
_PARKED = ["ERROR", _CRASHING]
_GOING = ["DELAYED", "ENQUEUED", "PENDING"]
_UNFINISHED = [*_GOING, *_PARKED]
_LAST_ERROR = "last_error"
DELIVERY = "delivery"
"""The queue for calls to other services."""


@dataclass(frozen=True)
class Subject:
    """What a job is to do, and the roles that wait for it."""

    words: str
    awaited_by: Sequence[str] = ()
    billing_period: str = ""
    case_id: str = ""
    run_id: str = ""


def _arguments_of(job: WorkflowStatus) -> dict[str, Any]:
    return dict(job.input["args"][1]) if job.input else {}


def _age_s(job: WorkflowStatus) -> int:
    return max(int(time.time() - (job.created_at or 0) / 1000), 0)


def _oldest_age_s(jobs: list[WorkflowStatus]) -> int:
    return max(map(_age_s, jobs), default=0)


class Jobs:
    def __init__(self, service: Service[Any]) -> None:
        self._service = service
        self._queues: dict[str, int | None] = {DELIVERY: None}
        self._queue_of: dict[str, str] = {}
        self._describe: dict[str, Callable[..., Subject]] = {}
        self._schedules: list[Any] = []
        self._client = DBOSClient(
            system_database_engine=service.database.engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=service.name,
            retry_connection_errors=False,
        )
        config: DBOSConfig = {
            "name": service.name,
            "system_database_url": service.database.url,
            "application_version": _APPLICATION_VERSION,
            "executor_id": service.settings.replica_id,
            "serializer": DBOSPortableJSONSerializer(),
            "use_listen_notify": False,
            "notification_listener_polling_interval_sec": 0.2,
            "scheduler_polling_interval_sec": 1,
            "log_level": "WARNING",
        }
        if not service.database.is_sqlite:
            # One pool, so that a replica's connections have one limit.
            config["system_database_engine"] = service.database.engine
        self._dbos = DBOS(config=config)
        self.every("0 * * * *", "forget_finished_jobs", self._forget_finished)

    def add_queue(self, name: str, workers: int) -> None:
        """Add a queue of which each replica works on at most `workers` jobs at a time."""
        self._queues[name] = workers

    def register(
        self,
        name: str,
        work: Callable[..., None],
        queue: str = DELIVERY,
        describe: Callable[..., Subject] | None = None,
    ) -> None:
        """`describe` takes the same arguments as `work`."""
        settings = self._service.settings

        def workflow(parent: str, arguments: dict[str, Any]) -> None:
            context = propagate.extract({"traceparent": parent})
            attempts = Attempts(settings.job_patience_s, partial(DBOS.set_event, _LAST_ERROR))
            with trace.get_tracer(__name__).start_as_current_span(f"job {name}", context, trace.SpanKind.CONSUMER):
                DBOS.run_step({"name": name}, lambda: attempts.run(partial(self._if_admitted, work, **arguments)))
            # dbos frees this job's place only once it has returned.
            threading.Timer(0.02, self._wake, [queue]).start()

        self._queue_of[name], self._describe[name] = queue, describe or (lambda **_: Subject(name))
        workflow.__qualname__ = name
        DBOS.workflow(name=name, max_recovery_attempts=settings.job_max_restarts)(workflow)

    def _if_admitted(self, work: Callable[..., None], /, **arguments: Any) -> None:
        self._service.admit_job()
        work(**arguments)

    def every(self, cron: str, name: str, work: Callable[[], None]) -> None:
        """Run `work` on a dbos schedule, on one replica each time. A failure waits for the next time."""

        def workflow(_scheduled: Any, _context: Any) -> None:
            try:
                DBOS.run_step({"name": name}, lambda: self._if_admitted(work))
            except Exception:
                _log.warning("The scheduled job %s failed", name, exc_info=True)

        workflow.__qualname__ = name
        self._schedules.append(
            {"schedule_name": name, "workflow_fn": DBOS.workflow(name=name)(workflow), "schedule": cron}
        )

    def enqueue(self, session: Session, name: str, **arguments: Any) -> None:
        self._enqueue(session, name, arguments)

    def enqueue_after(self, delay_s: float, session: Session, name: str, **arguments: Any) -> None:
        """Enqueue a job that holds no worker while it waits."""
        self._enqueue(session, name, arguments, delay_s=delay_s)

    def _enqueue(
        self, session: Session, name: str, arguments: dict[str, Any], job_id: str = "", delay_s: float = 0
    ) -> None:
        options: EnqueueOptions = {
            "workflow_name": name,
            "queue_name": self._queue_of[name],
            "app_version": _APPLICATION_VERSION,
        }
        if delay_s:
            options["delay_seconds"] = delay_s
        if job_id:
            options["workflow_id"] = job_id
        self._client.enqueue_in_transaction(session, options, traceparent(), arguments)
        session.info.setdefault("queues", set()).add(self._queue_of[name])

    def _find(self, statuses: list[str], names: Sequence[str] = (), **filters: Any) -> list[WorkflowStatus]:
        """Return the jobs in some statuses, oldest first."""
        return self._client.list_workflows(
            name=list(names or self._queue_of), status=statuses, load_output=False, **filters
        )

    def unfinished(self, *names: str) -> list[dict[str, Any]]:
        """Return the arguments of each job of these names that is waiting, under way or parked."""
        return [_arguments_of(job) for job in self._find(_UNFINISHED, names)]

    def listed(self, parked_only: bool = False, **window: int) -> list[jobs_pb2.Job]:
        """`window` has an offset and a limit."""
        return [self._message(job) for job in self._find(_PARKED if parked_only else _UNFINISHED, (), **window)]

    def _message(self, job: WorkflowStatus) -> jobs_pb2.Job:
        subject = self._describe[job.name](**_arguments_of(job))
        last_error = "" if job.status == "ENQUEUED" else DBOS.get_all_events(job.workflow_id).get(_LAST_ERROR, "")
        if job.status == _CRASHING:
            last_error = "Its replica stopped again and again while it was under way, so it may be the cause."
        return jobs_pb2.Job(
            job_id=job.workflow_id,
            service=self._service.name,
            name=job.name,
            state={"ENQUEUED": jobs_pb2.Job.STATE_QUEUED, "PENDING": jobs_pb2.Job.STATE_RUNNING}.get(
                job.status, jobs_pb2.Job.STATE_PARKED
            ),
            subject=subject.words,
            create_time=timestamp(job.created_at),
            age_s=_age_s(job),
            last_error=last_error,
            billing_period=subject.billing_period,
            case_id=subject.case_id,
            run_id=subject.run_id,
            awaited_by=map(ROLE.number, subject.awaited_by),
        )

    def retry(self, job_id: str) -> str | None:
        """Put a new job in the place of a parked one, and give its id. That follows from the old one's, so that
        doing this twice makes one job.
        """
        for job in self._find(_PARKED, workflow_ids=[job_id]):
            new_id = str(uuid.uuid5(uuid.NAMESPACE_OID, job_id))
            with self._service.database.write() as session:
                self._enqueue(session, job.name, _arguments_of(job), new_id)
            self.discard([job_id])
            return new_id
        return None

    def discard(self, job_ids: list[str]) -> None:
        self._client.delete_workflows(job_ids)

    def start(self) -> None:
        replicas.beat(self._service)
        DBOS.launch()
        for name, workers in self._queues.items():
            DBOS.register_queue(name, worker_concurrency=workers, polling_interval_sec=0.25)
        DBOS.apply_schedules(self._schedules)
        self._service.database.after_commit = self._wake_queues
        threading.Thread(target=replicas.watch, args=[self._service], daemon=True).start()
        for name, description, statuses, measure in (
            ("asmon.queue.depth", "Jobs that are waiting or under way", _GOING, len),
            ("asmon.queue.parked", "Jobs that are parked", _PARKED, len),
            ("asmon.queue.oldest_age_s", "Age of the oldest job that is not done", _UNFINISHED, _oldest_age_s),
        ):
            gauge(name, description, "queue", partial(self._by_queue, statuses, measure))

    def _wake(self, queue: str) -> None:
        if not self._service.stopping.is_set():
            DBOS.wake_queue(queue)

    def _wake_queues(self, session: Session) -> None:
        for queue in session.info.get("queues", ()):
            self._wake(queue)

    def _by_queue(self, statuses: list[str], measure: Callable[[list[WorkflowStatus]], int]) -> dict[str, int]:
        jobs = self._find(statuses, load_input=False)
        return {queue: measure([job for job in jobs if self._queue_of[job.name] == queue]) for queue in self._queues}

    def _forget_finished(self) -> None:
        before = (datetime.now(UTC) - _KEEP_FINISHED).isoformat()
        old = self._client.list_workflows(
            status="SUCCESS", end_time=before, limit=20_000, load_input=False, load_output=False
        )
        self._client.delete_workflows([job.workflow_id for job in old])
