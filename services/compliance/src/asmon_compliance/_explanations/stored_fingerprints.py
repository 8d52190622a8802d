"""Stores each resource's fingerprints as a period goes on, since a month's take seconds to fit."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from datetime import date
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl
from sqlmodel import Session

from asmon.compliance.v1.assessment_pb2 import FitFingerprintsResponse
from asmon_compliance._explanations import fingerprints
from asmon_compliance._explanations.fingerprints import Control, FirstDays, Stretch
from asmon_compliance._inputs.inputs import Batch, Input, widened
from asmon_compliance._platform import Platform
from asmon_compliance._rules.behaviour.fingerprint import Sums
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._runs.builds import THIS_BUILD
from asmon_compliance._runs.in_force import editions_in_force
from asmon_compliance._runs.resource_days import assessed_days, resources_of
from asmon_compliance._tables import FingerprintSumsRow, RunRow
from asmon_kit.data.frames import from_arrow, to_arrow
from asmon_kit.data.revisions import Revisions
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import ONE_DAY, BillingPeriod, day_end, day_start, days_between
from asmon_kit.market.vocabulary import GRIDS
from asmon_kit.messages.wire import millis

_DATASETS = ("CERTIFICATION", "FREQUENCY", "MODE", "OUTPUT", "SCHEDULES", "SETPOINT", "STATUS")
"""All that a fingerprint depends on."""

_RESOURCES_AT_ONCE = 20
_FITTED = {"last_day", "reads", "sums", "by_day"}


def _digest(rules: Rules) -> str:
    return hashlib.sha256(rules.model_dump_json().encode()).hexdigest()[:16]


def _encoded(totals: dict[Control, Sums | None]) -> bytes:
    def cells(sums: Sums) -> dict[str, object]:
        return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in vars(sums).items()}

    rows = [control._asdict() | (cells(sums) if sums else {}) for control, sums in totals.items()]
    return to_arrow(pl.DataFrame(rows)) if rows else b""


def _decoded(content: bytes) -> Iterator[tuple[Control, Sums | None]]:
    for row in from_arrow(content).iter_rows(named=True) if content else ():
        cells = (row.get(field.name) for field in fields(Sums))
        values: list[Any] = [np.array(cell) if isinstance(cell, list) else cell for cell in cells]
        yield Control(row["reserve_type"], row["droop_pct"]), Sums(*values) if row.get("product") else None


def _first_days_in(row: FingerprintSumsRow) -> FirstDays:
    start_ms = day_start(BillingPeriod.parse(row.billing_period).first_day)
    listed = FitFingerprintsResponse.FromString(row.by_day).fingerprints
    by_day = [list(own) for _, own in groupby(listed, lambda each: millis(each.start_time))]
    return FirstDays(Stretch(start_ms, day_end(row.last_day), dict(_decoded(row.sums))), by_day)


class _Stored:
    """Finds the rows of a period that hold at a revision, under some rules, and reach no further than a day."""

    def __init__(self, session: Session, data: StoredData, rules: Rules, last_day: date) -> None:
        self._session, self._last_day, self.rules_digest = session, last_day, _digest(rules)
        self._since = cache(
            lambda other: Revisions(data.stub, min(other, data.revision), max(other, data.revision), last_day)
        )

    def row_of(self, resource: str) -> FingerprintSumsRow | None:
        row = self._session.get(FingerprintSumsRow, (str(BillingPeriod.of(self._last_day)), resource))
        if not row or row.rules_digest != self.rules_digest or row.last_day > self._last_day:
            return None
        is_revised = any(
            any(self._since(row.revision).within(resource, grid, dataset, *read))
            for dataset, read in row.reads.items()
            for grid in GRIDS
        )
        return None if is_revised else row


def stored_first_days(
    session: Session, data: StoredData, rules: Rules, resource: str, days: Sequence[date]
) -> FirstDays | None:
    """Return what is stored of the first of some days of one period."""
    if row := _Stored(session, data, rules, days[-1]).row_of(resource):
        stored_days = days_between(BillingPeriod.of(row.last_day).first_day, row.last_day)
        if list(days[: len(stored_days)]) == stored_days:
            return _first_days_in(row)
    return None


def _read_for_the_fit(source: Input) -> dict[str, list[int]]:
    """The rules read further ahead for a call on dispatchable reserve than a fingerprint ever looks."""
    latest_ms = day_end(source.day.day + ONE_DAY)
    return {
        name: [start_ms, min(end_ms, latest_ms)]
        for name, (start_ms, end_ms) in source.reads.items()
        if name in _DATASETS
    }


def _brought_up(
    row: FingerprintSumsRow, batches: Sequence[Batch], rules: Rules, pause: Callable[[], None]
) -> FingerprintSumsRow:
    fitted = _first_days_in(row) if row.by_day else None
    for source in (each for batch in batches for each in batch.inputs(row.resource_name, scheduled_only=False)):
        pause()
        fitted = FirstDays.of(fitted, list(fingerprints.hours_of(source.day, rules)), rules)
        row.reads = widened(row.reads, _read_for_the_fit(source))
    assert fitted
    by_day = FitFingerprintsResponse(fingerprints=[each for day in fitted.by_day for each in day])
    row.last_day, row.sums, row.by_day = fitted.last_day, _encoded(fitted.total.sums), by_day.SerializeToString()
    return row


def store_fingerprints(platform: Platform, run: RunRow, is_wanted: Callable[[], bool]) -> None:
    """Bring the resources of a period's run up to its last day but one. One whose data was revised begins again.

    The last day reads into the next, whose data is still to come, so it is left to the reader.
    """
    data, last_day = StoredData(platform.data, run.revision), run.last_day - ONE_DAY
    if last_day < run.first_day:
        return
    by_next_day, pause = defaultdict(list), platform.right_of_way.for_a_worker()
    with platform.database.read() as session:
        rules = editions_in_force(platform, session, run.last_day).on(run.last_day).rules
        stored = _Stored(session, data, rules, last_day)
        for resource in sorted(resources_of(assessed_days(session, run))):
            known = stored.row_of(resource)
            row = FingerprintSumsRow(
                billing_period=run.billing_period,
                resource_name=resource,
                revision=run.revision,
                rules_digest=stored.rules_digest,
                computed_by=THIS_BUILD,
                **known.model_dump(include=_FITTED) if known and known.computed_by == THIS_BUILD else {},
            )
            by_next_day[row.last_day + ONE_DAY if row.by_day else run.first_day].append(row)
    for next_day, rows in by_next_day.items():
        days = days_between(next_day, last_day)
        for start in range(0, len(rows), _RESOURCES_AT_ONCE):
            if not is_wanted():
                return
            some = rows[start : start + _RESOURCES_AT_ONCE]
            names = [row.resource_name for row in some]
            batches = [Batch(data, names, own[0], own[-1], rules) for own in fingerprints.few_at_a_time(days)]
            some = [_brought_up(row, batches, rules, pause) for row in some]
            with platform.database.write() as session:
                for row in some:
                    session.merge(row)
