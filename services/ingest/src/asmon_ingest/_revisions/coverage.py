"""The days for which something of a dataset has come, and the revisions that changed that."""

from collections.abc import Collection, Iterator
from datetime import date

from sqlmodel import col, func, select

from asmon_ingest._datasets.layouts import HELD_DATASETS
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest._tables import SubmissionRow, TouchRow
from asmon_kit.market.time import day_end, day_start


def covered_days(data: Snapshot, dataset: str, first: date, last: date, grid: str = "") -> set[date]:
    """A submission covers the days that it has rows for, and any that it says it covers."""
    query = select(TouchRow, SubmissionRow.receive_ms).where(
        TouchRow.revision == SubmissionRow.revision,
        TouchRow.name == grid,
        col(TouchRow.day).between(first, last),
        *data.removals.standing(TouchRow, dataset),
    )
    covered: set[date] = set()
    for touch, receive_ms in data.session.exec(query):
        if touch.day not in covered and not only_ends_the_day_before(data, touch, receive_ms):
            covered.add(touch.day)
    return covered


def only_ends_the_day_before(data: Snapshot, touch: TouchRow, receive_ms: int) -> bool:
    """Say whether a day's only rows are the 24:00 of the day before's file, sent while this day was still going on."""
    midnight_ms = day_start(touch.day)
    if touch.dataset not in HELD_DATASETS or not midnight_ms <= receive_ms < day_end(touch.day):
        return False
    times = select(func.min(TouchRow.first_ms), func.max(TouchRow.last_ms)).where(
        TouchRow.revision == touch.revision, col(TouchRow.dataset).concat("") == touch.dataset, TouchRow.name != ""
    )
    first_ms, last_ms = data.session.exec(times).one()
    return last_ms == midnight_ms and first_ms < midnight_ms


def changes(
    data: Snapshot, after: int, end_ms: int, datasets: Collection[str]
) -> Iterator[tuple[int, str, str, int, int]]:
    """Yield the days that got their first data or lost their last after a revision, as `Snapshot.touches` would."""
    undone, revision = data.removals.withdrawn_after(after), col(TouchRow.revision)
    touched = select(col(TouchRow.dataset), col(TouchRow.day), revision).where(
        data.removals.changed_after(TouchRow, after),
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
