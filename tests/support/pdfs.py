"""What a document's PDF says."""

import io

from pypdf import PdfReader

from asmon.notices.v1 import notices_pb2


def pdf_text(client, document_id):
    request = notices_pb2.DownloadDocumentRequest(document_id=document_id)
    content = b"".join(part.chunk for part in client.notices.DownloadDocument(request))
    return " ".join(" ".join(page.extract_text() for page in PdfReader(io.BytesIO(content)).pages).split())
