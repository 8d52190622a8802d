"""Workbooks, as LibreOffice calculates them."""

import zipfile

import openpyxl
import pytest

from tests.support import workbooks
from tests.support.commands import ASMON, shell
from tests.support.weak_feed import WeakFeed
from tests.support.world import refused

pytestmark = pytest.mark.extended

FORMULA = '=HYPERLINK("http://example.com")'


@pytest.fixture(scope="module")
def month(world):
    """The figures are weak_feed.py's."""
    month = WeakFeed(world).load()
    month.log(f'HYDRO_2,"{FORMULA.replace(chr(34), chr(34) * 2)} Increase",{{day}} 01:02,30,38,Contingency Reserve,')
    month.assess()
    return month


def workbook_of(month, resource, party, out):
    words = "evidence", "workbook", resource, "contingency", f"{month.day}T01:05", "--out", out
    shell(ASMON, *words, "--as", party, "--data", month.world.folder.path)
    (path,) = out.glob(f"{resource}*.xlsx")
    return path


def test_the_result_follows_a_changed_sample_and_a_changed_setting(month, tmp_path):
    as_given = workbook_of(month, "HYDRO_1", "ALPHA", tmp_path)
    assert "xl/charts/chart1.xml" in zipfile.ZipFile(as_given).namelist()
    book = openpyxl.load_workbook(as_given)
    (peak,) = (row for row in book["Output"].iter_rows() if row[1].value == 70_000)
    peak[2].value = 33.6
    book.save(tmp_path / "sample.xlsx")
    book = openpyxl.load_workbook(as_given)
    workbooks.cell_named(book, "droop_pct").value = 20
    book.save(tmp_path / "droop.xlsx")

    paths = as_given, tmp_path / "sample.xlsx", tmp_path / "droop.xlsx"
    found = map(workbooks.results_of, workbooks.recalculated(paths, tmp_path / "calculated"))
    # 3.6 MW of the 4 asked is 90%. A droop of 20% asks for 1 MW, of which 0.96 is 96%.
    assert [(each["VERDICT"], round(each["ACCURACY_PCT"], 2), each["WITHHELD_PHP"]) for each in found] == [
        *(("BREACH", 24, 1000), ("COMPLIANT", 90, 0), ("COMPLIANT", 96, 0))
    ]


def test_the_so_s_words_stay_text(month, tmp_path):
    book = openpyxl.load_workbook(workbook_of(month, "HYDRO_2", "SO", tmp_path))
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row if "HYPERLINK" in str(cell.value)]
    assert cells and {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}


def test_another_provider_finds_none(month, tmp_path):
    row = {"RESOURCE_NAME": "HYDRO_1", "RESERVE_TYPE": "CONTINGENCY", "TIME_INTERVAL": f"{month.day}T01:05"}
    with refused("NOT_FOUND"):
        workbooks.export(month.world.party("BETA"), "", row, tmp_path)
