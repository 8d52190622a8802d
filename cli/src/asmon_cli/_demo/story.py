"""The demo: a simulated billing period, with each party taking its steps as the clock is moved."""

import os
import shutil
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import grpc

from asmon.common.v1 import common_pb2
from asmon.compliance.v1 import advisory_pb2, assessment_pb2, verdicts_pb2
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.ingest.v1 import ingest_pb2
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import ledger_pb2, settlement_pb2
from asmon_cli._demo import extras, parties
from asmon_cli._demo.simulator import Market, Plant
from asmon_cli._demo.writing import joined, write_files
from asmon_cli._local_stack.stack import Stack, private_stack
from asmon_cli._output import terminal
from asmon_cli._report.builder import Section
from asmon_cli._runs import runs
from asmon_cli._runs.summary import summarise
from asmon_cli._transfers import documents, evidence, files, ledger_file
from asmon_kit.calling.client import all_pages, refusal_of
from asmon_kit.market.clock import set_clock
from asmon_kit.market.money import grouped
from asmon_kit.market.time import BillingPeriod
from asmon_kit.party.client import new_id, wait_for
from asmon_kit.party.penalty_schedule import read_penalty_schedule

PERIOD = BillingPeriod(2024, 10)
BANNER = "SIMULATED: the plants, providers and figures are made up"
ACCEPTS, CLAIMS, IS_LATE = "SIM_RIVER_POWER", "SIM_BAY_ENERGY", "SIM_ISLAND_DIESEL"
MARKET = Market(
    [
        Plant("SIM_HYDRO_1", ACCEPTS, "LUZON", "HYDRO", 90, "REGULATING", 15, stop_days=(10,)),
        Plant("SIM_HYDRO_2", ACCEPTS, "LUZON", "HYDRO", 120, "REGULATING", 20, fault="weak", fault_days=(3, 11)),
        Plant(
            "SIM_HYDRO_3",
            ACCEPTS,
            "VISAYAS",
            "HYDRO",
            60,
            "CONTINGENCY",
            12,
            deadband_hz=0.16,
            fault="gap",
            fault_days=(8,),
        ),
        Plant(
            "SIM_HYDRO_4",
            ACCEPTS,
            "LUZON",
            "HYDRO",
            80,
            "CONTINGENCY",
            16,
            deadband_hz=0.2,
            fault="ignores",
            fault_days=(9,),
        ),
        Plant("SIM_HYDRO_5", ACCEPTS, "VISAYAS", "HYDRO", 150, "REGULATING", 20, fault="early_meter", fault_days=(17,)),
        Plant("SIM_BATTERY_1", CLAIMS, "LUZON", "BESS", 40, "REGULATING", 15, "AGC", droop_pct=1),
        Plant("SIM_GAS_1", CLAIMS, "LUZON", "GAS", 200, "REGULATING", 25, "AGC", fault="stuck", fault_days=(7, 18)),
        Plant(
            "SIM_COAL_1",
            CLAIMS,
            "LUZON",
            "COAL",
            300,
            "CONTINGENCY",
            40,
            deadband_hz=0.18,
            fault="trips",
            fault_days=(14,),
        ),
        Plant(
            "SIM_DIESEL_1",
            IS_LATE,
            "VISAYAS",
            "DIESEL",
            12,
            "DISPATCHABLE",
            10,
            call_days=(2, 9, 22),
            fault="late",
            fault_days=(16,),
        ),
        Plant(
            "SIM_DIESEL_2",
            IS_LATE,
            "VISAYAS",
            "DIESEL",
            10,
            "DISPATCHABLE",
            8,
            call_days=(1,),
            fault="no_start",
            fault_days=(21,),
        ),
    ],
    first_hour=13,
    hours=4,
    sample_ms=2000,
)
FROM_MO = ("certification", "mode", "schedules", *extras.FROM_MO)
_Kind = settlement_pb2.Statement


@dataclass
class Story:
    stack: Stack
    clock_file: Path
    today: str = ""

    def __post_init__(self) -> None:
        self.mo, self.so, self.eco = (self.stack.client(party) for party in ("MO", "SO", "ECO"))
        self.told: list[tuple[str, str]] = []

    def move_to(self, day: str) -> None:
        self.today = day
        set_clock(self.clock_file, f"{day}T09:00")

    def tell(self, text: str) -> None:
        self.told.append((self.today, text))
        terminal.say(f"{self.today}  {text}")

    def publish_the_network_report(self) -> None:
        asked = advisory_pb2.PublishNetworkReportRequest(request_id=new_id(), billing_period=str(PERIOD))
        number = self.mo.advisory.PublishNetworkReport(asked).document_id
        self.tell(f"The MO publishes {number}, its monthly report on the network model.")

    def case_of(self, provider: str) -> pb.Case:
        (case,) = all_pages(self.stack.client(provider).cases.ListCases, pb.ListCasesRequest())
        assert isinstance(case, pb.Case)
        return case

    def issue(self, kind: "settlement_pb2.Statement.Kind.ValueType") -> settlement_pb2.Statement:
        period = settlement_pb2.GetPeriodRequest(billing_period=str(PERIOD))
        wait_for("settlement to hear from compliance", lambda: self.mo.settlement.GetPeriod(period).next_kind == kind)
        request = settlement_pb2.IssueStatementRequest(request_id=new_id(), billing_period=str(PERIOD), kind=kind)
        statement = self.mo.settlement.IssueStatement(request).statement
        runs.await_documents(self.mo, statement)
        return statement

    def monitor(self) -> assessment_pb2.Run:
        """Take the period from its end to consolidation."""
        period = str(PERIOD)
        run = runs.await_run(
            self.eco,
            self.eco.cycle.AssessPeriod(pb.AssessPeriodRequest(request_id=new_id(), billing_period=period)).run,
        )
        self.tell(
            f"The ECO assesses the period and flags {run.counts.breach} breaches, "
            f"{run.doubted_breach_count} of them in doubt; "
            f"{run.counts.review} intervals need its review."
        )
        self.tell("SIM_HYDRO_1 was offline for 26 minutes on the SO's order, and none of that is a breach.")
        self.move_to("2024-11-08")
        on_doubt = pb.DecideReviewsRequest(
            request_id=new_id(),
            billing_period=period,
            selection=pb.Selection(resource_name="SIM_HYDRO_5", doubt_codes=[common_pb2.DOUBT_CODE_CLOCK]),
            outcome=verdicts_pb2.OUTCOME_COMPLIANT,
            reason="The SO confirms that the meter's clock was 12 s out for that hour.",
        )
        self.tell(
            "The output of SIM_HYDRO_5 moved before frequency did. The SO finds its meter's clock wrong, "
            f"and the ECO clears {self.eco.cycle.DecideReviews(on_doubt).decided_count} breaches on that doubt."
        )
        self.move_to("2024-11-12")
        decision = pb.DecideReviewsRequest(
            request_id=new_id(),
            billing_period=period,
            selection=pb.Selection(resource_name="SIM_DIESEL_1"),
            outcome=verdicts_pb2.OUTCOME_COMPLIANT,
            reason="An orderly shutdown, within a minute of the instruction.",
        )
        decided = self.eco.cycle.DecideReviews(decision).decided_count
        self.eco.cycle.FurnishResults(pb.FurnishResultsRequest(request_id=new_id(), billing_period=period))
        self.tell(f"The ECO clears {decided} of the reviews and furnishes the results to the SO.")
        self.move_to("2024-11-18")
        self.so.cycle.SubmitFeedback(
            pb.SubmitFeedbackRequest(request_id=new_id(), billing_period=period, confirms=True)
        )
        self.move_to("2024-11-22")
        reason = "What is undecided or lacks data is paid."
        self.eco.cycle.Consolidate(
            pb.ConsolidateRequest(request_id=new_id(), billing_period=period, pay_undecided=True, reason=reason)
        )
        self.tell("The SO has confirmed them, and the ECO consolidates.")
        return run

    def contest(self) -> None:
        """Take the period from the preliminary statement to the ECO's rulings."""
        self.move_to("2024-11-26")
        statement = self.issue(_Kind.KIND_PRELIMINARY)
        self.tell(
            "The MO serves the preliminary statement and Notices of Breach: "
            f"PHP {grouped(statement.amounts.withheld_php)} withheld."
        )
        self.move_to("2024-11-28")
        self.stack.client(ACCEPTS).cases.AcceptNotice(
            pb.AcceptNoticeRequest(request_id=new_id(), case_id=self.case_of(ACCEPTS).case_id)
        )
        self.tell(f"{ACCEPTS} accepts its notice.")
        self.move_to("2024-12-03")
        log = pb.Attachment(
            file_name="relay-log.txt", content=b"Simulated relay log: the line opened at the grid's end.\n"
        )
        case_id = self.file(
            CLAIMS, "SIM_COAL_1 was cut off by a transmission fault. SIM_GAS_1 did not receive its set-points.", [log]
        )
        self.tell(f"{CLAIMS} asks for all of its intervals to be reassessed.")
        self.move_to("2024-12-11")
        try:
            self.file(IS_LATE, "The starting air system was repaired the same day.", [])
        except grpc.RpcError as error:
            if refusal_of(error)[0] != "DEADLINE_PASSED":
                raise
            self.tell(f"{IS_LATE} files late and is refused: {error.details()}")
        for resource, ruling, reason in (
            ("SIM_COAL_1", pb.CaseInterval.RULING_LIFTED, "The relay log shows that the fault was on the grid's side."),
            ("SIM_GAS_1", pb.CaseInterval.RULING_STANDS, "The set-points reached the plant's terminal."),
        ):
            selection = pb.Selection(resource_name=resource)
            self.eco.cases.DecideRequest(
                pb.DecideRequestRequest(
                    request_id=new_id(), case_id=case_id, selection=selection, ruling=ruling, reason=reason
                )
            )
        self.tell("The ECO lifts the breaches of SIM_COAL_1, and lets those of SIM_GAS_1 stand.")

    def file(self, provider: str, grounds: str, attachments: list[pb.Attachment]) -> str:
        case_id = self.case_of(provider).case_id
        request = pb.FileRequestRequest(
            request_id=new_id(),
            case_id=case_id,
            selection=pb.Selection(all=True),
            grounds=grounds,
            attachments=attachments,
        )
        return self.stack.client(provider).cases.FileRequest(request).case.case_id

    def close(self) -> None:
        """Take the period from the reports to the final statement."""
        self.move_to("2024-12-16")
        schedule = read_penalty_schedule(Path(__file__).with_name("illustrative-penalties.toml"))
        self.eco.settlement.SetPenaltySchedule(
            settlement_pb2.SetPenaltyScheduleRequest(request_id=new_id(), schedule=schedule)
        )
        providers = ACCEPTS, CLAIMS, IS_LATE
        for provider in providers:
            self.eco.cases.IssueReport(
                pb.IssueReportRequest(request_id=new_id(), case_id=self.case_of(provider).case_id)
            )
        for kind, count in (
            (notices_pb2.KIND_CONFIRMATION_OF_BREACH, len(providers)),
            (notices_pb2.KIND_SPECIFIED_PENALTY, len(providers)),
            (notices_pb2.KIND_RESERVE_AMOUNT_ADJUSTMENT, 1),
        ):
            self.await_count(kind, count)
        self.tell("The ECO issues its reports, confirmations and illustrative penalties, and one notice of adjustment.")
        self.move_to("2024-12-20")
        repaid, final = (
            self.issue(_Kind.KIND_ADJUSTMENT).change.paid_php,
            self.issue(_Kind.KIND_FINAL).amounts.withheld_php,
        )
        self.tell(
            f"The MO repays PHP {grouped(repaid)} and issues the final statement: PHP {grouped(final)} stays withheld."
        )

    def write_the_ledger(self, path: Path) -> None:
        wait_for("the last documents", lambda: not ledger_file.export(self.mo, ledger_pb2.EntryFilter(), path))

    def write_the_evidence(self, out: Path) -> None:
        """Each provider fetches its own case's bundle."""
        shutil.copyfile(self.stack.folder.authority.certificate_file, out / "authority.crt")
        for provider in (ACCEPTS, CLAIMS, IS_LATE):
            evidence.download_bundle(
                self.stack.client(provider), out / "evidence", case_id=self.case_of(provider).case_id
            )

    def await_count(self, kind: "notices_pb2.Kind.ValueType", count: int) -> None:
        request = notices_pb2.ListDocumentsRequest(kind=kind)
        wait_for("the reports' notices", lambda: len(self.eco.notices.ListDocuments(request).documents) >= count)


def _write_a_plant_s_own_recording(folder: Path) -> None:
    """SIM_HYDRO_5's historian has the right time, on the day when the SO's meter has not."""
    (plant,) = (each for each in MARKET.plants if each.fault == "early_meter")
    (day,) = (each for each in PERIOD.days if each.day in plant.fault_days)
    output = replace(MARKET, plants=[replace(plant, fault="")]).day(day)["output"]
    write_files({plant.name: output}, folder, day, day)


def play(out: Path) -> None:
    terminal.say(f"Simulating the billing period of {PERIOD.title}. Every plant, provider and figure is made up.")
    tables = joined([MARKET.day(day) for day in PERIOD.days]) | {
        "certification": MARKET.certification(PERIOD.plus(-6).first_day)
    }
    tables |= extras.further_tables(MARKET, PERIOD)
    from_mo, from_so = (
        write_files(
            {name: table for name, table in tables.items() if (name in FROM_MO) == (party == "mo")},
            out / "input" / party,
            PERIOD.first_day,
            PERIOD.last_day,
        )
        for party in ("mo", "so")
    )
    _write_a_plant_s_own_recording(out / "historian")
    with tempfile.TemporaryDirectory(prefix="asmon-") as folder:
        set_clock(clock_file := Path(folder, "clock"), str(PERIOD.first_day))
        settings = {"CLOCK_FILE": str(clock_file), "DOCUMENT_BANNER": BANNER}
        if smtp_url := os.environ.get("ASMON_SMTP_URL"):
            # Its days pass in seconds, so what is due is looked for as often.
            settings |= {"SMTP_URL": smtp_url, "UPKEEP_CRON": "* * * * * *"}
        with private_stack(settings, forks=True) as stack:
            story = Story(stack, clock_file)
            parties.register(story.mo, (ACCEPTS, CLAIMS, IS_LATE))
            story.move_to("2024-10-27")
            files.submit_all(story.mo, from_mo, ingest_pb2.FileHeader())
            files.submit_all(story.so, from_so, ingest_pb2.FileHeader())
            story.publish_the_network_report()
            run = story.monitor()
            story.contest()
            story.close()
            with terminal.progress("Recovering costs, checking dispatch, and writing the documents and the report"):
                request = assessment_pb2.GetRunRequest(run_id=run.run_id, count_standings=True)
                report = runs.write_verdicts(story.eco, story.eco.assessment.GetRun(request).run, out)
                report.banner = BANNER
                report.sections.append(
                    Section("The monitoring cycle", "What each party did.", ["Day", "Step"], story.told)
                )
                report.sections += extras.further_sections(stack, MARKET, PERIOD, out)
                story.write_the_ledger(out / "ledger.csv")
                report.write(story.eco, out / "report.html")
                documents.clear(out / "notices", "*")
                every_kind = notices_pb2.ListDocumentsRequest(every_kind=True)
                issued = list(all_pages(story.eco.notices.ListDocuments, every_kind))
                for document in issued:
                    documents.download(story.eco, document, out / "notices")
                story.write_the_evidence(out)
                parties.await_mail(story.eco)
    summarise(report)
    terminal.say(
        f"\nOpen {out}/report.html. The {len(issued)} documents are in {out}/notices/, "
        f"every peso in {out}/ledger.csv, each case's evidence in {out}/evidence/, "
        f"and the simulated files in {out}/input/."
    )
