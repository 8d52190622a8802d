"""Historians' layouts, and the misreads that they invite."""

import io
import zipfile
from datetime import UTC, datetime

import openpyxl
import polars as pl
import pytest

from services.ingest.tests.files.reading import errors, read, samples, table, warnings
from services.ingest.tests.files.test_forms import HEADER, workbook, zipped
from tests.support.month import SCHEDULES, STATUS

A, B = "2024-09-10 14:00:00", "2024-09-10 14:00:01"
EXPECTED = [("RIVER_G1", A, 23.44), ("RIVER_G1", B, 24.5)]
TAGS = b"TAG,RESOURCE_NAME,DATASET\nplant/g1/mw,RIVER_G1,output\nplant/hz,LUZON,frequency\nplant/kv,,\n"
UNIX = 1_725_948_000  # 06:00 UTC
INFLUX = """#group,false,false,true,true,false,false,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string
#default,_result,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement
,,0,2024-09-10T00:00:00Z,2024-09-11T00:00:00Z,{},plant/g1/mw,scada
"""
LAYOUTS = {
    "a row for each tag": f"TagName,DateTime,Value\nplant/g1/mw,{A},23.44\nplant/kv,{A},13.8\nplant/g1/mw,{B},24.5",
    "a column for each tag": f"t_stamp,plant/kv,plant/g1/mw\n{A},13.8,23.44\n{B},13.8,24.5",
    "a time for each tag": f"Time,plant/kv,Time,plant/g1/mw\n2024-09-10 09:00:00,13.8,{A},23.44\n,,{B},24.5",
    "times named after tags": f"plant/g1/mw Time,plant/g1/mw,plant/kv Time,plant/kv\n{A},23.44,{B},13.8\n{B},24.5,,",
    "InfluxDB, in two tables": "\n".join(
        INFLUX.format(row) for row in ("2024-09-10T06:00:00Z,23.44", "2024-09-10T06:00:01Z,24.5")
    ),
    "Grafana": f'sep=,\n"Time","plant/g1/mw"\n"{A}","23.44 MW"\n"{B}","24500 kW"',
    "date and time apart": "Date,Time,plant/g1/mw\n9/10/2024,2:00:00 PM,23.44\n9/10/2024,2:00:01 PM,24.5",
    "Unix seconds": f"time,plant/g1/mw\n{UNIX},23.44\n{UNIX + 1},24.5",
    "Unix milliseconds": f"time,plant/g1/mw\n{UNIX}000,23.44\n{UNIX + 1}000,24.5",
    "Unix times of both kinds": f"time,plant/g1/mw\n{UNIX},23.44\n{UNIX + 1}000,24.5",
    "UTC in the header": "Time (UTC),plant/g1/mw\n2024-09-10 06:00:00,23.44\n2024-09-10 06:00:01,24.5",
    "an offset in the header": f"Time (UTC+8),plant/g1/mw\n{A},23.44\n{B},24.5",
    "another offset": "Timestamp [GMT-05:00],plant/g1/mw\n2024-09-10 01:00:00,23.44\n2024-09-10 01:00:01,24.5",
    "UTC first": "UTC Time,plant/g1/mw\n2024-09-10 06:00:00,23.44\n2024-09-10 06:00:01,24.5",
    "UTC among the units": "Time,plant/g1/mw\n\nUTC,kWe\n2024-09-10 06:00:00,23440\n2024-09-10 06:00:01,24500",
    "UTC beside local time": "Time,Time (UTC),plant/g1/mw\n"
    f"{A},2024-09-10 06:00:00,23.44\n{B},2024-09-10 06:00:01,24.5",
    "UTC beside our own time": f"Time (UTC),{HEADER}\n06:00:00,{A},RIVER_G1,23.44\n06:00:01,{B},RIVER_G1,24.5",
    "times after their tags": f"plant/kv,Time,plant/g1/mw,Time\n13.8,{B},23.44,{A}\n13.8,{A},24.5,{B}",
    "named times first": f"plant/g1/mw Time,plant/kv Time,plant/g1/mw,plant/kv\n{A},{B},23.44,13.8\n{B},{A},24.5,13.8",
    "tags above the header": f"plant/kv,,plant/g1/mw,\nTime,Value,Time,Value\n{A},13.8,{A},23.44\n,,{B},24.5",
    "no header for the time": f",plant/g1/mw\n{A},23.44\n{B},24.5",
    "row numbers": f"Unnamed: 0,Time,plant/g1/mw\n0,{A},23.44\n1,{B},24.5",
    "a column of units": "Path,Time,Value,Units\n"
    f"plant/g1/mw,{A},23440,kW\nplant/kv,{A},13,kV\nplant/g1/mw,{B},24.5,MW",
    "units beside our own": f"{HEADER},UOM\n{A},RIVER_G1,23440,kilowatts\n{B},RIVER_G1,24.5,",
    "a unit in each tag": f"Tag,Time,Value\nplant/g1/mw (kW),{A},23440\nplant/g1/mw,{B},24.5",
    "Unix nanoseconds": f"name,time,value\nplant/g1/mw,{UNIX}000000000,23.44\nplant/g1/mw,{UNIX + 1}000000000,24.5",
    "InfluxDB, with other tags": INFLUX.format("2024-09-10T06:00:00Z,23.44")
    + "\n,result,table,_time,_value,_field,_measurement,site\n,,1,2024-09-10T06:00:01Z,24.5,plant/g1/mw,scada,north",
    "a unit in the header": f"Time,plant/g1/mw [kW]\n{A},23440\n{B},24500",
    "full-width brackets": f"Time,plant/g1/mw \uff08k W\uff09\n{A},23440\n{B},24500",
    "a row of units": f"Time,plant/g1/mw\n,kW\n{A},23440\n{B},24500",
    "our own header, with spaces": f"Time,Resource Name,Actual MW\n{A},RIVER_G1,23.44\n{B},RIVER_G1,24.5",
    "one digit of seconds": f"{HEADER}\n{A},RIVER_G1,23.44\n2024-09-10 14:00:1,RIVER_G1,24.5",
    "kW under our own header": f"{HEADER} (kW)\n{A},RIVER_G1,23440\n{B},RIVER_G1,24500",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout):
    assert samples(LAYOUTS[layout], mapping_file=TAGS) == EXPECTED


def test_a_unit_is_no_part_of_a_name():
    assert samples(f"Time,RIVER_G1 (MW)\n{A},23.44\n{B},24.5", wide_dataset="OUTPUT") == EXPECTED
    assert "MVAR is no unit of real power" in errors(f"Time,RIVER_G1 (MVAr)\n{A},1", wide_dataset="OUTPUT")[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"Time,G1 MVAr\n{A},1", "MVAR is no unit of real power"),
        (f"Time,G1,G2\n,MW,tonnes\n{A},1,1", "tonnes is no unit of real power"),
        (f"Time,G1\n{A},950 mW", "no unit of real power"),
        (f"Tag,Time,Value,Unit\nG1,{A},1,MVAr", "no unit of real power"),
        (f"G1 Time,G2 Time,G1,G3\n{A},{A},1,1", "column G3: no column of times is named after this tag"),
        (f"Time,G1,Time (UTC),G2\n{A},1,{A},1", "in different zones"),
        (
            INFLUX.format(f"{A},1").replace("plant/g1/mw", "G1") + "\n,result,table,_time,_value,_field\n,,1,x,1,G2",
            "line 8",
        ),
    ],
)
def test_what_cannot_be_told_is_refused(text, cause):
    assert cause in errors(text, wide_dataset="OUTPUT")[0]


def test_a_zone_that_is_not_used_gets_a_warning():
    assert "column wwTimeZone: this column is not used" in warnings(f"{HEADER},wwTimeZone\n{A},G1,1,UTC")
    assert "the header says UTC" in warnings(f"Time (UTC),G1\n{A},1", wide_dataset="OUTPUT", time_zone="Asia/Manila")


def test_milliseconds_in_a_column_of_their_own():
    text = "Date,Time,Millitm,Tagname,Value\n9/10/2024,2:00:00 PM,50,G1,1"
    assert samples(text, wide_dataset="OUTPUT") == [("G1", f"{A}.050", 1)]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("G1,Quality,G2,Quality.1", "1,Good,2,Bad"),
        ("Quality,G1,Quality,G2", "Good,1,Bad,2"),
        ("G1,G2,G2.IsGood", "1,2,false"),
        ("G1,G2 (kW),G2 (kW) Quality", "1,2,Bad"),
    ],
)
def test_each_tag_has_its_own_quality(header, cells):
    assert samples(f"Time,{header}\n{A},{cells}", wide_dataset="OUTPUT") == [("G1", A, 1)]


def test_a_stated_quality_column_takes_the_place_of_another_with_codes():
    text = f"{HEADER},Quality,OPCQuality\n{A},RIVER_G1,23.44,0,192\n{B},RIVER_G1,0,1,0"
    stated = {"quality_column": "OPCQuality", "good_quality_codes": ["192"]}
    assert samples(text, **stated) == EXPECTED[:1]
    assert "'Quality' looks like quality, and is not used" in warnings(text, **stated)


def test_rows_of_tags_may_hold_several_datasets():
    rows = f"Tag,Time,Value\nplant/hz,{A},59.9\nplant/g1/mw,{A},23.44\nplant/hz,{B},60.1\nplant/g1/mw,{B},24.5"
    assert samples(rows, mapping_file=TAGS) == [("LUZON", A, 59.9), ("LUZON", B, 60.1), *EXPECTED]


def test_every_tag_with_no_mapping_is_gathered():
    tags = [f"pi.{n}" for n in range(40)]
    for text in (f"Time,{','.join(tags)}\n{A}{',1' * 40}", "Tag,Time,Value\n" + "".join(f"{t},{A},1\n" for t in tags)):
        for mapping in (b"", TAGS):
            found, problems = read(text, mapping_file=mapping)
            assert (found, problems.unmapped_tags) == ([], tags)
            assert "mapping file" in problems.errors[0].cause


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("QUALITY_CODE", "Good", "Bad"),
        ("Good", "TRUE", "False"),
        ("Questionable", "0", "1"),
        ("Qual", "Good.", "Stale"),
        ("Value.Good", "true", "false"),
    ],
)
def test_quality_under_its_usual_headers(header, good, bad):
    rows = f"{A},RIVER_G1,23.44,{good}\n{B},RIVER_G1,0,{bad}"
    assert samples(f"{HEADER},{header}\n{rows}") == EXPECTED[:1]
    assert samples(f"Time,Tag,Value,{header}\n{rows}", wide_dataset="OUTPUT") == EXPECTED[:1]
    assert samples(f"Time,RIVER_G1,{header}\n{rows.replace('RIVER_G1,', '')}", wide_dataset="OUTPUT") == EXPECTED[:1]


@pytest.mark.parametrize("header", ["QualityDetail", "Flags", "OPCQuality", "State", "dataintegrity", "G1_Q"])
def test_what_looks_like_quality_is_never_dropped_in_silence(header):
    _, problems = read(f"{HEADER},{header}\n{A},RIVER_G1,23.44,Suspect")
    (warning,) = problems.warnings
    assert warning.profile_lines.startswith(f'quality_column = "{header}"')
    wide = read(f"Time,G1,{header}\n{A},23.44,24", wide_dataset="OUTPUT")[1]
    assert warning.profile_lines in [each.profile_lines for each in wide.errors + wide.warnings]


def test_a_breakers_position_is_a_status():
    assert [value for *_, value in samples(f"{STATUS}\n{A},RIVER_G1,Closed\n{B},RIVER_G1,OPEN")] == [1, 2]


def test_no_stated_date_order_moves_iemops_files():
    rows = table(f"{SCHEDULES}\n9/10/2024 2:05:00 PM,CLUZ,RIVER_G1,Fr,10,600", day_first=True)
    assert rows["interval_end_time"].to_list() == [(UNIX + 300) * 1000]


def test_a_schedule_with_a_misnamed_column_is_no_price_file():
    (error,) = errors(f"{SCHEDULES.replace('RESOURCE_NAME', 'UNIT')}\n{A},CLUZ,RIVER_G1,Fr,10,600")
    assert "schedules, which also needs RESOURCE_NAME" in error


def parquet(**columns):
    pl.DataFrame(columns).write_parquet(out := io.BytesIO())
    return out.getvalue()


def test_a_typed_number_is_never_read_again_as_text():
    book = workbook([HEADER.split(","), [A, "RIVER_G1", 1.125], [B, "RIVER_G1", "2,5"]])
    typed = parquet(TIMESTAMP=[A, B], RESOURCE_NAME=["RIVER_G1"] * 2, ACTUAL_MW=[1.125, 2.5])
    for content, mark in ((book, ""), (book, ","), (typed, ",")):
        assert [value for *_, value in samples(content, decimal_mark=mark)] == [1.125, 2.5]
    schedule = workbook([SCHEDULES.split(","), [A, "CLUZ", "RIVER_G1", "Fr", 1.125, "2,5"]])
    assert table(schedule).select("scheduled_mw", "price_php_per_mwh").cast(pl.Float64).row(0) == (1.125, 2.5)


def test_a_typed_time_is_not_moved_by_a_date_order_and_keeps_its_zone():
    book = workbook([HEADER.split(","), [datetime.fromisoformat(A), "RIVER_G1", 23.44]])
    typed = parquet(TIMESTAMP=[datetime.fromtimestamp(UNIX, UTC)], RESOURCE_NAME=["RIVER_G1"], ACTUAL_MW=[23.44])
    assert samples(book, day_first=True) == samples(typed, time_zone="Asia/Tokyo") == EXPECTED[:1]


def test_hidden_sheets_and_notes_are_skipped_with_a_warning():
    book = openpyxl.load_workbook(io.BytesIO(workbook([HEADER.split(","), [A, "RIVER_G1", 23.44]])))
    old, notes = book.create_sheet("Old"), book.create_sheet("Notes")
    old.sheet_state = "hidden"
    for row in (HEADER.split(","), [B, "RIVER_G1", 99]):
        old.append(row)
    notes.append(["Exported by", "the night shift"])
    book.save(out := io.BytesIO())
    found, problems = read(out.getvalue())
    assert [part.row_count for part in found] == [1]
    assert [f"{each.file_name[-5:]}: {each.cause}" for each in problems.warnings] == [
        "t Old: this sheet is hidden, and is skipped",
        "Notes: this sheet holds no table, and is skipped",
    ]


def test_one_spill_error_is_a_missing_sample():
    with zipfile.ZipFile(
        io.BytesIO(workbook([HEADER.split(","), [A, "RIVER_G1", 23.44], [B, "RIVER_G1", "#REF!"]]))
    ) as z:
        members = {name: z.read(name).replace(b"#REF!", b"#SPILL!") for name in z.namelist()}
    assert samples(zipped(**members)) == EXPECTED[:1]


def test_text_that_may_be_in_another_code_page_gets_a_warning():
    text = f"{HEADER}\n{A},Ł_1,23.44"
    assert "line 2: some text is not UTF-8" in warnings(text.encode("cp1250"))
    assert warnings(text.encode()) == ""
