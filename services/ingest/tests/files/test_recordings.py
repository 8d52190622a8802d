"""COMTRADE recordings, as the standard has them and as recorders write them."""

import struct

import comtrade
import pytest

from services.ingest.tests.files.reading import errors, samples, warnings
from services.ingest.tests.files.test_historians import TAGS, A, B, zipped


def configuration(kind, time_code=""):
    """Counts of 10 kW and of a millihertz above 59, and a breaker, twice a second."""
    lines = [
        f"RIVER,DFR1,{2013 if time_code else 1999}",
        "3,2A,1D",
        "1,plant/g1/mw,,,kW,10,0,0,-32767,32767,1,1,P",
        "2,plant/hz,,,Hz,0.001,59,0,-32767,32767,1,1,P",
        "1,52G,,,0",
        *("60", "1", "2,3"),
        *[f"10/09/2024,{'06' if time_code else '14'}:00:00.000000"] * 2,
        *(kind, "1"),
        *([f"{time_code},+8", "0,0"] if time_code else []),
    ]
    return "\r\n".join(lines) + "\r\n"


COUNTS = [(1, 0, 2344, 980, 1), (2, 500_000, 2400, 990, 1), (3, 1_000_000, 2450, 1000, 0)]
ASCII = "".join(",".join(map(str, row)) + "\r\n" for row in COUNTS)
BINARY = b"".join(struct.pack("<IIhhH", *row) for row in COUNTS)
RECORDINGS = {
    "ASCII": zipped(**{"a.cfg": configuration("ASCII"), "a.dat": ASCII, "a.hdr": "Notes"}),
    "binary, in UTC": zipped(**{"A.CFG": configuration("BINARY", "0"), "A.DAT": BINARY}),
    "numbered from 0": zipped(
        **{
            "a.cfg": configuration("BINARY"),
            "a.dat": b"".join(struct.pack("<IIhhH", n - 1, *row) for n, *row in COUNTS),
        }
    ),
    "one file": f"--- file type: CFG ---\r\n{configuration('ASCII', '0')}--- file type: DAT ASCII ---\r\n{ASCII}",
}


@pytest.mark.parametrize("recording", RECORDINGS)
def test_comtrade(recording):
    found = samples(
        RECORDINGS[recording], mapping_file=TAGS + b"52G,RIVER_G1,status\n", states={"1": "ONLINE", "0": "OFFLINE"}
    )
    times = [A, f"{A}.500", B]
    assert found == [
        (name, time, value)
        for name, values in (("RIVER_G1", (23.44, 24, 24.5)), ("LUZON", (59.98, 59.99, 60)), ("RIVER_G1", (1, 1, 2)))
        for time, value in zip(times, values, strict=True)
    ]


STATED = {"mapping_file": TAGS + b"52G,,\n"}
HALF = f"{A}.500"


def output(cfg, dat, **options):
    found = samples(zipped(**{"a.cfg": cfg, "a.dat": dat}), **STATED | options)
    return [(time, value) for name, time, value in found if name == "RIVER_G1"]


def edition(year, kind):
    text = configuration(kind).replace(",1999", f",{year}" * (year != 1991))
    return text.replace("10/09/2024", "09/10/24") if year == 1991 else text


def test_the_comtrade_library_reads_the_same_values():
    theirs = comtrade.Comtrade(use_double_precision=True)
    theirs.read(configuration("BINARY"), BINARY)
    assert [value for _, value in output(configuration("BINARY"), BINARY)] == [kw / 1000 for kw in theirs.analog[0]]


@pytest.mark.parametrize("year", [1991, 1999, 2001, 2013])
@pytest.mark.parametrize("code", ["99999", "  99999", "999999", "99999.0", "", "     "])
def test_a_missing_value_in_text_is_no_sample(year, code):
    assert output(edition(year, "ASCII"), ASCII.replace("2400", code)) == [(A, 23.44), (B, 24.5)]


@pytest.mark.parametrize(
    ("year", "kind", "form", "code"),
    [
        (1991, "BINARY", "h", -1),
        (1991, "BINARY", "h", -32768),
        (1999, "BINARY", "h", -32768),
        (2013, "BINARY32", "i", -(2**31)),
        (2013, "FLOAT32", "f", float("nan")),
        (2013, "FLOAT32", "f", -3.4028234e38),
    ],
)
def test_a_missing_value_in_binary_is_no_sample(year, kind, form, code):
    rows = [COUNTS[0], (2, 500_000, code, 990, 1), COUNTS[2]]
    data = b"".join(struct.pack(f"<II{form}{form}H", *row) for row in rows)
    assert output(edition(year, kind), data) == [(A, 23.44), (B, 24.5)]


CFG = configuration("ASCII")
HABITS = {
    "blank lines": (CFG.replace("\r\n", "\r\r\n\r\n"), ASCII.replace("\r\n", "\n\n")),
    "trailing commas": (CFG, ASCII.replace("\r\n", ",\r\n")),
    "an end-of-file mark": (CFG + "\x1a", ASCII + "\x1a"),
    "no last line end": (CFG.rstrip(), ASCII.rstrip()),
    "blank stamps": (CFG, ASCII.replace(",500000,", ",,").replace(",1000000,", ",,")),
    "blank limits": (CFG.replace("0,-32767,32767,1,1,P", ",,,,,"), ASCII),
    "a comma in the station's name": (CFG.replace("RIVER,", "RIVER, NORTH,"), ASCII),
    "no line frequency": (CFG.replace("\n60\r", "\n\r"), ASCII),
    "no fraction of a second": (CFG.replace(".000000", ""), ASCII),
    "a month-first date": (CFG.replace("10/09/2024", "09/13/2024"), ASCII),
    "stamps alone": (CFG.replace("1\r\n2,3", "0\r\n0,3"), ASCII),
    "stamps in nanoseconds": (
        CFG.replace("1\r\n2,3", "0\r\n0,3").replace(".000000", ".000000000"),
        ASCII.replace("00000,", "00000000,"),
    ),
    "secondary values": (CFG.replace("kW,10,0,0,-32767,32767,1,1,P", "kW,0.1,0,0,-32767,32767,500,5,S"), ASCII),
}


@pytest.mark.parametrize("habit", HABITS)
def test_recorders_habits(habit):
    found = [(time[11:], value) for time, value in output(*HABITS[habit])]
    assert found == [("14:00:00", 23.44), ("14:00:00.500", 24), ("14:00:01", 24.5)]


def test_each_rate_times_its_own_samples():
    times = [time for time, _ in output(CFG.replace("1\r\n2,3", "2\r\n2,2\r\n0.25,3"), ASCII)]
    assert times == [A, HALF, "2024-09-10 14:00:04.500"]


def test_a_stated_date_order_outranks_the_editions():
    assert output(CFG, ASCII, day_first=True)[0][0] == A
    assert output(CFG, ASCII, day_first=False)[0][0] == "2024-10-09 14:00:00"
    assert output(edition(1991, "ASCII"), ASCII, day_first=True)[0][0] == "2024-10-09 14:00:00"
    assert "dates it 2024-10-09, where its edition" in warnings(RECORDINGS["ASCII"], day_first=False, **STATED)


@pytest.mark.parametrize(("kind", "data"), [("ASCII", ASCII.encode()), ("BINARY", BINARY)], ids=["text", "binary"])
def test_more_or_fewer_samples_than_are_counted_get_a_warning(kind, data):
    def in_both_forms(data):
        sections = f"--- file type: CFG ---\r\n{configuration(kind)}--- file type: DAT {kind} ---\r\n"
        return zipped(**{"a.cfg": configuration(kind), "a.dat": data}), sections.encode() + data

    for whole, longer, cut in zip(*map(in_both_forms, (data, data * 2, data[:-10])), strict=True):
        assert warnings(whole, **STATED) == ""
        assert "has 6 samples, and only the 3" in warnings(longer, **STATED)
        assert "is cut short, and is not used" in warnings(cut, **STATED)
        assert [value for name, _, value in samples(cut, **STATED) if name == "RIVER_G1"] == [23.44, 24]


@pytest.mark.parametrize(
    ("cfg", "dat", "cause"),
    [
        (CFG.replace("kW,10", "kW,ten"), ASCII, "configuration cannot be read at line 3"),
        (CFG[: CFG.index("10/09")], ASCII, "configuration ends too soon, after line 8"),
        (CFG, ASCII.replace("2400,", ""), "line 2 of its data does not hold the 5 numbers"),
        (CFG, ASCII.replace("2400", "24OO"), "line 2 of its data does not hold the 5 numbers"),
        (CFG, ASCII.replace("3,1000000", "1,1000000"), "the time of sample 3 is missing, or goes back"),
        (CFG, "", "has no samples"),
    ],
    ids=["a factor", "a short configuration", "a short line", "a letter", "time going back", "no data"],
)
def test_a_damaged_recording_is_refused_by_its_line(cfg, dat, cause):
    assert cause in errors(zipped(**{"a.cfg": cfg, "a.dat": dat}), **STATED)[0]


def test_a_configuration_alone_asks_for_its_data():
    assert "needs its .dat" in errors(CFG)[0]


def test_a_date_that_could_be_either_way_is_refused_beside_a_recording_that_is_day_first():
    files = {
        f"{name}.{kind}": text
        for name, day in (("a", "13/09/24"), ("b", "03/09/24"))
        for kind, text in (("cfg", edition(1991, "ASCII").replace("09/10/24", day)), ("dat", ASCII))
    }
    assert "b.cfg: its date, 03/09/2024, could be day first or month first" in errors(zipped(**files), **STATED)[0]
    assert {time[:10] for _, time, _ in samples(zipped(**files), day_first=True, **STATED)} == {
        "2024-09-03",
        "2024-09-13",
    }


@pytest.mark.parametrize("time_code", ["UTC", "Z", "+00:00", "UTC+0"])
def test_a_time_code_counts_as_people_write_it_too(time_code):
    assert output(configuration("ASCII", time_code), ASCII)[0] == (A, 23.44)


@pytest.mark.parametrize(("least", "count", "is_missing"), [(0, -1, True), (-32767, -1, False), (-32767, -32768, True)])
def test_another_kinds_code_is_missing_where_the_channels_range_leaves_it_out(least, count, is_missing):
    cfg = configuration("ASCII").replace("kW,10,0,0,-32767", f"kW,10,0,0,{least}")
    assert (HALF not in dict(output(cfg, ASCII.replace("2400", str(count))))) == is_missing
