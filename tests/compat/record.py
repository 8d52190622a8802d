"""Records this release's data set: `python -m tests.compat.record`. A recorded set is never replaced.

It records SQLite's files, or with ASMON_TEST_POSTGRES a dump of each PostgreSQL database.
"""

import sqlite3
import tempfile
import zipfile
from contextlib import chdir, closing
from pathlib import Path

import asmon_cli
from asmon.ingest.v1 import ingest_pb2
from asmon_kit.party.client import SERVICES
from tests.support.commands import shell
from tests.support.month import STATUS, Month, csv
from tests.support.world import POSTGRES, World

PERIOD = "2024-09"


def play(world):
    """ALPHA has won half of its claim, and BETA has filed none. The adjustment's document waits in a queue.

    After 1.0.0, BETA has also answered its flag, and the SO has withdrawn a false row.
    """
    month = Month(world, PERIOD).load()
    false_row = world.upload(csv(STATUS, [f"{month.day} 01:12:00,ALPHA_1,OFFLINE"]))
    month.so.submissions.WithdrawSubmission(
        ingest_pb2.WithdrawSubmissionRequest(request_id="false", revision=false_row.revision, reason="Another unit's")
    )
    month.assess()
    month.answer("BETA", attachments=[{"file_name": "log.txt", "content": b"A log"}])
    month.furnish()
    month.feedback()
    month.consolidate()
    month.on(2, 1).issue("PRELIMINARY")
    month.file("ALPHA")
    month.rule("ALPHA", "LIFTED", month.pick("ALPHA_1", "01:05"))
    month.rule("ALPHA", "STANDS", month.pick("ALPHA_1", "01:10"))
    month.report("ALPHA")
    month.documents("RESERVE_AMOUNT_ADJUSTMENT", count=1)
    month.await_turn("ADJUSTMENT")
    world.kill("notices")
    month.issue_now("ADJUSTMENT")


def _copy(world, service, copy):
    if POSTGRES:
        shell("pg_dump", "--format=custom", "--no-owner", "--no-privileges", f"--file={copy}", world.urls[service])
    else:
        with closing(sqlite3.connect(world.folder.path / f"{service}.sqlite")) as database:
            database.execute("VACUUM INTO ?", [copy])


def record(story, target):
    # Submissions keep their files' paths, so these are relative.
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch), World(Path()) as world:
        story(world)
        for service in list(world.processes):
            world.kill(service)
        with zipfile.ZipFile(target, "x", zipfile.ZIP_DEFLATED) as archive:
            for service in SERVICES:
                _copy(world, service, f"whole-{service}")
                archive.write(f"whole-{service}", f"{service}.{'dump' if POSTGRES else 'sqlite'}")


if __name__ == "__main__":
    record(play, Path(__file__).with_name(f"{'postgres' if POSTGRES else 'data'}-{asmon_cli.__version__}.zip"))
