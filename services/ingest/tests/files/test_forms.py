"""Every way of writing the same data gives the same result."""

import gzip
import io
import zipfile
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import openpyxl
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asmon_ingest._reading.blocks import series_builder
from asmon_ingest._reading.formats import text
from asmon_kit.data.series import Block
from services.ingest.tests.files.reading import errors, parts, samples, table, warnings
from tests.support.month import SCHEDULES

HEADER = "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW"
CLEAN = f"{HEADER}\n2024-09-10 01:02:03,PEÑA_1,24.36\n2024-09-10 01:02:04,PEÑA_1,-1200.5\n"
EXPECTED = [("PEÑA_1", "2024-09-10 01:02:03", 24.36), ("PEÑA_1", "2024-09-10 01:02:04", -1200.5)]
TYPED = [(datetime.fromisoformat(time), name, mw) for name, time, mw in EXPECTED]
REPORT = (
    "Luzon System Operations\nDispatch Instruction Report\n10Sep2024-10Sep2024\n"
    "UNIT,INSTRUCTION,INSTRUCTION_TIME,MW_FROM,MW_TO,CATEGORY,REMARKS\n"
)


def zipped(**members):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


def parquet(*changes):
    pl.DataFrame(TYPED, HEADER.split(","), orient="row").with_columns(*changes).write_parquet(out := io.BytesIO())
    return out.getvalue()


FORMS = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "quoted decimal commas": CLEAN.replace("24.36", '"24,36"').replace("-1200.5", '"-1 200,5"'),
    "thousands": CLEAN.replace("-1200.5", '"-1,200.5"'),
    "case and spaces": CLEAN.lower().replace("_", " ").replace(",", " , "),
    "titles": "Plant export, September\n\n,,\n" + CLEAN,
    "blank lines": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing commas": CLEAN.replace("\n", ",\n") + "EOF,,,\n",
    "trailing commas on rows only": CLEAN.replace("6\n", "6,,,\n"),
    "joined files": CLEAN + "EOF\n" + CLEAN,
    "other columns": (
        "NOTE,ACTUAL_MW,RESOURCE_NAME,TIMESTAMP\nx,-1200.5,PEÑA_1,2024-09-10 "
        "01:02:04\n,24.36,PEÑA_1,2024-09-10 01:02:03\n"
    ),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(**{"in/a.csv": CLEAN, "__MACOSX/._a.csv": b"\0"}),
    "xlsx": workbook([["Export"], [], HEADER.split(","), *TYPED]),
    "zipped xlsx": zipped(a=workbook([HEADER.split(","), *TYPED])),
    "parquet": parquet(),
    "parquet in utc with float32": parquet(
        (pl.col("TIMESTAMP") - pl.duration(hours=8)).dt.replace_time_zone("UTC"), pl.col("ACTUAL_MW").cast(pl.Float32)
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_forms_of_one_file(name):
    assert samples(FORMS[name]) == EXPECTED


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("2024-09-10T01:02:03", "2024-09-10 01:02:03"),
        ("2024-09-10T01:02:03+08:00", "2024-09-10 01:02:03"),
        ("2024-09-09T17:02:03Z", "2024-09-10 01:02:03"),
        ("2024-09-09 17:02:03 UTC", "2024-09-10 01:02:03"),
        ("2024-09-09T11:32:03.25-0530", "2024-09-10 01:02:03.250"),
        ("9/10/2024 12:02:03 AM", "2024-09-10 00:02:03"),
        ("9/10/2024 12:02:03 pm", "2024-09-10 12:02:03"),
        ("09/10/24 13:02:03", "2024-09-10 13:02:03"),
        ("2024-09-10 24:00", "2024-09-11 00:00:00"),
        ("9/10/2024", "2024-09-10 00:00:00"),
        ("10-Sep-24 01:02:03", "2024-09-10 01:02:03"),
        ("2024-09-10 01:04:59.9999", "2024-09-10 01:04:59.999"),
        ("45545.5", "2024-09-10 12:00:00"),
        ("45545.04309", "2024-09-10 01:02:03"),
        ("45545.043090277775", "2024-09-10 01:02:03"),
        ("13/09/2024 01:02:03", "2024-09-13 01:02:03"),
    ],
)
def test_timestamps(written, meant):
    assert samples(f"{HEADER}\n{written},A,1\n") == [("A", meant, 1)]


@pytest.mark.parametrize(
    "written",
    [
        "2024-02-30 00:00:00",
        "2024-09-10 24:00:01",
        "9/10/2024 13:00 PM",
        "01:02:03",
        "45545.043",
        "0024-09-10 01:02:03",
        "2024-09-10 01:02:03 EST",
    ],
)
def test_what_is_no_timestamp(written):
    assert errors(f"{HEADER}\n{written},A,1\n")[0].startswith(
        f"data.csv, line 2, column TIMESTAMP: '{written}' is not a time"
    )


def test_a_file_that_proves_day_first_late_is_read_so_throughout(monkeypatch):
    monkeypatch.setattr(text, "PIECE_BYTES", 64)
    content = f"{HEADER}\n" + "".join(f"{day:02}/09/2024 00:00:01,A,1\n" for day in range(1, 14))
    assert [time for _, time, _ in samples(content)] == [f"2024-09-{day:02} 00:00:01" for day in range(1, 14)]
    assert "line 14" in warnings(content)
    assert "is day first, but '09/14/2024' on line 15 is month first" in errors(content + "09/14/2024,A,1\n")[0]


def test_what_is_truly_ambiguous_is_refused_until_it_is_settled():
    dotted, price = f"{HEADER}\n10.09.2024 01:02:03,A,1\n", f'{SCHEDULES}\n2024-09-10 01:05,CLUZ,A,Fr,10,"1,200"\n'
    assert "--date-order" in errors(dotted)[0]
    assert samples(dotted, day_first=True) == [("A", "2024-09-10 01:02:03", 1)]
    assert "line 2, column PRICE: '1,200' could have decimals or thousands" in errors(price)[0]
    assert [table(price, decimal_mark=mark)["price_php_per_mwh"][0] for mark in ".,"] == [1200, Decimal("1.2")]
    assert samples("TIMESTAMP;GRID;FREQUENCY_HZ\n2024-09-10 01:02:03;cluz;59,987\n") == [
        ("LUZON", "2024-09-10 01:02:03", 59.987)
    ]


def test_historian_words_bad_quality_and_clashes_are_not_used():
    rows = ["1,Good", "Bad,", "I/O Timeout,", "NaN,", ",", "#DIV/0!,", "1,BAD", "1,192", "7,"]
    content = (
        f"{HEADER},QUALITY\n"
        + "".join(f"2024-09-10 00:00:0{n},A,{row}\n" for n, row in enumerate(rows))
        + "2024-09-10 00:00:08,A,8,\n"
    )
    assert [time[-1] for _, time, _ in samples(content)] == ["0"]
    assert [time[-1] for _, time, _ in samples(content, good_quality_codes=["192"])] == ["0", "7"]
    assert "line 11: A has two values at 2024-09-10 00:00:08, here and on line 10" in warnings(content)


def test_wide_files():
    wide = "Timestamp,Unit 1,Unit 1 Quality,Luzon\n2024-09-10 00:00:01,5,Good,60.1\n2024-09-10 00:00:02,5,Bad,\n"
    assert "say so with --wide" in errors(wide)[0]
    expected = [("UNIT_1", "2024-09-10 00:00:01", 5), ("LUZON", "2024-09-10 00:00:01", 60.1)]
    assert samples(wide, wide_dataset="OUTPUT") == expected
    assert [part.dataset for part in parts(wide.replace("Unit 1,", "Unit 1.Desired MW,"))] == ["SETPOINT", "FREQUENCY"]
    tagged, mapping = (
        "Time,PI:77.PV,PI:78.PV\n2024-09-10 00:00:01,5,9\n",
        b"Tag;Resource name;Dataset\npi:77.pv;unit 1;output\n",
    )
    assert (
        "column PI:78.PV: nothing says what this tag is; the mapping file does not have this tag"
        in errors(tagged, mapping_file=mapping)[0]
    )
    assert samples(tagged, mapping_file=mapping + b"PI:78.PV;;\n") == expected[:1]


def test_a_report_keeps_remarks_whole_and_rows_in_order():
    rows = (
        'B,"RUN AS "CR"",09/10/2024 2:00:00 AM,0,5,Contingency_Reserve,"one, '
        'two\r\nthree"\nA,"",09/10/2024 1:00:00 AM,5,0,RTD,"a ""b"""\n'
    )
    found = table(REPORT + rows + "EOF\n")
    assert found.select("resource_name", "instruction", "category", "remarks").rows() == [
        ("B", 'RUN AS "CR"', "CONTINGENCY RESERVE", "one, two\nthree"),
        ("A", "", "RTD", 'a "b"'),
    ]
    assert "line 8, column MW_TO" in errors(REPORT + rows + "A,,09/10/2024 3:00:00 AM,5,x,RTD,\n")[0]


@settings(max_examples=15)
@given(st.randoms(use_true_random=True), st.sampled_from([64, 700, 1 << 20]), st.sampled_from([0, 1 << 20]))
def test_order_repeats_and_piece_size_change_nothing(random, piece_bytes, held_bytes):
    start = datetime(2024, 9, 10, 15, 59, 50, tzinfo=UTC).timestamp()
    rows = [
        f"{datetime.fromtimestamp(start + n * 1.01, UTC).isoformat()},{name},{n / 8}\n"
        for n in range(20)
        for name in "AB"
    ]
    expected = samples(f"{HEADER}\n" + "".join(rows))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "PIECE_BYTES", piece_bytes)
        patch.setattr(series_builder, "HELD_BYTES", held_bytes)
        assert samples(f"{HEADER}\n" + "".join(random.sample(rows + rows[:9], len(rows) + 9))) == expected
    assert len(expected) == 40


@given(
    st.lists(
        st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(10**10), 10**10).map(lambda n: n / 1000),
        min_size=1,
    )
)
def test_a_block_gives_back_every_value_exactly(values):
    block = Block(
        np.cumsum(np.arange(len(values))) + 1_700_000_000_000, np.array(values), np.arange(len(values)) % 3 == 0
    )
    back = Block.decode(block.encode())
    assert all(np.array_equal(vars(back)[name], column) for name, column in vars(block).items())
