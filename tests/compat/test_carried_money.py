"""Each release's own settlement orders every kind of money, and this one carries it into the ledger."""

from decimal import Decimal

import pytest

from asmon.common.v1 import jobs_pb2
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import recovery_pb2
from asmon_kit.calling.client import all_pages
from asmon_kit.party.client import new_id, wait_for
from services.settlement.tests.books import Books
from services.settlement.tests.test_bills import metered, read, recovered
from services.settlement.tests.test_claims import approve, claim_files, file_claim
from services.settlement.tests.test_penalties import supply
from services.settlement.tests.test_recovery import bill
from tests.compat import unpack_source
from tests.support.ledger import document, entries, sums
from tests.support.month import SCHEDULES, csv
from tests.support.world import World

pytestmark = pytest.mark.extended

BEFORE_THE_LEDGER = ("1.0.0", "1.1.0")


def documents(world):
    return list(all_pages(world.party("ECO").notices.ListDocuments, notices_pb2.ListDocumentsRequest()))


@pytest.mark.parametrize("version", BEFORE_THE_LEDGER)
def test_a_releases_money_is_carried_over_to_the_centavo_and_goes_on_from_there(version, tmp_path):
    world = World(tmp_path, services=["settlement", "ingest", "notices"])
    world.run_from("settlement", *unpack_source(version, tmp_path / "release"))
    with world:
        first = metered(world)
        read(first, ALPHA_1=6)
        bill(first)
        supply(first)
        first.close_case("ALPHA", lifted=1)
        first.close_case("BETA")
        first.issue("ADJUSTMENT")
        if version != "1.0.0":
            supply(first, [{"min_breach_count": 1, "fixed_php": "25000"}])
            first.supersede_penalty(first.case_id("BETA"))
        # The release shares the 1,000 that were repaid among the second period's customers, and misses the reading.
        read(first, ALPHA_1=2)
        second = metered(world, NEW_1="NEWCO")
        bill(second)
        # The release withholds a negative line, which pays ALPHA 500 for its breach.
        third = Books(world).load()
        world.upload(csv(SCHEDULES, [f"{third.day} 01:05,CLUZ,ALPHA_1,Fr,10,-600"]))
        third.submit().issue("PRELIMINARY")
        for text in claim_files(when := "2024-03-05 10:05:00", "SEC", "").values():
            world.upload(text)
        claim = approve(world, file_claim(world, "PRICE_CAP", when))
        first.documents("SPECIFIED_PENALTY", count=2 if version == "1.0.0" else 3)
        before = documents(world)

        for _ in range(2):
            world.kill("settlement")
            world.commands.clear()
            world.restart("settlement")
            carried = entries(world)
        assert sums(carried) == {
            ("RESERVE", "SO", "ALPHA"): 8000 + 8000 + 6500,
            ("WITHHELD", "SO", "ALPHA"): -2000 - 2000 - 1000,
            ("REPAID", "SO", "ALPHA"): 1000 + 500,
            ("RESERVE", "SO", "BETA"): 3 * 4000,
            ("WITHHELD", "SO", "BETA"): 3 * -2000,
            ("PENALTY", "ALPHA", "ECO"): 10_000,
            ("PENALTY", "BETA", "ECO"): 50_000 if version == "1.0.0" else 25_000,
            ("RECOVERY", "ALPHA", "SO"): 6000,
            ("RECOVERY", "BETA", "SO"): 2000,
            ("RECOVERY", "NEWCO", "SO"): 9000,
            ("RECOVERY", "TOWN", "SO"): 200,
            ("COMPENSATION", "MO", "GENCO"): 4500,
            ("COMPENSATION", "PORT", "MO"): 1500,
            ("COMPENSATION", "TOWN", "MO"): 3000,
        }
        after = {each.document_id: each for each in documents(world)}
        assert {each.document_id for each in carried} <= after.keys()
        new = [number[:3] for number in after.keys() - {each.document_id for each in before}]
        assert sorted(new) == ["ACB"] * 2 + ["BIL"] * 5 + ["DEC"]
        assert all(after[each.document_id].provider in (each.payer, each.payee) for each in carried)
        assert "orders nothing new" in document(world, carried[-1].document_id).content.remarks[0]

        # Each kind goes on by differences, and what the release got wrong is mended.
        asked = recovery_pb2.AdjustClaimRequest(
            request_id=new_id(), claim_id=claim.claim_id, reason="A slip", approved_php_per_mwh="6000"
        )
        first.mo.claims.AdjustClaim(asked)
        assert third.submit(2).issue("ADJUSTMENT").change.paid_php == "-500.00"
        bill(metered(world))
        assert recovered(first) == {"ALPHA": 4500, "BETA": 4500, "TOWN": 100}
        assert recovered(second) == {"NEWCO": 8000, "TOWN": 100}
        assert sums(entries(world, source_id=claim.claim_id))["COMPENSATION", "MO", "GENCO"] == Decimal(9000)


def test_the_feed_goes_on_after_an_older_replica_has_served_an_entrys_document(tmp_path):
    with World(tmp_path, services=["settlement", "ingest", "notices"]) as world:
        books = metered(world)
        world.kill("notices")
        bill(books)
        world.kill("settlement")
        world.restart("notices")
        world.run_from("settlement", *unpack_source("1.1.0", tmp_path / "release"))
        world.restart("settlement")
        jobs = world.party("OPS").jobs[1]
        wait_for("the older replica's work", lambda: not jobs.ListJobs(jobs_pb2.ListJobsRequest()).jobs, 120)
        world.kill("settlement")
        world.commands.clear()
        world.restart("settlement")
        bills = [each.document_id for each in entries(world, kind="KIND_RECOVERY")]
        assert bills == [each.document_id for each in books.documents("COST_RECOVERY_BILL")] and len(bills) == 3
