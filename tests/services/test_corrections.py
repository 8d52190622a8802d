"""Corrections at each stage of a month. Every figure follows from the table in tests/support/month.py."""

import pytest

from asmon.compliance.v1 import assessment_pb2
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon_cli._output.terminal import field_text
from asmon_kit.party.client import new_id, wait_for
from tests.support.month import ALL, SCHEDULES, Month, csv, month_files
from tests.support.world import World, refused

pytestmark = pytest.mark.extended


@pytest.fixture
def month(world):
    month = Month(world)
    month.set_penalties(fixed_php="5000")
    return month


def withheld(statement):
    return {part.provider: part.amounts.withheld_php for part in statement.providers if part.breach_count}


def fines(month):
    return {each.provider: each.penalty_php for each in month.penalties()}


def actions(month):
    return [entry.action for entry in month.audit()]


def test_a_breach_that_is_corrected_away_is_neither_confirmed_nor_fined(month):
    month.notified().accept("BETA")
    month.correct_status("BETA_1", "01:00", "ONLINE")
    with refused("OUT_OF_ORDER", "assessed again"):
        month.report("BETA")
    month.assess()
    with refused("OUT_OF_ORDER", "no longer a breach by BETA", "consolidate again"):
        month.report("BETA")
    assert month.settled().pending_changes == "4 notified breaches are cleared"
    assert any(step.startswith("Consolidate again, as 4 notified") for step in month.steps())
    assert month.standings("BETA_1") == ["CLEARED"] * 4

    month.consolidate()
    assert month.issue("ADJUSTMENT").change.paid_php == "2000.00"
    month.report("BETA")
    month.settled()
    (report,) = month.documents(party="BETA", kind="ASSESSMENT_REPORT")
    (notice,) = month.documents("NOTICE_OF_BREACH", "BETA")
    assert notice.superseded_by == report.document_id
    assert not month.documents("CONFIRMATION_OF_BREACH") + month.documents("RESERVE_AMOUNT_ADJUSTMENT")
    assert not fines(month)
    assert month.standings("BETA_1") == ["REPAID"] * 4


def test_the_old_owners_lift_does_not_pay_the_new_owner(month):
    month.notified().file("BETA", grounds="It is not our plant")
    month.rule("BETA", "LIFTED")
    month.report("BETA")
    assert withheld(month.issue("ADJUSTMENT")) == {"ALPHA": "2000.00"}
    month.correct_owner("BETA_1", "NEWCO")
    assert withheld(month.again()) == {"ALPHA": "2000.00", "NEWCO": "2000.00"}
    month.confirmed("NEWCO")
    for kind in ("NOTICE_OF_BREACH", "CONFIRMATION_OF_BREACH"):
        (document,) = month.documents(kind, "NEWCO")
        assert month.content(document).breaches.withheld_php == "2000.00"
    assert fines(month) == {"NEWCO": "5000.00"}


def test_two_owners_are_never_fined_for_the_same_intervals(month):
    old_case = month.notified().confirmed("BETA").case("BETA").case_id
    month.correct_owner("BETA_1", "NEWCO")
    month.again()
    month.confirmed("NEWCO")
    assert fines(month) == {"BETA": "5000.00", "NEWCO": ""}
    assert "must first supersede" in month.penalties()[1].waiting_reason
    assert any("penalty of BETA. 4 of its 4 breaches no longer stand" in step for step in month.steps())

    month.supersede_penalty(old_case, uphold=True)
    assert fines(month) == {"BETA": "5000.00", "NEWCO": ""}
    assert not any("Supersede or uphold" in step for step in month.steps())
    month.supersede_penalty(old_case)
    assert fines(month) == {"BETA": "0.00", "NEWCO": "5000.00"}
    first, second = month.documents("SPECIFIED_PENALTY", "BETA", 2)
    assert (first.superseded_by, list(second.supersedes)) == (second.document_id, [first.document_id])


def test_a_case_that_loses_its_plant_orders_no_payment_and_gives_the_true_reason(month):
    month.notified().file("BETA")
    month.correct_owner("BETA_1", "NEWCO")
    assert withheld(month.again()) == {"ALPHA": "2000.00", "NEWCO": "2000.00"}
    with refused("NOTHING_SELECTED", "still in the case"):
        month.rule("BETA", "LIFTED")
    month.report("BETA")
    month.confirmed("ALPHA", "NEWCO")
    (report,) = month.documents("ASSESSMENT_REPORT", "BETA")
    assert "names another owner" in str(month.content(report).lifted)
    assert not month.documents("RESERVE_AMOUNT_ADJUSTMENT")
    assert month.issue("FINAL").change.paid_php == "0.00"
    lost = month.eco.cases.GetCase(pb.GetCaseRequest(case_id=report.case_id)).case.intervals
    assert {(field_text(each, "standing.state"), each.standing.repaid_php) for each in lost} == {("VOID", "0.00")}


def test_a_repaid_breach_that_comes_back_has_a_new_notice_and_ten_new_days(month):
    month.notified().on(2, 20)
    clearing = month.correct_status("BETA_1", "01:10", "ONLINE")
    assert month.again().change.paid_php == "1000.00"
    month.withdraw_data(clearing)
    assert month.again().change.paid_php == "-1000.00"
    first, second = month.documents("NOTICE_OF_BREACH", "BETA")
    assert [month.content(each).breaches.withheld_php for each in (first, second)] == ["2000.00", "1000.00"]
    assert month.file("BETA").state == pb.Case.STATE_REQUESTED
    assert month.standings("BETA_1") == ["NOTIFIED", "NOTIFIED", "CONTESTED", "CONTESTED"]


def test_a_review_decided_as_a_breach_is_flagged_listed_and_furnished(month):
    month.load().assess()
    month.documents("BREACH_FLAG", "ALPHA", 1)
    month.decide(month.pick("ALPHA_2", "01:05"), "BREACH")
    assert month.content(month.documents("BREACH_FLAG", "ALPHA", 2)[1]).breaches.interval_count == 1
    assert len(month.verdicts(party="SO", standings=["STATE_FLAGGED"])) == 7
    assert len(month.verdicts(party="ALPHA", standings=["STATE_FLAGGED"])) == 3
    assert len(month.verdicts(party="SO", outcome="OUTCOME_BREACH")) == 6
    assert month.standings("ALPHA_2") == ["FLAGGED", "UNDECIDED", "PAID", "PAID"]
    month.furnish()
    (results,) = month.documents("RESULTS", "SO", 1)
    assert month.content(results).breaches.interval_count == 7
    assert not month.documents("RESULTS", "ALPHA")
    with refused("NOTHING_SELECTED", "has been decided", "name each interval"):
        month.decide(
            pb.Selection(resource_name="ALPHA_2", last_interval_end_time=month.key("", "01:05").interval_end_time)
        )


def test_a_decision_after_consolidation_holds_the_final_statement_until_it_has_moved_money(month):
    month.notified().confirmed("ALPHA", "BETA")
    month.decide(month.pick("ALPHA_2", "01:05"), "BREACH")
    assert any(step.startswith("Consolidate again, as 1 breach is new") for step in month.steps())
    with refused("OUT_OF_ORDER", "consolidate again"):
        month.issue_now("FINAL")
    month.consolidate()
    assert month.issue("ADJUSTMENT").change.withheld_php == "1000.00"
    assert month.confirmed("ALPHA").issue("FINAL").amounts.withheld_php == "5000.00"


def test_the_final_statement_waits_from_the_correction_and_not_only_from_its_run(month):
    month.notified().confirmed("ALPHA", "BETA")
    month.correct_status("BETA_2", "01:10", "ONLINE")
    with refused("OUT_OF_ORDER", "data has been revised"):
        month.issue_now("FINAL")
    assert any(step.startswith("Assess again") for step in month.steps())
    month.assess()
    assert month.issue("FINAL").amounts.withheld_php == "4000.00"


def test_a_schedule_fines_no_case_whose_data_was_corrected_a_moment_before(tmp_path):
    with World(tmp_path, {"UPKEEP_CRON": "0 0 29 2 *"}) as world:
        month = Month(world).notified().confirmed("ALPHA", "BETA")
        # Neither another dataset nor another period bears on this one.
        world.upload(csv("TIME_INTERVAL,RESOURCE_NAME,NOMINATED_MW", [f"{month.day} 01:05,BETA_1,5"]), "BETA")
        world.upload(csv(SCHEDULES, [f"{month.period.plus(1)}-10 01:05,CLUZ,BETA_1,Fr,10,600"]))
        month.issue("FINAL")
        month.correct_status("BETA_1", "01:00", "ONLINE")
        month.set_penalties(fixed_php="5000")
        assert fines(month) == {"ALPHA": "5000.00", "BETA": ""}
        assert month.steps() == ["Assess again, as the penalty of BETA waits for it"]
        month.correct_status("BETA_1", "01:00", "OFFLINE")
        month.assess()
        assert fines(month) == {"ALPHA": "5000.00", "BETA": "5000.00"}


def test_a_lifted_and_repaid_interval_says_so_everywhere(month):
    month.notified().file("BETA", month.pick("BETA_1", "01:05"))
    month.rule("BETA", "LIFTED")
    month.report("BETA")
    month.settled()
    assert month.standings("BETA_1") == ["LIFTED", *["CONFIRMED"] * 3]
    adjustment = month.issue("ADJUSTMENT")
    (repaid,) = month.verdicts(party="BETA", standings=["STATE_REPAID"])
    assert field_text(repaid, "outcome") == "BREACH"
    assert (repaid.standing.withheld_php, repaid.standing.repaid_php) == ("0.00", "500.00")
    beta = month.world.party("BETA").assessment
    (explained,) = beta.ExplainVerdicts(
        assessment_pb2.ExplainVerdictsRequest(run_id=month.run.run_id, keys=[repaid.key])
    )
    for words in ("The ECO lifted it: Weighed", f"PHP 500.00 was repaid, last in {adjustment.statement_id}"):
        assert words in str(explained)
    counted = beta.GetRun(assessment_pb2.GetRunRequest(run_id=month.run.run_id, count_standings=True)).run.standings
    assert (counted.in_breach_count, counted.withheld_php, counted.repaid_php, counted.fined_php) == (
        3,
        "1500.00",
        "500.00",
        "5000.00",
    )


def test_data_that_changes_nothing_asks_nothing_of_anyone(month):
    month.notified().confirmed("ALPHA", "BETA").issue("FINAL")
    month.world.upload(month_files(month.day)["certification"])
    month.assess()
    assert month.settled().state == pb.Cycle.STATE_CLOSED
    assert not month.steps("OPERATORS")
    assert month.standing().closed


def test_a_breach_found_after_consolidation_is_flagged_and_can_be_disputed_and_answered(month):
    month.notified().correct_status("BETA_2", "01:15", "OFFLINE")
    month.assess()
    assert month.content(month.documents("BREACH_FLAG", "BETA", 2)[1]).breaches.interval_count == 1
    with refused("NOTHING_SELECTED", "a case holds"):
        month.feedback(False, selection=month.pick("BETA_1", "01:05"), comment="It was online")
    month.feedback(False, selection=month.pick("BETA_2", "01:20"), comment="It was online")
    assert list(month.answer("BETA").keys) == [month.key("BETA_2", "01:20")]
    month.decide(month.pick("BETA_2", "01:20"))
    assert not month.settled().pending_changes


def test_the_so_has_five_days_however_late_the_results_are(month):
    month.load().on(1, 26).assess()
    month.decide(ALL)
    month.furnish()
    assert month.on(1, 28).cycle().state == pb.Cycle.STATE_FURNISHED
    assert not any(deadline.overdue for deadline in month.due("SO") if deadline.clause == "7.2.2")
    month.consolidate()
    (cut,) = (entry for entry in month.audit() if entry.action == "FEEDBACK_CUT_SHORT")
    assert "2 days and 0 hours" in cut.detail
    assert "FEEDBACK_LAPSED" not in actions(month)


def test_a_wrongly_dated_schedule_is_dropped_with_its_period(month):
    revision = month.on(0, 27).world.upload(csv(SCHEDULES, [f"{month.day} 01:05,CLUZ,BETA_1,Fr,10,600"])).revision
    month.assess()
    month.furnish()
    assert month.steps()
    month.withdraw_data(revision)
    month.assess()
    assert not month.steps("OPERATORS")
    assert "PERIOD_DROPPED" in actions(month)


def test_a_schedule_that_contradicts_the_register_is_said_before_it_is_paid(month):
    month.load().world.upload(csv(SCHEDULES, [f"{month.day} 01:25,CMIN,BETA_2,Fr,1200,600"]))
    month.assess()
    month.furnish()
    month.feedback()
    for said in (month.consolidate().warnings, month.issue("PRELIMINARY").warnings):
        assert all(words in " ".join(said) for words in ("BETA_2", "1200 MW", "MINDANAO"))


def test_consolidating_again_before_the_statement_serves_no_wrong_notice(month):
    month.consolidated().correct_status("BETA_1", "01:00", "ONLINE")
    month.assess()
    month.consolidate()
    assert withheld(month.issue("PRELIMINARY")) == {"ALPHA": "2000.00"}
    assert [each.provider for each in month.documents("NOTICE_OF_BREACH")] == ["ALPHA"]
    assert month.case("BETA").state == pb.Case.STATE_RECALLED
    first, second = month.documents("CONSOLIDATED_REPORT", count=2)
    assert first.superseded_by == second.document_id
    assert month.confirmed("ALPHA").issue("FINAL").amounts.withheld_php == "2000.00"


def test_a_corrected_price_moves_the_withholding_under_the_same_notice(month):
    month.set_penalties(withheld_multiple="0.5")
    month.notified().confirmed("BETA")
    month.world.upload(csv(SCHEDULES, [f"{month.day} 01:05,CLUZ,BETA_1,Fr,10,1200"]))
    assert withheld(month.again()) == {"ALPHA": "2000.00", "BETA": "2500.00"}
    assert len(month.documents("NOTICE_OF_BREACH", "BETA")) == 1
    (penalty,) = month.penalties()
    assert (penalty.penalty_php, "2,500.00" in penalty.review_reason) == ("1000.00", True)
    assert month.supersede_penalty(penalty.case_id).penalty_php == "1250.00"


def test_a_superseding_report_lifts_and_a_lift_taken_back_needs_a_new_notice(month):
    month.notified().confirmed("ALPHA", "BETA").issue("FINAL")
    one = month.pick("BETA_1", "01:05")
    month.supersede("BETA", selection=one, ruling="RULING_LIFTED")
    assert month.issue("ADJUSTMENT").change.paid_php == "500.00"
    month.settled()
    first, second = month.documents("ASSESSMENT_REPORT", "BETA")
    assert (first.superseded_by, second.supersede_reason) == (second.document_id, "Issued in error")
    assert "1 of its 4 breaches" in month.penalties()[1].review_reason

    month.supersede("BETA", selection=one, ruling="RULING_STANDS")
    assert month.settled().pending_changes == "1 breach is new"
    with refused("OUT_OF_ORDER"):
        month.issue_now("ADJUSTMENT")
    month.consolidate()
    assert month.issue("ADJUSTMENT").change.paid_php == "-500.00"
    assert (month.case("BETA").state, month.case("BETA").interval_count) == (pb.Case.STATE_OPEN, 1)


def test_only_a_flag_is_superseded_by_itself(month):
    month.notified()

    def supersede(kind):
        (document,) = month.documents(kind, "BETA", 1)
        request = notices_pb2.SupersedeDocumentRequest(
            request_id=new_id(), document_id=document.document_id, reason="Sent in error"
        )
        return document, month.eco.notices.SupersedeDocument(request).document

    old, new = supersede("BREACH_FLAG")
    assert (list(new.supersedes), new.supersede_reason) == ([old.document_id], "Sent in error")
    with refused("OUT_OF_ORDER", "consolidat"):
        supersede("NOTICE_OF_BREACH")


def test_no_final_statement_issues_while_a_report_is_unserved(month):
    month.notified().confirmed("ALPHA").accept("BETA")
    case_id = month.case("BETA").case_id
    month.world.kill("notices")
    try:
        month.eco.cases.IssueReport(pb.IssueReportRequest(request_id=new_id(), case_id=case_id))
        wait_for("the outcome", lambda: month.standing().serving, 60)
        with refused("OUT_OF_ORDER", "not been served"):
            month.issue_now("FINAL")
    finally:
        month.world.restart("notices")
    assert month.issue("FINAL").amounts.withheld_php == "4000.00"


def test_what_a_round_took_from_a_case_needs_a_new_notice_though_that_round_is_taken_back(month):
    month.notified().file("BETA")
    clearing = month.correct_status("BETA_1", "01:10", "ONLINE")
    month.assess()
    month.consolidate()
    month.rule("BETA", "LIFTED")
    month.on(2, 20).withdraw_data(clearing)
    assert withheld(month.again()) == {"ALPHA": "2000.00", "BETA": "2000.00"}
    assert month.standings("BETA_1") == ["CONTESTED", "CONTESTED", "NOTIFIED", "NOTIFIED"]
    assert month.file("BETA").interval_count == 2


def test_a_decision_on_the_old_owners_answer_does_not_pay_the_new_owner(month):
    month.load().assess()
    month.answer("BETA")
    month.decide(pb.Selection(answered=True), reason="BETA had sold it")
    month.decide(month.pick("ALPHA_2", "01:05"))
    month.furnish()
    for resource in ("BETA_1", "ALPHA_2"):
        month.correct_owner(resource, "NEWCO")
    month.assess()
    assert month.standings("BETA_1") == ["FLAGGED"] * 4
    assert month.standings("ALPHA_2") == ["PAID", "UNDECIDED", "PAID", "PAID"]
    assert "BETA had sold it" not in str(month.verdicts(party="NEWCO"))
    month.furnish()
    month.feedback()
    month.consolidate()
    assert withheld(month.issue("PRELIMINARY")) == {"ALPHA": "2000.00", "NEWCO": "2000.00"}


def test_taking_back_part_of_a_lift_leaves_an_order_to_repay_the_rest(month):
    month.notified().file("BETA")
    month.rule("BETA", "LIFTED")
    month.report("BETA")
    month.supersede("BETA", selection=month.pick("BETA_1", "01:05"), ruling="RULING_STANDS")
    first, second = month.documents("RESERVE_AMOUNT_ADJUSTMENT", count=2)
    assert first.superseded_by and not second.superseded_by
    assert month.content(second).lifted.interval_count == 3
    assert month.settled().pending_changes == "", "No statement had paid the lift, so its breach needs no new round"
    assert month.issue("ADJUSTMENT").change.paid_php == "1500.00"


def test_a_lift_is_not_put_down_to_data_that_came_meanwhile(world):
    month = Month(world).notified()
    month.file("ALPHA")
    month.rule("ALPHA", "LIFTED")
    month.report("ALPHA")
    month.correct_status("ALPHA_1", "03:00", "ONLINE")
    month.assess()
    answers = month.eco.assessment.CompareRuns(assessment_pb2.CompareRunsRequest(billing_period=month.name))
    changes = [change for answer in answers for change in answer.changes]
    assert [(each.after.withheld_php, list(each.cause_revisions)) for each in changes] == [("0.00", [])] * 2
