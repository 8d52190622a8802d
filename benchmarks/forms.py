"""Stores one day's output in each form of time and each layout, beside the floor on the same file."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from asmon.ingest.v1 import ingest_pb2
from asmon_cli._local_stack.stack import private_stack
from asmon_cli._transfers import files
from benchmarks import measures
from benchmarks.market import DOUBTFUL_DAY, PERIOD, TIME_FORMS, floor_s, make_market, with_times
from benchmarks.measures import Figures, Repeats, timed

LAYOUTS = ("by_resource", "by_time", "wide")


@lru_cache(maxsize=1)
def _output(resources: int, layout: str) -> pl.DataFrame:
    rows = make_market(resources, seed=1).day(PERIOD.first_day)["output"]
    rows = rows.with_columns(rows["TIMESTAMP"] - (PERIOD.first_day - DOUBTFUL_DAY).days * 86_400_000)
    if layout == "wide":
        rows = rows.pivot("RESOURCE_NAME", index="TIMESTAMP", values="ACTUAL_MW")
    if layout != "by_resource":
        rows = rows.sort("TIMESTAMP", maintain_order=True)
    return rows


def write_output(resources: int, times: str, layout: str, path: Path) -> None:
    with_times(_output(resources, layout), times).write_csv(path)


def main(
    resources: Annotated[int, typer.Option(min=10)] = 200,
    times: Annotated[list[str] | None, typer.Option(help="Only this form. May be repeated.")] = None,
    layout: Annotated[list[str] | None, typer.Option(help="Only this layout. May be repeated.")] = None,
    repeats: Repeats = 3,
    out: Path = Path("bench-out"),
) -> None:
    figures: Figures = {}
    header = ingest_pb2.FileHeader(options=ingest_pb2.ReadOptions(wide_dataset="DATASET_OUTPUT"))  # type: ignore[arg-type]
    out.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(dir=out) as scratch,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as aside,
        private_stack(services=["ingest"]) as stack,
    ):
        client, path = stack.client(), Path(scratch, "output.csv")
        for shape, form in product(layout or LAYOUTS, times or TIME_FORMS):
            aside.submit(write_output, resources, form, shape, path).result()
            repeated = []
            for _ in range(repeats):
                once = {"floor_s": aside.submit(floor_s, [path], form).result()}
                with timed(once, "ingest_s"):
                    files.submit_all(client, [path], header)
                repeated.append(once)
            own = measures.medians(repeated)
            own["over_floor"] = own["ingest_s"] / own["floor_s"]
            figures |= {f"{form}_{shape}_{name}": value for name, value in own.items()}
        figures["ingest_peak_gb"] = measures.peak_gb(stack.processes["ingest"].pid)
    measures.report(figures, out / "forms.json")


if __name__ == "__main__":
    typer.run(main)
