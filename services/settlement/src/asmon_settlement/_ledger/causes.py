"""The words and the ranges of intervals that entries give as their causes."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from asmon.common.v1.money_pb2 import Entry, EntryRange
from asmon_kit.market.time import INTERVAL_MS
from asmon_kit.messages.texts import listed
from asmon_kit.messages.wire import timestamp

RANGES_LISTED = 50


def with_its_first_ranges(entry: Entry) -> Entry:
    """Return a copy that is small enough for any list, feed or document."""
    copy = Entry()
    copy.CopyFrom(entry)
    del copy.ranges[RANGES_LISTED:]
    return copy


def in_revisions(revisions: Iterable[int]) -> str:
    """Return when data was revised.

    >>> in_revisions([12]), in_revisions([14, 12, 14])
    ('in revision 12', 'in revisions 12, 14')
    """
    numbers = [str(each) for each in sorted(set(revisions))]
    return f"in revision{'s' * (len(numbers) > 1)} {listed(numbers, most=6)}"


def between_revisions(after: int, last: int) -> str:
    """Return when data was revised, where no more is known of it than the revisions before and after."""
    return in_revisions([last]) if last <= after + 1 else f"in one of the revisions {after + 1} to {last}"


def ranges_of(interval_ends: Iterable[int], resource_name: str = "", cause: str = "") -> Iterator[EntryRange]:
    """Fold some intervals into ranges of consecutive ones."""
    for _, run in groupby(enumerate(sorted(interval_ends)), lambda pair: pair[1] - pair[0] * INTERVAL_MS):
        ends = [end_ms for _, end_ms in run]
        yield EntryRange(
            resource_name=resource_name,
            first_interval_end_time=timestamp(ends[0]),
            last_interval_end_time=timestamp(ends[-1]),
            interval_count=len(ends),
            cause=cause,
        )
