"""Downloads evidence bundles and workbooks."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from asmon.compliance.v1 import evidence_pb2 as pb
from asmon_cli._output import terminal
from asmon_kit.party.client import Client


def download(replies: Iterator[Any], folder: Path) -> tuple[Path, Any]:
    """Write a file whose name comes first, and give it that name only once it is whole. Return the last reply too."""
    reply = next(replies)
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / Path(reply.file_name).name
    draft = path.with_name(f".{path.name}.part")
    try:
        with draft.open("wb") as file:
            for reply in replies:
                file.write(reply.chunk)
        return draft.replace(path), reply
    finally:
        draft.unlink(missing_ok=True)


def download_bundle(client: Client, folder: Path, **subject: Any) -> Path:
    path, last = download(client.evidence.ExportBundle(pb.ExportBundleRequest(**subject)), folder)
    if not last.signed:
        terminal.tell(f"warning: {path} is unsigned, as this deployment has no signing key.")
    return path
