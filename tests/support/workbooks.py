"""Has LibreOffice recalculate workbooks, and holds their results against asmon's verdicts."""

import shutil
import subprocess

import openpyxl
import pytest

from asmon.compliance.v1 import evidence_pb2
from asmon_cli._transfers import evidence
from asmon_kit.market.time import parse_time
from asmon_kit.messages.wire import Key

FIGURES = "ACCURACY_PCT", "RESPONSE_TIME_S", "AGC_COMPLIANCE_PCT"


def export(client, run_id, row, folder):
    """`row` is one of verdicts.csv."""
    key = Key(row["RESOURCE_NAME"], row["RESERVE_TYPE"], parse_time(row["TIME_INTERVAL"])).message()
    asked = evidence_pb2.ExportWorkbookRequest(run_id=run_id, key=key)
    return evidence.download(client.evidence.ExportWorkbook(asked), folder)[0]


def one_of_each_kind(rows, apart=()):
    """Verdicts are of one kind if they have the same outcome, clauses and sorts of figure, and agree in `apart`."""
    kinds = {}
    for row in rows:
        kind = *(row[name] for name in ("RESERVE_TYPE", "VERDICT", "CLAUSES", *apart)), *(not row[x] for x in FIGURES)
        kinds.setdefault(kind, row)
    return list(kinds.values())


def cell_named(book, name):
    ((sheet, place),) = book.defined_names[name].destinations
    return book[sheet][place.replace("$", "").partition(":")[0]]


def recalculated(paths, folder):
    """Return each workbook as LibreOffice has calculated it."""
    assert shutil.which("soffice"), "this test needs LibreOffice Calc"
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", folder, *paths]
    subprocess.run(command, check=True, capture_output=True, timeout=1200)
    return (openpyxl.load_workbook(folder / path.name, data_only=True) for path in paths)


def results_of(book):
    names = "verdict", "clauses", "withheld_php", *map(str.lower, FIGURES)
    found = {name.upper(): cell_named(book, name).value for name in names if name in book.defined_names}
    return {name: value for name, value in found.items() if value not in (None, "")}


def errors_in(book):
    cells = (cell for sheet in book for row in sheet.iter_rows() for cell in row)
    return [f"{cell.parent.title}!{cell.coordinate}" for cell in cells if cell.data_type == "e"]


def expected_of(row):
    """verdicts.csv has its figures to two places."""
    numbers = {name: pytest.approx(float(row[name]), abs=0.0051) for name in (*FIGURES, "WITHHELD_PHP") if row[name]}
    return {name: row[name] for name in ("VERDICT", "CLAUSES") if row[name]} | numbers
