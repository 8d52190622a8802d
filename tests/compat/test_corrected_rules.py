"""What the corrections to the rules do to runs, periods and decisions that release 1.0.0 stored."""

import zipfile

import pytest

from asmon.compliance.v1 import assessment_pb2 as pb
from asmon_cli._runs import runs
from asmon_kit.party.client import SERVICES, wait_for
from tests.compat.record_decisions import ARCHIVE, CONSOLIDATED, OPEN
from tests.support.faulty_month import FaultyMonth, standing
from tests.support.month import csv
from tests.support.world import World

AS_RELEASED = {
    "ALPHA_1 01:05": "BREACH",
    "ALPHA_2 01:05": "BREACH, decided COMPLIANT",
    "BETA_2 01:15": "REVIEW, decided BREACH",
}
CORRECTED = AS_RELEASED | {
    "ALPHA_1 01:05": "BREACH, SIGN",
    "ALPHA_1 01:10": "REVIEW, SIGN",
    "ALPHA_2 01:10": "REVIEW",
    "BETA_1 01:15": "BREACH",
    "BETA_1 01:20": "BREACH",
}


def upgraded(path, settings=()):
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(path)
    world = World(path, settings, urls={service: f"sqlite:///{path}/{service}.sqlite" for service in SERVICES})
    world.move_to("2024-10-28T09:00")
    return world


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with upgraded(tmp_path_factory.mktemp("upgraded")) as running:
        yield running


def stored_run(month):
    return month.eco.assessment.GetRun(pb.GetRunRequest(run_id=month.cycle().run_id)).run


def test_a_stored_run_repeats_exactly(world):
    month = FaultyMonth(world, CONSOLIDATED)
    stored = stored_run(month)
    repeated = runs.await_run(month.eco, runs.create_run(month.eco, repeat_run_id=stored.run_id))
    assert standing(month.verdicts(stored)) == AS_RELEASED
    assert month.verdicts(repeated) == month.verdicts(stored)
    keys = [month.key("ALPHA_2", "01:05"), month.key("BETA_2", "01:15")]
    for before, after in zip(*(month.explain(*keys, run=run) for run in (stored, repeated)), strict=True):
        for finding in after.findings:
            finding.ClearField("basis")
        assert after == before


def test_an_open_period_takes_the_corrections_and_keeps_its_decisions(world):
    month = FaultyMonth(world, OPEN)
    assert standing(month.verdicts(month.assess())) == CORRECTED
    (explanation,) = month.explain(month.key("ALPHA_2", "01:05"))
    assert [finding.clause for finding in explanation.findings] == ["5.6.1", "5.6.3", "5.4.4"]

    month.decide(month.pick("ALPHA_2", "01:05"), "BREACH")
    assert standing(month.verdicts())["ALPHA_2 01:05"] == "BREACH, decided BREACH"
    world.upload(csv("TIMESTAMP,RESOURCE_NAME,ACTUAL_MW", [f"{month.day} 01:12:00,BETA_2,31"]))
    assert standing(month.verdicts(month.assess()))["BETA_2 01:15"] == "REVIEW"


def test_a_consolidated_period_keeps_its_rulebook_until_the_eco_asks(world):
    month = FaultyMonth(world, CONSOLIDATED)
    month.correct_status("BETA_1", "01:16", "OFFLINE")
    assert standing(month.verdicts(month.assess())) == AS_RELEASED | {"BETA_1 01:20": "BREACH"}
    contradicted = CORRECTED | {"BETA_1 01:20": "BREACH, STATUS"}
    assert standing(month.verdicts(month.assess(current_rulebook=True))) == contradicted
    assert standing(month.verdicts(month.assess())) == contradicted
    assert "RULEBOOK_CHANGED" in [entry.action for entry in month.audit()]


def test_only_the_open_period_is_assessed_again_by_itself(tmp_path):
    with upgraded(tmp_path, {"UPKEEP_CRON": "* * * * * *"}) as world:
        month = FaultyMonth(world, OPEN)
        wait_for("a new run", lambda: month.cycle().run_id != month.cycle().furnished_run_id, 60)
        assert standing(month.verdicts(stored_run(month))) == CORRECTED
        kept = FaultyMonth(world, CONSOLIDATED)
        assert standing(kept.verdicts(stored_run(kept))) == AS_RELEASED
