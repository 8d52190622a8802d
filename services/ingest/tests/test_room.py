"""What all uploads together may take of the scratch space, and what one party may store in a month."""

import gzip
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from asmon.ingest.v1 import ingest_pb2
from asmon_kit.party.client import new_id, wait_for
from tests.support.batches import check, said
from tests.support.misuse import outcome
from tests.support.world import refused

MIB = 1 << 20
SETTINGS = {"MAX_FILLED_SAMPLES": "100", "MAX_SCRATCH_BYTES": str(14 * MIB), "OPERATOR_QUOTA_MIB": "2"}
STATUS = "TIMESTAMP,RESOURCE_NAME,STATUS\n"


def statuses(size):
    return STATUS + "2024-09-10 01:00,A_1,ONLINE\n" * (size // 28)


def is_partly_there(upload):
    with suppress(OSError):
        return 4 * MIB <= upload.stat().st_size < 6 * MIB


def test_the_upload_that_would_overflow_the_scratch_space_fails_and_the_others_go_on(world):
    packed, is_held, released = gzip.compress(statuses(8 * MIB).encode(), 0), threading.Event(), threading.Event()

    def sent(content, is_slow=False):
        def messages():
            yield ingest_pb2.CheckFileRequest(header={"file_name": "status.csv.gz", "size_bytes": len(content)})
            for start in range(0, len(content), MIB):
                if is_slow and start + MIB >= len(content):
                    is_held.set()
                    released.wait(60)
                yield ingest_pb2.CheckFileRequest(chunk=content[start : start + MIB])

        return outcome(lambda: world.party("SO").submissions.CheckFile(messages()))

    assert sent(packed) == "STORAGE_FULL"
    small = gzip.compress(statuses(6 * MIB).encode(), 0)
    assert sent(small) == "OK"
    with ThreadPoolExecutor(1) as beside:
        slow = beside.submit(sent, small, is_slow=True)
        is_held.wait(60)
        wait_for("the slow upload to be kept", lambda: any(map(is_partly_there, world.folder.path.rglob("upload"))), 30)
        crowded = sent(small)
        released.set()
        assert (crowded, slow.result()) == ("STORAGE_FULL", "OK")
    assert sent(small) == "OK"


def test_a_party_stores_no_more_than_its_quota_in_a_month_but_small_writes_go_on(world):
    large = statuses(MIB * 3 // 4)
    first = world.upload(large, "SO", request_id=(once := new_id())).revision
    assert world.upload(large, "SO", request_id=once).revision == first
    assert world.upload(large, "SO").revision == first + 1
    with refused("QUOTA_USED", "SO past the 2 MiB", "2024-01", "nothing is stored"):
        world.upload(large, "SO")
    assert world.upload(large, "OPERATORS").revision == first + 2
    for _ in range(10):
        world.upload(statuses(60_000), "SO")
    world.move_to("2024-02-01T09:00")
    assert world.upload(large, "SO").revision == first + 13


def test_filled_samples_count_across_a_batch(world):
    texts = {f"{name}.csv": f"TIMESTAMP,RESOURCE_NAME,ACTUAL_MW\n2023-09-12 01:00:00,{name},1\n" for name in "AB"}
    assert said(check(world, texts, profile="[[files]]\nhold_s = 50")) == ""
    assert "hold_s adds more samples than the 40" in said(check(world, texts, profile="[[files]]\nhold_s = 60"))
