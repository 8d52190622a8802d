"""Renders a document as a PDF."""

import json
import threading
from importlib import resources
from pathlib import Path

import typst

from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.lock_watch import expect_no_lock
from asmon_notices._layout.wording import page_data

_SHOWN_BY_NAME = {code: f"<U+{code:04X}>" for code in (*range(0x202A, 0x202F), *range(0x2066, 0x206A))}
"""These turn the direction of writing, so a party's text could reverse what follows it."""


class Renderer:
    """Uses only the fonts inside typst and one for Chinese, Japanese and Korean, and none of the machine's, so that a
    document looks the same wherever it is made.
    """

    def __init__(self, banner: str) -> None:
        self._banner = banner
        self._lock = threading.Lock()
        self._compiler = typst.Compiler(
            Path(__file__).with_name("page.typ"),
            font_paths=[Path(str(resources.files("noto_cjk_sans_jp_regular")))],
            ignore_system_fonts=True,
        )

    def render(self, document: pb.Document) -> bytes:
        expect_no_lock("rendering")
        inputs = {"data": json.dumps(page_data(document, self._banner), ensure_ascii=False).translate(_SHOWN_BY_NAME)}
        with self._lock:
            pdf = self._compiler.compile(
                format="pdf", sys_inputs=inputs, timestamp=document.issue_time.seconds, pdf_tags=False
            )
        assert isinstance(pdf, bytes)
        return pdf
