"""One person may move PHP 1,500.00 alone in a period. ALPHA's intervals are worth 1,000.00 each, and BETA's 500.00."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from copy import copy
from functools import partial

import grpc
import pytest

from asmon.common.v1.proposals_pb2 import Proposal
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.compliance.v1 import overview_pb2, wordings_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_kit.calling.client import refusal_of
from asmon_kit.party.client import Client, new_id
from tests.support.approvals import approve, proposal, proposed, reject
from tests.support.browsing import ConsoleWorld
from tests.support.commands import ASMON, at_a_terminal, shell
from tests.support.ledger import entries_in
from tests.support.month import ALL, Month
from tests.support.pdfs import pdf_text
from tests.support.people import Person, named
from tests.support.world import refused

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    settings = {"APPROVAL_ABOVE_PHP": "1500", "FLAG_AUTOMATICALLY": "false"}
    with ConsoleWorld(tmp_path_factory.mktemp("stack"), settings) as running:
        running.first, running.second = (Person(running, "ECO", name) for name in ("First", "Second"))
        yield running


def by(month, officer):
    """Return the month, with the ECO's steps taken by one officer."""
    own = copy(month)
    own.eco = officer
    return own


def assessed(world):
    month = Month(world).load()
    month.assess()
    return month


def decide(month, officer, *times):
    return by(month, officer).decide(month.pick("ALPHA_2", *times))


def in_a_case(officer, name, case_id, **fields):
    request = getattr(pb, f"{name}Request")(request_id=new_id(), case_id=case_id, **fields)
    return getattr(officer.cases, name)(request)


def notified(world):
    month = assessed(world)
    month.furnish()
    month.feedback()
    approve(world.second, proposed(by(month, world.first).consolidate))
    month.on(2, 1).await_turn("PRELIMINARY")
    approve(Person(world, "MO", "Checker"), proposed(partial(month.issue_now, "PRELIMINARY")))
    month.documents("CONSOLIDATED_NOTICE_OF_BREACH", count=1)
    return month


def test_splitting_a_step_does_not_avoid_the_second_person(world):
    month = assessed(world)
    whole = proposed(partial(decide, month, world.first, "01:05", "01:10"))
    assert decide(month, world.first, "01:05") == 1
    name = proposed(partial(decide, month, world.first, "01:10"))
    assert proposed(partial(decide, month, world.first, "01:10")) == name
    assert month.standings("ALPHA_2")[:2] == ["PAID", "UNDECIDED"]
    assert "PHP 1,000.00, after PHP 1,000.00 in earlier steps" in proposal(world.second, name).cause
    lapsed = proposal(world.second, whole)
    assert (lapsed.state, "First of ECO" in lapsed.end_reason) == (Proposal.STATE_LAPSED, True)

    approve(world.second, name)
    assert month.standings("ALPHA_2")[:2] == ["PAID", "PAID"]
    decided = [entry.person for entry in month.audit() if entry.action == "REVIEW_DECIDED"]
    assert decided == ["First", "First, approved by Second"]
    assert not [entry for entry in month.audit("ALPHA") if "PROPOSAL" in entry.action]
    assert decide(assessed(world), world.first, "01:05") == 1, "each period has its own count"


def test_steps_sent_at_once_cannot_share_what_is_left_of_the_sum(world):
    month = assessed(world)

    def attempt(time):
        with suppress(grpc.RpcError):
            return decide(month, world.first, time)

    with ThreadPoolExecutor(6) as pool:
        assert sum(filter(None, pool.map(attempt, ["01:05", "01:10"] * 3))) == 1


def test_a_step_that_fails_is_not_counted_and_a_repeat_counts_once(world):
    month = assessed(world)
    with refused("BAD_FIELD", "holds_for_the_certification"):
        by(month, world.first).decide(month.pick("ALPHA_2", "01:05"), holds_for_the_certification=False)
    fields = {"request_id": new_id(), "selection": month.pick("ALPHA_2", "01:05")}
    assert [by(month, world.first).decide(**fields) for _ in range(3)] == [1, 1, 1]
    assert len([entry for entry in month.audit() if entry.action == "REVIEW_DECIDED"]) == 1
    assert "after PHP 1,000.00" in proposal(world.first, proposed(partial(decide, month, world.first, "01:10"))).cause


def test_one_person_is_one_by_any_way_in_and_so_are_all_certificates_that_name_nobody(world):
    month = assessed(world)
    with_a_certificate = Client(world.addresses, world.folder.certificate("ECO", person="first"))
    decide(month, world.first, "01:05")
    name = proposed(partial(decide, month, with_a_certificate, "01:10"))
    for oneself in (world.first, with_a_certificate):
        with refused("SAME_PERSON"):
            approve(oneself, name)
    for stranger in (Person(world, "MO", "Second"), world.party("SO")):
        with refused("NOT_FOUND"):
            approve(stranger, name)
    assert reject(with_a_certificate, name).state == Proposal.STATE_WITHDRAWN

    name = proposed(partial(decide, month, world.party("ECO"), "01:05", "01:10"))
    world.folder.certificate("ECO", renew=True)
    for nobody in ("ECO", "OPERATORS"):
        with refused("SAME_PERSON", "name no person"):
            approve(world.party(nobody), name)


def test_a_proposal_waits_in_the_lists_with_its_preview_and_its_request_is_answered_once_approved(world):
    month = assessed(world)
    month.furnish()
    month.feedback()
    with refused("UNDECIDED_INTERVALS"):
        by(month, world.first).consolidate(pay_undecided=False)
    shown = world.first.overview.PreviewStep(
        overview_pb2.PreviewStepRequest(consolidate={"billing_period": month.name})
    )
    step = partial(by(month, world.first).consolidate, request_id=new_id(), preview_token=shown.preview_token)
    name = proposed(step)
    assert proposed(step) == name
    with refused("REQUEST_ID_REUSED"):
        step(pay_undecided=False)

    waiting = proposal(world.second, name)
    waiting.preview.Unpack(stored := overview_pb2.PreviewStepResponse())
    assert (stored, waiting.amount_php, month.cycle().round) == (shown, "6000.00", 0)
    for officer, actions in ((world.first, set()), (world.second, {"APPROVE_PROPOSAL", "REJECT_PROPOSAL"})):
        listed = officer.cycle.ListDeadlines(pb.ListDeadlinesRequest(page_size=1000)).deadlines
        assert [named(each.actions) for each in listed if each.subject_id == name] == [actions]
    assert name not in str(month.due("MO"))

    approve(world.second, name)
    assert step().cycle.round == 1
    (report,) = month.documents("CONSOLIDATED_REPORT", count=1)
    assert "by First, approved by Second for the Enforcement" in pdf_text(month.eco, report.document_id)
    with refused("OUTDATED", "is approved"):
        approve(Person(world, "ECO", "Third"), name)


def test_a_proposal_lapses_when_its_preview_no_longer_holds(world):
    month = assessed(world)
    name = proposed(partial(by(month, world.first).decide, ALL))
    month.answer("ALPHA", month.pick("ALPHA_2", "01:05"))
    with refused("OUTDATED", "has lapsed", "ALPHA answered"):
        approve(world.second, name)
    assert name not in str(month.due("ECO"))
    assert month.standings("ALPHA_2")[:2] == ["UNDECIDED"] * 2


def test_a_statement_moves_nothing_until_it_is_approved_and_lapses_with_a_new_round(world):
    month = assessed(world)
    month.furnish()
    month.feedback()
    approve(world.second, proposed(by(month, world.first).consolidate))
    month.await_turn("PRELIMINARY")
    name, checker = proposed(partial(month.issue_now, "PRELIMINARY")), Person(world, "MO", "Checker")
    assert (entries_in(month), [each.subject_id for each in month.due("MO")].count(name)) == ([], 1)
    month.correct_status("BETA_1", "01:15", "ONLINE")
    month.assess()
    approve(world.second, proposed(by(month, world.first).consolidate))
    month.settled()
    assert name not in str(month.due("MO"))
    assert "consolidated" in proposal(checker, name).end_reason

    approve(checker, proposed(partial(month.issue_now, "PRELIMINARY")))
    notice = month.documents("NOTICE_OF_BREACH", count=2)[0]
    assert notice.person == "the system of MO, approved by Checker"
    actions = [entry.action for entry in month.audit() if entry.detail.startswith("PROPOSAL-S")]
    assert actions == ["PROPOSAL_MADE", "PROPOSAL_LAPSED", "PROPOSAL_MADE", "PROPOSAL_APPROVED"]
    assert "PROPOSAL" not in str(month.audit("BETA"))


def test_rulings_reports_and_penalties_count_together_across_the_services(world):
    month = notified(world)
    approve(world.second, proposed(partial(month.set_penalties, fixed_php="600")))
    month.file("ALPHA")
    case_id = month.case("ALPHA").case_id
    rule = partial(in_a_case, world.first, "DecideRequest", case_id, reason="Weighed")
    rule(selection=month.pick("ALPHA_1", "01:05"), ruling="RULING_LIFTED")
    attached = [{"file_name": "log.txt", "content": b"The relay log"}]
    approve(world.second, proposed(partial(rule, selection=ALL, ruling="RULING_STANDS", attachments=attached)))
    name = proposed(partial(in_a_case, world.first, "IssueReport", case_id))
    assert proposal(world.second, name).amount_php == "600.00"
    approve(world.second, name)
    (report,) = month.documents("ASSESSMENT_REPORT", count=1)
    assert "given by First; and by First, approved by Second" in pdf_text(month.eco, report.document_id)
    assert month.documents("SPECIFIED_PENALTY", count=1)[0].person == "First, approved by Second"

    supersede = partial(in_a_case, world.first, "SupersedeReport", case_id, reason="In error", ruling="RULING_LIFTED")
    approve(world.second, proposed(partial(supersede, selection=month.pick("ALPHA_1", "01:10"))))
    month.settled()
    name = proposed(partial(by(month, world.first).supersede_penalty, case_id))
    assert "PHP 600.00, after PHP 1,000.00" in proposal(world.second, name).cause
    assert by(month, world.second).supersede_penalty(case_id).penalty_php == "0.00"


def test_a_proposed_report_lapses_when_another_report_raises_its_penalty(world):
    first_month, second_month = notified(world), notified(world)
    tiers = [
        {"min_breach_count": 1, "fixed_php": "2000"},
        {"min_breach_count": 1, "min_earlier_periods": 1, "fixed_php": "9000"},
    ]
    asked = settlement_pb2.SetPenaltyScheduleRequest(request_id=new_id(), schedule={"name": "Repeats", "tiers": tiers})
    approve(world.second, proposed(partial(world.first.settlement.SetPenaltySchedule, asked)))

    def report(month):
        return proposed(partial(in_a_case, world.first, "IssueReport", month.case("BETA").case_id))

    second_month.accept("BETA")
    earlier, later = report(first_month), report(second_month)
    assert proposal(world.second, later).amount_php == "2000.00"
    approve(world.second, earlier)
    first_month.settled()
    with refused("OUTDATED", "Another case of this provider"):
        approve(world.second, later)
    assert proposal(world.second, report(second_month)).amount_php == "9000.00"


def test_a_round_that_replaces_another_counts_what_it_drops(world):
    month = assessed(world)
    month.furnish()
    month.feedback()
    decision = proposed(partial(decide, month, world.first, "01:05", "01:10"))
    approve(world.second, proposed(by(month, world.first).consolidate))
    assert "has been consolidated" in proposal(world.second, decision).end_reason
    month.correct_status("BETA_1", "01:15", "ONLINE")
    month.assess()
    waiting = proposal(world.second, proposed(by(month, world.first).consolidate))
    waiting.preview.Unpack(preview := overview_pb2.PreviewStepResponse())
    dropped = [(each.provider, each.amount_php) for each in preview.effects if "that this replaces" in each.description]
    assert (dropped, waiting.amount_php) == ([("BETA", "500.00")], "6000.00")


def test_what_has_no_limit_always_needs_a_second_person(world):
    asked = wordings_pb2.DefineWordingRequest(
        request_id=new_id(), wording="Do as we said", meaning="MEANING_UNKNOWN", reason="It is no order"
    )
    name = proposed(partial(world.first.wordings.DefineWording, asked))
    assert proposal(world.second, name).amount_php == ""
    rival = wordings_pb2.DefineWordingRequest(
        request_id=new_id(), wording="Do as we said", meaning="MEANING_LOAD", reason="It is one"
    )
    rival = proposed(partial(world.second.wordings.DefineWording, rival))
    approve(world.second, name)
    with refused("OUTDATED", "First, approved by Second"):
        approve(world.first, rival)
    assert world.first.wordings.DefineWording(asked).definition.person == "First, approved by Second"


def test_no_step_that_moves_pesos_is_taken_uncounted_while_settlement_is_away(world):
    month = assessed(world)
    world.kill("settlement")
    try:
        impatient = Client(world.addresses, world.folder.certificate("ECO"), patience_s=0)
        with pytest.raises(grpc.RpcError) as caught:
            decide(month, impatient, "01:05")
        assert refusal_of(caught.value)[0] == "SERVICE_UNAVAILABLE"
    finally:
        world.restart("settlement")
    assert month.standings("ALPHA_2")[0] == "UNDECIDED"


def test_on_the_command_line(world, tmp_path):
    def asmon(person, *words, party="ECO", code=0):
        done = shell(ASMON, *words, "--as", party, "--person", person, "--data", world.folder.path, code=code)
        return done.stdout + done.stderr

    month = assessed(world)
    step = "cycle", "decide", month.name, "compliant", "--all", "--reason", "Checked"
    assert "2,000.00" in asmon("First", *step, "--preview")
    name = asmon("First", *step, code=1).split()[-1]
    assert name in asmon("Second", "proposal", "list")
    assert "Found compliant, and paid" in asmon("Second", "proposal", "show", name, "--out", tmp_path)
    assert "a colleague must approve it" in asmon("First", "proposal", "approve", name, code=1)
    code, shown = at_a_terminal(world, "n", "proposal", "approve", name, "--person", "Second", party="ECO")
    assert (code, "2,000.00" in shown) == (1, True)
    assert "REJECTED" in asmon("Second", "proposal", "reject", name, "--reason", "Ask the SO")
    assert "APPROVED" in asmon("Second", "proposal", "approve", asmon("First", *step, code=1).split()[-1])
    assert month.standings("ALPHA_2")[:2] == ["PAID"] * 2

    (tmp_path / "rules.toml").write_text('name = "twelve"\n[parameters]\nrequest_due_days = 12\n')
    adopt = "rulebook", "adopt", tmp_path / "rules.toml", "--from", "2150-01-01", "--reason", "More time"
    name = asmon("First", *adopt, code=1).partition("proposal approve ")[2].strip()
    assert "request_due_days" in asmon("Second", "proposal", "show", name)
    asmon("Second", "proposal", "approve", name)
    assert "approved by Second" in asmon("", "rulebook", "history")


def test_in_the_console(world):
    month = notified(world)
    month.file("ALPHA")
    first, second = (world.visitor("ECO", name) for name in ("First", "Second"))
    ruling = f"cases/{month.case('ALPHA').case_id}/rule?ruling=lifted"
    sent = first.fill(ruling, "/rule", reason="<b>Weighed</b>", files={"attachments": ("log.txt", b"The relay log")})
    name = sent.url.rpartition("/")[2]
    assert "It waits for a colleague" in sent.text and "/approve" not in sent.text
    assert f"/proposals/{name}" in second.page().text and name in second.page("proposals/").text
    page = second.page(f"proposals/{name}").text
    assert "Lifted, and to be repaid" in page and "&lt;b&gt;Weighed" in page
    assert second.page(f"proposals/{name}/attachments/0").content == b"The relay log"
    assert "nothing was done" in second.fill(f"proposals/{name}", "/reject", reason="Too soon").text

    again = first.fill(ruling, "/rule", reason="Weighed").url
    assert "in both your names" in second.fill(again, "/approve").text
    assert month.case("ALPHA").state == pb.Case.STATE_DECIDED
    mo = world.visitor("MO", "Checker")
    statement = next(link for link in mo.crawl(lambda link: link == mo.home or "proposals" in link) if "-S" in link)
    assert "To be entered in the ledger" in mo.page(statement).text


def test_the_word_to_pay_what_lacks_data_counts_for_its_pesos(world):
    """BETA_2's four intervals are worth 500,000 each, and all the findings less than 1,500."""
    month = Month(world).load(silent=["BETA_2"])
    for resource, price in {"BETA_2": 600_000, "ALPHA_1": 120, "ALPHA_2": 120, "BETA_1": 60}.items():
        month.correct_price(resource, price)
    month.assess()
    month.furnish()
    month.feedback()
    asked = overview_pb2.PreviewStepRequest(consolidate={"billing_period": month.name})
    assert "without data come to PHP 2,000,000.00" in str(world.first.overview.PreviewStep(asked).warnings)
    approve(world.second, proposed(by(month, world.first).consolidate))


@pytest.mark.parametrize("rules_first", [False, True])
def test_a_lift_counts_for_what_it_will_repay_after_a_price_is_corrected(world, rules_first):
    """ALPHA's two intervals were stated at 10 each, and are worth 10,000."""
    month, checker = Month(world).load(), Person(world, "MO", "Checker")
    month.correct_price("ALPHA_1", 12)
    month.assess()
    month.furnish()
    month.feedback()
    approve(world.first, proposed(by(month, world.second).consolidate))
    month.on(2, 1).await_turn("PRELIMINARY")
    approve(checker, proposed(partial(month.issue_now, "PRELIMINARY")))
    month.documents("CONSOLIDATED_NOTICE_OF_BREACH", count=1)
    case_id = month.file("ALPHA").case_id
    lift = partial(in_a_case, world.first, "DecideRequest", case_id, selection=ALL, ruling="RULING_LIFTED", reason="So")
    if rules_first:
        lift()
    month.correct_price("ALPHA_1", 12_000)
    month.assess()
    if not rules_first:
        assert "20,000.00" in str(proposal(world.second, proposed(lift)))
        return
    approve(world.first, proposed(by(month, world.second).consolidate))
    month.await_turn("ADJUSTMENT")
    approve(checker, proposed(partial(month.issue_now, "ADJUSTMENT")))
    report = proposed(partial(in_a_case, world.first, "IssueReport", case_id))
    assert "19980.00" in str(proposal(world.second, report))
