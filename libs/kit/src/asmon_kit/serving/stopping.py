"""How a process learns that it should stop."""

import os
import signal
import threading
from pathlib import Path


def stop_when_asked(stopping: threading.Event, also_with_stdin: bool) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    if also_with_stdin:
        _watch_stdin(stopping)


def _watch_stdin(stopping: threading.Event) -> None:
    """It waits on a copy, as on Windows a pending read of standard input holds up any library that is being loaded."""
    pipe = os.dup(0)
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    def wait_for_its_end() -> None:
        while os.read(pipe, 1024):
            pass
        stopping.set()

    threading.Thread(target=wait_for_its_end, daemon=True).start()
