"""One request and its answer. It has a thread only while its page is made, and never while it waits for its sender.

Tornado's own WSGIContainer would hold each request and each answer whole in memory.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from tempfile import SpooledTemporaryFile
from typing import Any

from flask import Flask
from tornado import httputil
from tornado.http1connection import HTTP1Connection
from tornado.iostream import StreamClosedError
from tornado.wsgi import WSGIContainer
from werkzeug.wsgi import FileWrapper

from asmon_console._server.turns import SMALL_BODY_BYTES, Turns
from asmon_console._visits.visit import sender_of

SILENCE_S = 30
"""How long a browser may take over a request's headers, or over the next piece of a body or of an answer."""

_PIECE_BYTES = 64 << 10
_log = logging.getLogger(__name__)


@dataclass
class Site:
    """What the exchanges share."""

    app: Flask
    threads: Executor
    turns: Turns = field(default_factory=Turns)
    under_way: set[asyncio.Task[None]] = field(default_factory=set)


class Exchange(httputil.HTTPMessageDelegate):
    def __init__(self, site: Site, connection: HTTP1Connection, note_life: Callable[[], None]) -> None:
        self._site, self._connection, self._note_life = site, connection, note_life
        self._held = AsyncExitStack()
        self._body = self._held.enter_context(SpooledTemporaryFile(SMALL_BODY_BYTES))  # noqa: SIM115
        self._sent_bytes = self._kept_bytes = 0
        self._giving_up: asyncio.TimerHandle | None = None

    async def headers_received(self, start_line: Any, headers: httputil.HTTPHeaders) -> None:
        self._note_life()
        request = httputil.HTTPServerRequest(connection=self._connection, start_line=start_line, headers=headers.copy())
        self._environ = WSGIContainer(self._site.app, self._site.threads).environ(request)
        self._sender = sender_of(self._site.app, self._environ)
        stated = headers.get("Content-Length", "0")
        is_of_unknown_size = self._environ.pop("HTTP_TRANSFER_ENCODING", None) or not stated.isdecimal()
        self._room_bytes = self._sender.largest_body_bytes if is_of_unknown_size else int(stated)
        if self._room_bytes > self._sender.largest_body_bytes:
            self._room_bytes = 0
        await self._held.enter_async_context(self._site.turns.on_disk(self._sender, self._room_bytes))
        self._await_more()

    def data_received(self, chunk: bytes) -> None:
        """A body that its sender may not send is only counted. The page then says why it is refused."""
        self._sent_bytes += len(chunk)
        if self._sent_bytes <= self._room_bytes:
            self._kept_bytes += self._body.write(chunk)
        self._note_life()
        self._await_more()

    def _await_more(self) -> None:
        self._stop_waiting()
        self._giving_up = asyncio.get_running_loop().call_later(SILENCE_S, self._connection.stream.close)

    def _stop_waiting(self) -> None:
        if self._giving_up:
            self._giving_up.cancel()

    def finish(self) -> None:
        self._end(is_whole=True)

    def on_connection_close(self) -> None:
        self._end(is_whole=False)

    def _end(self, is_whole: bool) -> None:
        self._stop_waiting()
        self._site.under_way.add(task := asyncio.create_task(self._conclude(is_whole)))
        task.add_done_callback(self._site.under_way.discard)

    async def _conclude(self, is_whole: bool) -> None:
        async with self._held:
            try:
                with suppress(StreamClosedError):
                    return await self._answer() if is_whole else None
            except TimeoutError:
                pass
            except Exception:
                _log.exception("An answer could not be sent")
            self._connection.stream.close()

    async def _answer(self) -> None:
        turns = self._site.turns
        if self._environ["PATH_INFO"] == "/healthz":
            return await self._send(*self._page())
        async with AsyncExitStack() as turn:
            await turn.enter_async_context(turns.for_a_thread(self._sender))
            if self._connection.stream.closed() and self._environ["REQUEST_METHOD"] == "GET":
                return None
            async with turns.in_memory(self._kept_bytes):
                page = await asyncio.get_running_loop().run_in_executor(self._site.threads, self._page)
            # A party's downloads lie on disk, so they count until they are read. Strangers must not hold up each other.
            if not self._sender.party:
                await turn.aclose()
            await self._send(*page)

    def _page(self) -> tuple[str, list[tuple[str, str]], Iterable[bytes]]:
        self._body.seek(0)
        own = {
            "wsgi.input": self._body,
            "CONTENT_LENGTH": str(self._sent_bytes),
            "wsgi.file_wrapper": lambda file, _: FileWrapper(file, _PIECE_BYTES),
        }
        head: list[Any] = []
        pieces = self._site.app(self._environ | own, lambda *begun: head.extend(begun))  # type: ignore[arg-type]
        self._held.callback(getattr(pieces, "close", lambda: None))
        return head[0], head[1], pieces

    async def _send(self, status: str, fields: list[tuple[str, str]], pieces: Iterable[bytes]) -> None:
        (code, _, reason), headers = status.partition(" "), httputil.HTTPHeaders()
        for name, value in fields:
            headers.add(name, value)
        start_line = httputil.ResponseStartLine("HTTP/1.1", int(code), reason)
        await self._taken(self._connection.write_headers(start_line, headers))
        for piece in pieces:
            for start in range(0, len(piece), _PIECE_BYTES):
                await self._taken(self._connection.write(piece[start : start + _PIECE_BYTES]))
        self._connection.finish()

    async def _taken(self, written: asyncio.Future[None]) -> None:
        """Wait until the browser has taken what was written. Tornado does not say when a browser has left meanwhile."""
        closed: asyncio.Future[None] = asyncio.Future()
        self._connection.set_close_callback(lambda: closed.set_result(None))
        await asyncio.wait([written, closed], timeout=SILENCE_S, return_when=asyncio.FIRST_COMPLETED)
        if not written.done():
            raise TimeoutError
        written.result()
        self._note_life()
