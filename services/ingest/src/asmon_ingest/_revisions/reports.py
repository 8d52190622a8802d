"""Weekly Dispatch Instruction Reports: their publication, when they are final, and their correction."""

from datetime import date

import polars as pl
from sqlalchemy import func
from sqlmodel import Session, col, select

from asmon.ingest.v1 import datasets_pb2, ingest_pb2
from asmon.ingest.v1 import discrepancies_pb2 as pb
from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._datasets.parts import NewBlock, Part
from asmon_ingest._reading.columns.headers import Coverage
from asmon_ingest._reading.messages import read_batches
from asmon_ingest._revisions import storage
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest._rules.discrepancies import final_time, publish_due
from asmon_ingest._tables import BlockRow, ReportRow
from asmon_kit.data.frames import from_parquet, to_parquet
from asmon_kit.errors import Invalid, NotNow, out_of_order
from asmon_kit.market.time import deadline_text
from asmon_kit.messages.wire import DATASET, GRID, ROLE, millis, timestamp
from asmon_kit.security.identity import caller

DIR = "DISPATCH_INSTRUCTIONS"


def weekly_reports(session: Session) -> list[pb.InstructionReport]:
    """Return every report that covers more than a day, oldest first."""
    day = col(BlockRow.day)
    spans = select(col(BlockRow.name), func.min(day), func.max(day)).where(
        BlockRow.dataset == DIR, BlockRow.span_days > 1, *Snapshot(session).removals.counted(BlockRow)
    )
    published = {(row.grid, row.first_day, row.last_day): row.publish_ms for row in session.exec(select(ReportRow))}
    stored = session.exec(spans.group_by(col(BlockRow.name), col(BlockRow.revision), col(BlockRow.span_days)))
    reports = []
    # A correction revises one day of its report, and is no report of its own.
    for last, first, grid in sorted({(last, first, grid) for grid, first, last in stored if first < last}):
        publish_ms = published.get((grid, first, last))
        reports.append(
            pb.InstructionReport(
                grid=GRID.number(grid),
                first_day=str(first),
                last_day=str(last),
                publish_due_time=timestamp(publish_due(last)),
                publish_time=timestamp(publish_ms),
                final_time=timestamp(publish_ms and final_time(publish_ms)),
                late=publish_ms is not None and publish_ms >= publish_due(last),
            )
        )
    return reports


def instructions(data: Snapshot, first: date, last: date, resource: str) -> list[pb.ReportedInstruction]:
    """Return the rows that the caller may see, in time order."""
    found = []
    for table in data.tables(DIR, first, last, [resource] if resource else ()):
        owners = data.owners(table.day) if caller().provider else {}
        for row in table.rows.iter_rows(named=True):
            if caller().sees(owners.get(row["resource_name"], "")):
                revision, time = row.pop("revision"), timestamp(row.pop("time"))
                typed = datasets_pb2.InstructionRow(**row, time=time)
                found.append(pb.ReportedInstruction(grid=GRID.number(table.grid), row=typed, revision=revision))
    return sorted(found, key=lambda each: (millis(each.row.time), each.row.resource_name))


def publication(session: Session, grid: str, day: date) -> ReportRow | None:
    query = select(ReportRow).where(ReportRow.grid == grid, ReportRow.first_day <= day, ReportRow.last_day >= day)
    return session.exec(query.order_by(col(ReportRow.publish_ms))).first()


def require_not_final(session: Session, part: Part, now_ms: int) -> None:
    for block in part.blocks if part.dataset == DIR else ():
        if (report := publication(session, block.name, block.day)) and now_ms >= (
            final_ms := final_time(report.publish_ms)
        ):
            message = (
                f"The {block.name} report for {block.day} has been final since {deadline_text(final_ms)}, "
                f"so {part.file_name} must give a reason."
            )
            raise NotNow("REPORT_FINAL", message)


def corrected(session: Session, discrepancy: pb.Discrepancy, limits: Limits) -> Part:
    """Return the day's report with the discrepancy mended. It keeps a weekly report's rank over the dailies."""
    grid, day = GRID.name(discrepancy.grid), date.fromisoformat(discrepancy.trading_day)
    tables = (table for table in Snapshot(session).tables(DIR, day, day) if table.grid == grid)
    if (table := next(tables, None)) is None:
        raise out_of_order(f"The {grid} report for {day} has been withdrawn. The SO must first submit another.")
    current = table.rows.drop("revision")
    is_wrong = (pl.col("resource_name") == discrepancy.resource_name) & (
        pl.col("time") == millis(discrepancy.wrong_time)
    )
    if discrepancy.HasField("wrong_time") and current.filter(is_wrong).is_empty():
        raise Invalid("BAD_FIELD", f"The report has no row for {discrepancy.resource_name} at that time.")
    batch = datasets_pb2.Batch(instructions=[discrepancy.right_row] if discrepancy.HasField("right_row") else [])
    parts, problems = read_batches(LAYOUTS[DIR], [batch], Coverage(day, day, grid), None, limits)
    if problems.errors:
        raise Invalid("BAD_FIELD", f"right_row, {problems.errors[0].column}: {problems.errors[0].cause}.")
    (part,), (block,) = parts, parts[0].blocks
    rows = pl.concat([current.filter(~is_wrong), from_parquet(block.content)])
    part.blocks, part.row_count = [NewBlock(block.name, block.day, to_parquet(rows), span_days=7)], len(rows)
    return part


def store_correction(session: Session, discrepancy: pb.Discrepancy, limits: Limits) -> int:
    part, day = corrected(session, discrepancy, limits), discrepancy.trading_day
    submission = ingest_pb2.Submission(
        party=caller().party,
        receive_time=discrepancy.answer_time,
        reason=f"{discrepancy.discrepancy_id}: {discrepancy.answer}",
        parts=[
            ingest_pb2.Part(
                dataset=DATASET.number(DIR),
                source=ROLE.number("SO"),
                row_count=part.row_count,
                first_day=day,
                last_day=day,
            )
        ],
    )
    storage.store(session, submission, [part])
    return submission.revision
