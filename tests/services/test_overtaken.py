"""What the ECO is shown and allowed where a correction or a party's word has overtaken a case.

The figures are month.py's.
"""

import pytest

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_kit.party.client import new_id
from tests.services.test_overview import preview
from tests.support.browsing import ConsoleWorld, Markup
from tests.support.month import ALL, Month
from tests.support.pdfs import pdf_text
from tests.support.world import refused

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with ConsoleWorld(tmp_path_factory.mktemp("stack")) as running:
        yield running


def lift_alpha(month):
    month.file("ALPHA")
    month.rule("ALPHA", "LIFTED")
    month.report("ALPHA")
    month.settled()


@pytest.mark.parametrize(
    "correct",
    [
        lambda month: month.correct_status("ALPHA_1", "01:00", "ONLINE"),
        lambda month: month.correct_owner("ALPHA_1", "X"),
    ],
    ids=["status", "owner"],
)
def test_a_lift_is_not_taken_back_once_newer_data_has_cleared_its_breach(world, correct):
    lift_alpha(month := Month(world).notified())
    correct(month)
    month.assess()
    step = {"selection": month.pick("ALPHA_1", "01:05"), "ruling": "RULING_STANDS"}
    with refused("OUT_OF_ORDER", "no longer a breach by ALPHA, so its lift stays"):
        preview(month, supersede=step | {"case_id": month.case("ALPHA").case_id})
    with refused("OUT_OF_ORDER", "no longer a breach by ALPHA, so its lift stays"):
        month.supersede("ALPHA", **step)


def test_a_ruling_on_what_is_cleared_says_that_it_will_leave_the_case(world):
    month = Month(world).notified()
    case_id = month.file("ALPHA").case_id
    month.correct_status("ALPHA_1", "01:00", "ONLINE")
    month.assess()
    shown = preview(month, rule={"case_id": case_id, "selection": ALL, "ruling": "RULING_STANDS", "reason": "So"})
    assert any("Whatever you rule, it leaves the case" in each for each in shown.warnings)


def test_finding_a_breach_that_a_report_has_lifted_promises_no_withholding(world):
    month = Month(world).load()
    month.assess()
    month.decide(ALL, "BREACH")
    month.furnish()
    month.feedback()
    month.consolidate()
    month.on(2, 1).issue("PRELIMINARY")
    lift_alpha(month)
    step = {"billing_period": month.name, "selection": month.pick("ALPHA_2", "01:05"), "outcome": "OUTCOME_BREACH"}
    shown = preview(month, decide=step)
    assert [each.description for each in shown.totals] == ["Found in breach, and still paid, as a report has lifted it"]


def test_a_dispute_of_the_whole_is_in_the_list_the_preview_and_the_consolidated_report(world):
    month = Month(world).load()
    month.assess()
    month.furnish()
    month.feedback(confirms=False, comment="Our feed was wrong")
    warning = "The SO disputes the results as a whole: Our feed was wrong"
    assert warning in [each.warning for each in month.due("ECO")]
    assert warning in preview(month, consolidate={"billing_period": month.name}).warnings
    month.consolidate()
    (report,) = month.documents("CONSOLIDATED_REPORT", count=1)
    assert warning in pdf_text(month.eco, report.document_id)


def test_a_report_says_that_the_request_behind_its_ruling_was_withdrawn(world):
    month = Month(world).notified()
    month.file("ALPHA")
    month.rule("ALPHA", "LIFTED", month.pick("ALPHA_1", "01:05"))
    month.withdraw("ALPHA")
    month.on(2, 20).report("ALPHA")
    (report,) = month.documents("ASSESSMENT_REPORT", count=1)
    assert "filed a Request for Reassessment, and withdrew it on 1 " in pdf_text(month.eco, report.document_id)


def test_only_the_report_stays_due_in_a_case_that_has_lost_every_interval(world):
    month = Month(world).notified()
    case_id = month.case("ALPHA").case_id
    with refused("DEADLINE_PASSED"):
        month.on(2, 14).file("ALPHA")
    asked = {"text": "Why so late?", "asked_of": "ROLE_ASP", "due_day": f"{month.period.plus(2)}-20"}
    month.eco.cases.AskQuestion(pb.AskQuestionRequest(request_id=new_id(), case_id=case_id, **asked))
    month.correct_owner("ALPHA_1", "GAMMA")
    month.again()
    due = [each.step for party in ("ECO", "ALPHA") for each in month.due(party) if each.case_id == case_id]
    assert due == ["Issue the report on ALPHA"]
    assert not any("unheard" in each for each in preview(month, report={"case_id": case_id}).warnings)
    page = world.visitor("ALPHA").page(f"cases/{case_id}").text
    assert "ALPHA_1" in page and not [link for link in Markup(page).links if "/intervals/" in link]
