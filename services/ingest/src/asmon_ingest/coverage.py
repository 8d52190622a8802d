"""The days for which something of a dataset has come, and the revisions that changed that."""

from collections.abc import Collection, Iterator
from datetime import date

from sqlmodel import col, select

from asmon_ingest.storage import Snapshot
from asmon_ingest.tables import TouchRow
from asmon_kit.market_time import day_end, day_start


def covered_days(data: Snapshot, dataset: str, first: date, last: date, grid: str = "") -> set[date]:
    """A submission covers the days that it has rows for, and any that it says it covers."""
    query = select(col(TouchRow.day)).where(
        TouchRow.name == grid, col(TouchRow.day).between(first, last), *data.removals.standing(TouchRow, dataset)
    )
    return set(data.session.exec(query.distinct()))


def changes(
    data: Snapshot, after: int, end_ms: int, datasets: Collection[str]
) -> Iterator[tuple[int, str, str, int, int]]:
    """Yield the days that got their first data or lost their last after a revision, as `Snapshot.touches` would."""
    undone = {old: revision for old, revision in data.removals.withdrawn.items() if revision > after}
    revision = col(TouchRow.revision)
    touched = select(col(TouchRow.dataset), col(TouchRow.day), revision).where(
        revision.between(after + 1, data.revision) | revision.in_(undone),
        # Joined to nothing, the columns are kept from their indexes, which would lead through all of their history.
        col(TouchRow.name).concat("") == "",
        col(TouchRow.dataset).concat("").in_(datasets),
    )
    causes: dict[str, dict[date, int]] = {}
    for dataset, day, number in data.session.exec(touched.order_by(revision)) if datasets else ():
        if day_start(day) < end_ms:
            causes.setdefault(dataset, {}).setdefault(day, undone.get(number, number))
    for dataset, own in causes.items():
        before = covered_days(Snapshot(data.session, after), dataset, min(own), max(own)) if after else set()
        for day in sorted(own.keys() & (before ^ covered_days(data, dataset, min(own), max(own)))):
            yield own[day], dataset, "", day_start(day), day_end(day) - 1
