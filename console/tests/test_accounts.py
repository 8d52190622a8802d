"""A customer's few pages, each party's account, a claim's corrections and the market, in a browser."""

import os

import pytest

from asmon_cli._local_stack.local_console import sign_in_link
from services.settlement.tests.test_bills import read, register
from services.settlement.tests.test_claims import claim_files, file_claim
from services.settlement.tests.test_recovery import COSTS, bill
from tests.support.browsing import ConsoleWorld, Visitor, browser
from tests.support.ledger import entries
from tests.support.month import Month, csv

pytestmark = pytest.mark.extended
PICTURES = os.environ.get("ASMON_TEST_PICTURES")


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with ConsoleWorld(tmp_path_factory.mktemp("stack")) as running:
        yield running


@pytest.fixture(scope="module")
def month(world):
    """ALPHA wins back 1,000. One customer has a name that a spreadsheet would run."""
    month = Month(world).notified()
    month.set_penalties(fixed_php="70")
    month.file("ALPHA")
    month.rule("ALPHA", "LIFTED", month.pick("ALPHA_1", "01:05"))
    month.rule("ALPHA", "STANDS", month.pick("ALPHA_1", "01:10"))
    month.report("ALPHA")
    month.confirmed("BETA").issue("ADJUSTMENT")
    register(month, ALPHA_1="ALPHA", BETA_1="=1+1", TOWN="TOWN")
    read(month, ALPHA_1=2, BETA_1=2, TOWN=-3)
    world.upload(csv(COSTS, [f"{month.day},LUZON,REACTIVE_POWER,123.45"]))
    bill(month)
    entries(world)
    return month


def test_a_customer_finds_its_bill_and_no_link_leads_anywhere_else(world, month):
    town = Visitor(sign_in_link(world.folder, "TOWN", "Clerk", is_customer=True))
    (entry,) = entries(world, holder={"party": "TOWN"})
    assert "123.45" in town.fill(f"documents/{entry.document_id}", "/open").text
    assert "You have acknowledged" in town.fill(f"documents/{entry.document_id}", "/acknowledge").text
    answers = town.crawl()
    assert {each.status_code for each in answers.values()} == {200}
    assert not [address for address, each in answers.items() if "ALPHA" in each.text or "BETA" in each.text]
    assert "Net, owed by it" in town.page("account").text
    town.page("account?of=ALPHA", status=404)
    town.page("entries/1", status=404)
    town.page("cases/", status=403)


def test_an_account_has_its_totals_and_a_file_and_an_adjustment_says_what_it_changed(world, month):
    alpha, mo = world.visitor("ALPHA"), world.visitor("MO")
    # 8,000 less 2,000 and plus 1,000, less a penalty of 70 and half of the 9,000 that the reserve cost.
    assert alpha.page("accounts").url.endswith("/account")
    assert (
        alpha.page("account?csv=periods").text.splitlines()[-1]
        == "Total,8000.00,-2000.00,1000.00,-70.00,-4500.00,2430.00"
    )
    assert len(alpha.page("ledger.csv").text.splitlines()) == 1 + 5
    assert ",'=1+1,SO,4500.00," in mo.page("ledger.csv").text
    assert "Account of System Operator" in mo.page("account?office=SO").text and "ALPHA" in mo.page("accounts").text
    assert "must be a month" in mo.page("accounts?first_period=May", status=400).text
    adjustment = world.visitor("SO").page(f"periods/{month.name}/statements/ST-{month.name}-02").text
    assert "lifted the breach" in adjustment and "Contracted, in breach (MWh)" in adjustment
    (repaid,) = entries(world, kind="KIND_REPAID")
    assert "ALPHA_1" in alpha.page(f"entries/{repaid.entry_id}").text
    assert "9,123.45" in mo.page(f"periods/{month.name}/billing").text and "9,123.45" in mo.page("billings").text
    assert "70.00" in mo.page(f"periods/{month.name}/statements").text


def test_a_claim_is_mended_by_its_claimant_and_then_by_the_mo(world, month):
    for text in claim_files(when := "2024-10-01 10:05:00", "SEC", "").values():
        world.upload(text)
    wrong, claim = (file_claim(world, "PRICE_CAP", time) for time in ("2024-10-01 11:05", when))
    assert (
        "is withdrawn"
        in world.visitor("GENCO").fill(f"claims/{wrong.claim_id}", "/withdraw", reason="Another day").text
    )
    with browser(viewport={"width": 1360, "height": 900}) as context:
        tab = context.new_page()

        def go(party, address):
            tab.goto(world.link(party))
            tab.goto(tab.url + address)

        def look(name):
            if PICTURES:
                tab.screenshot(path=f"{PICTURES}/{name}.png", full_page=True)

        go("GENCO", f"claims/{claim.claim_id}")
        tab.get_by_role("heading", name="Amend the claim").click()
        tab.get_by_label("Rate claimed").fill("7000")
        tab.get_by_label("Reason for the change").fill("The invoice was misread")
        tab.get_by_role("button", name="Amend the claim").click()
        tab.get_by_text("The rate was PHP 9,000/MWh.").wait_for()

        go("MO", f"claims/{claim.claim_id}")
        tab.get_by_label("Approve", exact=True).check()
        tab.get_by_label("Rate approved").fill("70000")
        tab.get_by_label("Deviation allowed").fill("12")
        tab.get_by_role("button", name="Preview the decision").click()
        tab.get_by_label("Approve a rate above the one claimed").check()
        tab.get_by_label("Reason").fill("Shown")
        tab.get_by_role("button", name="Approve the claim").click()
        tab.get_by_role("heading", name="Correct the decision").click()
        tab.get_by_label("Rate approved").fill("7000")
        tab.get_by_role("button", name="Preview the correction").click()
        tab.get_by_label("Reason").fill("A zero too many")
        tab.get_by_role("button", name="Adjust the claim").click()
        tab.get_by_text("now stands at PHP\N{NO-BREAK SPACE}13,500.00").wait_for()
        look("claim")

        go("ECO", "market/")
        assert tab.locator("figure", has_text="by provider").first.locator("svg").count() == 2
        assert "1 of 2 intervals" in tab.inner_text("main")
        look("market")
        tab.get_by_label("From the period").fill("2099-01")
        tab.get_by_role("button", name="Show").click()
        tab.get_by_text("None has been assessed.").wait_for()
        go("ECO", "market/punctuality")
        assert "SO: Output" in tab.inner_text("main")
        look("punctuality")
        go("ALPHA", "account")
        look("account")
