"""A table is declared once, and is then drawn a page at a time or given whole as CSV."""

import base64
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import urlencode

from flask import abort, render_template, request
from flask.typing import ResponseReturnValue

from asmon_console._visits import forms
from asmon_kit.data.spreadsheet import to_csv
from asmon_kit.market.money import grouped

ROWS_A_PAGE = 50
_Read = Callable[[Any], Any]


class Cell(NamedTuple):
    title: str
    text: str
    kind: str
    link: str


@dataclass(frozen=True)
class Column:
    title: str
    read: _Read | str
    """A function of the row, or the name of one of its fields."""
    kind: str = "name"
    """name, words, prose, badge, php, count or figure."""
    link: _Read | None = None
    places: int = 1

    def value(self, item: Any) -> Any:
        value = getattr(item, self.read) if isinstance(self.read, str) else self.read(item)
        return round(value, self.places) if isinstance(value, float) else value

    def cell(self, item: Any) -> Cell:
        value = self.value(item)
        if value is None:
            text = ""
        elif self.kind == "php":
            text = grouped(value) or "unknown"
        elif self.kind == "figure" and isinstance(value, str):
            text = grouped(value)
        else:
            text = {"count": "{:,}", "figure": f"{{:,.{self.places}f}}"}.get(self.kind, "{}").format(value)
        return Cell(self.title, text, self.kind, self.link(item) if self.link and text else "")


def php(title: str, read: _Read | str) -> Column:
    """An empty amount is unknown, and None is none at all."""
    return Column(f"{title} (PHP)", read, "php")


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    items: Sequence[Any]
    columns: Sequence[Column]
    empty: str = "None."
    note: str = ""
    rows_a_page: int = ROWS_A_PAGE

    @property
    def first(self) -> int:
        page = request.args.get(f"{self.name}-page", 1, int)
        return min(max(page - 1, 0), max(len(self.items) - 1, 0) // self.rows_a_page) * self.rows_a_page

    @property
    def last(self) -> int:
        return min(self.first + self.rows_a_page, len(self.items))

    def rows(self) -> Iterator[list[Cell]]:
        return ([column.cell(item) for column in self.columns] for item in self.items[self.first : self.last])

    @property
    def unknown_reasons(self) -> list[str]:
        """Return why any amount on this page of it is unknown, where its rows say."""
        return sorted({getattr(item, "unknown_reason", "") for item in self.items[self.first : self.last]} - {""})

    def page_link(self, step: int) -> str:
        return _here(**{f"{self.name}-page": self.first // self.rows_a_page + 1 + step}) + f"#{self.name}"

    @property
    def csv_link(self) -> str:
        return _here(csv=self.name)

    def csv(self) -> bytes:
        rows = ([column.value(item) for column in self.columns] for item in self.items)
        return _marked_csv([column.title for column in self.columns], rows)


def _marked_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """The mark tells a spreadsheet that it is UTF-8."""
    return b"\xef\xbb\xbf" + to_csv(header, rows)


def csv_in_a_link(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a link that holds a small table as CSV, where it is not stored and so cannot be asked for again."""
    return "data:text/csv;base64," + base64.b64encode(_marked_csv(header, rows)).decode()


def _here(**changes: object) -> str:
    return "?" + urlencode(request.args.to_dict() | changes)


def page(template: str, **context: Any) -> ResponseReturnValue:
    """Return the page, or the one of its tables that the address asks for."""
    if not (wanted := request.args.get("csv")):
        return render_template(template, **context)
    for value in context.values():
        for table in value if isinstance(value, list) else [value]:
            if isinstance(table, Table) and table.name == wanted:
                return forms.download(f"{wanted}.csv", [table.csv()])
    abort(404)
