"""Files of evidence, on their way to a service and back."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from asmon.compliance.v1 import cycle_pb2
from asmon_cli._transfers.files import find_files
from asmon_kit.party import companions
from asmon_kit.party.client import Failure

Attach = Annotated[list[Path] | None, typer.Option(help="A file of evidence. May be repeated.")]
_MAX_MIB = 16


def _require_small(paths: Iterable[Path]) -> None:
    if sum(path.stat().st_size for path in paths) > _MAX_MIB << 20:
        raise Failure(f"The attachments may be {_MAX_MIB} MiB in all.")


def of_a_recording(paths: Sequence[Path], profile: Path | None) -> list[cycle_pb2.Attachment]:
    """Return a recording's files as one folder, with its profile, its mapping, and a COMTRADE file's other half."""
    files = find_files(paths, profile=profile) if paths else []
    _require_small(files)
    contents = []
    for file in files:
        with companions.content_of(file) as content:
            contents.append((file.name, content.read_bytes()))
    profiles = {profile} if profile else {each for file in files for each in companions.profiles_of(file, None)}
    for each in profiles:
        contents += companions.profile_as_files(companions.profile_message(each)).items()
    return [cycle_pb2.Attachment(file_name=name, content=content) for name, content in contents]


def read(paths: Sequence[Path] | None) -> list[dict[str, Any]]:
    """Return the fields of a message for each."""
    _require_small(paths or ())
    return [{"file_name": path.name, "content": path.read_bytes()} for path in paths or ()]


def messages(paths: Sequence[Path] | None) -> list[cycle_pb2.Attachment]:
    return [cycle_pb2.Attachment(**fields) for fields in read(paths)]


def write(files: Iterable[tuple[str, bytes]], out: Path) -> list[Path]:
    out.mkdir(parents=True, exist_ok=True)
    written = []
    for number, (name, content) in enumerate(files, 1):
        # The name is the sender's text, so it must not choose the folder.
        written.append(out / f"{number}-{re.sub(r'[^A-Za-z0-9._-]', '_', name)}")
        written[-1].write_bytes(content)
    return written
