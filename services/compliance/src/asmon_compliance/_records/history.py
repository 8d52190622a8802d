"""Reads a period's rounds and cases, and today's verdicts, into the model of standing."""

from collections.abc import Collection, Iterator
from datetime import date
from functools import lru_cache
from typing import Any

import polars as pl
from sqlmodel import Session, col, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._rules.model import BREACH, REVIEW
from asmon_compliance._rules.process.standing import History, Notification
from asmon_compliance._runs import results
from asmon_compliance._runs.results import EVIDENCE, KEY, Whose, results_of, verdicts_by_day, with_findings
from asmon_compliance._tables import CaseIntervalsRow, CaseRow, FeedbackRow, RoundRow, RunRow
from asmon_compliance._verdicts.messages import key_of
from asmon_kit.market.time import trading_day
from asmon_kit.messages.wire import Key, Names

Row = dict[str, Any]
RULING: "Names[pb.CaseInterval.Ruling.ValueType]" = Names(pb.CaseInterval.Ruling)
HAS_STORY = pl.col("outcome").is_in([BREACH, REVIEW]) | pl.col("decision").is_not_null()
_WAITS = "owed_datasets", "awaited_dataset", "first_day_to_flag"
_COLUMNS = [*KEY, "provider", "outcome", "clauses", "review_clauses", EVIDENCE, "decision", "doubts", *_WAITS]


@lru_cache(maxsize=16)
def _round(findings: bytes) -> tuple[dict[Key, str], int]:
    """Each breach's provider, and the round that this one replaced."""
    parsed = settlement_pb2.Findings.FromString(findings)
    return {Key.of(breach.key): breach.provider for breach in parsed.breaches}, parsed.replaces_round


@lru_cache(maxsize=512)
def _notifications(case_message: bytes, intervals_message: bytes) -> list[Notification[Key]]:
    case = pb.Case.FromString(case_message)
    return [
        Notification(
            provider=case.provider,
            interval=Key.of(each.breach.key),
            case_id=case.case_id,
            round=case.round,
            notice_id=case.notice_id,
            is_claimed=each.claimed and case.state != case.STATE_LATE_REQUEST,
            # What a report lifts only because a later round has cleared it is no ruling.
            ruling="" if each.corrected else RULING.label(each.ruling),
            reason=each.breach.decision_reason,
            is_reported=case.state == case.STATE_REPORTED,
            is_reinstated=each.reinstated,
        )
        for each in pb.Case.FromString(intervals_message).intervals
    ]


def history_of(session: Session, billing_period: str) -> History[Key]:
    stored = {
        row.round: _round(row.findings)
        for row in session.exec(select(RoundRow).filter_by(billing_period=billing_period))
    }
    replaced = {number for _, number in stored.values()}
    rounds = {number: breaches for number, (breaches, _) in stored.items()}
    cases = select(col(CaseRow.message), col(CaseIntervalsRow.message)).where(
        CaseRow.billing_period == billing_period, CaseIntervalsRow.case_id == CaseRow.case_id
    )
    notifications = (each for case, intervals in session.exec(cases) for each in _notifications(case, intervals))
    return History(rounds, notifications, replaced)


def findings_by_key(session: Session, run: RunRow, provider: Whose = None) -> dict[Key, Row]:
    """The verdicts that the rules left in breach or under review, and any others that the ECO has decided."""
    return {
        key_of(row): row
        for _, verdicts in verdicts_by_day(session, with_findings(run.number, provider))
        for row in verdicts.filter(HAS_STORY).select(_COLUMNS).iter_rows(named=True)
    }


def verdicts_on(session: Session, run: RunRow, units: Collection[tuple[str, date]]) -> dict[Key, Row]:
    """Every verdict of some resource-days."""

    def rows() -> Iterator[Row]:
        for resource, day in sorted(units):
            if resource and (result := session.exec(results_of(run.number, resource=resource, day=day)).first()):
                yield from results.verdicts(session, [result]).select(_COLUMNS).iter_rows(named=True)

    return {key_of(row): row for row in rows()}


def units_of(keys: Collection[Key]) -> set[tuple[str, date]]:
    return {(key.resource_name, trading_day(key.interval_end_time)) for key in keys}


def breaches_in(found: dict[Key, Row]) -> dict[Key, str]:
    """Each breach's provider, by the rules or by a decision."""
    return {key: row["provider"] for key, row in found.items() if (row["decision"] or row["outcome"]) == BREACH}


def feedback_of(session: Session, billing_period: str) -> list[pb.Feedback]:
    rows = session.exec(select(FeedbackRow).filter_by(billing_period=billing_period).order_by(col(FeedbackRow.id)))
    return [pb.Feedback.FromString(row.message) for row in rows]


def reported_by_the_so(session: Session, billing_period: str) -> dict[Key, list[str]]:
    """The clauses of each breach that the SO has reported."""
    reports = (each for each in feedback_of(session, billing_period) if each.breached_clauses)
    return {Key.of(each.key): list(each.breached_clauses) for each in reports}


def with_reported(session: Session, run: RunRow, found: dict[Key, Row]) -> dict[Key, Row]:
    """Adds the verdicts in which the SO has reported a breach, with its clauses as those under review."""
    reported = {key: own for key, own in reported_by_the_so(session, run.billing_period).items() if key not in found}
    rows = verdicts_on(session, run, units_of(reported))
    return found | {key: rows[key] | {"review_clauses": " ".join(own)} for key, own in reported.items() if key in rows}


def undecided_in(found: dict[Key, Row]) -> set[Key]:
    """Of what `with_reported` gives: the reviews and the SO's reports that await the ECO."""
    return {key for key, row in found.items() if row["outcome"] != BREACH and not row["decision"]}
