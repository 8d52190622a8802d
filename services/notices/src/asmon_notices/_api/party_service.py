"""PartyService keeps the parties and their contacts."""

from sqlmodel import Session, col, select

from asmon.notices.v1 import parties_pb2 as pb
from asmon.notices.v1 import parties_pb2_grpc
from asmon_kit.errors import Denied, bad_field
from asmon_kit.market.clock import Clock
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.paging import Page
from asmon_kit.messages.wire import ROLE
from asmon_kit.security.identity import OWN_AFFAIRS_ONLY, caller
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import Database
from asmon_notices._mail import records
from asmon_notices._mail.outbox import Outbox
from asmon_notices._parties import register
from asmon_notices._parties.register import Changes, party_message
from asmon_notices._tables import PartyChangeRow, PartyRow


def _party_to_keep(asked: str) -> str:
    if not asked and len(caller().own_names) != 1:
        raise bad_field("name", "is required, as you act for several parties")
    name = register.checked_name(asked or min(caller().own_names))
    if not register.may_keep_contacts(name):
        raise Denied("ROLE_NOT_ALLOWED", "A party's contacts are kept by that party, or by the MO.")
    return name


def _warnings(session: Session, party: pb.Party, is_new: bool = False) -> list[str]:
    is_a_stranger = is_new and ROLE.label(party.role) in ("ASP", "CUSTOMER")
    said = []
    if is_a_stranger and party.name not in register.names_with_documents(session):
        said.append(f"No document names {party.name} yet. Mail finds it only if the register spells it just so.")
    if not party.contacts:
        said.append(f"{party.name} has no contact, so nobody is mailed for it.")
    return said


class PartyService(parties_pb2_grpc.PartyServiceServicer):
    def __init__(self, database: Database, clock: Clock, outbox: Outbox | None) -> None:
        self._database, self._clock, self._outbox = database, clock, outbox

    def _add_contact(self, changes: Changes, contact: pb.Contact) -> None:
        if (added := changes.add_contact(contact)) and self._outbox:
            self._outbox.catch_up(changes.session, added)

    def SaveParty(self, request: pb.SavePartyRequest, context: Context) -> pb.SavePartyResponse:
        name = register.checked_name(request.name)

        def act(session: Session) -> pb.SavePartyResponse:
            is_new, changes = session.get(PartyRow, name) is None, Changes(session, name, self._clock())
            changes.save(request)
            for contact in request.contacts:
                self._add_contact(changes, contact)
            party = party_message(session, name)
            return pb.SavePartyResponse(party=party, warnings=_warnings(session, party, is_new))

        return self._database.once(request, pb.SavePartyResponse, act)

    def ListParties(self, request: pb.ListPartiesRequest, context: Context) -> pb.ListPartiesResponse:
        with self._database.read() as session:
            names = caller().own_names if caller().provider else register.all_names(session)
            page, token = Page(request).slice(sorted(n for n in names if canonical_name(request.name) in ("", n)))
            return pb.ListPartiesResponse(
                parties=[party_message(session, name) for name in page], next_page_token=token
            )

    def AddContact(self, request: pb.AddContactRequest, context: Context) -> pb.AddContactResponse:
        name = _party_to_keep(request.name)

        def act(session: Session) -> pb.AddContactResponse:
            changes = Changes(session, name, self._clock())
            changes.register(min(caller().roles & OWN_AFFAIRS_ONLY, default=""))
            self._add_contact(changes, request.contact)
            return pb.AddContactResponse(party=party_message(session, name))

        return self._database.once(request, pb.AddContactResponse, act)

    def RemoveContact(self, request: pb.RemoveContactRequest, context: Context) -> pb.RemoveContactResponse:
        name = _party_to_keep(request.name)

        def act(session: Session) -> pb.RemoveContactResponse:
            records.drop_unsent(session, Changes(session, name, self._clock()).remove_contact(request.email))
            party = party_message(session, name)
            return pb.RemoveContactResponse(party=party, warnings=_warnings(session, party))

        return self._database.once(request, pb.RemoveContactResponse, act)

    def ListPartyChanges(self, request: pb.ListPartyChangesRequest, context: Context) -> pb.ListPartyChangesResponse:
        query = select(PartyChangeRow)
        query = query.filter_by(name=canonical_name(request.name)) if request.name else query
        query = query.where(col(PartyChangeRow.name).in_(caller().own_names)) if caller().provider else query
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, query, PartyChangeRow.id)
        changes = [pb.PartyChange.FromString(row.message) for row in rows]
        return pb.ListPartyChangesResponse(party_changes=changes, next_page_token=token)
