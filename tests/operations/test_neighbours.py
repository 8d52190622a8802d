"""What goes on while a neighbour, a disk or a job fails. On PostgreSQL, under the manifests' memory limits."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime, timedelta
from io import BytesIO

import psutil
import pypdf
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from asmon.common.v1 import jobs_pb2
from asmon.compliance.v1 import assessment_pb2, cycle_pb2_grpc
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_kit.calling.client import absent_service, all_pages
from asmon_kit.party.client import new_id, wait_for
from tests.support import misuse
from tests.support.commands import ASMON, shell
from tests.support.deployed import Deployed
from tests.support.month import ALL, CERTIFICATION, SCHEDULES, STATUS, Month, csv
from tests.support.world import refused

FREQUENCY = b"TIMESTAMP,GRID,FREQUENCY_HZ\n2029-01-01 00:00:01,LUZON,60\n"


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    settings = {"JOB_PATIENCE_S": "0", "JOB_MAX_RESTARTS": "1", "UPKEEP_CRON": "0 0 29 2 *"}
    with Deployed(tmp_path_factory.mktemp("stack"), settings) as running:
        yield running
        print("Peak MiB:", running.peaks_mib)


def asmon(world, *arguments, code=0):
    return shell(ASMON, *arguments, "--data", world.folder.path, code=code)


@contextmanager
def quickly():
    """Sooner than a call to a frozen service fails, with room for a busy machine."""
    started = time.monotonic()
    yield
    assert time.monotonic() - started < 12


def test_a_provider_files_with_settlement_frozen_though_compliance_had_not_heard_of_its_notice(world):
    month = Month(world).notified()
    with world.frozen("settlement"), quickly():
        assert month.file("BETA").state == pb.Case.STATE_REQUESTED
        assert month.rule("BETA", "LIFTED").state == pb.Case.STATE_DECIDED
        assert month.report("BETA").state == pb.Case.STATE_REPORTED
        assert month.case("BETA").report_undelivered
        cycle = month.eco.cycle.GetCycle(pb.GetCycleRequest(billing_period=month.name))
        assert (cycle.cycle.state, cycle.unreachable) == (pb.Cycle.STATE_NOTIFIED, ["settlement"])
        assert month.steps() == ["Issue the report on ALPHA"]
    assert month.issue("ADJUSTMENT").change.paid_php == "2000.00"


def test_a_frozen_neighbour_holds_up_no_other_write(world):
    stated, month = Month(world).consolidated(), Month(world).load()
    stated.await_turn("PRELIMINARY")
    month.assess()
    month.furnish()
    month.feedback()
    with ThreadPoolExecutor() as pool:
        with world.frozen("ingest"):
            consolidating = pool.submit(month.consolidate)
            time.sleep(3)
            with quickly():
                month.answer("BETA")
            assert not consolidating.done()
        assert consolidating.result().breach_count == 6
        with world.frozen("ingest"):
            stating = pool.submit(stated.issue_now, "PRELIMINARY")
            time.sleep(1)
            with quickly():
                stated.set_penalties(fixed_php="1")
            assert not stating.done()
        assert stating.result().amounts.withheld_php == "4000.00"


def test_compliance_shows_what_it_holds_with_notices_and_settlement_down_and_errors_name_them(world):
    month = Month(world).notified()
    due_time = month.case("ALPHA").request_due_time
    unheard = Month(world).notified()
    month.on(2, 12)
    world.kill("notices")
    try:
        with refused("SERVICE_UNAVAILABLE", "needs the notices service") as caught:
            stub = cycle_pb2_grpc.CaseServiceStub(
                misuse.plain_channel(world.addresses["compliance"], world.folder.certificate("BETA"))
            )
            request = pb.AcceptNoticeRequest(request_id=new_id(), case_id=unheard.case("BETA").case_id)
            accepted = stub.AcceptNotice.future(request)
            assert month.cycle().state == pb.Cycle.STATE_NOTIFIED
            assert [each.due_time for each in month.due("ALPHA") if each.case_id] == [due_time]
            assert "NOTICE_SERVED" in [entry.action for entry in month.audit()]
            accepted.result()
        assert absent_service(caught.value) == "notices"
        world.kill("settlement")
        assert month.file("ALPHA").state == pb.Case.STATE_REQUESTED
        for _ in range(49):
            month.withdraw("ALPHA")
            month.file("ALPHA")
        month.amend("ALPHA", grounds="The hundredth change")
        with refused("TOO_MANY_CHANGES"):
            month.withdraw("ALPHA")
        assert [job.name for job in world.party("OPS").jobs[0].ListJobs(jobs_pb2.ListJobsRequest()).jobs] == [
            "serve_documents"
        ]
        assert month.on(2, 13).case("BETA").state == pb.Case.STATE_LAPSED
        said = asmon(world, "cycle", "due", "--as", "ECO")
        assert "ALPHA" in said.stdout and "the settlement service is away" in said.stderr
    finally:
        for service in {"notices", "settlement"} - world.processes.keys():
            world.restart(service)
    assert len(month.documents("REQUEST_FOR_REASSESSMENT", count=100)) == 100
    assert wait_for(
        "the receipts", lambda: all(month.case(name).HasField("receipt_time") for name in ("ALPHA", "BETA")), 20
    )
    assert month.case("ALPHA").request_due_time == due_time


def test_a_long_reason_on_4608_intervals_is_reported_and_can_be_read_by_the_page(world):
    month = Month(world).on(0, 27)
    start = datetime.fromisoformat(f"{month.period}-01")
    world.upload(csv(CERTIFICATION, [f"LONG_1,LONGCO,LUZON,HYDRO,60,CONTINGENCY,20,0.2,5,{start}"]))
    world.upload(csv(SCHEDULES, (f"{start + timedelta(minutes=5 * n)},CLUZ,LONG_1,Fr,10,1200" for n in range(1, 4609))))
    world.upload(csv(STATUS, [f"{start},LONG_1,OFFLINE"]))
    month.assess()
    month.furnish()
    month.feedback()
    month.consolidate()
    month.issue("PRELIMINARY")
    case_id, reason = month.file("LONGCO").case_id, "\u96fb\u529b " * 6666 + "\uc804\ub825"
    ruling = pb.DecideRequestRequest(
        request_id=new_id(), case_id=case_id, selection=ALL, ruling="RULING_LIFTED", reason=reason
    )
    month.eco.cases.DecideRequest(ruling)
    month.report("LONGCO")

    (report,) = month.documents("ASSESSMENT_REPORT", count=1)
    assert month.content(report).remarks[-1].endswith(f"in full: {reason}")
    chunks = month.eco.notices.DownloadDocument(notices_pb2.DownloadDocumentRequest(document_id=report.document_id))
    pages = pypdf.PdfReader(BytesIO(b"".join(each.chunk for each in chunks))).pages
    assert "is cut short here" in " ".join(pages[0].extract_text().split())
    assert month.issue("ADJUSTMENT").change.paid_php == "4608000.00"
    with misuse.plain_channel(world.addresses["compliance"], world.folder.certificate("LONGCO")) as channel:
        stub = cycle_pb2_grpc.CaseServiceStub(channel)
        assert stub.GetCase(pb.GetCaseRequest(case_id=case_id, without_intervals=True)).case.interval_count == 4608
        first = stub.ListCaseIntervals(pb.ListCaseIntervalsRequest(case_id=case_id))
        second = stub.ListCaseIntervals(pb.ListCaseIntervalsRequest(case_id=case_id, page_token=first.next_page_token))
    paged = [*first.intervals, *second.intervals]
    assert len(first.intervals) < 100 and {each.breach.decision_reason for each in paged} == {reason}

    def is_whole(party):
        whole = world.party(party).cases.GetCase(pb.GetCaseRequest(case_id=case_id)).case.intervals
        return len(whole) == 4608 and whole[: len(paged)] == paged

    with ThreadPoolExecutor() as pool:
        assert all(pool.map(is_whole, ["ECO", "LONGCO"]))


@contextmanager
def failing(world, service, table, code):
    """Each insert into the table fails with a PostgreSQL error code."""
    body = f"BEGIN RAISE EXCEPTION 'out of order' USING ERRCODE = '{code}'; END"
    world.query(service, f"CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ {body} $$")
    world.query(service, f"CREATE TRIGGER failing BEFORE INSERT ON {table} EXECUTE FUNCTION fail()")
    try:
        yield
    finally:
        world.query(service, "DROP FUNCTION fail CASCADE")


def parked(world):
    request = jobs_pb2.ListJobsRequest(parked_only=True)
    return [job for service in world.party("OPS").jobs for job in all_pages(service.ListJobs, request)]


def parked_for(month, party):
    return sorted(deadline.parked_job_id for deadline in month.due(party) if deadline.parked_job_id)


def test_work_that_cannot_succeed_is_parked_shown_to_those_who_wait_and_retried(world):
    month = Month(world).notified().confirmed("ALPHA")
    month.set_penalties(fixed_php="5000")
    month.documents("SPECIFIED_PENALTY", count=1)
    month.accept("BETA")
    with failing(world, "notices", "document", "data_exception"):
        case_id = month.report("BETA").case_id
        report, penalty = wait_for("two parked jobs", lambda: len(found := parked(world)) == 2 and found, 30)
    assert (report.subject, penalty.subject) == (f"Deliver the report on {case_id}", f"Serve the penalty in {case_id}")
    assert report.last_error.startswith("The notices service answered INTERNAL")
    assert parked_for(month, "ECO") == parked_for(month, "MO") == sorted([report.job_id, penalty.job_id])
    assert (parked_for(month, "BETA"), parked_for(month, "ALPHA"), parked_for(month, "SO")) == ([report.job_id], [], [])
    assert month.case("BETA").report_undelivered
    listed = json.loads(asmon(world, "job", "list", "--as", "OPS", "--json").stdout)
    assert {job["state"] for job in listed} == {"STATE_PARKED"}

    retry = jobs_pb2.RetryJobRequest(request_id=new_id(), job_id=report.job_id)
    assert world.party("OPS").jobs[0].RetryJob(retry) == world.party("OPS").jobs[0].RetryJob(retry)
    month.settled()
    with refused("OUT_OF_ORDER", "has not been served"):
        month.issue_now("FINAL")
    asmon(world, "job", "retry", penalty.job_id, "--as", "OPS")
    assert month.issue("FINAL").kind == settlement_pb2.Statement.KIND_FINAL
    assert (len(month.documents("ASSESSMENT_REPORT")), len(month.documents("SPECIFIED_PENALTY"))) == (2, 2)
    assert not parked(world) and not month.case("BETA").report_undelivered


def test_a_neighbour_that_fails_stops_no_decision_and_hides_no_deadline(world):
    month = Month(world).notified()
    with failing(world, "settlement", "hold", "data_exception"):
        assert month.decide(ALL, "BREACH", clauses=["5.5.3"]) == 2
        (job,) = wait_for("the job to be parked", lambda: parked(world), 30)
        assert (job.name, parked_for(month, "ECO"), parked_for(month, "SO")) == (
            "compare_with_consolidated",
            [job.job_id],
            [],
        )
    world.party("MO").jobs[0].RetryJob(jobs_pb2.RetryJobRequest(request_id=new_id(), job_id=job.job_id))
    assert month.settled().pending_changes == "2 breaches are new"


def test_a_job_under_which_its_replica_keeps_dying_is_parked_and_its_run_can_be_cancelled(world):
    month = Month(world).load()
    ops = world.party("OPS")
    with world.holding("compliance", "run_result") as (arrived, _):
        run = month.eco.cycle.AssessPeriod(pb.AssessPeriodRequest(request_id=new_id(), billing_period=month.name)).run
        for _ in range(2):
            arrived()
            world.kill("compliance")
            others = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = current_database()"
            world.query("compliance", f"{others} AND wait_event_type = 'Lock'")
            world.restart("compliance")
        (job,) = wait_for("the job to be parked", lambda: parked(world), 30)
    assert (job.subject, job.run_id) == (f"Assess a part of {run.run_id}", run.run_id)
    assert "stopped again and again" in job.last_error and parked_for(month, "ECO") == [job.job_id]
    assert month.eco.assessment.GetRun(assessment_pb2.GetRunRequest(run_id=run.run_id)).run.parked_job_id == job.job_id

    asmon(world, "assessment", "cancel", run.run_id, "--reason", "It brings the service down", "--as", "OPS")
    ended = month.eco.assessment.GetRun(assessment_pb2.GetRunRequest(run_id=run.run_id)).run
    assert (ended.state, ended.cancelled, parked(world)) == (ended.STATE_FAILED, True, [])
    assert ("RUN_CANCELLED", "OPS") in [(each.action, each.party) for each in month.audit()]
    with refused("OUT_OF_ORDER"):
        ops.assessment.CancelRun(
            assessment_pb2.CancelRunRequest(request_id=new_id(), run_id=run.run_id, reason="Again")
        )
    assert month.assess().counts.breach == 6


def test_a_full_disk_is_named_and_makes_the_replica_unready(world):
    with misuse.plain_channel(world.addresses["ingest"], world.folder.certificate("SO")) as channel:

        def is_ready():
            time.sleep(0.3)
            return health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest()).status == 1

        ingest = psutil.Process(world.processes["ingest"].pid)
        limits = ingest.rlimit(psutil.RLIMIT_FSIZE)
        ingest.rlimit(psutil.RLIMIT_FSIZE, (10, limits[1]))
        with refused("STORAGE_FULL", "ingest"):
            misuse.submit(channel, FREQUENCY)
        assert not is_ready()
        ingest.rlimit(psutil.RLIMIT_FSIZE, limits)
        assert is_ready()
        with failing(world, "ingest", "block", "disk_full"), refused("STORAGE_FULL"):
            misuse.submit(channel, FREQUENCY)
        assert not is_ready()
        assert misuse.submit(channel, FREQUENCY).revision
