"""Reads what a run and the ECO's decisions say today of the intervals of some resource-days."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date
from typing import Any

import polars as pl
from sqlmodel import Session

from asmon_compliance._records.feedback import days_with_feedback, feedback_on, reported_breaches
from asmon_compliance._rules.model import BREACH, REVIEW
from asmon_compliance._runs.resource_days import ResourceDay, days_with_findings
from asmon_compliance._runs.results import EVIDENCE, KEY, Whose
from asmon_compliance._tables import RunRow
from asmon_compliance._verdicts.findings import verdicts_on
from asmon_kit.data.breaches import key_table, keys_of
from asmon_kit.messages.wire import Key

Row = dict[str, Any]
Findings = dict[Key, Row]

IS_A_FINDING = pl.col("outcome").is_in([BREACH, REVIEW]) | pl.col("decision").is_not_null()
"""The rules left it in breach or under review, or the ECO has decided it."""

_WAITS = "owed_datasets", "awaited_dataset", "first_day_to_flag"
_COLUMNS: list[str | pl.Expr] = [
    "provider",
    "outcome",
    "clauses",
    "review_clauses",
    EVIDENCE,
    "decision",
    "decide_ms",
    "doubts",
    "certification_digest",
    *_WAITS,
]


def rows_by_key(verdicts: pl.DataFrame | None, more_columns: Sequence[str | pl.Expr] = ()) -> Findings:
    if verdicts is None:
        return {}
    return dict(zip(keys_of(verdicts), verdicts.select(*_COLUMNS, *more_columns).iter_rows(named=True), strict=True))


def findings_among(
    verdicts: pl.DataFrame | None,
    reported: Mapping[Key, Sequence[str]] | None = None,
    more_columns: Sequence[str | pl.Expr] = (),
) -> Findings:
    """Return the findings among some verdicts, and the others in which the SO has reported a breach.

    Those have the SO's clauses as the ones under review.
    """
    if verdicts is None:
        return {}
    found = rows_by_key(verdicts.filter(IS_A_FINDING), more_columns)
    if others := {key: own for key, own in (reported or {}).items() if key not in found}:
        for key, row in rows_by_key(verdicts.join(key_table(others), KEY, "semi"), more_columns).items():
            found[key] = row | {"review_clauses": " ".join(others[key])}
    return found


def findings_on(session: Session, run: RunRow, days: Collection[ResourceDay], with_reported: bool = False) -> Findings:
    reported = reported_breaches(feedback_on(session, run.billing_period, days)) if with_reported else None
    return findings_among(verdicts_on(session, run, days), reported)


def days_in_question(session: Session, run: RunRow, provider: Whose = None) -> set[ResourceDay]:
    """Return the resource-days with a finding, and those of any provider on which the SO has spoken."""
    return days_with_findings(session, run, provider) | days_with_feedback(session, run.billing_period)


def breaches_in(found: Findings) -> dict[Key, str]:
    """Return each breach's provider, whether the rules or a decision found it."""
    return {key: row["provider"] for key, row in found.items() if (row["decision"] or row["outcome"]) == BREACH}


def undecided_in(found: Findings) -> set[Key]:
    """Return the reviews, and the SO's reports, that await the ECO."""
    return {key for key, row in found.items() if row["outcome"] != BREACH and not row["decision"]}


def doubted_breaches(found: Findings) -> dict[Key, list[str]]:
    return {key: row["doubts"].split() for key, row in found.items() if row["outcome"] == BREACH and row["doubts"]}


def awaited_datasets(row: Row, today: date) -> set[str]:
    """Return what an undecided breach waits for: data that is owed, and data that could clear it and is not yet due."""
    if row["decision"] or row["outcome"] != BREACH:
        return set()
    is_not_yet_due = row["first_day_to_flag"] and row["first_day_to_flag"] > str(today)
    return {*row["owed_datasets"].split(), *([row["awaited_dataset"]] if is_not_yet_due else [])}
