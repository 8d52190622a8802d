"""Reads ingest's data as of one revision, for the services downstream of it."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import polars as pl

from asmon.ingest.v1 import ingest_pb2, ingest_pb2_grpc
from asmon.schemas import dataset_schema
from asmon_kit.calling.client import all_pages
from asmon_kit.data.tables import read_table
from asmon_kit.market.time import day_of, days_between, long_dates
from asmon_kit.messages.wire import DATASET, GRID

_WARNINGS_LISTED = 20
_BEYOND_ANY_REVISION = 2**62
_TELEMETRY = ("OUTPUT", "FREQUENCY", "SETPOINT")


class DataChange(NamedTuple):
    """What one revision did to one resource or grid. In the register, the day is the first that it bears on."""

    revision: int
    dataset: str
    name: str
    day: date


def say_unscheduled(days: Sequence[date]) -> list[str]:
    """Return the warning for some days that have telemetry and no schedules, if there are any."""
    if not days:
        return []
    return [f"There is telemetry and no schedule for {long_dates(days)}, so nothing is paid or judged there."]


@dataclass(frozen=True)
class TablePart:
    """One day of a dataset; for dispatch instructions, one grid's day."""

    day: date
    grid: str
    revision: int
    rows: pl.DataFrame


@dataclass(frozen=True)
class StoredData:
    stub: ingest_pb2_grpc.DataServiceStub
    revision: int

    @classmethod
    def latest(cls, stub: ingest_pb2_grpc.DataServiceStub) -> "StoredData":
        return cls(stub, stub.GetExtent(ingest_pb2.GetExtentRequest(after_revision=_BEYOND_ANY_REVISION)).revision)

    def parts(self, dataset: str, first: date, last: date, resources: Collection[str] = ()) -> Iterator[TablePart]:
        request = ingest_pb2.ReadTableRequest(
            dataset=DATASET.number(dataset),
            first_day=str(first),
            last_day=str(last),
            revision=self.revision,
            resource_names=resources,
        )
        for part in self.stub.ReadTable(request):
            day = date.fromisoformat(part.trading_day) if part.trading_day else first
            yield TablePart(
                day, GRID.label(part.grid), part.revision, read_table(part.parquet, dataset_schema(dataset))
            )

    def table(self, dataset: str, first: date, last: date, resources: Collection[str] = ()) -> pl.DataFrame | None:
        """Return all rows of the days, or None where nothing was submitted for any of them."""
        frames = [part.rows for part in self.parts(dataset, first, last, resources)]
        return pl.concat(frames) if frames else None

    def undated(self, dataset: str) -> pl.DataFrame | None:
        """Return a dataset whose rows belong to no day."""
        return self.table(dataset, date.min, date.min)

    def blocks(
        self, dataset: str, first: date, last: date, names: Collection[str]
    ) -> dict[str, list[ingest_pb2.ReadSeriesResponse]]:
        """Return each name's blocks in time order, still compressed."""
        request = ingest_pb2.ReadSeriesRequest(
            dataset=DATASET.number(dataset),
            names=names,
            first_day=str(first),
            last_day=str(last),
            revision=self.revision,
        )
        blocks = defaultdict(list)
        for block in self.stub.ReadSeries(request):
            blocks[block.name].append(block)
        return blocks

    def covered_days(self, datasets: Collection[str], first: date, last: date) -> dict[tuple[str, str], set[date]]:
        """Return the days for which something has come, by dataset and, for dispatch instructions, by grid."""
        request = ingest_pb2.GetCoverageRequest(
            datasets=map(DATASET.number, datasets), first_day=str(first), last_day=str(last), revision=self.revision
        )
        return {
            (DATASET.label(each.dataset), GRID.label(each.grid)): set(map(date.fromisoformat, each.trading_days))
            for each in self.stub.GetCoverage(request).coverages
        }

    def unscheduled_days(self, first: date, last: date) -> list[date]:
        """Return the days that have telemetry and no schedules, so that nothing on them is paid or judged."""
        covered = self.covered_days(["SCHEDULES", *_TELEMETRY], first, last)
        return sorted({day for dataset in _TELEMETRY for day in covered[dataset, ""]} - covered["SCHEDULES", ""])

    def changes(self, datasets: Collection[str], after: int) -> list[DataChange]:
        """Return what has been submitted, replaced or withdrawn of some datasets since a revision."""
        request = ingest_pb2.ReadChangesRequest(
            after_revision=after, revision=self.revision, datasets=map(DATASET.number, datasets)
        )
        return [
            DataChange(each.revision, DATASET.label(each.dataset), each.name, day_of(each.first_unix_ms))
            for response in self.stub.ReadChanges(request)
            for each in response.changes
            if DATASET.label(each.dataset) in datasets
        ]

    def revised_days(self, dataset: str, after: int) -> set[date]:
        """Return the days on which a dataset of daily rows has changed since a revision."""
        return {change.day for change in self.changes([dataset], after)}

    def warnings(
        self, first: date, last: date, datasets: Collection[str] = (), names: Collection[str] = ()
    ) -> list[str]:
        """Return sentences on the rows that contradict the register, for a step that is about to move money on them."""
        request = ingest_pb2.ListContradictionsRequest(
            first_day=str(first), last_day=str(last), revision=self.revision, datasets=map(DATASET.number, datasets)
        )
        found = [each for each in all_pages(self.stub.ListContradictions, request) if not names or each.name in names]
        said = [f"In revision {each.revision}, {each.description}." for each in found[:_WARNINGS_LISTED]]
        if unlisted := len(found) - len(said):
            said.append(f"There are {unlisted:,} more such warnings; `asmon data contradictions` lists them.")
        return said

    def owners(self, first: date, last: date, resources: Collection[str] = ()) -> dict[tuple[str, date], str]:
        """Return the provider of each resource on each day, where the register names one."""
        request = ingest_pb2.ListResourcesRequest(
            first_day=str(first), last_day=str(last), revision=self.revision, resource_names=resources
        )
        return {
            (resource.resource_name, day): resource.provider
            for resource in all_pages(self.stub.ListResources, request)
            for day in days_between(date.fromisoformat(resource.first_day), date.fromisoformat(resource.last_day))
        }
