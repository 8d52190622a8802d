"""A billing period's cycle as it is stored, and the audit trail of each step in it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

from sqlmodel import Session, col, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._platform import Platform
from asmon_compliance._records import rounds
from asmon_compliance._rules.parameters import Rules
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.case import Case
from asmon_compliance._rules.rulebook import Editions
from asmon_compliance._runs.in_force import editions_in_force
from asmon_compliance._runs.runs import editions_of, find_run
from asmon_compliance._tables import (
    AuditRow,
    CycleRow,
    RunResultRow,
    RunRow,
    SharedDetailRow,
)
from asmon_kit.errors import NotNow, out_of_order
from asmon_kit.market.time import ONE_DAY, BillingPeriod, day_of
from asmon_kit.messages.wire import timestamp
from asmon_kit.security.identity import acting_person, caller

ITSELF = "asmon"
"""The party of what happens unasked. No certificate can carry it, as parties are upper case."""

FOR_THE_OFFICES = ""
"""The provider of an audit entry that no provider is shown."""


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
        case: Case | None = None,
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

    def rules_of(self, case: Case) -> Rules:
        """A case keeps the days that its notice gives, though its period may have moved to another rulebook."""
        cycle = self.cycle()
        if case.round == cycle.round and not cycle.rulebook_run_id:
            return self.rules
        run = find_run(self.session, rounds.header_of(self.session, case.billing_period, case.round).run_id)
        return editions_of(run).for_cycle(self.period)

    def run(self) -> RunRow:
        """Return the run whose verdicts count in the period today."""
        return find_run(self.session, self.cycle().run_id)

    def cycle(self) -> CycleRow:
        cycle = self.session.get(CycleRow, str(self.period))
        if cycle is None or not cycle.run_id:
            raise out_of_order(f"The billing period {self.period} must first be assessed.")
        return cycle


def editions_for(
    platform: Platform, session: Session, cycle: CycleRow | None, period: BillingPeriod | None = None
) -> Editions:
    """A consolidated period keeps its rulebook, across upgrades too, until the ECO asks for another."""
    period = BillingPeriod.parse(cycle.billing_period) if cycle else period
    last_day = period.last_day if period else date.max
    kept = cycle and (cycle.rulebook_run_id or cycle.consolidated_run_id)
    return editions_of(find_run(session, kept)) if kept else editions_in_force(platform, session, last_day)


def has_results(session: Session, cycle: CycleRow) -> bool:
    """Tell whether the cycle's run found any reserve schedule."""
    return (
        session.exec(select(RunResultRow).filter_by(run_number=find_run(session, cycle.run_id).number).limit(1)).first()
        is not None
    )


def last_day_to_assess(act: Act, scheduled_days: Collection[str]) -> date:
    """Return the period's last day that has ended. A period begins with its first reserve schedule."""
    last_day = min(act.period.last_day, day_of(act.now_ms) - ONE_DAY)
    if last_day < act.period.first_day:
        raise out_of_order(f"The first day of {act.period} must first end.")
    is_scheduled = any(str(act.period.first_day) <= day <= str(last_day) for day in scheduled_days)
    if not is_scheduled and act.session.get(CycleRow, str(act.period)) is None:
        raise NotNow("NO_SCHEDULES", f"The MO must first submit reserve schedules for {act.period}.")
    return last_day


def cycle_rules(platform: Platform, session: Session, period: BillingPeriod) -> Rules:
    return editions_for(platform, session, session.get(CycleRow, str(period)), period).for_cycle(period)


def audit_entries(session: Session, rows: Sequence[AuditRow]) -> list[pb.AuditEntry]:
    """Return some entries as the caller may see them."""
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
    """Return the periods in which the clock, or another service, can take a step."""
    names = select(col(CycleRow.billing_period)).where(
        col(CycleRow.state).not_in(["FLAGGING", "FEEDBACK_GIVEN", "CLOSED"])
    )
    return [BillingPeriod.parse(name) for name in session.exec(names)]


def furnished_token(cycle: CycleRow) -> str:
    return cycle.furnished_digest[:16]


def cycle_message(cycle: CycleRow, values: Rules) -> pb.Cycle:
    period = BillingPeriod.parse(cycle.billing_period)
    return pb.Cycle(
        billing_period=cycle.billing_period,
        state=pb.Cycle.State.Value(f"STATE_{cycle.state}"),
        run_id=cycle.run_id,
        furnished_run_id=cycle.furnished_run_id,
        furnished_token=furnished_token(cycle),
        consolidated_run_id=cycle.consolidated_run_id,
        round=cycle.round,
        results_due_time=timestamp(rules.results_due(period, values)),
        consolidation_due_time=timestamp(rules.consolidation_due(period, values)),
        report_due_time=timestamp(rules.report_due(period, values)),
        feedback_due_time=timestamp(cycle.furnish_ms and rules.feedback_due(period, cycle.furnish_ms, values)),
    )
