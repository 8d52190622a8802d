"""Files that a person has dropped on the page. They stay in a temporary folder for the length of the request."""

import hashlib
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from flask import request

from asmon.ingest.v1 import batches_pb2
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_console._visits import forms
from asmon_kit.data.companion_files import PROFILE_NAME, is_a_profiles_text, profiles_among
from asmon_kit.party import companions
from asmon_kit.party.client import Failure
from asmon_kit.party.file_uploads import BatchFile, BatchItem, BatchUpload

_LARGEST_PROFILE_BYTES = 1 << 20
_LONGEST_NAME_BYTES, _OPENING_BYTES = 200, 4096


def _save(folder: Path) -> list[Path]:
    saved: dict[str, Path] = {}
    for file in (file for file in request.files.getlist("files") if file.filename):
        name = re.sub(r'[\x00-\x1f/\\:*?"<>|]|^\.+$', "_", file.filename or "")
        if len(name.encode()) > _LONGEST_NAME_BYTES or name.lower() in saved:
            raise Failure(f"The name {name} is too long, or is given twice.")
        file.save(saved.setdefault(name.lower(), folder / name))
    return sorted(saved.values())


def _is_a_profile(file: Path) -> bool:
    with file.open("rb") as opened:
        return bool(profiles_among([file.name])) or is_a_profiles_text(opened.read(_OPENING_BYTES))


def _with_its_profile_named(files: list[Path]) -> list[Path]:
    """A dropped profile is meant for the files that come with it, under whatever name it was saved."""
    if len(profiles := list(filter(_is_a_profile, files))) > 1:
        raise Failure(f"Both {profiles[0].name} and {profiles[1].name} are profiles. Drop only one of them.")
    return [file.rename(file.with_name(PROFILE_NAME)) if file in profiles else file for file in files]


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
    """Return the datasets among the dropped files. A profile, its mapping and the rest of a recording go with those."""
    with tempfile.TemporaryDirectory(prefix="asmon-") as folder:
        files = _with_its_profile_named(_save(Path(folder)))
        if (profile := Path(folder, PROFILE_NAME)).exists():
            _require_a_whole_profile(profile, files)
        if not (datasets := companions.without_companions(files, None)):
            raise Failure("Choose at least one file of data.")
        yield datasets


def dropped_profile(files: Sequence[Path]) -> pb.SourceProfile | None:
    """Return the profile that came with these dropped files."""
    if not (path := files[0].with_name(PROFILE_NAME)).exists():
        return None
    profile = companions.profile_message(path)
    profile.file_name = PROFILE_NAME
    return profile


@contextmanager
def batch_files(files: Sequence[Path], profile: pb.SourceProfile | None) -> Iterator[list[BatchFile]]:
    with ExitStack() as cleanup:
        contents = (cleanup.enter_context(companions.content_of(file)) for file in files)
        yield [
            BatchFile(content, file.name, [profile] if profile else [])
            for file, content in zip(files, contents, strict=True)
        ]


def request_id_of(header: batches_pb2.BatchHeader, items: Sequence[BatchItem]) -> str:
    """It is made from the form's and all that is sent. So a second click is a repeat, and a changed form is not."""
    digest = hashlib.sha256()
    for message in BatchUpload(batches_pb2.SubmitBatchRequest, header, items):
        digest.update(message.SerializeToString(deterministic=True))
    return f"{forms.request_id()}-{digest.hexdigest()[:32]}"
