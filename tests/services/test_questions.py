"""What awaits whom, and that no word is given unseen. The figures are month.py's."""

import pytest

from asmon.compliance.v1 import assessment_pb2, overview_pb2
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_cli._output.terminal import field_text
from asmon_cli._runs import runs
from asmon_kit.party.client import new_id
from tests.services.test_overview import groups, preview, totals
from tests.support.browsing import ConsoleWorld
from tests.support.month import ALL, CERTIFICATION, SCHEDULES, Month, csv, month_files
from tests.support.people import Person, named, offered
from tests.support.world import refused

pytestmark = pytest.mark.extended

LOG = {"file_name": "log.txt", "content": b"The log"}


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with ConsoleWorld(tmp_path_factory.mktemp("stack")) as running:
        yield running


def page_of(month, resource, time, party="ECO"):
    asked = overview_pb2.GetIntervalRequest(billing_period=month.name, key=month.key(resource, time))
    return month.world.party(party).overview.GetInterval(asked)


def kinds_due(month, party="ECO"):
    return [field_text(each, "kind") for each in month.due(party) if each.kind != each.KIND_DATA]


def entries(month, provider, party="ECO"):
    asked = pb.ListCaseEntriesRequest(case_id=month.case(provider).case_id)
    return month.world.party(party).cases.ListCaseEntries(asked).entries


def test_a_second_officer_cannot_reverse_a_ruling_unseen(world):
    month = Month(world).notified()
    first, second = Person(world, "ECO", "First officer"), Person(world, "ECO", "Second officer")
    step = {"case_id": month.file("BETA").case_id, "selection": month.pick("BETA_1", "01:05", "01:10"), "reason": "So"}
    lift = step | {"ruling": "RULING_LIFTED"}
    seen = preview(month, rule=lift)
    first.cases.DecideRequest(pb.DecideRequestRequest(request_id=new_id(), ruling="RULING_STANDS", **step))
    with refused("OUTDATED", "First officer", "breach stands"):
        second.cases.DecideRequest(
            pb.DecideRequestRequest(request_id=new_id(), preview_token=seen.preview_token, **lift)
        )
    again = preview(month, rule=lift)
    assert any("replaces the ruling that the breach stands" in each for each in again.warnings)
    for ruling in (again.remarks[-1], page_of(month, "BETA_1", "01:05", "BETA").remarks[-1]):
        assert ruling.person.startswith("First officer") and ruling.HasField("time") and "stands" in ruling.act


def test_an_answer_is_never_closed_unread(world):
    month = Month(world).load()
    month.assess()
    both, opened = month.pick("ALPHA_2", "01:05", "01:10"), page_of(month, "ALPHA_2", "01:05")
    month.on(0, 28).answer("ALPHA", month.pick("ALPHA_2", "01:10"))
    with refused("OUTDATED", "ALPHA answered", "01:10"):
        month.decide(both, "BREACH", seen_token=opened.seen_token)
    assert month.decide(month.pick("ALPHA_2", "01:05"), seen_token=opened.seen_token) == 1
    month.answer("BETA", month.pick("BETA_1", "01:05"))
    month.on(0, 29).answer("BETA", month.pick("BETA_1", "01:10"))
    page = page_of(month, "BETA_1", "01:05")
    assert [each.intervals[-5:] for each in (*page.remarks, *page.group_remarks)] == ["01:05", "01:10"]


def test_an_unweighed_answer_is_named_and_stays_before_the_eco(world):
    month = Month(world).load()
    month.assess()
    answer_id = month.answer("BETA", month.pick("BETA_1", "01:05")).answer_id
    month.furnish()
    month.feedback()
    assert any(answer_id in each for each in month.consolidate().warnings)
    month.on(2, 1).issue("PRELIMINARY")
    notices = {each.provider: month.content(each).remarks for each in month.documents("NOTICE_OF_BREACH")}
    assert answer_id in notices["BETA"][0] and not notices["ALPHA"]
    assert ("BETA_1", "NOTIFIED", "ANSWER", 1, "500.00") in groups(month, with_a_question=True)
    assert (f"Weigh the answer {answer_id}", "500.00") in [(each.step, each.amount_php) for each in month.due("ECO")]


def test_late_requests_add_up_and_are_put_before_the_eco(world):
    month = Month(world).notified().on(2, 20)
    with refused("DEADLINE_PASSED"):
        month.file("BETA", month.pick("BETA_1", "01:05"), "The first", attachments=[LOG])
    late = month.on(2, 22).file("BETA", month.pick("BETA_1", "01:10"), "The second", is_known_to_be_late=True)
    assert (late.grounds, len(late.attachments)) == ("The first\n\nThe second", 1)
    assert [field_text(each, "create_time")[8:10] for each in entries(month, "BETA")] == ["20", "22"]
    assert ("BETA_1", "NOTIFIED", "LATE_REQUEST", 2, "1000.00") in groups(month, with_a_question=True)
    (due,) = (each for each in month.due("ECO") if each.kind == each.KIND_LATE_REQUEST)
    assert (due.case_id, due.amount_php, named(due.actions)) == (late.case_id, "1000.00", {"ADMIT_REQUEST"})
    assert any("You have not admitted it" in each for each in preview(month, report={"case_id": late.case_id}).warnings)
    month.admit("BETA")
    assert ("BETA_1", "CONTESTED", "REQUEST", 2, "1000.00") in groups(month, with_a_question=True)


def test_only_the_sos_last_word_counts(world):
    month = Month(world).load()
    month.assess()
    month.furnish()
    two = month.pick("BETA_1", "01:05", "01:10")
    month.feedback(False, selection=two, comment="It was on")
    assert "DISPUTE" in kinds_due(month)
    month.feedback(True, selection=two)
    assert "DISPUTE" not in kinds_due(month) and "FIND_COMPLIANT" not in named(
        page_of(month, "BETA_1", "01:05").actions
    )
    assert month.decide(ALL) == 2
    assert (month.standings("ALPHA_2"), month.standings("BETA_1")) == (["PAID"] * 4, ["FLAGGED"] * 4)


def test_a_ruling_outlives_a_withdrawal_and_each_addition_has_its_date(world):
    month = Month(world).notified()
    month.file("BETA", month.pick("BETA_1", "01:05"))
    month.rule("BETA", "STANDS")
    month.withdraw("BETA")
    assert month.on(2, 3).file("BETA", month.pick("BETA_1", "01:05")).state == pb.Case.STATE_DECIDED
    month.on(2, 5).amend("BETA", attachments=[LOG])
    assert [(field_text(each, "kind"), field_text(each, "create_time")[8:10]) for each in entries(month, "BETA")] == [
        ("REQUEST", "01"),
        ("RULING", "01"),
        ("WITHDRAWAL", "01"),
        ("REQUEST", "03"),
        ("ADDITION", "05"),
    ]


def lifted(world):
    month = Month(world).notified()
    month.file("BETA", month.pick("BETA_1", "01:05"))
    month.rule("BETA", "LIFTED")
    month.report("BETA")
    return month.confirmed("ALPHA")


def test_a_lift_holds_when_its_breach_comes_back_on_the_same_evidence(world):
    month = lifted(world)
    month.issue("ADJUSTMENT")
    wrong = month.correct_status("BETA_1", "01:00", "ONLINE")
    assert month.again().amounts.withheld_php == "2000.00"
    month.withdraw_data(wrong)
    month.assess()
    assert totals(preview(month, consolidate={"billing_period": month.name}))["To be withheld"] == (3, "1500.00")
    assert month.consolidate().breach_count == 5
    assert month.issue("ADJUSTMENT").amounts.withheld_php == "3500.00"
    assert month.content(month.documents("CONSOLIDATED_REPORT", count=3)[-1]).breaches.interval_count == 5
    assert month.standings("BETA_1") == ["REPAID"] + ["NOTIFIED"] * 3


def test_a_lift_that_is_taken_back_before_a_statement_repays_nothing(world):
    month = lifted(world)
    step = {"selection": month.pick("BETA_1", "01:05"), "ruling": "RULING_STANDS"}
    seen = preview(month, supersede={"case_id": month.case("BETA").case_id, **step})
    assert totals(seen) == {"Lift taken back, and stays withheld": (1, "500.00")}
    month.supersede("BETA", preview_token=seen.preview_token, **step)
    month.settled()
    assert month.issue("FINAL").amounts.withheld_php == "4000.00"
    assert month.standings("BETA_1") == ["CONFIRMED"] * 4


def last_day(case, field="request_due_time"):
    return field_text(case, field)[8:10]


def test_the_deadline_follows_a_receipt_that_comes_after_the_request(world):
    """Served on the 1st, the documents are deemed received on the 2nd, or received on the 1st once both are opened."""
    month = Month(world).notified()
    (due,) = (each for each in month.due("BETA") if each.case_id)
    assert (last_day(due, "due_time"), last_day(due, "earliest_due_time")) == ("12", "11")
    assert last_day(month.file("BETA"), "earliest_request_due_time") == "11"
    for document in month.documents(party="BETA"):
        world.party("BETA").notices.GetDocument(month.document_request(document))
    assert (last_day(month.case("BETA")), last_day(month.case("BETA"), "earliest_request_due_time")) == ("11", "")
    case_id = month.on(2, 12).case("BETA").case_id
    assert "WITHDRAW_REQUEST" not in offered(world.party("BETA"), case_id=case_id)
    with refused("DEADLINE_PASSED"):
        month.withdraw("BETA")


def test_a_request_is_judged_by_its_own_time(world):
    month = Month(world).notified()
    assert month.on(2, 13).case("BETA").state == pb.Case.STATE_LAPSED
    assert month.on(2, 12, "23:59").file("BETA").state == pb.Case.STATE_REQUESTED


def test_penalties_are_audited_with_their_person_and_reason(world):
    month = Month(world).notified()
    month.set_penalties(fixed_php="5000")
    case_id = month.confirmed("BETA").documents("SPECIFIED_PENALTY", count=1)[0].case_id
    month.supersede_penalty(case_id)
    steps = [(each.action, each.party, each.reason) for each in month.audit() if "PENALTY" in each.action]
    assert steps == [
        ("PENALTY_SCHEDULE_SET", "ECO", ""),
        ("PENALTY_ISSUED", "asmon", "It follows from the case's report"),
        ("PENALTY_SUPERSEDED", "ECO", "Its breaches have changed"),
    ]
    assert "5,000" not in str(month.audit("MO")) and "PENALTY_ISSUED" not in str(month.audit("ALPHA"))


def test_a_decision_that_has_lapsed_says_so(world):
    month = Month(world).load()
    month.assess()
    month.decide(month.pick("ALPHA_2", "01:05"))
    month.correct_status("ALPHA_2", "01:00", "OFFLINE")
    month.assess()
    (remark,) = page_of(month, "ALPHA_2", "01:05").remarks
    assert remark.has_lapsed and "has lapsed, as the evidence" in remark.act


def moved(month, **asked):
    answers = month.eco.assessment.CompareRuns(assessment_pb2.CompareRunsRequest(**asked))
    changes = [each for answer in answers for each in answer.changes]
    return len(changes), sum(float(each.after.withheld_php) - float(each.before.withheld_php) for each in changes)


def test_what_changed_is_what_the_next_statement_would_move(world):
    """A lift repays 500, a correction 2,000, and a decision withholds 1,000 anew."""
    month = lifted(world)
    month.correct_status("ALPHA_1", "01:00", "ONLINE")
    month.assess()
    month.decide(month.pick("ALPHA_2", "01:05"), "BREACH")
    month.assess()
    assert moved(month, billing_period=month.name) == (4, -1500)
    assert month.again().change.withheld_php == "-1500.00"
    assert moved(month, billing_period=month.name) == (0, 0)


def test_a_what_if_keeps_the_ecos_decisions(world):
    month = Month(world).load()
    run = month.assess()
    month.decide(month.pick("ALPHA_2", "01:05", "01:10"))
    rulebook = world.folder.path / "strict.toml"
    header = 'name = "strict"\ntitle = "Strict"\nextends = "asmm-2024-08"\n'
    rulebook.write_text(header + '[parameters]\nmanual_or_outage_outcome = "BREACH"\n')
    what_if = runs.create_run(month.eco, str(rulebook), first_day=run.first_day, last_day=run.last_day)
    assert moved(month, before_run_id=run.run_id, after_run_id=runs.await_run(month.eco, what_if).run_id)[1] == 0


def test_only_what_would_succeed_is_offered(world):
    month = Month(world).load()
    month.assess()
    here = {"billing_period": month.name}
    assert (offered(month.eco, **here), offered(month.so, **here)) == ({"ASSESS", "FURNISH"}, set())
    assert (kinds_due(month, "BETA"), named(page_of(month, "BETA_1", "01:05").actions)) == (["FLAG"], set())
    month.furnish()
    assert offered(month.eco, **here) == {"ASSESS"}
    (consolidating,) = (each for each in month.due("ECO") if each.step == "Consolidate")
    assert not consolidating.actions and "SO" in consolidating.waits_for
    month.correct_status("BETA_2", "01:00", "OFFLINE")
    month.assess()
    assert [named(page_of(month, name, "01:05", "SO").actions) for name in ("BETA_1", "BETA_2")] == [
        {"GIVE_FEEDBACK"},
        set(),
    ]
    with refused("BAD_FIELD", "5.99.99"):
        month.decide(month.pick("ALPHA_2", "01:05"), "BREACH", clauses=["5.99.99"])
    month.answer("BETA")
    assert kinds_due(month, "BETA") == []


def test_the_report_on_an_emptied_case_is_offered(world):
    month = Month(world).notified()
    month.correct_status("BETA_1", "01:00", "ONLINE")
    month.again()
    case_id = month.case("BETA").case_id
    assert "ISSUE_REPORT" in offered(month.eco, case_id=case_id) and kinds_due(month, "BETA") == []
    assert month.report("BETA").state == pb.Case.STATE_REPORTED


def test_information_is_gathered_and_moves_no_deadline(world):
    month = Month(world).notified()
    filed, beta = month.file("BETA", month.pick("BETA_1", "01:05")), world.party("BETA")
    case = {"case_id": filed.case_id, "text": "Some words"}
    with refused("NOTHING_SELECTED"):
        month.so.cases.CommentOnRequest(
            pb.CommentOnRequestRequest(request_id=new_id(), selection=month.pick("BETA_1", "01:10"), **case)
        )
    twins = [LOG, LOG | {"file_name": "copy.txt"}]
    month.so.cases.CommentOnRequest(
        pb.CommentOnRequestRequest(request_id=new_id(), selection=ALL, attachments=twins, **case)
    )
    day = f"{month.period.plus(2)}-05"
    month.eco.cases.AskQuestion(pb.AskQuestionRequest(request_id=new_id(), asked_of="ROLE_ASP", due_day=day, **case))
    assert kinds_due(month, "BETA") == ["INQUIRY"]
    with refused("OUT_OF_ORDER", "awaits your reply"):
        month.so.cases.ReplyToQuestion(pb.ReplyToQuestionRequest(request_id=new_id(), **case))
    month.on(2, 7)
    beta.cases.ReplyToQuestion(pb.ReplyToQuestionRequest(request_id=new_id(), **case))
    said = entries(month, "BETA", "BETA")
    assert [field_text(each, "kind") for each in said] == ["REQUEST", "COMMENT", "QUESTION", "REPLY"]
    assert (
        month.audit(case_id=filed.case_id)[-1].late and month.case("BETA").decision_due_time == filed.decision_due_time
    )
    asked = pb.GetAttachmentRequest(case_id=filed.case_id, sha256=said[1].attachments[1].sha256, file_name="copy.txt")
    assert beta.cases.GetAttachment(asked).attachment.file_name == "copy.txt"
    for call in (lambda: entries(month, "BETA", "ALPHA"), lambda: world.party("ALPHA").cases.GetAttachment(asked)):
        with refused("NOT_FOUND"):
            call()


def test_a_provider_gets_only_the_attachments_to_feedback_on_its_own_intervals(world):
    month = Month(world).load()
    month.assess()
    month.furnish()
    month.feedback(False, selection=month.pick("BETA_1", "01:05"), comment="It was on", attachments=[LOG])
    (remark,) = page_of(month, "BETA_1", "01:05", "BETA").remarks
    asked = pb.GetFeedbackAttachmentRequest(
        billing_period=month.name, feedback_id=remark.feedback_id, sha256=remark.attachments[0].sha256
    )
    assert world.party("BETA").cycle.GetFeedbackAttachment(asked).attachment.content == LOG["content"]
    with refused("NOT_FOUND"):
        world.party("ALPHA").cycle.GetFeedbackAttachment(asked)


def test_a_scattered_group_is_not_audited_as_one_range(world):
    month = Month(world).load()
    month.assess()
    month.answer("BETA", month.pick("BETA_1", "01:05", "01:15", "01:20"))
    day = month.day
    assert month.audit()[-1].detail == f"BETA_1 CONTINGENCY {day} 01:05, {day} 01:15 to {day} 01:20 (2 intervals)"


def test_an_unknown_amount_comes_with_its_reason(world):
    month = Month(world).load()
    world.upload(csv(SCHEDULES, [f"{month.day} 01:05:00,CLUZ,BETA_1,Fr,10,"]), reason="No price")
    month.assess()
    page = page_of(month, "BETA_1", "01:05")
    total = month.eco.overview.ListPlantStandings(
        overview_pb2.ListPlantStandingsRequest(billing_period=month.name)
    ).total
    assert (page.amount_php, page.group.amount_php, total.in_breach_php) == ("", "", "")
    assert all("has no price" in each.unknown_reason for each in (page, page.group, total))


def test_the_next_interval_is_one_that_has_a_verdict(world):
    month = Month(world).load()
    month.assess()
    first, last = page_of(month, "BETA_2", "01:05"), page_of(month, "BETA_2", "01:20")
    ends = [
        field_text(page, f"{side}_interval_end_time")[-5:] for page in (first, last) for side in ("previous", "next")
    ]
    assert ends == ["", "01:10", "01:15", ""]


def test_reviews_of_one_certification_are_decided_once_while_it_stands(world):
    month = Month(world).load()
    later = Month(world, str(month.period.plus(1)))

    def certify(deadband_hz, day):
        world.upload(
            csv(CERTIFICATION, [f"BETA_2,BETA,LUZON,HYDRO,60,CONTINGENCY,20,{deadband_hz},5,{day}"]), reason="Tested"
        )

    def live(day):
        for name, text in month_files(day).items():
            if name != "certification":
                world.upload(text)
        later.on(0, 27).assess()
        return [field_text(each, "standing.state") for each in later.verdicts(resource_name="BETA_2")][-4:]

    certify(0.4, month.day)
    month.assess()
    page = page_of(month, "BETA_2", "01:05")
    assert page.group.cause == "A certified deadband outside the standard's range (5.4.4)"
    assert page_of(month, "ALPHA_2", "01:05").group.cause == "The resource was on manual control (5.4.4)"
    assert "DECIDE_FOR_THE_CERTIFICATION" in named(page.actions)
    with refused("BAD_FIELD", "follows from one certification"):
        month.decide(month.pick("ALPHA_2", "01:05"), holds_for_the_certification=True)
    assert month.decide(month.pick("BETA_2", "01:05"), holds_for_the_certification=True) == 4
    assert live(later.day) == ["PAID"] * 4
    assert "while this certification stands" in page_of(later, "BETA_2", "01:05").remarks[0].text
    later.decide(later.pick("BETA_2", "01:05"), holds_for_the_certification=False)
    assert live(f"{later.name}-12") == ["UNDECIDED"] * 4
    assert later.decide(later.pick("BETA_2", "01:05"), holds_for_the_certification=True) == 5
    certify(0.45, f"{later.name}-14")
    assert live(f"{later.name}-14") == ["UNDECIDED"] * 4


def test_a_filter_warns_of_the_answers_that_it_closes(world):
    month = Month(world).load()
    month.assess()
    answer_id = month.answer("ALPHA", month.pick("ALPHA_2", "01:10")).answer_id
    with refused("UNREAD_ANSWERS", answer_id):
        month.decide(ALL, spares_unread_answers=True)
    fields = {"billing_period": month.name, "selection": ALL, "outcome": "OUTCOME_BREACH", "reason": "So"}
    decided = month.eco.cycle.DecideReviews(pb.DecideReviewsRequest(request_id=new_id(), **fields))
    assert decided.decided_count == 2 and answer_id in decided.warnings[0]


def test_the_so_cannot_confirm_results_that_were_furnished_after_it_looked(world):
    month = Month(world).load()
    month.assess()
    seen = month.furnish().cycle.furnished_token
    month.decide(ALL, "BREACH")
    again = month.furnish().cycle.furnished_token
    with refused("OUTDATED", "furnished other results"):
        month.feedback(seen_token=seen)
    assert month.feedback(seen_token=again).cycle.state == pb.Cycle.STATE_FEEDBACK_GIVEN


def test_a_late_request_is_admitted_only_as_it_was_shown(world):
    month = Month(world).notified().on(2, 20)
    for time in ("01:05", "01:10"):
        month.file("BETA", month.pick("BETA_1", time), is_known_to_be_late=True)
    with refused("OUTDATED", "BETA asked for its reassessment"):
        month.admit("BETA", seen_entry_number=1)
    assert month.admit("BETA", seen_entry_number=2).state == pb.Case.STATE_REQUESTED


def test_a_withdrawal_does_not_lock_a_lift_in_and_a_cleared_breach_can_be_claimed(world):
    month = Month(world).notified()
    month.file("BETA", one := month.pick("BETA_1", "01:05"))
    month.rule("BETA", "LIFTED")
    month.withdraw("BETA")
    month.accept("BETA")
    assert "RULE" in named(page_of(month, "BETA_1", "01:05").actions)
    assert month.rule("BETA", "STANDS", one).state == pb.Case.STATE_ACCEPTED
    with refused("OUT_OF_ORDER"):
        month.rule("BETA", "LIFTED", month.pick("BETA_1", "01:10"))
    month.correct_status("ALPHA_1", "01:00", "ONLINE")
    month.assess()
    cleared = page_of(month, "ALPHA_1", "01:05")
    assert cleared.group.claimable and named(cleared.actions) == {"FIND_BREACH"}


def test_a_superseding_reports_preview_gives_the_penalty_that_follows(world):
    month = Month(world).notified()
    month.set_penalties(withheld_multiple="2")
    month.file("BETA")
    month.rule("BETA", "LIFTED")
    month.report("BETA")
    month.settled()
    step = {"selection": month.pick("BETA_1", "01:05"), "ruling": "RULING_STANDS"}
    seen = preview(month, supersede={"case_id": month.case("BETA").case_id, **step})
    assert totals(seen)["Penalty, under an illustrative schedule"] == (1, "1000.00")
    month.supersede("BETA", preview_token=seen.preview_token, **step)
    month.documents("SPECIFIED_PENALTY", count=1)
    assert [each.penalty_php for each in month.penalties()] == ["1000.00"]
