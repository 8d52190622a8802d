"""Assesses one day whose telemetry came every five minutes, beside the same day sent whole."""

import tempfile
from pathlib import Path
from typing import Annotated

import polars as pl
import typer
from sqlmodel import col, select

from asmon_cli._demo.simulator import Tables
from asmon_cli._demo.writing import write_files
from asmon_cli._runs import runs
from asmon_ingest._tables import MergedBlockRow
from asmon_kit.market.clock import set_clock
from asmon_kit.market.time import INTERVAL_MS, ONE_DAY
from asmon_kit.party.client import Failure, wait_for
from asmon_kit.storage.database import Database
from benchmarks import measures
from benchmarks.market import PERIOD, TELEMETRY, make_market
from benchmarks.measures import Figures, Repeats, timed
from benchmarks.stack import Bench


def _in_pieces(tables: Tables) -> list[Tables]:
    pieces: dict[int, Tables] = {}
    for name in TELEMETRY:
        for (interval,), rows in tables[name].group_by(pl.col("TIMESTAMP") // INTERVAL_MS):
            pieces.setdefault(interval, {})[name] = rows
    return [{name: rows for name, rows in tables.items() if name not in TELEMETRY}, *map(pieces.get, sorted(pieces))]  # type: ignore[list-item]


def _is_packed(stack: Bench) -> bool:
    with Database(stack.settings_of("ingest")["DATABASE_URL"], Path()).read() as session:
        return not session.exec(select(MergedBlockRow).where(col(MergedBlockRow.merge_ms) > 0).limit(1)).first()


def main(
    resources: Annotated[int, typer.Option(min=10)] = 200,
    postgres: Annotated[str, typer.Option(help="A server's URL, in place of SQLite.")] = "",
    repeats: Repeats = 3,
    out: Path = Path("bench-out"),
) -> None:
    market, day = make_market(resources, seed=1), PERIOD.first_day
    tables = market.day(day) | {"certification": market.certification(day)}
    figures: Figures = {}
    out.mkdir(parents=True, exist_ok=True)
    set_clock(clock := (out / "clock").resolve(), str(day + ONE_DAY))
    with (
        tempfile.TemporaryDirectory(dir=out) as scratch,
        Bench(Path(scratch, "whole"), postgres, CLOCK_FILE=str(clock)) as whole,
        Bench(Path(scratch, "pieces"), postgres, CLOCK_FILE=str(clock)) as pieces,
    ):
        stacks, firsts = {"whole": whole, "pieces": pieces}, {}
        clients = {way: stack.client() for way, stack in stacks.items()}
        for way, sendings in (("whole", [tables]), ("pieces", _in_pieces(tables))):
            for sent in sendings:
                paths = write_files(sent, Path(scratch, "files"), day, day)
                with timed(figures, f"{way}_ingest_s"):
                    measures.submit(clients[way], paths)
            samples = sum(len(tables[name]) for name in TELEMETRY)
            figures[f"{way}_bytes_a_sample_at_first"] = stacks[way].stored_bytes("ingest") / samples
            if way == "pieces":
                set_clock(clock, str(day + 3 * ONE_DAY))
                wait_for("the packs", lambda: _is_packed(pieces))
            figures[f"{way}_bytes_a_sample"] = stacks[way].stored_bytes("ingest") / samples
            with timed(figures, f"{way}_first_assess_s"):
                firsts[way] = runs.await_run(clients[way], runs.create_run(clients[way]))
        if firsts["whole"].counts != firsts["pieces"].counts:
            raise Failure("The day has other verdicts in pieces than whole.")
        repeated: list[Figures] = [{} for _ in range(repeats)]
        for once in repeated:
            for way, client in clients.items():
                with timed(once, f"{way}_assess_s"):
                    runs.await_run(client, runs.create_run(client, repeat_run_id=firsts[way].run_id))
    figures |= measures.medians(repeated)
    figures["pieces_over_whole"] = figures["pieces_assess_s"] / figures["whole_assess_s"]
    measures.report(figures, out / "pieces.json")


if __name__ == "__main__":
    typer.run(main)
