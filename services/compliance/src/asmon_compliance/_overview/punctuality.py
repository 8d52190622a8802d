"""Counts how often each source's datasets came in time, from ingest's timetables."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any

from asmon.compliance.v1 import market_pb2 as pb
from asmon.ingest.v1 import ingest_pb2
from asmon_compliance._platform import Platform
from asmon_kit.calling.client import LONG_DEADLINE_S
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import BillingPeriod

_Entry = ingest_pb2.TimetableEntry
_COUNTED_AS = {
    _Entry.STATE_ON_TIME: "on_time_count",
    _Entry.STATE_LATE: "late_count",
    _Entry.STATE_PARTIAL: "incomplete_count",
    _Entry.STATE_MISSING: "incomplete_count",
}


def _owed_in(platform: Platform, days: list[date]) -> Iterator[tuple[str, _Entry]]:
    """Yield what was due for some days of one period, each with its provider where a generator owes it."""
    owners = StoredData.latest(platform.data).owners(days[0], days[-1])
    asked = ingest_pb2.ReadTimetableRequest(first_day=str(days[0]), last_day=str(days[-1]))
    for timetable in platform.submissions.ReadTimetable(asked, timeout=LONG_DEADLINE_S):
        day = date.fromisoformat(timetable.trading_day)
        for entry in timetable.entries if day in days else ():
            is_due = not entry.HasField("due_time") or entry.due_time.ToMilliseconds() < platform.clock()
            if entry.state in _COUNTED_AS and (is_due or entry.state == _Entry.STATE_ON_TIME):
                yield owners.get((entry.resource_name, day), ""), entry


def _row(counts: Counter[str], **whose: Any) -> pb.Punctuality:
    on_time_pct = 100 * counts["on_time_count"] / counts.total()
    return pb.Punctuality(**{**whose, **counts, "on_time_pct": on_time_pct})


def punctuality_in(platform: Platform, periods: Iterable[BillingPeriod]) -> pb.GetPunctualityResponse:
    scheduled = set(platform.data.GetExtent(ingest_pb2.GetExtentRequest()).scheduled_days)
    by_source, by_dataset = (defaultdict[tuple[int, str, int], Counter[str]](Counter) for _ in range(2))
    for period in periods:
        days = [day for day in period.days if str(day) in scheduled]
        for provider, entry in _owed_in(platform, days) if days else ():
            by_source[entry.owed_by, provider, 0][_COUNTED_AS[entry.state]] += 1
            by_dataset[entry.owed_by, provider, entry.dataset][_COUNTED_AS[entry.state]] += 1
    sources, datasets = (
        [
            _row(counts, source=role, provider=name, dataset=dataset)
            for (role, name, dataset), counts in sorted(own.items())
        ]
        for own in (by_source, by_dataset)
    )
    return pb.GetPunctualityResponse(sources=sources, datasets=datasets)
