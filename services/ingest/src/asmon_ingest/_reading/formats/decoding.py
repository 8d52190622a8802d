"""Runs the decoder of Parquet files, workbooks and recordings, and takes in what it sends."""

import json
import os
import subprocess
import sys
from collections.abc import Generator
from contextlib import ExitStack, closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import polars as pl

from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.problems import Problems, shown
from asmon_ingest._reading.formats.allowance import Allowance
from asmon_kit.data.frames import from_arrow

Frame = tuple[dict[str, Any], pl.DataFrame | None]

_FEW_THREADS = {"POLARS_MAX_THREADS": "1", "MALLOC_ARENA_MAX": "1", "OPENBLAS_NUM_THREADS": "1"}
"""Each thread's stack and heap would count against the decoder's limit."""

_NICENESS = 10
"""The service's other calls come first."""


class _Died(Exception):
    """The decoder ended before it was done, as it does for want of memory."""


def decoded(kind: str, path: Path, problems: Problems, limits: Limits, allowance: Allowance | None) -> Generator[Frame]:
    """The decoder keeps little ahead of its reader, and is stopped when this is closed."""
    given = 0
    with ExitStack() as cleanup:
        allowance = allowance or cleanup.enter_context(closing(Allowance(problems, limits)))
        for memory_bytes in allowance.sizes_for_decoding():
            own = {"memory_bytes": memory_bytes, **limits.model_dump(include={"max_columns", "max_sheet_cells"})}
            with suppress(_Died), closing(_frames([kind, str(path), json.dumps(own)])) as frames:
                for facts, rows in islice(frames, given, None):
                    if "damage" in facts:
                        problems.stop(f"the file is damaged, cut short or encrypted: {shown(facts['damage'])}")
                    if "refusal" in facts:
                        problems.stop(facts["refusal"])
                    given += 1
                    yield facts, rows
                return
    problems.stop(f"the file is damaged, or decodes to more than {limits.max_decoded_bytes:,} bytes; save it as CSV")


def _frames(arguments: list[str]) -> Generator[Frame]:
    with subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.decoder", *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | _FEW_THREADS,
    ) as decoder:
        assert decoder.stdout
        try:
            if sys.platform != "win32":
                os.setpriority(os.PRIO_PROCESS, decoder.pid, max(_NICENESS, os.getpriority(os.PRIO_PROCESS, 0)))
            while (line := decoder.stdout.readline()).endswith(b"\n"):
                if "is_done" in (facts := json.loads(line)):
                    return
                if len(content := decoder.stdout.read(facts["size"])) < facts["size"]:
                    break
                yield facts, from_arrow(content) if content else None
        finally:
            decoder.kill()
    raise _Died
