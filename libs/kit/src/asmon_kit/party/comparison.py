"""Holds files against each other, by what ingest understood of each. Its findings are hints, and refuse nothing."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_kit.market.time import DAY_MS, HOUR_MS, OFFSET_MS, SECOND_MS, day_of, stamp
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.wire import DATASET, millis

SLOWEST_SCAN_MS = 5100
"""The built-in rulebooks' telemetry_gap_s, with its leeway."""

_TELEMETRY = ("OUTPUT", "FREQUENCY", "SETPOINT")
_NAMES_LISTED = 3


class Span(NamedTuple):
    first_ms: int
    last_ms: int

    @property
    def length_ms(self) -> int:
        return self.last_ms - self.first_ms

    def shared_ms(self, other: "Span") -> int:
        """Less than 0 by the time between them, where they do not meet."""
        return min(self.last_ms, other.last_ms) - max(self.first_ms, other.first_ms)

    def moved(self, by_ms: int) -> "Span":
        return Span(self.first_ms + by_ms, self.last_ms + by_ms)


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


def add_warnings(answers: Sequence[pb.CheckFileResponse]) -> None:
    """Adds one for each file and cause."""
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
        _away_from_the_schedules(found),
        _slow_scans(found),
        _dropped_fractions(found),
        _likely_tags(found, certified),
    )
    for hints_of_a_look in looks:
        for hint in hints_of_a_look:
            alike.setdefault((hint.rows.reading.file_name, hint.cause), []).append(hint)
    for (file_name, cause), hints in alike.items():
        names = _listed([hint.rows.own.name for hint in hints])
        hints[0].rows.answer.warnings.add(
            file_name=file_name, cause=f"for {names}, {cause}", profile_lines=hints[0].profile_lines
        )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMES_LISTED]) + f" and {len(names) - _NAMES_LISTED:,} more" * (len(names) > _NAMES_LISTED)


def _of(found: Iterable[_Rows], *datasets: str) -> list[_Rows]:
    return [rows for rows in found if rows.dataset in datasets]


def _whole(spans: Sequence[Span]) -> Span:
    return Span(min(span.first_ms for span in spans), max(span.last_ms for span in spans))


def _away_from_the_schedules(found: Sequence[_Rows]) -> Iterator[_Hint]:
    if not (schedules := _of(found, "SCHEDULES")):
        return
    scheduled = _whole([rows.span for rows in schedules])
    by_name: dict[tuple[str, str], list[_Rows]] = {}
    for rows in _of(found, *_TELEMETRY):
        by_name.setdefault((rows.dataset, rows.own.name), []).append(rows)
    for own in by_name.values():
        if finding := _misplacement([rows.span for rows in own], scheduled, own[0].reading.day_first):
            yield from (_Hint(rows, f"the {spoken(rows.dataset)} {finding[0]}", finding[1]) for rows in own)


def _misplacement(spans: Sequence[Span], scheduled: Span, is_day_first: bool) -> tuple[str, str] | None:
    """A cause and its profile lines."""
    span = _whole(spans)

    def fits_better(other: Span) -> bool:
        most_ms = min(other.length_ms, scheduled.length_ms)
        gain_ms = other.shared_ms(scheduled) - max(span.shared_ms(scheduled), 0)
        return other.shared_ms(scheduled) >= most_ms / 2 and gain_ms > min(most_ms / 2, OFFSET_MS - HOUR_MS)

    if fits_better(span.moved(OFFSET_MS)):
        return "is 8 hours before the schedules, as if its times were in UTC", 'time_zone = "UTC"'
    if fits_better(span.moved(-OFFSET_MS)):
        return "is 8 hours after the schedules, as if market time had been marked as UTC", "clock_offset_s = -28800"
    with suppress(ValueError):
        swapped = _whole([Span(time, time) for each in spans for time in map(_with_day_and_month_swapped, each)])
        is_scattered = span.length_ms > swapped.length_ms + 20 * DAY_MS and swapped.shared_ms(scheduled) > 0
        if fits_better(swapped) or is_scattered:
            order = "month-first" if is_day_first else "day-first"
            return "meets the schedules only with day and month swapped", f'date_order = "{order}"'
    if span.shared_ms(scheduled) < 0 and scheduled.length_ms and span.length_ms:
        side = "before" if span.last_ms < scheduled.first_ms else "after"
        return f"lies wholly {side} the schedules, which run from {' to '.join(map(_minute, scheduled))}", ""
    return None


def _minute(time_ms: int) -> str:
    return stamp(time_ms + 1)[:16]


def _with_day_and_month_swapped(time_ms: int) -> int:
    day = day_of(time_ms)
    return time_ms + (date(day.year, day.day, day.month) - day).days * DAY_MS


def _slow_scans(found: Sequence[_Rows]) -> Iterator[_Hint]:
    """Holding values is suggested only for uneven gaps. It would pad an even scan with samples that nobody took."""
    limit = f"{SLOWEST_SCAN_MS // SECOND_MS} s"
    for rows in _of(found, "OUTPUT", "FREQUENCY"):
        usual_ms, mean_ms = rows.own.usual_gap_ms, rows.span.length_ms / max(rows.own.sample_count - 1, 1)
        is_even = abs(mean_ms - usual_ms) <= usual_ms / 5
        if is_even and usual_ms > SLOWEST_SCAN_MS:
            cause = (
                f"the scan is too slow to judge regulating or contingency reserve, which needs a sample every {limit}"
            )
            yield _Hint(rows, cause)
        elif not is_even and max(usual_ms, mean_ms) > SLOWEST_SCAN_MS:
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


def _likely_tags(found: Sequence[_Rows], certified: set[str]) -> Iterator[_Hint]:
    """A name that nothing else knows, beside a scheduled resource that has no such rows."""
    scheduled = {rows.own.name for rows in _of(found, "SCHEDULES")}
    known = scheduled | certified
    for dataset in ("OUTPUT", "SETPOINT", "MODE", "STATUS"):
        own = _of(found, dataset)
        if lacking := sorted(scheduled - {rows.own.name for rows in own}):
            cause = (
                f"no schedule has that name, while {_listed(lacking)} has no {spoken(dataset)}; a tag needs a mapping"
            )
            for rows in (rows for rows in own if rows.own.name not in known):
                rows.answer.unmapped_tags.append(rows.own.name)
                yield _Hint(rows, cause, 'mapping = "tags.csv"')
