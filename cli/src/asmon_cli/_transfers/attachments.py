"""Files of evidence, on their way to a service and back."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from asmon_kit.party.client import Failure

Attach = Annotated[list[Path] | None, typer.Option(help="A file of evidence. May be repeated.")]
_MAX_MIB = 16


def read(paths: Sequence[Path] | None) -> list[dict[str, Any]]:
    """The fields of a message for each."""
    if sum(path.stat().st_size for path in paths or ()) > _MAX_MIB << 20:
        raise Failure(f"The attachments may be {_MAX_MIB} MiB in all.")
    return [{"file_name": path.name, "content": path.read_bytes()} for path in paths or ()]


def write(files: Iterable[tuple[str, bytes]], out: Path) -> list[Path]:
    out.mkdir(parents=True, exist_ok=True)
    written = []
    for number, (name, content) in enumerate(files, 1):
        # The name is the sender's text, so it must not choose the folder.
        written.append(out / f"{number}-{re.sub(r'[^A-Za-z0-9._-]', '_', name)}")
        written[-1].write_bytes(content)
    return written
