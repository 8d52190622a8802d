"""Each release's databases, left in mid-cycle by record.py, open in this one."""

import hashlib
import sqlite3
import zipfile
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest

from asmon.compliance.v1 import assessment_pb2, verdicts_pb2
from asmon.notices.v1 import notices_pb2
from asmon_cli import runs
from asmon_cli.client import SERVICES
from tests.compat.record import PERIOD
from tests.support.month import Month
from tests.support.world import World

RELEASES = sorted(Path(__file__).parent.glob("data-*.zip"))


def test_a_release_is_recorded():
    assert RELEASES


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_a_releases_data_opens_and_finishes_the_cycle_with_the_same_figures(release, tmp_path):
    with zipfile.ZipFile(release) as archive:
        archive.extractall(tmp_path)
    with closing(sqlite3.connect(tmp_path / "settlement.sqlite")) as database:
        assert database.execute("SELECT 1 FROM workflow_status WHERE status IN ('ENQUEUED', 'PENDING')").fetchall()

    world = World(tmp_path, urls={service: f"sqlite:///{tmp_path}/{service}.sqlite" for service in SERVICES})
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

        month.accept("BETA")
        month.report("BETA")
        amounts = month.issue("FINAL").amounts
        assert (amounts.gross_php, amounts.withheld_php, amounts.paid_php) == ("12000.00", "3000.00", "9000.00")
        assert len(month.documents("ASSESSMENT_REPORT", count=2)) == 2
        assert len(month.documents("ADJUSTMENT_STATEMENT", count=1)) == 1
