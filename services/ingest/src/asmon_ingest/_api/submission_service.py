"""SubmissionService: receives data, checks it, and commits it whole."""

import hashlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TypeVar

from sqlmodel import Session, col, select

from asmon.ingest.v1 import datasets_pb2, ingest_pb2_grpc
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_ingest._api.uploads import Stream, profile_messages
from asmon_ingest._checks import contradictions
from asmon_ingest._checks.readings import readings_of
from asmon_ingest._checks.timetable import Timetables
from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.parts import Part
from asmon_ingest._datasets.problems import Problems
from asmon_ingest._reading.blocks import held_values
from asmon_ingest._reading.columns.headers import Coverage
from asmon_ingest._reading.columns.options import ReadOptions
from asmon_ingest._reading.files import read_file
from asmon_ingest._reading.formats.spool import Spool
from asmon_ingest._reading.messages import read_batches
from asmon_ingest._revisions import corrections, merging, reports, storage
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest._rules.timetable import due_time
from asmon_ingest._tables import SubmissionRow
from asmon_ingest.settings import IngestSettings
from asmon_kit.data.series import Block
from asmon_kit.errors import Denied, Invalid, NotFound, bad_field, required
from asmon_kit.market.time import MAX_DAYS, ONE_DAY, SECOND_MS, day_of, day_start, days_between, parse_day, parse_days
from asmon_kit.market.vocabulary import SOURCE_OF, spoken
from asmon_kit.messages.paging import Page
from asmon_kit.messages.wire import DATASET, GRID, ROLE, timestamp
from asmon_kit.observability import traceparent
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context, Service

Response = TypeVar("Response", pb.SubmitDataResponse, pb.SubmitFileResponse)

_CONTRADICTIONS_LISTED = 5
_MAX_REVISIONS = 10_000
_MAX_TIMETABLE_DAYS = 62


def _coverage(header: pb.FileHeader | pb.DataHeader, grid: str = "") -> Coverage | None:
    if header.first_day or header.last_day:
        return Coverage(*parse_days(header.first_day, header.last_day), grid)
    if header.replace:
        raise bad_field("replace", "needs first_day and last_day, the days that are covered")
    return None


def _require_source(dataset: str, file_name: str) -> None:
    if SOURCE_OF[dataset] not in caller().roles:
        raise Denied(
            "WRONG_SOURCE", f"{file_name} holds {spoken(dataset)}, which only the {SOURCE_OF[dataset]} may submit."
        )


def _require_own(data: Snapshot, part: Part) -> None:
    """A generator speaks only for its own resources."""
    if not (caller().provider and part.days):
        return
    own = {
        (span.resource_name, day)
        for span in data.register(part.days[0], part.days[-1])
        if span.provider == caller().provider
        for day in days_between(span.first_day, span.last_day)
    }
    for touch in part.touches:
        if touch.name and (touch.name, touch.day) not in own:
            raise Denied(
                "WRONG_SOURCE", f"{part.file_name} names {touch.name}, which is not registered to you on {touch.day}."
            )


class SubmissionService(ingest_pb2_grpc.SubmissionServiceServicer):
    def __init__(self, service: Service[IngestSettings]) -> None:
        self._database, self._clock, self._settings = service.database, service.clock, service.settings
        self.timetables = Timetables(service.settings.extra_holidays)

    def SubmitData(self, request_iterator: Iterator[pb.SubmitDataRequest], context: Context) -> pb.SubmitDataResponse:
        stream = Stream.opened(request_iterator)
        header: pb.DataHeader = stream.header
        required("request_id", header.request_id)
        dataset = required("dataset", DATASET.name(header.dataset))
        _require_source(dataset, "The submission")
        coverage = _coverage(header, GRID.name(header.grid))
        if dataset == "DISPATCH_INSTRUCTIONS" and not (coverage and coverage.grid):
            raise bad_field("grid", "is required for dispatch instructions, as are first_day and last_day")
        content = hashlib.sha256()

        def batches() -> Iterator[datasets_pb2.Batch]:
            for batch in stream.contents("batch"):
                content.update(batch.SerializeToString(deterministic=True))
                yield batch

        parts, problems = list[Part](), Problems("the submission", self._settings.max_listed_problems)
        options, profiles = ReadOptions(next_stored_ms=partial(self._next_stored_ms, header)), stream.profiles(problems)
        for profile in profiles:
            options = profile.applied(options, [dataset])
        with tempfile.TemporaryDirectory(prefix="asmon-") as scratch:
            if not problems.errors:
                parts, problems = read_batches(
                    LAYOUTS[dataset], batches(), coverage, Path(scratch), self._limits(), options
                )
        submission = pb.Submission(
            sha256=content.hexdigest(), reason=header.reason, source_profiles=profile_messages(profiles)
        )
        return self._commit(stream, pb.SubmitDataResponse, submission, parts, problems, context)

    def SubmitFile(self, request_iterator: Iterator[pb.SubmitFileRequest], context: Context) -> pb.SubmitFileResponse:
        stream = Stream.opened(request_iterator)
        required("request_id", stream.header.request_id)
        submission, parts, problems = self._read_upload(stream, _require_source)
        return self._commit(
            stream, pb.SubmitFileResponse, submission, parts, problems, context, stream.header.keep_from_revision
        )

    def CheckFile(self, request_iterator: Iterator[pb.CheckFileRequest], context: Context) -> pb.CheckFileResponse:
        unstored, parts, problems = self._read_upload(Stream.opened(request_iterator), lambda *_: None)
        with self._database.read() as session:
            # With nothing stored, as under `asmon check`, every meter would lack its point.
            if (data := Snapshot(session)).revision:
                self._warn_of_contradictions(data, parts, problems)
            return pb.CheckFileResponse(
                parts=self._describe(session, parts, self._clock()),
                errors=[pb.Problem(**asdict(problem)) for problem in problems.errors],
                warnings=[pb.Problem(**asdict(problem)) for problem in problems.warnings],
                readings=readings_of(parts),
                source_profiles=[
                    pb.SourceProfile(file_name=each.file_name, matched_patterns=each.matched_patterns)
                    for each in unstored.source_profiles
                ],
                unmapped_tags=problems.unmapped_tags,
            )

    def ListSubmissions(self, request: pb.ListSubmissionsRequest, context: Context) -> pb.ListSubmissionsResponse:
        query, revision = select(SubmissionRow), col(SubmissionRow.revision)
        if request.revisions:
            query = query.where(
                revision.in_([number for number in request.revisions[:_MAX_REVISIONS] if number < 2**31])
            )
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, query, revision, request.newest_first)
            withdrawn = Snapshot(session).removals.withdrawn
        submissions = [pb.Submission.FromString(row.message) for row in rows]
        for submission in submissions:
            submission.withdrawn_in_revision = withdrawn.get(submission.revision, 0)
        return pb.ListSubmissionsResponse(submissions=submissions, next_page_token=token)

    def WithdrawSubmission(
        self, request: pb.WithdrawSubmissionRequest, context: Context
    ) -> pb.WithdrawSubmissionResponse:
        def act(session: Session) -> pb.WithdrawSubmissionResponse:
            withdrawal = corrections.withdraw(
                session, request.revision, required("reason", request.reason), self._clock()
            )
            return pb.WithdrawSubmissionResponse(submission=withdrawal)

        return self._database.once(request, pb.WithdrawSubmissionResponse, act)

    def GetTimetable(self, request: pb.GetTimetableRequest, context: Context) -> pb.GetTimetableResponse:
        day = parse_day(request.trading_day)
        with self._database.read() as session:
            data = Snapshot(session)
            entries = self.timetables.of(data, [day], self._clock(), request.generators_only)[day]
            owners = data.owners(day) if caller().provider else {}
        return pb.GetTimetableResponse(
            entries=[entry for entry in entries if caller().sees(owners.get(entry.resource_name, ""))]
        )

    def ReadTimetable(self, request: pb.ReadTimetableRequest, context: Context) -> Iterator[pb.ReadTimetableResponse]:
        if len(days := days_between(*parse_days(request.first_day, request.last_day))) > _MAX_TIMETABLE_DAYS:
            raise bad_field("last_day", f"must leave at most {_MAX_TIMETABLE_DAYS} days")
        with self._database.read() as session:
            by_day = self.timetables.of(Snapshot(session), days, self._clock())
        for day, entries in by_day.items():
            yield pb.ReadTimetableResponse(trading_day=str(day), entries=entries)

    def _limits(self) -> Limits:
        return self._settings.for_a_provider() if caller().provider else self._settings

    def _read_upload(
        self, stream: Stream, admit: Callable[[str, str], None]
    ) -> tuple[pb.Submission, list[Part], Problems]:
        header: pb.FileHeader = stream.header
        name, limits = header.file_name[:200] or "the file", self._limits()
        submission = pb.Submission(file_name=header.file_name, reason=header.reason)
        profiles = stream.profiles(problems := Problems(name, limits.max_listed_problems))
        if header.size_bytes > limits.max_file_bytes:
            problems.file_name = name
            problems.error(f"the file is larger than {limits.max_file_bytes:,} bytes; send it in parts")
        if problems.errors:
            return submission, [], problems
        options = ReadOptions(
            decimal_mark={pb.ReadOptions.DECIMAL_MARK_POINT: ".", pb.ReadOptions.DECIMAL_MARK_COMMA: ","}.get(
                header.options.decimal_mark, ""
            ),
            day_first=header.options.date_order == pb.ReadOptions.DATE_ORDER_DAY_FIRST
            if header.options.date_order
            else None,
            good_quality_codes=list(header.options.good_quality_codes),
            wide_dataset=DATASET.name(header.options.wide_dataset),
            mapping_file=header.options.mapping_file,
            coverage=_coverage(header),
            admit=admit,
            profiles=profiles,
            next_stored_ms=partial(self._next_stored_ms, header),
        )
        with tempfile.TemporaryDirectory(prefix="asmon-") as scratch:
            spool = Spool(Path(scratch, "upload"), stream.chunks())
            parts, problems = read_file(name, spool, Path(scratch), options, limits)
            submission.sha256 = "" if problems.errors else spool.sha256()
        submission.source_profiles.extend(profile_messages(options.profiles))
        return submission, parts, problems

    def _next_stored_ms(
        self, header: pb.FileHeader | pb.DataHeader, dataset: str, name: str, after_ms: int
    ) -> int | None:
        """Rows of days that are about to be replaced do not count."""
        if header.replace and (replaced := _coverage(header)):
            after_ms = max(after_ms, day_start(replaced.last_day + ONE_DAY) - 1)
        with self._database.read() as session:
            data, day = Snapshot(session), day_of(after_ms)
            rows = [
                held_values.next_row_ms(Block.decode(stored.content), after_ms)
                for stored in data.blocks(dataset, name, day, day)
            ]
            return min(filter(None, [*rows, data.next_begins_ms(dataset, name, after_ms)]), default=None)

    def _commit(
        self,
        stream: Stream,
        response_type: type[Response],
        submission: pb.Submission,
        parts: Sequence[Part],
        problems: Problems,
        context: Context,
        keep_from: int = 0,
    ) -> Response:
        header, digest = stream.header, stream.digest + submission.sha256
        if errors := problems.errors:
            more = f" ({len(errors) - 1} more)" * (len(errors) > 1)
            raise Invalid(
                "BAD_DATA", f"{errors[0].place}: {errors[0].cause}{more}", [(e.place, e.cause) for e in errors]
            )

        # A provider that is refused has then never held the lock.
        with self._database.read() as session:
            if (answered := self._database.replay(header, response_type, digest)) is not None:
                return answered
            for part in parts:
                _require_own(Snapshot(session), part)

        def act(session: Session) -> Response:
            # A stream that its caller broke off can look like one that ended.
            if not context.is_active():
                raise Invalid("BAD_DATA", "The call was broken off.")
            now_ms, data = self._clock(), Snapshot(session)
            replaced = _coverage(header) if header.replace else None
            if not 0 <= keep_from <= data.revision:
                raise NotFound(f"revision {keep_from}")
            for part in parts:
                if not submission.reason.strip():
                    reports.require_not_final(session, part, now_ms)
                problems.file_name = part.file_name
                if replaced:
                    for cause in corrections.left_standing(data, part, replaced):
                        problems.warn(cause)
                elif overlap := data.first_overlap(part):
                    name, day, revision = overlap
                    problems.warn(
                        f"for {name} on {day}, it overlaps revision {revision}; "
                        "where both have a value, this file's counts"
                    )
            self._warn_of_contradictions(data, parts, problems)
            submission.MergeFrom(
                pb.Submission(
                    party=caller().party,
                    person=caller().person,
                    receive_time=timestamp(now_ms),
                    parts=self._describe(session, parts, now_ms),
                    warnings=[pb.Problem(**asdict(problem)) for problem in problems.warnings],
                    traceparent=traceparent(),
                    replaces=header.replace,
                )
            )
            storage.store(session, submission, parts)
            if replaced:
                corrections.replace_days(session, submission.revision, parts, replaced, keep_from)
            return response_type(submission=submission)

        response = self._database.once(header, response_type, act, digest)
        merging.merge_after(self._database, parts)
        return response

    def _warn_of_contradictions(self, data: Snapshot, parts: Sequence[Part], problems: Problems) -> None:
        for part in parts:
            problems.file_name = part.file_name
            if part.dataset == "SCHEDULES" and part.days and (part.days[-1] - day_of(self._clock())).days > MAX_DAYS:
                problems.warn(f"it has a schedule for {part.days[-1]}, over {MAX_DAYS} days ahead; is the year right?")
            found = contradictions.in_part(data, part, self._clock(), self._settings.clock_leeway_s * SECOND_MS)
            for each in found[:_CONTRADICTIONS_LISTED]:
                problems.warn(each.description)
            if unlisted := found[_CONTRADICTIONS_LISTED:]:
                problems.warn(f"{len(unlisted):,} more names contradict the register or the clock")

    def _describe(self, session: Session, parts: Sequence[Part], now_ms: int) -> list[pb.Part]:
        certified = set(Snapshot(session).table("CERTIFICATION")["resource_name"])
        described = []
        for part in parts:
            days, certifies = part.days, part.dataset == "CERTIFICATION"
            due_ms = due_time(part.dataset, days[0], self._settings.extra_holidays) if days else None
            described.append(
                pb.Part(
                    file_name=part.file_name,
                    dataset=DATASET.number(part.dataset),
                    source=ROLE.number(SOURCE_OF[part.dataset]),
                    row_count=part.row_count,
                    first_day=str(days[0]) if days else "",
                    last_day=str(days[-1]) if days else "",
                    late=due_ms is not None and now_ms > due_ms,
                    certified_resources=sorted(part.resources) if certifies else [],
                    uncertified_resources=[] if certifies else sorted(part.resources - certified),
                )
            )
        return described
