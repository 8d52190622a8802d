"""Serves the console until SIGTERM."""

import argparse
import gc
import logging
import os
import ssl
import sys
import threading
from pathlib import Path

from cheroot import wsgi
from cheroot.ssl.builtin import BuiltinSSLAdapter
from pydantic import ValidationError

import asmon_console
from asmon_console._app import create_app
from asmon_console.settings import ConsoleSettings
from asmon_kit.observability import log_as_json, start_observing
from asmon_kit.serving.stopping import stop_when_asked
from asmon_kit.settings import problems_of

_THREADS = 48
_RENEW_EVERY_S = 60
_log = logging.getLogger(__name__)


def _tls(folder: Path) -> BuiltinSSLAdapter:
    return BuiltinSSLAdapter(str(folder / "tls.crt"), str(folder / "tls.key"))


def _serve(settings: ConsoleSettings) -> None:
    stop_when_asked(stopping := threading.Event(), settings.exit_with_stdin)
    host, _, port = settings.listen_address.rpartition(":")
    server = wsgi.Server((host.strip("[]"), int(port)), create_app(settings), _THREADS, "asmon", timeout=30)
    server.max_request_header_size, server.shutdown_timeout = 64 << 10, 20
    server.ssl_adapter = _tls(settings.web_tls_dir) if settings.web_tls_dir else None
    server.prepare()
    gc.freeze()
    gc.enable()
    threading.Thread(target=server.serve, daemon=True).start()
    _log.info("Serving %s on %s", settings.public_url, settings.listen_address)
    while not stopping.wait(_RENEW_EVERY_S):
        try:
            server.ssl_adapter = _tls(settings.web_tls_dir) if settings.web_tls_dir else None
        except (OSError, ssl.SSLError) as error:
            _log.warning("The certificate cannot be read again, so the last one serves: %s", error)
    server.stop()


def main() -> None:
    parser = argparse.ArgumentParser("python -m asmon_console", description=asmon_console.__doc__)
    parser.add_argument("--version", action="version", version=f"asmon-console {asmon_console.__version__}")
    parser.parse_args()
    try:
        settings = ConsoleSettings()  # type: ignore[call-arg]
    except ValidationError as error:
        sys.exit(problems_of(error))
    log_as_json("console", settings.log_level)
    stop_observing, exit_code = start_observing("console", asmon_console.__version__, settings.otlp_endpoint), 0
    try:
        _serve(settings)
    except OSError as error:
        _log.error("Cannot serve: %s", error)
        exit_code = 1
    stop_observing()
    os._exit(exit_code)  # A page that still waits for a service must not hold the exit.


if __name__ == "__main__":
    main()
