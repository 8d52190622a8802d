"""Who is calling. The party is the certificate's common name, and its roles are its organisational units.

A certificate with a UID is one person's, and that UID is the subject of their sign-in.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from cryptography import x509
from cryptography.x509.oid import NameOID

from asmon_kit.errors import MAX_LABEL_CHARACTERS
from asmon_kit.market.vocabulary import canonical_name

OFFICES = ("MO", "SO", "ECO")
OBSERVERS = ("DOE", "ERC", "PEM_BOARD")
"""The names that are taken for observers' where no role is given."""
OWN_AFFAIRS_ONLY = frozenset({"ASP", "CUSTOMER", "OBSERVER"})
_SERVICE_ROLES = {"INGEST", "COMPLIANCE", "SETTLEMENT", "NOTICES"}


@dataclass(frozen=True)
class Caller:
    party: str
    roles: frozenset[str]
    serial: int
    expiry: datetime
    person: str = ""
    """Who acts for the party, as records name them. Empty for a party's own system."""
    subject: str = ""
    """That person's lasting identifier."""
    is_signed_in: bool = False
    """Whether it is known by a token, and not by its own certificate."""
    sign_in_id: str = ""
    """The console's name for that sign-in, which outlasts its tokens."""

    @property
    def provider(self) -> str | None:
        """Return the one provider or customer whose things the caller may see, or None where it may see everyone's."""
        return self.party if self.roles & OWN_AFFAIRS_ONLY else None

    @property
    def addressed_as(self) -> frozenset[str]:
        """Return the roles in which it receives documents and pays. A provider is also a customer, by the same name."""
        return self.roles | {"CUSTOMER"} if "ASP" in self.roles else self.roles

    @property
    def own_names(self) -> frozenset[str]:
        """Return the names under which it is registered and mailed. An office goes by its role."""
        return frozenset([self.party]).difference(OFFICES) if self.provider else self.roles.intersection(OFFICES)

    @property
    def is_service(self) -> bool:
        return bool(self.roles & _SERVICE_ROLES)

    @property
    def service(self) -> str:
        """Return the name of the service that is calling, if one is."""
        return min(self.roles & _SERVICE_ROLES, default="").lower()

    def sees(self, provider: str) -> bool:
        return self.provider in (None, provider)


CALLER: ContextVar[Caller] = ContextVar("caller")


def caller() -> Caller:
    """Return the caller of the RPC that is being served."""
    return CALLER.get()


def acting_person() -> str:
    """Return the person behind the RPC that is being served, if there is one."""
    return who.person if (who := CALLER.get(None)) else ""


@contextmanager
def acting_as(who: Caller) -> Iterator[None]:
    """Do some of a service's own work as if that caller had asked for it."""
    outside = CALLER.set(who)
    try:
        yield
    finally:
        CALLER.reset(outside)


def one_line(text: object) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return " ".join(printable.split())[:MAX_LABEL_CHARACTERS]


def person_named(name: str, subject: str) -> str:
    """Return a person as records name them."""
    return f"{name} ({subject})" if subject and name and name != subject else subject


def _words_of(certificate: x509.Certificate, *oids: x509.ObjectIdentifier) -> str:
    parts = (each for oid in oids for each in certificate.subject.get_attributes_for_oid(oid))
    return one_line(" ".join(str(each.value) for each in parts))


@lru_cache(maxsize=1024)
def read_certificate(pem: bytes) -> Caller:
    certificate = x509.load_pem_x509_certificate(pem)
    names = [
        canonical_name(str(name.value)) for name in certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
    ]
    units = certificate.subject.get_attributes_for_oid(NameOID.ORGANIZATIONAL_UNIT_NAME)
    roles = frozenset(str(unit.value).upper() for unit in units)
    # A provider that also held an operator's role could act on its own case, and the console acts only for people.
    if len(names) != 1 or not names[0] or (roles & {*OWN_AFFAIRS_ONLY, "CONSOLE"} and len(roles) > 1):
        roles = frozenset()
    subject = _words_of(certificate, NameOID.USER_ID)
    person = person_named(_words_of(certificate, NameOID.GIVEN_NAME, NameOID.SURNAME), subject)
    party = names[0] if names else ""
    return Caller(party, roles, certificate.serial_number, certificate.not_valid_after_utc, person, subject)


def is_blocked(who: Caller, blocked_file: Path | None, is_optional: bool = False) -> bool:
    """Read the file anew, and tell whether it has a line with the party's name, `serial:HEX` or `person:SUBJECT`."""
    if blocked_file is None:
        return False
    try:
        lines = {canonical_name(line) for line in blocked_file.read_text(encoding="utf-8-sig").splitlines()}
    except (OSError, UnicodeError) as error:
        if is_optional and isinstance(error, FileNotFoundError) and blocked_file.parent.is_dir():
            return False
        logging.getLogger(__name__).exception("The list of blocked parties cannot be read, so everyone is shut out")
        return True
    serials = {line[7:].replace(":", "").strip("_").lstrip("0") for line in lines if line.startswith("SERIAL:")}
    people = {line[7:].strip("_") for line in lines if line.startswith("PERSON:")}
    if who.subject and canonical_name(who.subject).strip("_") in people:
        return True
    return who.party in lines or f"{who.serial:X}" in serials
