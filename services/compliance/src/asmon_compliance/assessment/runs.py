"""A run as durable work: a job that plans it, and a job for each batch of resources."""

import hashlib
import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

import polars as pl
import sqlalchemy as sa
from opentelemetry import propagate, trace
from sqlmodel import Session, col, func, select

import asmon_compliance
from asmon.ingest.v1 import ingest_pb2
from asmon_compliance.assessment import earlier_rules, results
from asmon_compliance.assessment.inputs import Batch, Input
from asmon_compliance.assessment.staleness import Changes
from asmon_compliance.platform import Platform
from asmon_compliance.rules import verdicts
from asmon_compliance.rules.parameters import Rules
from asmon_compliance.rules.rulebook import Editions, Rulebook
from asmon_compliance.tables import RunResultRow, RunRow
from asmon_kit.client import all_pages, is_transient
from asmon_kit.database import DATABASE_AWAY
from asmon_kit.errors import NotFound, NotNow
from asmon_kit.market_time import BillingPeriod, day_end, day_start, days_between
from asmon_kit.stored_data import StoredData

QUEUE = "assessment"
RESOURCE_DAYS_PER_TASK = 250
_LEAST_RESOURCE_DAYS = 25
_LEAST_TASKS = 4
_log = logging.getLogger(__name__)

Unit = tuple[str, date]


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
    return Editions.model_validate_json(run.editions)


def method_of(editions: Editions) -> str:
    return hashlib.sha256(f"{asmon_compliance.__version__} {editions.model_dump_json()}".encode()).hexdigest()[:16]


def _governed_days(editions: Editions, day: date) -> tuple[date, date]:
    """The days of a billing period that share a day's rulebook."""
    days = [other for other in BillingPeriod.of(day).days if editions.on(other) is editions.on(day)]
    return days[0], days[-1]


class Runs:
    def __init__(self, platform: Platform, workers: int, on_success: Callable[[Session, RunRow], None]) -> None:
        self._platform, self._on_success = platform, on_success
        platform.jobs.add_queue(QUEUE, workers)
        platform.jobs.register("plan_run", self._plan, QUEUE)
        platform.jobs.register("assess_batch", self._assess, QUEUE)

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
            create_ms=self._platform.clock(),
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
            if is_transient(error) or isinstance(error, DATABASE_AWAY):
                raise
            _log.exception("%s has failed", run.run_id)
            with self._platform.database.write() as session:
                if (run := session.get_one(RunRow, run_number)).state == "RUNNING":
                    run.state, run.error = (
                        "FAILED",
                        f"An unexpected {type(error).__name__}; the service's log has the cause.",
                    )

    def _plan(self, run_number: int) -> None:
        with self._working_on(run_number) as run:
            reusable, wanted = self._survey(run)
            tasks = list(_tasks(wanted - reusable.keys(), editions_of(run)))
            for resources, first, last in tasks:
                for unit in ((resource, day) for resource in resources for day in days_between(first, last)):
                    reusable.pop(unit, None)
            with self._platform.database.write() as session:
                if (run := session.get_one(RunRow, run_number)).task_count is not None:
                    return
                run.task_count = len(tasks)
                links = [
                    {"run_number": run_number, "resource_name": resource, "day": day, "result_id": result_id}
                    for (resource, day), result_id in reusable.items()
                ]
                if links:
                    session.connection().execute(sa.insert(RunResultRow), links)
                for task, (resources, first, last) in enumerate(tasks):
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

    def _survey(self, run: RunRow) -> tuple[dict[Unit, int], set[Unit]]:
        """The results that an earlier run can lend, and every resource-day that has a reserve schedule."""
        reusable: dict[Unit, int] = {}
        unknown_days = set(days_between(run.first_day, run.last_day))
        wanted: set[Unit] = set()
        with self._platform.database.read() as session:
            alike = select(RunRow).where(
                RunRow.state == "SUCCEEDED",
                RunRow.method == run.method,
                RunRow.revision <= run.revision,
                RunRow.first_day <= run.last_day,
                RunRow.last_day >= run.first_day,
            )
            if run.reuses and (base := session.exec(alike.order_by(col(RunRow.number).desc()).limit(1)).first()):
                changes = Changes(self._platform, base.revision, run.revision, run.last_day)
                unknown_days -= set(days_between(base.first_day, base.last_day))
                unknown_days |= {day for _, day in changes.scheduled(run.first_day, run.last_day)}
                links = select(
                    col(RunResultRow.resource_name), col(RunResultRow.day), col(RunResultRow.result_id)
                ).where(
                    RunResultRow.run_number == base.number, col(RunResultRow.day).between(run.first_day, run.last_day)
                )
                reusable = {(resource, day): result_id for resource, day, result_id in session.exec(links)}
                wanted = {unit for unit in reusable if unit[1] not in unknown_days}
                for result in changes.candidates(session, base):
                    if changes.touching(result):
                        reusable.pop((result.resource_name, result.day), None)
        if unknown_days and run.revision:
            for part in StoredData(self._platform.data, run.revision).parts(
                "SCHEDULES", min(unknown_days), max(unknown_days)
            ):
                reserves = part.rows.filter((pl.col("commodity") != "EN") & (pl.col("scheduled_mw") > 0))
                wanted |= {(resource, part.day) for resource in reserves["resource_name"].unique()}
        return reusable, wanted

    def _assess(self, run_number: int, task: int, resources: list[str], first: str, last: str) -> None:
        with self._working_on(run_number) as run:
            if run.state != "RUNNING" or task in run.done_tasks:
                return
            editions, days = editions_of(run), (date.fromisoformat(first), date.fromisoformat(last))
            rulebook = editions.on(days[0])
            is_pooled = rulebook.rules.averaging == "billing_period"
            read_days = _governed_days(editions, days[0]) if is_pooled else days
            batch = Batch(StoredData(self._platform.data, run.revision), resources, *read_days, rulebook.rules)
            with self._platform.database.read() as session:
                is_corrected = not earlier_rules.is_uncorrected(rulebook)
                earlier = earlier_rules.uncorrected_rules(session, *days) if is_corrected else None
            made, revisions_read = [], set()
            for resource in resources:
                for result, revisions in _results(resource, batch, rulebook, earlier, days, read_days):
                    made.append(result)
                    revisions_read.update(revisions)
            self._link_submissions(revisions_read)
            with self._platform.database.write() as session:
                run = session.get_one(RunRow, run_number)
                if task not in run.done_tasks:
                    results.store(session, run_number, made)
                    run.done_tasks = [*run.done_tasks, task]
                    self._finish_if_done(session, run)

    def _finish_if_done(self, session: Session, run: RunRow) -> None:
        if run.state == "RUNNING" and len(run.done_tasks) == run.task_count:
            run.state = "SUCCEEDED"
            self._on_success(session, run)

    def _link_submissions(self, revisions: set[int]) -> None:
        """Links this job's span to the traces in which its data was submitted."""
        request = ingest_pb2.ListSubmissionsRequest(revisions=sorted(revisions))
        for submission in all_pages(self._platform.submissions.ListSubmissions, request) if revisions else ():
            submitted = trace.get_current_span(propagate.extract({"traceparent": submission.traceparent}))
            trace.get_current_span().add_link(submitted.get_span_context(), {"asmon.revision": submission.revision})


def _results(
    resource: str,
    batch: Batch,
    rulebook: Rulebook,
    earlier: Rules | None,
    days: tuple[date, date],
    read_days: tuple[date, date],
) -> Iterator[tuple[results.NewResult, list[int]]]:
    """One resource's results, with the revisions that each read. Its samples are freed before the next is read."""
    inputs, is_pooled = list(batch.inputs(resource)), rulebook.rules.averaging == "billing_period"
    assessed = verdicts.assess([each.day for each in inputs], rulebook.rules)
    if earlier:
        earlier_rules.add_earlier_digests([each.day for each in inputs], assessed, earlier)
    for source, assessments in zip(inputs, assessed, strict=True):
        if days[0] <= source.day.day <= days[1]:
            source = _pooled(source, inputs, *read_days) if is_pooled else source
            yield results.encode(resource, source, rulebook.name, assessments), source.revisions


def _pooled(source: Input, period: list[Input], first: date, last: date) -> Input:
    """Under an average over the period, each day has read what any of them has, and would read a new schedule."""
    reads = {"SCHEDULES": [day_start(first), day_end(last)]}
    for dataset, (start_ms, end_ms) in (read for each in period for read in each.reads.items()):
        known = reads.get(dataset, [start_ms, end_ms])
        reads[dataset] = [min(start_ms, known[0]), max(end_ms, known[1])]
    return replace(source, reads=reads, revisions=sorted({revision for each in period for revision in each.revisions}))


def _tasks(units: set[Unit], editions: Editions) -> Iterator[tuple[list[str], date, date]]:
    """Batches of resources, each with a range of days that share a billing period and a rulebook."""
    segment_of = {day: _governed_days(editions, day) for day in {day for _, day in units}}
    days_of: dict[tuple[tuple[date, date], str], list[date]] = defaultdict(list)
    for resource, day in sorted(units):
        days_of[segment_of[day], resource].append(day)
    size = min(RESOURCE_DAYS_PER_TASK, max(len(units) // _LEAST_TASKS + 1, _LEAST_RESOURCE_DAYS))
    for segment in sorted(set(segment_of.values())):
        batch: dict[str, list[date]] = {}
        queue = sorted((days[0], days[-1], resource) for (of, resource), days in days_of.items() if of == segment)
        is_pooled = editions.on(segment[0]).rules.averaging == "billing_period"
        for n, (first, last, resource) in enumerate(queue, 1):
            batch[resource] = [first, last]
            start, end = min(days[0] for days in batch.values()), max(days[1] for days in batch.values())
            read = segment if is_pooled else (start, end)
            if len(batch) * ((read[1] - read[0]).days + 1) >= size or n == len(queue):
                yield list(batch), start, end
                batch = {}
