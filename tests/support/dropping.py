"""Works the Data files page in a browser, as a person does."""

import os
from pathlib import Path

from playwright.sync_api import expect


def open_files_page(tab):
    tab.get_by_role("link", name="Data files").first.click()
    tab.wait_for_load_state()


def settled(tab):
    """Wait until the page has redrawn what it understood."""
    expect(tab.locator("#drop h2")).to_be_visible(timeout=30_000)
    expect(tab.locator("#drop[aria-busy], form[aria-busy]")).to_have_count(0, timeout=30_000)
    return tab.locator("#drop")


def drop(tab, files):
    """`files` are paths, or texts by name."""
    if isinstance(files, dict):
        files = [{"name": name, "mimeType": "text/plain", "buffer": text.encode()} for name, text in files.items()]
    tab.set_input_files("[name=files]", files)
    return settled(tab)


def card_of(tab, file_name):
    card = tab.locator(f'[id="file-{file_name}"]')
    if card.get_attribute("open") is None:
        card.locator("summary").first.click()
    return card


def answer(tab, file_name, label, value=None):
    """Choose, type or tick one answer about a file."""
    field = card_of(tab, file_name).get_by_label(label, exact=True)
    if value is None:
        field.click()
    elif field.evaluate("field => field.tagName") == "SELECT":
        field.select_option(value)
    else:
        field.fill(value)
        field.press("Tab")
    return settled(tab)


def press(tab, button, then):
    tab.get_by_role("button", name=button).click()
    expect(tab.locator("main")).to_contain_text(then, timeout=30_000)


def picture(tab, name):
    if folder := os.environ.get("ASMON_TEST_PICTURES"):
        tab.screenshot(path=Path(folder, f"{name}.png"), full_page=True)
