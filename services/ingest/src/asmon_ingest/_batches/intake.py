"""Takes a batch from its first byte to its answer. A lone file or stream is a batch of one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from google.protobuf.message import Message
from sqlmodel import Session

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_ingest._batches import sources
from asmon_ingest._batches.batch import Batch, Terms
from asmon_ingest._batches.messages import problem_messages, replacement_message, sheet_message
from asmon_ingest._batches.receiving import Receiver
from asmon_ingest._batches.review import Hints, Review, warn_of_an_overlap
from asmon_ingest._batches.uploads import profile_messages
from asmon_ingest._checks.readings import readings_of
from asmon_ingest._checks.schedules import TELEMETRY
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.scratch import scratch_folder
from asmon_ingest._revisions import corrections, merging, reports, storage
from asmon_ingest._revisions.reports import DIR
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest.settings import IngestSettings
from asmon_kit.errors import Invalid, NotFound
from asmon_kit.market.time import FOREVER_MS, day_start
from asmon_kit.messages.wire import timestamp
from asmon_kit.observability import traceparent
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context, Service
from asmon_kit.storage.database import Overtaken

Response = TypeVar("Response", bound=Message)

_SHEETS_SHOWN, _PLOTS_OF_A_PART, _PLOTS_SHOWN = 100, 3, 24


class Intake:
    def __init__(self, service: Service[IngestSettings]) -> None:
        self._database, self._clock, self._settings = service.database, service.clock, service.settings

    @property
    def limits(self) -> Limits:
        return self._settings.for_a_provider() if caller().provider else self._settings

    @contextmanager
    def receiving(self, terms: Terms, admits_any_dataset: bool = False) -> Iterator[Receiver]:
        with scratch_folder(self.limits.max_scratch_bytes) as folder, (folder / "shelf").open("w+b") as shelf:
            admit = sources.admit_any if admits_any_dataset else sources.require_source
            yield Receiver(Batch(terms, shelf), self._database, self.limits, admit)

    def check(self, batch: Batch, hints: Hints) -> tuple[Review, list[pb.CheckFileResponse]]:
        with self._database.read() as session:
            review = Review(batch, Snapshot(session), self._clock(), self._settings, hints)
            for item in [] if batch.terms.replaces else review.usable:
                warn_of_an_overlap(review.stored, item)
            if hints is Hints.IN_DETAIL:
                _add_plots(review)
            answers, sheets_left = [], _SHEETS_SHOWN
            for place, item in enumerate(review.items):
                problems, surveys = item.problems, item.problems.surveys[:sheets_left]
                sheets_left -= len(surveys)
                profiles = (
                    pb.SourceProfile(
                        file_name=each.file_name,
                        saved_name=each.saved_name,
                        matched_patterns=sorted(each.matched_patterns),
                    )
                    for each in item.profiles
                )
                answers.append(
                    pb.CheckFileResponse(
                        file_name=item.file_name,
                        parts=review.described(item),
                        errors=problem_messages(problems.errors),
                        warnings=problem_messages(problems.warnings),
                        readings=readings_of(item.parts) if hints is Hints.NONE else review.readings[place],
                        source_profiles=profiles,
                        unmapped_tags=problems.unmapped_tags,
                        sheets=map(sheet_message, surveys),
                    )
                )
        return review, answers

    def store(
        self,
        batch: Batch,
        hints: Hints,
        header: Any,
        digest: str,
        context: Context,
        response_type: type[Response],
        require_storable: Callable[[Review], None],
        respond: Callable[[Review, dict[int, pb.Submission]], Response],
    ) -> Response:
        """Review the batch with no lock held, and store its usable items once for the header's request_id.

        `require_storable` raises where nothing is to be stored. A provider that is refused has never held the lock.
        """

        def act(review: Review, session: Session) -> Response:
            # A stream that its caller broke off can look like one that ended.
            if not context.is_active():
                raise Invalid("BAD_DATA", "The call was broken off.")
            return respond(review, _store(session, review, self._clock()))

        def prepare() -> Callable[[Session], Response]:
            with self._database.read() as session:
                review = Review(batch, Snapshot(session), self._clock(), self._settings, hints)
                require_storable(review)
            return partial(act, review)

        response = self._database.once_prepared(header, response_type, prepare, digest)
        merging.merge_after(self._database, [part for item in batch.items for part in item.parts], self._clock())
        return response


def _add_plots(review: Review) -> None:
    wanted = (
        (reading, part, name)
        for place, readings in review.readings.items()
        for part, reading in zip(review.items[place].parts, readings, strict=False)
        if part.dataset in TELEMETRY
        for name in sorted(part.names)[:_PLOTS_OF_A_PART]
    )
    for reading, part, name in islice(wanted, _PLOTS_SHOWN):
        reading.plots.extend(filter(None, [review.schedules.plot(part, name)]))


def submission_of(review: Review, place: int) -> pb.Submission:
    """Return an item as it would be stored, without its revision and its time."""
    item, terms = review.items[place], review.terms
    return pb.Submission(
        party=caller().party,
        person=caller().person,
        file_name=item.file_name,
        sha256=item.sha256,
        reason=terms.reason,
        parts=review.described(item),
        warnings=problem_messages(item.problems.warnings),
        replaces=terms.replaces,
        source_profiles=profile_messages(item.profiles),
        first_day=str(terms.covers.first_day) if terms.covers else "",
        last_day=str(terms.covers.last_day) if terms.covers else "",
        replacements=map(replacement_message, review.replaced[place]),
    )


def _require_unchanged(review: Review, data: Snapshot) -> None:
    """What a batch was found to replace must be what it does replace."""
    parts = [part for part in review.data.parts if review.terms.replaces or part.dataset == DIR]
    if not parts or data.revision == review.stored.revision:
        return
    datasets, covers = {part.dataset for part in parts}, review.terms.covers
    since_ms = day_start(min([*(day for part in parts for day in part.days), *([covers.first_day] if covers else [])]))
    names = {name for part in parts for name in part.names}
    for _, dataset, name, _, last_ms in data.touches(review.stored.revision, FOREVER_MS, datasets):
        if dataset in datasets and name in names and last_ms >= since_ms:
            raise Overtaken


def _store(session: Session, review: Review, now_ms: int) -> dict[int, pb.Submission]:
    """Store each usable item as a revision, and return them by their places."""
    data, terms, stored = Snapshot(session), review.terms, {}
    if not 0 <= terms.keep_from_revision <= data.revision:
        raise NotFound(f"revision {terms.keep_from_revision}")
    _require_unchanged(review, data)
    places = [place for place, item in enumerate(review.items) if not item.problems.errors]
    first_revision = data.revision + 1
    for place in places:
        item = review.items[place]
        for part in () if terms.reason.strip() else item.parts:
            reports.require_not_final(session, part, now_ms)
        if not terms.replaces:
            warn_of_an_overlap(Snapshot(session), item)
        submission = stored[place] = submission_of(review, place)
        submission.MergeFrom(pb.Submission(receive_time=timestamp(now_ms), traceparent=traceparent()))
        if len(places) > 1:
            submission.first_revision_of_batch = first_revision
            submission.last_revision_of_batch = data.revision + len(places)
        storage.store(session, submission, item.parts)
        if days := terms.replaced_days:
            corrections.replace_days(
                session, submission.revision, item.parts, days, terms.keep_from_revision or first_revision
            )
    return stored
