"""Records this release's data set: `python -m tests.compat.record`. A recorded set is never replaced."""

import sqlite3
import tempfile
import zipfile
from contextlib import chdir, closing
from pathlib import Path

import asmon_cli
from asmon_cli.client import SERVICES
from tests.support.month import Month
from tests.support.world import World

PERIOD = "2024-09"


def play(world):
    """ALPHA has won half of its claim, and BETA has not answered. The adjustment's document waits in a queue."""
    month = Month(world, PERIOD).notified()
    month.file("ALPHA")
    month.rule("ALPHA", "LIFTED", month.pick("ALPHA_1", "01:05"))
    month.rule("ALPHA", "STANDS", month.pick("ALPHA_1", "01:10"))
    month.report("ALPHA")
    month.documents("RESERVE_AMOUNT_ADJUSTMENT", count=1)
    month.await_turn("ADJUSTMENT")
    world.kill("notices")
    month.issue_now("ADJUSTMENT")
    for service in list(world.processes):
        world.kill(service)


def record(story, target):
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        # Submissions keep their files' paths, so these are relative.
        with World(Path()) as world:
            story(world)
        with zipfile.ZipFile(target, "x", zipfile.ZIP_DEFLATED) as archive:
            for service in SERVICES:
                with closing(sqlite3.connect(f"{scratch}/{service}.sqlite")) as database:
                    database.execute("VACUUM INTO ?", [f"{scratch}/whole-{service}"])
                archive.write(f"{scratch}/whole-{service}", f"{service}.sqlite")


if __name__ == "__main__":
    record(play, Path(__file__).with_name(f"data-{asmon_cli.__version__}.zip"))
