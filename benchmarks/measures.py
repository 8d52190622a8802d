"""Each measurement, taken through the real services."""

import json
import random
import shutil
import statistics
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Annotated

import numpy as np
import polars as pl
import typer

from asmon.common.v1 import jobs_pb2, jobs_pb2_grpc
from asmon.compliance.v1 import advisory_pb2, cycle_pb2, verdicts_pb2
from asmon.compliance.v1 import assessment_pb2 as pb
from asmon.ingest.v1 import datasets_pb2, ingest_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_cli._demo.simulator import Market
from asmon_cli._output import terminal
from asmon_cli._runs import runs
from asmon_cli._transfers import files
from asmon_kit.market.time import INTERVAL_MS, INTERVALS_PER_DAY, OFFSET_MS, day_start
from asmon_kit.messages.wire import Key
from asmon_kit.party.client import Client, Failure, new_id, wait_for
from benchmarks.market import format_of

PATIENCE_S = 1800
_TICKS_A_SECOND = 100
"""As Linux reports them."""

Figures = dict[str, float]
Repeats = Annotated[int, typer.Option(min=1, help="Each figure is the median of this many runs.")]


def medians(repeated: Sequence[Figures]) -> Figures:
    return {name: statistics.median(figures[name] for figures in repeated) for name in repeated[0]}


def report(figures: Figures, path: Path) -> None:
    path.write_text(json.dumps(figures, indent=2))
    terminal.table(
        ["measure", "value"],
        ((name, f"{value:,}" if isinstance(value, int) else f"{value:,.2f}") for name, value in figures.items()),
    )


@contextmanager
def timed(figures: Figures, name: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    figures[name] = figures.get(name, 0) + time.perf_counter() - started


def submit(client: Client, paths: list[Path]) -> None:
    files.submit_all(client, paths, ingest_pb2.FileHeader())


def peak_gb(pid: int) -> float:
    (line,) = (line for line in Path(f"/proc/{pid}/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(line.split()[1]) * 1024 / 1e9


def processor_s(pids: Iterable[int]) -> float:
    """The processor time that some processes have used."""
    stats = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(stat[11]) + int(stat[12]) for stat in stats) / _TICKS_A_SECOND


def unfinished_jobs(client: Client) -> list[jobs_pb2.Job]:
    stubs = (jobs_pb2_grpc.JobServiceStub(client.connections[name].channel) for name in ("compliance", "settlement"))
    jobs = [job for stub in stubs for job in stub.ListJobs(jobs_pb2.ListJobsRequest()).jobs]
    if parked := [job for job in jobs if job.state == job.STATE_PARKED]:
        raise Failure(f"{parked[0].subject}: {parked[0].last_error}")
    return jobs


def await_jobs(client: Client) -> None:
    wait_for("the jobs", lambda: not unfinished_jobs(client), PATIENCE_S)


def typed_requests(output_file: Path, times: str) -> list[bytes]:
    """A day's output as serialised typed messages, one for each resource."""
    time_ms = pl.col("TIMESTAMP").str.to_datetime(format_of(output_file, times)).dt.epoch("ms") - OFFSET_MS
    rows = pl.read_csv(output_file).with_columns(time_ms)
    batches = (
        datasets_pb2.Batch(
            samples=[
                datasets_pb2.Samples(
                    name=name, time_unix_ms=own["TIMESTAMP"].to_list(), values=own["ACTUAL_MW"].to_list()
                )
            ]
        )
        for (name,), own in rows.partition_by("RESOURCE_NAME", as_dict=True).items()
    )
    return [ingest_pb2.SubmitDataRequest(batch=batch).SerializeToString() for batch in batches]


def submit_typed(client: Client, requests: list[bytes]) -> None:
    header = ingest_pb2.DataHeader(request_id=new_id(), dataset="DATASET_OUTPUT")  # type: ignore[arg-type]
    send = client.connections["ingest"].channel.stream_unary("/asmon.ingest.v1.SubmissionService/SubmitData")  # type: ignore[var-annotated]
    send(iter([ingest_pb2.SubmitDataRequest(header=header).SerializeToString(), *requests]))


def correct_one_resource_day(client: Client, market: Market, day: date, folder: Path) -> None:
    """An hour at noon of one plant's output."""
    times = (f"{day} 12:{second // 60:02}:{second % 60:02}" for second in range(3600))
    path = folder / "correction.csv"
    path.write_text(
        "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW\n" + "".join(f"{when},{market.plants[0].name},1\n" for when in times)
    )
    submit(client, [path])


def latencies_ms(
    client: Client, run: pb.Run, market: Market, days: list[date], go_on: Callable[[int], bool]
) -> Figures:
    """The 99th percentile of listing a page, with varied filters, and of explaining a verdict picked at random."""
    chance, taken = random.Random(1), {"list": list[float](), "explain": list[float]()}
    while go_on(len(taken["list"])):
        plant, day = chance.choice(market.plants), chance.choice(days)
        listing = chance.choice(
            [
                pb.ListVerdictsRequest(run_id=run.run_id, trading_day=str(day)),
                pb.ListVerdictsRequest(run_id=run.run_id, resource_name=plant.name),
                pb.ListVerdictsRequest(run_id=run.run_id, provider=plant.provider, outcome=verdicts_pb2.OUTCOME_BREACH),
            ]
        )
        key = Key(plant.name, plant.reserve_type, day_start(day) + chance.randint(1, INTERVALS_PER_DAY) * INTERVAL_MS)
        once: Figures = {}
        with timed(once, "list"):
            client.assessment.ListVerdicts(listing)
        with timed(once, "explain"):
            list(client.assessment.ExplainVerdicts(pb.ExplainVerdictsRequest(run_id=run.run_id, keys=[key.message()])))
        for name, seconds in once.items():
            taken[name].append(seconds * 1000)
        time.sleep(0.02)
    return {f"{name}_p99_ms": float(np.percentile(values, 99)) for name, values in taken.items()} | {
        "calls": len(taken["list"])
    }


def latencies_during_a_run(client: Client, run: pb.Run, market: Market, days: list[date]) -> Figures:
    repeating = threading.Thread(
        target=runs.await_run, args=(client, runs.create_run(client, repeat_run_id=run.run_id))
    )
    repeating.start()
    return latencies_ms(client, run, market, days, lambda count: not count or repeating.is_alive())


def append_rows(source: Path, target: Path) -> None:
    with source.open("rb") as rows, target.open("ab") as whole:
        if whole.tell():
            rows.readline()
        shutil.copyfileobj(rows, whole)


def issue_statement(client: Client, period: str) -> None:
    """Takes the period to its preliminary statement, which a regulation study stands beside."""
    runs.await_run(
        client, client.cycle.AssessPeriod(cycle_pb2.AssessPeriodRequest(request_id=new_id(), billing_period=period)).run
    )
    client.cycle.FurnishResults(cycle_pb2.FurnishResultsRequest(request_id=new_id(), billing_period=period))
    client.cycle.SubmitFeedback(
        cycle_pb2.SubmitFeedbackRequest(request_id=new_id(), billing_period=period, confirms=True)
    )
    client.cycle.Consolidate(
        cycle_pb2.ConsolidateRequest(request_id=new_id(), billing_period=period, pay_undecided=True, reason="Benchmark")
    )
    wait_for(
        "the findings",
        lambda: client.settlement.GetPeriod(settlement_pb2.GetPeriodRequest(billing_period=period)).next_kind,
    )
    request = settlement_pb2.IssueStatementRequest(
        request_id=new_id(), billing_period=period, kind=settlement_pb2.Statement.KIND_PRELIMINARY
    )
    runs.await_documents(client, client.settlement.IssueStatement(request).statement)


def score_regulation(client: Client, period: str) -> int:
    study = client.advisory.StudyRegulation(advisory_pb2.StudyRegulationRequest(billing_period=period))
    return sum(len(response.result.hours) for response in study)
