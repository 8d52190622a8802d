"""Results follow the code that computed them, whatever its version says."""

import shutil
from pathlib import Path

import pytest

import asmon_compliance
from asmon.compliance.v1 import assessment_pb2 as pb
from asmon_cli._runs import runs
from asmon_kit.party.client import wait_for
from tests.support.month import Month
from tests.support.world import World

OFFLINE_IS_A_BREACH = "(offline, BREACH, BEING_OFFLINE"
WAITS_WHILE_HELD = """
def assess(*arguments, _assess=assess):
    import os, time
    while os.path.exists("hold"):
        time.sleep(0.05)
    return _assess(*arguments)
"""


@pytest.fixture(scope="module")
def mended(tmp_path_factory):
    """The same version with one rule changed: an offline resource is under review. Its work can be held up."""
    folder = tmp_path_factory.mktemp("mended")
    package = shutil.copytree(asmon_compliance.__path__[0], folder / "asmon_compliance")
    rule, verdicts = Path(package, "_rules/spinning/spinning.py"), Path(package, "_rules/verdicts.py")
    assert OFFLINE_IS_A_BREACH in rule.read_text()
    rule.write_text(rule.read_text().replace(OFFLINE_IS_A_BREACH, OFFLINE_IS_A_BREACH.replace("BREACH", "REVIEW")))
    verdicts.write_text(verdicts.read_text() + WAITS_WHILE_HELD)
    return folder


def switch(world, folder=None):
    world.kill("compliance")
    world.commands.clear()
    if folder:
        world.run_from("compliance", folder)
    world.restart("compliance")


def summary(month, run_id):
    return month.eco.assessment.GetRun(pb.GetRunRequest(run_id=run_id)).run


def test_what_an_old_replica_stores_in_a_new_replicas_run_is_not_reused(world, mended):
    month, hold = Month(world).load(), world.folder.path / "hold"

    def assess():
        return runs.await_run(month.eco, runs.create_run(month.eco))

    old = assess()
    assert (old.counts.breach, assess().task_count) == (6, 0)

    hold.touch()
    switch(world, mended)
    planned = runs.create_run(month.eco)
    assert wait_for("its plan", lambda: summary(month, planned.run_id).task_count, 30)
    switch(world)
    taken_over = runs.await_run(month.eco, planned)
    assert (taken_over.counts.breach, taken_over.computed_by) == (6, old.computed_by)

    hold.unlink()
    switch(world, mended)
    new = assess()
    assert (new.counts.breach, new.counts.review, len(new.computed_by)) == (0, 8, 1)
    assert new.computed_by != old.computed_by
    assert assess().task_count == 0


@pytest.mark.extended
def test_an_upgrade_reassesses_open_periods_and_leaves_consolidated_ones(tmp_path, mended):
    with World(tmp_path, {"FLAG_AUTOMATICALLY": "false"}) as world:  # Until the upgrade, so that runs can be counted.
        consolidated, still_open = Month(world).consolidated(), Month(world).load()
        still_open.assess()
        world.settings |= {"FLAG_AUTOMATICALLY": "true", "UPKEEP_CRON": "* * * * * *"}
        switch(world, mended)
        wait_for("a new run", lambda: still_open.cycle().run_id != still_open.run.run_id, 40)
        assert summary(still_open, still_open.cycle().run_id).counts.breach == 0

        # The old build comes back, as it may in a roll-out. It assesses what is new, and undoes nothing.
        switch(world)
        later = Month(world).load().on(0, 28)
        wait_for("its first run", lambda: later.cycle().run_id, 40)
        started = [run.billing_period for run in later.eco.assessment.ListRuns(pb.ListRunsRequest()).runs]
        assert (started.count(consolidated.name), started.count(still_open.name)) == (1, 2)


@pytest.mark.extended
def test_another_rulebook_reassesses_an_open_period_with_the_same_code(tmp_path):
    (rulebook := tmp_path / "strict.toml").write_text(
        'name = "strict"\n[parameters]\nmanual_or_outage_outcome = "BREACH"'
    )
    with World(tmp_path) as world:
        month = Month(world).load()
        month.assess()
        world.settings |= {"FLAG_AUTOMATICALLY": "true", "UPKEEP_CRON": "* * * * * *", "RULEBOOK_FILE": str(rulebook)}
        switch(world)
        wait_for("a new run", lambda: month.cycle().run_id != month.run.run_id, 40)
        assert summary(month, month.cycle().run_id).counts.breach == 8
