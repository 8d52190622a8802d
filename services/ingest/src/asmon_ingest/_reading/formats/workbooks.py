"""A workbook's sheets as cells. It runs in the decoder's process."""

import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import fastexcel
import polars as pl

from asmon_ingest._reading.formats.sheets import Unreadable, typed_column

_CELL = re.compile(rb"""<(?:\w+:)?c\b[^>]{0,200}?\br\s*=\s*["']([A-Za-z]{1,7})([0-9]{1,12})["']""")
_NEWER_ERROR = re.compile(
    rb"(<(?:\w+:)?v>)#(?:SPILL!|CALC!|FIELD!|BLOCKED!|CONNECT!|BUSY!|UNKNOWN!|PYTHON!|EXTERNAL!)<"
)
"""calamine takes a cell with one of these for damage."""


def sheets_in(path: Path, limits: Mapping[str, int]) -> Iterator[tuple[dict[str, Any], pl.DataFrame | None]]:
    """A hidden sheet has no cells."""
    with zipfile.ZipFile(path) as archive:
        has_newer_errors = False
        for member in archive.infolist():
            with archive.open(member) as xml:
                has_newer_errors |= _scan(xml, limits)
        content = _with_older_errors(archive) if has_newer_errors else path.read_bytes()
    workbook = fastexcel.read_excel(content)
    for index, title in enumerate(workbook.sheet_names):
        facts = {"sheet": index, "title": title[:100] if len(workbook.sheet_names) > 1 else ""}
        sheet = workbook.load_sheet(index, header_row=None, skip_rows=0, dtypes="string")
        if sheet.width and sheet.height and sheet.visible != "visible":
            yield facts, None
        elif sheet.width and sheet.height:
            cells = sheet.to_polars()
            del sheet
            # Read as true or false, a cell that holds text is empty.
            numbers = workbook.load_sheet(index, header_row=None, skip_rows=0, dtypes="boolean").to_polars()
            typed = [
                column.is_not_null().alias(typed_column(str(n))) for n, column in enumerate(numbers.iter_columns())
            ]
            cells.columns = [str(n) for n in range(cells.width)]
            yield facts, cells.hstack([column for column in typed if column.any()])


def _with_older_errors(archive: zipfile.ZipFile) -> bytes:
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in archive.namelist():
            copy.writestr(name, _NEWER_ERROR.sub(rb"\1#N/A<", archive.read(name)))
    return content.getvalue()


def _scan(xml: IO[bytes], limits: Mapping[str, int]) -> bool:
    """Tell whether it has a newer error.

    It refuses a far cell, as calamine holds a sheet's whole rectangle in memory.
    """
    rows, columns, tail, has_newer_errors = 0, 0, b"", False
    while block := xml.read(1 << 22):
        found = _CELL.findall(tail + block)
        has_newer_errors |= b"#" in tail + block and bool(_NEWER_ERROR.search(tail + block))
        tail = block[-300:]
        rows = max([rows, *(int(row) for _, row in found)])
        for letters in {letters.upper() for letters, _ in found}:
            columns = max(columns, sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1])))
        if columns > limits["max_columns"]:
            raise Unreadable(f"a sheet has more than {limits['max_columns']:,} columns")
        if rows * columns > limits["max_sheet_cells"]:
            raise Unreadable(f"a sheet spans more than {limits['max_sheet_cells']:,} cells; save it as CSV")
    return has_newer_errors
