"""The messages of a submission's stream: a header, any source profiles, and then the content."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_ingest._datasets.problems import Problems, StopReading
from asmon_ingest._reading.columns.profiles import SourceProfile, read_profile
from asmon_kit.data.companion_files import PROFILE_NAME
from asmon_kit.errors import bad_field
from asmon_kit.storage.database import digest_of

MAX_PROFILES = 4
_OPENS_AN_ITEM = ("file", "nothing")


def profile_in(sent: pb.SourceProfile, problems: Problems) -> SourceProfile | None:
    """Return a profile as it was sent. For one that is wrong, `problems` says why."""
    problems.file_name = sent.file_name[-200:] or PROFILE_NAME
    with suppress(StopReading):
        profile = read_profile(sent.toml, {file.name: file.content for file in sent.files}.get, problems)
        return replace(
            profile, saved_name=sent.saved_name[:64], patterns_used_elsewhere=set(sent.patterns_used_elsewhere)
        )
    return None


def header_of(requests: Iterator[Any]) -> Any:
    first = next(requests, None)
    if first is None or not first.HasField("header"):
        raise bad_field("header", "must be the stream's first message")
    return first.header


@dataclass
class Stream:
    header: Any
    sent_profiles: list[pb.SourceProfile | str]
    """A saved one is sent as its name."""
    _rest: Iterator[Any]

    @classmethod
    def opened(cls, requests: Iterator[Any]) -> "Stream":
        return cls.after(header_of(requests), requests)

    @classmethod
    def after(cls, header: Any, requests: Iterator[Any]) -> "Stream":
        profiles: list[pb.SourceProfile | str] = []
        for request in requests:
            if (field := request.WhichOneof("content")) not in ("source_profile", "profile_name"):
                return cls(header, profiles, chain([request], requests))
            if len(profiles) == MAX_PROFILES:
                raise bad_field("source_profile", f"may be sent at most {MAX_PROFILES} times")
            profiles.append(getattr(request, field))
        return cls(header, profiles, requests)

    @property
    def digest(self) -> str:
        """Return the digest of all but the content. A saved profile counts by its name, as it may change."""
        profiles = (repr(sent) if isinstance(sent, str) else digest_of(sent) for sent in self.sent_profiles)
        return "".join([digest_of(self.header), *profiles])

    def profiles(
        self, problems: Problems, saved: Callable[[str], pb.SourceProfile] | None = None
    ) -> list[SourceProfile]:
        """One that is wrong is left out, and `problems` says why."""
        found = []
        for sent in self.sent_profiles:
            if isinstance(sent, str):
                assert saved
                sent = saved(sent)
            found.append(profile_in(sent, problems))
        return list(filter(None, found))

    def contents(self, field: str) -> Iterator[Any]:
        for request in self._rest:
            if not request.HasField(field):
                raise bad_field(field, "must be set in every message after the header and its profiles")
            yield getattr(request, field)

    def chunks(self) -> Iterator[bytes]:
        size, size_bytes = 0, self.header.size_bytes
        for chunk in self.contents("chunk"):
            if (size := size + len(chunk)) > size_bytes:
                break
            yield chunk
        if size != size_bytes:
            raise bad_field("size_bytes", f"is {size_bytes:,}, which is not the length of what was sent")


def items_of(requests: Iterator[Any]) -> Iterator[Stream]:
    """Split what follows a batch's header. The unread rest of one item is passed over when the next is asked for."""
    openings = list(islice(requests, 1))

    def up_to_the_next_item() -> Iterator[Any]:
        for request in requests:
            if request.WhichOneof("content") in _OPENS_AN_ITEM:
                openings.append(request)
                return
            yield request

    while openings:
        opening, rest = openings.pop(), up_to_the_next_item()
        if (field := opening.WhichOneof("content")) not in _OPENS_AN_ITEM:
            raise bad_field("file", "must come before its profiles and its bytes")
        yield Stream.after(getattr(opening, field), rest)
        deque(rest, maxlen=0)


def profile_messages(profiles: Sequence[SourceProfile]) -> list[pb.SourceProfile]:
    return [
        pb.SourceProfile(
            file_name=profile.file_name,
            toml=profile.text,
            files=[pb.SourceProfile.File(name=name, content=content) for name, content in profile.used_files.items()],
            saved_name=profile.saved_name,
            matched_patterns=sorted(profile.matched_patterns),
        )
        for profile in profiles
    ]
