"""Submits a minute of frequency as the SO, and fetches the latest Notice of Breach.

Usage: python client.py TLS_DIR INGEST_ADDRESS NOTICES_ADDRESS
"""

import hashlib
import sys
import uuid
from datetime import datetime
from pathlib import Path

import grpc

from asmon.common.v1 import common_pb2
from asmon.ingest.v1 import datasets_pb2, ingest_pb2, ingest_pb2_grpc
from asmon.notices.v1 import notices_pb2, notices_pb2_grpc

tls_dir, ingest_address, notices_address = sys.argv[1:]
credentials = grpc.ssl_channel_credentials(
    *(Path(tls_dir, name).read_bytes() for name in ("ca.crt", "tls.key", "tls.crt"))
)
ingest = ingest_pb2_grpc.SubmissionServiceStub(grpc.secure_channel(ingest_address, credentials))
notices = notices_pb2_grpc.NoticeServiceStub(grpc.secure_channel(notices_address, credentials))

start_ms = int(datetime.fromisoformat("2024-09-10T14:00:00+08:00").timestamp()) * 1000
samples = datasets_pb2.Samples(name="LUZON", time_unix_ms=range(start_ms, start_ms + 60_000, 1000), values=[59.98] * 60)
# To retry, send the same request_id again: the data is then stored once.
header = ingest_pb2.DataHeader(request_id=str(uuid.uuid4()), dataset=common_pb2.DATASET_FREQUENCY)
messages = [
    ingest_pb2.SubmitDataRequest(header=header),
    ingest_pb2.SubmitDataRequest(batch=datasets_pb2.Batch(samples=[samples])),
]
submission = ingest.SubmitData(iter(messages), timeout=60).submission
print(f"Stored {submission.parts[0].row_count} samples as revision {submission.revision}")

request, latest = notices_pb2.ListDocumentsRequest(kind=notices_pb2.KIND_NOTICE_OF_BREACH), None
while True:
    page = notices.ListDocuments(request, timeout=60)
    latest = page.documents[-1] if page.documents else latest
    request.page_token = page.next_page_token
    if not request.page_token:
        break
if latest is None:
    sys.exit("No Notice of Breach has been issued yet.")

chunks = notices.DownloadDocument(notices_pb2.DownloadDocumentRequest(document_id=latest.document_id), timeout=60)
pdf = b"".join(response.chunk for response in chunks)
if hashlib.sha256(pdf).hexdigest() != latest.pdf_sha256:
    sys.exit("The download does not match its hash.")
Path(f"{latest.document_id}.pdf").write_bytes(pdf)
print(f"Saved {latest.document_id}.pdf")
