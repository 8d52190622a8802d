"""A run's breaches in one billing period, as settlement takes them."""

from sqlmodel import Session, col, select

from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._runs.results import verdicts_by_day, with_findings
from asmon_compliance._runs.runs import cut_short_at, editions_of
from asmon_compliance._tables import RunResultRow, RunRow
from asmon_compliance._verdicts.messages import breaches
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.wire import timestamp


def findings_of(session: Session, run: RunRow, period: BillingPeriod) -> settlement_pb2.Findings:
    in_period, editions = col(RunResultRow.day).between(period.first_day, period.last_day), editions_of(run)
    days = sorted(
        session.exec(select(col(RunResultRow.day)).where(RunResultRow.run_number == run.number, in_period).distinct())
    )
    findings = settlement_pb2.Findings(
        billing_period=str(period),
        run_id=run.run_id,
        revision=run.revision,
        trading_days=map(str, days),
        rulebooks=editions.names(days[0], days[-1]) if days else [],
        notes=editions.notes(days[-1]) if days else [],
        request_days=editions.for_cycle(period).request_due_days,
        ended_by_time=timestamp(cut_short_at(run)),
    )
    for _, verdicts in verdicts_by_day(session, with_findings(run.number).where(in_period)):
        findings.breaches.extend(breaches(verdicts))
    return findings
