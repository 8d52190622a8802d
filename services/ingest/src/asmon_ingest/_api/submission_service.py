"""SubmissionService takes one file or stream at a time, and says what has come and what is owed."""

from collections.abc import Iterator
from typing import TypeVar

import sqlalchemy as sa
from sqlmodel import Session, col, select

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon.ingest.v1 import ingest_pb2_grpc
from asmon_ingest._batches.batch import Batch, Item, Terms
from asmon_ingest._batches.intake import Intake
from asmon_ingest._batches.messages import refusal_of_errors
from asmon_ingest._batches.review import Hints
from asmon_ingest._batches.uploads import Stream
from asmon_ingest._checks.stored_timetables import Timetables
from asmon_ingest._revisions import corrections, submissions
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest._tables import SubmissionRow
from asmon_ingest.settings import IngestSettings
from asmon_kit.errors import Denied, bad_field, required
from asmon_kit.market.time import days_between, parse_day, parse_days
from asmon_kit.messages.paging import Page
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context, Service

Response = TypeVar("Response", pb.SubmitDataResponse, pb.SubmitFileResponse)

_MAX_TIMETABLE_DAYS = 62


def _require_usable(item: Item) -> None:
    if item.problems.errors:
        raise item.refusal or refusal_of_errors(item.problems.errors)


class SubmissionService(ingest_pb2_grpc.SubmissionServiceServicer):
    def __init__(self, service: Service[IngestSettings]) -> None:
        self._database, self._clock, self._intake = service.database, service.clock, Intake(service)
        self.timetables = Timetables(service.settings.extra_holidays)

    def SubmitData(self, request_iterator: Iterator[pb.SubmitDataRequest], context: Context) -> pb.SubmitDataResponse:
        stream = Stream.opened(request_iterator)
        required("request_id", stream.header.request_id)
        with self._intake.receiving(Terms.of(stream.header)) as receiver:
            receiver.typed_data(stream)
            return self._store(receiver.batch, stream, pb.SubmitDataResponse, context)

    def SubmitFile(self, request_iterator: Iterator[pb.SubmitFileRequest], context: Context) -> pb.SubmitFileResponse:
        stream = Stream.opened(request_iterator)
        required("request_id", stream.header.request_id)
        with self._intake.receiving(Terms.of(stream.header, stream.header.keep_from_revision)) as receiver:
            receiver.file(stream)
            return self._store(receiver.batch, stream, pb.SubmitFileResponse, context)

    def _store(self, batch: Batch, stream: Stream, response_type: type[Response], context: Context) -> Response:
        (item,) = batch.items
        _require_usable(item)
        return self._intake.store(
            batch,
            Hints.NONE,
            stream.header,
            item.digest + item.sha256,
            context,
            response_type,
            lambda review: _require_usable(review.items[0]),
            lambda _, stored: response_type(submission=stored[0]),
        )

    def CheckFile(self, request_iterator: Iterator[pb.CheckFileRequest], context: Context) -> pb.CheckFileResponse:
        stream = Stream.opened(request_iterator)
        terms = Terms.of(stream.header, stream.header.keep_from_revision, is_a_check=True)
        with self._intake.receiving(terms, admits_any_dataset=not caller().provider) as receiver:
            receiver.file(stream)
            review, (answer,) = self._intake.check(receiver.batch, Hints.NONE)
        if isinstance(refusal := review.items[0].refusal, Denied):
            raise refusal
        return answer

    def GetSubmission(self, request: pb.GetSubmissionRequest, context: Context) -> pb.GetSubmissionResponse:
        with self._database.read() as session:
            return submissions.in_detail(session, request.revision)

    def ListSubmissions(self, request: pb.ListSubmissionsRequest, context: Context) -> pb.ListSubmissionsResponse:
        query, revision = select(SubmissionRow), col(SubmissionRow.revision)
        if request.revisions:
            # They are written into the query, as there may be more than a database takes as parameters.
            numbers = [number for number in request.revisions if 0 < number < 2**31]
            query = query.where(revision.in_(sa.bindparam("revisions", numbers, expanding=True, literal_execute=True)))
        with self._database.read() as session:
            if caller().provider:
                query = query.where(revision.in_(submissions.of_the_caller(session)))
            rows, token = Page(request).fetch(session, query, revision, request.newest_first)
            withdrawn = Snapshot(session).removals.withdrawn
        found = [pb.Submission.FromString(row.message) for row in rows]
        for submission in found:
            submission.withdrawn_in_revision = withdrawn.get(submission.revision, 0)
        return pb.ListSubmissionsResponse(submissions=found, next_page_token=token)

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
