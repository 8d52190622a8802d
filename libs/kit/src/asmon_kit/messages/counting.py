"""Counts the items of a message before it is parsed. An empty one is two bytes on the wire, and 150 in memory."""

from functools import cache

from google.protobuf.descriptor import Descriptor

from asmon_kit.errors import bad_field

MAX_MESSAGE_ITEMS = 1_000_000
"""More than 16 MiB can hold of any real rows."""

_VARINT, _LENGTH_DELIMITED = 0, 2
_FIXED_BYTES = {1: 8, 5: 4}


def require_few_items(message: bytes, descriptor: Descriptor) -> None:
    if len(message) > 2 * MAX_MESSAGE_ITEMS:
        try:
            _items_left(message, 0, len(message), descriptor, MAX_MESSAGE_ITEMS)
        except (IndexError, KeyError):
            raise bad_field("request", "is not a message of this RPC") from None


@cache
def _fields_with_lists(descriptor: Descriptor) -> dict[int, Descriptor]:
    """Return the fields whose messages have a list at some depth, by their numbers."""
    inner = {field.number: field.message_type for field in descriptor.fields if field.message_type}
    return {
        number: kind
        for number, kind in inner.items()
        if any(field.is_repeated for field in kind.fields) or _fields_with_lists(kind)
    }


def _varint(message: bytes, place: int) -> tuple[int, int]:
    """Return a varint's value, and the place after it."""
    value = 0
    for shift in range(0, 70, 7):
        byte, place = message[place], place + 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value, place
    raise IndexError


def _items_left(message: bytes, place: int, end: int, descriptor: Descriptor, left: int) -> int:
    with_lists = _fields_with_lists(descriptor)
    while place < end:
        tag, place = _varint(message, place)
        number, wire_type = divmod(tag, 8)
        if wire_type == _VARINT:
            _, place = _varint(message, place)
        elif wire_type == _LENGTH_DELIMITED:
            size, place = _varint(message, place)
            if (left := left - 1) < 0:
                raise bad_field("request", f"may have at most {MAX_MESSAGE_ITEMS:,} items in one message")
            if number in with_lists:
                left = _items_left(message, place, place + size, with_lists[number], left)
            place += size
        else:
            place += _FIXED_BYTES[wire_type]
    return left
