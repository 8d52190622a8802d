"""Checks mail addresses. Only the plain form is taken, so an address can never be read as two, or as a header."""

import re

from asmon_kit.errors import bad_field

_ATOM = r"[a-z0-9!#$%&'*+/=?^_`{|}~-]+"
_LABEL = r"[a-z0-9]([a-z0-9-]*[a-z0-9])?"
_ADDRESS = re.compile(rf"{_ATOM}(\.{_ATOM})*@(localhost|{_LABEL}(\.{_LABEL})+)")
"""RFC 5321's mailbox, without quoted strings and address literals."""

_LONGEST = 254


def checked_email(text: str) -> str:
    """Return an address as it is stored, in lower case."""
    email = text.strip().lower()
    if not text.isascii() or len(email) > _LONGEST or "=?" in email or not _ADDRESS.fullmatch(email):
        raise bad_field("email", f"must be one address in ASCII, such as name@example.org, not {text[:80]!r}")
    return email


def sender_in(text: str) -> tuple[str, str]:
    """Return the name and the address in `ADDRESS` or `NAME <ADDRESS>`."""
    name, _, address = text.strip().rpartition("<")
    return name.strip().strip('"'), checked_email(address.removesuffix(">"))
