"""Source profiles, here inside an archive."""

import pytest

from services.ingest.tests.files.reading import errors, parts, samples, warnings
from services.ingest.tests.files.test_forms import HEADER, zipped
from tests.support.month import SCHEDULES, STATUS

A = "2024-09-10 14:00:00"


def profiled(keys, text, **others):
    return zipped(**{"asmon-source.toml": f'[[files]]\nmatch = "out*.csv"\n{keys}', "output.csv": text}, **others)


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ('time_zone = "UTC"', f"{HEADER}\n2024-09-10 06:00:00,G1,23.44"),
        ('time_zone = "UTC"', f"{HEADER}\n9/10/2024 6:00:00 AM,G1,23.44"),
        ('time_zone = "UTC"', f"{HEADER}\n{A}+08:00,G1,23.44"),
        ('time_zone = "UTC"', f"{HEADER}\n1725948000,G1,23.44"),
        ('time_zone = "+09:00"', f"{HEADER}\n2024-09-10 15:00:00,G1,23.44"),
        ('time_zone = "America/New_York"', f"{HEADER}\n2024-09-10 02:00:00,G1,23.44"),
        ('date_order = "day-first"', f"{HEADER}\n10/09/2024 14:00:00,G1,23.44"),
        ("clock_offset_s = -18", f"{HEADER}\n2024-09-10 14:00:18,G1,23.44"),
        ("scale = 0.001", f"{HEADER}\n{A},G1,23440"),
        ("scale = 0.001", f"{HEADER} (kW)\n{A},G1,23440"),
        ("scale = 1", f"{HEADER}\n{A},G1,23.44 kW"),
        ("scale = -1", f"{HEADER}\n{A},G1,-23.44"),
        ('decimal_mark = "comma"', f'{HEADER}\n{A},G1,"23,440"'),
        ('wide = "output"', f"Time,G1\n{A},23.44"),
        ('quality_column = "Status"\ngood_quality = ["OK"]', f"{HEADER},Status\n{A},G1,23.44,ok\n{A}.5,G1,0,Stale"),
        (
            'scale = 2\n[[files]]\nmatch = "*"\nscale = 0.5\n[[files]]\nmatch = "x"\nscale = 9',
            f"{HEADER}\n{A},G1,46.88",
        ),
    ],
)
def test_each_key(keys, text):
    assert samples(profiled(keys, text)) == [("G1", A, 23.44)]


def test_it_outranks_flags_and_what_it_names_is_no_dataset():
    content = profiled(
        'date_order = "month-first"\nmapping = "tags.csv"',
        "Time,PI.1\n09/10/2024 14:00:00,23.44",
        **{"tags.csv": "TAG,RESOURCE_NAME,DATASET\nPI.1,G1,output"},
    )
    assert samples(content, day_first=True, mapping_file=b"TAG,RESOURCE_NAME\nPI.1,G2") == [("G1", A, 23.44)]


def test_it_serves_only_its_own_folder():
    content = profiled("scale = 2", f"{HEADER}\n{A},G1,1", **{"other/output.csv": f"{HEADER}\n{A},G2,1"})
    assert sorted(samples(content)) == [("G1", A, 2), ("G2", A, 1)]


def test_one_inside_an_archive_does_not_match_the_archives_name():
    members = {"asmon-source.toml": '[[files]]\nmatch = "data*"\nscale = 2', "other.csv": f"{HEADER}\n{A},G1,1"}
    assert samples(zipped(**members)) == [("G1", A, 1)]


def test_another_tags_row_does_not_end_a_hold():
    text = f"Time,G1,G2\n{A},5,\n2024-09-10 14:00:01,,6\n2024-09-10 14:00:02,I/O Timeout,"
    found = [(name, time[-1]) for name, time, _ in samples(profiled('hold_s = 2\nwide = "output"', text))]
    assert found == [("G1", "0"), ("G1", "1"), ("G2", "1"), ("G2", "2"), ("G2", "3")]


def test_states():
    content = profiled('states = { "1" = "ONLINE", "0" = "offline" }', f"{STATUS}\n{A},G1,0\n{A},G2,1.0")
    assert samples(content) == [("G1", A, 2), ("G2", A, 1)]


def test_a_value_stored_on_change_stands_up_to_and_including_its_hold():
    rows = "23:59:56,G1,1,", "23:59:58,G1,2,", "00:00:05,G1,3,BAD", "00:00:07,G1,4,", "00:00:09,G1,,"
    text = f"{HEADER},QUALITY\n" + "\n".join(f"2024-09-{10 if row > '2' else 11} {row}" for row in rows)
    found = [(int(time[-2:]), value) for _, time, value in samples(profiled("hold_s = 3", text))]
    assert found == [(56, 1), (57, 1), (58, 2), (59, 2), (0, 2), (1, 2), (7, 4), (8, 4)]


def test_a_scale_leaves_frequency_beside_output_alone_and_money_too():
    both = profiled('scale = 0.001\nwide = "output"', f"Time,G1,LUZON\n{A},23440,59.9")
    assert samples(both) == [("G1", A, 23.44), ("LUZON", A, 59.9)]
    schedule = profiled("scale = 0.001", f"{SCHEDULES}\n{A},CLUZ,G1,Fr,10,600")
    assert parts(schedule)
    assert "scale is for telemetry" in warnings(schedule)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('timezone = "UTC"', "line 3: there is no key 'timezone'"),
        ('\ntime_zone = "Manila"', "line 4: time_zone is wrong"),
        ("scale = 0", "line 3: scale is wrong: it must not be 0"),
        ('scale = "0.001"', "line 3: scale is wrong"),
        ("hold_s = -1", "line 3: hold_s is wrong"),
        ('states = { "1" = "UP" }', "line 3: states is wrong"),
        ('mapping = "lost.csv"', "line 3: the mapping file 'lost.csv' is missing"),
        pytest.param("a." * 30_000 + "a = 1", "line 3: this is not TOML: It is nested", id="a dotted key"),
        ("scale 2", "line 3: this is not TOML"),
    ],
)
def test_a_wrong_profile_is_refused_by_its_line(keys, cause):
    (error,) = errors(profiled(keys, f"{HEADER}\n{A},G1,1"))
    assert error.startswith(f"data.csv/asmon-source.toml, {cause}")


def test_a_time_that_its_zone_repeats_is_refused():
    (error,) = errors(profiled('time_zone = "America/New_York"', f"{HEADER}\n2024-11-03 01:30:00,G1,1"))
    assert "is not one time in America/New_York" in error
