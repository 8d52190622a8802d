"""CSV whose text stays text when a spreadsheet opens it."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

FORMULA = r"^\s*[=+\-@]|^[\t\r]"
"""Text that a spreadsheet would run. It is written behind an apostrophe."""

NUMBER = r"-?[0-9]+(\.[0-9]+)?"
"""A negative number begins like a formula, and is left as it is."""


def as_text(cell: str) -> str:
    return f"'{cell}" if re.search(FORMULA, cell) and not re.fullmatch(NUMBER, cell) else cell


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(header)
    writer.writerows(["" if cell is None else as_text(str(cell)) for cell in row] for row in rows)
    return out.getvalue().encode()
