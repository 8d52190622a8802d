"""Slips in a claim, by its claimant and by the MO, and the documents of its decision."""

import pytest

from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_kit.market.time import parse_time
from asmon_kit.messages.wire import timestamp
from asmon_kit.party.client import new_id, wait_for
from services.settlement.tests.test_claims import approve, changes, claim_files, file_claim
from services.settlement.tests.test_recovery import METERING
from tests.support.commands import at_a_terminal
from tests.support.ledger import document, entries, in_short, printed, sums, worked_out_again
from tests.support.month import csv
from tests.support.world import refused

pytestmark = pytest.mark.extended

DAYS = iter(range(1, 26))


@pytest.fixture
def when(world):
    """An interval of its own, in which 4.5 MWh count at a price of 4,000."""
    world.move_to("2024-12-01")
    time = f"2024-10-{next(DAYS):02} 10:05:00"
    for text in claim_files(time, "SEC", "").values():
        world.upload(text)
    return time


def step(world, party, name, claim, **fields):
    request = getattr(pb, f"{name}ClaimRequest")(
        request_id=new_id(), claim_id=claim.claim_id, reason="A slip", **fields
    )
    return getattr(world.party(party).claims, f"{name}Claim")(request).claim


def test_a_mistyped_rate_is_warned_of_and_corrected_for_everyone(world, when):
    claim = approve(world, file_claim(world, "PRICE_CAP", when), approved_php_per_mwh="70000")
    assert claim.amount_php == "297000.00" and "above the PHP 9,000/MWh" in claim.warnings[-1]
    mended = step(world, "MO", "Adjust", claim, approved_php_per_mwh="7000")
    assert (mended.amount_php, mended.approved_php_per_mwh, "above" in str(mended.warnings)) == (
        "13500.00",
        "7000",
        False,
    )
    found = entries(world, source_id=claim.claim_id)
    assert in_short(found) == [
        ("COMPENSATION", "MO", "GENCO", "297000.00"),
        ("COMPENSATION", "PORT", "MO", "99000.00"),
        ("COMPENSATION", "TOWN", "MO", "198000.00"),
        ("COMPENSATION", "MO", "GENCO", "-283500.00"),
        ("COMPENSATION", "PORT", "MO", "-94500.00"),
        ("COMPENSATION", "TOWN", "MO", "-189000.00"),
    ]
    assert [each.corrects_entry_id for each in found[3:]] == [each.entry_id for each in found[:3]]
    cause = "The MO corrected the rate from 70,000 to 7,000 PHP/MWh."
    assert [each.cause for each in found[3:]] == [cause, *[f"The MO corrected its decision on {claim.claim_id}."] * 2]
    assert all(each.cause in printed(world, each.document_id, each.payer) for each in found[3:])
    bill = document(world, found[-1].document_id, "TOWN").content.bill
    assert (sum(map(worked_out_again, bill.lines)), bill.billed_before_php) == (9000, "198000.00")

    assert "above the PHP 9,000/MWh" in step(world, "MO", "Adjust", claim, approved_php_per_mwh="9001").warnings[-1]
    with refused("OUT_OF_ORDER", "changes neither"):
        step(world, "MO", "Adjust", claim, approved_php_per_mwh="9001.0")
    with refused("BAD_FIELD", "negative"):
        step(world, "MO", "Adjust", claim, approved_php_per_mwh="-1")
    assert step(world, "MO", "Adjust", claim, revoke=True).state == pb.Claim.STATE_REJECTED
    found = entries(world, source_id=claim.claim_id)
    assert sums(found) == {} and "took its approval" in printed(world, found[-3].document_id)
    assert approve(world, file_claim(world, "PRICE_CAP", when)).amount_php == "4500.00"


def test_a_mistyped_deviation_and_a_late_reading_are_both_named(world, when):
    """With 48 MW allowed, all 10 MWh count, less the 1.5 that were sold."""
    claim = approve(world, file_claim(world, "PRICE_CAP", when))
    revision = world.upload(csv(METERING, [f"{when},PORT,-2,,"])).revision
    (adjustment,) = step(world, "MO", "Adjust", claim, deviation_mw="48").adjustments
    assert (
        adjustment.cause
        == f"The MO corrected the deviation from 12 to 48 MW. Its data was revised in revision {revision}."
    )
    assert list(sums(entries(world, source_id=claim.claim_id)).values()) == [8500, 4250, 4250]


def test_a_claimant_mends_or_withdraws_its_claim_until_it_is_decided(world, when):
    claim = file_claim(world, "MUST_RUN", when)
    decision = pb.DecideClaimRequest(claim_id=claim.claim_id, approve=False)
    seen = world.party("MO").claims.PreviewClaim(pb.PreviewClaimRequest(decide=decision)).preview_token
    bill = [{"file_name": "fuel.pdf", "content": b"invoice"}]
    mended = step(
        world, "GENCO", "Amend", claim, category="CATEGORY_PRICE_CAP", claimed_php_per_mwh="900", documents=bill
    )
    assert (
        mended.amendments[0].change == "The rate was PHP 9,000/MWh. The category was must run. It has 1 more document."
    )
    with refused("OUTDATED", "claim amended"):
        approve(world, claim, approve=False, preview_token=seen)
    with refused("OUT_OF_ORDER", "changes nothing"):
        step(world, "GENCO", "Amend", claim, claimed_php_per_mwh="900.00")
    for name in ("Amend", "Withdraw"):
        with refused("NOT_FOUND"):
            step(world, "BETA", name, claim)

    assert step(world, "GENCO", "Withdraw", claim).state == pb.Claim.STATE_WITHDRAWN
    with refused("OUT_OF_ORDER", "withdrew"):
        approve(world, claim)
    anew = approve(world, file_claim(world, "PRICE_CAP", when))
    for name in ("Amend", "Withdraw"):
        with refused("OUT_OF_ORDER", "decided already"):
            step(world, "GENCO", name, anew)
    other = file_claim(world, "PRICE_CAP", when.replace("10:05", "10:10"))
    with refused("OUT_OF_ORDER", anew.claim_id):
        step(world, "GENCO", "Amend", other, first_interval_end_time=anew.first_interval_end_time)


def test_nobody_claims_the_future(world, when):
    with refused("BAD_FIELD", "2042-10-01 10:05 is in the future"):
        file_claim(world, "PRICE_CAP", "2042-10-01 10:05")
    world.move_to(when)
    claim = file_claim(world, "PRICE_CAP", when)
    with refused("BAD_FIELD", "in the future"):
        step(world, "GENCO", "Amend", claim, last_interval_end_time=timestamp(parse_time(when) + 300_000))


def test_a_rejection_is_served_with_its_reason_as_text_and_enters_nothing(world, when):
    claim = approve(world, file_claim(world, "PRICE_CAP", when), approve=False, reason="#panic() *No* fuel bill")
    asked = notices_pb2.ListDocumentsRequest(kind="KIND_CLAIM_DECISION")

    def decision():
        listed = world.party("GENCO").notices.ListDocuments(asked).documents
        return [text for each in listed[-1:] if claim.claim_id in (text := printed(world, each.document_id, "GENCO"))]

    (text,) = wait_for("the decision", decision, 60)
    assert f"rejects {claim.claim_id}" in text and "#panic() *No* fuel bill" in text
    assert entries(world, source_id=claim.claim_id) == []


def test_a_terminal_is_asked_about_a_rate_above_the_claim(world, when):
    claim = file_claim(world, "PRICE_CAP", when)
    words = ["claim", "approve", claim.claim_id, "--rate", "70000", "--deviation", "12", "--reason", "Shown"]
    code, shown = at_a_terminal(world, "n", *words, party="MO")
    assert (code, "comes to PHP 297,000.00" in shown, entries(world, source_id=claim.claim_id)) == (1, True, [])
    assert at_a_terminal(world, "y", *words, party="MO")[0] == 0
    code, shown = at_a_terminal(
        world, "n", "claim", "adjust", claim.claim_id, "--revoke", "--reason", "A slip", party="MO"
    )
    assert (code, "REJECTED" in shown) == (0, True)


def claim_of_two(world, when):
    """It also claims the next interval, which has no price cap. Return it, and that interval."""
    later = when.replace("10:05", "10:10")
    for text in claim_files(later, "OK", "").values():
        world.upload(text)
    filed = file_claim(world, "PRICE_CAP", when)
    return approve(
        world, step(world, "GENCO", "Amend", filed, last_interval_end_time=timestamp(parse_time(later)))
    ), later


def test_a_correction_that_moves_a_claims_amount_to_another_interval_frees_the_first(world, when):
    claim, later = claim_of_two(world, when)
    world.upload(claim_files(when, "PSM", "")["price"])
    world.upload(claim_files(later, "SEC", "")["price"])
    assert changes(world, claim) == [(claim.amount_php, claim.amount_php)]
    assert [line.amount_php for line in step(world, "MO", "Adjust", claim).lines] == ["0.00", claim.amount_php]
    assert changes(world, claim) == []
    assert approve(world, file_claim(world, "PRICE_SUBSTITUTION", when)).amount_php == claim.amount_php


def test_what_another_claim_has_freed_is_not_put_down_to_unrelated_data(world, when):
    claim, later = claim_of_two(world, when)
    other = file_claim(world, "MUST_RUN", later)
    world.upload(claim_files(later, "SEC", "")["price"])
    step(world, "MO", "Adjust", claim, approved_php_per_mwh="6000")
    step(world, "GENCO", "Withdraw", other)
    world.upload(csv(METERING, ["2024-02-01 10:05,TOWN,-2,,"]))
    freed = step(world, "MO", "Adjust", claim).adjustments[-1]
    assert freed.change_php == "9000.00" and "another claim" in freed.cause and "revision" not in freed.cause


def test_the_documents_of_a_revoked_claim_say_that_it_is_revoked(world, when):
    claim = approve(world, file_claim(world, "PRICE_CAP", when))
    step(world, "MO", "Adjust", claim, revoke=True)
    taken_back = [each for each in entries(world, source_id=claim.claim_id) if each.corrects_entry_id]
    decision, refund, _ = (printed(world, each.document_id) for each in taken_back)
    assert f"takes back its approval of {claim.claim_id}" in decision
    assert "corrects its bill" in refund and "has approved" not in refund
