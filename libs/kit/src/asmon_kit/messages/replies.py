"""Keeps replies under the 4 MiB that a gRPC client takes by default."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from google.protobuf.message import Message

from asmon_kit.errors import MAX_TEXT_CHARACTERS
from asmon_kit.messages.texts import cut_texts

MAX_REPLY_BYTES = 4 << 20
CHUNK_BYTES = 1 << 20
_SHORT_CHARACTERS = 100

Item = TypeVar("Item", bound=Message)


def chunks_of(content: bytes) -> Iterator[bytes]:
    return (content[start : start + CHUNK_BYTES] for start in range(0, len(content), CHUNK_BYTES))


def in_batches(items: Iterable[Item]) -> Iterator[list[Item]]:
    """Each is full once it passes the size of a chunk."""
    batch, size = [], 0
    for item in items:
        batch.append(item)
        if (size := size + item.ByteSize()) >= CHUNK_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def fitting(answer: Callable[[Any], Any], request: Any) -> Any:
    """Return the reply to a request.

    A list's page that is too large is asked for again, with only the items that fit.
    """
    response = answer(request)
    if "next_page_token" not in response.DESCRIPTOR.fields_by_name:
        return response
    while response.ByteSize() > MAX_REPLY_BYTES and len(items := _items_of(response)) > 1:
        request.page_size = min(max(_count_that_fit(items), 1), len(items) - 1)
        response = answer(request)
    if response.ByteSize() > MAX_REPLY_BYTES:
        _cut_to_fit(response)
    return response


def _items_of(page: Any) -> Any:
    return getattr(page, page.DESCRIPTOR.fields[0].name)


def _count_that_fit(items: Iterable[Message]) -> int:
    count, room = 0, MAX_REPLY_BYTES - CHUNK_BYTES // 16
    for item in items:
        if (room := room - item.ByteSize()) < 0:
            break
        count += 1
    return count


def _cut_to_fit(page: Any) -> None:
    """An item that is too large would hide the rest of its list, and release 1.0.0 stored texts of any length."""
    whole = page.SerializeToString()
    cut_texts(page, MAX_TEXT_CHARACTERS)
    if page.ByteSize() > MAX_REPLY_BYTES:
        page.ParseFromString(whole)
        cut_texts(page, _SHORT_CHARACTERS)
