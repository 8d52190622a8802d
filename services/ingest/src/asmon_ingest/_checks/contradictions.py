"""Holds a submission, or stored days, against the register and the clock."""

from collections.abc import Collection, Iterator
from datetime import date

import polars as pl
from sqlmodel import col, select

from asmon_ingest._checks.as_if_stored import AsIfStored
from asmon_ingest._datasets.parts import Part
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest._rules import contradictions as rules
from asmon_ingest._rules.contradictions import RATING_FACTOR, Contradiction
from asmon_ingest._tables import SubmissionRow, TouchRow
from asmon_kit.data.frames import from_parquet

MEASUREMENTS = ("MODE", "STATUS", "FREQUENCY", "OUTPUT", "SETPOINT", "METERING")
_HELD_AGAINST_THE_REGISTER = ("SCHEDULES", "METERING")


def _against_register(
    data: Snapshot | AsIfStored, dataset: str, days: Iterator[tuple[date, pl.DataFrame]], rating_factor: float
) -> Iterator[Contradiction]:
    if dataset == "SCHEDULES":
        certifications, profiles = data.table("CERTIFICATION"), data.table("RESOURCE_PROFILES")
        for day, rows in days:
            yield from rules.in_schedules(rows, certifications, profiles, day)
    else:
        points, certifications = data.table("METERING_POINTS"), data.table("CERTIFICATION")
        for day, rows in days:
            yield from rules.in_metering(rows, points, day)
            yield from rules.beyond_rating(rows, points, certifications, day, rating_factor)


def in_part(
    data: Snapshot | AsIfStored, part: Part, now_ms: int, leeway_ms: int, rating_factor: float = RATING_FACTOR
) -> list[Contradiction]:
    """Return the contradictions in a part that is not yet stored, once for each name and kind, on its first day."""
    found: list[Contradiction] = []
    if part.dataset in _HELD_AGAINST_THE_REGISTER:
        days = ((block.day, from_parquet(block.content).with_columns(revision=0)) for block in part.blocks)
        found += _against_register(data, part.dataset, days, rating_factor)
    for touch in part.touches if part.dataset in MEASUREMENTS else ():
        if touch.name and touch.last_ms > now_ms + leeway_ms:
            found.append(rules.in_the_future(part.dataset, touch.name, touch.day, 0, touch.last_ms, now_ms))
    firsts = {(each.name, each.kind): each for each in sorted(found, reverse=True)}
    return sorted(firsts.values())


def stored(
    data: Snapshot,
    first: date,
    last: date,
    datasets: Collection[str],
    leeway_ms: int,
    rating_factor: float = RATING_FACTOR,
) -> list[Contradiction]:
    """Give the stored parts in the order of day and name. With no datasets named, those of all."""
    found: list[Contradiction] = []
    for dataset in _HELD_AGAINST_THE_REGISTER:
        if not datasets or dataset in datasets:
            days = ((table.day, table.rows) for table in data.tables(dataset, first, last))
            found += _against_register(data, dataset, days, rating_factor)
    for dataset in MEASUREMENTS:
        if not datasets or dataset in datasets:
            found += _dated_after_receipt(data, dataset, first, last, leeway_ms)
    return sorted(found)


def _dated_after_receipt(
    data: Snapshot, dataset: str, first: date, last: date, leeway_ms: int
) -> Iterator[Contradiction]:
    query = select(TouchRow, SubmissionRow.receive_ms).join(
        SubmissionRow, col(TouchRow.revision) == SubmissionRow.revision
    )
    early = query.where(
        col(TouchRow.day).between(first, last),
        TouchRow.name != "",
        TouchRow.last_ms > SubmissionRow.receive_ms + leeway_ms,
        *data.removals.standing(TouchRow, dataset),
    )
    for touch, receive_ms in data.session.exec(early):
        yield rules.in_the_future(dataset, touch.name, touch.day, touch.revision, touch.last_ms, receive_ms)
