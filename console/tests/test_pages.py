"""Every kind of page of `make console`, as each role sees it: it answers, passes axe, and fits a phone."""

import os
import re
import subprocess
from urllib.parse import urlsplit

import pytest

from tests.support.browsing import Markup, Visitor, browser
from tests.support.commands import ASMON
from tests.support.issuer import with_node_modules
from tests.support.successes import note_command

PICTURES = os.environ.get("ASMON_TEST_PICTURES")
"""A folder for a screenshot of each page."""


UNLINKED = (
    *("search?q=hydro", "nowhere", "periods/2024-10/compare?before=run-1&after=run-1"),
    *("periods/2024-09/advice/?day=2024-09-25", "periods/2024-09/advice/regulation?benefits=0=2.9,40=1"),
)


def kind_of(address):
    """Its path without names and numbers, though with the kind of a document."""
    parts = urlsplit(address)
    path = re.sub(
        r"/as/\w+|SIM_\w+|-?[0-9][0-9a-fT:-]*|/(contingency|regulating|dispatchable|luzon|visayas)", "", parts.path
    )
    return re.sub(r"\W+", "-", path).strip("-") or "home", "csv=" in parts.query


@pytest.fixture(scope="module")
def visitors():
    with subprocess.Popen([ASMON, "console", "demo"], stdout=subprocess.PIPE, text=True) as demo:
        try:
            said = []
            while not (line := demo.stdout.readline()).startswith("Ready"):
                assert line, said
                said.append(line)
            yield {party: Visitor(link) for party, link in re.findall(r"^(\w+): .*\n +(http\S+)", "".join(said), re.M)}
        finally:
            demo.terminate()
            demo.communicate()
    assert demo.returncode == 0
    note_command(["console", "demo"])


@pytest.fixture(scope="module")
def axe(tmp_path_factory):
    return (with_node_modules(tmp_path_factory.mktemp("axe")) / "node_modules/axe-core/axe.min.js").read_text()


def some_of_each_kind(visitor):
    """Two addresses of each kind. A preview of a step whose turn has not come may say so."""
    seen = []

    def is_new(address):
        seen.append(kind_of(address))
        return seen.count(seen[-1]) <= 2 or re.search(r"/(periods/[0-9-]+/|cases/[\w-]+|queue)$", address)

    answers = visitor.crawl(is_new)
    assert {address: each.status_code for address, each in answers.items() if each.status_code not in (200, 409)} == {}
    return {address: each for address, each in answers.items() if each.headers["Content-Type"].startswith("text/html")}


def test_each_party_has_work_waiting(visitors):
    for party, work in {
        "ECO": "Decide the request of SIM_ISLAND_DIESEL",
        "SO": "Confirm or dispute the results",
        "MO": "Issue the adjustment statement",
        "SIM_RIVER_POWER": "File a request for reassessment",
        "SIM_BAY_ENERGY": "Notice of Specified Penalty",
    }.items():
        assert work in visitors[party].page().text
    queue = visitors["ECO"].page("periods/2024-10/queue").text
    assert all(kind in queue for kind in ("Doubt ·", "Review ·", "Provider&#39;s answer ·"))


def test_a_governor_that_weakens_shows_across_months(visitors):
    """The simulator gives SIM_HYDRO_2 its fault on two days of October, and on none of September."""
    address = "periods/2024-10/plants/SIM_HYDRO_2/fingerprint?csv="
    months, days = (
        {
            row.split(",")[0]: float(row.split('",')[1].split(",")[0])
            for row in visitors["SIM_RIVER_POWER"].page(address + name).text.splitlines()[1:]
        }
        for name in ("months", "days")
    )
    assert months["October 2024"] < months["September 2024"]
    assert set(sorted(days, key=days.get)[:2]) == {"2024-10-03", "2024-10-11"}


def test_the_mo_decides_a_claim_and_the_so_bills(visitors):
    """12 intervals of 2 MWh, at PHP 2,300 above the price."""
    decided = visitors["MO"].fill(
        "claims/CLAIM-1/decide/preview?view=approve&rate=6500&deviation=1", "/decide", reason="Shown"
    )
    assert "55,200.00" in decided.text
    assert "SIM_CITY" in visitors["SO"].fill("periods/2024-09/billing", "/billing").text
    assert "SIM_CITY" not in visitors["SIM_RIVER_POWER"].page("periods/2024-09/billing").text


def test_advice_and_a_statements_lines_have_pages(visitors):
    eco, provider = visitors["ECO"], visitors["SIM_RIVER_POWER"]
    assert "SIM_HYDRO_1" in eco.page("periods/2024-09/advice/regulation?benefits=0=2.9,40=1").text
    lines = provider.page("periods/2024-09/statements/ST-2024-09-01/lines?resource=SIM_HYDRO_1&csv=lines").text
    assert {row.split(",")[0] for row in lines.splitlines()[1:]} == {"SIM_HYDRO_1"}
    assert "Dispatch on 25 September 2024" in provider.page("periods/2024-09/advice/?day=2024-09-25").text
    assert "not open to you" in provider.page("periods/2024-09/advice/network", status=403).text


def test_every_kind_of_page_passes_axe_and_fits_a_phone(visitors, axe):
    faults, looked_at = {}, set()
    with browser(viewport={"width": 1360, "height": 900}) as context:
        tab = context.new_page()
        for party in ("ECO", "SIM_RIVER_POWER", "SO", "MO"):
            visitor = visitors[party]
            context.add_cookies(
                [{"name": each.name, "value": each.value, "url": visitor.home} for each in visitor.cookies]
            )
            answers = some_of_each_kind(visitor)
            for extra in UNLINKED:
                answers[visitor.home + extra] = visitor.get(visitor.home + extra)
            for address, answer in answers.items():
                markup = Markup(answer.text)
                assert ("table" in markup.tags) == any("csv=" in link for link in markup.links), address
                name = kind_of(answer.url)[0]
                look = name, answer.status_code, frozenset(kind_of(action) for action in markup.forms)
                if look in looked_at:
                    continue
                looked_at.add(look)
                tab.goto(address)
                picture = f"{PICTURES}/{party}-{name}-{len(looked_at)}"
                if PICTURES:
                    tab.screenshot(path=f"{picture}.png", full_page=True)
                tab.evaluate(f"{axe}; document.querySelectorAll('details').forEach((each) => each.open = true)")
                found = tab.evaluate("axe.run({resultTypes: ['violations']})")["violations"]
                own = [
                    (each["id"], each["nodes"][0]["html"])
                    for each in found
                    if each["impact"] in ("serious", "critical")
                ]
                tab.set_viewport_size({"width": 360, "height": 740})
                if (width := tab.evaluate("document.documentElement.scrollWidth")) > 360:
                    own.append(("too wide for a phone", width))
                if PICTURES:
                    tab.screenshot(path=f"{picture}-phone.png", full_page=True)
                tab.set_viewport_size({"width": 1360, "height": 900})
                faults |= {address: own} if own else {}
    assert faults == {}
    assert len(looked_at) > 35
