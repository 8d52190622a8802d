"""Listens, renews its certificate, bounds its connections, and stops cleanly."""

import asyncio
import logging
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, cast

from flask import Flask
from tornado import httputil
from tornado.http1connection import HTTP1Connection, HTTP1ServerConnection
from tornado.httpserver import HTTPServer

from asmon_console._server.exchange import SILENCE_S, Exchange, Site
from asmon_console._server.turns import THREADS
from asmon_console.settings import ConsoleSettings

_MOST_CONNECTIONS = 2000
"""Beyond these, the one that has been silent for longest makes room."""

_RENEW_EVERY_S, _GRACE_S = 60, 20
_log = logging.getLogger(__name__)


def _tls(folder: Path | None) -> ssl.SSLContext | None:
    if not folder:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(folder / "tls.crt", folder / "tls.key")
    return context


class _Connections(httputil.HTTPServerConnectionDelegate):
    def __init__(self, site: Site) -> None:
        self._site = site
        self._longest_silent_first: dict[HTTP1ServerConnection, None] = {}

    def start_request(self, server_conn: Any, request_conn: httputil.HTTPConnection) -> Exchange:
        """Tornado calls it as soon as a connection can take a request, and so before its TLS handshake."""
        self._longest_silent_first[server_conn] = None
        if len(self._longest_silent_first) > _MOST_CONNECTIONS:
            self.on_close(oldest := next(iter(self._longest_silent_first)))
            oldest.stream.close()
        return Exchange(self._site, cast(HTTP1Connection, request_conn), partial(self._note_life, server_conn))

    def _note_life(self, connection: HTTP1ServerConnection) -> None:
        if connection in self._longest_silent_first:
            self._longest_silent_first[connection] = self._longest_silent_first.pop(connection)

    def on_close(self, server_conn: Any) -> None:
        self._longest_silent_first.pop(server_conn, None)


class _Server(HTTPServer):
    def on_close(self, server_conn: object) -> None:
        super().on_close(server_conn)
        cast(_Connections, self.request_callback).on_close(server_conn)


async def serve(app: Flask, settings: ConsoleSettings, stopping: threading.Event) -> None:
    site, (host, _, port) = Site(app, ThreadPoolExecutor(THREADS)), settings.listen_address.rpartition(":")
    server = _Server(
        _Connections(site),
        ssl_options=_tls(settings.web_tls_dir),
        idle_connection_timeout=SILENCE_S,
        max_header_size=64 << 10,
        max_buffer_size=1 << 20,
        max_body_size=1 << 40,
    )
    # Every address means those of IPv4 too.
    server.listen(int(port), None if host == "[::]" else host.strip("[]"), backlog=1024)
    _log.info("Serving %s on %s", settings.public_url, settings.listen_address)
    while not await asyncio.to_thread(stopping.wait, _RENEW_EVERY_S):
        try:
            server.ssl_options = _tls(settings.web_tls_dir)
        except OSError as error:
            _log.warning("The certificate cannot be read again, so the last one serves: %s", error)
    server.stop()
    ends_at = time.monotonic() + _GRACE_S
    while site.under_way and time.monotonic() < ends_at:
        await asyncio.sleep(0.05)
