"""Statements and penalties, from findings that the tests hand over."""

import polars as pl
import pytest

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.frames import from_parquet
from asmon_kit.party.client import new_id
from services.settlement.tests.books import Books
from tests.support.month import SCHEDULES, csv
from tests.support.world import refused


def figures(amounts):
    return amounts.gross_php, amounts.withheld_php, amounts.paid_php


def lines_of(books, statement):
    days = books.mo.settlement.ExportLines(pb.ExportLinesRequest(statement_id=statement.statement_id))
    return pl.concat(from_parquet(day.parquet) for day in days)


def set_schedule(books, name, **tier):
    schedule = pb.PenaltySchedule(name=name, tiers=[{"min_breach_count": 1} | tier])
    return books.eco.settlement.SetPenaltySchedule(pb.SetPenaltyScheduleRequest(request_id=new_id(), schedule=schedule))


def penalties(books):
    found = books.eco.settlement.ListPenalties(pb.ListPenaltiesRequest(billing_period=books.name)).penalties
    return {each.provider: (each.schedule_name, each.penalty_php) for each in found}


def test_only_settlement_and_what_it_calls_are_started(world):
    assert set(world.processes) == {"settlement", "ingest", "notices"}


def test_breaches_are_withheld_and_a_lifted_one_is_repaid_by_an_adjustment(world):
    books = Books(world).load()
    with refused("OUT_OF_ORDER"):
        books.issue_now("PRELIMINARY")
    assert figures(books.submit().issue("PRELIMINARY").amounts) == ("12000.00", "4000.00", "8000.00")
    assert [b.withheld_php for b in books.close_case("ALPHA", lifted=1)] == ["1000.00"]
    books.close_case("BETA")
    with refused("OUT_OF_ORDER"):
        books.issue_now("FINAL")
    assert figures(books.issue("ADJUSTMENT").change) == ("0.00", "-1000.00", "1000.00")
    assert figures(books.issue("FINAL").amounts) == ("12000.00", "3000.00", "9000.00")
    assert books.standing().closed


def test_a_regional_price_is_that_of_the_resources_own_grid(world):
    """12 MW for an interval is 1 MWh, so each line's amount is its price."""
    books = Books(world).load()
    when = f"{books.day} 02:00:00"
    world.upload(csv(SCHEDULES, [f"{when},CLUZ,ALPHA_2,Fr,12,", f"{when},CMIN,BETA_2,Fr,12,"]))
    prices = [f"{when},CLUZ,Fr,100", f"{when},CVIS,Fr,200", f"{when},CMIN,Fr,300"]
    world.upload(csv("TIME_INTERVAL,REGION_NAME,COMMODITY_TYPE,PRICE", prices))
    lines = lines_of(books, books.submit().issue("PRELIMINARY")).filter(scheduled_mw=12)
    assert lines.select("resource_name", "amount_centavos").rows() == [("ALPHA_2", 10_000), ("BETA_2", 30_000)]


def test_a_penalty_follows_the_latest_schedule_and_then_stays(world):
    books = Books(world).stated()
    set_schedule(books, "First", fixed_php="100")
    set_schedule(books, "Second", fixed_php="200")
    books.close_case("ALPHA")
    set_schedule(books, "Third", withheld_multiple="0.5")
    books.close_case("BETA")
    assert penalties(books) == {"ALPHA": ("Second", "200.00"), "BETA": ("Third", "1000.00")}


@pytest.mark.parametrize(
    "tier",
    [{"fixed_php": "-0.01"}, {"withheld_multiple": "-1"}, {"fixed_php": "5", "withheld_multiple": "-0.5"}, {}],
)
def test_a_penalty_cannot_be_negative_or_unstated(world, tier):
    with refused("BAD_FIELD", "not negative"):
        set_schedule(Books(world), "Wrong", **tier)


def test_a_statement_warns_of_a_schedule_that_contradicts_the_register(world):
    books = Books(world).load()
    world.upload(csv(SCHEDULES, [f"{books.day} 02:00:00,CMIN,ALPHA_2,Fr,1200,100"]))
    above, elsewhere = books.submit().issue("PRELIMINARY").warnings
    assert "1200 MW" in above and "rating of 60 MW" in above
    assert "scheduled on MINDANAO" in elsewhere and "registered on LUZON" in elsewhere


def test_a_draft_that_comes_whole_is_priced_as_a_statement_is(world):
    month = Books(world).load()
    draft = month.findings.DraftStatement(
        pb.DraftStatementRequest(request_id=new_id(), findings=month.found(0))
    ).statement
    assert (draft.draft, draft.amounts.withheld_php, draft.document_count) == (True, "4000.00", 4)


@pytest.mark.parametrize(("is_paid_first", "withheld_php"), [(False, "4000.00"), (True, "3500.00")])
def test_a_lift_that_is_taken_back_stays_only_if_a_statement_has_paid_it(world, is_paid_first, withheld_php):
    """The superseding report may reach settlement just after the statement, though compliance took it to be in time."""
    month = Books(world).stated()
    month.close_case("ALPHA")
    month.close_case("BETA", lifted=1)
    if is_paid_first:
        month.issue("ADJUSTMENT")
    whose = {"case_id": month.case_id("BETA"), "billing_period": month.name, "provider": "BETA"}
    taken_back = pb.SubmitOutcomeRequest(request_id=new_id(), version=1, standing=month.breaches("BETA"), **whose)
    month.findings.SubmitOutcome(taken_back)
    assert month.issue("FINAL").amounts.withheld_php == withheld_php


def test_a_statement_names_a_day_that_lacks_one_grids_schedules(world):
    books = Books(world).load()
    next_day = f"{books.name}-11"
    world.upload(
        csv(
            SCHEDULES,
            [f"{next_day} 02:00,{region},{name},Fr,1,100" for region, name in (("CLUZ", "ALPHA_2"), ("CVIS", "ISLE"))],
        )
    )
    findings = books.found()
    findings.trading_days.append(next_day)
    books.findings.SubmitFindings(pb.SubmitFindingsRequest(request_id=new_id(), findings=findings))
    gaps = [each for each in books.issue("PRELIMINARY").warnings if "no reserve schedule" in each]
    assert gaps == [f"Visayas has no reserve schedule on 10 {books.period.title}, and has some on other days."]
