"""Workbooks and a second opinion on the demo's data."""

import pytest

from asmon.compliance.v1 import evidence_pb2 as pb
from asmon.ingest.v1 import ingest_pb2
from asmon_cli._runs import runs
from asmon_cli._transfers import files
from tests.support import workbooks
from tests.support.commands import csv_rows

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def client(world):
    return world.party("OPERATORS")


@pytest.fixture(scope="module")
def run(world, client, demo_out):
    world.move_to("2024-10-27")
    files.submit_all(client, files.find_files([demo_out / "input"]), ingest_pb2.FileHeader())
    return runs.await_run(client, runs.create_run(client, first_day="2024-09-26", last_day="2024-10-25"))


def test_libreoffice_gets_what_asmon_got_on_each_kind_of_verdict(client, run, tmp_path):
    runs.write_verdicts(client, run, tmp_path)
    rows = workbooks.one_of_each_kind(csv_rows(tmp_path / "verdicts.csv"))
    assert {"5.4.4", "5.5.2", "5.5.4", "5.6.1", "5.6.3", "5.7.1"} <= {x for row in rows for x in row["CLAUSES"].split()}
    paths = [workbooks.export(client, run.run_id, row, tmp_path) for row in rows]
    for row, book in zip(rows, workbooks.recalculated(paths, tmp_path / "calculated"), strict=True):
        assert (workbooks.results_of(book), workbooks.errors_in(book)) == (workbooks.expected_of(row), []), row
        ways = [
            way for *_, outcome, way in book["Verdict"].iter_rows(max_col=4, values_only=True) if outcome == "BREACH"
        ]
        assert "By the formulas" in ways or row["VERDICT"] != "BREACH", row


def test_the_early_meter_is_found_in_its_one_faulty_hour(client, run, demo_out):
    """The simulator has the SO's meter 12 s early for one of the four hours."""
    own = [{"file_name": "ours.csv", "content": (demo_out / "historian/SIM_HYDRO_5.csv").read_bytes()}]
    asked = pb.GetSecondOpinionRequest(run_id=run.run_id, recording={"resource_name": "SIM_HYDRO_5", "files": own})
    opinion = client.evidence.GetSecondOpinion(asked).second_opinion
    assert (opinion.interval_count, opinion.changed_count, opinion.recorded_withheld_php) == (48, 12, "0.00")
    assert (opinion.alignment.offset_s, opinion.alignment.scale) == pytest.approx((-12, 1), abs=0.05)
