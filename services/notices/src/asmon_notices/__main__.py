"""Starts the notices service."""

import asmon_notices
from asmon.notices.v1 import mail_pb2_grpc, notices_pb2_grpc, parties_pb2_grpc
from asmon_kit.observability import gauge
from asmon_kit.serving.server import Service, run_service
from asmon_notices._api.mail_service import MailService
from asmon_notices._api.notice_service import NoticeService
from asmon_notices._api.party_service import PartyService
from asmon_notices._mail import records
from asmon_notices._mail.letters import Letters
from asmon_notices._mail.occasions import Occasions
from asmon_notices._mail.outbox import Outbox
from asmon_notices._mail.smtp import Server
from asmon_notices.settings import NoticesSettings


def _start_mail(service: Service[NoticesSettings]) -> Occasions:
    """Only mail needs jobs, so a service without it starts sooner."""
    from asmon_kit.queues.jobs import Jobs

    def unsent() -> dict[str, int]:
        with service.database.read() as session:
            return records.count_by_state(session)

    settings, jobs = service.settings, Jobs(service)
    outbox = Outbox(service.database, service.clock, jobs, Server(settings))
    occasions = Occasions(
        service.database, service.clock, outbox, Letters(settings.public_url, settings.document_banner)
    )
    jobs.every(settings.upkeep_cron, "mail_flags", occasions.tell_of_flags)
    jobs.start()
    gauge("asmon.mail.unsent", "Mails to a contact that have not gone", "state", unsent)
    return occasions


def wire(service: Service[NoticesSettings]) -> None:
    occasions = _start_mail(service) if service.settings.smtp_url else None
    parties = PartyService(service.database, service.clock, occasions.outbox if occasions else None)
    notices_pb2_grpc.add_NoticeServiceServicer_to_server(NoticeService(service, occasions), service.server)
    parties_pb2_grpc.add_PartyServiceServicer_to_server(parties, service.server)
    mail_pb2_grpc.add_MailServiceServicer_to_server(MailService(service.database, occasions), service.server)


if __name__ == "__main__":
    # Releases up to 1.1.0 send a document's intervals in one message.
    run_service(asmon_notices, NoticesSettings, wire, max_request_mib=256)
