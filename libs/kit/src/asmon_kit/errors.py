"""Refusals: errors that are the caller's to mend. Each has a stable reason that programs can rely on."""

from collections.abc import Sequence
from typing import ClassVar

MAX_TEXT_CHARACTERS = 20_000
MAX_LABEL_CHARACTERS = 200
"""The most characters in a request's id, an attachment's name and the like."""


class Refusal(Exception):
    """A request that was understood and not carried out. `details` are (subject, description) pairs."""

    status: ClassVar[str]

    def __init__(self, reason: str, message: str, details: Sequence[tuple[str, str]] = ()) -> None:
        super().__init__(message)
        self.reason = reason
        self.details = details


class Invalid(Refusal):
    """The request is wrong whatever the state of the service."""

    status = "INVALID_ARGUMENT"


class NotNow(Refusal):
    """The request needs something else to happen first."""

    status = "FAILED_PRECONDITION"


class Denied(Refusal):
    status = "PERMISSION_DENIED"


class Unidentified(Refusal):
    """A person must sign in again."""

    status = "UNAUTHENTICATED"


class Away(Refusal):
    """Trying again, perhaps on another replica, will do."""

    status = "UNAVAILABLE"


class Busy(Refusal):
    status = "RESOURCE_EXHAUSTED"


class Idle(Refusal):
    """The caller kept the service waiting for too long."""

    status = "DEADLINE_EXCEEDED"


class NotFound(Refusal):
    """Also the answer for another provider's things, so that their existence stays private."""

    status = "NOT_FOUND"

    def __init__(self, what: str) -> None:
        super().__init__("NOT_FOUND", f"There is no {what}.")


def bad_field(field: str, cause: str) -> Invalid:
    return Invalid("BAD_FIELD", f"{field} {cause}.", [(field, cause)])


def missing_input(what: str) -> NotNow:
    return NotNow("MISSING_INPUT", f"{what}.")


def unknown_code(what: str) -> NotNow:
    """Return the error for a value that a later release of another service has sent, and that cannot be passed over."""
    return NotNow(
        "UNKNOWN_CODE",
        f"{what}, which this release does not know. "
        "A verdict or an amount may depend on it, so the service must be upgraded.",
    )


def out_of_order(message: str) -> NotNow:
    return NotNow("OUT_OF_ORDER", message)


def required(field: str, text: str, limit: int = 20_000) -> str:
    """Return text that a person must give, such as a reason."""
    if not text.strip():
        raise bad_field(field, "is required")
    if len(text) > limit or "\0" in text:
        raise bad_field(field, f"must be text of at most {limit:,} characters")
    return text.strip()
