"""Downloads documents, and checks them against their hashes."""

import hashlib
from pathlib import Path

from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.party.client import Client, Failure


def download(client: Client, document: pb.Document, folder: Path) -> list[Path]:
    """Write the PDF and any annex, each named by the document's number."""
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    for suffix, sha256 in (("pdf", document.pdf_sha256), ("csv", document.annex_sha256)):
        if sha256:
            request = pb.DownloadDocumentRequest(document_id=document.document_id, annex=suffix == "csv")
            content = b"".join(response.chunk for response in client.notices.DownloadDocument(request))
            if hashlib.sha256(content).hexdigest() != sha256:
                raise Failure(f"The {suffix} file of {document.document_id} does not match its hash.")
            written.append(folder / Path(f"{document.document_id}.{suffix}").name)
            written[-1].write_bytes(content)
    return written


def clear(folder: Path, pattern: str) -> None:
    """Remove the documents of an earlier run, which would pass for this one's."""
    folder.mkdir(parents=True, exist_ok=True)
    for suffix in ("pdf", "csv"):
        for path in folder.glob(f"{pattern}-[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9][0-9][0-9].{suffix}"):
            path.unlink()
