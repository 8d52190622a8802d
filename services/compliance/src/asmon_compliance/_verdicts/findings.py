"""A run's breaches in one billing period, as settlement and notices take them."""

from collections.abc import Collection

import polars as pl
from sqlmodel import Session, col, select

from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._rules.model import BREACH
from asmon_compliance._runs import results
from asmon_compliance._runs.resource_days import ResourceDay, by_resource, days_with_findings, results_on
from asmon_compliance._runs.results import FINAL_CLAUSES, FINAL_OUTCOME, KEY
from asmon_compliance._runs.runs import cut_short_at, editions_of
from asmon_compliance._tables import RunResultRow, RunRow
from asmon_kit.data.breaches import Piece, pieces_of
from asmon_kit.market.time import BillingPeriod, trading_day
from asmon_kit.messages.wire import Key, timestamp
from asmon_kit.security.identity import caller


def findings_header(session: Session, run: RunRow, period: BillingPeriod) -> settlement_pb2.Findings:
    """Return all that a run's findings say, but for their breaches."""
    in_period, editions = col(RunResultRow.day).between(period.first_day, period.last_day), editions_of(run)
    days = sorted(
        session.exec(select(col(RunResultRow.day)).where(RunResultRow.run_number == run.number, in_period).distinct())
    )
    return settlement_pb2.Findings(
        billing_period=str(period),
        run_id=run.run_id,
        revision=run.revision,
        trading_days=map(str, days),
        rulebooks=editions.names(days[0], days[-1]) if days else [],
        notes=editions.notes(days[-1]) if days else [],
        request_days=editions.for_cycle(period).request_due_days,
        deemed_receipt_days=editions.for_cycle(period).deemed_receipt_days,
        ended_by_time=timestamp(cut_short_at(run)),
    )


def verdicts_on(session: Session, run: RunRow, days: Collection[ResourceDay]) -> pl.DataFrame | None:
    """Return every verdict of some resource-days, or None where the run has assessed none of them."""
    found = results_on(session, run, days)
    return results.verdicts(session, found) if found else None


def breaches_among(verdicts: pl.DataFrame) -> pl.DataFrame:
    """Return the intervals in breach, whether by the rules or by a decision."""
    reason = pl.concat_str(
        pl.col("reason").replace("", None),
        pl.format("The ECO decided: {}", "decision_brief"),
        separator=" ",
        ignore_nulls=True,
    )
    in_breach = verdicts.filter(FINAL_OUTCOME == BREACH)
    return in_breach.select(*KEY, "provider", clauses=FINAL_CLAUSES, reason=reason, doubts="doubt_details")


def breaches_of(session: Session, run: RunRow, period: BillingPeriod) -> list[Piece]:
    days = (each for each in days_with_findings(session, run) if period.first_day <= each[1] <= period.last_day)
    verdicts = (results.verdicts(session, results_on(session, run, own)) for own in by_resource(days))
    return [piece for own in verdicts for piece in pieces_of(breaches_among(own))]


def nearest_judged(session: Session, run: RunRow, key: Key, direction: int) -> int | None:
    """Return the end of the caller's nearest interval with a verdict on the same reserve: later, or with -1 earlier."""
    own = session.exec(results.results_of(run.number, caller().provider, key.resource_name)).all()
    for result in own[::direction]:
        if (result.day - trading_day(key.interval_end_time)).days * direction >= 0:
            ends_ms = results.verdicts(session, [result]).filter(reserve_type=key.reserve_type)["interval_end_time"]
            if beyond := [each for each in ends_ms.to_list() if (each - key.interval_end_time) * direction > 0]:
                return int(min(beyond) if direction > 0 else max(beyond))
    return None
