"""The demo's market in mid-cycle, for the console: September's cases are open, and October's results are furnished."""

import os
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.ingest.v1 import ingest_pb2
from asmon.settlement.v1 import recovery_pb2, settlement_pb2
from asmon_cli._demo import extras, parties
from asmon_cli._demo.story import ACCEPTS, BANNER, CLAIMS, FROM_MO, IS_LATE, MARKET, PERIOD
from asmon_cli._demo.writing import joined, write_files
from asmon_cli._local_stack.local_console import StackWithConsole
from asmon_cli._output import terminal
from asmon_cli._runs import runs
from asmon_cli._transfers import files
from asmon_kit.market.clock import set_clock
from asmon_kit.market.time import BillingPeriod, iso, parse_time
from asmon_kit.messages.wire import timestamp
from asmon_kit.party.client import Client, new_id, wait_for
from asmon_kit.party.penalty_schedule import read_penalty_schedule

PARTIES = {
    "ECO": "a queue of reviews, doubts and answers, and a request to rule on",
    "SO": "results to confirm or dispute, and a period to bill",
    "MO": "an adjustment statement to issue, and a claim to decide",
    ACCEPTS: "a Notice of Breach to open, and flags to answer",
    CLAIMS: "a report and a penalty to read",
    IS_LATE: "a request that awaits its ruling",
}
_EARLIER = PERIOD.plus(-1)
_ALL = pb.Selection(all=True)


@dataclass
class _Script:
    stack: StackWithConsole
    folder: Path

    def __post_init__(self) -> None:
        self.mo, self.so, self.eco = (self.stack.client(party) for party in ("MO", "SO", "ECO"))

    def on(self, day: str) -> None:
        set_clock(self.folder / "clock", f"{day}T09:00")

    def submit_and_assess(self, period: BillingPeriod) -> None:
        """The weak governor and the early meter have their faults only in the later period."""
        is_new = {"weak", "early_meter"}
        plants = [replace(p, fault_days=()) if p.fault in is_new and period == _EARLIER else p for p in MARKET.plants]
        market = replace(MARKET, plants=plants)
        tables = joined([market.day(day) for day in period.days]) | extras.further_tables(market, period)
        tables["certification"] = market.certification(PERIOD.plus(-6).first_day)
        for client, is_mo in ((self.mo, True), (self.so, False)):
            own = {name: table for name, table in tables.items() if (name in FROM_MO) == is_mo}
            paths = write_files(own, self.folder / "input", period.first_day, period.last_day, f"-{period}")
            files.submit_all(client, paths, ingest_pb2.FileHeader())
        self.assess(period)

    def assess(self, period: BillingPeriod) -> None:
        asked = pb.AssessPeriodRequest(request_id=new_id(), billing_period=str(period))
        runs.await_run(self.eco, self.eco.cycle.AssessPeriod(asked).run)

    def furnish(self, period: BillingPeriod) -> None:
        self.eco.cycle.FurnishResults(pb.FurnishResultsRequest(request_id=new_id(), billing_period=str(period)))

    def consolidate_september(self) -> None:
        name, reason = str(_EARLIER), "What is undecided or lacks data is paid."
        self.furnish(_EARLIER)
        self.so.cycle.SubmitFeedback(pb.SubmitFeedbackRequest(request_id=new_id(), billing_period=name, confirms=True))
        self.eco.cycle.Consolidate(
            pb.ConsolidateRequest(request_id=new_id(), billing_period=name, pay_undecided=True, reason=reason)
        )

    def await_turn(self, kind: int) -> None:
        asked = settlement_pb2.GetPeriodRequest(billing_period=str(_EARLIER))
        wait_for("settlement to hear from compliance", lambda: self.mo.settlement.GetPeriod(asked).next_kind == kind)

    def serve_september(self) -> None:
        kind = settlement_pb2.Statement.KIND_PRELIMINARY
        self.await_turn(kind)
        asked = settlement_pb2.IssueStatementRequest(request_id=new_id(), billing_period=str(_EARLIER), kind=kind)
        runs.await_documents(self.mo, self.mo.settlement.IssueStatement(asked).statement)

    def request(self, provider: Client, grounds: str) -> str:
        (case,) = provider.cases.ListCases(pb.ListCasesRequest()).cases
        log = pb.Attachment(file_name="plant-log.txt", content=b"A simulated extract from the plant's log.\n")
        asked = pb.FileRequestRequest(
            request_id=new_id(), case_id=case.case_id, selection=_ALL, grounds=grounds, attachments=[log]
        )
        return provider.cases.FileRequest(asked).case.case_id

    def contest_september(self) -> None:
        self.request(self.stack.client(IS_LATE), "The call reached the control room ten minutes after its logged time.")
        case_id = self.request(self.stack.client(CLAIMS), "SIM_COAL_1 was cut off by a transmission fault.")
        for selection, ruling, reason in (
            (
                pb.Selection(resource_name="SIM_COAL_1"),
                pb.CaseInterval.RULING_LIFTED,
                "The fault was on the grid's side.",
            ),
            (_ALL, pb.CaseInterval.RULING_STANDS, "The set-points reached the plant's terminal."),
        ):
            self.eco.cases.DecideRequest(
                pb.DecideRequestRequest(
                    request_id=new_id(), case_id=case_id, selection=selection, ruling=ruling, reason=reason
                )
            )
        schedule = read_penalty_schedule(Path(__file__).with_name("illustrative-penalties.toml"))
        self.eco.settlement.SetPenaltySchedule(
            settlement_pb2.SetPenaltyScheduleRequest(request_id=new_id(), schedule=schedule)
        )
        self.eco.cases.IssueReport(pb.IssueReportRequest(request_id=new_id(), case_id=case_id))
        self.await_turn(settlement_pb2.Statement.KIND_ADJUSTMENT)

    def be_heard_in_october(self) -> None:
        self.stack.client(CLAIMS).cycle.AnswerFlag(
            pb.AnswerFlagRequest(
                request_id=new_id(),
                billing_period=str(PERIOD),
                selection=pb.Selection(resource_name="SIM_COAL_1"),
                text="The unit tripped when the line opened at the grid's end. The relay log is attached.",
                attachments=[pb.Attachment(file_name="relay-log.txt", content=b"A simulated relay log.\n")],
            )
        )
        first_ms, *_, last_ms = extras.must_run_intervals(MARKET)
        self.stack.client(ACCEPTS).claims.FileClaim(
            recovery_pb2.FileClaimRequest(
                request_id=new_id(),
                resource_name=extras.MUST_RUN_PLANT,
                category=recovery_pb2.Claim.CATEGORY_MUST_RUN,
                first_interval_end_time=timestamp(first_ms),
                last_interval_end_time=timestamp(last_ms),
                claimed_php_per_mwh="7000",
                grounds="The unit ran on the SO's order, below its costs.",
            )
        )


@contextmanager
def _running_clock(clock_file: Path, start: str) -> Iterator[None]:
    """The queue tells a dispute that follows a decision by its later time, so the clock must not stand still."""
    offset_ms, stopping = parse_time(start) - time.time() * 1000, threading.Event()

    def run() -> None:
        while not stopping.wait(0.5):
            set_clock(clock_file, iso(int(time.time() * 1000 + offset_ms)))

    set_clock(clock_file, start)
    (ticking := threading.Thread(target=run)).start()
    try:
        yield
    finally:
        stopping.set()
        ticking.join()


@contextmanager
def mid_cycle(console_port: int = 0) -> Iterator[StackWithConsole]:
    terminal.say("Simulating two billing periods. Every plant, provider and figure is made up.")
    with tempfile.TemporaryDirectory(prefix="asmon-") as name:
        set_clock((folder := Path(name)) / "clock", "2024-09-26T09:00")
        settings = {"CLOCK_FILE": str(folder / "clock"), "DOCUMENT_BANNER": BANNER, "FLAG_AUTOMATICALLY": "false"}
        settings["APPROVAL_ABOVE_PHP"] = ""  # One person plays what has happened so far.
        with StackWithConsole(folder / "stack", settings, console_port=console_port, forks=True) as stack:
            script = _Script(stack, folder)
            parties.register(script.mo, (ACCEPTS, CLAIMS, IS_LATE))
            script.submit_and_assess(_EARLIER)
            script.on("2024-10-18")
            script.consolidate_september()
            script.on("2024-10-26")
            script.submit_and_assess(PERIOD)
            # September's last hour reads a little into October.
            script.assess(_EARLIER)
            script.serve_september()
            script.on("2024-10-30")
            script.contest_september()
            script.be_heard_in_october()
            script.furnish(PERIOD)
            if above_php := os.environ.get("ASMON_APPROVAL_ABOVE_PHP"):
                for service in ("settlement", "compliance"):
                    stack.start_again(service, APPROVAL_ABOVE_PHP=above_php)
            with _running_clock(folder / "clock", "2024-10-31T09:00"):
                yield stack
