"""Starts the compliance service."""

from collections import Counter

import asmon_compliance
from asmon.common.v1 import jobs_pb2_grpc
from asmon.compliance.v1 import (
    advisory_pb2_grpc,
    assessment_pb2_grpc,
    cycle_pb2_grpc,
    overview_pb2_grpc,
    wordings_pb2_grpc,
)
from asmon.ingest.v1 import discrepancies_pb2_grpc, ingest_pb2_grpc
from asmon.notices.v1 import notices_pb2_grpc
from asmon.settlement.v1 import recovery_pb2_grpc, settlement_pb2_grpc
from asmon_compliance._api.advisory_service import AdvisoryService
from asmon_compliance._api.assessment_service import AssessmentService
from asmon_compliance._api.case_service import CaseService
from asmon_compliance._api.cycle_service import CycleService
from asmon_compliance._api.overview_service import OverviewService
from asmon_compliance._api.wording_service import WordingService
from asmon_compliance._cycle.deadlines import step_deadlines
from asmon_compliance._platform import Platform
from asmon_compliance._rules import rulebook
from asmon_compliance._upkeep.deliveries import Deliveries
from asmon_compliance._upkeep.upkeep import Upkeep
from asmon_compliance.settings import ComplianceSettings
from asmon_kit.messages.wire import ROLE
from asmon_kit.observability import gauge
from asmon_kit.queues.jobs import Jobs
from asmon_kit.queues.service import JobService
from asmon_kit.serving.server import Service, run_service


def _overdue_steps(platform: Platform) -> Counter[str]:
    overdue = Counter(dict.fromkeys(("MO", "SO", "ECO", "ASP"), 0))
    with platform.database.read() as session:
        overdue.update(
            ROLE.name(deadline.owed_by) for deadline in step_deadlines(platform, session) if deadline.overdue
        )
    return overdue


def wire(service: Service[ComplianceSettings]) -> None:
    settings = service.settings
    ingest = service.connect(settings.ingest_address, "ingest")
    settlement = service.connect(settings.settlement_address, "settlement")
    own_rulebook = settings.rulebook_file.read_text(encoding="utf-8") if settings.rulebook_file else None
    platform = Platform(
        database=service.database,
        clock=service.clock,
        jobs=Jobs(service),
        official_editions=rulebook.by_date() if own_rulebook is None else rulebook.from_toml(own_rulebook),
        data=ingest_pb2_grpc.DataServiceStub(ingest),
        submissions=ingest_pb2_grpc.SubmissionServiceStub(ingest),
        discrepancies=discrepancies_pb2_grpc.DiscrepancyServiceStub(ingest),
        settlement=settlement_pb2_grpc.SettlementServiceStub(settlement),
        findings=settlement_pb2_grpc.FindingsServiceStub(settlement),
        notices=notices_pb2_grpc.NoticeServiceStub(service.connect(settings.notices_address, "notices")),
        claims=recovery_pb2_grpc.CompensationServiceStub(settlement),
        settlement_jobs=jobs_pb2_grpc.JobServiceStub(settlement),
    )
    upkeep = Upkeep(platform, settings.workers, settings.flag_automatically)
    Deliveries(platform)
    platform.jobs.every(settings.upkeep_cron, "upkeep", upkeep.tick)
    platform.jobs.start()
    jobs_pb2_grpc.add_JobServiceServicer_to_server(JobService(platform.database, platform.jobs), service.server)
    assessment_pb2_grpc.add_AssessmentServiceServicer_to_server(
        AssessmentService(platform, upkeep.runs), service.server
    )
    cycle_pb2_grpc.add_CycleServiceServicer_to_server(CycleService(platform, upkeep), service.server)
    cycle_pb2_grpc.add_CaseServiceServicer_to_server(CaseService(platform, upkeep), service.server)
    overview_pb2_grpc.add_OverviewServiceServicer_to_server(OverviewService(platform, upkeep), service.server)
    advisory_pb2_grpc.add_AdvisoryServiceServicer_to_server(AdvisoryService(platform), service.server)
    wordings_pb2_grpc.add_WordingServiceServicer_to_server(WordingService(platform), service.server)
    gauge(
        "asmon.steps.overdue",
        "Steps of the cycle that are past their deadline",
        "role",
        lambda: _overdue_steps(platform),
    )


if __name__ == "__main__":
    run_service(asmon_compliance, ComplianceSettings, wire)
