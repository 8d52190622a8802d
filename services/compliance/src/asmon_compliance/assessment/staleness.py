"""Which results later revisions have touched."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date

from sqlmodel import Session, col

from asmon.ingest.v1 import ingest_pb2
from asmon_compliance.assessment.results import Whose, results_of
from asmon_compliance.platform import Platform
from asmon_compliance.tables import ResultRow, RunRow
from asmon_kit.market_time import DAY_MS, BillingPeriod, day_end, day_of
from asmon_kit.vocabulary import GRIDS
from asmon_kit.wire import DATASET

MONEY_ONLY = {"BCQ", "RESERVE_PRICES"}
_MANY_NAMES = 500


class Changes:
    """What came after one revision, up to another, that could bear on days up to `last_day`.

    A dataset that a later release of ingest has added touches nothing, as no result has read it.
    """

    def __init__(self, platform: Platform, after: int, revision: int, last_day: date) -> None:
        # An average over a period reads to the period's end, and calls read a little beyond.
        end_ms = day_end(BillingPeriod.of(last_day).last_day) + 2 * DAY_MS
        request = ingest_pb2.ReadChangesRequest(after_revision=after, revision=revision, end_unix_ms=end_ms)
        self._by_name: dict[str, list[tuple[str, ingest_pb2.Change]]] = defaultdict(list)
        for response in platform.data.ReadChanges(request) if after != revision else ():
            for change in response.changes:
                self._by_name[change.name].append((DATASET.label(change.dataset), change))

    def touching(self, result: ResultRow, leave_out: Iterable[str] = ()) -> list[int]:
        """The revisions that changed something that the result read."""
        reads = {dataset: span for dataset, span in result.reads.items() if dataset not in leave_out}
        return sorted(
            {
                change.revision
                for name in (result.resource_name, *GRIDS)
                for dataset, change in self._by_name.get(name, ())
                if (name in (result.resource_name, result.grid) or dataset in MONEY_ONLY)
                and dataset in reads
                and change.first_unix_ms < reads[dataset][1]
                and change.last_unix_ms >= reads[dataset][0]
            }
        )

    def scheduled(self, first: date, last: date) -> dict[tuple[str, date], set[int]]:
        """The resource-days whose schedules were revised, with the revisions."""
        found = defaultdict(set)
        for name, changes in self._by_name.items():
            for dataset, change in changes:
                if dataset == "SCHEDULES" and first <= (day := day_of(change.first_unix_ms)) <= last:
                    found[name, day].add(change.revision)
        return found

    def candidates(self, session: Session, run: RunRow, provider: Whose = None) -> Sequence[ResultRow]:
        """The run's results that are worth testing: those of the resources that were named."""
        query = results_of(run.number, provider)
        if len(self._by_name) < _MANY_NAMES and not self._by_name.keys() & GRIDS:
            query = query.where(col(ResultRow.resource_name).in_(self._by_name))
        return session.exec(query).all() if self._by_name else []


def stale_results(
    platform: Platform, session: Session, run: RunRow, provider: Whose = None
) -> dict[tuple[str, date], list[int]]:
    """Resource-days of a run that would be assessed anew today, with the revisions that call for it."""
    changes = Changes(platform, run.revision, 0, run.last_day)
    scheduled = changes.scheduled(run.first_day, run.last_day) if provider is None else {}
    stale = {unit: sorted(revisions) for unit, revisions in scheduled.items()}
    for result in changes.candidates(session, run, provider):
        if revisions := changes.touching(result):
            stale[result.resource_name, result.day] = revisions
    return stale
