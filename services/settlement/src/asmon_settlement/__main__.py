"""Starts the settlement service."""

import asmon_settlement
from asmon.common.v1 import jobs_pb2_grpc
from asmon.settlement.v1 import recovery_pb2_grpc, settlement_pb2_grpc
from asmon_kit.queues.jobs import Jobs
from asmon_kit.queues.service import JobService
from asmon_kit.serving.server import Service, run_service
from asmon_settlement._api.compensation_service import CompensationService
from asmon_settlement._api.cost_recovery_service import CostRecoveryService
from asmon_settlement._api.findings_service import FindingsService
from asmon_settlement._api.settlement_service import SettlementService
from asmon_settlement._platform import Ledger
from asmon_settlement.settings import SettlementSettings


def wire(service: Service[SettlementSettings]) -> None:
    jobs = Jobs(service)
    ledger = Ledger(service, jobs)
    jobs.start()
    jobs_pb2_grpc.add_JobServiceServicer_to_server(JobService(service.database, jobs), service.server)
    settlement_pb2_grpc.add_SettlementServiceServicer_to_server(SettlementService(ledger), service.server)
    settlement_pb2_grpc.add_FindingsServiceServicer_to_server(FindingsService(ledger), service.server)
    recovery_pb2_grpc.add_CostRecoveryServiceServicer_to_server(CostRecoveryService(ledger), service.server)
    recovery_pb2_grpc.add_CompensationServiceServicer_to_server(CompensationService(ledger), service.server)


if __name__ == "__main__":
    # A round's findings come in one message.
    run_service(asmon_settlement, SettlementSettings, wire, max_request_mib=1024)
