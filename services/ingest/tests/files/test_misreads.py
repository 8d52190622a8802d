"""Exports that were once read as something else, or refused for no good reason."""

import pytest

from asmon_kit.data.series import Block
from services.ingest.tests.files.reading import errors, parts, read, samples, table, warnings
from services.ingest.tests.files.test_historians import zipped
from services.ingest.tests.files.test_profiles import profiled

OUTPUT, A, B = "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW", "2024-09-10 14:00:00", "2024-09-10 14:00:01"
METERS = "TIME_INTERVAL,RESOURCE_NAME,METERED_MWH"
TAGS = b"TAG,RESOURCE_NAME,DATASET\nP1,G1,OUTPUT\nP2,G2,OUTPUT\n"


def marks(content, **options):
    ((block,),) = (part.blocks for part in parts(content, **options))
    return Block.decode(block.content).bad.tolist()


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("20240910T140000", A),
        ("20240910T140000.250", f"{A}.250"),
        ("20240910140000", A),
        ("20240910140000250", f"{A}.250"),
        ("20240910_140000", A),
        ("20240910 1400", A),
        ("202409101400", A),
        ("20240910T060000Z", A),
        ("20240910T150000+0900", A),
    ],
)
def test_compact_times(written, meant):
    assert samples(f"{OUTPUT}\n{written},G1,1\n") == [("G1", meant, 1)]


def steady(last, quality=""):
    rows = (f"2024-09-10 14:00:{second:02},G1,100.0{second:02}{quality}\n" for second in range(12))
    return f"{OUTPUT}{',QUALITY' * bool(quality)}\n{''.join(rows)}2024-09-10 14:00:12{last}"


@pytest.mark.parametrize("quality", ["", ",GOOD"])
def test_a_last_line_is_not_used_wherever_it_is_cut(quality):
    whole = steady(f",G1,100.012{quality}", quality)
    for length in range(whole.rindex("\n") + 2, len(whole)):
        assert [value for *_, value in samples(whole[:length])] == [float(f"100.0{second:02}") for second in range(12)]
        assert "line 14: the last line" in warnings(whole[:length])


@pytest.mark.parametrize("last", [",G1,100.012", ",G1,95.000", ",G1,0", ",G1,-3.500", ",G2,7", ",G1,Bad"])
def test_a_whole_last_line_needs_no_line_end(last):
    assert samples(steady(last)) == samples(steady(f"{last}\n"))
    assert "cut short" not in warnings(steady(last))


def test_a_cut_line_is_known_though_an_editor_has_ended_it():
    assert len(samples(steady(",G1,10\n", ",GOOD"))) == 12


def test_a_cut_line_is_known_in_quotes_and_after_a_long_file():
    quoted = f'"Tag";"Time";"Value";"Quality"\n"P1";"{A}";1,5;"Good"\n"P1";"{B}";1,5;"Go'
    assert samples(quoted, mapping_file=TAGS) == [("G1", A, 1.5)]
    rows = "".join(f"{1725948000 + second},G1,100.125\n" for second in range(400_000))
    found, problems = read(f"{OUTPUT}\n{rows}{1725948000 + 400_000},G1,10")
    assert (found[0].row_count, problems.warnings[0].line) == (400_000, 400_002)


def test_rows_typed_by_hand_may_leave_out_their_empty_cells():
    text = f"RESOURCE_NAME,START_TIME,END_TIME\nG1,{A},{B}\nG2,{A}\n"
    assert table(text)["end_time"].null_count() == 1
    assert samples(
        f"Time,P1\n{A},1", mapping_file=b"TAG,RESOURCE_NAME,DATASET\nP2,G2,output\nP1,G1", wide_dataset="OUTPUT"
    )


@pytest.mark.parametrize(
    "word",
    [
        "Intf Shut",
        "Pt Created",
        "I/O Timeout",
        "Shutdown",
        "Configure",
        "No Data",
        "[-11059] No Good Data",
        "Calc Failed",
        "Arc Off-line",
    ],
)
@pytest.mark.parametrize(("header", "value"), [("DESIRED_MW", "100"), ("STATUS", "CLOSED"), ("MODE", "AGC")])
def test_a_word_for_a_fault_marks_a_held_value_bad(header, value, word):
    assert marks(f"Time,G1.{header}\n{A},{value}\n{B},{word}\n") == [False, True]


@pytest.mark.parametrize("nothing", ["", "NaN", "#N/A", "null", "-"])
@pytest.mark.parametrize(("header", "value"), [("DESIRED_MW", "100"), ("STATUS", "CLOSED")])
def test_a_cell_with_nothing_in_it_marks_nothing(header, value, nothing):
    assert marks(f"Time,G1.{header}\n{A},{value}\n{B},{nothing}\n") == [False]


def test_a_mistyped_status_is_still_refused_and_a_sources_own_word_is_no_fault():
    assert "'ONLIEN' is not one of ONLINE, OFFLINE" in errors(f"Time,G1.STATUS\n{A},ONLIEN\n")[0]
    assert samples(f"Time,G1.STATUS\n{A},Shutdown\n", states={"shutdown": "OFFLINE"}) == [("G1", A, 2)]


@pytest.mark.parametrize(
    ("code", "is_good"),
    [
        *((code, True) for code in ("Good (0x00000400)", "GoodLocalOverride", "Good_Clamped", "Good: Non-specific")),
        *((code, True) for code in ("good [local override]", "0x00960000 (Good)", "OPC_QUALITY_GOOD", "216 Good")),
        *(
            (code, False)
            for code in ("Not Good", "No Good Data", "UncertainLastUsableValue", "Bad_Good", "Good=False", "192")
        ),
    ],
)
def test_good_with_a_sub_code_is_good(code, is_good):
    assert marks(f"{OUTPUT},QUALITY\n{A},G1,1,{code}\n") == [not is_good]


@pytest.mark.parametrize(
    "header", ["P1 Status,P1,P2 Status,P2", "P1.Status,P1 (MW),P2_StatusCode,P2 (MW)", "P1_QC,P1,P2 Validity,P2"]
)
def test_a_status_column_may_belong_to_one_tag(header):
    text = f"Time,{header}\n{A},OK,1,Unreliable,2\n{B},Unreliable,3,OK,4\n"
    assert samples(text, mapping_file=TAGS, good_quality_codes=["OK"]) == [("G1", A, 1), ("G2", B, 4)]


def test_a_resources_status_beside_its_output_is_still_its_breaker():
    found = parts(f"Time,G1,G1.STATUS\n{A},5,CLOSED\n", wide_dataset="OUTPUT")
    assert [part.dataset for part in found] == ["OUTPUT", "STATUS"]
    assert marks(f"Time,G1,G1.STATUS\n{A},5,Good\n{B},5,Stale\n", wide_dataset="OUTPUT") == [False, True]


@pytest.mark.parametrize(
    "text",
    [
        f'"VarName";"TimeString";"VarValue";"Time_ms"\n"P1";"{A}";1,5;45545583333,3\n"$RT_COUNT$";2;;\n',
        f"NodeId,DisplayName,Value,StatusCode,SourceTimestamp,ServerTimestamp\nns=2,P1,1.5,Good,{A},{B}\nns=2,P1,0,BadNoCommunication,{B},{B}\n",
        "ItemID,Value,SourceTimestamp (UTC)\nP1,1.5,2024-09-10 06:00:00\n",
    ],
    ids=["WinCC", "OPC UA", "a zone"],
)
def test_other_systems_headers_need_no_help(text):
    assert samples(text, mapping_file=TAGS) == [("G1", A, 1.5)]


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        (
            'time_column = "Zeit"\ntag_column = "Kanal"\nvalue_column = "Wert"\nwide = "output"',
            f"Anlage;Nord\nTime;Zeit;Kanal;Wert (kW);Value\n{B};{A};G1;1500;9\n",
        ),
        ('value_column = "Avg"\ntags = { Avg = { name = "G1", dataset = "output" } }', f"Time,Min,Avg\n{A},0,1.5\n"),
        ('columns = { Plant = "RESOURCE_NAME", When = "TIMESTAMP", P = "ACTUAL_MW" }', f"When,Plant,P\n{A},G1,1.5\n"),
        ('columns = { Note = "" }\nwide = "output"', f"Time,G1,Note\n{A},1.5,checked\n"),
        ('time_format = "%Y/%j %Hh%Mm%S"', f"{OUTPUT}\n2024/254 14h00m00,G1,1.5\n"),
        ('time_format = "%y%m%d %H%M%S.%f"\ntime_zone = "UTC"', f"{OUTPUT}\n240910 060000.0,G1,1.5\n"),
        ('time_format = "%d|%m|%Y %H:%M:%S %z"\ntime_zone = "UTC"', f"{OUTPUT}\n10|09|2024 15:00:00 +0900,G1,1.5\n"),
        ("turn_sign = true", f"{OUTPUT} (kW)\n{A},G1,-1500\n"),
        (
            '[files.tags]\nP1 = { name = "G1", dataset = "output", turn_sign = true }\nP2 = {}',
            f"Time,P1,P2\n{A},-1.5,3\n",
        ),
    ],
)
def test_a_profile_names_the_columns_the_tags_and_the_time_format(keys, text):
    assert samples(profiled(keys, text)) == [("G1", A, 1.5)]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('value_column = "Avg"', "the profile's column 'Avg' is not in the header"),
        (
            'time_format = "%d.%m.%Y %H:%M"',
            "line 2, column TIMESTAMP: '2024-09-10 14:00:00' is not a time in the stated",
        ),
        ('time_format = "%H:%M:%S"', "time_format is wrong: it must give the year"),
        ('time_format = "%Y-%m-%d %I:%M"', "time_format is wrong"),
        ('time_format = "%Q"', "time_format is wrong"),
        ('columns = { Tag = "PLANT" }', "no dataset has a column 'PLANT'"),
        ('tags = { P1 = { nmae = "G1" } }', "tags is wrong"),
    ],
)
def test_what_a_profile_gets_wrong_is_refused(keys, cause):
    assert cause in errors(profiled(f'{keys}\nwide = "output"', f"Time,Tag,Value\n{A},G1,1\n"))[0]


@pytest.mark.parametrize(
    ("column", "unit"),
    [("UOM", "KWH"), ("Unit", "kWh"), ("Energy Unit", "kilowatt-hours"), ("UNITS", "MW"), ("UOM", "MVArh")],
)
def test_a_unit_column_that_contradicts_its_table_is_refused(column, unit):
    (error,) = errors(f"{METERS},{column}\n{A},L1,2,MWh\n{A},L2,2000,{unit}\n")
    assert f"line 3, column {column}: the unit is" in error and "must be in MWH" in error


def test_a_unit_column_that_agrees_or_names_a_plants_unit_is_passed_over():
    assert len(table(f"{METERS},UNIT\n{A},L1,2,MWh\n{A},L2,2,Unit A\n{A},L3,2,\n")) == 3
    schedules = (
        f"TIME_INTERVAL,REGION_NAME,RESOURCE_NAME,COMMODITY_TYPE,SCHED_MW,PRICE,PRICE_UNIT\n{A},CLUZ,G1,Fr,10,5,PHP/"
    )
    assert len(table(f"{schedules}MWh\n")) == 1
    assert "the unit is KWH" in errors(f"{schedules}kWh\n")[0]
    assert "a title line says KWH" in warnings(f"Readings in kWh\n{METERS}\n{A},L1,2000\n")


@pytest.mark.parametrize("row", [",Total,4", "TOTAL,,4", "Grand Total,,4", ",L1 Total,4", "Average,,2"])
def test_a_total_row_is_named(row):
    (error,) = errors(f"{METERS}\n{A},L1,2\n{A},TOTAL_L2,2\n{row}\n")
    assert "line 4: this is a spreadsheet's Total row" in error


@pytest.mark.parametrize(
    "text",
    [
        "TIMESTAMP,GRID,FREQUENCY_HZ\n{time},LUZON,{value}\n",
        "Time,LUZON\n{time},{value}\n",
        "Time,Tag,Value\n{time},LUZON,{value}\n",
    ],
)
def test_a_scale_turns_frequency_into_hz_in_any_shape_and_never_out_of_it(text):
    in_millihertz, in_hz = (profiled("scale = 0.001", text.format(time=A, value=value)) for value in (59980, 59.98))
    assert samples(in_millihertz) == samples(in_hz) == [("LUZON", A, 59.98)]
    assert "the stated scale is not used here" in warnings(in_hz)


@pytest.mark.parametrize("name", ["asmon-source.toml.txt", "Asmon-Source.TOML", "asmon-source (1).toml"])
def test_a_profile_is_known_under_the_names_that_people_save_it_with(name):
    content = zipped(**{name: '[[files]]\ntime_zone = "UTC"', "output.csv": f"{OUTPUT}\n2024-09-10 06:00:00,G1,1\n"})
    assert samples(content) == [("G1", A, 1)]


def test_a_profile_under_any_other_name_is_not_passed_over():
    content = zipped(**{"mine.toml": '# Ours\n[[files]]\ntime_zone = "UTC"', "output.csv": f"{OUTPUT}\n{A},G1,1\n"})
    assert "mine.toml: this is a source profile, and no data" in errors(content)[0]


@pytest.mark.parametrize("values", ["100 108 10", "97 98 99 10", "80.5 1", "100 Bad 101 1"])
def test_a_set_point_that_lacks_its_last_digits_is_no_command(values):
    rows = [f"2024-09-10 14:0{minute}:00,{value}" for minute, value in enumerate(values.split())]
    text = "\n".join(["Time,G1.DESIRED_MW", *rows])
    assert min(value for *_, value in samples(text)) > 80
    assert [each.caution for each in read(text)[1].warnings if "cut short" in each.cause] == ["MISREAD"]


@pytest.mark.parametrize(("last", "rows"), [(f"G1,{B}", 2), (f"G1,{B},", 2), ("G1,2024-09-1", 1)])
def test_an_open_outage_may_end_a_list_with_no_line_end(last, rows):
    assert len(table(f"RESOURCE_NAME,START_TIME,END_TIME\nG1,{A},{B}\n{last}")) == rows


def test_a_unit_counts_under_any_header_for_it_and_in_a_mapped_columns_own():
    assert samples(f"{OUTPUT},UNIT,MEASUREMENT_UNIT\n{A},G1,1500,1,kW\n") == [("G1", A, 1.5)]
    assert "the unit is KWH" in errors(f"{METERS},Unit of Meas.\n{A},L1,2000,kWh\n")[0]
    assert len(table(f"{METERS},UNIT\n{A},L1,2,Unit 1 230kV\n")) == 1
    mapped = profiled(
        'columns = { Energy_kWh = "METERED_MWH" }', f"TIME_INTERVAL,RESOURCE_NAME,Energy_kWh\n{A},L1,2000\n"
    )
    assert "it is headed KWH" in errors(mapped)[0]
    assert "keep theirs" in warnings(profiled("turn_sign = true", f"{METERS}\n{A},L1,-2\n"))


def test_a_fault_word_that_may_mean_offline_is_a_question():
    _, problems = read(f"Time,G1.STATUS\n{A},Intf Shut\n{B},Shutdown\n2024-09-10 14:00:02,CLOSED\n")
    assert [(each.line, each.caution) for each in problems.warnings] == [(2, ""), (3, "MISREAD")]
    assert list(problems.surveys[0].unknown_states) == ["Shutdown"]


def test_a_status_column_that_holds_only_faults_is_quality():
    assert marks(f"Time,G1,G1 Status\n{A},5,\n{B},999,Bad\n", wide_dataset="OUTPUT") == [False, True]


def test_a_stated_format_may_name_its_zone_and_prove_day_first():
    assert samples(profiled('time_format = "%F %T UTC"', f"{OUTPUT}\n2024-09-10 06:00:00 UTC,G1,1\n")) == [("G1", A, 1)]
    either = {"other.csv": f"{OUTPUT}\n03/09/2024 14:00:00,G2,1\n"}
    content = profiled('time_format = "%d/%m/%Y %T"', f"{OUTPUT}\n13/09/2024 14:00:00,G1,1\n", **either)
    assert "other.csv, line 2, column TIMESTAMP: '03/09/2024 14:00:00' could be day first" in errors(content)[0]


@pytest.mark.parametrize(
    ("header", "row", "cut"),
    [
        (OUTPUT, "Sep 10 2024 14:00:{0:02},G1,100.0{0:02}", "Sep 10 2024 14:00:12,G1,10"),
        (OUTPUT, "2024-09-10 14:00:{0:02},G1,1.000{0:02}0E+02", "2024-09-10 14:00:12,G1,1.0001"),
        ("RESOURCE_NAME,ACTUAL_MW,TIMESTAMP", "G1,100.0{0:02},2024-09-10 14:01:{0:02}", "G1,100.012,2024-09-10 14:01"),
        ("TIME,G2.ACTUAL_MW,G1.ACTUAL_MW", "2024-09-10 14:00:{0:02},5,100.0{0:02}", "2024-09-10 14:00:12,Bad,10"),
    ],
    ids=["a month's name", "an exponent", "the time", "beside a fault"],
)
def test_a_cut_last_line_is_seen_whatever_the_form_of_its_cells(header, row, cut):
    rows = [header, *map(row.format, range(12))]
    assert "line 14: the last line" in warnings("\n".join([*rows, cut]))
    assert "last line" not in warnings("\n".join([*rows, row.format(12)]))


@pytest.mark.parametrize("unit", ["p.u.", "per unit", "Percent", "Mvars"])
def test_a_unit_column_that_is_no_power_is_refused_in_any_usual_spelling(unit):
    assert "no unit of real power" in errors(f"{OUTPUT},UOM\n{A},G1,0.8,{unit}\n")[0]


@pytest.mark.parametrize("unit", ["kW (gross)", "kW net", "[kW]"])
def test_a_unit_column_is_converted_whatever_stands_around_it(unit):
    assert samples(f"{OUTPUT},UOM\n{A},G1,800,{unit}\n") == [("G1", A, 0.8)]


@pytest.mark.parametrize(
    ("code", "is_bad"),
    [("Good (Substatus=6) Limit=0", False), ("Good;Substatus=0", False), ("Good: Limit: No", False), ("Good=0", True)],
)
def test_a_sub_code_of_0_leaves_a_sample_good(code, is_bad):
    assert marks(f"{OUTPUT},QUALITY\n{A},G1,1,{code}\n") == [is_bad]


@pytest.mark.parametrize("word", ["I/O Timeout", "Bad (0x80000000)", "1.#QNAN"])
def test_a_word_for_a_fault_is_stored_as_a_bad_sample(word):
    assert marks(f"{OUTPUT}\n{A},G1,1\n{B},G1,{word}\n") == [False, True]


def test_a_status_that_speaks_of_quality_is_not_taken_for_the_breaker():
    assert marks(f"TIME,G1.ACTUAL_MW,G1.Status\n{A},1,Good\n{B},2,Bad\n") == [False, True]
