"""Releases called settlement's platform its ledger, and gave it the penalties to issue."""

from collections.abc import Iterable

from sqlmodel import Session

from asmon.ingest.v1 import discrepancies_pb2
from asmon.settlement.v1 import recovery_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.stored_data import StoredData
from asmon_kit.queues.jobs import Jobs
from asmon_kit.serving.server import Service
from asmon_settlement._api import compensation_service, cost_recovery_service, findings_service, settlement_service
from asmon_settlement._claims import claim_changes
from asmon_settlement._penalties.issuer import PenaltyIssuer
from asmon_settlement._periods.basis import RevisedData
from asmon_settlement._periods.book import ask_what_is_revised
from asmon_settlement._platform import Platform
from asmon_settlement._released.statements import Drawing, issue_statement
from asmon_settlement.settings import SettlementSettings


class Ledger(Platform):
    def __init__(self, service: Service[SettlementSettings], jobs: Jobs) -> None:
        super().__init__(service, jobs)
        self.penalties = PenaltyIssuer(self)

    def issue(self, session: Session, drawing: Drawing, last_outcome_id: int, serves_notices: bool) -> pb.Statement:
        return issue_statement(session, self.outbox, drawing, self.clock(), last_outcome_id, serves_notices)

    def look(self, billing_periods: Iterable[str]) -> RevisedData:
        return ask_what_is_revised(self, billing_periods)

    def look_for_penalties(self) -> RevisedData:
        return self.penalties.ask_ingest()

    def issue_waiting_penalties(self, session: Session, looks: RevisedData | None = None) -> int:
        return self.penalties.issue_waiting(session, looks or {})

    def issue_penalties_now(self) -> None:
        self.penalties.issue_now()

    def issue_penalties_later(self, session: Session) -> None:
        self.penalties.issue_later(session)


class SettlementService(settlement_service.SettlementService):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger, ledger.penalties)


class FindingsService(findings_service.FindingsService):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger, ledger.penalties)


class CompensationService(compensation_service.CompensationService):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)


class CostRecoveryService(cost_recovery_service.CostRecoveryService):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)


class ClaimChanges(claim_changes.ClaimChanges):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)


def discrepancies_of(ledger: Ledger, resource: str) -> list[discrepancies_pb2.Discrepancy]:
    return claim_changes.discrepancies_of(ledger, resource)


def worked_out(ledger: Ledger, claim: recovery_pb2.Claim, data: StoredData, is_adjustment: bool) -> recovery_pb2.Claim:
    return claim_changes.worked_out(ledger, claim, data, is_adjustment).claim
