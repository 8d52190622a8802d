"""Files that are no dataset themselves, and go with another: a source profile, and the rest of a COMTRADE recording."""

from collections.abc import Iterable
from typing import NamedTuple

PROFILE_NAME = "asmon-source.toml"


class Recording(NamedTuple):
    data: str
    notes: list[str]
    """Its header and information files, which hold no sample."""


def recordings_among(names: Iterable[str]) -> dict[str, Recording]:
    """By the name of each configuration file that has a data file."""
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
