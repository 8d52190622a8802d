"""Checks one file at a time, as release 1.1.0 did. Ingest now checks a batch's files together."""

from collections.abc import Sequence
from pathlib import Path

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_cli._transfers.files import lone_upload
from asmon_kit.data.companion_files import PROFILE_NAME
from asmon_kit.party import companions
from asmon_kit.party.client import Client


def check(client: Client, file: Path, template: pb.FileHeader, profile: Path | None = None) -> pb.CheckFileResponse:
    with lone_upload(pb.CheckFileRequest, file, template, profile, lambda **_: None) as upload:
        return client.submissions.CheckFile(upload)


def unused_tables(
    answers: Sequence[pb.Submission | pb.CheckFileResponse], paths: Sequence[Path], stated: Path | None
) -> list[str]:
    """Return warnings of a profile's tables that matched no file.

    Where only some files were given, that is no mistake.
    """
    matched = {
        (profile.file_name, pattern)
        for answer in answers
        for profile in answer.source_profiles
        for pattern in profile.matched_patterns
    }
    in_folders = [profile for path in paths if path.is_dir() for profile in sorted(path.rglob(PROFILE_NAME))]
    is_unused = stated and companions.label_of(stated) not in {name for name, _ in matched}
    return [
        f"{profile}: no file matches {pattern!r}, so that table is not used"
        for profile in ([stated] if stated and is_unused else in_folders * (not stated))
        for table in companions.tables_in(profile)
        if (companions.label_of(profile), pattern := table.get("match", "*")) not in matched
    ]
