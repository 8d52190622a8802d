"""Takes data back: by withdrawing a submission, or by replacing whole days."""

from collections.abc import Iterator, Sequence

import polars as pl
from sqlmodel import Session, col, select

from asmon.ingest.v1 import discrepancies_pb2
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._datasets.parts import Part
from asmon_ingest._reading.columns.headers import Coverage
from asmon_ingest._revisions import storage, submissions
from asmon_ingest._revisions.removals import starting_day
from asmon_ingest._revisions.reports import DIR
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest._tables import BlockRow, DiscrepancyRow, ReplacementRow, WithdrawalRow
from asmon_kit.errors import Denied, out_of_order
from asmon_kit.market.time import day_start, stamp
from asmon_kit.messages.wire import GRID, ROLE, timestamp
from asmon_kit.security.identity import caller


def withdraw(session: Session, revision: int, reason: str, now_ms: int) -> pb.Submission:
    submission = submissions.find(session, revision)
    if submission.withdraws_revision:
        raise out_of_order(f"Revision {revision} is itself a withdrawal. To bring the data back, submit it again.")
    if others := {ROLE.label(part.source) for part in submission.parts} - caller().roles:
        raise Denied("WRONG_SOURCE", f"Revision {revision} holds data that only the {min(others)} may withdraw.")
    if by := Snapshot(session).removals.withdrawn.get(revision):
        raise out_of_order(f"Revision {revision} has been withdrawn already, in revision {by}.")
    _require_no_discrepancy_on(session, revision)
    withdrawal = pb.Submission(
        party=caller().party,
        person=caller().person,
        receive_time=timestamp(now_ms),
        reason=reason,
        withdraws_revision=revision,
    )
    storage.store(session, withdrawal, [])
    session.add(WithdrawalRow(revision=withdrawal.revision, withdrawn_revision=revision))
    return withdrawal


def _require_no_discrepancy_on(session: Session, revision: int) -> None:
    """A validated discrepancy is stored as a copy of its report's day, which would outlive the report."""
    days = select(col(BlockRow.name), col(BlockRow.day)).where(BlockRow.dataset == DIR, BlockRow.revision == revision)
    reported = {(grid, str(day)) for grid, day in session.exec(days)}
    for row in session.exec(select(DiscrepancyRow)) if reported else ():
        found = discrepancies_pb2.Discrepancy.FromString(row.message)
        if found.revision >= revision and (GRID.label(found.grid), found.trading_day) in reported:
            raise out_of_order(
                f"{found.discrepancy_id} was validated against this report, so it cannot be withdrawn. "
                "Submit the right report, which takes its place."
            )


def replace_days(session: Session, revision: int, parts: Sequence[Part], days: Coverage, kept_from: int) -> None:
    """A Dispatch Instruction Report needs no such record, as it always replaces its days."""
    named = {(part.dataset, name) for part in parts if part.dataset != DIR for name in part.names}
    session.add_all(
        ReplacementRow(
            revision=revision,
            dataset=dataset,
            name=name,
            first_day=days.first_day,
            last_day=days.last_day,
            kept_from_revision=kept_from or revision,
        )
        for dataset, name in sorted(named)
    )


def left_standing(data: Snapshot, part: Part, days: Coverage) -> Iterator[str]:
    """Say what a replacement leaves that its sender may well have meant to remove."""
    layout = LAYOUTS[part.dataset]
    if part.dataset != DIR and not part.names:
        yield "it names nothing, so it replaces nothing; to take a whole submission back, withdraw it"
    if layout.day_field or "start_time" not in layout.key or not part.blocks:
        return
    stored, own = data.table(part.dataset), storage.rows_in(part)
    earlier = stored.filter(starting_day(layout) < days.first_day).join(own, list(layout.key), "anti")
    if "end_time" in earlier:
        earlier = earlier.filter((pl.col("end_time") >= day_start(days.first_day)).fill_null(True))
    # Of rows that hold until the next, only one that starts after this submission's own can outrank it.
    latest_own = own.group_by("resource_name").agg(own_start=pl.col("start_time").max())
    outranks = pl.lit(part.dataset == "OUTAGES") | (pl.col("start_time") > pl.col("own_start"))
    for row in earlier.join(latest_own, "resource_name").filter(outranks).iter_rows(named=True):
        yield (
            f"{row['resource_name']} keeps its row from {stamp(row['start_time'])[:-3]} of revision {row['revision']}, "
            "which starts before the days covered; cover that day to replace it"
        )
