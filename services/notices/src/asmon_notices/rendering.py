"""Renders a document as a PDF."""

import json
import threading
from pathlib import Path

import typst

from asmon.notices.v1 import notices_pb2 as pb
from asmon_notices.wording import page_data


class Renderer:
    """Uses only the fonts inside typst, so that a document looks the same wherever it is made."""

    def __init__(self, banner: str) -> None:
        self._banner = banner
        self._lock = threading.Lock()
        self._compiler = typst.Compiler(Path(__file__).with_name("page.typ"), ignore_system_fonts=True)

    def render(self, document: pb.Document) -> bytes:
        inputs = {"data": json.dumps(page_data(document, self._banner))}
        with self._lock:
            pdf = self._compiler.compile(
                format="pdf", sys_inputs=inputs, timestamp=document.issue_time.seconds, pdf_tags=False
            )
        assert isinstance(pdf, bytes)
        return pdf
