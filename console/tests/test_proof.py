"""Bundles, workbooks and second opinions in the console. The figures are weak_feed.py's."""

import io
import zipfile

from playwright.sync_api import expect

from console.tests.test_rare_steps import send
from tests.support.browsing import Markup, browser
from tests.support.flags import flags_of
from tests.support.weak_feed import WeakFeed, recording


def downloads(visitor, page):
    """Return the names in each bundle and workbook that a page offers."""
    links = (link for link in Markup(visitor.page(page).text).links if link.endswith(("/bundle", "/workbook")))
    return [set(zipfile.ZipFile(io.BytesIO(visitor.page(link).content)).namelist()) for link in links]


def test_each_party_is_offered_what_it_may_have(world):
    month = WeakFeed(world).notified()
    alpha, beta, so = map(world.visitor, ("ALPHA", "BETA", "SO"))
    interval, case = f"periods/{month.name}/intervals/HYDRO_1/contingency/{month.day}T01:05", month.case("ALPHA")
    workbook, bundle = downloads(alpha, interval)
    assert "xl/workbook.xml" in workbook and "manifest.p7s" in bundle
    assert downloads(so, interval) == [workbook]
    send(alpha, flag := f"documents/{flags_of(month, 'ALPHA')[0].document_id}", "/open")
    assert [f"{flag}.pdf" in each for each in downloads(alpha, flag)] == [True]
    assert [f"documents/{case.notice_id}.pdf" in each for each in downloads(alpha, f"cases/{case.case_id}")] == [True]
    beta.page(f"cases/{case.case_id}/bundle", 404)

    opinion = f"periods/{month.name}/plants/HYDRO_1/second-opinion"
    so.page(opinion, 403)
    assert "choose a file" in alpha.fill(opinion, "/second-opinion").text
    ours = {"attachments": ("ours.csv", recording(month.day))}
    assert "must be a number" in alpha.fill(opinion, "/second-opinion", ours, scale="kW").text
    assert "12 verdicts changed" in send(alpha, opinion, "/second-opinion", ours)


def test_a_provider_corrects_its_recording_and_files_and_the_eco_cites_it(world, tmp_path):
    month = WeakFeed(world).notified()
    case_id = month.case("ALPHA").case_id
    (ours := tmp_path / "ours.csv").write_text(recording(month.day, name="<b>U1</b>"))
    with browser() as context:
        (page := context.new_page()).goto(world.link("ALPHA"))
        page.goto(case := f"{page.url}cases/{case_id}")
        page.get_by_role("link", name="Second opinion on HYDRO_1").click()
        page.get_by_label("Files from this computer").set_input_files(ours)
        page.get_by_role("button", name="Give the second opinion").click()
        expect(page.get_by_role("alert")).to_contain_text("only of <B>U1</B>")
        page.get_by_label("tag or column").fill("<b>U1</b>")
        page.get_by_role("button", name="Give the second opinion").click()
        expect(page.locator("#opinion")).to_contain_text("0.24 MW for each MW of the recording, 2 s later")
        expect(page.locator("#plot svg path")).to_have_count(2)
        expect(page.get_by_role("button", name="Enter it")).to_have_count(0)

        page.goto(case)
        page.get_by_label("Grounds").fill("Our historian shows a full response")
        page.get_by_label("Attachments").set_input_files(ours)
        page.get_by_role("button", name="File the request").click()
        expect(page.get_by_text("Your request is filed")).to_be_visible()

        page.goto(world.link("ECO"))
        page.goto(f"{page.url}cases/{case_id}")
        page.get_by_role("link", name="Second opinion on HYDRO_1").click()
        page.get_by_label("ours.csv").check()
        page.get_by_label("tag or column").fill("<b>U1</b>")
        page.get_by_role("button", name="Enter it").click()
        expect(page.get_by_text("The second opinion is entry 2")).to_be_visible()
        assert month.standings("HYDRO_1") == ["CONTESTED"] * 12
        page.get_by_role("link", name="Lift all").click()
        page.get_by_label("Cite the second opinion of entry 2").check()
        page.get_by_label("Reason").fill("The feed was wrong.")
        page.get_by_role("button", name="Lift the breach").click()
        expect(page.get_by_text("The feed was wrong. It cites the second opinion of entry 2").first).to_be_visible()
