"""Starts the ingest service."""

from collections import Counter
from datetime import timedelta

import asmon_ingest
from asmon.ingest.v1 import batches_pb2_grpc, discrepancies_pb2_grpc, ingest_pb2_grpc, profiles_pb2_grpc
from asmon.ingest.v1.ingest_pb2 import TimetableEntry
from asmon_ingest._api.batch_service import BatchService
from asmon_ingest._api.data_service import DataService
from asmon_ingest._api.discrepancy_service import DiscrepancyService
from asmon_ingest._api.profile_service import ProfileService
from asmon_ingest._api.submission_service import SubmissionService
from asmon_ingest._checks.stored_timetables import Timetables
from asmon_ingest._housekeeping import keep_house
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest.settings import IngestSettings
from asmon_kit.market.time import day_of
from asmon_kit.messages.wire import DATASET
from asmon_kit.observability import gauge
from asmon_kit.serving.server import Service, run_service

_WATCHED_DAYS = 7


def _late_days(service: Service[IngestSettings], timetables: Timetables) -> Counter[str]:
    """Count for each dataset how many of the last week's scheduled days it is overdue for."""
    now_ms, late = service.clock(), Counter[str]()
    with service.database.read() as session:
        data = Snapshot(session)
        for day in data.scheduled_days():
            if timedelta(0) < day_of(now_ms) - day <= timedelta(days=_WATCHED_DAYS):
                for entry in timetables.of(data, [day], now_ms)[day]:
                    is_short = entry.state in (TimetableEntry.STATE_MISSING, TimetableEntry.STATE_PARTIAL)
                    late[DATASET.name(entry.dataset)] += is_short and entry.due_time.ToMilliseconds() < now_ms
    return late


def wire(service: Service[IngestSettings]) -> None:
    submissions = SubmissionService(service)
    keep_house(service, submissions.timetables)
    ingest_pb2_grpc.add_SubmissionServiceServicer_to_server(submissions, service.server)
    ingest_pb2_grpc.add_DataServiceServicer_to_server(
        DataService(service.database, service.settings.clock_leeway_s, service.settings.meter_rating_factor),
        service.server,
    )
    batches_pb2_grpc.add_BatchServiceServicer_to_server(BatchService(service), service.server)
    profiles_pb2_grpc.add_ProfileServiceServicer_to_server(ProfileService(service), service.server)
    discrepancies_pb2_grpc.add_DiscrepancyServiceServicer_to_server(DiscrepancyService(service), service.server)
    gauge(
        "asmon.data.overdue",
        "Recent trading days for which a dataset is overdue",
        "dataset",
        lambda: _late_days(service, submissions.timetables),
    )


if __name__ == "__main__":
    run_service(asmon_ingest, IngestSettings, wire)
