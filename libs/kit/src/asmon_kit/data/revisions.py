"""Which revisions bear on what a run has read. Compliance and settlement must agree on it."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date
from functools import cached_property

from asmon.ingest.v1 import ingest_pb2, ingest_pb2_grpc
from asmon_kit.market.time import DAY_MS, FOREVER_MS, BillingPeriod, day_end, day_of
from asmon_kit.market.vocabulary import GRIDS
from asmon_kit.messages.wire import DATASET

_OF_ANY_GRID = ("BCQ", "RESERVE_PRICES")
"""A schedule may be priced on another grid than its resource's, so any grid's revision of these counts."""


def _reach_ms(last_day: date) -> int:
    """An average over a period reads to the period's end, and calls read a little beyond."""
    return day_end(BillingPeriod.of(last_day).last_day) + 2 * DAY_MS


class Revisions:
    """What came after one revision, up to another (0 for the latest), that could bear on days up to `last_day`.

    A dataset that a later release of ingest has added touches nothing, as no result has read it.
    In `coverage_datasets`, a day that got its first data or lost its last bears on all, under the empty name.
    """

    def __init__(
        self,
        data: ingest_pb2_grpc.DataServiceStub,
        after: int,
        revision: int,
        last_day: date,
        coverage_datasets: Collection[str] = (),
    ) -> None:
        request = ingest_pb2.ReadChangesRequest(
            after_revision=after,
            revision=revision,
            end_unix_ms=_reach_ms(last_day),
            coverage_datasets=map(DATASET.number, coverage_datasets),
            without_repeats=True,
        )
        self._by_name: dict[str, dict[str, list[ingest_pb2.Change]]] = defaultdict(lambda: defaultdict(list))
        for response in data.ReadChanges(request) if after != revision else ():
            for change in response.changes:
                self._by_name[change.name][DATASET.label(change.dataset)].append(change)

    @property
    def names(self) -> set[str]:
        """Return the resources and grids that they are about."""
        return set(self._by_name)

    @cached_property
    def _earliest_ms(self) -> int:
        changes = (change for of_name in self._by_name.values() for own in of_name.values() for change in own)
        return min((change.first_unix_ms for change in changes), default=FOREVER_MS)

    def may_bear_on(self, last_day: date) -> bool:
        """Tell whether they may bear on days up to this one. They do not if all are later than those days can read."""
        return self._earliest_ms < _reach_ms(last_day)

    def within(self, resource: str, grid: str, dataset: str, first_ms: int, end_ms: int) -> Iterator[int]:
        """Yield the revisions that changed what a resource reads of a dataset in a stretch of time."""
        for name in {"", resource, *(GRIDS if dataset in _OF_ANY_GRID else [grid])} & self._by_name.keys():
            for change in self._by_name[name].get(dataset, ()):
                if change.first_unix_ms < end_ms and change.last_unix_ms >= first_ms:
                    yield change.revision

    def scheduled(self, first: date, last: date) -> dict[tuple[str, date], set[int]]:
        """Return the resource-days whose schedules were revised, with the revisions."""
        found = defaultdict(set)
        for name, changes in self._by_name.items():
            for change in changes.get("SCHEDULES", ()) if name else ():
                if first <= (day := day_of(change.first_unix_ms)) <= last:
                    found[name, day].add(change.revision)
        return found
