"""Finds the sheets in a file. Its kind is told by its first bytes, never by its name."""

import gzip
import tempfile
import zipfile
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, cast

from asmon_ingest.limits import Limits
from asmon_ingest.problems import Problems
from asmon_ingest.reading.allowance import Allowance
from asmon_ingest.reading.binary import ParquetSheet, workbook_sheets
from asmon_ingest.reading.sheets import Sheet
from asmon_ingest.reading.spool import Spool
from asmon_ingest.reading.text import TextSheet
from asmon_kit.texts import shortened

_PARQUET, _OLD_OFFICE, _GZIP, _ZIP = b"PAR1", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
_ZIP_ENTRY = b"PK\x01\x02"
_MAX_DEPTH = 3
_NAME_CHARACTERS = 200
_ALWAYS_ALLOWED_BYTES = 64 << 20


def _count_entries(path: Path) -> int:
    """About how many files a zip lists, by the mark that begins each entry."""
    with path.open("rb") as file:
        return sum(block.count(_ZIP_ENTRY) for block in iter(partial(file.read, 1 << 22), b""))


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

    def sheets(self, name: str, spool: Spool, depth: int = 0) -> Generator[Sheet]:
        self.problems.file_name = name
        if depth > _MAX_DEPTH:
            self.problems.stop(f"archives are nested more than {_MAX_DEPTH} deep")
        start = next(spool.blocks(64), b"")[:4]
        if not start.startswith((_PARQUET, _OLD_OFFICE, _GZIP, *_ZIP)):
            yield TextSheet(name, spool, self.problems, self.limits)
            return
        path = spool.whole()
        self.packed_bytes = self.packed_bytes or path.stat().st_size
        with self.problems.on_damage():
            yield from self._binary(name, path, start, depth)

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
        # zipfile would first take the whole list of files into memory.
        if _count_entries(path) > 2 * self.limits.max_archive_members + 100:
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
            for member in members:
                hidden = any(
                    part.startswith((".", "__MACOSX")) and part != ".." for part in PurePosixPath(member.filename).parts
                )
                if not member.is_dir() and not hidden:
                    with archive.open(member) as packed:
                        yield from self._unpacked(
                            f"{name}/{shortened(member.filename, _NAME_CHARACTERS)}",
                            packed,
                            depth,
                            partial(int, member.compress_size),
                        )

    def _unpacked(self, name: str, packed: IO[bytes], depth: int, consumed: Callable[[], int]) -> Iterator[Sheet]:
        with tempfile.TemporaryDirectory(dir=self.scratch) as folder:
            path = Path(folder, "member")
            with path.open("wb") as file:
                while block := packed.read(1 << 22):
                    self.unpacked_bytes += file.write(block)
                    self._check_size(self.unpacked_bytes, self.packed_bytes)
                    self._check_size(file.tell(), consumed())
            yield from self.sheets(name, Spool(path), depth + 1)

    def _check_size(self, size: int, packed_bytes: int) -> None:
        if size > self.limits.max_unpacked_bytes:
            self.problems.stop(f"the file unpacks to more than {self.limits.max_unpacked_bytes:,} bytes")
        if size > max(_ALWAYS_ALLOWED_BYTES, packed_bytes * self.limits.max_unpack_ratio):
            self.problems.stop(f"the file unpacks to more than {self.limits.max_unpack_ratio} times its size")
