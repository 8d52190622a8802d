"""Copies settlement's steps into the audit trail, so that it has every step that moves or could move a peso."""

from dataclasses import replace

from sqlmodel import Session

from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._platform import Platform
from asmon_compliance._records.cases import cases_of
from asmon_compliance._records.periods import FOR_THE_OFFICES, Act, unclosed_periods
from asmon_compliance._tables import FollowedRow
from asmon_kit.market.time import BillingPeriod, day_of
from asmon_kit.messages.wire import millis

_AUDITED_OTHERWISE = ("CONSOLIDATED", "REPORT_ISSUED", "STATEMENT_ISSUED")
"""Compliance takes the first two itself, and follows statements together with its cycles."""


def _last_followed(session: Session) -> int:
    return row.last_step if (row := session.get(FollowedRow, "settlement")) else 0


def follow(platform: Platform) -> None:
    """No lock may be held. The write lock is taken only where there is news."""
    while True:
        with platform.database.read() as session:
            asked = settlement_pb2.ListStepsRequest(after_number=_last_followed(session))
        if not (steps := platform.findings.ListSteps(asked).steps):
            return
        with platform.database.write() as session:
            last = _last_followed(session)
            for step in steps:
                if step.number > last and step.action not in _AUDITED_OTHERWISE:
                    named = [BillingPeriod.parse(step.billing_period)] if step.billing_period else []
                    for period in named or unclosed_periods(session) or [BillingPeriod.of(day_of(millis(step.time)))]:
                        _audit(Act.now(platform, session, period), step)
            session.merge(FollowedRow(service="settlement", last_step=max(last, steps[-1].number)))


def _audit(now: Act, step: settlement_pb2.Step) -> None:
    as_taken = replace(now, party=step.party, person=step.person, now_ms=millis(step.time))
    case = next((each for each in cases_of(now.session, str(now.period)) if each.case_id == step.case_id), None)
    provider = FOR_THE_OFFICES if step.action.startswith("PROPOSAL_") else step.provider or None
    as_taken.audit(step.action, step.detail, step.reason, provider=provider, case=case)
