"""What compliance works with: its database, clock and queues, and the services it calls."""

from collections.abc import Callable
from dataclasses import dataclass, field

from asmon.common.v1.jobs_pb2_grpc import JobServiceStub
from asmon.common.v1.proposals_pb2 import ListProposalsResponse
from asmon.ingest.v1.batches_pb2_grpc import BatchServiceStub
from asmon.ingest.v1.discrepancies_pb2_grpc import DiscrepancyServiceStub
from asmon.ingest.v1.ingest_pb2_grpc import DataServiceStub, SubmissionServiceStub
from asmon.notices.v1.mail_pb2_grpc import MailServiceStub
from asmon.notices.v1.notices_pb2_grpc import NoticeServiceStub
from asmon.settlement.v1.recovery_pb2_grpc import CompensationServiceStub
from asmon.settlement.v1.settlement_pb2_grpc import FindingsServiceStub, SettlementServiceStub
from asmon_compliance._right_of_way import RightOfWay
from asmon_compliance._rules.rulebook import Editions
from asmon_kit.market.clock import Clock
from asmon_kit.queues.jobs import Jobs
from asmon_kit.storage.database import Database


@dataclass(frozen=True)
class Platform:
    database: Database
    clock: Clock
    jobs: Jobs
    official_editions: Editions
    data: DataServiceStub
    submissions: SubmissionServiceStub
    discrepancies: DiscrepancyServiceStub
    settlement: SettlementServiceStub
    findings: FindingsServiceStub
    notices: NoticeServiceStub
    claims: CompensationServiceStub | None = None
    settlement_jobs: JobServiceStub | None = None
    right_of_way: RightOfWay = field(default_factory=RightOfWay)
    mail: MailServiceStub | None = None
    list_proposals: dict[str, Callable[..., ListProposalsResponse]] = field(default_factory=dict)
    """Of compliance itself, and of settlement."""
    batches: BatchServiceStub | None = None
