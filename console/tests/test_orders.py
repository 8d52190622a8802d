"""Wordings, orders and owed data, in a browser."""

import os

import pytest
from playwright.sync_api import expect

from console.tests.test_month import follow, press
from tests.support.browsing import browser
from tests.support.diesel import Diesel
from tests.support.flags import flags_of
from tests.support.month import Month


@pytest.fixture
def tab():
    with browser(viewport={"width": 1360, "height": 900}) as context:
        yield context.new_page()


def visit(tab, world, party, address):
    tab.goto(world.link(party))
    tab.goto(tab.url + address)


def picture(tab, name):
    if folder := os.environ.get("ASMON_TEST_PICTURES"):
        tab.screenshot(path=f"{folder}/{name}.png", full_page=True)


def test_the_eco_says_what_a_wording_means_and_the_provider_sees_the_order(world, tab):
    month = Month(world).load().log("BETA_1,<b>Patayin</b>,{day} 00:58,30,0,MOT LOWER,")
    month.assess()
    visit(tab, world, "ECO", f"periods/{month.name}/")
    follow(tab, "See the wordings", "B PATAYIN B")
    tab.get_by_label("to go offline").check()
    tab.get_by_label("Reason").fill("The SO says that it means to switch off")
    picture(tab, "wordings")
    press(tab, "Record the meaning", "is to be assessed again")
    follow(tab, "Overview")
    press(tab, "Assess again", "By the rules, before any decision")

    visit(tab, world, "BETA", f"periods/{month.name}/intervals/BETA_1/contingency/{month.day}T01:05")
    expect(tab.locator("main")).to_contain_text('says "<b>Patayin</b>", under MOT LOWER')
    expect(tab.locator("main")).to_contain_text("Being offline is excused")
    expect(tab.locator("#plot")).to_contain_text("Order")
    picture(tab, "order")
    for flag, words in zip(flags_of(month, "BETA"), ("At stake", "No longer flagged"), strict=True):
        visit(tab, world, "BETA", f"documents/{flag.document_id}")
        press(tab, "Open it", words)
        picture(tab, words)


def test_the_console_asks_before_withholding_on_owed_data(world, tab):
    month = Diesel(world).called_with_no_status()
    month.furnish()
    month.feedback()
    visit(tab, world, "ECO", f"periods/{month.name}/consolidate")
    expect(tab.locator("main")).to_contain_text("The SO owes status data")
    tab.get_by_role("button", name="Consolidate").click()
    picture(tab, "owed")
    assert not month.cycle().round
    tab.get_by_label("still owed").check()
    press(tab, "Consolidate", "Round 1 is consolidated")
