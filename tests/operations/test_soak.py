"""One provider misuses every service at once, while the SO submits and the ECO reads. `make soak` gives the figure."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count, cycle

import pytest

from asmon.ingest.v1 import ingest_pb2
from asmon_kit.market.time import parse_time
from asmon_kit.party.client import new_id
from tests.support.commands import ROOT
from tests.support.deployed import Pairs
from tests.support.month import Month

pytestmark = pytest.mark.slow

SECONDS = float(os.environ.get("ASMON_SOAK_S", "15"))


def timed(actions):
    """Takes each in turn, five a second."""
    seconds, end = [], time.monotonic() + SECONDS
    for action in cycle(actions):
        if (started := time.monotonic()) > end:
            return sorted(seconds)
        action()
        seconds.append(time.monotonic() - started)
        time.sleep(max(0.2 - seconds[-1], 0))


def test_the_so_and_the_eco_are_answered_while_a_provider_misuses_everything(tmp_path):
    with Pairs(tmp_path) as world:
        month = Month(world).notified()
        case = month.file("BETA", attachments=[{"file_name": "log.bin", "content": os.urandom(12 << 20)}])
        minutes = count(parse_time(f"{month.period.plus(1)}-28T00:00"), 60_000)

        def submit_a_minute():
            times = range(start := next(minutes), start + 60_000, 1000)
            samples = [{"name": f"UNIT_{n}", "time_unix_ms": times, "values": [30.5] * 60} for n in range(20)]
            header = {"request_id": new_id(), "dataset": "DATASET_OUTPUT"}
            requests = [
                ingest_pb2.SubmitDataRequest(header=header),
                ingest_pb2.SubmitDataRequest(batch={"samples": samples}),
            ]
            month.so.submissions.SubmitData(requests)

        reads = [
            month.cycle,
            month.verdicts,
            month.audit,
            month.documents,
            month.penalties,
            lambda: month.due("ECO"),
            lambda: month.eco.submissions.ListSubmissions(ingest_pb2.ListSubmissionsRequest()),
        ]
        facts = {
            "addresses": world.own,
            "tls_dir": str(world.folder.certificate("BETA")),
            "seconds": SECONDS,
            "resource": "BETA_1",
            "case_id": case.case_id,
            "sha256": case.attachments[0].sha256,
            "document_id": case.notice_id,
        }
        command = [sys.executable, "-m", "tests.support.misuse", json.dumps(facts)]
        with (
            subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as provider,
            ThreadPoolExecutor() as pool,
        ):
            assert provider.stdout.readline() == "ready\n"
            submissions, answers = pool.map(timed, [[submit_a_minute], reads])
            seen = json.loads(provider.communicate(timeout=120)[0])
        world.require_alive()

    for what, seconds in (("The SO's submissions", submissions), ("The ECO's reads", answers)):
        in_time = sum(each <= 1 for each in seconds) / len(seconds)
        print(f"\n{what}: {len(seconds)}, {in_time:.1%} within 1 s; p99 {seconds[len(seconds) * 99 // 100]:.2f} s")
        # Other tests share the machine in CI, so only a stall fails.
        assert seconds[-1] < 10
    print("The provider:", seen, "\nPeak MiB:", world.peaks_mib)
    assert seen.keys() >= {"file: BAD_DATA", "file: WRONG_SOURCE", "long reason: BAD_FIELD", "notice: OK"}
    assert not [each for each in seen if each.endswith(("INTERNAL", "UNAVAILABLE", "UNKNOWN"))]
