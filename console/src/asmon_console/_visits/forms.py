"""Reads what a form sends, and answers it."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from tempfile import SpooledTemporaryFile
from typing import Any

from flask import Response, flash, jsonify, make_response, redirect, request, send_file

from asmon_console._visits.visit import console, me
from asmon_kit.errors import required

LARGEST_FORM_BYTES = 17 << 20
_LARGEST_DOWNLOAD_IN_MEMORY = 1 << 20
_ATTACHMENTS_IN_MEMORY = threading.Semaphore(4)
_ATTACHMENT_OF_A_PARTY = defaultdict[str, threading.Lock](threading.Lock)


def key() -> str:
    return console().sign_ins.form_key(me())


def text(name: str) -> str:
    return request.form.get(name, "").replace("\r\n", "\n").strip()


def is_ticked(name: str) -> bool:
    return bool(request.form.get(name))


def request_id() -> str:
    """Each form is drawn with its own, so the services take a second click for a repeat of the first."""
    return required("request_id", text("request_id"), limit=100)


def clauses() -> list[str]:
    return text("clauses").replace(",", " ").split()


def attachments() -> list[Any]:
    chosen = (file for file in request.files.getlist("attachments") if file.filename)
    return [{"file_name": file.filename, "content": file.read()} for file in chosen]


def typed() -> list[tuple[str, str]]:
    return list(request.form.items(multi=True))


def is_sent_by_script() -> bool:
    """console.js sends forms without leaving the page, so that a failure loses neither text nor attachments."""
    return "X-Console" in request.headers


def done(message: str, address: str) -> Response:
    if message:
        flash(message[:500], me().party)
    return jsonify(go=address) if is_sent_by_script() else make_response(redirect(address, 303))


def download(name: str, chunks: Iterable[bytes]) -> Response:
    """Whatever it holds, a browser saves it and never shows it."""
    name = "".join(letter if letter.isprintable() and letter not in "/\\" else "_" for letter in name)
    content = SpooledTemporaryFile(_LARGEST_DOWNLOAD_IN_MEMORY)  # noqa: SIM115
    size = sum(map(content.write, chunks))
    content.seek(0)
    response = send_file(content, "application/octet-stream", True, name or "attachment", etag=False, max_age=0)
    response.content_length = size
    response.headers.update({"Content-Security-Policy": "default-src 'none'; sandbox", "Cache-Control": "no-store"})
    return response


def download_attachment(fetch: Callable[[], Any]) -> Response:
    """An attachment comes in one message, which takes several times its size, so few are fetched at once."""
    with _ATTACHMENT_OF_A_PARTY[me().party], _ATTACHMENTS_IN_MEMORY:
        attachment = fetch()
        return download(attachment.file_name, [attachment.content])


def file_name_asked_for() -> str:
    return request.args.get("name", "")


def periods_asked_for() -> dict[str, Any]:
    """Return the range of billing periods in the address, as the fields of a request."""
    return {name: request.args.get(name, "").strip() for name in ("first_period", "last_period")}
