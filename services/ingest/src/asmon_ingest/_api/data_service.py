"""DataService: reads of stored data, each as of a revision."""

from collections.abc import Iterator
from datetime import date
from functools import lru_cache

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon.ingest.v1 import ingest_pb2_grpc
from asmon_ingest._checks import contradictions
from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._datasets.parts import NO_DAY
from asmon_ingest._revisions import coverage
from asmon_ingest._revisions.repeats import without_repeats
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest._rules.contradictions import RATING_FACTOR, Contradiction
from asmon_ingest._rules.differences import daass_against_bcq, declared_against_certified
from asmon_ingest._rules.register import Ownership
from asmon_kit.data.frames import to_parquet
from asmon_kit.errors import bad_field, required
from asmon_kit.market.time import FOREVER_MS, SECOND_MS, parse_day, parse_days
from asmon_kit.market.vocabulary import GRIDS, canonical_name
from asmon_kit.messages.paging import Page
from asmon_kit.messages.wire import DATASET, GRID, Names, timestamp
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import Database

_CHANGES_AT_ONCE = 10_000


def _dataset(number: int, is_series: bool) -> str:
    layout = LAYOUTS.get(DATASET.name(number))
    if layout is None or layout.is_series != is_series:
        raise bad_field("dataset", "must be telemetry, mode or status" if is_series else "must be a dataset of rows")
    return layout.dataset


class DataService(ingest_pb2_grpc.DataServiceServicer):
    def __init__(self, database: Database, clock_leeway_s: int = 0, rating_factor: float = RATING_FACTOR) -> None:
        self._database, self._leeway_ms = database, clock_leeway_s * SECOND_MS
        self._rating_factor = rating_factor
        self._contradictions = lru_cache(maxsize=4)(self._find_contradictions)
        self._register = lru_cache(maxsize=16)(self._read_register)

    def _read_register(self, first: date, last: date, revision: int) -> list[Ownership]:
        with self._database.read() as session:
            return Snapshot(session, revision).register(first, last) if revision else []

    def _find_contradictions(
        self, first: date, last: date, revision: int, datasets: frozenset[str]
    ) -> list[Contradiction]:
        with self._database.read() as session:
            if not revision:
                return []
            data = Snapshot(session, revision)
            return contradictions.stored(data, first, last, datasets, self._leeway_ms, self._rating_factor)

    def ListContradictions(
        self, request: pb.ListContradictionsRequest, context: Context
    ) -> pb.ListContradictionsResponse:
        with self._database.read() as session:
            revision = Snapshot(session, request.revision).revision
        datasets = frozenset(map(DATASET.name, request.datasets))
        page, token = Page(request).slice(
            self._contradictions(*parse_days(request.first_day, request.last_day), revision, datasets)
        )
        found = [
            pb.Contradiction(
                kind=Names(pb.Contradiction.Kind).number(each.kind),
                dataset=DATASET.number(each.dataset),
                name=each.name,
                trading_day=str(each.day),
                revision=each.revision,
                description=each.description,
            )
            for each in page
        ]
        return pb.ListContradictionsResponse(contradictions=found, next_page_token=token)

    def GetLayouts(self, request: pb.GetLayoutsRequest, context: Context) -> pb.GetLayoutsResponse:
        response = pb.GetLayoutsResponse()
        for dataset, layout in LAYOUTS.items():
            columns = response.layouts.add(dataset=DATASET.number(dataset)).columns
            for column in (column for column in layout.columns if column.field):
                columns.add(field=column.field, header=column.header)
        return response

    def GetRegistration(self, request: pb.GetRegistrationRequest, context: Context) -> pb.GetRegistrationResponse:
        with self._database.read() as session:
            return pb.GetRegistrationResponse(registered=Snapshot(session).names_party(caller().party))

    def GetExtent(self, request: pb.GetExtentRequest, context: Context) -> pb.GetExtentResponse:
        with self._database.read() as session:
            data = Snapshot(session)
            days = data.scheduled_days(min(request.after_revision, data.revision))
            return pb.GetExtentResponse(revision=data.revision, scheduled_days=map(str, days))

    def GetCoverage(self, request: pb.GetCoverageRequest, context: Context) -> pb.GetCoverageResponse:
        first, last = parse_days(request.first_day, request.last_day)
        response = pb.GetCoverageResponse()
        with self._database.read() as session:
            data = Snapshot(session, request.revision)
            for dataset in dict.fromkeys(required("datasets", DATASET.name(each)) for each in request.datasets):
                for grid in GRIDS if dataset == "DISPATCH_INSTRUCTIONS" else [""]:
                    days = sorted(coverage.covered_days(data, dataset, first, last, grid))
                    response.coverages.add(
                        dataset=DATASET.number(dataset), grid=GRID.number(grid), trading_days=map(str, days)
                    )
        return response

    def ListResources(self, request: pb.ListResourcesRequest, context: Context) -> pb.ListResourcesResponse:
        with self._database.read() as session:
            revision = Snapshot(session, request.revision).revision
        names = set(map(canonical_name, request.resource_names))
        register = self._register(*parse_days(request.first_day, request.last_day), revision)
        spans, token = Page(request).slice(
            [s for s in register if caller().sees(s.provider) and (not names or s.resource_name in names)]
        )
        resources = [
            pb.Resource(
                resource_name=span.resource_name,
                provider=span.provider,
                grid=GRID.number(span.grid),
                first_day=str(span.first_day),
                last_day=str(span.last_day),
            )
            for span in spans
        ]
        return pb.ListResourcesResponse(resources=resources, next_page_token=token)

    def ListDifferences(self, request: pb.ListDifferencesRequest, context: Context) -> pb.ListDifferencesResponse:
        day = parse_day(request.trading_day)
        with self._database.read() as session:
            data = Snapshot(session, request.revision)
            declared, daass = data.table("DECLARED_SETTINGS", day, day), data.table("DAASS", day, day)
            modes = {name: data.held_series("MODE", name, day) for name in declared["resource_name"].unique()}
            found = list(declared_against_certified(declared, data.table("CERTIFICATION"), modes))
            # A dataset that has not come is missing, not different.
            for bcq in data.tables("BCQ", day, day) if len(daass) else ():
                found += daass_against_bcq(daass, bcq.rows)
        if caller().provider:
            own = {
                span.resource_name for span in self._register(day, day, data.revision) if caller().sees(span.provider)
            }
            found = [difference for difference in found if difference.resource_name in own]
        page, token = Page(request).slice(sorted(found))
        differences = [
            pb.Difference(resource_name=name, time=timestamp(time_ms), subject=subject, stated=stated, used=used)
            for name, time_ms, subject, stated, used in page
        ]
        return pb.ListDifferencesResponse(differences=differences, next_page_token=token)

    def ReadChanges(self, request: pb.ReadChangesRequest, context: Context) -> Iterator[pb.ReadChangesResponse]:
        with self._database.read() as session:
            data = Snapshot(session, request.revision)
            after = min(max(request.after_revision, 0), data.revision)
            end_ms = request.end_unix_ms or FOREVER_MS
            touches = data.touches(after, end_ms, set(map(DATASET.label, request.datasets)))
            touches = [
                *(without_repeats(data, after, touches, end_ms) if request.without_repeats else touches),
                *coverage.changes(data, after, end_ms, set(map(DATASET.label, request.coverage_datasets))),
            ]
        for start in range(0, len(touches), _CHANGES_AT_ONCE):
            yield pb.ReadChangesResponse(
                changes=[
                    pb.Change(
                        revision=revision,
                        dataset=DATASET.number(dataset),
                        name=name,
                        first_unix_ms=first,
                        last_unix_ms=last,
                    )
                    for revision, dataset, name, first, last in touches[start : start + _CHANGES_AT_ONCE]
                    if dataset in LAYOUTS  # A later release may have stored others in this database.
                ]
            )

    def ReadTable(self, request: pb.ReadTableRequest, context: Context) -> Iterator[pb.ReadTableResponse]:
        dataset = _dataset(request.dataset, is_series=False)
        first, last = (
            parse_days(request.first_day, request.last_day) if LAYOUTS[dataset].day_field else (NO_DAY, NO_DAY)
        )
        names = set(map(canonical_name, request.resource_names))
        with self._database.read() as session:
            for table in Snapshot(session, request.revision).tables(dataset, first, last, names):
                yield pb.ReadTableResponse(
                    trading_day="" if table.day == NO_DAY else str(table.day),
                    grid=GRID.number(table.grid),
                    revision=table.revision,
                    parquet=to_parquet(table.rows),
                )

    def ReadSeries(self, request: pb.ReadSeriesRequest, context: Context) -> Iterator[pb.ReadSeriesResponse]:
        dataset = _dataset(request.dataset, is_series=True)
        first, last = parse_days(request.first_day, request.last_day)
        with self._database.read() as session:
            data = Snapshot(session, request.revision)
            for name in dict.fromkeys(map(canonical_name, request.names)):
                if earlier := data.last_good_before(dataset, name, first):
                    day, revisions, time_ms, value = earlier
                    sample = pb.ReadSeriesResponse.Sample(time_unix_ms=time_ms, value=value)
                    if dataset in ("MODE", "STATUS") and (bad := data.later_row_before(dataset, name, time_ms, first)):
                        sample.marked_bad_unix_ms, revisions = bad[0], sorted({*revisions, bad[1]})
                    yield pb.ReadSeriesResponse(name=name, trading_day=str(day), revisions=revisions, earlier=sample)
                for block in data.blocks(dataset, name, first, last):
                    yield pb.ReadSeriesResponse(
                        name=name, trading_day=str(block.day), revisions=block.revisions, arrow=block.content
                    )
