"""Files on their way to ingest, and the words for what ingest says of them."""

import glob
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import grpc

from asmon.ingest.v1 import batches_pb2
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_kit.calling.client import refusal_of
from asmon_kit.market.time import SECOND_MS, stamp
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.texts import counted, listed
from asmon_kit.messages.wire import DATASET, millis
from asmon_kit.party import companions
from asmon_kit.party.client import Client, Failure

FIGURES = ("name", "first", "last", "samples", "usual gap", "range", "bad")
"""The headings of `figures_of`."""

_CHUNK_BYTES = 1 << 20
_UNITS = {"OUTPUT": " MW", "SETPOINT": " MW", "FREQUENCY": " Hz"}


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
        yield from _chunks(self.request_type, self.path, self.advance)


def _chunks(request_type: Any, path: Path, advance: Callable[..., None]) -> Iterator[Any]:
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            advance(advance=len(chunk))
            yield request_type(chunk=chunk)


@dataclass(frozen=True)
class BatchFile:
    path: Path
    name: str
    profiles: Sequence[pb.SourceProfile | str] = ()
    """A saved one is given by its name."""
    options: pb.ReadOptions | None = None

    def __post_init__(self) -> None:
        self.path.open("rb").close()


BatchItem = BatchFile | batches_pb2.NothingToReport


@dataclass(frozen=True)
class BatchUpload:
    """A batch's messages. It too can be iterated again."""

    request_type: Any
    header: batches_pb2.BatchHeader
    items: Sequence[BatchItem]
    advance: Callable[..., None] = lambda **_: None

    def __iter__(self) -> Iterator[Any]:
        first = self.request_type(header=self.header)
        first.header.item_count = len(self.items)
        yield first
        for item in self.items:
            if not isinstance(item, BatchFile):
                yield self.request_type(nothing=item)
                continue
            yield self.request_type(
                file=pb.FileHeader(file_name=item.name, size_bytes=item.path.stat().st_size, options=item.options)
            )
            for profile in item.profiles:
                yield self.request_type(**{"profile_name" if isinstance(profile, str) else "source_profile": profile})
            yield from _chunks(self.request_type, item.path, self.advance)


def send_batch(
    client: Client,
    header: batches_pb2.BatchHeader,
    items: Sequence[BatchItem],
    advance: Callable[..., None] = lambda **_: None,
) -> batches_pb2.SubmitBatchResponse:
    return client.batches.SubmitBatch(cast(Any, BatchUpload(batches_pb2.SubmitBatchRequest, header, items, advance)))


def check_batch(
    client: Client, header: batches_pb2.BatchHeader, items: Sequence[BatchItem]
) -> batches_pb2.CheckBatchResponse:
    return client.batches.CheckBatch(cast(Any, BatchUpload(batches_pb2.CheckBatchRequest, header, items)))


def stored_in(answer: batches_pb2.SubmitBatchResponse) -> list[pb.Submission]:
    return [outcome.submission for outcome in answer.outcomes if outcome.submission.revision]


def after_first_replacement(template: pb.FileHeader, first: pb.Submission) -> pb.FileHeader:
    """The files of one command replace their days together, and not each other."""
    if not first.replaces:
        raise Failure(f"Revision {first.revision} was added, and replaced nothing: this release of ingest cannot.")
    header = pb.FileHeader(keep_from_revision=first.revision)
    header.MergeFrom(template)
    return header


def faults_of_the_file(error: grpc.RpcError) -> list[str]:
    """Return a line for each place that a refusal names. An error that is not the file's own is raised again."""
    reason, details = refusal_of(error)
    if reason not in ("BAD_DATA", "WRONG_SOURCE", "REPORT_FINAL"):
        raise error
    return [f"{place}: {cause}" for place, cause in details]


def describe_problem(problem: pb.Problem) -> str:
    line, column = f", line {problem.line}" * bool(problem.line), f", column {problem.column}" * bool(problem.column)
    place = f"{problem.file_name}{line}{column}"
    return problem.cause if problem.cause.startswith(f"{place} ") else f"{place}: {problem.cause}"


def describe_part(part: pb.Part) -> str:
    days = f", {part.first_day}" * bool(part.first_day) + f" to {part.last_day}" * (part.last_day != part.first_day)
    return f"{part.file_name}: {spoken(DATASET.label(part.dataset))}, {counted(part.row_count, 'row')}{days}"


def describe_replacement(replaced: pb.Replacement) -> str:
    rows = f"{counted(replaced.row_count, 'row')} of {spoken(DATASET.label(replaced.dataset))}"
    revisions = f"revision{'s' * (len(replaced.revisions) > 1)} {listed(list(map(str, replaced.revisions)), 10)}"
    return (
        f"It replaced {rows} from {revisions}. Of those, {replaced.lost_row_count:,} went with nothing in their place."
    )


def warnings_of(answers: Sequence[pb.Submission | pb.CheckFileResponse]) -> list[str]:
    """Return the files' warnings, and one more for resources that neither stored data nor these files certify."""
    return [describe_problem(warning) for answer in answers for warning in answer.warnings] + uncertified_warnings(
        answers
    )


def uncertified_warnings(answers: Sequence[pb.Submission | pb.CheckFileResponse]) -> list[str]:
    parts, warnings = [part for answer in answers for part in answer.parts], []
    certified = {name for part in parts for name in part.certified_resources}
    if names := sorted({name for part in parts for name in part.uncertified_resources} - certified):
        warnings.append(
            f"no certification is given for {listed(names, 5)}; "
            "without one, regulating and contingency reserve cannot be judged"
        )
    return warnings


def figures_of(reading: pb.Reading, name: pb.Reading.Name) -> list[str]:
    unit = _UNITS.get(DATASET.label(reading.dataset), "")
    bad_pct = 100 * name.bad_count / max(name.sample_count, 1)
    return [
        name.name,
        stamp(millis(name.first_time)),
        stamp(millis(name.last_time)),
        f"{name.sample_count:,}",
        f"{name.usual_gap_ms / SECOND_MS:,g} s" if name.usual_gap_ms else "",
        f"{name.least:,.7g} to {name.greatest:,.7g}{unit}" if name.HasField("least") else "",
        f"{name.bad_count:,} ({bad_pct:.1f}%)" if name.bad_count else "0",
    ]


def profile_tables(file: Path, answer: pb.CheckFileResponse) -> Iterator[str]:
    """Return a profile's table for the file, or one for each member of an archive. A key is given once."""
    lines_of: dict[str, dict[str, str]] = {}
    for problem in (*answer.errors, *answer.warnings):
        name = re.split(r"[/\\]", problem.file_name.partition(", sheet ")[0])[-1] or file.name
        for line in problem.profile_lines.splitlines():
            lines_of.setdefault(name, {}).setdefault(line.partition(" = ")[0], line)
    for name, lines in lines_of.items():
        match = f"match = {json.dumps(glob.escape(name), ensure_ascii=False)}"
        yield "\n".join(["[[files]]", match, *lines.values(), ""])
