"""No one caller can stop a service. On PostgreSQL, under the manifests' memory limits."""

import gzip
import os
import signal
import subprocess
import sys
import threading
import time
import zipfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO

import numpy as np
import psutil
import pytest
import sqlalchemy as sa
from grpc_health.v1 import health_pb2, health_pb2_grpc

from asmon.common.v1 import transfer_pb2, transfer_pb2_grpc
from asmon.compliance.v1 import assessment_pb2, cycle_pb2, cycle_pb2_grpc
from asmon.ingest.v1 import datasets_pb2, ingest_pb2, ingest_pb2_grpc
from asmon.notices.v1 import notices_pb2, notices_pb2_grpc
from asmon_cli._runs import runs
from asmon_kit.calling.client import all_pages
from asmon_kit.market.time import parse_time
from asmon_kit.party.client import new_id, wait_for
from tests.support import misuse
from tests.support.commands import ROOT
from tests.support.deployed import Deployed, memory_limit_mib
from tests.support.misuse import NOMINATIONS, OUTPUT, outcome, plain_channel
from tests.support.month import SCHEDULES, Month, csv
from tests.support.world import refused

IDLE_S = 4
MIB = 1 << 20


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with Deployed(tmp_path_factory.mktemp("stack"), {"IDLE_TIMEOUT_S": str(IDLE_S)}) as running:
        yield running
        print("Peak MiB:", running.peaks_mib)


@pytest.fixture(scope="module")
def month(world):
    return Month(world).notified()


@pytest.fixture
def channel(world):
    """Makes channels as a client with gRPC's defaults would."""
    made = []

    def make(service, party):
        made.append(plain_channel(world.addresses[service], world.folder.certificate(party)))
        return made[-1]

    yield make
    for each in made:
        each.close()


@pytest.fixture
def released():
    yield (event := threading.Event())
    event.set()


def in_parts(channel, method, request):
    asked = transfer_pb2.ReadInPartsRequest(method=method, request=request.SerializeToString())
    parts = list(transfer_pb2_grpc.TransferServiceStub(channel).ReadInParts(asked))
    assert [part.ends_reply for part in parts] == [False] * (len(parts) - 1) + [True]
    return b"".join(part.chunk for part in parts)


def test_idle_submissions_hold_up_nobody_else_and_end_when_their_party_is_blocked(world, month, channel, released):
    provider = channel("ingest", "BETA")
    idle = [misuse.idle_submission(provider, released) for _ in range(128)]
    health = health_pb2_grpc.HealthStub(channel("ingest", "ingest"))
    for name in ("live", ""):
        assert health.Check(health_pb2.HealthCheckRequest(service=name), timeout=5).status == 1
    assert misuse.submit(
        channel("ingest", "SO"), b"TIMESTAMP,GRID,FREQUENCY_HZ\n2029-01-01 00:00:01,LUZON,60\n"
    ).revision
    assert ingest_pb2_grpc.DataServiceStub(provider).GetRegistration(ingest_pb2.GetRegistrationRequest(), 5).registered
    wait_for("a stream to be ended", lambda: any(call.done() for call in idle), 30)
    assert sum(call.done() for call in idle) < 20
    world.folder.blocked_file.write_text("BETA\n")
    try:
        ends = Counter(outcome(lambda call=call: call.result(10)) for call in idle)
    finally:
        world.folder.blocked_file.write_text("")
    assert ends.keys() == {"CALL_IDLE", "PARTY_BLOCKED"}


def test_a_partys_calls_queue_up_to_a_limit_even_those_that_never_send(world, month, channel, released):
    def never():
        released.wait()
        yield b""

    start = channel("notices", "ALPHA").stream_unary("/asmon.notices.v1.NoticeService/ListDocuments")
    calls = [start.future(never()) for _ in range(600)]
    wait_for("the refusals", lambda: sum(call.done() for call in calls) >= 600 - 512, 30)
    ends = Counter(outcome(call.result) for call in calls if call.done())
    assert 80 <= ends["TOO_MANY_CALLS"] <= 88
    assert month.documents(party="BETA")
    for call in calls:
        call.cancel()
    assert wait_for("its share", lambda: outcome(lambda: month.documents(party="ALPHA")) == "OK", 30)


def test_paused_readers_hold_no_connection_and_are_ended(world, channel):
    day_ms, noise = parse_time("2029-02-01T00:00"), np.random.default_rng(1).random(86_400)
    names = [f"NOISY_{n}" for n in range(20)]
    samples = (
        {"name": name, "time_unix_ms": range(day_ms, day_ms + 86_400_000, 1000), "values": noise} for name in names
    )
    header = ingest_pb2.SubmitDataRequest(header={"request_id": new_id(), "dataset": "DATASET_OUTPUT"})
    so = world.party("SO")
    so.submissions.SubmitData([header, *(ingest_pb2.SubmitDataRequest(batch={"samples": [each]}) for each in samples)])
    request = ingest_pb2.ReadSeriesRequest(
        dataset="DATASET_OUTPUT", names=names, first_day="2029-02-01", last_day="2029-02-01"
    )
    paused = [ingest_pb2_grpc.DataServiceStub(channel("ingest", "SO")).ReadSeries(request) for _ in range(20)]
    assert {next(stream).name for stream in paused} == {"NOISY_0"}
    assert len(list(so.data.ReadSeries(request, timeout=IDLE_S))) == 20
    busy = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND state = 'idle in transaction'"
    assert world.query("ingest", busy) == []
    time.sleep(IDLE_S + 2)
    assert {outcome(lambda stream=stream: list(stream)) for stream in paused} == {"CANCELLED"}


WATCHER = """
import sys, time
from pathlib import Path
from tests.support.misuse import notices_pb2, notices_pb2_grpc, plain_channel
stub = notices_pb2_grpc.NoticeServiceStub(plain_channel(sys.argv[1], Path(sys.argv[2])))
watches = [stub.WatchDocuments(notices_pb2.WatchDocumentsRequest()) for _ in range(4)]
print(len([next(watch) for watch in watches]), flush=True)
time.sleep(120)
"""


def test_a_quiet_watch_goes_on_and_a_dead_one_is_ended(world, month, channel):
    def watch(party):
        stub = notices_pb2_grpc.NoticeServiceStub(channel("notices", party))
        return stub.WatchDocuments(notices_pb2.WatchDocumentsRequest())

    quiet = watch("BETA")
    assert [next(quiet).document for _ in month.documents(party="BETA")]
    command = [sys.executable, "-c", WATCHER, world.addresses["notices"], world.folder.certificate("ALPHA")]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as watcher:
        try:
            assert watcher.stdout.readline() == b"4\n"
            watcher.send_signal(signal.SIGSTOP)
            assert outcome(lambda: next(watch("ALPHA"))) == "TOO_MANY_WATCHES"
            assert wait_for("the dead watches to end", lambda: outcome(lambda: next(watch("ALPHA"))) == "OK", 30)
        finally:
            watcher.kill()
    assert quiet.is_active()
    world.folder.blocked_file.write_text("BETA\n")
    try:
        assert outcome(lambda: next(quiet)) == "PARTY_BLOCKED"
    finally:
        world.folder.blocked_file.write_text("")


def many_empty_files():
    with zipfile.ZipFile(out := BytesIO(), "w") as archive:
        for number in range(3000):
            archive.writestr(str(number), "")
    return out.getvalue()


@pytest.mark.parametrize(
    ("party", "make", "reason", "words"),
    [
        ("BETA", lambda: misuse.parquet_of_one_long_name(OUTPUT), "WRONG_SOURCE", "only the SO"),
        ("BETA", lambda: misuse.parquet_of_one_long_name(NOMINATIONS), "BAD_DATA", "decodes to more than"),
        ("SO", lambda: misuse.parquet_of_one_long_name(OUTPUT), "BAD_DATA", "decodes to more than"),
        ("BETA", lambda: misuse.workbook_of_one_shared_string(NOMINATIONS), "BAD_DATA", "to more than"),
        ("SO", lambda: misuse.workbook_of_one_shared_string(OUTPUT), "BAD_DATA", "to more than"),
        ("BETA", lambda: csv(",".join(OUTPUT), ["never,read,at all"]).encode(), "WRONG_SOURCE", "only the SO"),
        (
            "BETA",
            lambda: gzip.compress(misuse.nomination("B", "2030-01-10 01:05", 1) * 3_000_000, 1),
            "BAD_DATA",
            "more than",
        ),
        ("BETA", many_empty_files, "BAD_DATA", "more than 500 files"),
    ],
)
def test_a_small_file_that_decodes_to_gigabytes_is_refused(world, channel, party, make, reason, words):
    with refused(reason, words):
        misuse.submit(channel("ingest", party), make())
    world.require_alive()


def test_huge_messages_at_once_are_refused_within_the_memory_limit(world, channel):
    start = channel("notices", "BETA").unary_unary("/asmon.notices.v1.NoticeService/GetDocument")
    calls = [start.future(content) for content in [bytes(30 * MIB)] * 3]
    reflect = channel("notices", "BETA").stream_unary("/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo")
    calls += [reflect.future(iter([content])) for content in [bytes(30 * MIB)] * 3]
    assert {outcome(call.result) for call in calls} == {"MESSAGE_TOO_LARGE"}


@pytest.mark.parametrize("service", ["notices", "compliance"])
def test_large_messages_of_many_providers_at_once_stay_within_the_memory_limit(world, channel, service):
    path = "/asmon.common.v1.InfoService/GetInfo"
    content = transfer_pb2.ReadInPartsRequest(request=bytes(16 * MIB)).SerializeToString()
    starts = [channel(service, f"CROWD_{number}").unary_unary(path) for number in range(60)]
    calls = [start.future(content) for start in starts for _ in range(2)]
    assert {outcome(call.result) for call in calls} == {"OK"}
    assert world.peaks_mib[service] < memory_limit_mib(service)


def test_attachments_that_are_slow_to_arrive_hold_up_no_providers_reads(world, month, channel, released):
    def never():
        released.wait()
        yield from ()

    path = "/asmon.compliance.v1.CaseService/FileRequest"
    stalled = [channel("compliance", name).stream_unary(path).future(never()) for name in ["BETA", *"CDEFGH"]]
    time.sleep(1)
    started = time.monotonic()
    assert month.case("BETA").provider == "BETA"
    assert time.monotonic() - started < IDLE_S / 2 and not any(call.done() for call in stalled)


def test_millions_of_empty_rows_are_refused_before_they_are_parsed(world, channel):
    header = ingest_pb2.SubmitDataRequest(header={"request_id": new_id(), "dataset": "DATASET_NOMINATIONS"})
    rows = datasets_pb2.Batch(certifications=[{}]).SerializeToString() * 8_000_000
    batch = transfer_pb2.ReadInPartsRequest(request=rows)  # Field 2, as the batch is.
    start = channel("ingest", "BETA").stream_unary("/asmon.ingest.v1.SubmissionService/SubmitData")
    with refused("BAD_FIELD", "1,000,000 items"):
        start(iter([header.SerializeToString(), batch.SerializeToString()]))


def test_a_long_reason_is_refused_and_the_longest_allowed_keep_a_list_readable(world, channel):
    so, row = channel("ingest", "SO"), b"TIMESTAMP,GRID,FREQUENCY_HZ\n2029-03-01 00:00:01,LUZON,60\n"
    with refused("BAD_FIELD", "reason", "20,000"):
        misuse.submit(so, row, reason="x" * 5 * MIB)
    longest = "\U0001f50c" * 20_000
    revisions = [misuse.submit(so, row, reason=longest).revision for _ in range(56)]
    stored_before = ingest_pb2.Submission(revision=revisions[-1] + 1, reason="x" * 5 * MIB)
    with world.sql("ingest") as connection:
        insert = sa.text("INSERT INTO submission VALUES (:revision, 0, :message)")
        connection.execute(insert, {"revision": stored_before.revision, "message": stored_before.SerializeToString()})

    stub = ingest_pb2_grpc.SubmissionServiceStub(so)
    *allowed, old = list(all_pages(stub.ListSubmissions, ingest_pb2.ListSubmissionsRequest()))[-57:]
    assert [(each.revision, each.reason) for each in allowed] == [(revision, longest) for revision in revisions]
    assert old.reason == "x" * 20_000 + " [Cut short. ReadInParts gives all 5,242,880 characters.]"
    method, request = (
        "/asmon.ingest.v1.SubmissionService/ListSubmissions",
        ingest_pb2.ListSubmissionsRequest(revisions=[old.revision]),
    )
    assert ingest_pb2.ListSubmissionsResponse.FromString(in_parts(so, method, request)).submissions[0] == stored_before
    assert in_parts(channel("ingest", "BETA"), method, request) == b""
    with refused("ROLE_NOT_ALLOWED"):
        in_parts(channel("ingest", "OPS"), method, request)


def test_a_large_attachment_is_read_in_chunks_or_whole(world, month, channel):
    content = os.urandom(9 * MIB)
    case = month.file("BETA", attachments=[{"file_name": "log.bin", "content": content}])
    named = {"case_id": case.case_id, "sha256": case.attachments[0].sha256}
    stub = cycle_pb2_grpc.CaseServiceStub(channel("compliance", "ECO"))
    assert (
        b"".join(each.chunk for each in stub.DownloadAttachment(cycle_pb2.DownloadAttachmentRequest(**named)))
        == content
    )
    assert month.eco.cases.GetAttachment(cycle_pb2.GetAttachmentRequest(**named)).attachment.content == content
    with refused("NOT_FOUND"):
        world.party("ALPHA").cases.DownloadAttachment(cycle_pb2.DownloadAttachmentRequest(**named))


def test_replies_that_are_never_read_do_not_pile_up(world, month, channel):
    """160 of them would be 2.4 GiB."""
    case = month.file("ALPHA", attachments=[{"file_name": "log.bin", "content": bytes(15 * MIB)}])
    request = cycle_pb2.GetAttachmentRequest(case_id=case.case_id, sha256=case.attachments[0].sha256)
    start = channel("compliance", "ALPHA").stream_stream("/asmon.compliance.v1.CaseService/GetAttachment")
    before = psutil.Process(world.processes["compliance"].pid).memory_info().rss
    unread = [start(iter([request.SerializeToString()])) for _ in range(160)]
    time.sleep(3)
    assert psutil.Process(world.processes["compliance"].pid).memory_info().rss - before < 300 * MIB
    assert month.cycle().round == 1
    for call in unread:
        call.cancel()


def test_many_first_reads_of_notices_at_once_are_all_answered(world, month):
    documents = [(party, each) for party in ("MO", "SO", "ECO", "ALPHA") for each in month.documents(party=party)]

    def read(pair):
        request = notices_pb2.GetDocumentRequest(document_id=pair[1].document_id, without_ranges=True)
        return world.party(pair[0]).notices.GetDocument(request, timeout=20).document

    with ThreadPoolExecutor(100) as pool:
        found = list(pool.map(read, documents * 3))
    assert len(documents) >= 25
    assert {(each.content.breaches.interval_count, len(each.content.breaches.ranges)) for each in found} >= {(4, 0)}


def test_a_schedule_with_a_mistyped_year_stops_no_run(world, month):
    warnings = world.upload(csv(SCHEDULES, ["2142-01-10 01:05,CLUZ,BETA_1,Fr,10,600"])).warnings
    assert any("is the year right?" in each.cause for each in warnings)
    run = runs.await_run(month.eco, runs.create_run(month.eco))
    assert (run.first_day, run.last_day) == (month.day, month.day)
    assert run.counts == assessment_pb2.Counts(breach=6, review=2, compliant=8)
    assert any("leaves out the schedules of 2142-01-10" in note for note in run.notes)


def test_health_is_given_by_name_and_can_be_watched(world, channel):
    health = health_pb2_grpc.HealthStub(channel("notices", "OPS"))
    for name in ("", "notices", "asmon.notices.v1.NoticeService"):
        assert (
            health.Check(health_pb2.HealthCheckRequest(service=name)).status == health_pb2.HealthCheckResponse.SERVING
        )
    other = health_pb2.HealthCheckRequest(service="asmon.ingest.v1.DataService")
    assert outcome(lambda: health.Check(other)) == "NOT_FOUND"
    assert next(health.Watch(other)).status == health_pb2.HealthCheckResponse.SERVICE_UNKNOWN
    watch = health.Watch(health_pb2.HealthCheckRequest(), timeout=30)
    assert next(watch).status == health_pb2.HealthCheckResponse.SERVING
    world.processes["notices"].terminate()
    assert next(watch).status == health_pb2.HealthCheckResponse.NOT_SERVING
    world.kill("notices")
    world.restart("notices")
