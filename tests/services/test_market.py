"""What spans periods or services: the market's figures, a day without schedules, and a negative price."""

import pytest

from asmon.compliance.v1 import market_pb2 as pb
from asmon_cli._runs import runs
from asmon_kit.messages.wire import DATASET
from tests.support.month import SCHEDULES, Month, csv, month_files
from tests.support.world import refused

pytestmark = pytest.mark.extended


def figures(rows, *names):
    return {row.name: tuple(getattr(row, name) for name in names) for row in rows}


def test_the_market_adds_up_two_periods(world):
    """In each, ALPHA_1 has two breaches at 1,000 and BETA_1 four at 500. In the first, ALPHA wins one and loses one."""
    first = Month(world).notified()
    first.set_penalties(fixed_php="70")
    first.file("ALPHA")
    first.rule("ALPHA", "LIFTED", first.pick("ALPHA_1", "01:05"))
    first.rule("ALPHA", "STANDS", first.pick("ALPHA_1", "01:10"))
    first.report("ALPHA")
    first.confirmed("BETA").issue("ADJUSTMENT")
    second = Month(world).notified().confirmed("BETA")
    second.documents("SPECIFIED_PENALTY", count=1)

    market = first.eco.market.GetMarket(pb.GetMarketRequest(first_period=first.name, last_period=second.name))
    pesos = "breach_count", "in_breach_php", "withheld_php", "repaid_php"
    assert figures(market.providers, *pesos, "penalty_php") == {
        "BETA": (8, "4000.00", "4000.00", "0.00", "140.00"),
        "ALPHA": (3, "3000.00", "3000.00", "1000.00", "70.00"),
    }
    assert figures(market.periods, "breach_count", "confirmed_count") == {first.name: (5, 5), second.name: (6, 4)}
    assert figures(market.grids, *pesos) == {"LUZON": (11, "7000.00", "7000.00", "1000.00")}
    assert [(row.name, row.provider, row.breach_count) for row in market.plants[:2]] == [
        ("BETA_1", "BETA", 8),
        ("ALPHA_1", "ALPHA", 3),
    ]
    assert [(row.clause, row.breach_count, row.in_breach_php) for row in market.clauses] == [("5.4.4", 11, "7000.00")]
    assert figures(market.repeat_offenders, "confirmed_periods") == {"BETA": ([first.name, second.name],)}
    assert (market.total.ruled_count, market.total.lifted_pct, market.total.gross_php) == (2, 50, "24000.00")

    only = pb.GetMarketRequest(first_period=second.name, last_period=second.name)
    alone = first.eco.market.GetMarket(only)
    assert (alone.total.breach_count, alone.total.HasField("lifted_pct"), len(alone.repeat_offenders)) == (6, False, 0)
    with refused("BAD_FIELD", "must not come before"):
        first.eco.market.GetMarket(pb.GetMarketRequest(first_period=second.name, last_period=first.name))

    # Each period's one day came on the 27th, long after it was due, and its log never came.
    asked = pb.GetPunctualityRequest(first_period=first.name, last_period=second.name)
    counts = {
        DATASET.name(row.dataset): (row.on_time_count, row.late_count, row.incomplete_count)
        for row in first.eco.market.GetPunctuality(asked).datasets
    }
    assert (counts["OUTPUT"], counts["DISPATCH_INSTRUCTIONS"], counts["CERTIFICATION"]) == (
        (0, 2, 0),
        (0, 0, 2),
        (2, 0, 0),
    )


def test_a_day_with_telemetry_and_no_schedules_is_named_to_all_who_act_on_its_period(world):
    month = Month(world).load()
    stray = f"{month.name}-12"
    world.upload(month_files(stray)["output"])
    day = f"12 {month.period.title}"
    assert [day in each.step for each in month.due("MO") if each.subject_id == "SCHEDULES"] == [True]
    month.assess()
    month.furnish()
    month.feedback()
    said = f"There is telemetry and no schedule for {day}, so nothing is paid or judged there."
    assert said in month.consolidate().warnings
    statement = month.on(2, 1).issue("PRELIMINARY")
    assert (list(statement.days_without_schedules), said in statement.warnings) == ([stray], True)
    assert said in month.content(month.documents("PRELIMINARY_STATEMENT")[0]).notes

    world.upload(month_files(stray)["schedules"])
    assert [each for each in month.due("MO") if each.subject_id == "SCHEDULES"] == []


def test_a_breach_at_a_negative_price_has_nothing_at_stake_anywhere(world):
    """Two of BETA_1's four lines are -500 in place of 500."""
    month = Month(world).load()
    world.upload(csv(SCHEDULES, [f"{month.day} {time},CLUZ,BETA_1,Fr,10,-600" for time in ("01:05", "01:10")]))
    run = month.assess()
    ((_, verdicts),) = runs.verdict_days(month.eco, run)
    own = verdicts.filter(resource_name="BETA_1").sort("interval_end_time")
    assert own.select("amount_centavos", "withheld_centavos").rows() == [(-50_000, 0)] * 2 + [(50_000, 50_000)] * 2
    (flag,) = month.documents("BREACH_FLAG", "BETA", 1)
    assert month.content(flag).breaches.withheld_php == "1000.00"
    market = month.eco.market.GetMarket(pb.GetMarketRequest(first_period=month.name, last_period=month.name))
    assert figures(market.providers, "gross_php", "in_breach_php")["BETA"] == ("2000.00", "1000.00")
