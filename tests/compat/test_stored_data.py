"""Each release's databases, left in mid-cycle by record.py, open in this one."""

import hashlib
import zipfile
from collections import Counter
from pathlib import Path

import pytest

from asmon.compliance.v1 import assessment_pb2, cycle_pb2, verdicts_pb2
from asmon.notices.v1 import notices_pb2
from asmon_cli._runs import runs
from asmon_kit.party.client import SERVICES
from tests.compat import RELEASES
from tests.compat.record import PERIOD
from tests.support.commands import shell
from tests.support.month import Month
from tests.support.world import World, new_databases

HERE = Path(__file__).parent


@pytest.fixture(params=["SQLite", pytest.param("PostgreSQL", marks=pytest.mark.extended)])
def urls(request, version, tmp_path):
    """A release's four databases, restored."""
    is_sqlite = request.param == "SQLite"
    with zipfile.ZipFile(HERE / f"{'data' if is_sqlite else 'postgres'}-{version}.zip") as archive:
        archive.extractall(tmp_path)
    if is_sqlite:
        yield {service: f"sqlite:///{tmp_path}/{service}.sqlite" for service in SERVICES}
        return
    with new_databases(SERVICES) as made:
        for service, url in made.items():
            shell("pg_restore", "--no-owner", "--single-transaction", f"--dbname={url}", tmp_path / f"{service}.dump")
        yield made


@pytest.mark.parametrize("version", RELEASES)
def test_a_releases_data_opens_and_finishes_the_cycle_with_the_same_figures(urls, version, tmp_path):
    world = World(tmp_path, urls=urls)
    with world.sql("settlement") as database:
        jobs = "workflow_status" if database.dialect.name == "sqlite" else "dbos.workflow_status"
        assert database.exec_driver_sql(f"SELECT 1 FROM {jobs} WHERE status IN ('ENQUEUED', 'PENDING')").all()

    world.move_to("2024-11-02T09:00")
    with world:
        month = Month(world, PERIOD)
        stored = month.eco.assessment.GetRun(assessment_pb2.GetRunRequest(run_id=month.cycle().run_id)).run
        verdicts = month.verdicts(stored)
        assert Counter(verdicts_pb2.Outcome.Name(verdict.outcome) for verdict in verdicts) == {
            "OUTCOME_BREACH": 6,
            "OUTCOME_REVIEW": 2,
            "OUTCOME_COMPLIANT": 8,
        }
        assert (
            month.verdicts(runs.await_run(month.eco, runs.create_run(month.eco, repeat_run_id=stored.run_id)))
            == verdicts
        )
        for notice in month.documents("NOTICE_OF_BREACH", count=2):
            chunks = month.eco.notices.DownloadDocument(
                notices_pb2.DownloadDocumentRequest(document_id=notice.document_id)
            )
            assert hashlib.sha256(b"".join(response.chunk for response in chunks)).hexdigest() == notice.pdf_sha256
        assert [build.partition("+")[0] for build in stored.computed_by] == [version]
        details = {party: {entry.action: entry.detail for entry in month.audit(party)} for party in ("ECO", "BETA")}
        assert details["ECO"]["CONSOLIDATED"].startswith("Round 1, from run-1; 2 undecided REVIEW")
        assert details["BETA"]["CONSOLIDATED"] == "Round 1, from run-1"

        if version != "1.0.0":
            (answer,) = month.eco.cycle.ListAnswers(cycle_pb2.ListAnswersRequest(billing_period=PERIOD)).answers
            log = cycle_pb2.DownloadAnswerAttachmentRequest(
                answer_id=answer.answer_id, sha256=answer.attachments[0].sha256
            )
            assert [each.chunk for each in month.eco.cycle.DownloadAnswerAttachment(log)] == [b"A log"]

        month.run = stored
        assert month.standings("ALPHA_1") == ["REPAID", "CONFIRMED", "PAID", "PAID"]
        assert month.standings("ALPHA_2") == ["UNDECIDED", "UNDECIDED", "PAID", "PAID"]
        assert month.standings("BETA_1") == ["NOTIFIED"] * 4
        assert not month.settled().pending_changes

        month.accept("BETA")
        month.report("BETA")
        amounts = month.issue("FINAL").amounts
        assert (amounts.gross_php, amounts.withheld_php, amounts.paid_php) == ("12000.00", "3000.00", "9000.00")
        assert len(month.documents("ASSESSMENT_REPORT", count=2)) == 2
        assert len(month.documents("ADJUSTMENT_STATEMENT", count=1)) == 1
