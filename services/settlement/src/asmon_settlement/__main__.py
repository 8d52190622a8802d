"""Starts the settlement service."""

from functools import partial

from sqlmodel import col, select

import asmon_settlement
from asmon.common.v1 import jobs_pb2_grpc, proposals_pb2_grpc
from asmon.settlement.v1 import ledger_pb2_grpc, recovery_pb2_grpc, settlement_pb2_grpc
from asmon_kit.approval.service import ProposalService
from asmon_kit.queues.jobs import Jobs
from asmon_kit.queues.service import JobService
from asmon_kit.serving.server import Service, run_service
from asmon_kit.serving.watches import Watches
from asmon_settlement._api.approvals import Approvals
from asmon_settlement._api.compensation_service import CompensationService
from asmon_settlement._api.cost_recovery_service import CostRecoveryService
from asmon_settlement._api.findings_service import FindingsService
from asmon_settlement._api.ledger_service import LedgerService
from asmon_settlement._api.settlement_service import SettlementService
from asmon_settlement._carrying_over import keep_up
from asmon_settlement._penalties.issuer import PenaltyIssuer
from asmon_settlement._periods.book import store_case_figures
from asmon_settlement._platform import Platform
from asmon_settlement._tables import CaseFiguresRow, OutcomeRow
from asmon_settlement.settings import SettlementSettings


def _store_what_an_upgrade_lacks(platform: Platform) -> None:
    """Releases up to 1.1.0 stored no case's figures."""
    lacking = select(col(OutcomeRow.billing_period)).where(
        col(OutcomeRow.case_id).not_in(select(col(CaseFiguresRow.case_id)))
    )
    with platform.database.read() as session:
        periods = session.exec(lacking.distinct()).all()
    for period in periods:
        store_case_figures(platform.database, period)


def wire(service: Service[SettlementSettings]) -> None:
    jobs = Jobs(service)
    platform = Platform(service, jobs)
    penalties = PenaltyIssuer(platform)
    jobs.every("* * * * *", "store_case_figures", partial(_store_what_an_upgrade_lacks, platform))
    jobs.every("* * * * *", "carry_over", partial(keep_up, platform))
    jobs.start()
    keep_up(platform)
    jobs_pb2_grpc.add_JobServiceServicer_to_server(JobService(service.database, jobs), service.server)
    approvals = Approvals(
        platform, SettlementService(platform, penalties), CostRecoveryService(platform), CompensationService(platform)
    )
    proposals = ProposalService(service.database, approvals.guard())
    proposals_pb2_grpc.add_ProposalServiceServicer_to_server(proposals, service.server)
    settlement_pb2_grpc.add_SettlementServiceServicer_to_server(approvals.settlement, service.server)
    settlement_pb2_grpc.add_FindingsServiceServicer_to_server(FindingsService(platform, penalties), service.server)
    recovery_pb2_grpc.add_CostRecoveryServiceServicer_to_server(approvals.recovery, service.server)
    recovery_pb2_grpc.add_CompensationServiceServicer_to_server(approvals.claims, service.server)
    ledger = LedgerService(platform, Watches(service.stopping))
    ledger_pb2_grpc.add_LedgerServiceServicer_to_server(ledger, service.server)


if __name__ == "__main__":
    # Compliance up to 1.1.0 sends a round's findings in one message.
    run_service(asmon_settlement, SettlementSettings, wire, max_request_mib=1024)
