"""A provider's penalty for a period, over all its cases and under dated schedules."""

from decimal import Decimal

import pytest

from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.party.client import new_id
from asmon_kit.party.penalty_schedule import read_penalty_schedule
from services.settlement.tests.books import Books
from tests.support.ledger import entries_in, printed
from tests.support.month import SCHEDULES, csv
from tests.support.world import World, refused

pytestmark = pytest.mark.extended

TIERS = [{"min_breach_count": 1, "fixed_php": "10000"}, {"min_breach_count": 4, "fixed_php": "50000"}]


def supply(books, tiers=TIERS, **fields):
    schedule = {"name": "Made up", "tiers": tiers} | fields
    books.eco.settlement.SetPenaltySchedule(pb.SetPenaltyScheduleRequest(request_id=new_id(), schedule=schedule))


def report(books, name, standing, lifted=(), version=0):
    whose = {"case_id": books.case_id(name), "billing_period": books.name, "provider": "BETA", "version": version}
    books.findings.SubmitOutcome(
        pb.SubmitOutcomeRequest(request_id=new_id(), standing=standing, lifted=lifted, **whose)
    )


def in_two_rounds(books):
    """BETA's four breaches, of which the second round finds two. Return those of each case."""
    breaches = books.load().breaches("BETA")
    for breach, name in zip(breaches, "AABB", strict=True):
        breach.case_id = books.case_id(name)
    for number, name, kind in ((1, "A", "PRELIMINARY"), (2, "B", "ADJUSTMENT")):
        findings = books.found(number)
        del findings.breaches[:], findings.new_cases[:]
        findings.breaches.extend(breaches[: 2 * number])
        findings.new_cases.add(case_id=books.case_id(name), provider="BETA")
        books.findings.SubmitFindings(pb.SubmitFindingsRequest(request_id=new_id(), findings=findings))
        books.issue(kind)
    return breaches[:2], breaches[2:]


def fined(books):
    return [each.penalty_php for each in books.penalties()]


def ordered(books):
    return [each.amount_php for each in entries_in(books, kind="KIND_PENALTY")]


@pytest.mark.parametrize("has_a_schedule_first", [False, True])
def test_breaches_found_in_a_later_round_cost_what_they_would_have_in_the_first(world, has_a_schedule_first):
    books = Books(world)
    if has_a_schedule_first:
        supply(books)
    first, second = in_two_rounds(books)
    report(books, "A", first)
    if has_a_schedule_first:
        keys = [each.key for each in second]
        asked = pb.PricePenaltyRequest(billing_period=books.name, keys=keys, withheld_php="1000.00", provider="BETA")
        assert books.findings.PricePenalty(asked).penalty.penalty_php == "40000.00"
    report(books, "B", second)
    supply(books)
    assert fined(books) == ordered(books) == ["10000.00", "40000.00"]
    earlier, later = entries_in(books, kind="KIND_PENALTY")
    assert later.corrects_entry_id == earlier.entry_id
    assert "The penalty for them all is PHP 50,000.00. The earlier cases bear PHP 10,000.00" in printed(
        world, later.document_id, "MO"
    )

    # The first case is lifted, which leaves two breaches. Its new notice takes the second down a tier too.
    report(books, "A", [], lifted=first, version=1)
    books.issue("ADJUSTMENT")
    assert all(each.review_reason for each in books.penalties())
    books.supersede_penalty(books.case_id("A"))
    assert (fined(books), ordered(books)[2:]) == (["0.00", "10000.00"], ["-10000.00", "-30000.00"])
    assert not any(each.review_reason for each in books.penalties())


def test_a_lifted_breach_raises_no_later_cases_tier_while_its_penalty_awaits_the_eco(world):
    books = Books(world)
    supply(books)
    first, second = in_two_rounds(books)
    report(books, "A", first)
    report(books, "A", first[:1], lifted=first[1:], version=1)
    report(books, "B", second)
    assert sum(map(Decimal, ordered(books))) == 10_000


def test_a_period_is_fined_under_the_schedule_of_its_first_day_and_a_repeat_costs_more(world, tmp_path):
    """The periods of these tests lie six months apart."""
    first, second, third = (Books(world).stated() for _ in range(3))
    supply(first)
    (path := tmp_path / "schedule.toml").write_text(
        f'name = "Dated"\neffective_from = {first.period.first_day.replace(day=27)}\n'
        "[[tiers]]\nmin_breach_count = 1\nfixed_php = 7\n"
        "[[tiers]]\nmin_breach_count = 1\nmin_earlier_periods = 2\nfixed_php = 900\n"
    )
    schedule = read_penalty_schedule(path)
    first.eco.settlement.SetPenaltySchedule(pb.SetPenaltyScheduleRequest(request_id=new_id(), schedule=schedule))
    for books in (first, second, third):
        books.close_case("ALPHA")
    assert [fined(books) for books in (first, second, third)] == [["10000.00"], ["7.00"], ["900.00"]]
    assert "after breaches in 2 or more of the 12 periods before" in third.penalties()[0].basis


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"effective_from": "1 July"}, "effective_from"),
        ({"tiers": [TIERS[0] | {"min_earlier_periods": 1}]}, "must start at"),
        ({"tiers": [TIERS[0], TIERS[0] | {"min_earlier_periods": 13}]}, "from 0 to 12"),
    ],
)
def test_a_schedule_that_cannot_be_applied_is_refused(world, fields, words):
    with refused("BAD_FIELD", words):
        supply(Books(world), **fields)


def test_the_mo_follows_a_penalty_and_the_so_does_not(world):
    books = Books(world).stated()
    supply(books)
    books.close_case("BETA")
    (entry,) = entries_in(books, kind="KIND_PENALTY")
    (listed,) = books.mo.settlement.ListPenalties(pb.ListPenaltiesRequest(billing_period=books.name)).penalties
    assert (entry.payer, entry.payee, entry.amount_php, listed.penalty_php) == ("BETA", "ECO", "50000.00", "50000.00")
    watch = books.mo.notices.WatchDocuments(notices_pb2.WatchDocumentsRequest(), timeout=30)
    assert entry.document_id in (each.document.document_id for each in watch)
    watch.close()
    with refused("NOT_FOUND"):
        printed(world, entry.document_id, "SO")


def test_an_upheld_penalty_counts_as_it_was_issued_and_a_later_case_refunds_none_of_it(world):
    books = Books(world)
    supply(books, [TIERS[0], TIERS[1] | {"min_breach_count": 2}])
    first, second = in_two_rounds(books)
    report(books, "A", first)
    report(books, "A", first[:1], lifted=first[1:], version=1)
    books.supersede_penalty(books.case_id("A"), uphold=True)
    report(books, "B", second)
    assert (fined(books), ordered(books)) == (["50000.00", "0.00"], ["50000.00"])
    supply(books, TIERS[:1])
    assert books.supersede_penalty(books.case_id("B")).penalty_php == "0.00"


def test_a_corrected_price_that_changes_no_penalty_changes_no_later_ones_either(world):
    """The first case bears 10,000, and not the 5,000 that today's schedule would give it."""
    books = Books(world)
    supply(books)
    first, second = in_two_rounds(books)
    report(books, "A", first)
    supply(books, [TIERS[0] | {"fixed_php": "5000"}, TIERS[1]])
    world.upload(csv(SCHEDULES, [f"{books.day} 01:05,CLUZ,BETA_1,Fr,10,612"]))
    findings = books.found(3)
    del findings.breaches[:], findings.new_cases[:]
    findings.breaches.extend([*first, *second])
    books.findings.SubmitFindings(pb.SubmitFindingsRequest(request_id=new_id(), findings=findings))
    books.issue("ADJUSTMENT")
    report(books, "B", second)
    assert ordered(books) == ["10000.00", "40000.00"]
    assert books.penalties()[1].period_withheld_php == "2010.00"


@pytest.mark.parametrize(("upholds", "in_the_end"), [(True, ["50000.00", "0.00"]), (False, ["10000.00", "40000.00"])])
def test_no_more_than_the_tier_is_ordered_while_an_earlier_penalty_awaits_the_eco(world, upholds, in_the_end):
    books = Books(world)
    supply(books, [TIERS[0], TIERS[1] | {"min_breach_count": 2}])
    first, second = in_two_rounds(books)
    report(books, "A", first)
    report(books, "A", first[:1], lifted=first[1:], version=1)
    report(books, "B", second)
    assert ordered(books) == ["50000.00"]
    books.supersede_penalty(books.case_id("A"), uphold=upholds)
    assert fined(books) == in_the_end
    assert not any(each.review_reason for each in books.penalties())


def test_an_upheld_penalty_is_put_before_the_eco_again_when_it_is_no_longer_a_repeat(tmp_path, started):
    with World(tmp_path, services=started) as world:
        first, second = Books(world).stated(), Books(world).stated()
        supply(first, [TIERS[0], {"min_breach_count": 1, "min_earlier_periods": 1, "fixed_php": "90000"}])
        first.close_case("BETA")
        second.close_case("BETA")
        lifted, *standing = second.breaches("BETA")
        report(second, "BETA", standing, lifted=[lifted], version=1)
        second.supersede_penalty(second.case_id("BETA"), uphold=True)
        assert [(each.penalty_php, each.review_reason) for each in second.penalties()] == [("90000.00", "")]
        report(first, "BETA", [], lifted=first.breaches("BETA"), version=1)
        assert "its schedule now gives PHP 10,000.00" in second.penalties()[0].review_reason
        second.supersede_penalty(second.case_id("BETA"), uphold=True)
        assert not second.penalties()[0].review_reason


def test_a_schedules_date_counts_in_any_spelling_that_is_accepted(world):
    books = Books(world).stated()
    supply(books)
    supply(books, [TIERS[0] | {"fixed_php": "7"}], effective_from=f"{books.period.first_day:%Y%m%d}")
    books.close_case("ALPHA")
    assert fined(books) == ["7.00"]
