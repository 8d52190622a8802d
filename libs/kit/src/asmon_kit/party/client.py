"""One party's connections to the four services."""

import time
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from asmon.common.v1 import history_pb2_grpc, jobs_pb2_grpc, proposals_pb2_grpc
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
from asmon.ingest.v1 import batches_pb2_grpc, discrepancies_pb2_grpc, ingest_pb2_grpc, profiles_pb2_grpc
from asmon.notices.v1 import mail_pb2_grpc, notices_pb2_grpc, parties_pb2_grpc
from asmon.settlement.v1 import ledger_pb2_grpc, recovery_pb2_grpc, settlement_pb2_grpc
from asmon_kit.calling.client import Connection

SERVICES = ("ingest", "compliance", "settlement", "notices")
Found = TypeVar("Found")


class Failure(Exception):
    """Ends a command, or a form's step, with this message."""


def new_id() -> str:
    return str(uuid.uuid4())


def wait_for(what: str, look: Callable[[], Found | None], patience_s: float = 600) -> Found:
    """Look until something is there, less often as time passes."""
    started = time.monotonic()
    while not (found := look()):
        if (waited_s := time.monotonic() - started) > patience_s:
            raise Failure(f"Gave up waiting for {what} after {patience_s:g} s.")
        time.sleep(min(0.03 + waited_s / 30, 0.5))
    return found


class Client:
    def __init__(
        self,
        addresses: Mapping[str, str],
        tls_dir: Path,
        patience_s: float = 15,
        keepalive_s: float = 60,
        authorities_file: Path | None = None,
    ) -> None:
        self.connections = {
            name: Connection(
                addresses.get(name, f"{name}:50051"), tls_dir, patience_s, name, keepalive_s, authorities_file
            )
            for name in SERVICES
        }
        self.require_alive: Callable[[], None] = lambda: None
        """Raises where waiting is pointless, as when a private stack has lost a service."""
        ingest, compliance, settlement, notices = (connection.channel for connection in self.connections.values())
        self.submissions = ingest_pb2_grpc.SubmissionServiceStub(ingest)
        self.batches = batches_pb2_grpc.BatchServiceStub(ingest)
        self.profiles = profiles_pb2_grpc.ProfileServiceStub(ingest)
        self.data = ingest_pb2_grpc.DataServiceStub(ingest)
        self.assessment = assessment_pb2_grpc.AssessmentServiceStub(compliance)
        self.cycle = cycle_pb2_grpc.CycleServiceStub(compliance)
        self.cases = cycle_pb2_grpc.CaseServiceStub(compliance)
        self.overview = overview_pb2_grpc.OverviewServiceStub(compliance)
        self.wordings = wordings_pb2_grpc.WordingServiceStub(compliance)
        self.settlement = settlement_pb2_grpc.SettlementServiceStub(settlement)
        self.discrepancies = discrepancies_pb2_grpc.DiscrepancyServiceStub(ingest)
        self.advisory = advisory_pb2_grpc.AdvisoryServiceStub(compliance)
        self.recovery = recovery_pb2_grpc.CostRecoveryServiceStub(settlement)
        self.claims = recovery_pb2_grpc.CompensationServiceStub(settlement)
        self.findings = settlement_pb2_grpc.FindingsServiceStub(settlement)
        self.ledger = ledger_pb2_grpc.LedgerServiceStub(settlement)
        self.market = market_pb2_grpc.MarketServiceStub(compliance)
        self.notices = notices_pb2_grpc.NoticeServiceStub(notices)
        self.jobs = [jobs_pb2_grpc.JobServiceStub(channel) for channel in (compliance, settlement)]
        self.parties = parties_pb2_grpc.PartyServiceStub(notices)
        self.mail = mail_pb2_grpc.MailServiceStub(notices)
        self.rulebooks = rulebooks_pb2_grpc.RulebookServiceStub(compliance)
        self.evidence = evidence_pb2_grpc.EvidenceServiceStub(compliance)
        self.proposals = [proposals_pb2_grpc.ProposalServiceStub(channel) for channel in (compliance, settlement)]
        self.histories = {
            name: history_pb2_grpc.HistoryServiceStub(each.channel) for name, each in self.connections.items()
        }

    def keeper_of(self, proposal_id: str) -> proposals_pb2_grpc.ProposalServiceStub:
        """Return the service that holds a proposal, as its number tells."""
        compliance, settlement = self.proposals
        return settlement if proposal_id.startswith("PROPOSAL-S") else compliance

    def close(self) -> None:
        for connection in self.connections.values():
            connection.close()
