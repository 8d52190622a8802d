"""What settlement's servicers work with: the database, the clock, ingest's data and the outbox."""

from collections.abc import Iterable

from sqlmodel import Session

from asmon.ingest.v1.discrepancies_pb2_grpc import DiscrepancyServiceStub
from asmon.ingest.v1.ingest_pb2_grpc import DataServiceStub
from asmon.notices.v1.notices_pb2_grpc import NoticeServiceStub
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.calling.client import if_reachable
from asmon_kit.data.stored_data import StoredData
from asmon_kit.queues.jobs import Jobs, Subject
from asmon_kit.serving.server import Service
from asmon_settlement._outbox import Outbox
from asmon_settlement._penalties.penalties import (
    has_schedule,
    issue_waiting_penalties,
    waiting_periods,
)
from asmon_settlement._periods.basis import Looks, revised_since
from asmon_settlement._periods.book import Book
from asmon_settlement._statements.drawing import Drawing
from asmon_settlement._statements.issuing import issue_statement
from asmon_settlement.settings import SettlementSettings


class Ledger:
    def __init__(self, service: Service[SettlementSettings], jobs: Jobs) -> None:
        self.database, self.clock, self.settings = service.database, service.clock, service.settings
        ingest = service.connect(service.settings.ingest_address, "ingest")
        self._ingest, self.discrepancies = DataServiceStub(ingest), DiscrepancyServiceStub(ingest)
        self._jobs = jobs
        jobs.register("issue_penalties", self._issue_penalties, describe=lambda: Subject("Issue penalties", ["ECO"]))
        self.outbox = Outbox(
            service.database, jobs, NoticeServiceStub(service.connect(service.settings.notices_address, "notices"))
        )

    def data(self, revision: int) -> StoredData:
        return StoredData(self._ingest, revision)

    def latest_data(self) -> StoredData:
        return StoredData.latest(self._ingest)

    def issue(self, session: Session, drawing: Drawing, last_outcome_id: int, serves_notices: bool) -> pb.Statement:
        return issue_statement(session, self.outbox, drawing, self.clock(), last_outcome_id, serves_notices)

    def look(self, billing_periods: Iterable[str]) -> Looks:
        """Asks ingest what has been revised under each. No lock may be held."""
        with self.database.read() as session:
            return {name: revised_since(self._ingest, Book(session, name).basis) for name in billing_periods}

    def look_for_penalties(self) -> Looks:
        """Under the periods in which one waits. It gives nothing while ingest is away."""
        with self.database.read() as session:
            periods = waiting_periods(session)
        with if_reachable():
            return self.look(periods)
        return {}

    def issue_waiting_penalties(self, session: Session, looks: Looks | None = None) -> int:
        """A penalty of a period that has not been looked at is left to a job."""
        issued = issue_waiting_penalties(session, self.outbox, looks or {})
        if issued.needs_another_look:
            self.issue_penalties_later(session)
        return issued.penalty_count

    def issue_penalties_now(self) -> None:
        """After a step that may have released some."""
        if self._periods_to_fine():
            looks = self.look_for_penalties()
            with self.database.write() as session:
                self.issue_waiting_penalties(session, looks)

    def issue_penalties_later(self, session: Session) -> None:
        """For a step whose own writes must be committed before a penalty can rest on them."""
        self._jobs.enqueue(session, "issue_penalties")

    def _periods_to_fine(self) -> set[str]:
        with self.database.read() as session:
            return waiting_periods(session) if has_schedule(session) else set()

    def _issue_penalties(self) -> None:
        looks = self.look(self._periods_to_fine())
        with self.database.write() as session:
            self.issue_waiting_penalties(session, looks)
