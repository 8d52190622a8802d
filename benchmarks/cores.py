"""Assesses the same stored days on one core, and on two cores with a second replica of compliance."""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from asmon.ingest.v1 import ingest_pb2
from asmon_cli._runs import runs
from benchmarks import measures
from benchmarks.market import PERIOD, make_market, write_day
from benchmarks.measures import Figures, timed
from benchmarks.stack import Bench, KeepsIngest


def _keep_to(cores: int) -> None:
    """The services inherit it."""
    if sys.platform != "linux":
        raise NotImplementedError
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])


def main(
    days: Annotated[int, typer.Option(min=1, max=len(PERIOD.days))] = len(PERIOD.days),
    resources: Annotated[int, typer.Option(min=10)] = 200,
    stored: Annotated[Path | None, typer.Option(help="A folder that keeps ingest's database for the next run.")] = None,
    out: Path = Path("bench-out"),
) -> None:
    market, figures = make_market(resources, seed=1), Figures()
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out) as scratch:
        for cores in (2, 1):
            _keep_to(cores)
            stack = _Stack(Path(scratch, str(cores)), replicas=cores)
            stack.stored = (stored or Path(scratch)).resolve()
            with stack:
                client = stack.client()
                for day in () if client.data.GetExtent(ingest_pb2.GetExtentRequest()).revision else PERIOD.days[:days]:
                    shutil.rmtree(folder := Path(scratch, "files"), ignore_errors=True)
                    measures.submit(client, write_day(market, day, folder, by_time=False)[0])
                with timed(figures, f"cores_{cores}_assess_s"):
                    runs.await_run(client, runs.create_run(client))
                figures[f"cores_{cores}_compliance_peak_gb"] = measures.peak_gb(stack.processes["compliance"].pid)
    figures["speed_up"] = figures["cores_1_assess_s"] / figures["cores_2_assess_s"]
    measures.report(figures, out / "cores.json")


class _Stack(KeepsIngest, Bench):
    pass


if __name__ == "__main__":
    typer.run(main)
