"""Starts the compliance service."""

from collections import Counter

import asmon_compliance
from asmon.common.v1 import jobs_pb2_grpc, proposals_pb2_grpc
from asmon.compliance.v1 import (
    advisory_pb2_grpc,
    assessment_pb2_grpc,
    cycle_pb2_grpc,
    evidence_pb2_grpc,
    market_pb2_grpc,
    overview_pb2_grpc,
    rulebooks_pb2_grpc,
    wordings_pb2_grpc,
)
from asmon.ingest.v1 import batches_pb2_grpc, discrepancies_pb2_grpc, ingest_pb2_grpc
from asmon.notices.v1 import mail_pb2_grpc, notices_pb2_grpc
from asmon.settlement.v1 import recovery_pb2_grpc, settlement_pb2_grpc
from asmon_compliance._api.advisory_service import AdvisoryService
from asmon_compliance._api.approvals import Approvals
from asmon_compliance._api.assessment_service import AssessmentService
from asmon_compliance._api.case_service import CaseService
from asmon_compliance._api.cycle_service import CycleService
from asmon_compliance._api.evidence_service import EvidenceService
from asmon_compliance._api.market_service import MarketService
from asmon_compliance._api.overview_service import OverviewService
from asmon_compliance._api.rulebook_service import RulebookService
from asmon_compliance._api.wording_service import WordingService
from asmon_compliance._platform import Platform
from asmon_compliance._questions.steps import all_steps_due
from asmon_compliance._rulebooks.adopting import note_the_operators_file
from asmon_compliance._rules import rulebook
from asmon_compliance._upkeep.deliveries import Deliveries
from asmon_compliance._upkeep.upkeep import Upkeep
from asmon_compliance.settings import ComplianceSettings
from asmon_kit.approval.service import ProposalService
from asmon_kit.observability import gauge
from asmon_kit.queues.jobs import Jobs
from asmon_kit.queues.service import JobService
from asmon_kit.serving.server import Service, run_service


def _overdue_steps(platform: Platform) -> Counter[str]:
    overdue = Counter(dict.fromkeys(("MO", "SO", "ECO", "ASP"), 0))
    with platform.database.read() as session:
        steps = all_steps_due(platform, session)
        overdue.update(step.owed_by for step in steps if step.due_ms and step.due_ms <= platform.clock())
    return overdue


def wire(service: Service[ComplianceSettings]) -> None:
    settings = service.settings
    ingest = service.connect(settings.ingest_address, "ingest")
    settlement = service.connect(settings.settlement_address, "settlement")
    notices = service.connect(settings.notices_address, "notices")
    own_rulebook = settings.rulebook_file.read_text(encoding="utf-8") if settings.rulebook_file else ""
    platform = Platform(
        database=service.database,
        clock=service.clock,
        jobs=Jobs(service),
        official_editions=rulebook.official(own_rulebook) if settings.rulebook_file else rulebook.by_date(),
        data=ingest_pb2_grpc.DataServiceStub(ingest),
        submissions=ingest_pb2_grpc.SubmissionServiceStub(ingest),
        discrepancies=discrepancies_pb2_grpc.DiscrepancyServiceStub(ingest),
        settlement=settlement_pb2_grpc.SettlementServiceStub(settlement),
        findings=settlement_pb2_grpc.FindingsServiceStub(settlement),
        notices=notices_pb2_grpc.NoticeServiceStub(notices),
        claims=recovery_pb2_grpc.CompensationServiceStub(settlement),
        settlement_jobs=jobs_pb2_grpc.JobServiceStub(settlement),
        mail=mail_pb2_grpc.MailServiceStub(notices),
        batches=batches_pb2_grpc.BatchServiceStub(ingest),
    )
    upkeep = Upkeep(platform, settings.workers, settings.flag_automatically)
    Deliveries(platform)
    approvals = Approvals(
        platform,
        upkeep,
        CycleService(platform, upkeep),
        CaseService(platform, upkeep),
        OverviewService(platform, upkeep),
        RulebookService(platform, upkeep.period_runs),
        WordingService(platform),
    )
    proposals = ProposalService(platform.database, approvals.guard(settings.approval_above_php))
    platform.list_proposals.update(
        compliance=proposals.ListProposals, settlement=proposals_pb2_grpc.ProposalServiceStub(settlement).ListProposals
    )
    platform.jobs.every(settings.upkeep_cron, "upkeep", upkeep.tick)
    platform.jobs.start()
    note_the_operators_file(platform, own_rulebook)
    proposals_pb2_grpc.add_ProposalServiceServicer_to_server(proposals, service.server)
    rulebooks_pb2_grpc.add_RulebookServiceServicer_to_server(approvals.rulebooks, service.server)
    jobs_pb2_grpc.add_JobServiceServicer_to_server(JobService(platform.database, platform.jobs), service.server)
    assessment_pb2_grpc.add_AssessmentServiceServicer_to_server(
        AssessmentService(platform, upkeep.runs), service.server
    )
    market_pb2_grpc.add_MarketServiceServicer_to_server(MarketService(platform, upkeep), service.server)
    cycle_pb2_grpc.add_CycleServiceServicer_to_server(approvals.cycle, service.server)
    cycle_pb2_grpc.add_CaseServiceServicer_to_server(approvals.cases, service.server)
    overview_pb2_grpc.add_OverviewServiceServicer_to_server(approvals.overview, service.server)
    advisory_pb2_grpc.add_AdvisoryServiceServicer_to_server(AdvisoryService(platform), service.server)
    wordings_pb2_grpc.add_WordingServiceServicer_to_server(approvals.wordings, service.server)
    evidence_pb2_grpc.add_EvidenceServiceServicer_to_server(EvidenceService(platform, approvals.cases), service.server)
    gauge(
        "asmon.steps.overdue",
        "Steps of the cycle that are past their deadline",
        "role",
        lambda: _overdue_steps(platform),
    )


if __name__ == "__main__":
    run_service(asmon_compliance, ComplianceSettings, wire)
