"""Serves the console until SIGTERM."""

import argparse
import asyncio
import gc
import logging
import os
import sys
import threading

from pydantic import ValidationError

import asmon_console
from asmon_console._app import create_app
from asmon_console._server.serving import serve
from asmon_console.settings import ConsoleSettings
from asmon_kit.observability import log_as_json, start_observing
from asmon_kit.serving.memory import return_freed_memory
from asmon_kit.serving.stopping import stop_when_asked
from asmon_kit.settings import problems_of

_log = logging.getLogger(__name__)


def _serve(settings: ConsoleSettings) -> None:
    stop_when_asked(stopping := threading.Event(), settings.exit_with_stdin)
    app = create_app(settings)
    gc.freeze()
    gc.enable()
    asyncio.run(serve(app, settings, stopping))


def main() -> None:
    parser = argparse.ArgumentParser("python -m asmon_console", description=asmon_console.__doc__)
    parser.add_argument("--version", action="version", version=f"asmon-console {asmon_console.__version__}")
    parser.parse_args()
    try:
        settings = ConsoleSettings()  # type: ignore[call-arg]
    except ValidationError as error:
        sys.exit(problems_of(error))
    return_freed_memory()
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
