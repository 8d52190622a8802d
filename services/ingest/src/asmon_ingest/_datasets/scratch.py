"""The temporary folders in which uploads are read, and the space that they all share.

Kubernetes evicts a pod whose scratch space overflows, and the disk itself would not have said that it was full.
"""

import errno
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path


@dataclass
class _Folder:
    most_shared_bytes: int
    taken_bytes: int = 0


_lock = threading.Lock()
_open_folders: dict[Path, _Folder] = {}


@contextmanager
def scratch_folder(most_shared_bytes: int) -> Iterator[Path]:
    """Open a folder. What is written in it counts until it is closed."""
    with tempfile.TemporaryDirectory(prefix="asmon-") as name:
        with _lock:
            _open_folders[Path(name)] = _Folder(most_shared_bytes)
        try:
            yield Path(name)
        finally:
            with _lock:
                del _open_folders[Path(name)]


def take_space(path: Path, size_bytes: int) -> None:
    """Count bytes that are about to be written at or under a scratch folder. The upload that would overflow fails."""
    with _lock:
        if folder := next(filter(None, map(_open_folders.get, (path, *path.parents))), None):
            if sum(each.taken_bytes for each in _open_folders.values()) + size_bytes > folder.most_shared_bytes:
                folder.taken_bytes = 0  # It is about to be removed, so the others need not fail as well.
                raise OSError(errno.EDQUOT, "The uploads under way have taken all of ASMON_MAX_SCRATCH_BYTES")
            folder.taken_bytes += size_bytes
