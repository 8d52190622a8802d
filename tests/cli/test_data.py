"""`asmon data` and `asmon profile` against a running ingest, unattended and at a terminal."""

import json
import sys

import pytest

from services.ingest.tests.test_batches import output, times_of
from tests.support.commands import ASMON, at_a_terminal, shell, write_folder

UTC = '[[files]]\nmatch = "output*.csv"\ntime_zone = "UTC"\n'

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def started():
    return ["ingest"]


@pytest.fixture
def asmon(world):
    return lambda *words, code=0: shell(ASMON, *words, "--as", "SO", "--data", world.folder.path, code=code)


@pytest.mark.skipif(sys.platform == "win32", reason="It needs a pseudo-terminal.")
def test_a_terminal_is_asked_before_rows_go_and_a_script_is_warned(world, asmon, tmp_path):
    world.upload(output("A", "2023-01-10 01:00", 60))
    folder = write_folder(tmp_path / "in", {"output": output("A", "2023-01-10 01:00", 30)})
    words, loss = (
        ["data", "submit", folder, "--replace", "--covers", "2023-01-10"],
        "360 stored rows of output go with nothing",
    )
    assert loss in asmon("data", "check", *words[2:]).stdout
    code, shown = at_a_terminal(world, "n", *words)
    assert (
        (code, len(times_of(world, "A", "2023-01-10"))) == (1, 720) and loss in shown and "Nothing was stored" in shown
    )
    assert (at_a_terminal(world, "y", *words)[0], len(times_of(world, "A", "2023-01-10"))) == (0, 360)
    (folder / "output.csv").write_text(output("A", "2023-01-10 01:00", 10))
    done = asmon(*words, "--json")
    assert "warning" in done.stderr and "240 stored rows" in done.stderr
    assert (
        "It replaced 360 rows of output from revision 2. Of those, 240"
        in asmon("data", "show", json.loads(done.stdout)[0]["revision"]).stdout
    )


def test_a_replacement_with_a_refused_file_stores_nothing(world, asmon, tmp_path):
    folder = write_folder(tmp_path / "in", {"a": output("B", "2023-01-11 01:00", 5), "b": "x,y\n1,2\n"})
    assert (
        "stored together or not at all"
        in asmon("data", "submit", folder, "--replace", "--covers", "2023-01-11", code=1).stderr
    )
    assert times_of(world, "B", "2023-01-11") == []
    assert "revision" in asmon("data", "submit", folder, code=1).stdout


def test_a_profile_saved_by_notepad_is_used_and_a_table_for_a_file_left_behind_is_no_mistake(world, asmon, tmp_path):
    folder = write_folder(
        tmp_path / "in", {"output": output("C", "2023-01-11 17:00", 5), "other": output("D", "2023-01-12 01:00", 5)}
    )
    (folder / "asmon-source.toml.txt").write_text(UTC, "utf-16")
    assert "no file matches" not in asmon("data", "submit", folder / "other.csv").stderr
    asmon("data", "submit", folder / "output.csv")
    assert times_of(world, "C", "2023-01-12")[0] == "2023-01-12 01:00:00"


def test_a_profile_is_saved_used_downloaded_and_deleted(world, asmon, tmp_path):
    folder = write_folder(tmp_path / "in", {"output 13": "Time,P1\n2023-01-12 17:00:00,5\n"})
    (tmp_path / "tags.csv").write_text("TAG,RESOURCE_NAME,DATASET\nP1,E,output\n")
    (profile := tmp_path / "ours.toml").write_text(UTC + 'mapping = "tags.csv"\n')
    asmon("profile", "save", "PI", profile)
    assert "already" in asmon("profile", "save", "PI", profile, code=1).stderr
    asmon("profile", "save", "PI", profile, "--replace")
    assert [(each["name"], each["version"]) for each in json.loads(asmon("profile", "list", "--json").stdout)] == [
        ("PI", "2")
    ]
    assert "your profile PI matches this file" in asmon("data", "check", folder, code=1).stdout
    asmon("data", "submit", folder, "--saved-profile", "pi")
    assert times_of(world, "E", "2023-01-13") == ["2023-01-13 01:00:00"]
    asmon("profile", "download", "PI", "--out", folder)
    asmon("profile", "delete", "PI")
    assert "1 of 1 file usable" in asmon("data", "check", folder).stdout


def test_nothing_to_report_meets_the_timetable(asmon):
    asmon("data", "nothing", "outages", "--covers", "2023-02-01..2023-02-02")
    entries = json.loads(asmon("data", "timetable", "2023-02-02", "--json").stdout)
    assert [each["dataset"] for each in entries if each["state"] == "STATE_LATE"] == ["DATASET_OUTAGES"]
