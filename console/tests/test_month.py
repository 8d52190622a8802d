"""A whole period through the pages alone, in one browser with a tab for each party. The figures are month.py's."""

import json
import re

import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from asmon_kit.party.client import wait_for
from tests.support.browsing import browser
from tests.support.commands import ASMON, shell, write_folder
from tests.support.month import STATUS, Month, csv, month_files

PENALTIES = 'name = "Made up"\nillustrative = true\n[[tiers]]\nmin_breach_count = 1\nwithheld_multiple = 0.5\n'


@pytest.fixture(scope="module")
def tabs(world):
    with browser() as context:
        opened = {party: context.new_page() for party in ("MO", "SO", "ECO", "ALPHA", "BETA")}
        for party, tab in opened.items():
            tab.goto(world.link(party, f"Clerk of {party}"))
        yield opened


def follow(tab, *names):
    for name in names:
        tab.get_by_role("link", name=name).first.click()
    tab.wait_for_load_state()


def press(tab, button, then):
    tab.get_by_role("button", name=button).click()
    expect(tab.locator("main")).to_contain_text(then, timeout=30_000)


def once_there(tab, text):
    """What another service does in the background takes a moment."""
    wait_for(text, lambda: tab.reload() and text in tab.inner_text("main"), 60)


def figure(tab, title):
    return tab.locator(".figure", has_text=title).locator(".value").inner_text().replace("\xa0", " ")


def test_from_files_to_the_final_statement(world, tabs, tmp_path):
    mo, so, eco, alpha, beta = tabs.values()
    month = Month(world, "2024-09").on(0, 10)
    folder, period = write_folder(tmp_path / "in", month_files(month.day)), "September 2024"

    follow(mo, "Data files")
    mo.set_input_files("[name=files]", [folder / f"{name}.csv" for name in ("certification", "mode", "schedules")])
    press(mo, "Check", "3 of 3 files usable")
    (checked := mo.locator(".checked", has_text="mode.csv")).locator("summary").click()
    with mo.expect_download() as fetched:
        checked.get_by_role("link", name="CSV of The first rows").click()
    shown = [row.split("\t") for row in checked.locator("table").last.inner_text().splitlines()]
    assert [row.split(",") for row in fetched.value.path().read_text("utf-8-sig").splitlines()] == shown
    assert any("ALPHA_1" in row for row in shown)
    press(mo, "Submit", "Stored 3 files")
    follow(so, "Data files")
    so.set_input_files("[name=files]", [folder / f"{name}.csv" for name in ("status", "frequency", "output", "mode")])
    press(so, "Check", "mode.csv holds mode, which only the MO may submit")
    so.get_by_label("Store 3 files all the same").check()
    press(so, "Submit", "Stored 3 files, and refused the rest")

    month.on(0, 27)
    follow(eco, "Your work", period)
    press(eco, "Assess the period", "By the rules, before any decision")
    assert (figure(eco, "Breach"), figure(eco, "Review")) == ("6 intervals", "2 intervals")

    follow(alpha, "Your work", period, "See why your intervals failed", "ALPHA_2")
    alpha.get_by_label("All 2 in this group").check()
    alpha.get_by_label("Your answer").fill("The governor was in service.")
    alpha.get_by_label("Attachments").set_input_files({"name": "log.txt", "mimeType": "text/plain", "buffer": b"log"})
    press(alpha, "Send the answer", "on 2 intervals, is before the ECO")

    follow(eco, "Queue")
    expect(eco.locator("main h2")).to_contain_text(["Provider's answer"])
    eco.keyboard.press("n")
    expect(eco.locator(".remark")).to_contain_text(["The governor was in service."])
    expect(eco.locator("#plot svg").first).to_be_visible()
    eco.keyboard.type("acThe log agrees.")
    eco.keyboard.press("Control+Enter")
    expect(eco.locator("main")).to_contain_text("2 intervals of ALPHA_2 decided as compliant")
    expect(eco.locator("main")).to_contain_text("Nothing awaits your word")

    follow(eco, "Overview", "Furnish the results")
    assert figure(eco, "Furnished as breaches") == "PHP 4,000.00"
    press(eco, "Furnish", "The results are furnished")
    follow(so, "Your work", "Confirm or dispute the results")
    so.get_by_label("Confirm the results").check()
    press(so, "Send the feedback", "You have confirmed the results")
    follow(eco, "Overview", "Consolidate")
    assert figure(eco, "To be withheld") == "PHP 4,000.00"
    expect(eco.locator("#documents")).to_contain_text("BETA, ECO, SO")
    press(eco, "Consolidate", "Round 1 is consolidated, with 6 intervals in breach")

    month.on(2, 1)
    follow(mo, "Your work", "Issue the preliminary statement")
    once_there(mo, "ready to issue")
    follow(mo, "Issue the preliminary statement")
    assert figure(mo, "Withheld") == "PHP 4,000.00"
    press(mo, "Issue the preliminary statement", "is issued")
    assert (figure(mo, "Gross"), figure(mo, "Withheld")) == ("PHP 12,000.00", "PHP 4,000.00")

    follow(beta, "Your work")
    once_there(beta, "NOB-2024-09-0002")
    beta.get_by_role("link", name="NOB-2024-09-0002", exact=True).click()
    expect(beta.locator("main")).to_contain_text("or 11 Nov 2024 24:00 once the notice and its statement are opened")
    press(beta, "Open it", "Download the PDF")
    assert figure(beta, "Withheld") == "PHP 2,000.00"
    with beta.expect_download() as download:
        follow(beta, "Download the PDF")
    text = " ".join(page.extract_text() for page in PdfReader(download.value.path()).pages)
    assert "by Clerk of MO for the Market Operator" in text
    press(beta, "Acknowledge", "You have acknowledged")
    follow(beta, "CASE-2024-09-0002")
    beta.get_by_label("Grounds").fill("The breaker's signal was wrong.")
    press(beta, "File the request", "Your request is filed")
    follow(alpha, "Your work", "File a request")
    press(alpha, "Accept the notice", "You have accepted the notice")

    follow(eco, "Statements")
    eco.get_by_text("Supply the penalty schedule").click()
    eco.set_input_files(
        "[name=attachments]", {"name": "p.toml", "mimeType": "text/plain", "buffer": PENALTIES.encode()}
    )
    press(eco, "Preview the schedule", "No penalty waits for a schedule")
    press(eco, "Store the schedule", "The schedule is stored")
    follow(eco, "Queue", "BETA_1")
    eco.keyboard.press("l")
    expect(eco.get_by_label("Reason")).to_be_focused(timeout=30_000)
    assert (figure(eco, "Lifted"), figure(eco, "Still awaits")) == ("PHP 500.00", "PHP 1,500.00")
    eco.get_by_label("Reason").fill("It was online for this one.")
    press(eco, "Lift the breach", "You have ruled on 1 interval")
    follow(eco, "Let them all stand")
    eco.get_by_label("Reason").fill("It was offline.")
    press(eco, "Let the breach stand", "You have ruled on 3 intervals")
    follow(eco, "Issue the report")
    assert [figure(eco, name) for name in ("Confirmed", "Lifted", "Penalty")] == [
        "PHP 1,500.00",
        "PHP 500.00",
        "PHP 750.00",
    ]
    press(eco, "Issue the report", "The report is issued")
    once_there(eco, "750.00")
    follow(eco, "Cases", "CASE-2024-09-0001", "Issue the report")
    press(eco, "Issue the report", "The report is issued")

    for kind in ("adjustment", "final"):
        follow(mo, "Statements")
        once_there(mo, f"The {kind} statement is ready")
        follow(mo, f"Issue the {kind} statement")
        press(mo, f"Issue the {kind} statement", "is issued")
    on_the_page = [figure(mo, name) for name in ("Gross", "Withheld")]
    assert on_the_page == ["PHP 12,000.00", "PHP 3,500.00"]
    final = json.loads(shell(ASMON, "statement", "list", "--as=MO", "--json", "--data", world.folder.path).stdout)[-1]
    assert [re.sub("PHP |,", "", each) for each in on_the_page] == [
        final["amounts"][name] for name in ("gross_php", "withheld_php")
    ]
    follow(beta, "Overview")
    assert (figure(beta, "In breach today"), figure(beta, "Withheld by")) == ("PHP 1,500.00", "PHP 1,500.00")
    expect(beta.locator("h1 + .badge")).to_have_text("Closed")

    steps = {(entry.action, entry.party, entry.person) for entry in month.audit() if entry.party != "asmon"}
    assert {person for _, party, person in steps} == {f"Clerk of {party}" for party in tabs}
    assert all(person == f"Clerk of {party}" for _, party, person in steps)
    signed = {(each.title, each.person) for each in month.documents() if each.title != "Flag of Breach"}
    assert {person for _, person in signed} == {"Clerk of ECO", "Clerk of MO", "Clerk of BETA"}


@pytest.mark.usefixtures("between_upkeeps")
def test_a_correction_shows_in_pesos_and_outdates_a_preview(world, tabs):
    eco, so, month = tabs["ECO"], tabs["SO"], Month(world).load()
    month.assess()
    follow(eco, "Your work", month.period.title, "Furnish the results")
    correction = csv(STATUS, [f"{month.day} 01:00:00,BETA_1,ONLINE"]).encode()
    follow(so, "Data files")
    so.set_input_files("[name=files]", {"name": "status.csv", "mimeType": "text/csv", "buffer": correction})
    press(so, "Submit", "Stored 1 file")
    press(eco, "Furnish", "Data has been revised")
    month.assess()
    press(eco, "Furnish", f"it is now {month.run.run_id} that counts")
    assert month.cycle().furnished_run_id == ""
    press(eco, "Look again", f"A preview, from {month.run.run_id}")
    follow(eco, "Changes")
    press(eco, "Compare", "By plant")
    assert (figure(eco, "Changed"), figure(eco, "Change in withheld")) == ("4 intervals", "PHP -2,000.00")


def test_a_stale_tab_reverses_no_decision_and_keeps_its_text(world, tabs):
    eco, month = tabs["ECO"], Month(world).load()
    month.assess()
    follow(eco, "Your work", month.period.title, "Queue", "ALPHA_2")
    eco.keyboard.type("abIt did not respond.")
    month.decide(month.pick("ALPHA_2", "01:05", "01:10"))
    press(eco, "Decide", "ECO found it compliant")
    press(eco, "Look again", "Change the decision")
    expect(eco.get_by_label("Reason")).to_have_value("It did not respond.")
    expect(eco.get_by_label("All 2 in this group")).to_be_checked()
    expect(eco.get_by_label("Breach, and withheld")).to_be_checked()
    assert month.standings("ALPHA_2") == ["PAID"] * 4


def test_a_second_officer_is_shown_the_first_ones_ruling(world, tabs):
    eco, month = tabs["ECO"], Month(world).notified()
    case_id = month.file("BETA").case_id
    follow(eco, "Your work", month.period.title, "Queue", "BETA_1")
    eco.keyboard.type("al")
    eco.get_by_label("Reason").fill("It was online.")
    first = world.visitor("ECO", "First officer")
    assert first.fill(f"cases/{case_id}/rule?ruling=stands", "/rule", reason="It was offline.").ok
    press(eco, "Lift the breach", "First officer")
    press(eco, "Look again", "This replaces the ruling that the breach stands")
    expect(eco.locator(".remark").last).to_contain_text("It was offline.")
    expect(eco.get_by_label("Reason")).to_have_value("It was online.")
    assert "No interval awaits a ruling" in first.page(f"cases/{case_id}/rule?ruling=lifted").text


def test_the_plot_zooms_from_the_hour_to_the_second(world, tabs):
    eco, month = tabs["ECO"], Month(world).load()
    month.assess()
    follow(eco, "Your work", month.period.title, "Findings", "BETA_1")
    said = eco.locator("#plot [aria-live]")
    eco.get_by_role("button", name="Zoom out").click()
    expect(said).to_contain_text("01:00:00 to 02:00:00")
    for _ in range(6):
        eco.get_by_role("button", name="Zoom in").click()
    expect(said).to_contain_text("01:29:57 to 01:30:03")
    expect(eco.locator("#plot svg").first).to_contain_text("01:30:01")


def test_a_double_click_acts_once_and_an_absent_service_loses_nothing(world, tabs):
    beta, month = tabs["BETA"], Month(world).load()
    month.assess()
    follow(beta, "Your work", month.period.title, "Findings", "BETA_1")
    beta.get_by_label("Your answer").fill("A long answer.")
    beta.get_by_label("Attachments").set_input_files({"name": "log.txt", "mimeType": "text/plain", "buffer": b"log"})
    world.kill("compliance")
    press(beta, "Send the answer", "The compliance service is away")
    expect(beta.get_by_label("Your answer")).to_have_value("A long answer.")
    follow(tabs["MO"], "Your work")
    expect(tabs["MO"].locator("main")).to_contain_text("The compliance service is away")
    expect(tabs["MO"].locator("main")).to_contain_text("To read and acknowledge")
    world.restart("compliance")
    beta.get_by_role("button", name="Send the answer").dblclick()
    expect(beta.locator("main")).to_contain_text("is before the ECO", timeout=30_000)
    expect(beta.locator(".remark .file")).to_have_text(["log.txt"])
    assert [entry.action for entry in month.audit()].count("FLAG_ANSWERED") == 1
