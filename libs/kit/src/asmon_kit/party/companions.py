"""What goes with a file when it is sent: its source profiles, and the rest of a COMTRADE recording."""

import tempfile
import tomllib
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_kit.data.companion_files import PROFILE_NAME, Recording, companions_of, recordings_among
from asmon_kit.party.client import Failure

_LARGEST_NAMED_BYTES = 2 << 20
"""More than ingest takes, so that it can say so."""


def read_text(path: Path) -> str:
    content = path.read_bytes()
    try:
        return content.decode("utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeError:
        return content.decode("cp1252", errors="replace")


def label_of(path: Path) -> str:
    return str(path).encode(errors="replace").decode()[-200:]


def profiles_of(file: Path, stated: Path | None) -> list[Path]:
    """Its folder's, and then the command's, which outranks it."""
    if stated and not stated.is_file():
        raise Failure(f"{stated}: there is no such profile.")
    own = file.with_name(PROFILE_NAME)
    has_own = own.is_file() and not (stated and stated.samefile(own))
    return [own] * has_own + ([stated] if stated else [])


def tables_in(profile: Path) -> list[dict[str, object]]:
    """As far as they can be read. Ingest says what is wrong with a profile."""
    with suppress(tomllib.TOMLDecodeError):
        tables = tomllib.loads(read_text(profile)).get("files")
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
    """The file itself or, for a recording, a zip of its two parts."""
    recording = _recordings_in(file.parent).get(file.name) if file.suffix.lower() == ".cfg" else None
    if not recording:
        yield file
        return
    with tempfile.TemporaryDirectory(prefix="asmon-") as folder:
        with zipfile.ZipFile(packed := Path(folder, "recording.zip"), "w", strict_timestamps=False) as archive:
            for name in (file.name, recording.data):
                archive.write(file.with_name(name), name)
        yield packed
