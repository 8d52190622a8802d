"""Runs the decoder of Parquet files and workbooks, and takes in what it sends."""

import json
import os
import subprocess
import sys
from collections.abc import Generator
from pathlib import Path
from typing import Any

import polars as pl

from asmon_ingest.limits import Limits
from asmon_ingest.problems import Problems, shown
from asmon_kit.frames import from_arrow

Frame = tuple[dict[str, Any], pl.DataFrame | None]

# Each thread's stack and heap would count against the decoder's limit.
_FEW_THREADS = {"POLARS_MAX_THREADS": "1", "MALLOC_ARENA_MAX": "1", "OPENBLAS_NUM_THREADS": "1"}
_NICENESS = 10
"""The service's other calls come first."""


def decoded(kind: str, path: Path, problems: Problems, limits: Limits) -> Generator[Frame]:
    """The decoder keeps little ahead of its reader, and is stopped when this is closed."""
    own_limits = limits.model_dump_json(include={"max_decoded_bytes", "max_columns", "max_sheet_cells"})
    command = [sys.executable, "-P", "-m", f"{__package__}.decoder", kind, str(path), own_limits]
    with subprocess.Popen(
        command,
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
                facts = json.loads(line)
                if "damage" in facts:
                    problems.stop(f"the file is damaged, cut short or encrypted: {shown(facts['damage'])}")
                if "refusal" in facts:
                    problems.stop(facts["refusal"])
                if "is_done" in facts:
                    return
                if len(content := decoder.stdout.read(facts["size"])) < facts["size"]:
                    break
                yield facts, from_arrow(content) if content else None
        finally:
            decoder.kill()
    problems.stop(f"the file is damaged, or decodes to more than {limits.max_decoded_bytes:,} bytes; save it as CSV")
