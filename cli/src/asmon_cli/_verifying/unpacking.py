"""Unpacks a bundle, which is outside input, and holds each of its files against its manifest."""

import hashlib
import json
import struct
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from asmon_kit.data.archives import (
    ALWAYS_ALLOWED_BYTES,
    MAX_MEMBERS,
    MAX_UNPACK_RATIO,
    MAX_UNPACKED_BYTES,
    lists_too_many,
)
from asmon_kit.data.bundles import FORMAT, MANIFEST, RULEBOOK, SIGNATURE, VERDICTS, Manifest
from asmon_kit.messages.texts import shortened
from asmon_kit.party.client import Failure

_MAX_HELD_BYTES = 16 << 20
"""The manifest, its signature and the rulebook are read into memory."""

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError)
_NAME_CHARACTERS = 200
_FIELD_HEAD, _UNICODE_PATH, _BEFORE_THE_NAME = struct.Struct("<HH"), 0x7075, 5


class Archive:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            if lists_too_many(path, MAX_MEMBERS):
                raise self._refusal(f"it has more than {MAX_MEMBERS:,} files")
            self._zip = zipfile.ZipFile(path)
        except _DAMAGE:
            raise self._refusal("it is not a whole zip; download it again") from None
        self._members = [each for each in self._zip.infolist() if each.file_size or not each.is_dir()]

    def close(self) -> None:
        self._zip.close()

    def _refusal(self, cause: str) -> Failure:
        return Failure(f"{self._path} does not hold: {cause}.")

    def require_within_limits(self) -> None:
        size = sum(each.file_size for each in self._members)
        if len(self._members) > MAX_MEMBERS:
            raise self._refusal(f"it has more than {MAX_MEMBERS:,} files")
        if size > min(MAX_UNPACKED_BYTES, max(ALWAYS_ALLOWED_BYTES, self._path.stat().st_size * MAX_UNPACK_RATIO)):
            raise self._refusal(f"it unpacks to {size:,} bytes, which is more than a bundle of its size may")
        for each in self._members:
            # zipfile unpacks other methods with no bound on memory.
            if each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise self._refusal(f"{_shown(each.filename)} is packed by another method than Deflate")
            if each.filename in (MANIFEST, SIGNATURE, RULEBOOK) and each.file_size > _MAX_HELD_BYTES:
                raise self._refusal(f"{each.filename} is larger than {_MAX_HELD_BYTES:,} bytes")
        for each in self._zip.infolist():
            if (other := _name_in_the_extra_field(each.extra)) not in (None, each.filename):
                raise self._refusal(f"{_shown(each.filename)} would be unpacked as {_shown(other or '')}")
        for name, count in Counter(each.filename for each in self._members).most_common(1):
            if count > 1:
                raise self._refusal(f"it has {_shown(name)} twice")

    def read(self, name: str) -> bytes | None:
        try:
            with self._zip.open(name) as member:
                return member.read(_MAX_HELD_BYTES)
        except KeyError:
            return None
        except _DAMAGE:
            raise self._refusal(f"{name} has been changed or damaged") from None

    def manifest_in(self, content: bytes) -> Manifest:
        with suppress(ValueError, TypeError, KeyError, RecursionError):
            if (stated := json.loads(content)["format"]) > FORMAT:
                raise Failure(f"{self._path} has the format {stated}, which needs a later release of asmon.")
        try:
            manifest = Manifest.model_validate_json(content)
        except ValidationError as error:
            fault = error.errors()[0]
            place = _shown(".".join(map(str, fault["loc"])))
            raise self._refusal(f"{MANIFEST} is wrong{f' at {place}' * bool(place)}: {fault['msg']}") from None
        if not ({RULEBOOK, VERDICTS} <= manifest.files.keys() and any(manifest.plant_days.values())):
            raise self._refusal(f"{MANIFEST} lists no rulebook, no verdicts or no days")
        return manifest

    def unpack(self, manifest: Manifest, folder: Path) -> Iterator[str]:
        """Write the files that the manifest lists, whose names are safe, and yield what differs from it."""
        held = {each.filename for each in self._members}
        for name in sorted(held - manifest.files.keys() - {MANIFEST, SIGNATURE}):
            yield f"{_shown(name)} has been added."
        for name, sha256 in manifest.files.items():
            if name not in held:
                yield f"{name} has been removed."
            elif self._unpacked(name, folder / name) != sha256:
                yield f"{name} has been changed."

    def _unpacked(self, name: str, path: Path) -> str:
        digest = hashlib.sha256()
        path.parent.mkdir(exist_ok=True)
        try:
            with self._zip.open(name) as member, path.open("wb") as file:
                while block := member.read(1 << 20):
                    digest.update(block)
                    file.write(block)
        except _DAMAGE:
            path.unlink(missing_ok=True)
            return ""
        return digest.hexdigest()


def _name_in_the_extra_field(extra: bytes) -> str | None:
    """Info-ZIP's Unicode Path gives an entry a second name, which `unzip` uses and zipfile may not."""
    while len(extra) >= _FIELD_HEAD.size:
        kind, size = _FIELD_HEAD.unpack_from(extra)
        content, extra = extra[_FIELD_HEAD.size :][:size], extra[_FIELD_HEAD.size + size :]
        if kind == _UNICODE_PATH and content[_BEFORE_THE_NAME:]:
            return content[_BEFORE_THE_NAME:].decode(errors="replace")
    return None


def _shown(name: str) -> str:
    return shortened(name, _NAME_CHARACTERS)
