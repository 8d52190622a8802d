"""Files that are no dataset themselves, and go with another: a source profile, and the rest of a COMTRADE recording."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import NamedTuple

PROFILE_NAME = "asmon-source.toml"
_AS_PEOPLE_SAVE_IT = re.compile(r"(?i)asmon[-_ ]?source(\.toml)?( ?\([0-9]+\))?\.(toml|txt)(\.txt)?")
"""Notepad adds `.txt`, and a browser numbers a second download."""

_PROFILE_TABLE = re.compile(rb"(?im)^(\xef\xbb\xbf)?[ \t]*\[\[? *files *\]\]?\s*(#.*)?$")


def profiles_among(names: Iterable[str]) -> list[str]:
    """Return the names that a folder's profile may have. Where one is spelt exactly, it alone counts."""
    found = sorted(filter(_AS_PEOPLE_SAVE_IT.fullmatch, names))
    return [PROFILE_NAME] if PROFILE_NAME in found else found


def is_a_profiles_text(opening: bytes) -> bool:
    """Tell a profile by its first bytes, whatever its name. Without their zeros, UTF-16's read as ASCII."""
    return bool(_PROFILE_TABLE.search(opening.removeprefix(b"\xff\xfe").replace(b"\0", b"")))


def profile_text(content: bytes) -> str:
    try:
        return content.decode("utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeError:
        return content.decode("cp1252", errors="replace")


def matches(pattern: str, file_names: Iterable[str]) -> bool:
    """Tell whether a profile's `match` fits any of a file's names, in any letter case."""
    return any(fnmatchcase(name.lower(), pattern.lower()) for name in file_names)


class Recording(NamedTuple):
    data: str
    notes: list[str]
    """Its header and information files, which hold no sample."""


def recordings_among(names: Iterable[str]) -> dict[str, Recording]:
    """Return the recordings among some files, by the name of each configuration file that has a data file."""
    named = {name.lower(): name for name in names}
    stems = (name.removesuffix("cfg") for name in named if name.endswith(".cfg"))
    return {
        named[f"{stem}cfg"]: Recording(
            named[f"{stem}dat"], [named[stem + suffix] for suffix in ("hdr", "inf") if stem + suffix in named]
        )
        for stem in stems
        if f"{stem}dat" in named
    }


def companions_of(recordings: Iterable[Recording]) -> set[str]:
    return {name for recording in recordings for name in (recording.data, *recording.notes)}
