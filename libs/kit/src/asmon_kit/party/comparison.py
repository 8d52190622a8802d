"""Holds files against each other and against stored schedules, by what ingest understood of each.

Its findings are hints, and refuse nothing.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_kit.market.time import DAY_MS, HOUR_MS, INTERVAL_MS, OFFSET_MS, SECOND_MS, day_of, stamp
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.texts import listed
from asmon_kit.messages.wire import DATASET, millis

SLOWEST_SCAN_MS = 5100
"""The built-in rulebooks' telemetry_gap_s, with its leeway."""

_TELEMETRY = ("OUTPUT", "FREQUENCY", "SETPOINT")
_SHARE_OF_LONG_GAPS = 0.02
"""With fewer, a file is a quick scan that pauses, and not a signal that is stored on change."""

AS_IF_IN_UTC = "is 8 hours before the schedules, as if its times were in UTC", 'time_zone = "UTC"'
AS_IF_MARKED_UTC = "is 8 hours after the schedules, as if market time had been marked as UTC", "clock_offset_s = -28800"
SHIFTS = {OFFSET_MS: AS_IF_IN_UTC, -OFFSET_MS: AS_IF_MARKED_UTC}
"""What it may mean that data fits the schedules better when it is moved, and the profile's line that moves it."""


class Span(NamedTuple):
    first_ms: int
    last_ms: int

    @property
    def length_ms(self) -> int:
        return self.last_ms - self.first_ms

    def shared_ms(self, other: "Span") -> int:
        """Return the time that two stretches share. Where they do not meet, it is minus the time between them."""
        return min(self.last_ms, other.last_ms) - max(self.first_ms, other.first_ms)

    def moved(self, by_ms: int) -> "Span":
        return Span(self.first_ms + by_ms, self.last_ms + by_ms)


@dataclass(frozen=True)
class Known:
    """What ingest knows, beyond the files' own readings, of the days around them."""

    scheduled: Sequence[Span] = ()
    """When any resource has a stored schedule."""
    scheduled_names: Set[str] = frozenset()
    registered_names: Set[str] = frozenset()
    reserves: Mapping[str, Sequence[Span]] = field(default_factory=dict)
    """When each resource holds any reserve."""
    without_spinning_reserve: Set[str] = frozenset()
    """The resources that have schedules, and none for regulating or contingency reserve."""
    shifts_ms: Mapping[str, int] = field(default_factory=dict)
    """For a file, the shift with which its output follows the energy schedules, where it does not as it stands."""


def joined(spans: Iterable[Span]) -> list[Span]:
    """Return spans in order, with those that meet made one."""
    found: list[Span] = []
    for span in sorted(spans):
        if found and span.first_ms <= found[-1].last_ms + 1:
            span = Span(found[-1].first_ms, max(found.pop().last_ms, span.last_ms))
        found.append(span)
    return found


@dataclass(frozen=True)
class _Rows:
    """One name's, in one file."""

    answer: pb.CheckFileResponse
    reading: pb.Reading
    own: pb.Reading.Name

    @property
    def dataset(self) -> str:
        return DATASET.label(self.reading.dataset)

    @property
    def span(self) -> Span:
        return Span(millis(self.own.first_time), millis(self.own.last_time))


class _Hint(NamedTuple):
    rows: _Rows
    cause: str
    """What follows the names that it is about."""
    profile_lines: str = ""


def add_warnings(answers: Sequence[pb.CheckFileResponse], known: Known | None = None) -> None:
    """Add a warning for each file and cause, unless the file has it already."""
    known = known or Known()
    found = [
        _Rows(answer, reading, name)
        for answer in answers
        for reading in answer.readings
        for name in reading.names
        if name.HasField("first_time")
    ]
    alike: dict[tuple[str, str], list[_Hint]] = {}
    certified = {name for answer in answers for part in answer.parts for name in part.certified_resources}
    looks = (
        _away_from_the_schedules(found, known),
        _slow_scans(found, known),
        _dropped_fractions(found),
        _likely_tags(found, certified, known),
    )
    for hints_of_a_look in looks:
        for hint in hints_of_a_look:
            alike.setdefault((hint.rows.reading.file_name, hint.cause), []).append(hint)
    for (file_name, cause), hints in alike.items():
        names = listed([hint.rows.own.name for hint in hints])
        warnings, cause = hints[0].rows.answer.warnings, f"for {names}, {cause}"
        if not any((each.file_name, each.cause) == (file_name, cause) for each in warnings):
            caution = pb.Problem.CAUTION_MISREAD if hints[0].profile_lines else pb.Problem.CAUTION_UNSPECIFIED
            warnings.add(file_name=file_name, cause=cause, profile_lines=hints[0].profile_lines, caution=caution)


def _of(found: Iterable[_Rows], *datasets: str) -> list[_Rows]:
    return [rows for rows in found if rows.dataset in datasets]


def _whole(spans: Sequence[Span]) -> Span:
    return Span(min(span.first_ms for span in spans), max(span.last_ms for span in spans))


def _away_from_the_schedules(found: Sequence[_Rows], known: Known) -> Iterator[_Hint]:
    sent = [_whole([rows.span for rows in schedules])] if (schedules := _of(found, "SCHEDULES")) else []
    by_name: dict[tuple[str, str], list[_Rows]] = {}
    for rows in _of(found, *_TELEMETRY):
        by_name.setdefault((rows.dataset, rows.own.name), []).append(rows)
    scheduled = joined([*sent, *known.scheduled])
    for (dataset, name), own in by_name.items():
        spans, reading = [rows.span for rows in own], own[0].reading
        shift_ms = known.shifts_ms.get(reading.file_name) or _shift_that_fits(
            _whole(spans), scheduled, known.reserves.get(name, ())
        )
        # Months of stored schedules would meet almost any swapped date, so it must be one that could be swapped.
        finding = SHIFTS.get(shift_ms) or _swapped(
            spans, scheduled if reading.has_open_date_order else sent, reading.day_first
        )
        if finding := finding or _wholly_outside(_whole(spans), sent, scheduled):
            yield from (_Hint(rows, f"the {spoken(dataset)} {finding[0]}", finding[1]) for rows in own)


def _shared_ms(span: Span, others: Iterable[Span]) -> int:
    return sum(max(span.shared_ms(other), 0) for other in others)


def _fits_better(other: Span, span: Span, scheduled: Sequence[Span]) -> bool:
    most_ms = min(other.length_ms, max((each.length_ms for each in scheduled), default=0))
    gain_ms = _shared_ms(other, scheduled) - _shared_ms(span, scheduled)
    return _shared_ms(other, scheduled) >= most_ms / 2 and gain_ms > min(most_ms / 2, OFFSET_MS - HOUR_MS)


def _is_whole_days(span: Span) -> bool:
    return span.length_ms > DAY_MS / 2 and all(
        (end_ms + OFFSET_MS + INTERVAL_MS) % DAY_MS <= 2 * INTERVAL_MS for end_ms in span
    )


def _shift_that_fits(span: Span, scheduled: Sequence[Span], reserves: Sequence[Span]) -> int:
    """Return the shift with which data covers the schedules, whole trading days, or its own reserve. Else 0."""
    if _is_whole_days(span) or not scheduled:
        return 0
    for shift_ms in SHIFTS:
        moved = span.moved(shift_ms)
        matches_a_reserve = any(moved.shared_ms(each) >= max(each.length_ms, span.length_ms) / 2 for each in reserves)
        if _fits_better(moved, span, scheduled) or (matches_a_reserve and not _shared_ms(span, reserves)):
            return shift_ms
    # A day from 08:00 to 08:00 may well be a day in UTC, rightly stamped. One from 16:00 has no such excuse.
    return OFFSET_MS if _is_whole_days(span.moved(OFFSET_MS)) else 0


def _swapped(spans: Sequence[Span], scheduled: Sequence[Span], is_day_first: bool) -> tuple[str, str] | None:
    span = _whole(spans)
    with suppress(ValueError):
        swapped = _whole([Span(time, time) for each in spans for time in map(with_day_and_month_swapped, each)])
        is_scattered = span.length_ms > swapped.length_ms + 20 * DAY_MS and _shared_ms(swapped, scheduled) > 0
        if _fits_better(swapped, span, scheduled) or is_scattered:
            order = "month-first" if is_day_first else "day-first"
            return "meets the schedules only with day and month swapped", f'date_order = "{order}"'
    return None


def _wholly_outside(span: Span, sent: Sequence[Span], scheduled: Sequence[Span]) -> tuple[str, str] | None:
    """It is said only of schedules that came with the data. Stored ones may simply not have come yet."""
    if not (sent and sent[0].length_ms and span.length_ms) or any(span.shared_ms(each) >= 0 for each in scheduled):
        return None
    side = "before" if span.last_ms < sent[0].first_ms else "after"
    return f"lies wholly {side} the schedules, which run from {' to '.join(map(_minute, sent[0]))}", ""


def _minute(time_ms: int) -> str:
    return stamp(time_ms + 1)[:16]


def with_day_and_month_swapped(time_ms: int) -> int:
    """It raises ValueError for a date that can be read only one way."""
    day = day_of(time_ms)
    return time_ms + (date(day.year, day.day, day.month) - day).days * DAY_MS


def _slow_scans(found: Sequence[_Rows], known: Known) -> Iterator[_Hint]:
    """Holding values is suggested only for uneven gaps. It would pad an even scan with samples that nobody took."""
    limit = f"{SLOWEST_SCAN_MS // SECOND_MS} s"
    for rows in _of(found, "OUTPUT", "FREQUENCY"):
        if not rows.own.sample_count or rows.own.name in known.without_spinning_reserve:
            continue
        usual_ms, mean_ms = rows.own.usual_gap_ms, rows.span.length_ms / max(rows.own.sample_count - 1, 1)
        is_even = abs(mean_ms - usual_ms) <= usual_ms / 5
        if is_even and usual_ms > SLOWEST_SCAN_MS:
            cause = (
                f"the scan is too slow to judge regulating or contingency reserve, which needs a sample every {limit}"
            )
            yield _Hint(rows, cause)
        elif usual_ms > SLOWEST_SCAN_MS or (
            mean_ms > SLOWEST_SCAN_MS and rows.own.long_gap_count > rows.own.sample_count * _SHARE_OF_LONG_GAPS
        ):
            cause = (
                f"many gaps are over {limit}, too slow to judge regulating or contingency reserve. If the historian "
                "stores a value only when it changes, state for how long one may stand"
            )
            yield _Hint(rows, cause, "hold_s = 900")


def _dropped_fractions(found: Sequence[_Rows]) -> Iterator[_Hint]:
    telemetry = _of(found, "OUTPUT", "FREQUENCY")
    if finer := next((rows for rows in telemetry if rows.own.has_fractions), None):
        with_fractions = {rows.reading.file_name for rows in telemetry if rows.own.has_fractions}
        cause = (
            f"all times are whole seconds, while {finer.reading.file_name} has fractions. If they were dropped, a "
            "response is timed up to a second wrong; export it again with them"
        )
        yield from (_Hint(rows, cause) for rows in telemetry if rows.reading.file_name not in with_fractions)


def _likely_tags(found: Sequence[_Rows], certified: set[str], known: Known) -> Iterator[_Hint]:
    """Find names that nothing else knows, beside a scheduled resource that has no such rows."""
    scheduled = {rows.own.name for rows in _of(found, "SCHEDULES")} | known.scheduled_names
    familiar = scheduled | certified | known.registered_names
    for dataset in ("OUTPUT", "SETPOINT", "MODE", "STATUS"):
        own = _of(found, dataset)
        if lacking := sorted(scheduled - {rows.own.name for rows in own}):
            cause = (
                f"no schedule has that name, while {listed(lacking)} has no {spoken(dataset)}; a tag needs a mapping"
            )
            for rows in (rows for rows in own if rows.own.name not in familiar):
                rows.answer.unmapped_tags.extend({rows.own.name} - set(rows.answer.unmapped_tags))
                yield _Hint(rows, cause, 'mapping = "tags.csv"')
