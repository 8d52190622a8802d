"""An upload that is read as it arrives, and kept on disk only while it may have to be read again."""

import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from asmon_ingest._datasets.scratch import take_space


class Spool:
    """Without chunks, it stands for a file that is whole already."""

    def __init__(self, path: Path, chunks: Iterable[bytes] = ()) -> None:
        path.touch()
        self._path, self._chunks, self._digest = path, iter(chunks), hashlib.sha256()
        self._is_kept = self.can_be_read_again = True

    def blocks(self, size: int) -> Iterator[bytes]:
        """Yield the file from its start, in blocks of about this size."""
        with self._path.open("rb", buffering=0) as file:
            while block := file.read(size):
                yield block
        while block := self._receive(size):
            yield block

    def whole(self) -> Path:
        while self._receive(1 << 22):
            pass
        return self._path

    def stop_keeping(self) -> None:
        self._is_kept = False

    def sha256(self) -> str:
        self.whole()
        return self._digest.hexdigest()

    def _receive(self, size: int) -> bytes:
        chunks = []
        while size > 0 and (chunk := next(self._chunks, None)) is not None:
            chunks.append(chunk)
            size -= len(chunk)
        block = b"".join(chunks)
        self._digest.update(block)
        if block and self._is_kept:
            take_space(self._path, len(block))
            with self._path.open("ab") as file:
                file.write(block)
        elif block:
            self.can_be_read_again = False
        return block
