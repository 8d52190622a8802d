"""The monthly report on the network model, and the observers who read it."""

import pytest

from asmon.compliance.v1 import advisory_pb2 as pb
from asmon.compliance.v1 import market_pb2
from asmon.notices.v1 import notices_pb2
from asmon_kit.market.time import deadline_text
from asmon_kit.messages.wire import millis
from asmon_kit.party.client import new_id
from asmon_kit.security.access import ACCESS
from tests.support.browsing import ConsoleWorld
from tests.support.commands import ASMON, shell
from tests.support.mail import await_sending, desk, mail_of, register
from tests.support.month import Month, csv
from tests.support.pdfs import pdf_text
from tests.support.world import refused

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with ConsoleWorld(tmp_path_factory.mktemp("stack"), {"FLAG_AUTOMATICALLY": "false"}) as running:
        yield running


def send_an_update(world, name, day):
    world.upload(csv("UPDATE_NAME,DEPLOYMENT_DAY,URGENCY,DESCRIPTION", [f"{name},{day},URGENT,A new bay #at [Naga]"]))


def reports_due(month):
    return [each for each in month.due("MO") if each.kind == each.KIND_PUBLICATION]


def publish(month, **fields):
    asked = pb.PublishNetworkReportRequest(request_id=new_id(), billing_period=month.name, **fields)
    return month.mo.advisory.PublishNetworkReport(asked).document_id


def asmon(world, party, *words):
    return shell(ASMON, *words, "--as", party, "--data", world.folder.path).stdout


@pytest.fixture(scope="module")
def month(world):
    register(world, "DOE", "ERC", "ALPHA")
    return Month(world, "2030-01").notified()


def test_the_report_falls_due_is_numbered_and_is_superseded_when_its_updates_change(world, month):
    """The period ends on Monday 25 March 2030, and no holiday falls in the two weeks after that."""
    march = Month(world, "2030-03").on(0, 20)
    assert reports_due(month) == []
    send_an_update(world, "BAY_1", "2030-03-12")
    with refused("OUT_OF_ORDER", "must first end"):
        publish(march)
    assert reports_due(march) == []
    (due,) = reports_due(march.on(0, 26))
    assert deadline_text(millis(due.due_time)) == "24:00 on 8 April 2030"

    number = publish(march)
    assert number == "MNM-2030-03-0001"
    assert reports_due(march) == []
    text = pdf_text(world.party("ERC"), number)
    assert "The DOE, the ERC and the PEM Board" in text and "BAY_1 (urgent) 12 March 2030 A new bay #at [Naga]" in text
    assert {each.party for each in mail_of(march.eco) if number in each.subject} == {"DOE", "ERC"}
    with refused("OUT_OF_ORDER", "have not changed"):
        publish(march)

    mo = world.visitor("MO")
    assert "Update to the SO" in text and "Update to the SO" in mo.page("periods/2030-03/advice/network").text
    send_an_update(world, "BAY_2", "2030-03-14")
    action, fields = mo.form("periods/2030-03/advice/network", "/network")
    send_an_update(world, "BAY_3", "2030-03-15")
    assert "again" in reports_due(march)[0].step
    assert mo.post(action, fields | {"reason": "One was left out"}).status_code == 409
    with refused("BAD_FIELD", "reason"):
        publish(march)
    assert "MNM-2030-03-0002 is published" in mo.fill(action, "/network", reason="Two were left out").text

    april = Month(world, "2030-04").on(1, 28)
    assert [each.overdue for each in reports_due(april)] == [True]
    assert "MNM-2030-04-0001" in asmon(world, "MO", "dispatch", "publish-network-report", april.name)
    assert [each.late for each in april.audit() if each.action == "NETWORK_REPORT_PUBLISHED"] == [True]
    assert "recorded 0 updates" in pdf_text(world.party("ALPHA"), "MNM-2030-04-0001")


def test_an_observer_sees_what_is_published_and_the_totals_and_no_providers_data(world, month):
    month.set_penalties(fixed_php="70")
    doe = world.party("DOE")
    totals = doe.market.GetMarketTotals(market_pb2.GetMarketTotalsRequest())
    assert (totals.total.breach_count, totals.total.withheld_php) == (6, "4000.00")
    assert "4,000.00" in asmon(world, "PEM_BOARD", "market", "totals")
    for kind in ("NOTICE_OF_BREACH", "CONSOLIDATED_NOTICE_OF_BREACH", "RESULTS"):
        with refused("NOT_FOUND"):
            doe.notices.GetDocument(month.document_request(month.documents(kind)[0]))

    pages = world.visitor("DOE").crawl()
    assert {answer.status_code for answer in pages.values()} == {200} and len(pages) > 8
    listed = doe.notices.ListDocuments(notices_pb2.ListDocumentsRequest(with_penalties=True, every_kind=True))
    for seen in (str(totals), str(listed), *(answer.text for answer in pages.values())):
        assert "ALPHA" not in seen and "BETA" not in seen


def test_an_observer_may_call_nothing_that_writes_but_to_sign_out():
    names = {path.rpartition("/")[2] for path, roles in ACCESS.items() if "OBSERVER" in roles and "/asmon." in path}
    assert names == {
        *("GetInfo", "SignOut", "ReadInParts", "GetMarketTotals", "ListPenaltySchedules"),
        *("ListRulebooks", "GetRulesInForce", "ListAdoptions"),
        *("ListDocuments", "GetDocument", "WatchDocuments", "DownloadDocument"),
    }


def test_a_local_stack_catches_its_mail_and_shows_it_with_no_set_up(world, month):
    said = asmon(world, "MO", "party", "add", "BETA", "--email", desk("BETA"), "--legal-name", "Beta <b>Corp.</b>")
    assert desk("BETA") in said and "Beta <b>" in asmon(world, "BETA", "party", "list")
    asmon(world, "BETA", "party", "add", "BETA", "--email", "second@beta.example", "--contact", "Night desk")
    asmon(world, "BETA", "party", "remove-contact", "BETA", "--email", "second@beta.example")
    assert "CONTACT_REMOVED" in asmon(world, "ECO", "party", "audit", "BETA")
    await_sending(world)
    notice = next(each for each in mail_of(world.party("ALPHA")) if "Notice of Breach" in each.subject)
    assert any(b"NOB-2030-01-0001" in path.read_bytes() for path in (world.folder.path / "mail/new").iterdir())
    assert notice.mail_id in asmon(world, "ALPHA", "mail", "list")
    assert "deemed received" in asmon(world, "ALPHA", "mail", "show", notice.mail_id)
    assert "COS-2030-01" in asmon(world, "ALPHA", "case", "certify", month.case("ALPHA").case_id)

    alpha, mo = world.visitor("ALPHA"), world.visitor("MO")
    assert "deemed received" in alpha.page(f"mail/{notice.mail_id}").text and "BETA" not in alpha.page("mail/").text
    assert "(deemed)" in alpha.fill(f"cases/{month.case('ALPHA').case_id}", "/certify").text
    assert alpha.fill("parties/ALPHA", "/contacts", email="two addresses@a.example").status_code == 400
    assert "night@alpha.example" in alpha.fill("parties/ALPHA", "/contacts", email="night@alpha.example").text
    assert "is removed" in alpha.fill("parties/ALPHA", "/remove", email="night@alpha.example").text
    alpha.page("parties/BETA", 404)
    assert "Beta &lt;b&gt;" in mo.page("parties/").text
    assert "No document names NEW_CO" in mo.fill("parties/", "/parties/", name="New Co", legal_name="New").text

    # The SO had no contact, and its mail is too old to follow a new one unasked.
    missed = mail_of(world.party("SO"), failed_only=True)[:2]
    register(world, "SO")
    asmon(world, "ECO", "mail", "resend", missed[0].mail_id)
    assert "on its way" in world.visitor("ECO").fill(f"mail/{missed[1].mail_id}", "/again").text
    await_sending(world)
    assert [each.problem for each in mail_of(world.party("SO"))[:2]] == ["", ""]
