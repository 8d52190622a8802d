"""Additional compensation, over gRPC."""

import hashlib
import json
import random
from decimal import Decimal

import pytest

from asmon.ingest.v1 import discrepancies_pb2, ingest_pb2
from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_kit.calling.client import all_pages
from asmon_kit.market.time import parse_time
from asmon_kit.messages.wire import timestamp
from asmon_kit.party.client import new_id
from services.settlement.tests.test_recovery import METERING, POINTS
from tests.support.commands import ASMON, shell
from tests.support.month import csv
from tests.support.world import refused

DIR = "UNIT,INSTRUCTION,INSTRUCTION_TIME,MW_FROM,MW_TO,CATEGORY,REMARKS"
INTERVENTION = "Market Intervention/Suspension"


@pytest.fixture(autouse=True)
def after_the_claimed_days(world):
    world.move_to("2024-12-01")


def file_claim(world, category, when, party="GENCO", **fields):
    time = timestamp(parse_time(when))
    request = pb.FileClaimRequest(
        request_id=new_id(),
        resource_name="GEN",
        category=f"CATEGORY_{category}",
        first_interval_end_time=time,
        last_interval_end_time=time,
        claimed_php_per_mwh="9000",
        grounds="Fuel",
        **fields,
    )
    return world.party(party).claims.FileClaim(request).claim


def approve(world, claim, **fields):
    fields = {"approve": True, "reason": "Shown", "approved_php_per_mwh": "5000", "deviation_mw": "12"} | fields
    return (
        world.party("MO")
        .claims.DecideClaim(pb.DecideClaimRequest(request_id=new_id(), claim_id=claim.claim_id, **fields))
        .claim
    )


def claim_files(when, flag, instruction):
    """GEN is scheduled for 6 MWh, delivers 10 and has sold 1.5. The loads draw 1 and 2."""
    return {
        "profile": csv(
            "RESOURCE_NAME,PARTICIPANT,GRID,DISPATCH_CLASS,AVAILABILITY,PMIN_MW,EFFECTIVE_FROM",
            ["GEN,GENCO,VISAYAS,SCHEDULED,OFFERS,,2024-01-01"],
        ),
        "points": csv(POINTS, [f"{name},{name},VISAYAS,LOAD,,2024-01-01,2024-12-31" for name in ("PORT", "TOWN")]),
        "list": csv(
            "TIME_INTERVAL,REGION,RESOURCE_NAME,SO_MW_INSTRUCTION,CATEGORY,MO_REMARKS",
            [f"{when},CVIS,{'GEN' if instruction else 'OTHER'},96,{instruction or 'MOT RAISE'},"],
        ),
        "price": csv(
            "TIME_INTERVAL,REGION_NAME,RESOURCE_NAME,PRICING_FLAG,LMP,SCHED_MW", [f"{when},VISAYAS,GEN,{flag},4000,72"]
        ),
        "meter": csv(METERING, [f"{when},GEN,10,1,0.5", f"{when},PORT,-1,,", f"{when},TOWN,-2,,"]),
    }


@pytest.mark.parametrize(
    ("day", "category", "flag", "instruction", "fields", "amount", "port"),
    [
        (1, "MUST_RUN", "OK", "THERMAL LIMITS", {}, "6500.00", "2166.67"),
        (2, "CONSTRAIN_ON", "OK", "MOT RAISE", {"deviation_mw": "24"}, "8500.00", "2833.33"),
        (3, "INTERVENTION", "AP", "", {}, "8500.00", "2833.33"),
        (4, "INTERVENTION", "AP", "", {"schedule_limits_intervention": True}, "4500.00", "1500.00"),
        (5, "PRICE_CAP", "SEC", "", {}, "4500.00", "1500.00"),
        (6, "PRICE_SUBSTITUTION", "PSM", "MOT RAISE", {}, "6500.00", "2166.67"),
        (7, "PRICE_CAP", "OK", "", {}, "0.00", None),
    ],
)
def test_each_category_of_claim_and_its_recovery(world, day, category, flag, instruction, fields, amount, port):
    when = f"2024-03-{day:02} 10:05:00"
    for text in claim_files(when, flag, instruction).values():
        world.upload(text)
    claim = approve(world, file_claim(world, category, when), **fields)
    recovered = {recovery.customer: recovery.amount_php for recovery in claim.recoveries}
    assert (claim.amount_php, recovered.get("PORT")) == (amount, port)
    assert sum(map(Decimal, recovered.values())) == Decimal(amount)
    assert bool(claim.lines[0].note) == (port is None)
    if port:
        with refused("OUT_OF_ORDER", claim.claim_id):
            file_claim(world, "MUST_RUN", when)
    else:
        with refused("MISSING_INPUT", "No list has an instruction"):
            approve(world, file_claim(world, "MUST_RUN", when))


def test_each_missing_input_of_a_claim_is_named_and_only_its_owner_sees_it(world):
    texts = claim_files(when := "2024-04-01 10:05:00", "SEC", "")
    world.upload(texts["profile"])
    world.upload(texts["points"])
    with refused("NOT_FOUND"):
        file_claim(world, "PRICE_CAP", when, "BETA")
    claim = file_claim(world, "PRICE_CAP", when)
    with refused("MISSING_INPUT", "deviation"):
        approve(world, claim, deviation_mw="")
    for words, text in (
        ("must-run or merit-order list", texts["list"]),
        ("no final energy price", texts["price"]),
        ("no METERED_MWH", csv(METERING, [f"{when},GEN,10,,"])),
        ("no BCQ_MWH", csv(METERING, [f"{when},GEN,10,1,0.5"])),
        ("The meter PORT", texts["meter"]),
    ):
        with refused("MISSING_INPUT", words):
            approve(world, claim)
        world.upload(text)
    assert approve(world, claim).amount_php == "4500.00"
    request = pb.GetClaimRequest(claim_id=claim.claim_id)
    assert not world.party("GENCO").claims.GetClaim(request).claim.recoveries
    with refused("NOT_FOUND"):
        world.party("BETA").claims.GetClaim(request)


def test_only_the_loads_of_its_own_grid_pay_a_claim(world):
    """4500.00 is shared 1 to 2 in the Visayas. A load on Luzon draws 6 in the same interval."""
    texts = claim_files(when := "2024-05-01 10:05:00", "SEC", "")
    texts["points"] += "METRO,METRO,LUZON,LOAD,,2024-05-01,2024-05-01\n"
    texts["meter"] += f"{when},METRO,-6,,\n"
    for text in texts.values():
        world.upload(text)
    claim = approve(world, file_claim(world, "PRICE_CAP", when))
    assert {each.customer: each.amount_php for each in claim.recoveries} == {"PORT": "1500.00", "TOWN": "3000.00"}


def load(world, day, flag, instruction, reported=()):
    """`reported` has the time, MW and category of GEN's rows in the report of that day and the one before it."""
    when = f"2024-06-{day:02} 10:05:00"
    revisions = {name: world.upload(text).revision for name, text in claim_files(when, flag, instruction).items()}
    rows = "".join(f"GEN,Go,2024-06-{time},0,{mw},{category},\n" for time, mw, category in reported)
    world.upload(f"Visayas System Operations\n{day - 1:02}Jun2024-{day:02}Jun2024\n{DIR}\n{rows}")
    return when, revisions


def changes(world, claim):
    found = all_pages(world.party("MO").claims.ListClaimChanges, pb.ListClaimChangesRequest())
    return [(each.amount_php, each.new_amount_php or each.problem) for each in found if each.claim_id == claim.claim_id]


def adjust(world, claim):
    request = pb.AdjustClaimRequest(request_id=new_id(), claim_id=claim.claim_id, reason="Corrected")
    return world.party("MO").claims.AdjustClaim(request).claim


@pytest.mark.parametrize(
    ("day", "category", "listed", "reported", "amount"),
    [
        # GEN delivers 10 MWh and has sold 1.5, at PHP 1,000 over the price. 1 MWh over its instruction still counts.
        (2, "INTERVENTION", "", [("02 09:00", 60, INTERVENTION)], "3500.00"),
        (4, "INTERVENTION", "", [("04 09:00", 60, INTERVENTION), ("04 10:02", 90, INTERVENTION)], "5000.00"),
        (6, "INTERVENTION", "", [("06 09:00", 60, INTERVENTION), ("06 09:30", 60, "RTD")], "8500.00"),
        (8, "INTERVENTION", "", [("07 10:00", 60, INTERVENTION)], "8500.00"),
        (10, "INTERVENTION", "", [("09 10:05", 60, INTERVENTION)], "3500.00"),
        # Two minutes as metered and three at 60 MW: 4 + 3 MWh.
        (12, "INTERVENTION", "", [("12 10:02", 60, INTERVENTION)], "5500.00"),
        (14, "INTERVENTION", "MOT RAISE", [("14 09:00", 60, INTERVENTION)], "6500.00"),
        (16, "MUST_RUN", "", [("16 09:00", 60, "Thermal Limits")], "3500.00"),
        (18, "CONSTRAIN_ON", "", [("18 09:00", 60, "MOT Raise")], "3500.00"),
    ],
)
def test_where_the_lists_have_no_instruction_the_report_gives_it(world, day, category, listed, reported, amount):
    when, _ = load(world, day, "AP", listed, reported)
    claim = approve(world, file_claim(world, category, when))
    assert (claim.amount_php, [warning for warning in claim.warnings if "DIR" in warning]) == (amount, [])


def test_a_validated_discrepancy_outranks_the_list_and_the_mo_adjusts_the_claim(world):
    world.move_to("2024-06-24T09:00")
    when, _ = load(world, 21, "OK", "MOT RAISE", [("21 09:00", 96, "MOT RAISE")])
    claim = approve(world, file_claim(world, "CONSTRAIN_ON", when))
    assert (claim.amount_php, changes(world, claim)) == ("6500.00", [])
    with refused("OUT_OF_ORDER", "changes neither"):
        adjust(world, claim)

    def step(party, name, **fields):
        request = getattr(discrepancies_pb2, f"{name}Request")(request_id=new_id(), **fields)
        return getattr(world.party(party).discrepancies, name)(request)

    time = timestamp(parse_time("2024-06-21T09:00"))
    right = {"time": time, "from_mw": 0, "to_mw": 120, "category": "MOT RAISE"}
    step("MO", "PublishInstructionReport", grid="GRID_VISAYAS", trading_day="2024-06-21")
    place = {"grid": "GRID_VISAYAS", "resource_name": "GEN", "wrong_time": time}
    name = step("GENCO", "ReportDiscrepancy", **place, right_row=right, grounds="Our log").discrepancy.discrepancy_id
    step("MO", "ReferDiscrepancy", discrepancy_id=name)
    assert changes(world, claim) == []
    step("SO", "ValidateDiscrepancy", discrepancy_id=name, valid=True, reason="So it was")
    assert changes(world, claim) == [("6500.00", "8500.00")]

    (adjustment,) = (adjusted := adjust(world, claim)).adjustments
    assert (adjusted.amount_php, adjustment.previous_amount_php, adjustment.change_php) == (
        "8500.00",
        "6500.00",
        "2000.00",
    )
    assert {each.customer: each.amount_php for each in adjustment.changes} == {"PORT": "666.66", "TOWN": "1333.34"}
    assert changes(world, claim) == []
    own = world.party("GENCO").claims.GetClaim(pb.GetClaimRequest(claim_id=claim.claim_id)).claim
    assert (own.adjustments[0].change_php, list(own.adjustments[0].changes)) == ("2000.00", [])


def test_any_correction_of_an_approved_claim_is_put_before_the_mo(world):
    when, revisions = load(world, 27, "SEC", "")
    claim = approve(world, file_claim(world, "PRICE_CAP", when))
    request = ingest_pb2.WithdrawSubmissionRequest(request_id=new_id(), revision=revisions["meter"], reason="Wrong")
    world.party("MO").submissions.WithdrawSubmission(request)
    ((_, problem),) = changes(world, claim)
    assert "no METERED_MWH" in problem

    world.upload(csv(METERING, [f"{when},GEN,10,1,0.5", f"{when},PORT,-2,,", f"{when},TOWN,-1,,"]))
    assert changes(world, claim) == [("4500.00", "4500.00")]
    assert {each.customer: each.amount_php for each in adjust(world, claim).recoveries} == {
        "PORT": "3000.00",
        "TOWN": "1500.00",
    }

    profile = "RESOURCE_NAME,PARTICIPANT,GRID,DISPATCH_CLASS,AVAILABILITY,PMIN_MW,EFFECTIVE_FROM"
    owned = world.upload(csv(profile, ["GEN,NEWCO,VISAYAS,SCHEDULED,OFFERS,,2024-06-27"])).revision
    assert changes(world, claim) == [("4500.00", "0.00")]
    assert "does not name GENCO" in adjust(world, claim).lines[0].note
    assert approve(world, file_claim(world, "PRICE_CAP", when, "NEWCO")).amount_php == "4500.00"
    # The first owner is named again, while the second's claim holds the interval.
    world.party("MO").submissions.WithdrawSubmission(
        ingest_pb2.WithdrawSubmissionRequest(request_id=new_id(), revision=owned, reason="Wrong")
    )
    assert changes(world, claim) == []


def test_a_document_too_large_for_one_reply_is_streamed_to_those_who_see_the_claim(world):
    for text in claim_files(when := "2024-09-03 10:05:00", "AP", "").values():
        world.upload(text)
    content = random.Random(1).randbytes(5 << 20)
    filed = file_claim(world, "INTERVENTION", when, documents=[{"file_name": "scan.pdf", "content": content}])
    request = pb.DownloadClaimDocumentRequest(claim_id=filed.claim_id, sha256=hashlib.sha256(content).hexdigest())
    replies = list(world.party("MO").claims.DownloadClaimDocument(request))
    assert b"".join(reply.chunk for reply in replies) == content
    assert max(reply.ByteSize() for reply in replies) < 4 << 20
    with refused("NOT_FOUND"):
        list(world.party("BETA").claims.DownloadClaimDocument(request))


def test_a_claim_carries_documents_and_says_when_it_lacks_the_report(world):
    for text in claim_files(when := "2024-08-01 10:05:00", "AP", "").values():
        world.upload(text)
    filed = file_claim(world, "INTERVENTION", when, documents=[{"file_name": "fuel.pdf", "content": b"invoice"}])
    request = pb.GetClaimDocumentRequest(claim_id=filed.claim_id, sha256=filed.documents[0].sha256)
    assert world.party("MO").claims.GetClaimDocument(request).document.content == b"invoice"
    with refused("NOT_FOUND"):
        world.party("BETA").claims.GetClaimDocument(request)
    assert "No DIR covers VISAYAS on 31 July 2024 to 1 August 2024" in approve(world, filed).warnings[0]


def test_the_command_line_rejects_a_claim(world):
    world.upload(claim_files("2024-11-20 14:05", "OK", "")["profile"])
    claim = file_claim(world, "MUST_RUN", "2024-11-20T14:05")
    said = shell(
        ASMON,
        "claim",
        "reject",
        claim.claim_id,
        "--reason",
        "No fuel bill",
        "--as",
        "MO",
        "--data",
        world.folder.path,
        "--json",
    )
    assert (json.loads(said.stdout)["state"], json.loads(said.stdout)["reason"]) == ("STATE_REJECTED", "No fuel bill")
