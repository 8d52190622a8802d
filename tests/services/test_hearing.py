"""Being heard: answers, the SO's report of a breach, the ECO's finding of one, and changes to a request."""

import hashlib

import pytest

from asmon.compliance.v1 import cycle_pb2 as pb
from tests.support.month import ALL, Month
from tests.support.pdfs import pdf_text
from tests.support.world import refused

pytestmark = pytest.mark.extended

LOG = {"file_name": "log.txt", "content": b"log"}


def test_a_provider_answers_before_any_money_is_withheld(world):
    month = Month(world).load()
    month.assess()
    one = month.pick("BETA_1", "01:05")
    with refused("NOTHING_SELECTED"):
        month.decide(one)
    with refused("NOTHING_SELECTED", "yours"):
        month.answer("ALPHA", one)
    answer = month.answer("BETA", one, attachments=[LOG])
    assert f"Weigh the answer {answer.answer_id}" in month.steps()

    request = pb.GetAnswerAttachmentRequest(answer_id=answer.answer_id, sha256=hashlib.sha256(b"log").hexdigest())
    assert month.eco.cycle.GetAnswerAttachment(request).attachment.content == b"log"
    with refused("NOT_FOUND"):
        world.party("ALPHA").cycle.GetAnswerAttachment(request)
    assert not world.party("ALPHA").cycle.ListAnswers(pb.ListAnswersRequest(billing_period=month.name)).answers

    assert month.decide(pb.Selection(answered=True)) == 1
    assert not any("Weigh" in step for step in month.steps())
    month.answer("ALPHA")
    month.furnish()
    month.feedback()
    month.consolidate()
    with refused("NOTHING_SELECTED", "not yet consolidated"):
        month.answer("BETA")
    assert month.issue("PRELIMINARY").amounts.withheld_php == "3500.00"


def test_the_so_reports_and_the_eco_finds_breaches_that_the_rules_did_not(world):
    month = Month(world).load(silent=["BETA_2"])
    month.assess()
    with refused("NOTHING_SELECTED", "COMPLIANT or NO_DATA"):
        month.report_breach(month.pick("BETA_1", "01:05"))
    assert month.report_breach(month.pick("BETA_2", "01:05", "01:10")) == 2
    assert month.standings("BETA_2") == ["UNDECIDED", "UNDECIDED", "PAID", "PAID"]
    month.decide(month.pick("BETA_2", "01:05"), "BREACH")
    with refused("NOTHING_SELECTED", "give its clause"):
        month.decide(month.pick("ALPHA_1", "01:20"), "BREACH")
    month.decide(month.pick("ALPHA_1", "01:20"), "BREACH", clauses=["5.5.2"])
    month.documents("BREACH_FLAG", count=4)
    month.furnish()
    month.feedback()
    consolidated = month.consolidate()
    assert (consolidated.breach_count, consolidated.undecided_review_count, consolidated.no_data_count) == (8, 3, 2)
    assert month.issue("PRELIMINARY").amounts.withheld_php == "5500.00"
    (notice,) = month.documents("NOTICE_OF_BREACH", "BETA")
    assert list(month.content(notice).breaches.ranges[-1].clauses) == ["5.5.3"]
    (consolidated_notice,) = month.documents("CONSOLIDATED_NOTICE_OF_BREACH", "SO")
    assert month.content(consolidated_notice).breaches.withheld_php == "5500.00"


def test_a_request_can_change_until_its_deadline(world):
    month = Month(world).notified()
    month.accept("BETA")
    assert month.retract("BETA").state == pb.Case.STATE_OPEN
    month.file("BETA", month.pick("BETA_1", "01:05"))
    month.rule("BETA", "LIFTED")
    assert month.withdraw("BETA").state == pb.Case.STATE_OPEN
    month.file("BETA", month.pick("BETA_1", "01:10"))
    assert month.rule("BETA", "STANDS").state == pb.Case.STATE_DECIDED
    amended = month.amend("BETA", selection=month.pick("BETA_1", "01:15"), grounds="This one too")
    assert (amended.state, amended.grounds) == (pb.Case.STATE_REQUESTED, "The meter was wrong\n\nThis one too")
    month.accept("ALPHA")

    month.on(2, 14)
    for change in (
        lambda: month.retract("ALPHA"),
        lambda: month.withdraw("BETA"),
        lambda: month.amend("BETA", selection=ALL, grounds="And the rest"),
    ):
        with refused("DEADLINE_PASSED", "24:00 on 12"):
            change()
    assert len(month.amend("BETA", attachments=[LOG]).attachments) == 1
    month.rule("BETA", "LIFTED")
    with refused("DEADLINE_PASSED"):
        month.amend("BETA", attachments=[LOG])
    month.report("BETA")
    assert month.issue("ADJUSTMENT").change.paid_php == "1000.00", "01:05, whose ruling outlived its request, and 01:15"
    copies = month.documents("REQUEST_FOR_REASSESSMENT", "SO", 5)
    assert [bool(each.superseded_by) for each in copies] == [True, True, True, True, False]


def test_an_acceptance_is_final_once_the_report_is_out(world):
    month = Month(world).notified().confirmed("BETA")
    with refused("OUT_OF_ORDER", "report has been issued"):
        month.retract("BETA")


def test_a_file_s_name_and_a_party_s_words_cannot_rewrite_their_line(world):
    month, name = Month(world).notified(), "a.txt\nAttached: b\u202etxt.exe"
    month.file("BETA", grounds="It ran\u202e.", attachments=[{"file_name": name, "content": b"x"}])
    (request,) = month.documents("REQUEST_FOR_REASSESSMENT", count=1)
    assert month.content(request).remarks[0].startswith("Attached: a.txt Attached: b txt.exe, with the SHA-256 ")
    assert "It ran<U+202E>." in pdf_text(month.eco, request.document_id)
