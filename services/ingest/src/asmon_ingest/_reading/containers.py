"""Finds the sheets in a file. Its kind is told by its first bytes, never by its name."""

import codecs
import gzip
import posixpath
import re
import shutil
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, TypeVar, cast

from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.problems import Problems
from asmon_ingest._datasets.scratch import take_space
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.columns.profiles import MAX_PROFILE_BYTES, SourceProfile, read_profile
from asmon_ingest._reading.formats import influx
from asmon_ingest._reading.formats.allowance import Allowance
from asmon_ingest._reading.formats.binary import ParquetSheet, recording_sheet, workbook_sheets
from asmon_ingest._reading.formats.sheets import Sheet
from asmon_ingest._reading.formats.spool import Spool
from asmon_ingest._reading.formats.text import TextSheet
from asmon_kit.data.archives import ALWAYS_ALLOWED_BYTES, lists_too_many
from asmon_kit.data.companion_files import (
    PROFILE_NAME,
    companions_of,
    is_a_profiles_text,
    profile_text,
    profiles_among,
    recordings_among,
)
from asmon_kit.messages.texts import shortened

_PARQUET, _OLD_OFFICE, _GZIP, _ZIP = b"PAR1", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
_COMTRADE = re.compile(rb"(?i)(\xef\xbb\xbf)?--- file type: CFG")
_COMTRADE_CONFIGURATION = re.compile(rb"(?i)[^\n]*\n\s*[0-9]+ *, *[0-9]+A *, *[0-9]+D\s*\n")
_OPENING_BYTES = 4096
_MAX_DEPTH = 3
_NAME_CHARACTERS = 200

Item = TypeVar("Item")


@contextmanager
def _added(stack: list[Item], items: Sequence[Item]) -> Iterator[None]:
    size = len(stack)
    stack += items
    try:
        yield
    finally:
        del stack[size:]


def _is_hidden(member: zipfile.ZipInfo) -> bool:
    return any(part.startswith((".", "__MACOSX")) and part != ".." for part in PurePosixPath(member.filename).parts)


@dataclass
class Unpacker:
    """Unpacks one upload into a scratch folder, within one allowance for all that it holds."""

    scratch: Path
    problems: Problems
    limits: Limits
    packed_bytes: int = 0
    unpacked_bytes: int = 0
    members: int = 0
    allowance: Allowance | None = None
    found_profiles: list[SourceProfile] = field(default_factory=list)
    _file_names: list[str] = field(default_factory=list)
    """The name of the file that is being read, after the names of the archives that hold it."""
    _profiles: list[tuple[SourceProfile, int]] = field(default_factory=list)
    """The profiles in its folder of each such archive, with the number of names outside that archive's content."""

    @property
    def names_of_this_sheet(self) -> list[str]:
        return list(reversed(dict.fromkeys(reversed(self._file_names))))

    def options_for_this_sheet(self, options: ReadOptions) -> ReadOptions:
        """Return the options for the sheet that was last given."""
        for profile, outer_names in [*self._profiles, *((each, 0) for each in options.profiles)]:
            options = profile.applied(options, self._file_names[outer_names:])
        return options

    def sheets(self, name: str, spool: Spool, depth: int = 0) -> Generator[Sheet]:
        own_name = name.replace("\\", "/").rpartition("/")[2]
        with _added(self._file_names, [own_name, own_name.removesuffix(".gz")]):
            yield from self._sheets(name, spool, depth)

    def _sheets(self, name: str, spool: Spool, depth: int) -> Iterator[Sheet]:
        self.problems.file_name = name
        if depth > _MAX_DEPTH:
            self.problems.stop(f"archives are nested more than {_MAX_DEPTH} deep")
        opening = next(spool.blocks(_OPENING_BYTES), b"")[:_OPENING_BYTES]
        if _COMTRADE.match(opening):
            yield recording_sheet(name, spool.whole(), self.problems, self.limits, self.allowance)
            return
        start = opening[:4]
        if not start.startswith((_PARQUET, _OLD_OFFICE, _GZIP, *_ZIP)):
            if _COMTRADE_CONFIGURATION.match(opening):
                self.problems.stop("this is a COMTRADE configuration, which needs its .dat beside it or in one zip")
            if is_a_profiles_text(opening):
                self.problems.is_a_profile = True
                self.problems.stop(
                    "this is a source profile, and no data", advice=f"name it {PROFILE_NAME}, or give it with --profile"
                )
            if opening.removeprefix(codecs.BOM_UTF8).startswith(influx.OPENINGS):
                yield from self._influx_tables(name, spool)
            else:
                yield TextSheet(name, spool, self.problems, self.limits)
            return
        path = spool.whole()
        self.packed_bytes = self.packed_bytes or path.stat().st_size
        with self.problems.on_damage():
            yield from self._binary(name, path, start, depth)

    def _influx_tables(self, name: str, spool: Spool) -> Iterator[Sheet]:
        with tempfile.TemporaryDirectory(dir=self.scratch) as folder:
            take_space(Path(folder), spool.whole().stat().st_size)
            for first_line in influx.split_tables(spool.whole(), path := Path(folder, "table")):
                self.members += 1
                if self.members > self.limits.max_archive_members:
                    self.problems.stop(f"the file has more than {self.limits.max_archive_members:,} tables", first_line)
                yield TextSheet(name, Spool(path), self.problems, self.limits, first_line=first_line)

    def _binary(self, name: str, path: Path, start: bytes, depth: int) -> Iterator[Sheet]:
        if start == _PARQUET:
            with closing(ParquetSheet(name, path, self.problems, self.limits, self.allowance)) as sheet:
                yield sheet
        elif start == _OLD_OFFICE:
            self.problems.stop("this is an xls or a password-protected workbook; save it as plain xlsx or CSV")
        elif start.startswith(_GZIP):
            with path.open("rb") as raw, gzip.open(raw) as packed:
                yield from self._unpacked(name, cast(IO[bytes], packed), depth, raw.tell)
        else:
            yield from self._zip(name, path, depth)

    def _zip(self, name: str, path: Path, depth: int) -> Iterator[Sheet]:
        if lists_too_many(path, self.limits.max_archive_members):
            self.problems.stop(f"the archive has more than {self.limits.max_archive_members:,} files")
        with zipfile.ZipFile(path) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
            self.members += len(members)
            if self.members > self.limits.max_archive_members:
                self.problems.stop(f"the archive has more than {self.limits.max_archive_members:,} files")
            self._check_size(self.unpacked_bytes + sum(member.file_size for member in members), self.packed_bytes)
            if "xl/workbook.xml" in archive.namelist():
                yield from workbook_sheets(name, path, self.problems, self.limits, self.allowance)
                return
            files = {member.filename: member for member in members if not member.is_dir() and not _is_hidden(member)}
            profiles = self._take_profiles(name, archive, files)
            recordings = recordings_among(files)
            companions = companions_of(recordings.values())
            for path_name, member in files.items():
                if path_name in companions:
                    continue
                own_name = f"{name}/{shortened(path_name, _NAME_CHARACTERS)}"
                profile = profiles.get(posixpath.dirname(path_name))
                with (
                    _added(self._profiles, [(profile, len(self._file_names))] if profile else []),
                    archive.open(member) as packed,
                ):
                    if path_name in recordings:
                        yield from self._recording(own_name, archive, path_name, recordings[path_name].data)
                    else:
                        yield from self._unpacked(own_name, packed, depth, partial(int, member.compress_size))

    def _take_profiles(
        self, name: str, archive: zipfile.ZipFile, files: dict[str, zipfile.ZipInfo]
    ) -> dict[str, SourceProfile]:
        """Take an archive's profiles, by their folders.

        They, and the files that they name, are taken out of `files`.
        """
        profiles = {}

        def fetch(folder: str, own_name: str) -> bytes | None:
            files.pop(path_name := posixpath.normpath(posixpath.join(folder, own_name)), None)
            if path_name not in archive.namelist():
                return None
            with archive.open(path_name) as file:
                return file.read(MAX_PROFILE_BYTES + 1)

        by_folder = defaultdict(list)
        for folder, own_name in map(posixpath.split, files):
            by_folder[folder].append(own_name)
        for folder, own_names in by_folder.items():
            if not (found := profiles_among(own_names)):
                continue
            self.problems.file_name = shortened(posixpath.join(name, folder, found[0]), 2 * _NAME_CHARACTERS)
            text = profile_text(fetch(folder, found[0]) or b"")
            profiles[folder] = read_profile(text, partial(fetch, folder), self.problems)
            self.found_profiles.append(profiles[folder])
            if sum(each.size_bytes for each in self.found_profiles) > MAX_PROFILE_BYTES:
                self.problems.stop(f"the archive's profiles are larger than {MAX_PROFILE_BYTES:,} bytes in all")
        return profiles

    def _recording(self, name: str, archive: zipfile.ZipFile, configuration: str, data: str) -> Iterator[Sheet]:
        self.problems.file_name = name
        with tempfile.TemporaryDirectory(dir=self.scratch) as folder:
            for member, own_name in ((configuration, "recording.cfg"), (data, "recording.dat")):
                take_space(Path(folder), archive.getinfo(member).file_size)
                with archive.open(member) as packed, Path(folder, own_name).open("wb") as file:
                    shutil.copyfileobj(packed, file)
            with _added(self._file_names, [posixpath.basename(configuration), posixpath.basename(data)]):
                yield recording_sheet(name, Path(folder, "recording.cfg"), self.problems, self.limits, self.allowance)

    def _unpacked(self, name: str, packed: IO[bytes], depth: int, consumed: Callable[[], int]) -> Iterator[Sheet]:
        with tempfile.TemporaryDirectory(dir=self.scratch) as folder:
            path = Path(folder, "member")
            with path.open("wb") as file:
                while block := packed.read(1 << 22):
                    take_space(path, len(block))
                    self.unpacked_bytes += file.write(block)
                    self._check_size(self.unpacked_bytes, self.packed_bytes)
                    self._check_size(file.tell(), consumed())
            yield from self.sheets(name, Spool(path), depth + 1)

    def _check_size(self, size: int, packed_bytes: int) -> None:
        if size > self.limits.max_unpacked_bytes:
            self.problems.stop(f"the file unpacks to more than {self.limits.max_unpacked_bytes:,} bytes")
        if size > max(ALWAYS_ALLOWED_BYTES, packed_bytes * self.limits.max_unpack_ratio):
            self.problems.stop(f"the file unpacks to more than {self.limits.max_unpack_ratio} times its size")
