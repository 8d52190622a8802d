"""The messages of a submission's stream: a header, any source profiles, and then the content."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_ingest._datasets.problems import Problems, StopReading
from asmon_ingest._reading.columns.profiles import SourceProfile, read_profile
from asmon_kit.data.companion_files import PROFILE_NAME
from asmon_kit.errors import bad_field
from asmon_kit.storage.database import digest_of

MAX_PROFILES = 4


@dataclass
class Stream:
    header: Any
    sent_profiles: list[pb.SourceProfile]
    _rest: Iterator[Any]

    @classmethod
    def opened(cls, requests: Iterator[Any]) -> "Stream":
        first = next(requests, None)
        if first is None or not first.HasField("header"):
            raise bad_field("header", "must be the stream's first message")
        profiles: list[pb.SourceProfile] = []
        for request in requests:
            if not request.HasField("source_profile"):
                return cls(first.header, profiles, chain([request], requests))
            if len(profiles) == MAX_PROFILES:
                raise bad_field("source_profile", f"may be sent at most {MAX_PROFILES} times")
            profiles.append(request.source_profile)
        return cls(first.header, profiles, requests)

    @property
    def digest(self) -> str:
        """The digest of all but the content."""
        return "".join(map(digest_of, (self.header, *self.sent_profiles)))

    def profiles(self, problems: Problems) -> list[SourceProfile]:
        """One that is wrong is left out, and `problems` says why."""
        found = []
        for sent in self.sent_profiles:
            problems.file_name = sent.file_name[-200:] or PROFILE_NAME
            with suppress(StopReading):
                found.append(read_profile(sent.toml, {file.name: file.content for file in sent.files}.get, problems))
        return found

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


def profile_messages(profiles: Sequence[SourceProfile]) -> list[pb.SourceProfile]:
    return [
        pb.SourceProfile(
            file_name=profile.file_name,
            toml=profile.text,
            files=[pb.SourceProfile.File(name=name, content=content) for name, content in profile.used_files.items()],
            matched_patterns=sorted(profile.matched_patterns),
        )
        for profile in profiles
    ]
