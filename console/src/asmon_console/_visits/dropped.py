"""Files that a person has dropped on the page. They stay in a temporary folder for the length of the request."""

import hashlib
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flask import request

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_console._visits import forms
from asmon_kit.data.companion_files import PROFILE_NAME
from asmon_kit.party import companions
from asmon_kit.party.client import Failure
from asmon_kit.party.file_uploads import Upload

_LARGEST_PROFILE_BYTES = 1 << 20
_LONGEST_NAME_BYTES = 200


def _save(folder: Path) -> list[Path]:
    saved: dict[str, Path] = {}
    for file in (file for file in request.files.getlist("files") if file.filename):
        name = re.sub(r'[\x00-\x1f/\\:*?"<>|]|^\.+$', "_", file.filename or "")
        if len(name.encode()) > _LONGEST_NAME_BYTES or name.lower() in saved:
            raise Failure(f"The name {name} is too long, or is given twice.")
        file.save(saved.setdefault(name.lower(), folder / name))
    return sorted(saved.values())


def _require_a_whole_profile(profile: Path, files: list[Path]) -> None:
    """It may name only what was dropped with it, and so no file of the console's own."""
    if profile.stat().st_size > _LARGEST_PROFILE_BYTES:
        raise Failure(f"The profile {PROFILE_NAME} is too large.")
    names = {file.name for file in files}
    for mapping in (table["mapping"] for table in companions.tables_in(profile) if "mapping" in table):
        if not isinstance(mapping, str) or mapping not in names:
            raise Failure(f"The profile names {mapping!r}. Drop that file too, and name it there without a folder.")


@contextmanager
def dropped_files() -> Iterator[list[Path]]:
    """The datasets among them. A profile, its mapping and the rest of a recording go with those."""
    with tempfile.TemporaryDirectory(prefix="asmon-") as folder:
        files = _save(Path(folder))
        if (profile := Path(folder, PROFILE_NAME)).exists():
            _require_a_whole_profile(profile, files)
        if not (datasets := companions.without_companions(files, None)):
            raise Failure("Choose at least one file of data.")
        yield datasets


@contextmanager
def upload_of(request_type: Any, file: Path, header: pb.FileHeader) -> Iterator[Any]:
    """Its request_id is made from the form's and its content, so a file that was stored is not stored again when
    the form is sent once more with another file mended.
    """
    profiles = [companions.profile_message(path) for path in companions.profiles_of(file, None)]
    with companions.content_of(file) as content, content.open("rb") as opened:
        digest = hashlib.file_digest(opened, "sha256")
        for profile in profiles:
            profile.file_name = PROFILE_NAME
            digest.update(profile.SerializeToString(deterministic=True))
        digest.update(file.name.encode())
        request_id = f"{forms.request_id()}-{digest.hexdigest()[:32]}"
        yield Upload(request_type, content, header, request_id, profiles=profiles, name=file.name)
