"""Runs the benchmark and prints its figures. docs/performance.md explains them."""

import multiprocessing
import os
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Annotated

import typer

from asmon_cli._commands.local import write_drafts
from asmon_cli._runs import runs
from asmon_kit.party.client import Failure
from benchmarks import measures
from benchmarks.market import PERIOD, TIME_FORMS, analysts_tool_s, floor_s, make_market, write_day
from benchmarks.measures import Figures, Repeats, timed
from benchmarks.stack import Bench

_CALLS = ("list", "explain")


def main(
    days: Annotated[int, typer.Option(min=1, max=len(PERIOD.days))] = 1,
    resources: Annotated[int, typer.Option(min=10)] = 200,
    seed: int = 1,
    postgres: Annotated[str, typer.Option(help="A server's URL, in place of SQLite.")] = "",
    replicas: Annotated[int, typer.Option(min=1, help="Of compliance. `asmon run` starts two.")] = 2,
    by_time: Annotated[bool, typer.Option(help="Order telemetry rows by time, not by resource.")] = False,
    times: Annotated[str, typer.Option(help=f"How times are written: {', '.join(TIME_FORMS)}.")] = "iso",
    one_file_gb: Annotated[float, typer.Option(help="Also submit this much of the output as a single file.")] = 0,
    calls: Annotated[int, typer.Option(min=1, help="How many to time at rest.")] = 300,
    repeats: Repeats = 3,
    out: Path = Path("bench-out"),
) -> None:
    if times not in TIME_FORMS:
        raise typer.BadParameter(f"--times must be one of {', '.join(TIME_FORMS)}")
    settings = days, resources, seed, postgres, replicas, by_time, times, one_file_gb, calls, out
    measures.report(measures.medians([_measure(*settings) for _ in range(repeats)]), out / "figures.json")


def _measure(
    days: int,
    resources: int,
    seed: int,
    postgres: str,
    replicas: int,
    by_time: bool,
    times: str,
    one_file_gb: float,
    calls: int,
    out: Path,
) -> Figures:
    market, chosen = make_market(resources, seed), PERIOD.days[:days]
    figures: Figures = {"days": days, "resources": resources, "samples": 0, "floor_s": 0}
    out.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(dir=out) as scratch,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as aside,
        Bench(Path(scratch, "stack"), postgres, replicas) as stack,
    ):
        client, folder, whole = stack.client(), Path(scratch, "files"), Path(scratch, "output.csv")
        for day in chosen:
            shutil.rmtree(folder, ignore_errors=True)
            paths, samples = aside.submit(write_day, market, day, folder, by_time, times).result()
            figures["samples"] += samples
            if day == chosen[0]:
                aside.submit(floor_s, paths, times).result()  # Warms up the yardstick's process.
            figures["floor_s"] += aside.submit(floor_s, paths, times).result()
            with timed(figures, "ingest_s"):
                measures.submit(client, paths)
            if one_file_gb and (not whole.exists() or whole.stat().st_size < one_file_gb * 1e9):
                measures.append_rows(folder / "output.csv", whole)
        figures["pandas_s_a_day"] = aside.submit(analysts_tool_s, paths, times).result()
        figures["bytes_a_sample"] = stack.stored_bytes("ingest") / figures["samples"]

        with timed(figures, "assess_s"):
            run = runs.await_run(client, runs.create_run(client))
        figures |= {f"{field.name}_verdicts": count for field, count in run.counts.ListFields()}
        figures["verdict_bytes_a_sample"] = stack.stored_bytes("compliance") / figures["samples"]
        with timed(figures, "write_s"):
            write_drafts(client, run, out / "results", [])
        figures["report_mb"] = (out / "results/report.html").stat().st_size / 1e6
        measures.correct_one_resource_day(client, market, chosen[days // 2], folder)
        with timed(figures, "reassess_s"):
            corrected = runs.await_run(client, runs.create_run(client))
        if corrected.counts == run.counts:
            raise Failure("The correction changed no verdict, so the timing of its run means nothing.")
        figures |= {
            f"idle_{name}": value
            for name, value in measures.latencies_ms(client, run, market, chosen, calls.__gt__).items()
        }
        figures |= {
            f"busy_{name}": value
            for name, value in measures.latencies_during_a_run(client, run, market, chosen).items()
        }
        measures.issue_statement(client, str(PERIOD))
        with timed(figures, "score_s"):
            figures["scored_hours"] = measures.score_regulation(client, str(PERIOD))
        if one_file_gb:
            figures["one_file_gb"] = whole.stat().st_size / 1e9
            with timed(figures, "one_file_s"):
                measures.submit(client, [whole])
        figures["client_peak_gb"] = measures.peak_gb(os.getpid())
        requests = aside.submit(measures.typed_requests, folder / "output.csv", times).result()
        with timed(figures, "typed_s_a_day"):
            measures.submit_typed(client, requests)
        figures |= {f"{name}_peak_gb": measures.peak_gb(process.pid) for name, process in stack.processes.items()}

    floor = figures["floor_s"]
    return figures | {
        "ingest_over_floor": figures["ingest_s"] / floor,
        "assess_over_floor": figures["assess_s"] / floor,
        "run_over_floor": (figures["ingest_s"] + figures["assess_s"] + figures["write_s"]) / floor,
        "reassess_pct": 100 * figures["reassess_s"] / figures["assess_s"],
        **{
            f"busy_over_idle_{call}": figures[f"busy_{call}_p99_ms"] / figures[f"idle_{call}_p99_ms"] for call in _CALLS
        },
    }


if __name__ == "__main__":
    typer.run(main)
