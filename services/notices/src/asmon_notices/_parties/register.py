"""Stores the parties and their contacts. Every change is audited in its own transaction."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlmodel import Session, col, select

from asmon.notices.v1 import notices_pb2
from asmon.notices.v1 import parties_pb2 as pb
from asmon_kit.errors import MAX_LABEL_CHARACTERS, NotFound, bad_field
from asmon_kit.market.vocabulary import MAX_NAME_LENGTH, canonical_name
from asmon_kit.messages.wire import ROLE, timestamp
from asmon_kit.security.identity import OBSERVERS, OFFICES, OWN_AFFAIRS_ONLY, caller
from asmon_notices._parties.addresses import checked_email
from asmon_notices._tables import ContactRow, DocumentRow, PartyChangeRow, PartyRow

MAX_CONTACTS = 20
MAX_ADDRESS_LINES = 6


def checked_name(text: str) -> str:
    name = canonical_name(text)
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
        raise bad_field("name", f"must be a party's name, of 1 to {MAX_NAME_LENGTH} characters")
    return name


def _one_line(field: str, text: str) -> str:
    if len(line := " ".join(text.split())) > MAX_LABEL_CHARACTERS or not line.isprintable():
        raise bad_field(field, f"must be printable text, with at most {MAX_LABEL_CHARACTERS} characters in a line")
    return line


def _address(text: str) -> str:
    lines = [_one_line("address", line) for line in text.splitlines() if line.strip()]
    if len(lines) > MAX_ADDRESS_LINES:
        raise bad_field("address", f"may have at most {MAX_ADDRESS_LINES} lines")
    return "\n".join(lines)


def usual_role(name: str) -> str:
    return name if name in OFFICES else "OBSERVER" if name in OBSERVERS else "ASP"


def _role(name: str, stated: str) -> str:
    if stated in OFFICES and stated != name:
        raise bad_field("name", f"must be {stated} for that office. Give {name} as its legal name")
    if stated not in ([name] if name in OFFICES else OWN_AFFAIRS_ONLY):
        raise bad_field("role", f"must be {name}" if name in OFFICES else "must be ASP, CUSTOMER or OBSERVER")
    return stated


def contacts_of(session: Session, party: str) -> Sequence[ContactRow]:
    return session.exec(select(ContactRow).filter_by(party=party).order_by(col(ContactRow.email))).all()


def letterhead_of(session: Session, name: str) -> notices_pb2.Letterhead | None:
    row = session.get(PartyRow, name)
    has_details = row and (row.legal_name or row.address)
    return notices_pb2.Letterhead(legal_name=row.legal_name, address=row.address) if row and has_details else None


def names_with_documents(session: Session) -> set[str]:
    return set(session.exec(select(col(DocumentRow.provider)).filter_by(draft=False).distinct())) - {""}


def all_names(session: Session) -> set[str]:
    """Return every party that is registered, is an office or has been served a document."""
    return {*OFFICES, *session.exec(select(col(PartyRow.name))), *names_with_documents(session)}


def observers(session: Session) -> set[str]:
    return set(session.exec(select(col(PartyRow.name)).filter_by(role="OBSERVER")))


def may_keep_contacts(name: str) -> bool:
    return "MO" in caller().roles or name in caller().own_names


def party_message(session: Session, name: str) -> pb.Party:
    row = session.get(PartyRow, name)
    return pb.Party(
        name=name,
        role=ROLE.number(row.role if row else usual_role(name)),
        legal_name=row.legal_name if row else "",
        address=row.address if row else "",
        contacts=[pb.Contact(email=each.email, name=each.name) for each in contacts_of(session, name)],
        registered=row is not None,
        may_keep_contacts=may_keep_contacts(name),
    )


@dataclass(frozen=True)
class Changes:
    """The caller's changes to one party, within a transaction."""

    session: Session
    name: str
    now_ms: int

    def _audit(self, action: str, detail: str) -> None:
        change = pb.PartyChange(
            time=timestamp(self.now_ms),
            name=self.name,
            party=caller().party,
            person=caller().person,
            action=action,
            detail=detail,
        )
        self.session.add(PartyChangeRow(name=self.name, message=change.SerializeToString()))

    def register(self, stated_role: str = "") -> PartyRow:
        if not (row := self.session.get(PartyRow, self.name)):
            row = PartyRow(name=self.name, role=_role(self.name, stated_role or usual_role(self.name)))
            self.session.add(row)
            self._audit("PARTY_REGISTERED", f"As {row.role}")
        return row

    def save(self, request: pb.SavePartyRequest) -> None:
        row = self.register(stated_role := ROLE.name(request.role))
        wanted = {"role": _role(self.name, stated_role or row.role)}
        if request.HasField("legal_name"):
            wanted["legal_name"] = _one_line("legal_name", request.legal_name)
        if request.HasField("address"):
            wanted["address"] = _address(request.address)
        for field, new in wanted.items():
            if (old := getattr(row, field)) != new:
                setattr(row, field, new)
                detail = f"The {field.replace('_', ' ')}: {new or '(none)'}" + f". It was: {old}" * bool(old)
                self._audit("PARTY_CHANGED", detail.replace("\n", ", "))

    def add_contact(self, contact: pb.Contact) -> ContactRow | None:
        """Return the contact, if its address is new."""
        email, name = checked_email(contact.email), _one_line("contact's name", contact.name)
        if known := self.session.get(ContactRow, (self.name, email)):
            if name and name != known.name:
                self._audit("CONTACT_RENAMED", f"{email}: {name}" + f". It was: {known.name}" * bool(known.name))
                known.name = name
            return None
        if len(contacts_of(self.session, self.name)) >= MAX_CONTACTS:
            raise bad_field("contacts", f"may be at most {MAX_CONTACTS}")
        self.session.add(row := ContactRow(party=self.name, email=email, name=name))
        self._audit("CONTACT_ADDED", f"{email}: {name}" if name else email)
        return row

    def remove_contact(self, email: str) -> ContactRow:
        if not (row := self.session.get(ContactRow, (self.name, email.strip().lower()))):
            raise NotFound(f"contact {email!r} of {self.name}")
        self.session.delete(row)
        self._audit("CONTACT_REMOVED", f"{row.email}: {row.name}" if row.name else row.email)
        return row
