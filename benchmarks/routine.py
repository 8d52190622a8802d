"""Lives a period a day at a time with the shipped settings, and compares a late day's routine with an early one's."""

import shutil
import statistics
import tempfile
from datetime import date
from pathlib import Path
from typing import Annotated

import typer
from sqlmodel import select

from asmon.compliance.v1 import assessment_pb2, cycle_pb2
from asmon.notices.v1 import notices_pb2
from asmon_cli._demo.simulator import Market
from asmon_cli._demo.writing import write_files
from asmon_cli._output import terminal
from asmon_kit.market.clock import set_clock
from asmon_kit.market.time import ONE_DAY
from asmon_kit.party.client import Client, wait_for
from asmon_kit.storage.database import Database
from asmon_notices._tables import DocumentRow
from benchmarks import measures
from benchmarks.market import PERIOD, make_market, write_day
from benchmarks.measures import Figures, timed
from benchmarks.stack import Bench

_EARLY, _LATE = (2, 3, 4), (27, 28, 29)
"""Three days each, as the simulated faults come every third day."""

_CALLS = 100


def _latest_run(client: Client) -> assessment_pb2.Run | None:
    asked = assessment_pb2.ListRunsRequest(page_size=1)
    return next(iter(client.assessment.ListRuns(asked).runs), None)


def _live_a_day(stack: Bench, client: Client, market: Market, day: date, clock: Path) -> Figures:
    """The day's files come on the next day, which then ends. The time leaves out the wait for the upkeep."""
    shutil.rmtree(folder := stack.folder.path / "files", ignore_errors=True)
    paths, figures = write_day(market, day, folder, by_time=False)[0], Figures()
    pids = [process.pid for process in stack.processes.values()]
    used_s = measures.processor_s(pids)
    with timed(figures, "time_s"):
        measures.submit(client, paths)
    set_clock(clock, f"{day + 2 * ONE_DAY}T00:05")
    wait_for("the day's run", lambda: (run := _latest_run(client)) and run.last_day == str(day), 30)
    with timed(figures, "time_s"):
        wait_for("the flags", lambda: all(job.name == "store_explanations" for job in measures.unfinished_jobs(client)))
    with timed(figures, "explanations_s"):
        measures.await_jobs(client)
    return figures | {"processor_s": measures.processor_s(pids) - used_s}


def _send_the_register_again(stack: Bench, client: Client, resources: int) -> Figures:
    rows = make_market(resources + 1, seed=1).certification(PERIOD.first_day)
    measures.submit(client, write_files({"certification": rows}, stack.folder.path, PERIOD.first_day, PERIOD.first_day))
    run = _latest_run(client)
    assert run
    stale = client.assessment.ListStaleResults(assessment_pb2.ListStaleResultsRequest(run_id=run.run_id))
    return {"stale_after_the_register": len(stale.stale_results)}


def _get_cycle_ms(client: Client) -> float:
    taken = [Figures() for _ in range(_CALLS)]
    for once in taken:
        with timed(once, "s"):
            client.cycle.GetCycle(cycle_pb2.GetCycleRequest(billing_period=str(PERIOD)))
    return 1000 * measures.medians(taken)["s"]


def _add_flags(stack: Bench, count: int) -> None:
    """Copy a flag's row in the database of notices, as rendering so many would take a quarter of an hour."""
    with Database(stack.settings_of("notices")["DATABASE_URL"], Path()).write() as session:
        flag = session.exec(select(DocumentRow).filter_by(kind=notices_pb2.KIND_BREACH_FLAG).limit(1)).one()
        same = flag.model_dump(exclude={"id", "document_id"})
        session.add_all(DocumentRow(document_id=f"{flag.document_id}-{number}", **same) for number in range(count))


def main(
    resources: Annotated[int, typer.Option(min=10)] = 100,
    flags: Annotated[int, typer.Option(min=0, help="How many more there are when GetCycle is timed again.")] = 6000,
    postgres: Annotated[str, typer.Option(help="A server's URL, in place of SQLite.")] = "",
    out: Path = Path("bench-out"),
) -> None:
    market = make_market(resources, seed=1)
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out) as scratch:
        set_clock(clock := Path(scratch, "clock").resolve(), f"{PERIOD.first_day + ONE_DAY}T00:05")
        settings = {"CLOCK_FILE": str(clock), "FLAG_AUTOMATICALLY": "true", "UPKEEP_CRON": "*/3 * * * * *"}
        with Bench(Path(scratch, "stack"), postgres, 1, **settings) as stack:
            client, days = stack.client(), {}
            for number, day in enumerate(PERIOD.days[: _LATE[-1]], 1):
                days[number] = _live_a_day(stack, client, market, day, clock)
                terminal.tell(f"Day {number} took {days[number]['time_s']:.1f} s.")
            figures = _send_the_register_again(stack, client, resources)
            set_clock(clock, f"{PERIOD.last_day + ONE_DAY}T09:00")
            measures.await_jobs(client)
            measures.issue_statement(client, str(PERIOD))
            measures.await_jobs(client)
            figures["get_cycle_ms"] = _get_cycle_ms(client)
            _add_flags(stack, flags)
            figures["get_cycle_with_flags_ms"] = _get_cycle_ms(client)
    for name in days[1]:
        early, late = (statistics.mean(days[number][name] for number in numbers) for numbers in (_EARLY, _LATE))
        figures |= {f"early_{name}": early, f"late_{name}": late, f"late_over_early_{name[:-2]}": late / early}
    measures.report(figures, out / "routine.json")


if __name__ == "__main__":
    typer.run(main)
