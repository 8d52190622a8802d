"""What glibc does with large blocks of memory once they are freed."""

import ctypes
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def _set(option: int, value: int) -> None:
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(option, value)


def keep_freed_memory() -> None:
    """It is for a process that makes and drops large arrays. Faulting them in again costs more than the arithmetic."""
    _set(_M_MMAP_THRESHOLD, 32 << 20)
    _set(_M_TRIM_THRESHOLD, 128 << 20)
    _set(_M_ARENA_MAX, 2)


def return_freed_memory() -> None:
    """It is for a process with many threads, each of which would otherwise keep the largest block that it has used."""
    _set(_M_MMAP_THRESHOLD, 1 << 20)
    _set(_M_ARENA_MAX, 2)
