"""Finds files, sends them to ingest, and reports what it says of them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import grpc
import typer

from asmon.ingest.v1 import batches_pb2
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_cli._output import terminal
from asmon_kit.calling.client import refusal_of
from asmon_kit.data.companion_files import matches
from asmon_kit.messages.texts import counted
from asmon_kit.party import companions
from asmon_kit.party.client import Client, Failure, new_id
from asmon_kit.party.file_uploads import (
    BatchFile,
    BatchItem,
    Upload,
    after_first_replacement,
    check_batch,
    describe_problem,
    faults_of_the_file,
    send_batch,
    stored_in,
)

_TOGETHER = "Nothing was stored, as files that replace are stored together or not at all."


def find_files(paths: Sequence[Path], leave_out: Iterable[Path | None] = (), profile: Path | None = None) -> list[Path]:
    """Return the files named, in that order, and those in the folders named, by path. Hidden files are passed over,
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
def lone_upload(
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


@contextmanager
def _batch_files(
    files: Sequence[Path], options: pb.ReadOptions, profile: Path | None, saved_profile: str
) -> Iterator[list[BatchFile]]:
    @cache
    def message_of(path: Path) -> pb.SourceProfile:
        """A table that is meant for a file which is left behind in the folder is no mistake."""
        message, sent = companions.profile_message(path), set(files)
        left = [
            each.name for folder in {file.parent for file in files} for each in folder.iterdir() if each not in sent
        ]
        patterns = (str(table.get("match", "*")) for table in companions.tables_in(path))
        message.patterns_used_elsewhere.extend(pattern for pattern in patterns if matches(pattern, left))
        return message

    by_folder = {
        folder: companions.profiles_of(file, profile) for folder, file in {file.parent: file for file in files}.items()
    }
    with ExitStack() as cleanup:
        yield [
            BatchFile(
                cleanup.enter_context(companions.content_of(file)),
                companions.label_of(file),
                [*map(message_of, by_folder[file.parent]), *filter(None, [saved_profile])],
                options,
            )
            for file in files
        ]


def _batch_header(template: pb.FileHeader) -> batches_pb2.BatchHeader:
    return batches_pb2.BatchHeader(
        reason=template.reason, first_day=template.first_day, last_day=template.last_day, replace=template.replace
    )


def submit_batch(
    client: Client, items: Sequence[BatchItem], template: pb.FileHeader, asks_first: bool
) -> tuple[list[pb.Submission], list[str]]:
    """Return the submissions that were stored, and the errors of what was refused."""
    header, paths = _batch_header(template), [item.path for item in items if isinstance(item, BatchFile)]
    header.request_id, header.ask_first = new_id(), asks_first
    while True:
        with terminal.progress(
            f"Reading {counted(len(paths), 'file')}" if paths else "Sending", sum(path.stat().st_size for path in paths)
        ) as advance:
            answer = send_batch(client, header, items, advance)
        errors = list(dict.fromkeys(describe_problem(error) for outcome in answer.outcomes for error in outcome.errors))
        if not answer.token:
            is_all_held_back = errors and header.replace and len(items) > 1
            return stored_in(answer), errors + [_TOGETHER] * bool(is_all_held_back)
        _ask(answer, errors)
        header.accepted_token = answer.token


def _ask(answer: batches_pb2.SubmitBatchResponse, errors: Sequence[str]) -> None:
    usable = [outcome.submission for outcome in answer.outcomes if not outcome.errors]
    for line in errors:
        terminal.tell(f"error: {line}")
    for warning in (warning for each in usable for warning in each.warnings if warning.caution):
        terminal.tell(f"warning: {describe_problem(warning)}")
    question = f"Store the other {counted(len(usable), 'file')}?" if errors else "Store it all the same?"
    if not typer.confirm(question, err=True):
        raise Failure("Nothing was stored.")


def submit(
    client: Client,
    files: Sequence[Path],
    template: pb.FileHeader,
    profile: Path | None = None,
    saved_profile: str = "",
    asks_first: bool = False,
) -> tuple[list[pb.Submission], list[str]]:
    """Submit files as one batch. Return those that were stored, and the errors of those that were refused."""
    if files and not template.keep_from_revision:
        try:
            with _batch_files(files, template.options, profile, saved_profile) as items:
                return submit_batch(client, items, template, asks_first)
        except grpc.RpcError as error:
            is_too_many = not template.replace and any(field == "item_count" for field, _ in refusal_of(error)[1])
            if saved_profile or not (is_too_many or error.code() == grpc.StatusCode.UNIMPLEMENTED):
                raise
            terminal.tell(
                "warning: ingest cannot take these files as one batch, so each is checked and stored by itself"
            )
    return _submit_one_by_one(client, files, template, profile)


def _submit_one_by_one(
    client: Client, files: Sequence[Path], template: pb.FileHeader, profile: Path | None
) -> tuple[list[pb.Submission], list[str]]:
    stored, errors = [], []
    with terminal.progress(
        f"Reading {counted(len(files), 'file')}", sum(file.stat().st_size for file in files)
    ) as advance:
        for file in files:
            try:
                with lone_upload(pb.SubmitFileRequest, file, template, profile, advance) as upload:
                    stored.append(client.submissions.SubmitFile(upload).submission)
                if template.replace:
                    template = after_first_replacement(template, stored[0])
            except grpc.RpcError as error:
                errors += faults_of_the_file(error) or [error.details() or ""]
    return stored, list(dict.fromkeys(errors))


def check_together(
    client: Client, files: Sequence[Path], template: pb.FileHeader, profile: Path | None = None, saved_profile: str = ""
) -> dict[Path, pb.CheckFileResponse]:
    with _batch_files(files, template.options, profile, saved_profile) as items:
        answer = check_batch(client, _batch_header(template), items)
    return dict(zip(files, answer.items, strict=True))


def refusal(errors: Sequence[str]) -> Failure:
    return Failure("\n".join([*errors, "`asmon check` shows how each file is read, and what may mend it."]))


def submit_all(
    client: Client, paths: Sequence[Path], header: pb.FileHeader, profile: Path | None = None
) -> list[pb.Submission]:
    """Submit files as `submit` does, for work that cannot go on unless every file is stored."""
    stored, errors = submit(client, paths, header, profile)
    if errors:
        raise refusal(errors)
    return stored
