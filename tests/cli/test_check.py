"""`asmon check` leads from a strange file to a working profile."""

import re
from datetime import datetime, timedelta

import pytest

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_cli._transfers import check_display as display
from asmon_cli._transfers import files
from asmon_compliance._rules import rulebook
from asmon_kit.party import comparison
from services.ingest.tests.files.test_historians import TAGS
from services.ingest.tests.files.test_recordings import ASCII, configuration
from tests.support.commands import write_folder
from tests.support.month import SCHEDULES, csv, month_files

FILES = month_files("2024-09-10")
OUTPUT = "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW"


@pytest.fixture(scope="module")
def started():
    return ["ingest"]


@pytest.fixture
def check(world, capsys):
    world.move_to("2025-01-01")

    def shown(folder):
        display.show(files.check_together(world.party("OPERATORS"), files.find_files([folder]), pb.FileHeader()), None)
        return capsys.readouterr().out

    return shown


def output(start, form="%Y-%m-%d %H:%M:%S", step_s=5, count=241):
    times = (datetime.fromisoformat(start) + timedelta(seconds=step_s * n) for n in range(count))
    return csv(OUTPUT, (f"{time:{form}},ALPHA_1,{30 + n % 7}" for n, time in enumerate(times)))


def follow(folder, said):
    with (folder / "asmon-source.toml").open("a") as profile:
        profile.write("".join(re.findall(r"\[\[files]]\n(?:.+\n)+", said)))


def test_it_shows_what_it_understood(check, tmp_path):
    text = csv(f"{OUTPUT},QUALITY", (f"2024-09-10 01:00:0{2 * n},G1,{n}.5,{'BAD' * (n == 3)}" for n in range(4)))
    said = " ".join(check(write_folder(tmp_path / "in", {"output": text})).split())
    assert "G1 2024-09-10 01:00:00 2024-09-10 01:00:06 4 2 s 0.5 to 2.5 MW 1 (25.0%)" in said
    assert "QUALITY 2024-09-10 01:00:00 G1 0.5 GOOD 2024-09-10 01:00:02 G1 1.5 GOOD" in said


def test_sound_files_get_no_warning(check, tmp_path):
    assert "warning" not in check(write_folder(tmp_path / "in", FILES))


DAY = csv(SCHEDULES, (f"2024-09-{time},CLUZ,ALPHA_1,Fr,10,600" for time in ("10 00:05", "11 00:00")))


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ({"output": output("2024-09-09 17:00")}, "8 hours before the schedules"),
        ({"output": output("2024-09-09 16:00", count=17280), "schedules": DAY}, "8 hours before the schedules"),
        ({"output": output("2024-09-10 01:00", "%Y-%m-%dT%H:%M:%SZ")}, "8 hours after the schedules"),
        ({"output": output("2024-09-10 01:00", "%d/%m/%Y %H:%M:%S")}, "only with day and month swapped"),
        (
            {
                "output": FILES["output"]
                .replace("_MW", "_MW,QUALITY")
                .replace("\n", ",192\n")
                .replace("QUALITY,192", "QUALITY")
            },
            "no sample has good",
        ),
        ({"output": FILES["output"].replace(",30.5", ",30500")}, "looks like kW"),
    ],
)
def test_the_lines_that_it_prints_mend_the_folder(check, tmp_path, texts, cause):
    said = check(folder := write_folder(tmp_path / "in", FILES | texts))
    assert cause in said
    follow(folder, said)
    assert not re.search("warning|error|no file matches", check(folder))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (output("2024-08-10 01:00"), "lies wholly before the schedules, which run from 2024-09-10 01:00"),
        (output("2024-09-10 01:00", step_s=10), "the scan is too slow to judge"),
        (output("2024-09-10 01:00", step_s=0.5, count=2400), "may have lost their fractions"),
        (output("2024-09-10 01:00:00.25", "%Y-%m-%d %H:%M:%S.%f"), "for LUZON, all times are whole seconds"),
    ],
    ids=["a month", "slow", "fractions lost", "fractions in one"],
)
def test_what_no_profile_mends(check, tmp_path, text, cause):
    said = check(write_folder(tmp_path / "in", FILES | {"output": text}))
    assert cause in said
    assert "[[files]]" not in said


@pytest.mark.parametrize("text", ["Time,pi.7\n2024-09-10 01:00:00,3", f"{OUTPUT}\n2024-09-10 01:00:00,PI.7,3"])
def test_from_tags_to_a_mapping(check, tmp_path, text):
    said = check(folder := write_folder(tmp_path / "in", FILES | {"output": text}))
    follow(folder, said)
    (folder / "tags.csv").write_text(said[said.index("TAG,RESOURCE_NAME,DATASET\n") :].replace(",,", ",ALPHA_1,output"))
    said = check(folder)
    assert not re.search("warning|error", said)
    assert "01:00:00  ALPHA_1        3" in said


def test_a_table_that_matches_no_file_is_named(check, tmp_path):
    follow(folder := write_folder(tmp_path / "in", FILES), '[[files]]\nmatch = "ouptut.csv"\nscale = 0.001\n')
    assert "no file matches 'ouptut.csv'" in check(folder)


def test_a_recordings_files_go_together(check, tmp_path):
    texts = {"a.cfg": configuration("ASCII"), "a.dat": ASCII, "a.hdr": "Notes", "tags.csv": f"{TAGS.decode()}52G,,"}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    follow(tmp_path, '[[files]]\nmatch = "*.cfg"\nmapping = "tags.csv"\n')
    said = check(tmp_path)
    assert "error" not in said
    assert "23.44 to 24.5 MW" in said


def test_its_slowest_scan_is_the_rulebooks():
    rules = rulebook.by_date().on(datetime.fromisoformat("2024-09-10").date()).rules
    assert round(1000 * (rules.telemetry_gap_s + rules.stamp_leeway_s)) == comparison.SLOWEST_SCAN_MS
