"""Runs the benchmark and prints its figures. docs/performance.md explains them."""

import json
import multiprocessing
import os
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Annotated

import sqlalchemy as sa
import typer

from asmon_cli import runs, terminal
from asmon_cli.client import SERVICES, Failure
from asmon_cli.commands.local import write_drafts
from asmon_cli.stack import Stack, free_ports
from asmon_kit.database import Database
from benchmarks import measures
from benchmarks.market import PERIOD, analysts_tool_s, floor_s, make_market, write_day
from benchmarks.measures import Figures, timed


class Bench(Stack):
    """A stack on SQLite or on new databases of a PostgreSQL server, with any number of compliance replicas."""

    def __init__(self, path: Path, postgres: str, replicas: int) -> None:
        super().__init__(path, {"FLAG_AUTOMATICALLY": "false"})
        self._postgres, self._replicas = postgres, replicas

    def _administer(self, statement: str) -> list[sa.Row[int]]:
        engine = Database(self._postgres, Path()).engine.execution_options(isolation_level="AUTOCOMMIT")
        with engine.connect() as connection:
            result = connection.exec_driver_sql(statement)
            return list(result) if result.returns_rows else []

    def _database(self, service: str) -> str:
        return f"asmon_bench_{os.getpid()}_{service}"

    def settings_of(self, service: str) -> dict[str, str]:
        url = (
            sa.make_url(self._postgres).set(database=self._database(service)).render_as_string(False)
            if self._postgres
            else ""
        )
        return super().settings_of(service) | ({"DATABASE_URL": url} if url else {})

    def start_all(self) -> None:
        for service in SERVICES if self._postgres else ():
            self._administer(f"CREATE DATABASE {self._database(service)}")
        super().start_all()
        for n, port in enumerate(free_ports(self._replicas - 1), 2):
            self.spawn("compliance", f"compliance-{n}", LISTEN_ADDRESS=f"127.0.0.1:{port}", REPLICA_ID=str(n))
            self.await_port(f"compliance-{n}", f":{port}")

    def __exit__(self, *error: object) -> None:
        super().__exit__(*error)
        for service in SERVICES if self._postgres else ():
            self._administer(f"DROP DATABASE {self._database(service)} WITH (FORCE)")

    def stored_bytes(self, service: str) -> int:
        if self._postgres:
            return self._administer(f"SELECT pg_database_size('{self._database(service)}')")[0][0]
        with sa.create_engine(f"sqlite:///{self.folder.path}/{service}.sqlite").connect() as connection:
            return int(
                connection.exec_driver_sql(
                    "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
                ).scalar_one()
            )


def main(
    days: Annotated[int, typer.Option(min=1, max=len(PERIOD.days))] = 1,
    resources: Annotated[int, typer.Option(min=10)] = 200,
    seed: int = 1,
    postgres: Annotated[str, typer.Option(help="A server's URL, in place of SQLite.")] = "",
    replicas: Annotated[int, typer.Option(min=1, help="Of compliance.")] = 1,
    by_time: Annotated[bool, typer.Option(help="Order telemetry rows by time, not by resource.")] = False,
    one_file_gb: Annotated[float, typer.Option(help="Also submit this much of the output as a single file.")] = 0,
    calls: Annotated[int, typer.Option(min=1, help="How many to time at rest.")] = 300,
    out: Path = Path("bench-out"),
) -> None:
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
            paths, samples = aside.submit(write_day, market, day, folder, by_time).result()
            figures["samples"] += samples
            if day == chosen[0]:
                aside.submit(floor_s, paths).result()  # Warms up the yardstick's process.
            figures["floor_s"] += aside.submit(floor_s, paths).result()
            with timed(figures, "ingest_s"):
                measures.submit(client, paths)
            if one_file_gb and (not whole.exists() or whole.stat().st_size < one_file_gb * 1e9):
                measures.append_rows(folder / "output.csv", whole)
        figures["pandas_s_a_day"] = aside.submit(analysts_tool_s, paths).result()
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
        requests = aside.submit(measures.typed_requests, folder / "output.csv").result()
        with timed(figures, "typed_s_a_day"):
            measures.submit_typed(client, requests)
        figures |= {f"{name}_peak_gb": measures.peak_gb(process.pid) for name, process in stack.processes.items()}

    floor = figures["floor_s"]
    figures |= {
        "ingest_over_floor": figures["ingest_s"] / floor,
        "assess_over_floor": figures["assess_s"] / floor,
        "run_over_floor": (figures["ingest_s"] + figures["assess_s"] + figures["write_s"]) / floor,
        "reassess_pct": 100 * figures["reassess_s"] / figures["assess_s"],
    }
    (out / "figures.json").write_text(json.dumps(figures, indent=2))
    terminal.table(
        ["measure", "value"],
        ((name, f"{value:,}" if isinstance(value, int) else f"{value:,.2f}") for name, value in figures.items()),
    )


if __name__ == "__main__":
    typer.run(main)
