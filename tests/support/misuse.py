"""What a careless or broken client does to a service. `python -m tests.support.misuse` does it all, as a provider."""

import io
import json
import sys
import threading
import time
import zipfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import grpc
import openpyxl
import polars as pl

from asmon.compliance.v1 import cycle_pb2, cycle_pb2_grpc
from asmon.ingest.v1 import ingest_pb2, ingest_pb2_grpc
from asmon.notices.v1 import notices_pb2, notices_pb2_grpc
from asmon_kit.calling.client import refusal_of
from asmon_kit.party.client import new_id
from asmon_kit.security.tls import TlsFolder

NOMINATIONS = ("TIME_INTERVAL", "RESOURCE_NAME", "NOMINATED_MW")
OUTPUT = ("TIMESTAMP", "RESOURCE_NAME", "ACTUAL_MW")
LONG_NAME, ROWS = "N" * 32_000, 150_000


def plain_channel(address, tls_dir):
    """With gRPC's default limit of 4 MiB, no retries, and a small window so that a reader's pause is felt at once."""
    options = [("grpc.enable_http_proxy", 0), ("grpc.http2.bdp_probe", 0), ("grpc.use_local_subchannel_pool", 1)]
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(*TlsFolder(tls_dir).current()), options)


def outcome(action):
    try:
        action()
    except grpc.RpcError as error:
        return refusal_of(error)[0] or error.code().name
    return "OK"


def idle_submission(channel, released):
    """Sends its header, and then nothing until `released` is set."""

    def requests():
        yield ingest_pb2.SubmitDataRequest(header={"request_id": new_id(), "dataset": "DATASET_NOMINATIONS"})
        released.wait()

    return ingest_pb2_grpc.SubmissionServiceStub(channel).SubmitData.future(requests())


def submit(channel, content, **header):
    header = ingest_pb2.FileHeader(request_id=new_id(), file_name="sent", size_bytes=len(content), **header)
    chunks = [ingest_pb2.SubmitFileRequest(chunk=content[n : n + 2**20]) for n in range(0, len(content), 2**20)]
    stub = ingest_pb2_grpc.SubmissionServiceStub(channel)
    return stub.SubmitFile(iter([ingest_pb2.SubmitFileRequest(header=header), *chunks]), timeout=120).submission


@cache
def parquet_of_one_long_name(headers):
    """4.8 GB of text in a few kilobytes."""
    out, row = io.BytesIO(), pl.DataFrame([("2030-01-10 01:05", LONG_NAME, 1.0)], list(headers), orient="row")
    row.with_columns(pl.col(headers[1]).cast(pl.Categorical)).sample(ROWS, with_replacement=True).write_parquet(out)
    return out.getvalue()


@cache
def workbook_of_one_shared_string(headers):
    book, small, out = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.save(small)
    texts = "".join(f"<si><t>{text}</t></si>" for text in (*headers, "2030-01-10 01:05", LONG_NAME))
    cells = "".join(f'<c t="s"><v>{n}</v></c>' for n in range(3))
    rows = f"<row>{cells}</row>" + '<row><c t="s"><v>3</v></c><c t="s"><v>4</v></c><c><v>1</v></c></row>' * ROWS
    own = {
        "xl/sharedStrings.xml": f"<sst>{texts}</sst>",
        "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{rows}</sheetData></worksheet>",
    }
    with zipfile.ZipFile(small) as source, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as target:
        for name, content in ({name: source.read(name) for name in source.namelist()} | own).items():
            target.writestr(name, content)
    return out.getvalue()


def nomination(resource, time, mw):
    return f"{','.join(NOMINATIONS)}\n{time},{resource},{mw}\n".encode()


def everything(addresses, tls_dir, seconds, resource, case_id, sha256, document_id):
    """Idle streams go to one replica of ingest and files to the other, as the files would only queue behind them."""
    channels = {name: plain_channel(address, Path(tls_dir)) for name, address in addresses.items()}
    ingest, ended, seen = channels["ingest-2"], threading.Event(), Counter()
    files = [
        make(h) for make in (parquet_of_one_long_name, workbook_of_one_shared_string) for h in (NOMINATIONS, OUTPUT)
    ]
    files += [nomination(resource, "2030-01-10 01:05", "inf"), nomination(resource, "2042-01-10 01:05", 5)]

    def pause_a_download(replica):
        request = cycle_pb2.DownloadAttachmentRequest(case_id=case_id, sha256=sha256)
        stream = cycle_pb2_grpc.CaseServiceStub(channels[replica]).DownloadAttachment(request)
        ended.wait()
        stream.cancel()

    def read_a_notice(replica):
        request = notices_pb2.GetDocumentRequest(document_id=document_id)
        notices_pb2_grpc.NoticeServiceStub(channels[replica]).GetDocument(request)

    def keep_doing(what, action, *arguments, rest_s=0.0, **options):
        while not ended.is_set():
            seen[f"{what}: {outcome(lambda: action(*arguments, **options))}"] += 1
            ended.wait(rest_s)

    print("ready", flush=True)
    with ThreadPoolExecutor(200) as pool:
        for _ in range(128):
            pool.submit(keep_doing, "idle submission", lambda: idle_submission(channels["ingest-1"], ended).result())
        for n in range(20):
            pool.submit(keep_doing, "paused download", pause_a_download, f"compliance-{n % 2 + 1}")
        for n in range(25):
            pool.submit(keep_doing, "notice", read_a_notice, f"notices-{n % 2 + 1}")
        for content in files:
            pool.submit(keep_doing, "file", submit, ingest, content)
        pool.submit(keep_doing, "long reason", submit, ingest, files[-1], reason="x" * (5 << 20))
        time.sleep(seconds)
        ended.set()
        channels["ingest-1"].close()
    return seen


if __name__ == "__main__":
    print(json.dumps(everything(**json.loads(sys.argv[1]))))
