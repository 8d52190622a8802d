"""Times a submission, an upkeep tick and a billing with many months stored, beside the same with three.

The market is small and holds reserve for an hour a day, so that three years take minutes to go through the cycle.
"""

import statistics
import tempfile
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from typing import Annotated
from unittest.mock import Mock

import typer

from asmon.compliance.v1 import cycle_pb2
from asmon.settlement.v1 import recovery_pb2, settlement_pb2
from asmon_compliance._platform import Platform
from asmon_compliance._rules import rulebook
from asmon_compliance._upkeep.upkeep import Upkeep
from asmon_kit.market.clock import make_clock, set_clock
from asmon_kit.market.time import DAY_MS, INTERVAL_MS, INTERVALS_PER_DAY, ONE_DAY, BillingPeriod, day_start, stamp
from asmon_kit.party.client import Client, Failure, new_id, wait_for
from asmon_kit.storage.database import Database
from benchmarks import measures
from benchmarks.measures import Figures, Repeats, timed
from benchmarks.stack import Bench

_FIRST = BillingPeriod(2021, 8)
_FEW_MONTHS = 3
_CALLS = 15


class History:
    """One stack, and the months that it has been through."""

    def __init__(self, stack: Bench, resources: int, clock_file: Path) -> None:
        self._stack, self._clock_file, self._period = stack, clock_file, _FIRST
        self._client, self._names = stack.client(), [f"SIM_UNIT_{n:04}" for n in range(resources)]
        self._minute = 0
        since = _FIRST.first_day
        self._send(
            "RESOURCE_NAME,PARTICIPANT,GRID,TECHNOLOGY,RATED_MW,RESERVE_TYPE,CERTIFIED_MW,DEADBAND_HZ,DROOP_PCT,"
            "EFFECTIVE_FROM",
            [f"{name},SIM_PROVIDER,LUZON,HYDRO,60,CONTINGENCY,20,0.2,5,{since}" for name in self._names],
        )
        self._send(
            "RESOURCE_NAME,CUSTOMER,GRID,CUSTOMER_TYPE,HOST,EFFECTIVE_FROM",
            [f"SIM_METER,SIM_PROVIDER,LUZON,GENERATOR,,{since}"],
        )

    def _send(self, header: str, rows: list[str]) -> None:
        (path := self._stack.folder.path / "sent.csv").write_text("\n".join([header, *rows]))
        measures.submit(self._client, [path])

    def _times(self, days: list[date], count: int, step_ms: int, first: int = 0) -> list[str]:
        """From noon, so that no period's data bears on the one before it."""
        return [stamp(day_start(day) + DAY_MS // 2 + n * step_ms) for day in days for n in range(first, first + count)]

    def _send_each(self, column: str, times: list[str], value: str) -> None:
        rows = [f"{time},{name},{value}" for name in self._names for time in times]
        self._send(f"TIMESTAMP,RESOURCE_NAME,{column}", rows)

    def pass_a_month(self) -> float:
        """From its data to its final statement and billing. Gives the billing's time."""
        period, client, once = self._period, self._client, Figures()
        set_clock(self._clock_file, f"{period.last_day + 2 * ONE_DAY}T09:00")
        ends, scans = self._times(period.days, 12, INTERVAL_MS, 1), self._times(period.days, 721, 5000)
        self._send(
            "TIME_INTERVAL,REGION_NAME,RESOURCE_NAME,COMMODITY_TYPE,SCHED_MW,PRICE",
            [f"{end},CLUZ,{name},Fr,10,600" for name in self._names for end in ends],
        )
        for column, value in (("MODE", "GCM"), ("STATUS", "ONLINE")):
            self._send_each(column, self._times(period.days, 1, 0), value)
        self._send_each("ACTUAL_MW", scans, "30.5")
        self._send("TIMESTAMP,GRID,FREQUENCY_HZ", [f"{time},LUZON,60.01" for time in scans])
        self._send("TRADING_DAY,GRID,SERVICE,COST_PHP", [f"{day},LUZON,BLACK_START,100" for day in period.days])
        metered = self._times(period.days, INTERVALS_PER_DAY, INTERVAL_MS, 1 - INTERVALS_PER_DAY // 2)
        self._send("TIME_INTERVAL,RESOURCE_NAME,METERED_MWH", [f"{end},SIM_METER,2" for end in metered])
        measures.issue_statement(client, str(period))
        _close(client, str(period))
        with timed(once, "billing"):
            client.recovery.IssueBilling(
                recovery_pb2.IssueBillingRequest(request_id=new_id(), billing_period=str(period))
            )
        self._period = period.plus(1)
        return once["billing"]

    def upkeep(self) -> tuple[Upkeep, Mock]:
        """Compliance's own, in this process so that a tick can be timed. It can queue no job."""
        own, jobs = self._stack.client("compliance"), Mock()
        database = Database(self._stack.settings_of("compliance")["DATABASE_URL"], Path())
        stubs = own.data, own.submissions, Mock(), own.settlement, Mock(), own.notices
        platform = Platform(database, make_clock(self._clock_file), jobs, rulebook.by_date(), *stubs)
        return Upkeep(platform, workers=1, flag_automatically=True), jobs

    def submit_and_tick(self, upkeep: Upkeep) -> Figures:
        """A minute of the next period's output, and the tick that follows it."""
        once, self._minute = Figures(), self._minute + 1
        times = self._times([self._period.first_day + ONE_DAY], 12, 5000, 12 * self._minute)
        with timed(once, "submission_ms"):
            self._send_each("ACTUAL_MW", times, "30.5")
        with timed(once, "tick_ms"):
            upkeep.tick()
        return {name: 1000 * seconds for name, seconds in once.items()}


def _close(client: Client, period: str) -> None:
    kind = settlement_pb2.Statement.KIND_FINAL
    standing, cycle = (
        settlement_pb2.GetPeriodRequest(billing_period=period),
        cycle_pb2.GetCycleRequest(billing_period=period),
    )
    wait_for("the final statement's turn", lambda: client.settlement.GetPeriod(standing).next_kind == kind)
    client.settlement.IssueStatement(
        settlement_pb2.IssueStatementRequest(request_id=new_id(), billing_period=period, kind=kind)
    )
    wait_for("the close", lambda: client.cycle.GetCycle(cycle).cycle.state == cycle_pb2.Cycle.STATE_CLOSED)


def main(
    months: Annotated[int, typer.Option(min=_FEW_MONTHS)] = 36,
    resources: Annotated[int, typer.Option(min=1)] = 20,
    postgres: Annotated[str, typer.Option(help="A server's URL, in place of SQLite.")] = "",
    repeats: Repeats = 3,
    out: Path = Path("bench-out"),
) -> None:
    """The two stacks take turns, so that a change in the machine's speed falls on both."""
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out) as scratch, ExitStack() as stacks:
        histories = {}
        for age, count in (("old", months), ("new", _FEW_MONTHS)):
            set_clock(clock_file := Path(scratch, f"{age}-clock").resolve(), str(_FIRST.first_day))
            stack = Bench(Path(scratch, age), postgres, CLOCK_FILE=str(clock_file), UPKEEP_CRON="0 0 1 1 *")
            histories[age] = History(stacks.enter_context(stack), resources, clock_file)
            for _ in range(count - 1):
                histories[age].pass_a_month()
        billings = [{age: history.pass_a_month() for age, history in histories.items()} for _ in range(repeats)]
        figures = {f"{age}_billing_ms": 1000 * statistics.median(each[age] for each in billings) for age in histories}
        upkeeps = {age: history.upkeep() for age, history in histories.items()}
        calls = [
            {
                f"{age}_{name}": value
                for age, history in histories.items()
                for name, value in history.submit_and_tick(upkeeps[age][0]).items()
            }
            for _ in range(_CALLS)
        ]
        if any(jobs.enqueue.called for _, jobs in upkeeps.values()):
            raise Failure("A tick started a run, so it is not the tick that was to be timed.")
    figures |= measures.medians(calls) | {"old_first_tick_ms": calls[0]["old_tick_ms"]}
    for name in ("submission", "tick", "billing"):
        figures[f"{name}_old_over_new"] = figures[f"old_{name}_ms"] / figures[f"new_{name}_ms"]
    measures.report(figures, out / "history.json")


if __name__ == "__main__":
    typer.run(main)
