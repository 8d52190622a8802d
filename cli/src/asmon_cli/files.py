"""Finds files, sends them to ingest, and reports what it says of them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_cli import companions, terminal
from asmon_cli.client import Client, Failure, new_id
from asmon_kit.client import refusal_of
from asmon_kit.companions import PROFILE_NAME
from asmon_kit.vocabulary import spoken
from asmon_kit.wire import DATASET

_CHUNK_BYTES = 1 << 20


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


@dataclass(frozen=True)
class Upload:
    """A file's messages. It can be iterated again, so a broken transfer can be retried."""

    request_type: Any
    path: Path
    template: pb.FileHeader
    request_id: str
    advance: Callable[..., None] = lambda **_: None
    profiles: Sequence[pb.SourceProfile] = ()
    name: str = ""
    """In place of its path."""

    def __post_init__(self) -> None:
        self.path.open("rb").close()

    def __iter__(self) -> Iterator[Any]:
        name = self.name or companions.label_of(self.path)
        header = pb.FileHeader(request_id=self.request_id, file_name=name, size_bytes=self.path.stat().st_size)
        header.MergeFrom(self.template)
        yield self.request_type(header=header)
        yield from (self.request_type(source_profile=profile) for profile in self.profiles)
        with self.path.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                self.advance(advance=len(chunk))
                yield self.request_type(chunk=chunk)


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
        f"Reading {count(len(files), 'file')}", sum(file.stat().st_size for file in files)
    ) as advance:
        for file in files:
            try:
                with _upload(pb.SubmitFileRequest, file, template, profile, advance) as upload:
                    stored.append(client.submissions.SubmitFile(upload).submission)
                if template.replace:
                    template = _after_first_replacement(template, stored[0])
            except grpc.RpcError as error:
                reason, details = refusal_of(error)
                if reason not in ("BAD_DATA", "WRONG_SOURCE", "REPORT_FINAL"):
                    raise
                errors += [f"{place}: {cause}" for place, cause in details] or [error.details() or ""]
    return stored, list(dict.fromkeys(errors))


def _after_first_replacement(template: pb.FileHeader, first: pb.Submission) -> pb.FileHeader:
    """The files of one command replace their days together, and not each other."""
    if not first.replaces:
        raise Failure(f"Revision {first.revision} was added, and replaced nothing: this release of ingest cannot.")
    header = pb.FileHeader(keep_from_revision=first.revision)
    header.MergeFrom(template)
    return header


def check(client: Client, file: Path, template: pb.FileHeader, profile: Path | None = None) -> pb.CheckFileResponse:
    with _upload(pb.CheckFileRequest, file, template, profile, lambda **_: None) as upload:
        return client.submissions.CheckFile(upload)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def describe_problem(problem: pb.Problem) -> str:
    line, column = f", line {problem.line}" * bool(problem.line), f", column {problem.column}" * bool(problem.column)
    return f"{problem.file_name}{line}{column}: {problem.cause}"


def describe_part(part: pb.Part) -> str:
    days = f", {part.first_day}" * bool(part.first_day) + f" to {part.last_day}" * (part.last_day != part.first_day)
    return f"{part.file_name}: {spoken(DATASET.label(part.dataset))}, {count(part.row_count, 'row')}{days}"


def warnings_of(answers: Sequence[pb.Submission | pb.CheckFileResponse]) -> list[str]:
    """With one more for resources that neither stored data nor any of these files certifies."""
    parts = [part for answer in answers for part in answer.parts]
    certified = {name for part in parts for name in part.certified_resources}
    warnings = [describe_problem(warning) for answer in answers for warning in answer.warnings]
    if names := sorted({name for part in parts for name in part.uncertified_resources} - certified):
        listed = ", ".join(names[:5]) + f" and {len(names) - 5:,} more" * (len(names) > 5)
        warnings.append(
            f"no certification is given for {listed}; without one, regulating and contingency reserve cannot be judged"
        )
    return warnings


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
