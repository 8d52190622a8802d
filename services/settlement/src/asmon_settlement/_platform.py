"""Settlement works with these: its database, clock and jobs, ingest's data, its ledger, and the outbox to notices."""

from asmon.ingest.v1.discrepancies_pb2_grpc import DiscrepancyServiceStub
from asmon.ingest.v1.ingest_pb2_grpc import DataServiceStub
from asmon.notices.v1.notices_pb2_grpc import NoticeServiceStub
from asmon_kit.data.stored_data import StoredData
from asmon_kit.queues.jobs import Jobs
from asmon_kit.serving.server import Service
from asmon_settlement._ledger.posting import Ledger
from asmon_settlement._outbox import Outbox
from asmon_settlement.settings import SettlementSettings


class Platform:
    def __init__(self, service: Service[SettlementSettings], jobs: Jobs) -> None:
        self.database, self.clock, self.settings, self.jobs = service.database, service.clock, service.settings, jobs
        ingest = service.connect(service.settings.ingest_address, "ingest")
        self.ingest, self.discrepancies = DataServiceStub(ingest), DiscrepancyServiceStub(ingest)
        notices = NoticeServiceStub(service.connect(service.settings.notices_address, "notices"))
        self.outbox = Outbox(service.database, jobs, notices)
        self.ledger = Ledger(self.outbox, service.settings.payment_days)

    def data(self, revision: int) -> StoredData:
        return StoredData(self.ingest, revision)

    def latest_data(self) -> StoredData:
        return StoredData.latest(self.ingest)
