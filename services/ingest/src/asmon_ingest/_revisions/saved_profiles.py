"""The source profiles that the caller's party keeps by name."""

import re
from collections.abc import Sequence

from sqlmodel import Session, col, select

from asmon.ingest.v1 import ingest_pb2
from asmon.ingest.v1 import profiles_pb2 as pb
from asmon_ingest._tables import SavedProfileRow
from asmon_kit.errors import NotFound, NotNow, bad_field, out_of_order
from asmon_kit.market.time import stamp
from asmon_kit.messages.wire import millis, timestamp
from asmon_kit.security.identity import caller

MAX_SAVED_PROFILES = 100
_NAME = re.compile(r"\w[\w .-]{0,63}")


def _row(session: Session, name: str) -> SavedProfileRow | None:
    return session.get(SavedProfileRow, (caller().party, name.strip().lower()))


def _required_row(session: Session, name: str) -> SavedProfileRow:
    if not (row := _row(session, name)):
        raise NotFound(f"profile of {caller().party} named {name[:64]!r}")
    return row


def summaries(session: Session) -> list[pb.SavedProfile]:
    own = select(col(SavedProfileRow.summary)).where(SavedProfileRow.party == caller().party)
    return sorted(map(pb.SavedProfile.FromString, session.exec(own)), key=lambda each: each.name.lower())


def find(session: Session, name: str) -> pb.SavedProfile:
    row = _required_row(session, name)
    saved = pb.SavedProfile.FromString(row.summary)
    saved.profile.ParseFromString(row.profile)
    return saved


def save(session: Session, request: pb.SaveProfileRequest, patterns: Sequence[str], now_ms: int) -> pb.SavedProfile:
    if not _NAME.fullmatch(name := request.name.strip()):
        raise bad_field("name", "must have 1 to 64 letters, digits, spaces, dots, hyphens and underscores")
    row = _row(session, name)
    _require_the_version_seen(pb.SavedProfile.FromString(row.summary if row else b""), request)
    if not row and len(summaries(session)) >= MAX_SAVED_PROFILES:
        raise out_of_order(f"A party may keep {MAX_SAVED_PROFILES} profiles. Delete one first.")
    summary = pb.SavedProfile(
        name=name,
        version=request.replaced_version + 1,
        save_time=timestamp(now_ms),
        person=caller().person,
        patterns=patterns,
    )
    profile = ingest_pb2.SourceProfile(
        toml=request.profile.toml, files=request.profile.files, file_name=name, saved_name=name
    )
    session.merge(
        SavedProfileRow(
            party=caller().party,
            name=name.lower(),
            summary=summary.SerializeToString(),
            profile=profile.SerializeToString(),
        )
    )
    return summary


def _require_the_version_seen(stored: pb.SavedProfile, request: pb.SaveProfileRequest) -> None:
    if stored.version == request.replaced_version:
        return
    if not stored.version:
        raise NotNow("OUTDATED", f"The profile {request.name} has been deleted meanwhile.")
    saved = f"{stored.person or caller().party} saved it at {stamp(millis(stored.save_time))[:16]}"
    if request.replaced_version:
        raise NotNow("OUTDATED", f"The profile {stored.name} has changed meanwhile: {saved}.")
    raise NotNow(
        "OUTDATED", f"There is a profile named {stored.name} already: {saved}. Change that one, or give another name."
    )


def delete(session: Session, name: str) -> None:
    session.delete(_required_row(session, name))
