"""Stores each resource-day's verdicts and evidence, and reads them back with the ECO's decisions."""

import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from enum import Enum, auto
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl
import sqlalchemy as sa
from pydantic import BaseModel
from sqlmodel import Session, col, false, or_, select
from sqlmodel.sql.expression import SelectOfScalar

from asmon_compliance._inputs import wordings
from asmon_compliance._inputs.inputs import Input
from asmon_compliance._rules.dispatchable.calls import Call
from asmon_compliance._rules.model import BREACH, OUTCOMES, Instruction, Level
from asmon_compliance._rules.spinning.excuses import Excuse
from asmon_compliance._rules.spinning.instructions import AssessedInstruction
from asmon_compliance._rules.spinning.sustained import SustainedPart
from asmon_compliance._rules.verdicts import Assessment, HourFingerprint
from asmon_compliance._runs import doubts, long_reasons
from asmon_compliance._runs.builds import THIS_BUILD
from asmon_compliance._tables import DecisionRow, EvidenceRow, ResultRow, ResultWordingRow, RunResultRow, VerdictsRow
from asmon_kit.data.frames import from_arrow, to_arrow
from asmon_kit.market.time import INTERVAL_MS
from asmon_kit.storage.database import fetch

KEY = ["resource_name", "reserve_type", "interval_end_time"]
FINAL_OUTCOME = pl.coalesce("decision", "outcome")
EVIDENCE = pl.when(pl.col("evidence_digest") != "").then("evidence_digest").otherwise("outcome")
"""What a decision holds by. Where the rules found nothing, it holds for as long as their verdict is the same."""

FINAL_CLAUSES = pl.coalesce("decision_clauses", "clauses")

_DECIDED_ON = {
    "resource_name": pl.String,
    "reserve_type": pl.String,
    "interval_end_time": pl.Int64,
    "evidence_digest": pl.String,
}
_DECISION = {
    "decision": pl.String,
    "decision_clauses": pl.String,
    "decision_reason": pl.String,
    "decision_party": pl.String,
    "decide_ms": pl.Int64,
    "decision_brief": pl.String,
    "decision_person": pl.String,
}
_DECISION_COLUMNS = (
    "answered_by",
    "day",
    *_DECIDED_ON,
    "outcome",
    "clauses",
    "reason",
    "party",
    "decide_ms",
    "reason",
    "person",
)
"""The columns of DecisionRow that are read. After the first two, they fill _DECIDED_ON and _DECISION."""
_NO_DECISION = [pl.Series(name, [None], kind) for name, kind in _DECISION.items()]
_STORED_TYPES = ("CONTINGENCY", "DISPATCHABLE", "REGULATING")
"""A stored reserve type is its place in this, so a new one goes at the end."""

_SELDOM_STORED = (
    "doubts",
    "doubt_details",
    "earlier_digest",
    "owed_datasets",
    "awaited_dataset",
    "first_day_to_flag",
    "review_cause",
    "certification_digest",
)
"""Columns of verdicts that are stored only where they hold something, and are otherwise read as empty."""


class Nobody(Enum):
    NOBODY = auto()


Whose = str | Nobody | None
"""One provider's results, nobody's, or with None everyone's."""


class StoredFinding(BaseModel):
    reserve_type: str
    outcome: str
    clause: str
    intervals: list[int]
    reason: str
    missing_dataset: str
    cause_ms: int | None
    basis: str = ""
    levels: list[Level] = []


class SpinningRecord(BaseModel):
    """The evidence for one type of regulating or contingency reserve."""

    sustained_parts: list[SustainedPart]
    instructions: list[AssessedInstruction]
    fingerprints: dict[int, HourFingerprint]
    unknown_setpoints: list[tuple[int, int]]
    excuses: list[Excuse] = []


class Record(BaseModel):
    """The evidence that is not in columns."""

    findings: list[StoredFinding]
    calls: list[Call]
    revisions: list[int]
    spinning: dict[str, SpinningRecord] = {}
    output_limit_mw: float | None = None
    log_rows: list[Instruction] = []


@dataclass(frozen=True)
class NewResult:
    row: ResultRow
    verdicts: bytes
    record: bytes
    events: bytes
    commands: bytes
    wordings: Sequence[ResultWordingRow] = ()


def _pack(tables: Sequence[tuple[str, dict[str, Any]]], **same: str) -> bytes:
    """Return the columns of each reserve type as one table."""
    frames = []
    for reserve_type, columns in tables:
        if columns and (count := len(next(iter(columns.values())))):
            constants = [pl.Series(name, [value]).new_from_index(0, count) for name, value in same.items()]
            kind = pl.Series("reserve_type", np.full(count, _STORED_TYPES.index(reserve_type), np.uint8))
            own = (pl.Series(name, values, nan_to_null=True) for name, values in columns.items())
            frames.append(pl.DataFrame([*constants, kind, *own]))
    return to_arrow(_stacked(frames)) if frames else b""


def _stacked(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Stack frames by their columns' names, as results of different releases, or with and without doubts, differ in
    those.
    """
    return pl.concat(frames, how="diagonal", rechunk=True) if len(frames) > 1 else frames[0]


def _unpack(blobs: Sequence[bytes]) -> pl.DataFrame:
    rows = _stacked([from_arrow(blob) for blob in blobs])
    names = pl.Series("reserve_type", _STORED_TYPES).gather(rows["reserve_type"])
    return rows.replace_column(rows.get_column_index("reserve_type"), names)


def _verdict_columns(assessment: Assessment, day_start_ms: int) -> dict[str, Any]:
    if not (assessment.doubts or assessment.waits):
        return assessment.verdicts
    intervals = ((assessment.verdicts["interval_end_time"] - day_start_ms) // INTERVAL_MS - 1).tolist()
    own = [assessment.doubts.get(interval, []) for interval in intervals]
    waits = [assessment.waits.get(interval) for interval in intervals]
    return assessment.verdicts | {
        "doubts": list(map(doubts.codes_text, own)),
        "doubt_details": list(map(doubts.details_text, own)),
        "owed_datasets": [" ".join(dataset for doubt in each for dataset in doubt.owed_datasets) for each in own],
        "awaited_dataset": [wait.dataset if wait else "" for wait in waits],
        "first_day_to_flag": [str(wait.first_day_to_flag) if wait else "" for wait in waits],
    }


def _spinning_record(assessment: Assessment) -> SpinningRecord:
    unknown = assessment.unknown_setpoints
    return SpinningRecord.model_construct(
        sustained_parts=assessment.measured.sustained_parts,
        instructions=assessment.measured.instructions,
        fingerprints=assessment.fingerprints,
        unknown_setpoints=list(zip(unknown.start_ms.tolist(), unknown.end_ms.tolist(), strict=True)),
        excuses=assessment.measured.excuses,
    )


def encode(resource: str, source: Input, rulebook: str, assessments: Sequence[Assessment]) -> NewResult:
    counts = Counter(outcome for each in assessments for outcome in each.verdicts["outcome"])
    gaps = Counter(
        dataset
        for each in assessments
        for missing in each.verdicts["missing_datasets"]
        if missing
        for dataset in missing.split()
    )
    columns = [(each.reserve_type, _verdict_columns(each, source.day.start_ms)) for each in assessments]
    doubted = Counter(
        outcome
        for _, own in columns
        for outcome, codes in zip(own["outcome"], own.get("doubts", ()), strict=False)
        if codes
    )
    row = ResultRow(
        resource_name=resource,
        day=source.day.day,
        provider=source.provider,
        grid=source.day.grid,
        rulebook=rulebook,
        computed_by=THIS_BUILD,
        gaps=dict(gaps),
        reads=source.reads,
        doubted=doubted.total(),
        doubted_breach=doubted[BREACH],
        lacks_report=any(each.lacks_report for each in assessments),
        **{outcome.lower(): counts[outcome] for outcome in OUTCOMES},
    )
    findings = [
        StoredFinding.model_validate(
            vars(finding) | {"reserve_type": each.reserve_type, "intervals": np.flatnonzero(finding.intervals).tolist()}
        )
        for each in assessments
        for finding in each.measured.findings
    ]
    record = Record(
        findings=findings,
        calls=[call for each in assessments for call in each.calls],
        revisions=source.revisions,
        spinning={
            each.reserve_type: _spinning_record(each) for each in assessments if each.reserve_type != "DISPATCHABLE"
        },
        output_limit_mw=next((each.output_limit_mw for each in assessments), None),
        log_rows=[row for each in assessments[:1] for row in each.log_rows],
    )
    return NewResult(
        row,
        _pack(
            columns,
            resource_name=resource,
            provider=source.provider,
            rulebook=rulebook,
        ),
        zlib.compress(record.model_dump_json().encode(), 1),
        _pack([(each.reserve_type, each.measured.events) for each in assessments]),
        _pack([(each.reserve_type, each.measured.commands) for each in assessments]),
        list(wordings.wordings_in(record.log_rows, source.day.day)),
    )


def store(session: Session, run_number: int, results: Sequence[NewResult]) -> None:
    session.add_all(result.row for result in results)
    session.flush()
    for result in results:
        row = result.row
        assert row.id is not None
        session.add(VerdictsRow(result_id=row.id, content=result.verdicts))
        session.add(EvidenceRow(result_id=row.id, record=result.record, events=result.events, commands=result.commands))
        session.add(RunResultRow(run_number=run_number, day=row.day, resource_name=row.resource_name, result_id=row.id))
        for wording in result.wordings:
            wording.result_id = row.id
            session.add(wording)


def results_of(
    run_number: int,
    provider: Whose = None,
    resource: str = "",
    day: date | None = None,
    outcomes: Sequence[str] = (),
) -> SelectOfScalar[ResultRow]:
    """Return a run's results in the order of day and resource; with `outcomes`, those that have one of them."""
    query = (
        select(ResultRow)
        .join(RunResultRow, col(RunResultRow.result_id) == ResultRow.id)
        .where(RunResultRow.run_number == run_number)
    )
    if provider is Nobody.NOBODY:
        query = query.where(false())
    elif provider is not None:
        query = query.where(ResultRow.provider == provider)
    if resource:
        query = query.where(RunResultRow.resource_name == resource)
    if day:
        query = query.where(RunResultRow.day == day)
    if outcomes:
        query = query.where(
            sum(
                (getattr(ResultRow, outcome.lower()) for outcome in outcomes[1:]),
                getattr(ResultRow, outcomes[0].lower()),
            )
            > 0
        )
    return query.order_by(col(RunResultRow.day), col(RunResultRow.resource_name))


def with_findings(run_number: int, provider: Whose = None) -> SelectOfScalar[ResultRow]:
    """Return a run's results that have a breach or a review, or on whose day the ECO has decided something."""
    is_decided = sa.exists().where(
        col(DecisionRow.day) == ResultRow.day, col(DecisionRow.resource_name) == ResultRow.resource_name
    )
    return results_of(run_number, provider).where(or_(ResultRow.breach + ResultRow.review > 0, is_decided))


def builds_of(session: Session, run_number: int) -> list[str]:
    """Return the builds that computed a run's results."""
    builds = results_of(run_number).order_by(None).with_only_columns(col(ResultRow.computed_by)).distinct()
    return sorted(fetch(session, builds).scalars())


def verdicts(session: Session, results: Sequence[ResultRow], last_decision: int | None = None) -> pl.DataFrame:
    """Return some results' verdicts in order, each with the latest decision that was taken on the same evidence.

    With `last_decision`, the decisions after that one are left out.
    """
    ids = [result.id for result in results]
    blobs = dict(
        session.exec(
            select(col(VerdictsRow.result_id), col(VerdictsRow.content)).where(col(VerdictsRow.result_id).in_(ids))
        ).all()
    )
    rows = _unpack([blobs[result_id or 0] for result_id in ids])
    rows = rows.hstack(
        [pl.Series(name, [""]).new_from_index(0, len(rows)) for name in _SELDOM_STORED if name not in rows]
    )
    if any(rows[name].has_nulls() for name in _SELDOM_STORED):
        rows = rows.with_columns(pl.col(_SELDOM_STORED).fill_null(""))
    taken = sa.select(*(getattr(DecisionRow, name) for name in _DECISION_COLUMNS)).where(
        col(DecisionRow.day).in_({result.day for result in results}),
        col(DecisionRow.resource_name).in_({result.resource_name for result in results}),
    )
    taken = taken if last_decision is None else taken.where(col(DecisionRow.id) <= last_decision)
    owners = {(result.resource_name, result.day): result.provider for result in results}
    found = [
        (resource, *cells)
        for answered_by, day, resource, *cells in fetch(session, taken.order_by(col(DecisionRow.id)))
        if answered_by in ("", owners.get((resource, day)))
    ]
    if not found:
        return rows.hstack([column.new_from_index(0, len(rows)) for column in _NO_DECISION])
    decisions = pl.DataFrame(found, _DECIDED_ON | _DECISION, orient="row")
    if whole := long_reasons.in_full(session, decisions["decision_reason"].unique()):
        decisions = decisions.with_columns(pl.col("decision_reason").replace(whole))
    on = list(_DECIDED_ON)
    rows = rows.with_columns(evidence_digest=EVIDENCE)
    # A decision taken before the rules were corrected is on the same evidence too.
    earlier = (
        rows.filter(pl.col("earlier_digest") != "")
        .select(*KEY, pl.col("earlier_digest").str.split(" ").list.unique(), now="evidence_digest")
        .explode("earlier_digest")
    )
    decisions = (
        decisions.join(earlier, left_on=on, right_on=[*KEY, "earlier_digest"], how="left", maintain_order="left")
        .with_columns(evidence_digest=pl.coalesce("now", "evidence_digest"))
        .drop("now")
    )
    return rows.join(decisions.unique(on, keep="last"), on, "left", maintain_order="left")


def verdicts_by_day(session: Session, query: SelectOfScalar[ResultRow]) -> Iterator[tuple[date, pl.DataFrame]]:
    for day, results in groupby(session.exec(query).all(), lambda result: result.day):
        yield day, verdicts(session, list(results))


def evidence(session: Session, result: ResultRow) -> tuple[Record, pl.DataFrame | None, pl.DataFrame | None]:
    """Return the record, the events and the commands."""
    row = session.get_one(EvidenceRow, result.id)
    events, commands = (_unpack([blob]) if blob else None for blob in (row.events, row.commands))
    return Record.model_validate_json(zlib.decompress(row.record)), events, commands


def events_of(session: Session, results: Sequence[ResultRow]) -> Iterator[tuple[ResultRow, pl.DataFrame]]:
    """Return the frequency events of those results that have some."""
    by_id = {result.id: result for result in results}
    stored = select(col(EvidenceRow.result_id), col(EvidenceRow.events)).where(col(EvidenceRow.result_id).in_(by_id))
    return ((by_id[result_id], _unpack([blob])) for result_id, blob in session.exec(stored) if blob)
