"""Stores a message whose long list is kept apart from it.

Releases up to 1.1.0 kept the list inside the message, and those are read as they are. A header is stored behind a zero
byte. No protobuf begins so, and a replica of such a release therefore fails on it, where it would otherwise take the
list for empty.
"""

from typing import TypeVar

from google.protobuf.message import Message

MARK = b"\0"

Stored = TypeVar("Stored", bound=Message)


def pack(header: Message) -> bytes:
    return MARK + header.SerializeToString()


def is_header(stored: bytes) -> bool:
    return stored.startswith(MARK)


def unpack(message_type: type[Stored], stored: bytes) -> Stored:
    """Read a header, or a whole message of an earlier release."""
    return message_type.FromString(stored.removeprefix(MARK))
