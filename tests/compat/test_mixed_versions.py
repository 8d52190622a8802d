"""Each release and this checkout side by side, at each stage of the order in docs/upgrading.md."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from asmon_cli._runs import runs
from asmon_kit.party.client import SERVICES
from tests.compat import RELEASES, is_the_checkouts
from tests.support.commands import ROOT, shell
from tests.support.flags import flagged, flags_of
from tests.support.installing import install
from tests.support.month import Month
from tests.support.world import World

pytestmark = [pytest.mark.extended, pytest.mark.slow]

ORDER = ("ingest", "notices", "settlement", "compliance")
CYCLE_TESTS = ("test_cycle.py", "test_recovery.py")
ON_THE_WAY = "whole_cycle or after_consolidation or billing"
"""Of those, the ones that are run before the last stage: a whole cycle, a second round, and its billing."""


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    """Its files, and in their .venv its packages at its own pins."""
    folder, commit = tmp_path_factory.mktemp("release"), RELEASES[request.param]
    if is_the_checkouts(commit):
        pytest.skip("This checkout has that release's code.")
    shell("git", "archive", f"--output={folder}/files.tar", commit, cwd=ROOT)
    shutil.unpack_archive(folder / "files.tar", folder)
    install(folder / ".venv", "--constraint", "constraints.txt", ".", "pytest", "hypothesis", "pypdf", cwd=folder)
    shutil.copy(Path(__file__).with_name("mixing.py"), folder)
    return folder


def test_the_docs_give_this_order():
    text = (ROOT / "docs/upgrading.md").read_text()
    assert ", ".join(ORDER) in " ".join(text.split())


@pytest.mark.parametrize("stage", range(1, len(ORDER) + 1), ids=lambda stage: "+".join(ORDER[:stage]))
def test_the_releases_own_cycle_passes(release, stage):
    """Its client and its expected figures, against the services upgraded so far and its own for the rest."""
    upgraded, python = ORDER[:stage], release / ".venv/bin/python"
    tests = [path for name in CYCLE_TESTS for path in release.glob(f"**/tests/**/{name}") if "rules" not in path.parts]
    (release / "started.txt").unlink(missing_ok=True)
    settings = {"UPGRADED": " ".join(upgraded), "UPGRADED_PYTHON": sys.executable}
    chosen = [] if upgraded == ORDER else ["-k", ON_THE_WAY]
    said = shell(python, "-m", "pytest", "-q", "-p", "mixing", *chosen, *tests, cwd=release, env=settings).stdout
    assert len(tests) == len(CYCLE_TESTS) and "skipped" not in said
    assert set((release / "started.txt").read_text().splitlines()) == {
        f"{service} {sys.executable if service in upgraded else python}" for service in SERVICES
    }


def test_one_cycle_goes_on_while_each_service_is_upgraded_under_it(release, tmp_path):
    world = World(tmp_path)
    world.commands = {name: [os.fspath(release / ".venv/bin/python"), "-m", f"asmon_{name}"] for name in SERVICES}
    waiting = list(ORDER)

    def upgrade_the_next():
        world.kill(service := waiting.pop(0))
        del world.commands[service]
        world.restart(service)

    with world:
        month = Month(world).load()
        upgrade_the_next()
        month.assess()
        month.furnish()
        month.feedback()
        upgrade_the_next()
        month.consolidate()
        month.on(2, 1).issue("PRELIMINARY")
        upgrade_the_next()
        month.file("ALPHA")
        month.rule("ALPHA", "LIFTED", month.pick("ALPHA_1", "01:05"))
        month.rule("ALPHA", "STANDS", month.pick("ALPHA_1", "01:10"))
        month.report("ALPHA")
        upgrade_the_next()
        month.accept("BETA")
        month.report("BETA")
        assert month.issue("ADJUSTMENT").change.paid_php == "1000.00"
        assert month.issue("FINAL").amounts.withheld_php == "3000.00"
        assert len(month.documents("ASSESSMENT_REPORT", count=2)) == 2
        assert not waiting


def test_the_releases_runs_decisions_and_flags_outlive_the_reading_of_orders(release, tmp_path):
    """BETA_1 was ordered off, and ALPHA_2 to hold its load. The release finds fault with both."""
    world = World(tmp_path)
    world.commands = {name: [os.fspath(release / ".venv/bin/python"), "-m", f"asmon_{name}"] for name in SERVICES}
    with world:
        month = Month(world).load()
        month.log(
            "BETA_1,ADVISE TO SHUTDOWN,{day} 00:55,30,0,MOT LOWER,", "ALPHA_2,HOLD LOAD,{day} 00:58,30,30,MOT RAISE,"
        )
        stored = month.assess()
        month.decide(month.pick("ALPHA_2", "01:05"), "BREACH")
        month.documents("BREACH_FLAG", count=2)
        for service in ORDER:
            world.kill(service)
            del world.commands[service]
            world.restart(service)

        repeated = runs.await_run(month.eco, runs.create_run(month.eco, repeat_run_id=stored.run_id))
        assert (repeated.counts, stored.counts.breach, stored.counts.review) == (stored.counts, 6, 2)
        assert (month.assess().counts.breach, month.run.counts.review) == (2, 0)
        assert month.standings("ALPHA_2") == ["FLAGGED", "PAID", "PAID", "PAID"]
        released, taking_back = flags_of(month, "BETA")
        assert (taking_back.supersedes, month.content(taking_back).lifted.interval_count) == ([released.document_id], 4)
        assert (flagged(month, "BETA"), len(flagged(month, "ALPHA"))) == (set(), 3)
