"""The limit on every text in a request, and the cutting of longer ones that an earlier release has stored."""

from collections.abc import Iterator, Sequence
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from asmon.common.v1 import common_pb2
from asmon_kit.errors import MAX_TEXT_CHARACTERS, bad_field

MAX_LIST_ITEMS = 200_000


def _values(field: FieldDescriptor, value: Any) -> Any:
    return value if field.is_repeated else [value]


def check_texts(request: Message) -> None:
    """Refuse a text or a list that is too long, at any depth. PostgreSQL cannot hold a NUL, so no text may."""
    for field, value in request.ListFields():
        if field.is_repeated and len(value) > MAX_LIST_ITEMS:
            raise bad_field(field.name, f"may have at most {MAX_LIST_ITEMS:,} items")
        if field.type == field.TYPE_MESSAGE:
            for inner in _values(field, value):
                check_texts(inner)
        elif field.type == field.TYPE_STRING:
            limit = field.GetOptions().Extensions[common_pb2.max_characters] or MAX_TEXT_CHARACTERS
            for text in _values(field, value):
                if "\0" in text:
                    raise bad_field(field.name, "holds a NUL character")
                if len(text) > limit:
                    raise bad_field(field.name, f"must be text of at most {limit:,} characters")


def shortened(text: str, limit: int) -> str:
    """Return at most `limit` characters, and it shows where some are left out."""
    return text if len(text) <= limit else f"{text[: limit - 3]}..."


def _texts_in(message: Message) -> Iterator[tuple[Message, str, str]]:
    for field, value in message.ListFields():
        if field.type == field.TYPE_MESSAGE:
            for inner in _values(field, value):
                yield from _texts_in(inner)
        elif field.type == field.TYPE_STRING and not field.is_repeated:
            yield message, field.name, value


def cut_texts(message: Message, limit: int) -> None:
    for owner, name, text in list(_texts_in(message)):
        if len(text) > limit:
            setattr(owner, name, f"{text[:limit]} [Cut short. ReadInParts gives all {len(text):,} characters.]")


def capitalised(text: str) -> str:
    """Begin a text with a capital, and keep those that it has.

    >>> capitalised("update to the SO")
    'Update to the SO'
    """
    return text[:1].upper() + text[1:]


def counted(number: int, noun: str, plural: str = "") -> str:
    """Return a number with its noun, such as "1 interval" or "1,200 intervals"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], most: int = 3) -> str:
    """Return the first few names, such as "A, B, C and 9 more"."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
