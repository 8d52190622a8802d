"""What settlement's servicers work with: the database, the clock, ingest's data and the outbox."""

from sqlmodel import Session

from asmon.ingest.v1.discrepancies_pb2_grpc import DiscrepancyServiceStub
from asmon.ingest.v1.ingest_pb2_grpc import DataServiceStub
from asmon.notices.v1.notices_pb2_grpc import NoticeServiceStub
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.jobs import Jobs
from asmon_kit.server import Service
from asmon_kit.stored_data import StoredData
from asmon_settlement.issuing import issue_statement
from asmon_settlement.outbox import Outbox
from asmon_settlement.penalties import issue_waiting_penalties
from asmon_settlement.penalties import latest_breach_prices as latest_breach_prices
from asmon_settlement.penalties import penalty_of as penalty_of
from asmon_settlement.penalties import tiers_of as tiers_of
from asmon_settlement.settings import SettlementSettings
from asmon_settlement.statements import Drawing


class Ledger:
    def __init__(self, service: Service[SettlementSettings], jobs: Jobs) -> None:
        self.database, self.clock, self.settings = service.database, service.clock, service.settings
        ingest = service.connect(service.settings.ingest_address)
        self._ingest, self.discrepancies = DataServiceStub(ingest), DiscrepancyServiceStub(ingest)
        self._jobs = jobs
        jobs.register("issue_penalties", self._issue_penalties)
        self.outbox = Outbox(
            service.database, jobs, NoticeServiceStub(service.connect(service.settings.notices_address))
        )

    def data(self, revision: int) -> StoredData:
        return StoredData(self._ingest, revision)

    def latest_data(self) -> StoredData:
        return StoredData.latest(self._ingest)

    def issue(self, session: Session, drawing: Drawing, last_outcome_id: int, serves_notices: bool) -> pb.Statement:
        return issue_statement(session, self.outbox, drawing, self.clock(), last_outcome_id, serves_notices)

    def issue_waiting_penalties(self, session: Session) -> int:
        return issue_waiting_penalties(session, self.outbox)

    def issue_penalties_later(self, session: Session) -> None:
        """For a step whose own writes must be committed before a penalty can rest on them."""
        self._jobs.enqueue(session, "issue_penalties")

    def _issue_penalties(self) -> None:
        with self.database.write() as session:
            issue_waiting_penalties(session, self.outbox)
