"""The Data files page in a browser: nothing is erased by surprise, and no file sends a person away."""

import re
import tomllib
from datetime import date

import pytest
from playwright.sync_api import expect

from asmon_kit.data.series import Block
from services.ingest.tests.test_batches import DECLARED, output, report, schedules, stored, times_of
from services.ingest.tests.test_corrections import certification, withdraw
from tests.support.browsing import browser
from tests.support.dropping import answer, card_of, drop, open_files_page, picture, press, settled
from tests.support.month import csv

UTC = '[[files]]\nmatch = "output*.csv"\ntime_zone = "UTC"\n'


@pytest.fixture(scope="module")
def context():
    with browser() as opened:
        yield opened


@pytest.fixture
def tab_of(world, context):
    def opened(party):
        tab = context.new_page()
        tab.goto(world.link(party, "Clerk"))
        open_files_page(tab)
        return tab

    return opened


@pytest.fixture
def so(tab_of):
    return tab_of("SO")


def replace(tab, first, last=""):
    tab.get_by_text("It is a correction").click()
    form = tab.locator("form", has=tab.locator("#drop"))
    form.get_by_label("First day covered").fill(first)
    form.get_by_label("Last day covered").fill(last)
    tab.get_by_label("Replace those days").check()


def test_a_refused_file_holds_back_a_replacement_and_the_mended_pair_erases_nothing(world, so):
    day = "2023-01-10"
    old = world.upload(output("A", f"{day} 01:00", 120, step_s=10)).revision
    texts = {"a.csv": output("A", f"{day} 01:00", 60), "b.csv": output("A", f"{day} 02:00", 60)}
    replace(so, day)
    drop(so, texts | {"b.csv": texts["b.csv"].replace(",A,30", ",A,3O", 1)})
    press(so, "Submit", "stored together or not at all")
    settled(so)
    assert stored(world).revision == old
    drop(so, texts)
    press(so, "Submit", "Stored 2 files")
    assert len(times_of(world, "A", day)) == 1440
    so.get_by_role("link", name=f"Revision {old + 1}").click()
    expect(so.locator("#replaced")).to_contain_text(re.compile(rf"Output\s*A\s*{old}\s*720\s*0"))
    expect(so.locator(".facts")).to_contain_text(re.compile(rf"Replaces, as a whole\s*{day}"))
    picture(so, "revision")


def test_it_asks_before_rows_go_and_then_forgets_replace_and_its_days(world, so):
    for day in (1, 25):
        world.upload(output("B", f"2023-02-{day:02} 01:00", 10))
    replace(so, "2023-02-01", "2023-02-25")
    expect(drop(so, {"b.csv": output("B", "2023-02-01 01:00", 10)})).to_contain_text("120 stored rows of output go")
    press(so, "Submit", "Nothing is stored")
    settled(so)
    picture(so, "loss")
    assert len(times_of(world, "B", "2023-02-25")) == 120
    so.get_by_label("Store 1 file all the same").check()
    press(so, "Submit", "Stored 1 file")
    expect(so.locator("main")).to_contain_text("120 stored rows of output go")
    for step in (so.wait_for_load_state, so.go_back):
        step()
        assert (so.is_checked("[name=replace]"), so.locator("[name=first_day]").first.input_value()) == (False, "")


def test_the_same_form_can_replace_after_an_overlap_and_store_again_after_a_withdrawal(world):
    world.upload(output("C", "2023-03-01 01:00", 10))
    so, files = world.visitor("SO"), {"files": ("c.csv", output("C", "2023-03-01 01:00", 5))}
    action, fields = so.form("files/", "/files/")
    fields |= {"step": "submit"}
    assert "it overlaps revision" in so.post(action, fields, files=files).text
    assert "This form had stored 1 file already" in so.post(action, fields, files=files).text
    withdraw(world, revision := stored(world).revision)
    assert "Stored 1 file" in so.post(action, fields, files=files).text and stored(world).revision == revision + 2
    fields |= {"replace": "on", "first_day": "2023-03-01"}
    asked = so.post(action, fields, files=files).text
    assert "60 stored rows" in asked and len(times_of(world, "C", "2023-03-01")) == 120
    fields |= {"accepted": re.search(r'name="accepted" value="(\w+)"', asked)[1]}
    assert (
        "Stored 1 file" in so.post(action, fields, files=files).text and len(times_of(world, "C", "2023-03-01")) == 60
    )


def test_a_profile_is_never_ignored(world, so):
    text = output("D", "2023-03-09 17:00", 5)
    drop(so, {"export.csv": text, "asmon-source.toml": UTC})
    press(so, "Submit", "no file matches 'output*.csv'")
    settled(so)
    assert times_of(world, "D", "2023-03-09") == []
    drop(so, {"output.csv": text, "asmon-source.toml.txt": UTC})
    press(so, "Submit", "Stored 1 file")
    assert times_of(world, "D", "2023-03-10")[0] == "2023-03-10 01:00:00"


def export(day):
    """Four minutes from 01:00, in UTC and kW, with a battery that counts charging as positive."""
    rows = (
        f"{day - 1:02}|04|2023 17:{second // 60:02}:{second % 60:02};{tag};{value};{'SUSP' if second == 8 else 'OK'}"
        for second in range(0, 240, 4)
        for tag, value in (("K1.P", 40_000 + 10 * second), ("K2.P", -5000), ("K1.Q", 7))
    )
    return {f"Anlage_2023-04-{day:02}.csv": "Anlage Nord\nZeit;Kanal;Wert;Güte\n" + "\n".join(rows) + "\n"}


def test_a_strange_export_is_answered_for_on_the_page_and_its_profile_serves_the_next_day(world, so):
    world.upload(certification("E1", "P", "2023-01-01") + certification("E2", "P", "2023-01-01"))
    for day in (11, 12):
        world.upload(schedules("E1", f"2023-04-{day} 01:00", 1))
    (name,) = export(11)
    page = drop(so, export(11))
    expect(page).to_contain_text("10|04|2023 17:00:00")
    picture(so, "strange")
    for header, role in (("Zeit", "TIMESTAMP"), ("Kanal", "TAG"), ("Wert", "VALUE"), ("Güte", "QUALITY")):
        answer(so, name, f"The column {header} is", role)
    for tag, resource in (("K1.P", "E1"), ("K2.P", "E2")):
        answer(so, name, f"What {tag} holds", "output")
        answer(so, name, f"The resource or grid of {tag}", resource)
    answer(so, name, "What K1.Q holds", "-")
    answer(so, name, "Format of times, if it is not known", "%d|%m")
    expect(so.locator(".outcome").first).to_contain_text("it must give the year")
    answer(so, name, "Format of times, if it is not known", "%d|%m|%Y %H:%M:%S")
    expect(page).to_contain_text("no sample has good quality")
    answer(so, name, "OK is good")
    expect(page).to_contain_text("Perhaps: UTC")
    expect(page).to_contain_text("Perhaps: kW")
    assert not re.search(r"asmon-source|--[a-z]|mapping file", page.inner_text())
    picture(so, "doubtful")
    answer(so, name, "Zone of times with no offset", "UTC")
    answer(so, name, "Unit of power", "0.001")
    answer(so, name, "Turn the sign of K2.P")
    expect(card_of(so, name).locator("svg").first).to_have_accessible_name(re.compile("E1 from 2023-04-11 01:00"))
    expect(so.locator("#consent")).to_have_count(0)
    picture(so, "answered")
    so.get_by_label("Save the answers as the profile").fill("North plant")
    press(so, "Submit", "The answers are saved as the profile North plant")

    drop(so, export(12))
    press(so, "Read them with North plant", "1 of 1 file usable")
    press(so, "Submit", "Stored 1 file")
    for day in (date(2023, 4, 11), date(2023, 4, 12)):
        found = {
            own: Block.decode(blocks[-1].arrow).good()
            for own, blocks in stored(world).blocks("OUTPUT", day, day, ["E1", "E2"]).items()
        }
        assert (found["E1"].values[:3].tolist(), set(found["E2"].values), len(found["E1"])) == (
            [40, 40.04, 40.12],
            {5},
            59,
        )

    so.get_by_role("link", name=f"Revision {stored(world).revision}").click()
    expect(so.locator("main")).to_contain_text("Read with the profile North plant")
    with so.expect_download() as of_the_revision:
        so.get_by_role("link", name="Download").click()
    open_files_page(so)
    so.get_by_role("link", name="North plant").click()
    with so.expect_download() as saved:
        so.get_by_role("link", name="Download").click()
    assert saved.value.suggested_filename == "asmon-source.toml"
    assert saved.value.path().read_bytes() == of_the_revision.value.path().read_bytes()
    assert tomllib.loads(saved.value.path().read_text())["files"][0]["match"] == "Anlage_*.csv"
    so.get_by_text("Delete it").click()
    press(so, "Delete", "is deleted")


def test_a_saved_profile_is_changed_on_the_page_and_not_by_another_drop_of_its_name(world, so):
    drop(so, {"meter.csv": output("F", "2023-05-01 01:00", 5)})
    answer(so, "meter.csv", "Seconds to add to every time", "-18")
    press(so, "Save the profile", "The profile meter is saved")
    answer(so, "meter.csv", "Seconds to add to every time", "-20")
    press(so, "Submit", "saved as the profile meter")
    assert times_of(world, "F", "2023-05-01")[0] == "2023-05-01 00:59:40"
    drop(so, {"other.csv": output("F", "2023-05-02 01:00", 5)})
    answer(so, "other.csv", "Unit of power", "0.001")
    so.get_by_label("Save the answers as the profile").fill("Meter")
    press(so, "Submit", "There is a profile named Meter already")
    assert times_of(world, "F", "2023-05-02") == []
    press(so, "Forget the answers", "30 to 36 MW")


def test_nothing_to_report(world, so):
    world.upload(report("2023-06-02", "G1,Load,2023-06-02 01:00,0,5,MOT,"))
    for dataset, then in (
        ("Contract costs", "Stored that there is nothing"),
        ("Dispatch instructions", "Nothing is stored yet"),
    ):
        (form := so.locator("#nothing")).locator("summary").click()
        form.get_by_label("Dataset").select_option(label=dataset)
        form.get_by_label("First day covered").fill("2023-06-01")
        form.get_by_label("Last day covered").fill("2023-06-03")
        form.get_by_label("Grid").select_option("LUZON")
        press(so, "Say there is nothing to report", then)
    so.get_by_label("Store it all the same").check()
    so.get_by_role("button", name="Say there is nothing to report").click()
    expect(so.locator("main ul")).to_contain_text("Nothing to report of dispatch instructions in Luzon")
    for dataset in ("CONTRACT_COSTS", "DISPATCH_INSTRUCTIONS"):
        assert stored(world).table(dataset, date(2023, 6, 1), date(2023, 6, 3)).is_empty()


def test_a_provider_sends_its_declared_settings_under_its_own_headers(world, tab_of):
    world.upload(certification("G", "GAMMA", "2023-01-01"))
    tab = tab_of("GAMMA")
    drop(tab, {"settings.csv": csv(DECLARED.replace("RESOURCE_NAME", "Unit <b>"), ["2023-07-01 01:00,G,0.2,4,GCM"])})
    answer(tab, "settings.csv", "The column Unit <b> is", "RESOURCE_NAME")
    press(tab, "Submit", "Stored 1 file")
    assert stored(world).table("DECLARED_SETTINGS", date(2023, 7, 1), date(2023, 7, 1))["droop_pct"].to_list() == [4]
