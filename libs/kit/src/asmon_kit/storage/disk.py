"""Tells a full disk from other failures."""

import errno
import shutil
import tempfile
from pathlib import Path

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_POSTGRES_DISK_FULL = "53100"


def is_out_of_space(error: BaseException) -> bool:
    """Tell whether an error of a file, of SQLite or of PostgreSQL means a full disk."""
    cause = getattr(error, "orig", error)
    return (
        (isinstance(cause, OSError) and cause.errno in _NO_SPACE)
        or getattr(cause, "sqlite_errorname", "") == "SQLITE_FULL"
        or getattr(cause, "sqlstate", "") == _POSTGRES_DISK_FULL
    )


def has_room(folder: Path, least_bytes: int) -> bool:
    """It also writes a little, as free space says nothing of a quota, or of a disk that has turned read-only."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(4096))
        return shutil.disk_usage(folder).free >= least_bytes
    except OSError:
        return False
