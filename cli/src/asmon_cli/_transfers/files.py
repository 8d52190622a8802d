"""Finds files, sends them to ingest, and reports what it says of them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import grpc

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_cli._output import terminal
from asmon_kit.calling.client import refusal_of
from asmon_kit.data.companion_files import PROFILE_NAME
from asmon_kit.messages.texts import counted
from asmon_kit.party import companions
from asmon_kit.party.client import Client, Failure, new_id
from asmon_kit.party.file_uploads import Upload, after_first_replacement, faults_of_the_file


def find_files(paths: Sequence[Path], leave_out: Iterable[Path | None] = (), profile: Path | None = None) -> list[Path]:
    """The files named, in that order, and those in the folders named, by path. Hidden files are passed over,
    as are those that only go with another.
    """
    left_out = [path.resolve() for path in leave_out if path]
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise Failure(f"{path}: there is no such file or folder.")
        inside = [other for other in left_out if not path.resolve().is_relative_to(other) or other.is_file()]
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            is_hidden = any(part.startswith((".", "~$")) for part in file.relative_to(path).parts)
            if not (file.is_dir() or is_hidden or any(file.resolve().is_relative_to(other) for other in inside)):
                if not file.is_file():
                    raise Failure(f"{file}: this is not a regular file.")
                found.setdefault(file.resolve(), file)
    if not (datasets := companions.without_companions(list(found.values()), profile)):
        but = ", but for a profile and what it names" * bool(found)
        raise Failure(f"There are no files in {', '.join(map(str, paths))}{but}.")
    return datasets


@contextmanager
def _upload(
    request_type: Any, file: Path, template: pb.FileHeader, profile: Path | None, advance: Callable[..., None]
) -> Iterator[Any]:
    profiles = [companions.profile_message(path) for path in companions.profiles_of(file, profile)]
    try:
        with companions.content_of(file) as content:
            yield Upload(request_type, content, template, new_id(), advance, profiles, companions.label_of(file))
    except grpc.RpcError as error:
        if profiles and any(field == "chunk" for field, _ in refusal_of(error)[1]):
            raise Failure(f"{file} was not stored: this release of ingest cannot apply a source profile.") from None
        raise


def submit(
    client: Client, files: Sequence[Path], template: pb.FileHeader, profile: Path | None = None
) -> tuple[list[pb.Submission], list[str]]:
    """Submits each file by itself. Returns those that were stored, and the errors of those that were refused."""
    stored, errors = [], []
    with terminal.progress(
        f"Reading {counted(len(files), 'file')}", sum(file.stat().st_size for file in files)
    ) as advance:
        for file in files:
            try:
                with _upload(pb.SubmitFileRequest, file, template, profile, advance) as upload:
                    stored.append(client.submissions.SubmitFile(upload).submission)
                if template.replace:
                    template = after_first_replacement(template, stored[0])
            except grpc.RpcError as error:
                errors += faults_of_the_file(error) or [error.details() or ""]
    return stored, list(dict.fromkeys(errors))


def check(client: Client, file: Path, template: pb.FileHeader, profile: Path | None = None) -> pb.CheckFileResponse:
    with _upload(pb.CheckFileRequest, file, template, profile, lambda **_: None) as upload:
        return client.submissions.CheckFile(upload)


def unused_tables(
    answers: Sequence[pb.Submission | pb.CheckFileResponse], paths: Sequence[Path], stated: Path | None
) -> list[str]:
    """Warnings of a profile's tables that matched no file. Where only some files were given, that is no mistake."""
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


def refusal(errors: Sequence[str]) -> Failure:
    return Failure("\n".join([*errors, "`asmon check` shows how each file is read, and what may mend it."]))


def submit_all(
    client: Client, paths: Sequence[Path], header: pb.FileHeader, profile: Path | None = None
) -> list[pb.Submission]:
    """As `submit`, for work that cannot go on unless every file is stored."""
    stored, errors = submit(client, paths, header, profile)
    if errors:
        raise refusal(errors)
    return stored
