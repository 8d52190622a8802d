"""BatchService takes several files at once, checks them together, and stores them in one transaction."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from asmon.ingest.v1 import batches_pb2 as pb
from asmon.ingest.v1 import batches_pb2_grpc, ingest_pb2
from asmon_ingest._batches.batch import Terms
from asmon_ingest._batches.intake import Intake, submission_of
from asmon_ingest._batches.messages import problem_messages
from asmon_ingest._batches.receiving import Receiver
from asmon_ingest._batches.recordings import read_recording
from asmon_ingest._batches.review import Hints, Review
from asmon_ingest._batches.uploads import header_of, items_of
from asmon_ingest._datasets.layouts import KNOWN_HEADERS
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest.settings import IngestSettings
from asmon_kit.errors import bad_field, required
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context, Service
from asmon_kit.storage.database import digest_of


@dataclass
class _NotStored(Exception):
    """Ends a submission without using up its request_id."""

    response: pb.SubmitBatchResponse


def _receive(receiver: Receiver, header: pb.BatchHeader, requests: Iterator[Any]) -> None:
    limits, items, size_bytes = receiver.limits, receiver.batch.items, 0
    if not 0 < header.item_count <= limits.max_archive_members:
        raise bad_field("item_count", f"must be from 1 to {limits.max_archive_members:,}")
    wrong_count = bad_field("item_count", f"is {header.item_count:,}, which is not the number of items that were sent")
    for stream in items_of(requests):
        if len(items) == header.item_count:
            raise wrong_count
        if isinstance(stream.header, pb.NothingToReport):
            receiver.nothing_to_report(stream)
            continue
        if caller().provider and (size_bytes := size_bytes + stream.header.size_bytes) > limits.max_file_bytes:
            raise bad_field("size_bytes", f"must not pass {limits.max_file_bytes:,} in all; send the files in parts")
        receiver.file(stream)
    if len(items) != header.item_count:
        raise wrong_count


def _response(review: Review, submissions: dict[int, ingest_pb2.Submission]) -> pb.SubmitBatchResponse:
    outcomes = (
        pb.SubmitBatchResponse.Outcome(
            file_name=item.file_name, submission=submissions.get(place), errors=problem_messages(item.problems.errors)
        )
        for place, item in enumerate(review.items)
    )
    return pb.SubmitBatchResponse(outcomes=outcomes)


class BatchService(batches_pb2_grpc.BatchServiceServicer):
    def __init__(self, service: Service[IngestSettings]) -> None:
        self._database, self._intake = service.database, Intake(service)

    def CheckBatch(self, request_iterator: Iterator[pb.CheckBatchRequest], context: Context) -> pb.CheckBatchResponse:
        header: pb.BatchHeader = header_of(request_iterator)
        with self._intake.receiving(Terms.of(header, is_a_check=True), "ECO" in caller().roles) as receiver:
            _receive(receiver, header, request_iterator)
            review, answers = self._intake.check(receiver.batch, Hints.IN_DETAIL)
        return pb.CheckBatchResponse(items=answers, token=review.token, known_headers=KNOWN_HEADERS)

    def SubmitBatch(
        self, request_iterator: Iterator[pb.SubmitBatchRequest], context: Context
    ) -> pb.SubmitBatchResponse:
        header: pb.BatchHeader = header_of(request_iterator)
        required("request_id", header.request_id)

        def require_storable(review: Review) -> None:
            is_held = header.ask_first and review.token not in ("", header.accepted_token)
            if is_held or not review.may_be_stored:
                unstored = {
                    place: submission_of(review, place)
                    for place, item in enumerate(review.items)
                    if not item.problems.errors
                }
                response = _response(review, unstored)
                response.token = review.token if is_held else ""
                raise _NotStored(response)

        with self._intake.receiving(Terms.of(header)) as receiver:
            _receive(receiver, header, request_iterator)
            sent = "".join(item.digest + item.sha256 for item in receiver.batch.items)
            digest = digest_of(header) + hashlib.sha256(sent.encode()).hexdigest()
            if (answered := self._database.replay(header, pb.SubmitBatchResponse, digest)) is not None:
                return self._as_a_repeat(answered)
            hints = Hints.IN_DETAIL if header.ask_first else Hints.BY_TIMES
            try:
                return self._intake.store(
                    receiver.batch, hints, header, digest, context, pb.SubmitBatchResponse, require_storable, _response
                )
            except _NotStored as not_stored:
                return not_stored.response

    def ReadRecording(self, request: pb.ReadRecordingRequest, context: Context) -> Iterator[pb.ReadRecordingResponse]:
        return read_recording(request, self._intake.limits)

    def _as_a_repeat(self, answered: pb.SubmitBatchResponse) -> pb.SubmitBatchResponse:
        """Say which of the first answer's submissions have been withdrawn since, so that none passes for stored."""
        with self._database.read() as session:
            withdrawn = Snapshot(session).removals.withdrawn
        answered.is_repeat = True
        for outcome in answered.outcomes:
            if by := withdrawn.get(outcome.submission.revision):
                outcome.submission.withdrawn_in_revision = by
        return answered
