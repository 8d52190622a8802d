"""What goes with a file when it is sent: its source profiles, and the rest of a COMTRADE recording."""

import re
import shutil
import tempfile
import tomllib
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_kit.data.companion_files import (
    PROFILE_NAME,
    Recording,
    companions_of,
    profile_text,
    profiles_among,
    recordings_among,
)
from asmon_kit.messages.toml_text import read_toml
from asmon_kit.party.client import Failure

_LARGEST_NAMED_BYTES = 2 << 20
"""More than ingest takes, so that it can say so."""


def read_text(path: Path) -> str:
    return profile_text(path.read_bytes())


def label_of(path: Path) -> str:
    return str(path).encode(errors="replace").decode()[-200:]


def profiles_of(file: Path, stated: Path | None) -> list[Path]:
    """Return a file's profiles: its folder's, and then the command's, which outranks it."""
    if stated and not stated.is_file():
        raise Failure(f"{stated}: there is no such profile.")
    own = [file.with_name(name) for name in profiles_among(path.name for path in file.parent.glob("[aA][sS][mM]*"))]
    if len(own) > 1:
        raise Failure(f"Both {own[0].name} and {own[1].name} may be the profile. Keep one, and name it {PROFILE_NAME}.")
    return [path for path in own if path.is_file() and not (stated and stated.samefile(path))] + (
        [stated] if stated else []
    )


def tables_in(profile: Path) -> list[dict[str, object]]:
    """Return a profile's tables, as far as they can be read. Ingest says what is wrong with a profile."""
    return tables_of(read_text(profile))


def tables_of(text: str) -> list[dict[str, Any]]:
    with suppress(tomllib.TOMLDecodeError):
        tables = read_toml(text).get("files")
        return [table for table in tables if isinstance(table, dict)] if isinstance(tables, list) else []
    return []


def _named_files(profile: Path) -> dict[str, Path]:
    names = (table.get("mapping") for table in tables_in(profile))
    paths = {name: profile.parent / name for name in names if isinstance(name, str) and "\0" not in name}
    return {name: path for name, path in paths.items() if path.is_file()}


def profile_message(profile: Path) -> pb.SourceProfile:
    message = pb.SourceProfile(file_name=label_of(profile), toml=read_text(profile))
    for name, path in _named_files(profile).items():
        with path.open("rb") as file:
            message.files.add(name=name, content=file.read(_LARGEST_NAMED_BYTES))
    return message


def profile_as_files(profile: pb.SourceProfile) -> dict[str, bytes]:
    """Return a profile and its mapping files by name, ready to be put in one folder."""
    text, files = profile.toml, {}
    for file in profile.files:
        name = re.sub(r'[\x00-\x1f/\\:*?"<>|]|^\.+', "_", file.name)
        text, files[name] = text.replace(file.name, name), file.content
    return files | {PROFILE_NAME: text.encode()}


def _recordings_in(folder: Path) -> dict[str, Recording]:
    return recordings_among(path.name for path in folder.glob("*.[cCdDhHiI][fFaAdDnN][gGtTrRfF]"))


def without_companions(files: Sequence[Path], stated: Path | None) -> list[Path]:
    """Return the files that are neither a profile, nor named by one, nor part of a recording among them."""
    profiles = {
        profile for file in {file.parent: file for file in files}.values() for profile in profiles_of(file, stated)
    }
    left_out = {*profiles, *(path for profile in profiles for path in _named_files(profile).values())}
    for folder in {file.parent for file in files if file.suffix.lower() == ".cfg"}:
        given = (recording for name, recording in _recordings_in(folder).items() if folder / name in files)
        left_out |= {folder / name for name in companions_of(given)}
    resolved = {path.resolve() for path in left_out}
    return [file for file in files if file.resolve() not in resolved]


@contextmanager
def content_of(file: Path) -> Iterator[Path]:
    """Give the file itself or, for a recording, a zip of its two parts."""
    recording = _recordings_in(file.parent).get(file.name) if file.suffix.lower() == ".cfg" else None
    if not recording:
        yield file
        return
    with tempfile.TemporaryDirectory(prefix="asmon-") as folder:
        with zipfile.ZipFile(packed := Path(folder, "recording.zip"), "w") as archive:
            for name in (file.name, recording.data):
                # With no date of its own, the same recording always gives the same zip.
                with (
                    file.with_name(name).open("rb") as part,
                    archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member,
                ):
                    shutil.copyfileobj(part, member)
        yield packed
