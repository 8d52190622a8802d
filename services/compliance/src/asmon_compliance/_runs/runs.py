"""A run as durable work: a job that plans it, and a job for each batch of resources."""

import hashlib
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import lru_cache, partial, reduce

import polars as pl
import sqlalchemy as sa
from opentelemetry import propagate, trace
from pydantic import ValidationError
from sqlmodel import Session, func, select

from asmon.ingest.v1 import ingest_pb2
from asmon_compliance._inputs import wordings
from asmon_compliance._inputs.inputs import Batch, Input, widened
from asmon_compliance._platform import Platform
from asmon_compliance._rules import verdicts
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.rulebook import Editions, Rulebook
from asmon_compliance._runs import earlier_rules, planning, results
from asmon_compliance._runs.builds import THIS_BUILD
from asmon_compliance._tables import RunResultRow, RunRow
from asmon_kit.calling.client import all_pages
from asmon_kit.data.stored_data import StoredData
from asmon_kit.errors import NotFound, NotNow, Refusal
from asmon_kit.market.time import INTERVAL_MS, day_end, day_start
from asmon_kit.queues.failures import will_pass
from asmon_kit.queues.jobs import Subject

QUEUE = "assessment"
_MOST_LINKS = 100
"""A span keeps few more."""

_log = logging.getLogger(__name__)


def find_run(session: Session, run_id: str) -> RunRow:
    match = re.fullmatch(r"run-([0-9]{1,9})", run_id)
    if not match or not (run := session.get(RunRow, int(match[1]))):
        raise NotFound(f"run {run_id!r}")
    return run


def finished_run(session: Session, run_id: str) -> RunRow:
    run = find_run(session, run_id)
    if run.state != "SUCCEEDED":
        raise NotNow(
            "RUN_NOT_FINISHED", f"{run_id} {'has failed' if run.error else 'is still running'}, so it has no results."
        )
    return run


def editions_of(run: RunRow) -> Editions:
    return _parsed(run.editions)


@lru_cache(maxsize=16)
def _parsed(editions: str) -> Editions:
    return Editions.model_validate_json(editions)


def cut_short_at(run: RunRow) -> int | None:
    """Return the end of the last interval that had ended when a run was made, if its days were not yet over."""
    is_cut_short = run.ended_by_ms is not None and run.ended_by_ms < day_end(run.last_day)
    return run.ended_by_ms // INTERVAL_MS * INTERVAL_MS if run.ended_by_ms and is_cut_short else None


def method_of(editions: Editions) -> str:
    return hashlib.sha256(f"{THIS_BUILD} {editions.model_dump_json()}".encode()).hexdigest()[:16]


def describe_run(platform: Platform, verb: str, run_id: str) -> Subject:
    with platform.database.read() as session:
        return Subject(f"{verb} {run_id}", ["ECO"], find_run(session, run_id).billing_period, run_id=run_id)


class Runs:
    def __init__(self, platform: Platform, workers: int, on_success: Callable[[Session, RunRow], None]) -> None:
        self._platform, self._on_success = platform, on_success
        platform.jobs.add_queue(QUEUE, workers)
        platform.jobs.register("plan_run", self._plan, QUEUE, partial(self._describe, "Plan"))
        platform.jobs.register("assess_batch", self._assess, QUEUE, partial(self._describe, "Assess a part of"))

    def _describe(self, verb: str, run_number: int, **_: object) -> Subject:
        return describe_run(self._platform, verb, f"run-{run_number}")

    def create(
        self,
        session: Session,
        first: date,
        last: date,
        revision: int,
        editions: Editions,
        reuses: bool = True,
        billing_period: str = "",
    ) -> RunRow:
        run = RunRow(
            number=session.exec(select(func.coalesce(func.max(RunRow.number), 0))).one() + 1,
            first_day=first,
            last_day=last,
            revision=revision,
            editions=editions.model_dump_json(),
            method=method_of(editions),
            reuses=reuses,
            billing_period=billing_period,
            create_ms=(now_ms := self._platform.clock()),
            ended_by_ms=now_ms,
            last_definition=wordings.last_definition(session),
        )
        session.add(run)
        self._platform.jobs.enqueue(session, "plan_run", run_number=run.number)
        return run

    @contextmanager
    def _working_on(self, run_number: int) -> Iterator[RunRow]:
        """An absent service or database is left to the job's retries. Anything else would recur, and fails the run."""
        with self._platform.database.read() as session:
            run = session.get_one(RunRow, run_number)
        try:
            yield run
        except (Exception, pl.exceptions.PanicException) as error:
            if will_pass(error):
                raise
            _log.exception("%s has failed", run.run_id)
            with self._platform.database.write() as session:
                if (run := session.get_one(RunRow, run_number)).state == "RUNNING":
                    run.state, run.error, run.failed_in = "FAILED", _cause_of(error), THIS_BUILD

    def _plan(self, run_number: int) -> None:
        with self._working_on(run_number) as run:
            if run.state != "RUNNING":
                return
            editions = editions_of(run)
            plan = planning.plan(self._platform, run, editions, method_of(editions))
            with self._platform.database.write() as session:
                if (run := session.get_one(RunRow, run_number)).task_count is not None or run.state != "RUNNING":
                    return
                run.task_count, run.method = len(plan.tasks), method_of(editions)
                links = [
                    {"run_number": run_number, "resource_name": resource, "day": day, "result_id": result_id}
                    for (resource, day), result_id in plan.reused.items()
                ]
                if links:
                    session.connection().execute(sa.insert(RunResultRow), links)
                for task, (resources, first, last) in enumerate(plan.tasks):
                    self._platform.jobs.enqueue(
                        session,
                        "assess_batch",
                        run_number=run_number,
                        task=task,
                        resources=resources,
                        first=str(first),
                        last=str(last),
                    )
                self._finish_if_done(session, run)

    def _assess(self, run_number: int, task: int, resources: list[str], first: str, last: str) -> None:
        with self._working_on(run_number) as run:
            if run.state != "RUNNING" or task in run.done_tasks:
                return
            editions, days = editions_of(run), (date.fromisoformat(first), date.fromisoformat(last))
            rulebook, read_days = editions.on(days[0]), planning.days_to_read(editions, *days)
            with self._platform.database.read() as session:
                definitions = wordings.Definitions.of(session, run)
                earlier = earlier_rules.rules_before(session, rulebook, *days)
                decided = earlier_rules.decided_resources(session, *days) if earlier else set()
            data = StoredData(self._platform.data, run.revision)
            batch = Batch(data, resources, *read_days, rulebook.rules, definitions, run.ended_by_ms)
            made, revisions_read, pause = [], set(), self._platform.right_of_way.for_a_worker()
            for resource in resources:
                is_decided = resource in decided
                for result, revisions in _results(
                    resource, batch, rulebook, earlier, is_decided, days, read_days, pause
                ):
                    pause()
                    made.append(result)
                    revisions_read.update(revisions)
            self._link_submissions(revisions_read)
            with self._platform.database.write() as session:
                run = session.get_one(RunRow, run_number)
                if run.state == "RUNNING" and task not in run.done_tasks:
                    results.store(session, run_number, made)
                    run.done_tasks = [*run.done_tasks, task]
                    self._finish_if_done(session, run)

    def _finish_if_done(self, session: Session, run: RunRow) -> None:
        if run.state == "RUNNING" and len(run.done_tasks) == run.task_count:
            run.state = "SUCCEEDED"
            self._on_success(session, run)

    def _link_submissions(self, revisions: set[int]) -> None:
        """Link this job's span to the traces in which its data was submitted."""
        request = ingest_pb2.ListSubmissionsRequest(revisions=sorted(revisions)[-_MOST_LINKS:])
        for submission in all_pages(self._platform.submissions.ListSubmissions, request) if revisions else ():
            submitted = trace.get_current_span(propagate.extract({"traceparent": submission.traceparent}))
            trace.get_current_span().add_link(submitted.get_span_context(), {"asmon.revision": submission.revision})


def _cause_of(error: BaseException) -> str:
    if isinstance(error, Refusal):
        return str(error)
    if isinstance(error, ValidationError) and error.title == Rules.__name__:
        name = error.errors()[0]["loc"][0]
        return f"A replica of {THIS_BUILD} cannot read the rulebook's {name}. Run it again once all are upgraded."
    return f"An unexpected {type(error).__name__}; the service's log has the cause."


def _results(
    resource: str,
    batch: Batch,
    rulebook: Rulebook,
    earlier: Sequence[Rules],
    is_decided: bool,
    days: tuple[date, date],
    read_days: tuple[date, date],
    pause: Callable[[], None],
) -> Iterator[tuple[results.NewResult, list[int]]]:
    """Yield one resource's results, with the revisions that each read.

    Its samples are freed before the next is read.
    """
    inputs, is_pooled = list(batch.inputs(resource)), rulebook.rules.averaging == "billing_period"
    assessed = verdicts.assess([each.day for each in inputs], rulebook.rules, pause)
    for rules in earlier:
        earlier_rules.add_earlier_digests([each.day for each in inputs], assessed, rules, is_decided)
    for source, assessments in zip(inputs, assessed, strict=True):
        if days[0] <= source.day.day <= days[1]:
            source = _pooled(source, inputs, *read_days) if is_pooled else source
            yield results.encode(resource, source, rulebook.name, assessments), source.revisions


def _pooled(source: Input, period: list[Input], first: date, last: date) -> Input:
    """Under an average over the period, each day has read what any of them has, and would read a new schedule."""
    reads = reduce(widened, (each.reads for each in period), {"SCHEDULES": [day_start(first), day_end(last)]})
    return replace(source, reads=reads, revisions=sorted({revision for each in period for revision in each.revisions}))
