"""Page sizes and opaque page tokens."""

import base64
import hashlib
from collections.abc import Sequence
from typing import Any, TypeVar

from sqlmodel import Session
from sqlmodel.sql.expression import SelectOfScalar

from asmon_kit.errors import bad_field

DEFAULT_PAGE_SIZE = 100
MAX_PAGE_SIZE = 1000

Item = TypeVar("Item")


class Page:
    """The page that a list request asks for. A token holds whole numbers, and works only with the same filters."""

    def __init__(self, request: Any) -> None:
        if request.page_size < 0:
            raise bad_field("page_size", "must not be negative")
        self.size: int = min(request.page_size or DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE)
        filters = type(request)()
        filters.CopyFrom(request)
        filters.page_size, filters.page_token = 0, ""
        self._filters = hashlib.sha256(filters.SerializeToString(deterministic=True)).hexdigest()[:8]
        self.position = self._read(request.page_token) if request.page_token else [0, 0]
        self.after = self.position[0]

    def _read(self, token: str) -> list[int]:
        try:
            filters, *numbers = base64.urlsafe_b64decode(token).decode().split(":")
            position = [int(number) for number in numbers]
            if filters == self._filters and len(position) == 2 and all(0 <= number < 2**31 for number in position):
                return position
        except ValueError:
            pass
        raise bad_field("page_token", "does not come from a request with these filters")

    def token(self, after: int, within: int = 0) -> str:
        return base64.urlsafe_b64encode(f"{self._filters}:{after}:{within}".encode()).decode()

    def fetch(
        self, session: Session, query: SelectOfScalar[Item], number: Any, newest_first: bool = False
    ) -> tuple[Sequence[Item], str]:
        """Return the page and the next token, from a query whose rows are numbered by a column."""
        if self.after:
            query = query.where(number < self.after if newest_first else number > self.after)
        rows = session.exec(query.order_by(number.desc() if newest_first else number).limit(self.size + 1)).all()
        return rows[: self.size], self.token(getattr(rows[self.size - 1], number.key)) if len(rows) > self.size else ""

    def slice(self, items: Sequence[Item]) -> tuple[Sequence[Item], str]:
        """Return the page and the next token, from the whole of a computed list."""
        end = self.after + self.size
        return items[self.after : end], self.token(end) if end < len(items) else ""
