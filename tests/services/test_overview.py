"""A period as people look at it. The figures are month.py's."""

from datetime import datetime, timedelta

import pytest

from asmon.compliance.v1 import cycle_pb2
from asmon.compliance.v1 import overview_pb2 as pb
from asmon_cli._output.terminal import field_text
from asmon_kit.party.client import new_id, wait_for
from tests.support.month import SCHEDULES, Month, csv
from tests.support.world import refused

pytestmark = pytest.mark.extended


def groups(month, party="ECO", **filters):
    found = month.world.party(party).overview.ListFindingGroups(
        pb.ListFindingGroupsRequest(billing_period=month.name, **filters)
    )
    return [
        (
            each.resource_name,
            field_text(each, "standing"),
            field_text(each, "question"),
            each.interval_count,
            each.amount_php,
        )
        for each in found.finding_groups
    ]


def preview(month, **step):
    return month.eco.overview.PreviewStep(pb.PreviewStepRequest(**step))


def totals(previewed):
    return {each.description: (each.interval_count, each.amount_php) for each in previewed.totals}


def test_the_queue_holds_what_awaits_the_eco_the_costliest_first(world):
    month = Month(world).load()
    month.assess()
    assert groups(month, with_a_question=True) == [("ALPHA_2", "UNDECIDED", "REVIEW", 2, "2000.00")]
    month.furnish()
    month.on(0, 28).feedback(False, selection=month.pick("ALPHA_1", "01:05"), comment="It was online")
    month.answer("BETA", month.pick("BETA_1", "01:05", "01:10", "01:20"))
    month.report_breach(month.pick("BETA_2", "01:05"))
    assert groups(month, with_a_question=True) == [
        ("ALPHA_2", "UNDECIDED", "REVIEW", 2, "2000.00"),
        ("BETA_1", "FLAGGED", "ANSWER", 3, "1500.00"),
        ("ALPHA_1", "FLAGGED", "DISPUTE", 1, "1000.00"),
        ("BETA_2", "UNDECIDED", "REPORT", 1, "500.00"),
    ]
    month.on(1, 1).decide(month.pick("BETA_1", "01:05"), "BREACH")
    assert groups(month, "BETA", resource_name="BETA_1") == [
        ("BETA_1", "FLAGGED", "ANSWER", 2, "1000.00"),
        ("BETA_1", "FLAGGED", "", 1, "500.00"),
        ("BETA_1", "FLAGGED", "", 1, "500.00"),
    ]
    assert groups(month, "BETA", provider="ALPHA") == []
    asked = pb.GetIntervalRequest(billing_period=month.name, key=month.key("BETA_1", "01:05"))
    said = world.party("BETA").overview.GetInterval(asked).remarks
    assert [(field_text(each, "role"), each.text) for each in said] == [
        ("ASP", "The breaker was closed"),
        ("ECO", "Checked the log"),
    ]
    with refused("NOT_FOUND"):
        world.party("ALPHA").overview.GetInterval(asked)


def test_a_step_is_taken_only_as_it_was_previewed(world):
    month = Month(world).load(silent=["BETA_2"])
    first = month.assess()
    step = {"consolidate": {"billing_period": month.name}}
    with refused("OUT_OF_ORDER", "furnish"):
        preview(month, **step)
    month.furnish()
    month.feedback()
    seen = preview(month, **step)
    assert totals(seen) == {"To be withheld": (6, "4000.00"), "Undecided, and paid": (2, "2000.00")}
    assert seen.needs_pay_undecided and month.cycle().round == 0
    month.decide(month.pick("ALPHA_2", "01:05"))
    with refused("OUTDATED"):
        month.consolidate(preview_token=seen.preview_token)
    month.consolidate(preview_token=preview(month, **step).preview_token)
    month.on(2, 1).issue("PRELIMINARY")

    month.correct_owner("BETA_1", "GAMMA")
    month.assess()
    with refused("OUTDATED", first.run_id):
        month.eco.cycle.DecideReviews(
            cycle_pb2.DecideReviewsRequest(request_id=new_id(), billing_period=month.name, seen_run_id=first.run_id)
        )
    again = preview(month, **step)
    assert [(each.provider, each.description, each.amount_php) for each in again.effects][:3] == [
        ("GAMMA", "To be withheld", "2000.00"),
        ("ALPHA", "Still in breach", "2000.00"),
        ("BETA", "No longer withheld", "2000.00"),
    ]
    assert groups(month, "BETA") == [("BETA_1", "CLEARED", "", 4, "")]


def test_amounts_are_unknown_and_never_zero_while_settlement_is_away(world):
    month = Month(world).load()
    month.assess()
    asked = pb.ListPlantStandingsRequest(billing_period=month.name)
    world.kill("settlement")
    away = month.eco.overview.ListPlantStandings(asked).total
    world.restart("settlement")
    assert (away.in_breach_count, away.in_breach_php, away.gross_php) == (6, "", "")
    total = wait_for(
        "settlement", lambda: (total := month.eco.overview.ListPlantStandings(asked).total).gross_php and total, 30
    )
    assert (total.in_breach_php, total.undecided_php, total.gross_php) == ("4000.00", "2000.00", "12000.00")


def test_the_worst_events_name_who_responded(world):
    """At 59.6 Hz a deadband of 0.2 Hz, 5% droop and 60 MW ask for 60 / (0.05 x 60) x 0.2 = 4 MW."""
    month = Month(world).load()
    times = [datetime.fromisoformat(f"{month.day} 01:12") + timedelta(seconds=n) for n in range(0, 30, 5)]
    world.upload(csv("TIMESTAMP,GRID,FREQUENCY_HZ", (f"{time},LUZON,59.6" for time in times)))
    world.upload(csv("TIMESTAMP,RESOURCE_NAME,ACTUAL_MW", (f"{time},BETA_2,33.5" for time in times)))
    month.assess()
    worst = month.so.overview.ListGridEvents(pb.ListGridEventsRequest(billing_period=month.name)).grid_events[0]
    assert (field_text(worst, "extreme_time"), worst.extreme_hz) == (f"{month.day} 01:12", 59.6)
    answered = {
        each.key.resource_name: (round(each.expected_mw, 6), round(each.accuracy_pct, 6)) for each in worst.responses
    }
    assert (answered["BETA_2"], answered["ALPHA_1"]) == ((4, 75), (4, 0))


def test_a_reports_preview_gives_the_penalty_that_follows(world):
    month = Month(world).notified()
    month.set_penalties(fixed_php="5000")
    month.confirmed("BETA")
    month.correct_owner("BETA_1", "GAMMA")
    month.again()
    month.accept("GAMMA")
    waiting = preview(month, report={"case_id": month.case("GAMMA").case_id})
    assert list(totals(waiting)) == ["Confirmed, and stays withheld"] and "another case" in waiting.warnings[0]

    month.accept("ALPHA")
    seen = preview(month, report={"case_id": month.case("ALPHA").case_id})
    assert totals(seen)["Penalty, under an illustrative schedule"] == (2, "5000.00")
    month.set_penalties(fixed_php="90000")
    with refused("OUTDATED", "schedule"):
        month.report("ALPHA", preview_token=seen.preview_token)


def test_what_a_party_says_after_a_preview_outdates_it(world):
    month = Month(world).load()
    month.assess()
    month.furnish()
    month.feedback()
    dispute = {"selection": month.pick("ALPHA_1", "01:05"), "comment": "It was online"}
    for say in (lambda: month.answer("BETA"), lambda: month.feedback(False, **dispute)):
        seen = preview(month, consolidate={"billing_period": month.name})
        say()
        with refused("OUTDATED"):
            month.consolidate(preview_token=seen.preview_token)


def test_a_preview_counts_from_the_last_statement_through_a_replaced_round_and_a_new_price(world):
    """ALPHA_1's 01:05 goes from 10 MW at 1,200 to 10 MW at 6,000: 5,000 in place of 1,000."""
    month = Month(world).notified()
    month.correct_status("BETA_1", "01:00", "ONLINE")
    month.assess()
    month.consolidate()
    world.upload(csv(SCHEDULES, [f"{month.day} 01:05:00,CLUZ,ALPHA_1,Fr,10,6000"]))
    month.assess()
    seen = totals(preview(month, consolidate={"billing_period": month.name}))
    assert seen["No longer withheld"] == (4, "2000.00")
    assert seen["Of that, the change since the last statement"] == (1, "4000.00")
    month.consolidate()
    assert month.issue("ADJUSTMENT").change.withheld_php == "2000.00"


def test_a_statement_that_compliance_has_not_heard_of_is_not_shown_as_nothing_withheld(world):
    month = Month(world).consolidated().on(2, 1)
    month.await_turn("PRELIMINARY")
    asked = pb.ListPlantStandingsRequest(billing_period=month.name)
    assert month.eco.overview.ListPlantStandings(asked).total.withheld_php == "0.00"
    month.issue("PRELIMINARY")
    world.kill("settlement")
    away = month.eco.overview.ListPlantStandings(asked).total
    world.restart("settlement")
    assert away.withheld_php == ""


def test_a_new_owner_reads_nothing_that_was_said_of_the_old(world):
    month = Month(world).load()
    month.assess()
    month.furnish()
    month.feedback(False, selection=month.pick("BETA_1", "01:05"), comment="BETA told us that its breaker failed")
    month.decide(month.pick("BETA_1", "01:05"), "BREACH", reason="BETA admits it")
    asked = pb.GetIntervalRequest(billing_period=month.name, key=month.key("BETA_1", "01:05"))
    assert len(world.party("BETA").overview.GetInterval(asked).remarks) == 2
    month.correct_owner("BETA_1", "GAMMA")
    month.assess()
    assert [len(world.party(party).overview.GetInterval(asked).remarks) for party in ("GAMMA", "ECO")] == [0, 2]


def test_a_decision_does_not_overwrite_one_that_was_not_shown(world):
    month = Month(world).load()
    month.assess()
    asked = pb.GetIntervalRequest(billing_period=month.name, key=month.key("ALPHA_2", "01:05"))
    seen = {"seen_decision_number": month.eco.overview.GetInterval(asked).last_decision_number}
    month.decide(month.pick("ALPHA_2", "01:05"), **seen)
    month.decide(month.pick("ALPHA_2", "01:10"), **seen)
    with refused("OUTDATED", "ALPHA_2"):
        month.decide(month.pick("ALPHA_2", "01:05"), "BREACH", **seen)
