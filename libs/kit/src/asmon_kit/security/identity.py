"""Who is calling. The party is the certificate's common name, and its roles are its organisational units."""

import logging
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from cryptography import x509
from cryptography.x509.oid import NameOID

from asmon_kit.market.vocabulary import canonical_name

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

    @property
    def provider(self) -> str | None:
        """The one provider whose things the caller may see, or None where it may see everyone's."""
        return self.party if "ASP" in self.roles else None

    @property
    def is_service(self) -> bool:
        return bool(self.roles & _SERVICE_ROLES)

    def sees(self, provider: str) -> bool:
        return self.provider in (None, provider)


CALLER: ContextVar[Caller] = ContextVar("caller")


def caller() -> Caller:
    """The caller of the RPC that is being served."""
    return CALLER.get()


def acting_person() -> str:
    """The person behind the RPC that is being served, if there is one."""
    return who.person if (who := CALLER.get(None)) else ""


@lru_cache(maxsize=1024)
def read_certificate(pem: bytes) -> Caller:
    certificate = x509.load_pem_x509_certificate(pem)
    names = [
        canonical_name(str(name.value)) for name in certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
    ]
    units = certificate.subject.get_attributes_for_oid(NameOID.ORGANIZATIONAL_UNIT_NAME)
    roles = frozenset(str(unit.value).upper() for unit in units)
    # A provider that also held an operator's role could act on its own case, and the console acts only for people.
    if len(names) != 1 or not names[0] or (roles & {"ASP", "CONSOLE"} and len(roles) > 1):
        roles = frozenset()
    return Caller(names[0] if names else "", roles, certificate.serial_number, certificate.not_valid_after_utc)


def is_blocked(who: Caller, blocked_file: Path | None, is_optional: bool = False) -> bool:
    """Whether the file, read anew each time, has a line with the party's name, `serial:HEX` or `person:SUBJECT`."""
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
