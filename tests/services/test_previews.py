"""Statements, billings, penalties and claims are previewed, and then done as previewed. The figures are month.py's."""

import pytest

from asmon.settlement.v1 import recovery_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.party.client import new_id
from services.settlement.tests.test_claims import approve, claim_files, file_claim
from services.settlement.tests.test_recovery import COSTS, METERING, bill, meter
from tests.support.month import Month, csv
from tests.support.world import refused

pytestmark = pytest.mark.extended


def statement_to_come(month):
    month.settled()
    return month.mo.settlement.PreviewStatement(pb.PreviewStatementRequest(billing_period=month.name))


def test_a_statement_withholds_what_its_preview_showed(world):
    month = Month(world).consolidated()
    month.correct_status("BETA_1", "01:00", "ONLINE")
    month.assess()
    seen = statement_to_come(month)
    assert seen.statement.amounts.withheld_php == "4000.00", "It is drawn from the consolidation, and not from today"
    assert "leaves out what awaits a new consolidation" in seen.statement.warnings[-1]
    month.consolidate()
    again = statement_to_come(month)
    with refused("OUTDATED", "the ECO: consolidated. Round 2"):
        month.issue_now("PRELIMINARY", preview_token=seen.preview_token)
    assert [each.provider for each in again.documents if each.kind == "NOTICE_OF_BREACH"] == ["ALPHA"]
    issued = month.issue_now("PRELIMINARY", preview_token=again.preview_token)
    assert issued.amounts.withheld_php == "2000.00" and issued.providers == again.statement.providers
    with refused("OUT_OF_ORDER", "report on every case"):
        statement_to_come(month)


def test_a_billing_is_from_the_statement_that_it_named(world):
    month = Month(world).notified()
    world.upload(csv(COSTS, [f"{month.day},LUZON,REACTIVE_POWER,1000"]))
    meter(month)
    asked = recovery_pb2.PreviewBillingRequest(billing_period=month.name)
    seen = month.so.recovery.PreviewBilling(asked)
    month.correct_status("BETA_1", "01:00", "ONLINE")
    newer = month.again().statement_id
    with refused("OUTDATED", f"MO: statement issued. {newer}"):
        bill(month, preview_token=seen.preview_token)
    again = month.so.recovery.PreviewBilling(asked)
    costs = [sum(float(rate.cost_php) for rate in each.billing.rates) for each in (seen, again)]
    assert (again.billing.statement_id, costs) == (newer, [9000, 11000])
    assert list(bill(month, preview_token=again.preview_token).values()) == list(again.billing.rates)
    assert "BILLING_ISSUED" in [each.action for each in month.audit()]


def test_a_schedule_issues_the_penalties_that_its_preview_showed(world):
    month = Month(world).notified().confirmed("BETA")
    schedule = {"name": "Made up", "tiers": [{"min_breach_count": 1, "withheld_multiple": "0.5"}]}

    def look():
        return month.eco.settlement.PreviewPenalties(pb.PreviewPenaltiesRequest(set_schedule={"schedule": schedule}))

    def store(seen):
        asked = pb.SetPenaltyScheduleRequest(request_id=new_id(), schedule=schedule, preview_token=seen.preview_token)
        return month.eco.settlement.SetPenaltySchedule(asked).released_count

    seen = look()
    assert [(each.provider, each.penalty_php) for each in seen.penalties] == [("BETA", "1000.00")]
    month.confirmed("ALPHA")
    with refused("OUTDATED", "report issued"):
        store(seen)
    assert store(again := look()) == 2
    assert month.penalties() == list(again.penalties)


def test_a_claim_is_approved_for_what_its_preview_showed(world):
    """GEN is paid 1,000 above the price for the 6 MWh of its schedule, less the 1.5 that it sold, and then less 2.5."""
    world.move_to("2024-04-01")
    when = "2024-03-05 10:05:00"
    for text in claim_files(when, "SEC", "").values():
        world.upload(text)
    claim, mo = file_claim(world, "PRICE_CAP", when), world.party("MO")

    def look(rate="5000"):
        step = {"claim_id": claim.claim_id, "approve": True, "approved_php_per_mwh": rate, "deviation_mw": "12"}
        return mo.claims.PreviewClaim(recovery_pb2.PreviewClaimRequest(decide=step))

    seen = look()
    assert seen.claim.amount_php == "4500.00" and "is above the PHP 9,000" in look("90000").claim.warnings[-1]
    world.upload(csv(METERING, [f"{when},GEN,10,2,0.5"]), reason="It sold more")
    with refused("OUTDATED", "other data"):
        approve(world, claim, preview_token=seen.preview_token)
    assert approve(world, claim, preview_token=look().preview_token).amount_php == "3500.00"
    with refused("OUT_OF_ORDER", "the MO approved it"):
        look()
    steps = [(each.action, each.party, each.reason) for each in Month(world, "2024-03").audit()]
    assert steps == [("CLAIM_FILED", "GENCO", "Fuel"), ("CLAIM_APPROVED", "MO", "Shown")]
