"""Which results later revisions have touched."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date

from sqlmodel import Session, col

from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._inputs import wordings
from asmon_compliance._inputs.owed import HELD_DATASETS
from asmon_compliance._platform import Platform
from asmon_compliance._runs.results import Whose, results_of
from asmon_compliance._tables import ResultRow, RunRow
from asmon_kit.data.revisions import Revisions
from asmon_kit.market.vocabulary import GRIDS
from asmon_kit.messages.wire import DATASET, GRID

MONEY_ONLY = {"BCQ", "RESERVE_PRICES"}
_MANY_NAMES = 500


def revisions_between(platform: Platform, after: int, revision: int, last_day: date) -> Revisions:
    """A day's first data bears on every result that took it to be owed, whichever resources it names."""
    return Revisions(platform.data, after, revision, last_day, [*HELD_DATASETS, "SCHEDULES"])


class Changes:
    """Revisions, held against stored results."""

    def __init__(self, platform: Platform, after: int, revision: int, last_day: date) -> None:
        self._revisions = revisions_between(platform, after, revision, last_day)

    def touching(self, result: ResultRow, leave_out: Iterable[str] = ()) -> list[int]:
        """Return the revisions that changed something that the result read."""
        return sorted(
            {
                revision
                for dataset, (first_ms, end_ms) in result.reads.items()
                if dataset not in leave_out
                for revision in self._revisions.within(result.resource_name, result.grid, dataset, first_ms, end_ms)
            }
        )

    def scheduled(self, first: date, last: date) -> dict[tuple[str, date], set[int]]:
        return self._revisions.scheduled(first, last)

    def candidates(self, session: Session, run: RunRow, provider: Whose = None) -> Sequence[ResultRow]:
        """Return the run's results that are worth testing: those of the resources that were named."""
        query, names = results_of(run.number, provider), self._revisions.names
        if len(names) < _MANY_NAMES and names.isdisjoint(["", *GRIDS]):
            query = query.where(col(ResultRow.resource_name).in_(names))
        return session.exec(query).all() if names else []


def basis_of(session: Session, run: RunRow) -> settlement_pb2.Basis:
    """Return what a run read, from which settlement can tell for itself that the run has become stale."""
    reads: dict[tuple[str, str], list[tuple[str, int, int]]] = defaultdict(list)
    for result in session.exec(results_of(run.number)):
        reads[result.resource_name, result.grid] += [(name, first, end) for name, (first, end) in result.reads.items()]
    basis = settlement_pb2.Basis(
        run_id=run.run_id, revision=run.revision, first_day=str(run.first_day), last_day=str(run.last_day)
    )
    for (resource, grid), own in sorted(reads.items()):
        spans = basis.resources.add(resource_name=resource, grid=GRID.number(grid)).spans
        for dataset, first_ms, end_ms in sorted(own):
            if spans and spans[-1].dataset == DATASET.number(dataset) and first_ms <= spans[-1].end_unix_ms:
                spans[-1].end_unix_ms = max(spans[-1].end_unix_ms, end_ms)
            else:
                spans.add(dataset=DATASET.number(dataset), first_unix_ms=first_ms, end_unix_ms=end_ms)
    return basis


def redefined_results(session: Session, run: RunRow, provider: Whose = None) -> set[tuple[str, date]]:
    """Return the resource-days of a run that read a wording whose meaning the ECO has since given."""
    units = {(resource, day) for _, resource, day in wordings.redefined(session, [run.number])}
    if units and provider is not None:
        units &= {(result.resource_name, result.day) for result in session.exec(results_of(run.number, provider))}
    return units


def stale_results(
    platform: Platform, session: Session, run: RunRow, provider: Whose = None
) -> dict[tuple[str, date], list[int]]:
    """Return resource-days of a run that would be assessed anew today, with the revisions that call for it."""
    changes = Changes(platform, run.current_revision, 0, run.last_day)
    scheduled = changes.scheduled(run.first_day, run.last_day) if provider is None else {}
    stale = {unit: list[int]() for unit in redefined_results(session, run, provider)}
    stale |= {unit: sorted(revisions) for unit, revisions in scheduled.items()}
    for result in changes.candidates(session, run, provider):
        if revisions := changes.touching(result):
            stale[result.resource_name, result.day] = revisions
    return stale
