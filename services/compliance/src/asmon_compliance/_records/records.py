"""Stores cycles, cases and the audit trail."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sqlmodel import Session, col, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._platform import Platform
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.rulebook import Editions
from asmon_compliance._runs import long_reasons
from asmon_compliance._runs.runs import editions_of, find_run
from asmon_compliance._tables import (
    AuditRow,
    CaseIntervalsRow,
    CaseRow,
    CycleRow,
    ReportRow,
    RoundRow,
    RunResultRow,
    SharedDetailRow,
)
from asmon_kit.errors import NotFound, out_of_order
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.wire import timestamp
from asmon_kit.security.identity import acting_person, caller

ITSELF = "asmon"
"""The party of what happens unasked. No certificate can carry it, as parties are upper case."""


@dataclass(frozen=True)
class Act:
    """One party's step in one period, within a transaction."""

    session: Session
    period: BillingPeriod
    party: str
    now_ms: int
    rules: Rules
    person: str = ""

    @classmethod
    def now(cls, platform: Platform, session: Session, period: BillingPeriod, party: str = ITSELF) -> "Act":
        person = "" if party == ITSELF else acting_person()
        return cls(session, period, party, platform.clock(), cycle_rules(platform, session, period), person)

    def audit(
        self,
        action: str,
        detail: str,
        reason: str = "",
        due_ms: int | None = None,
        provider: str | None = None,
        case: pb.Case | None = None,
        for_operators: str = "",
    ) -> None:
        """Without a provider or a case, the entry concerns the whole period, and every provider sees its detail.

        `for_operators` adds to such a detail what may speak of any provider. That, and the reason, no provider sees.
        """
        provider, case_id = (case.provider, case.case_id) if case else (provider, "")
        entry = pb.AuditEntry(
            time=timestamp(self.now_ms),
            party=self.party,
            person=self.person,
            action=action,
            detail=f"{detail}; {for_operators}" if for_operators else detail,
            reason=reason,
            late=due_ms is not None and self.now_ms >= due_ms,
            provider=provider or "",
            case_id=case_id,
        )
        row = AuditRow(
            billing_period=str(self.period), provider=provider, case_id=case_id, message=entry.SerializeToString()
        )
        self.session.add(row)
        if provider is None:
            self.session.flush()
            assert row.id is not None
            self.session.add(SharedDetailRow(audit_id=row.id, detail=detail))

    def cycle(self) -> CycleRow:
        cycle = self.session.get(CycleRow, str(self.period))
        if cycle is None or not cycle.run_id:
            raise out_of_order(f"The billing period {self.period} must first be assessed.")
        return cycle


def editions_for(platform: Platform, session: Session, cycle: CycleRow | None) -> Editions:
    """A consolidated period keeps its rulebook, across upgrades too, until the ECO asks for another."""
    kept = cycle and (cycle.rulebook_run_id or cycle.consolidated_run_id)
    return editions_of(find_run(session, kept)) if kept else platform.official_editions


def has_results(session: Session, cycle: CycleRow) -> bool:
    """Whether its run found any reserve schedule."""
    return (
        session.exec(select(RunResultRow).filter_by(run_number=find_run(session, cycle.run_id).number).limit(1)).first()
        is not None
    )


def cycle_rules(platform: Platform, session: Session, period: BillingPeriod) -> Rules:
    return editions_for(platform, session, session.get(CycleRow, str(period))).for_cycle(period)


def audit_entries(session: Session, rows: Sequence[AuditRow]) -> list[pb.AuditEntry]:
    """As the caller may see them."""
    entries = [pb.AuditEntry.FromString(row.message) for row in rows]
    if caller().provider:
        shared = select(SharedDetailRow).where(col(SharedDetailRow.audit_id).in_([row.id for row in rows]))
        detail_of = {each.audit_id: each.detail for each in session.exec(shared)}
        for row, entry in zip(rows, entries, strict=True):
            if row.provider is None:
                entry.reason, entry.detail = "", detail_of.get(row.id or 0, "")
    return entries


def unclosed_periods(session: Session) -> list[BillingPeriod]:
    names = session.exec(select(col(CycleRow.billing_period)).where(CycleRow.state != "CLOSED"))
    return [BillingPeriod.parse(name) for name in names]


def periods_under_way(session: Session) -> list[BillingPeriod]:
    """Those in which the clock, or another service, can take a step."""
    names = select(col(CycleRow.billing_period)).where(
        col(CycleRow.state).not_in(["FLAGGING", "FEEDBACK_GIVEN", "CLOSED"])
    )
    return [BillingPeriod.parse(name) for name in session.exec(names)]


def cycle_message(cycle: CycleRow, values: Rules) -> pb.Cycle:
    period = BillingPeriod.parse(cycle.billing_period)
    return pb.Cycle(
        billing_period=cycle.billing_period,
        state=pb.Cycle.State.Value(f"STATE_{cycle.state}"),
        run_id=cycle.run_id,
        furnished_run_id=cycle.furnished_run_id,
        consolidated_run_id=cycle.consolidated_run_id,
        round=cycle.round,
        results_due_time=timestamp(rules.results_due(period, values)),
        consolidation_due_time=timestamp(rules.consolidation_due(period, values)),
        report_due_time=timestamp(rules.report_due(period, values)),
        feedback_due_time=timestamp(cycle.furnish_ms and rules.feedback_due(period, cycle.furnish_ms, values)),
    )


def frozen_findings(session: Session, billing_period: str, round_number: int) -> settlement_pb2.Findings:
    return settlement_pb2.Findings.FromString(session.get_one(RoundRow, (billing_period, round_number)).findings)


def state_of(case: pb.Case) -> str:
    return pb.Case.State.Name(case.state).removeprefix("STATE_")


def take_step(case: pb.Case, step: str) -> None:
    case.state = pb.Case.State.Value(f"STATE_{rules.CASE.after(state_of(case), step)}")


def find_case(session: Session, case_id: str) -> pb.Case:
    """A case that the caller may see, without its intervals."""
    row = session.exec(select(CaseRow).where(CaseRow.case_id == case_id)).first()
    if row is None or not caller().sees(row.provider):
        raise NotFound(f"case {case_id!r}")
    return pb.Case.FromString(row.message)


def cases_of(session: Session, billing_period: str) -> list[pb.Case]:
    rows = session.exec(select(CaseRow).where(CaseRow.billing_period == billing_period).order_by(col(CaseRow.id)))
    return [pb.Case.FromString(row.message) for row in rows]


def with_undelivered_report(session: Session) -> set[str]:
    """The cases whose report has not yet reached both settlement and notices."""
    return set(session.exec(select(col(ReportRow.case_id)).where(~col(ReportRow.is_delivered))))


def save_case(session: Session, case: pb.Case) -> None:
    row = session.exec(select(CaseRow).where(CaseRow.case_id == case.case_id)).first()
    row = row or CaseRow(
        case_id=case.case_id, billing_period=case.billing_period, provider=case.provider, state="", message=b""
    )
    row.state, row.message = state_of(case), case.SerializeToString()
    session.add(row)


def intervals_of(session: Session, case: pb.Case) -> Sequence[pb.CaseInterval]:
    return pb.Case.FromString(session.get_one(CaseIntervalsRow, case.case_id).message).intervals


def save_intervals(session: Session, case: pb.Case, intervals: Sequence[pb.CaseInterval]) -> None:
    """A long reason that many of them share is cut short in each, also in the caller's copies."""
    copies = Counter(each.breach.decision_reason for each in intervals)
    to_keep = {reason: long_reasons.for_copies(session, reason, count) for reason, count in copies.items()}
    for each in intervals:
        each.breach.decision_reason = to_keep[each.breach.decision_reason]
    session.merge(CaseIntervalsRow(case_id=case.case_id, message=pb.Case(intervals=intervals).SerializeToString()))
