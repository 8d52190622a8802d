"""Starts the notices service."""

import asmon_notices
from asmon.notices.v1 import notices_pb2_grpc
from asmon_kit.serving.server import Service, run_service
from asmon_notices._service import NoticeService
from asmon_notices.settings import NoticesSettings


def wire(service: Service[NoticesSettings]) -> None:
    notices_pb2_grpc.add_NoticeServiceServicer_to_server(NoticeService(service), service.server)


if __name__ == "__main__":
    # Releases up to 1.1.0 send a document's intervals in one message.
    run_service(asmon_notices, NoticesSettings, wire, max_request_mib=256)
