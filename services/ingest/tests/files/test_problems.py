"""Errors, warnings and limits."""

import gzip
import io
import os
import random
import subprocess
import sys
import time
import zipfile

import openpyxl
import pytest

from asmon.ingest.v1 import datasets_pb2
from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._datasets.limits import Limits
from asmon_ingest._reading.messages import read_batches
from services.ingest.tests.files.reading import errors, read, warnings
from services.ingest.tests.files.test_forms import CLEAN, FORMS, HEADER, REPORT, workbook, zipped
from tests.support.month import CERTIFICATION, SCHEDULES, STATUS, month_files

ROW = "2024-09-10 01:05,CLUZ,A,Fr"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "line 1: the file has no header"),
        ("a,b\n1,2\n", "line 1: no dataset has the columns"),
        (SCHEDULES.replace("SCHED_MW", "MW"), "the nearest is schedules, which also needs SCHED_MW"),
        (f"{HEADER},actual mw\n", "line 1, column ACTUAL_MW: the header has this column twice"),
        (f"{HEADER}\n2024-09-10 01:00:00,A,24,36\n", "line 2: the row has 4 cells, and the header 3"),
        (f"{HEADER}\n\n2024-09-10 01:00:00,A,2x4\n", "line 3, column ACTUAL_MW: '2x4' is not a number"),
        (f"{HEADER}\n2024-09-10 01:00:00, ,1\n", "line 2, column RESOURCE_NAME: the cell is empty"),
        (f"{HEADER}\n" + "".join(f"9/10/2024 1:0{n // 30},A,{n}\n" for n in range(90)), "have lost their seconds"),
        (f"{STATUS}\n2024-09-10 01:00:00,A,ONLNE\n", "'ONLNE' is not one of ONLINE, OFFLINE"),
        (
            f"{STATUS}\n2024-09-10 01:00:00,A,ONLINE\n2024-09-10 01:00:00,A,OFFLINE\n",
            "line 3: A has two values at 2024-09-10 01:00:00, here and on line 2",
        ),
        (f"{SCHEDULES}\n{ROW},10,5\n{ROW},10,5.0\n{ROW},11,5\n", "line 4: this row and line 2 have the same"),
        (f"{SCHEDULES}\n{ROW},,5\n", "line 2, column SCHED_MW: the cell is empty"),
        (f"{SCHEDULES}\n{ROW},-1,5\n", "must not be negative"),
        (f"{SCHEDULES}\n{ROW},1,NaN\n", "'NaN' is not a number"),
        (f"{SCHEDULES}\n{ROW.replace('05', '04')},1,5\n", "is not the end of a five-minute interval"),
        (f"{SCHEDULES},MKT_TYPE\n{ROW},1,5,DAP\n", "'DAP' is not one of RTD"),
        (REPORT.partition("2024\n")[2], "title lines above the header must name one grid"),
        (
            REPORT + "A,,10/09/2024 1:00 AM,0,5,RTD,\n",
            "line 5, column INSTRUCTION_TIME: the time is outside the report's days",
        ),
        (
            REPORT + 'A,,09/10/2024 1:00 AM,0,5,RTD,"open\nB,,09/10/2024 1:00 AM,0,5,RTD,"shut"\n',
            "line 5: the row has a quote that is left open",
        ),
        (gzip.compress(CLEAN.encode())[:-9], "damaged"),
        (zipped(**{"inner.csv": "a,b\n"}), "data.csv/inner.csv, line 1"),
        (workbook([[], ["Title"], HEADER.split(","), ["soon", "A", 1]]), "line 4, column TIMESTAMP"),
        (b"%PDF-1.7\n\0\0", "line 2: this is not text"),
    ],
    ids=lambda value: value[-40:] if isinstance(value, str) else "bytes",
)
def test_errors_name_the_place_and_the_cause(content, expected):
    assert expected in errors(content)[0]


def test_errors_are_listed_together_up_to_a_limit():
    content = f"{SCHEDULES}\n" + f"{ROW},x,5\nnever,CLUZ,A,Fr,1,5\n"
    assert [error.split(":")[0] for error in errors(content)] == [
        "data.csv, line 2, column SCHED_MW",
        "data.csv, line 3, column TIME_INTERVAL",
    ]
    many = errors(content + f"{ROW},x,5\n" * 500)
    assert (len(many), many[-1]) == (21, "data.csv: reading stopped after 20 errors")


def trace(header, name, value):
    return f"{header}\n" + "".join(
        f"2024-09-10 {n // 360:02}:{n // 6 % 60:02}:{n % 6}0,{name},{value(n)}\n" for n in range(400)
    )


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (trace(HEADER, "A", lambda n: 24000 + n), "looks like kW"),
        (trace(HEADER, "A", lambda n: 24.5), "looks frozen"),
        (trace("TIMESTAMP,GRID,FREQUENCY_HZ", "LUZON", lambda n: 50 + n % 2 / 100), "50 Hz trace"),
        (
            f"{CERTIFICATION}\nA,P,LUZON,HYDRO,60,REGULATING,60,0.1,0.05,2024-01-01\n",
            "line 2, column DROOP_PCT: the value looks like a fraction",
        ),
        (
            f"{SCHEDULES}\n2024-09-10 00:00,CLUZ,A,Fr,1,5\n2024-09-10 23:55,CLUZ,A,Fr,1,5\n",
            "the labels look like starts",
        ),
        (f"{SCHEDULES},RUN_TIME\n{ROW},1,5,2024-09-10 01:05\n", "the labels look like starts"),
        (f"{STATUS}\n9/10/2024 1:05,A,ONLINE\n", "no time has seconds"),
    ],
    ids=lambda value: value[-24:],
)
def test_warnings(content, expected):
    assert expected in warnings(content)
    assert not errors(content)


def test_sound_files_draw_no_warning():
    assert [
        warnings(content) for content in [*month_files("2024-09-10").values(), trace(HEADER, "A", lambda n: 0)]
    ] == [""] * 7


@pytest.mark.parametrize(
    ("limits", "content", "expected"),
    [
        ({"max_unpacked_bytes": 50}, FORMS["gzip"], "unpacks to more than 50 bytes"),
        ({"max_unpacked_bytes": 50}, FORMS["zip"], "unpacks to more than 50 bytes"),
        ({"max_archive_members": 1}, FORMS["zip"], "more than 1 files"),
        ({"max_workbook_bytes": 50}, FORMS["xlsx"], "the workbook unpacks"),
        (
            {"max_filled_samples": 86_399},
            zipped(**{"asmon-source.toml": "[[files]]\nhold_s = 86400", "a.csv": f"{HEADER}\n2024-09-10 01:00,A,1"}),
            "line 2: hold_s adds more samples than the 86,399",
        ),
        ({"max_names": 1}, CLEAN + "2024-09-10 01:00:00,B,1\n", "more than 1 resources"),
        ({"max_table_rows": 1}, f"{SCHEDULES}\n{ROW},1,5\n{ROW},1,5\n", "more than 1 rows"),
        ({}, CLEAN + "2042-09-10 01:00:00,B,1\n", "line 4: 2042-09-10 01:00:00 makes the file span more than 400 days"),
        ({}, zipped(a=zipped(a=zipped(a=zipped(a=CLEAN)))), "nested"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 70 else "",
)
def test_limits(limits, content, expected):
    assert expected in errors(content, limits=limits)[0]


def far_cell():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ1000000"] = "x", "y"
    book.save(out := io.BytesIO())
    return out.getvalue()


OVERSIZED = {
    "unpacks to more than 500 times": lambda: gzip.compress(b"\n" * (64 << 20), 9) * 64,
    "the line is longer": lambda: CLEAN.encode() + b"9" * (40 << 20),
    "more than 5,000 columns": lambda: b"TIMESTAMP" + b",x" * 100_000,
    "spans more than 10,000,000 cells": far_cell,
    "is a quote left open": lambda: (CLEAN + '"' + "a\n" * 5_000_000).encode(),
}
UNDER_A_CAP = """
import resource, sys
from services.ingest.tests.files.reading import errors
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
print(errors(sys.stdin.buffer.read())[0])
"""


@pytest.mark.extended
@pytest.mark.parametrize("expected", OVERSIZED)
def test_a_file_past_a_limit_is_refused_quickly_under_a_memory_cap(expected):
    content, started = OVERSIZED[expected](), time.monotonic()
    done = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP],
        input=content,
        capture_output=True,
        env=os.environ | {"POLARS_MAX_THREADS": "2"},
    )
    assert expected in done.stdout.decode(), done.stderr.decode()[-500:]
    assert time.monotonic() - started < 30


SPLINTERS = [
    b'"',
    b",",
    b";",
    b"\n",
    b"\r",
    b"\t",
    b"\0",
    b"\xff",
    b"\xef\xbb\xbf",
    b"-",
    b"9" * 25,
    b"e999",
    b"/",
    b":",
    b".",
    b" ",
    b"EOF",
    "٣".encode(),
    b"*",
    b"^",
]


def mutants(seed, count):
    chance = random.Random(seed)
    wide = "Time,A.ACTUAL_MW,A Quality,Luzon\n9/10/2024 1:00:01 AM,5,Good,60.1\n45545.5,5,Bad,\n"
    texts = [
        *(content[:600] for content in month_files("2024-09-10").values()),
        *FORMS.values(),
        wide,
        REPORT + 'A,"x",09/10/2024 1:00 AM,0,5,RTD,"a\nb"\n',
    ]
    for _ in range(count):
        content = chance.choice(texts)
        content = bytearray(content.encode() if isinstance(content, str) else content)
        for _ in range(chance.randint(1, 3)):
            start = chance.randrange(len(content) + 1)
            content[start : start + chance.choice([0, 1, 1, 4, 40])] = chance.choice(
                [b"", chance.choice(SPLINTERS), chance.randbytes(1), content[start // 2 : start]]
            )
        yield bytes(content)


def test_damaged_files_are_read_or_refused_and_never_crash():
    """ASMON_FUZZ_COUNT and ASMON_FUZZ_SEED make a longer hunt of it."""
    for content in mutants(int(os.environ.get("ASMON_FUZZ_SEED", 1)), int(os.environ.get("ASMON_FUZZ_COUNT", 200))):
        found, problems = read(content)
        assert found or problems.errors, content


def archive(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as file:
        for name, text in members.items():
            file.writestr(f"{name}.csv", text)
    return content.getvalue()


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (
            f"{STATUS}\n2024-09-10 01:00:00,A,ONLINE",
            f"{STATUS}\n2024-09-10 01:00:00,A,OFFLINE",
            "two values for A 2024-09-10 01:00:00",
        ),
        (
            f"{SCHEDULES}\n2024-09-10 01:05,CLUZ,A,Fr,1,5",
            f"{SCHEDULES}\n2024-09-10 01:05,CLUZ,A,Fr,2,5",
            "two values for 2024-09-10 01:05:00 A FR",
        ),
        (f"{STATUS}\n05/07/2024 01:00:00,A,ONLINE", f"{STATUS}\n13/07/2024 01:00:00,A,ONLINE", "--date-order"),
    ],
)
def test_members_of_an_archive_may_repeat_but_not_contradict_each_other(first, second, words):
    assert not errors(archive(a=first, b=first))
    (error,) = errors(archive(a=first, b=second))
    assert words in error


def test_a_second_header_must_be_the_same_as_the_first():
    joined = "TIMESTAMP,A.ACTUAL_MW,B.ACTUAL_MW\n2024-09-10 01:00:00,1,9\n"
    joined += "TIMESTAMP,B.ACTUAL_MW,A.ACTUAL_MW\n2024-09-10 01:00:01,9,1"
    (error,) = errors(joined)
    assert "line 3: this header differs" in error


def test_repeated_minutes_are_no_lost_seconds_and_a_title_can_prove_the_date_order():
    assert not errors(f"{HEADER}\n" + "".join(f"2024-09-10 01:0{n // 5}:00,A,7\n" for n in range(20)))
    report = "Luzon\n29/06/2024-05/07/2024\nUNIT,INSTRUCTION,INSTRUCTION_TIME,MW_FROM,MW_TO,CATEGORY,REMARKS\n"
    assert not errors(f"{report}A,,01/07/2024 10:00,0,8,RTD,")


def test_an_infinite_sample_is_named_and_not_used():
    text = "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW\n2024-09-10 14:00:01,A,1\n2024-09-10 14:00:02,A,-inf\n"
    assert warnings(text) == "data.csv, line 3, column ACTUAL_MW: the column has infinite values, which are not used"
    typed = datasets_pb2.Batch(
        samples=[{"name": "A", "time_unix_ms": [10**12, 10**12 + 1], "values": [1, float("inf")]}]
    )
    for dataset, stored_count in (("OUTPUT", 1), ("SETPOINT", 2)):
        (part,), problems = read_batches(LAYOUTS[dataset], [typed], None, None, Limits())
        assert [(each.line, each.cause) for each in problems.warnings] == [
            (2, "A has infinite values, which are not used")
        ]
        assert (part.row_count, part.blocks[0].last_good) == (stored_count, (10**12, 1))


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"max_day_samples": 1}, "A has more than 1 samples in a day"),
        ({"max_name_days": 1}, "more than 1 days of telemetry"),
    ],
)
def test_telemetry_is_limited_by_the_day_and_in_all(limits, cause):
    rows = ["2024-09-10 14:00:01,A,1", "2024-09-10 14:00:02,A,1", "2024-09-11 14:00:01,A,1"]
    assert cause in errors("\n".join(["TIMESTAMP,RESOURCE_NAME,ACTUAL_MW", *rows]), limits=limits)[0]


def test_a_tables_texts_and_its_decoded_size_are_limited():
    report = "Luzon\n10Sep2024\nUNIT,INSTRUCTION,INSTRUCTION_TIME,MW_FROM,MW_TO,CATEGORY,REMARKS\n"
    report += "A,RAISE,2024-09-10 14:00,1,2,RTD,"
    assert errors(report + "x" * 20_000) == []
    assert errors(report + "x" * 20_001) == ["data.csv, line 4, column REMARKS: the text is over 20,000 characters"]
    assert "decode to more than 10,000 bytes" in errors(report + "x" * 20_000, limits={"max_decoded_bytes": 10_000})[0]
