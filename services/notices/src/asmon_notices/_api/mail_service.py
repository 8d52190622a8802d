"""MailService shows what was mailed and what failed, and takes compliance's list of what is due."""

from sqlmodel import Session

from asmon.notices.v1 import mail_pb2 as pb
from asmon.notices.v1 import mail_pb2_grpc
from asmon_kit.errors import NotFound, out_of_order
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.paging import Page
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import Database
from asmon_notices._mail import records
from asmon_notices._mail.occasions import Occasions
from asmon_notices._parties.register import contacts_of
from asmon_notices._tables import MailRow


def _find(session: Session, mail_id: str) -> MailRow:
    if not (row := session.exec(records.visible().filter_by(mail_id=mail_id)).first()):
        raise NotFound(f"mail {mail_id!r}")
    return row


class MailService(mail_pb2_grpc.MailServiceServicer):
    def __init__(self, database: Database, occasions: Occasions | None) -> None:
        """It has no `occasions` while mail is off."""
        self._database, self._occasions = database, occasions

    def GetMailStatus(self, request: pb.GetMailStatusRequest, context: Context) -> pb.GetMailStatusResponse:
        return pb.GetMailStatusResponse(enabled=self._occasions is not None)

    def ListMail(self, request: pb.ListMailRequest, context: Context) -> pb.ListMailResponse:
        query = records.visible().filter_by(party=canonical_name(request.party)) if request.party else records.visible()
        query = records.with_a_problem(query) if request.failed_only else query
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, query, MailRow.id, newest_first=True)
            return pb.ListMailResponse(mail=records.messages(session, rows), next_page_token=token)

    def GetMail(self, request: pb.GetMailRequest, context: Context) -> pb.GetMailResponse:
        with self._database.read() as session:
            return pb.GetMailResponse(mail=records.messages(session, [_find(session, request.mail_id)])[0])

    def SendMailAgain(self, request: pb.SendMailAgainRequest, context: Context) -> pb.SendMailAgainResponse:
        def act(session: Session) -> pb.SendMailAgainResponse:
            row = _find(session, request.mail_id)
            if not self._occasions:
                raise out_of_order("Mail is off. Operations must first set ASMON_SMTP_URL.")
            if not records.messages(session, [row])[0].problem:
                raise out_of_order("This mail has not failed: it has gone, or is on its way.")
            if not contacts_of(session, row.party):
                raise out_of_order(f"{row.party} has no contact. That party or the MO must first add one.")
            self._occasions.outbox.send_again(session, row)
            return pb.SendMailAgainResponse(mail=records.messages(session, [row])[0])

        return self._database.once(request, pb.SendMailAgainResponse, act)

    def TellParties(self, request: pb.TellPartiesRequest, context: Context) -> pb.TellPartiesResponse:
        if not self._occasions:
            raise out_of_order("Mail is off in this replica.")
        self._occasions.tell_of_matters(request)
        return pb.TellPartiesResponse()
