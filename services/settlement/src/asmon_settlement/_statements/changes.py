"""Finds what a statement changes in each interval, and says why."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from typing import Any

import polars as pl
from sqlmodel import Session

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.breaches import joined
from asmon_kit.data.frames import from_parquet
from asmon_kit.data.stored_data import DataChange, StoredData
from asmon_kit.market.time import day_end, day_start
from asmon_settlement._ledger.causes import between_revisions, in_revisions
from asmon_settlement._periods import storage
from asmon_settlement._periods.findings import Findings
from asmon_settlement._periods.withheld import NO_LINES, lines_on, withholding_changes
from asmon_settlement._rules.reserve_amounts import KEY
from asmon_settlement._rules.restating import CLEARED, FOUND, LIFTED, REVISED, WHOSE, changes_between

Changes = dict[date, pl.DataFrame]
"""Each day's changed intervals, with their kind of entry, centavos, event and cause.

`withheld_in` names the earlier statement that began a withholding, and is empty for one that this statement begins.
"""

_REGISTER = ("CERTIFICATION", "REGISTERED_CAPACITY", "RESOURCE_PROFILES")
_REVISED_IN = {
    "owner": ("The register was given another owner", _REGISTER),
    "schedule": ("The schedule was revised", ("SCHEDULES",)),
    "bcq": ("The BCQ-SO was revised", ("BCQ",)),
    "price": ("The price was revised", ("SCHEDULES", "RESERVE_PRICES")),
}
_ALIKE = ["resource_name", *REVISED, "kind", "event", "case_id"]


class _Causes:
    def __init__(self, statement: pb.Statement, previous: pb.Statement | None, data: StoredData | None) -> None:
        """Without `data`, it names only the revisions that the two statements were drawn from."""
        self._statement, self._since = statement, previous.revision if previous else statement.revision
        self._revised: dict[tuple[str, str], list[DataChange]] = defaultdict(list)
        datasets = {dataset for _, own in _REVISED_IN.values() for dataset in own}
        for change in data.changes(datasets, self._since) if data and self._since < statement.revision else ():
            # A regional price bears its grid's name, and is taken to bear on any resource.
            self._revised[change.dataset, "" if change.dataset == "RESERVE_PRICES" else change.name].append(change)

    def _when(self, datasets: tuple[str, ...], resource: str, day: date) -> str:
        revisions = [
            change.revision
            for dataset in datasets
            for change in (*self._revised[dataset, resource], *self._revised[dataset, ""])
            if change.day == day or dataset in _REGISTER
        ]
        return in_revisions(revisions) if revisions else between_revisions(self._since, self._statement.revision)

    def of(self, row: Mapping[str, Any], day: date) -> str:
        found_by, case_id = f"Round {self._statement.round}", row["case_id"]
        on_what = f"on the data as of revision {self._statement.revision} and the ECO's decisions"
        if row["event"] == FOUND and row["kind"] == "REPAID":
            return "An earlier release withheld a negative line for a breach, which paid its provider."
        if row["event"] == FOUND:
            return f"{found_by} withholds for a breach{f' in {case_id}' * bool(case_id)}, {on_what}."
        if row["event"] == LIFTED:
            return f"The ECO's report{f' on {case_id}' * bool(case_id)} lifted the breach."
        if row["event"] == CLEARED:
            return f"{found_by} no longer finds the breach, {on_what}."
        revised = [
            f"{what} {self._when(datasets, row['resource_name'], day)}."
            for name, (what, datasets) in _REVISED_IN.items()
            if row[name]
        ]
        return " ".join(revised) or "A negative line was withheld, and no longer is."


def _with_its_beginning(session: Session, changes: pl.DataFrame, earlier_ids: list[str], day: date) -> pl.DataFrame:
    earlier = withholding_changes(session, earlier_ids, day).filter(event=FOUND)
    began = earlier.group_by(WHOSE).agg(withheld_in=pl.col("statement_id").last())
    goes_on = (pl.col("kind") != "RESERVE") & (pl.col("event") != FOUND)
    return changes.join(began, WHOSE, "left").with_columns(pl.when(goes_on).then("withheld_in").fill_null(""))


def changes_of(
    session: Session,
    statement: pb.Statement,
    lines: Mapping[date, bytes],
    findings: Findings,
    data: StoredData | None = None,
) -> Changes:
    """Hold a statement's lines against those of the one before it. With `data` it asks ingest, so hold no lock."""
    rows = storage.issued_statements(session, statement.billing_period)
    issued_ids, previous_id = [row.statement_id for row in rows], statement.previous_statement_id
    earlier_ids = issued_ids[: issued_ids.index(previous_id) + 1] if previous_id else []
    previous = pb.Statement.FromString(rows[len(earlier_ids) - 1].message) if previous_id else None
    causes, changes = _Causes(statement, previous, data), Changes()
    found = joined(findings.pieces, [*KEY, "case_id"]).unique(KEY).with_columns(pl.col("case_id").fill_null(""))
    for day in sorted({*lines, *storage.line_days(session, previous_id)}):
        before = lines_on(session, previous_id, day) if previous_id else None
        of_the_day = found.filter(pl.col("interval_end_time").is_between(day_start(day), day_end(day), closed="right"))
        own = changes_between(before, from_parquet(lines[day]) if day in lines else NO_LINES, of_the_day)
        if len(own):
            alike = own.select(_ALIKE).unique()
            said = alike.with_columns(cause=pl.Series([causes.of(row, day) for row in alike.iter_rows(named=True)]))
            own = own.join(said, _ALIKE).select(*WHOSE, "kind", "centavos", "event", "cause")
            changes[day] = _with_its_beginning(session, own, earlier_ids, day)
    return changes
