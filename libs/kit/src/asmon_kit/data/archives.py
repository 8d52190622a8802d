"""The limits on any archive that comes from outside."""

from functools import partial
from pathlib import Path

MAX_MEMBERS = 10_000
MAX_UNPACKED_BYTES = 128 << 30
MAX_UNPACK_RATIO = 500
ALWAYS_ALLOWED_BYTES = 64 << 20
"""Up to this size, the ratio does not count."""

_ZIP_ENTRY = b"PK\x01\x02"


def lists_too_many(path: Path, most: int) -> bool:
    """Tell whether a zip lists far too many files, by the mark that begins each entry.

    zipfile would first take the whole list into memory.
    """
    with path.open("rb") as file:
        return sum(block.count(_ZIP_ENTRY) for block in iter(partial(file.read, 1 << 22), b"")) > 2 * most + 100
