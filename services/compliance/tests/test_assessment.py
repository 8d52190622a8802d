import random
from datetime import date
from decimal import Decimal

import polars as pl
import pytest

from asmon.compliance.v1 import assessment_pb2 as pb
from asmon.compliance.v1 import verdicts_pb2
from asmon_cli._demo.simulator import Market, Plant
from asmon_cli._demo.writing import joined, write_files
from asmon_cli._output.terminal import field_text
from asmon_cli._runs import runs
from asmon_kit.calling.client import all_pages
from asmon_kit.market.time import parse_time, stamp
from asmon_kit.messages.wire import DATASET, ROLE, Key
from tests.support.month import ALL, CERTIFICATION, SCHEDULES, STATUS, Month, csv
from tests.support.world import refused

DIR = "UNIT,INSTRUCTION,INSTRUCTION_TIME,MW_FROM,MW_TO,CATEGORY,REMARKS"


def assess(world, first, last=None, rulebook="", **fields):
    eco = world.party("ECO")
    return runs.await_run(
        eco, runs.create_run(eco, rulebook, first_day=str(first), last_day=str(last or first), **fields)
    )


def exported(world, run, party="ECO"):
    return pl.concat(rows for _, rows in runs.verdict_days(world.party(party), run))


def changes(world, before, after):
    responses = world.party("ECO").assessment.CompareRuns(
        pb.CompareRunsRequest(before_run_id=before.run_id, after_run_id=after.run_id)
    )
    paths = (
        "key.resource_name",
        "before.outcome",
        "after.outcome",
        "before.withheld_php",
        "after.withheld_php",
        "after.amount_php",
        "cause_revisions",
    )
    return [tuple(field_text(change, path) for path in paths) for response in responses for change in response.changes]


def explain(world, run, key, party="ECO"):
    (response,) = world.party(party).assessment.ExplainVerdicts(
        pb.ExplainVerdictsRequest(run_id=run.run_id, keys=[key])
    )
    return response.explanation


def test_a_run_counts_prices_and_says_who_owes_what(world):
    month = Month(world).load(silent=["BETA_2"])
    run = assess(world, month.day)
    assert run.counts == pb.Counts(breach=6, review=2, no_data=4, compliant=4)
    assert [(DATASET.name(gap.dataset), ROLE.name(gap.owed_by), gap.interval_count) for gap in run.data_gaps] == [
        ("OUTPUT", "SO", 4)
    ]
    assert "28 February 2025" in run.notes[0]
    rows = exported(world, run)
    assert (rows["amount_centavos"].sum(), rows["withheld_centavos"].sum()) == (1_200_000, 400_000)
    assert rows.filter(pl.col("outcome") != "COMPLIANT")["reason"].str.ends_with(".").all()
    assert set(explain(world, run, month.key("ALPHA_1", "01:05")).revisions) == set(month.revisions.values())


@pytest.mark.parametrize("page_size", [1, 3, 4, 16, 17])
def test_pages_of_verdicts_miss_and_repeat_nothing(world, page_size):
    month = Month(world, "2029-01").load()
    run = assess(world, month.day)
    for outcome, count in ((None, 16), (verdicts_pb2.OUTCOME_BREACH, 6)):
        request, found = pb.ListVerdictsRequest(run_id=run.run_id, page_size=page_size, outcome=outcome), []
        while (page := world.party("ECO").assessment.ListVerdicts(request)).next_page_token:
            found += page.verdicts
            request.page_token = page.next_page_token
        keys = [Key.of(verdict.key) for verdict in (*found, *page.verdicts)]
        assert (keys, len(keys)) == (sorted(set(keys)), count)


def test_a_correction_marks_what_is_stale_and_the_new_run_names_each_change_and_its_cause(world):
    month = Month(world).load()
    before = month.assess()
    status = month.correct_status("BETA_1", "01:15", "ONLINE")
    price = world.upload(csv(SCHEDULES, [f"{month.day} 01:05,CLUZ,ALPHA_1,Fr,10,2400"])).revision
    world.upload(csv(STATUS, [f"{month.period}-20 01:00:00,BETA_2,OFFLINE"]))
    stale = all_pages(month.eco.assessment.ListStaleResults, pb.ListStaleResultsRequest(run_id=before.run_id))
    assert [(result.resource_name, list(result.revisions)) for result in stale] == [
        ("ALPHA_1", [price]),
        ("BETA_1", [status]),
    ]
    after = month.assess()
    assert changes(world, before, after) == [
        ("ALPHA_1", "BREACH", "BREACH", "1,000.00", "2,000.00", "2,000.00", str(price)),
        ("BETA_1", "BREACH", "COMPLIANT", "500.00", "0.00", "500.00", str(status)),
    ]
    assert [month.eco.assessment.GetRun(pb.GetRunRequest(run_id=run.run_id)).run.stale for run in (before, after)] == [
        True,
        False,
    ]
    for run in (before, after):
        repeated = runs.await_run(month.eco, runs.create_run(month.eco, repeat_run_id=run.run_id))
        assert exported(world, repeated).equals(exported(world, run))


def test_a_decision_survives_a_new_run_only_while_its_evidence_is_the_same(world):
    month = Month(world).load()
    month.assess()
    assert month.decide(ALL, "BREACH") == 2
    world.upload(csv("TIMESTAMP,RESOURCE_NAME,ACTUAL_MW", [f"{month.day} 01:07:00,ALPHA_2,12"]))
    month.assess()
    reviews = month.verdicts(outcome=verdicts_pb2.OUTCOME_REVIEW)
    assert [(field_text(verdict, "decision.outcome"), list(verdict.decision.clauses)) for verdict in reviews] == [
        ("BREACH", ["5.4.4"]),
        ("", []),
    ]
    assert exported(world, month.run)["withheld_centavos"].sum() == 500_000


def test_a_held_value_from_weeks_before_counts_and_its_revision_is_noticed(world):
    month = Month(world).load()
    world.upload(csv(SCHEDULES, [f"{month.period}-24 12:00,CLUZ,BETA_1,Fr,10,600"]))
    late = f"{month.period}-24"
    assert assess(world, late).counts.breach == 1
    month.correct_status("BETA_1", "09:00", "ONLINE")
    assert assess(world, late).counts == pb.Counts(no_data=1)


def test_each_side_of_30_august_2024_has_its_rulebook_and_two_can_be_compared(world, tmp_path):
    world.upload(csv(CERTIFICATION, ["CELL,P,LUZON,BESS,60,REGULATING,20,0.1,2,2024-01-01"]))
    world.upload(csv("TIMESTAMP,RESOURCE_NAME,MODE", ["2024-08-01 00:00:00,CELL,GCM"]))
    world.upload(csv(SCHEDULES, [f"2024-08-30 00:0{minute},CLUZ,CELL,Ru,10,1200" for minute in (0, 5)]))
    days = "2024-08-29", "2024-08-30"
    by_date = assess(world, *days)
    listed = world.party("ECO").assessment.ListVerdicts(pb.ListVerdictsRequest(run_id=by_date.run_id)).verdicts
    assert [(verdict.rulebook, field_text(verdict, "outcome")) for verdict in listed] == [
        ("asmm-1.1", "NO_DATA"),
        ("asmm-2024-08", "BREACH"),
    ]
    assert changes(world, by_date, assess(world, *days, "asmm-2024-08")) == [
        ("CELL", "NO_DATA", "BREACH", "0.00", "1,000.00", "1,000.00", "")
    ]
    (own := tmp_path / "own.toml").write_text(
        'name = "lenient"\nextends = "asmm-2024-08"\n[parameters]\nmax_battery_droop_pct = 2\n'
    )
    lenient = assess(world, *days, str(own))
    own.unlink()
    repeated = runs.await_run(world.party("ECO"), runs.create_run(world.party("ECO"), repeat_run_id=lenient.run_id))
    assert (list(repeated.rulebooks), repeated.counts) == (["lenient"], pb.Counts(no_data=2))


def test_a_chain_of_calls_is_followed_back_for_as_long_as_it_runs(world):
    # A row every 20 hours: each second one only reports on an open call, so which open calls depends on the first.
    hours = range(0, 201, 20)
    times = [f"2028-03-{1 + hour // 24:02} {hour % 24:02}:00" for hour in hours]
    world.upload(
        f"Luzon\n01Mar2028-12Mar2028\n{DIR}\n" + "".join(f"CHAIN,,{time},8,8,DISPATCHABLE RESERVE,\n" for time in times)
    )
    world.upload(csv(STATUS, ["2028-02-01 00:00:00,CHAIN,OFFLINE"]))
    world.upload(csv(SCHEDULES, [f"2028-03-09 {time},CLUZ,CHAIN,Dr,8,1200" for time in ("07:00", "08:20")]))
    run = assess(world, "2028-03-09")
    assert exported(world, run)["clauses"].to_list() == ["5.5.4", "5.5.2 5.5.4"]
    explanation = explain(world, run, Key("CHAIN", "DISPATCHABLE", parse_time("2028-03-09T07:00")).message())
    assert [field_text(explanation, path) for path in ("findings.cause_time", "calls.start_time")] == [
        "2028-03-09 08:15",
        "2028-03-09 08:00",
    ]


def simulated(prefix):
    plants = [
        Plant(f"{prefix}_GCM", "P", "VISAYAS", "HYDRO", 120, "REGULATING", 20, fault="weak", fault_days=(1, 2)),
        Plant(f"{prefix}_AGC", "P", "VISAYAS", "GAS", 200, "REGULATING", 25, "AGC", fault="stuck", fault_days=(1, 2)),
    ]
    # Two hours across midnight.
    market = Market(plants, first_hour=23, hours=2, sample_ms=2000)
    return joined([market.day(date(2027, 5, 1))]) | {"certification": market.certification(date(2027, 1, 1))}


def test_splitting_and_reordering_files_and_runs_changes_nothing(world, tmp_path):
    first, last, chance = date(2027, 5, 1), date(2027, 5, 2), random.Random(7)
    for path in write_files(simulated("X"), tmp_path / "whole", first, last):
        world.upload(path.read_text())
    pieces = []
    for path in (tmp_path / "whole").iterdir():
        header, *rows = path.read_text().replace("X_", "Y_").splitlines()
        if not path.name.startswith("DIR"):
            chance.shuffle(rows)
            pieces += [csv(header, rows[n::3]) for n in range(3)]
    for text in chance.sample(pieces, len(pieces)):
        world.upload(text)
    days = pl.concat(exported(world, assess(world, day, rulebook="asmm-2024-08-comment")) for day in (first, last))
    whole = exported(world, assess(world, first, last))
    assert whole.equals(days)
    one, other = (
        whole.filter(pl.col("resource_name").str.starts_with(prefix)).drop("resource_name") for prefix in "XY"
    )
    assert one.equals(other)
    assert {"5.6.1", "5.7.1", ""} == set(one["clauses"])

    run = assess(world, first, last)
    for resource, evidence, trace, words in (
        ("X_GCM", "events", "FREQUENCY", "Static gain = 120 MW / (4% x 60 Hz) = 50 MW/Hz"),
        ("X_AGC", "commands", "SETPOINT", "The 63% level"),
    ):
        breach = whole.filter(resource_name=resource, outcome="BREACH").row(0, named=True)
        explanation = explain(world, run, Key(resource, "REGULATING", breach["interval_end_time"]).message(), "P")
        assert getattr(explanation, evidence)
        assert trace in field_text(explanation, "traces.dataset")
        assert words in explanation.steps[0].text


@pytest.mark.usefixtures("between_upkeeps")
def test_a_missing_price_stops_the_statement_and_a_regional_one_mends_it(world):
    month = Month(world).load()
    world.upload(csv(SCHEDULES, [f"{month.day} 01:05,CLUZ,ALPHA_1,Fr,10,"]))
    world.upload(
        f"TIME_INTERVAL,RESOURCE_NAME,COMMODITY_TYPE,BCQ_MW\n{month.day} "
        f"01:05,BETA_1,Fr,12\n{month.day} 01:10,BETA_1,Fr,4\n"
    )
    run = assess(world, month.day)
    assert exported(world, run)["amount_centavos"].null_count() == 1
    with refused("MISSING_PRICE", f"ALPHA_1 FR {month.day} 01:05"):
        runs.draft_statements(month.eco, run)
    world.upload(f"TIME_INTERVAL,REGION_NAME,COMMODITY_TYPE,PRICE\n{month.day} 01:05,CLUZ,Fr,10.01\n")
    (statement,) = runs.draft_statements(month.eco, assess(world, month.day))
    # ALPHA_1: 10 x 10.01 / 12 = 8.34, and 1000. BETA_1: nothing, 6 x 50, and twice 500.
    assert [(entry.amounts.withheld_php, Decimal(entry.contracted_breach_mwh)) for entry in statement.providers] == [
        ("1008.34", 0),
        ("1300.00", Decimal("1.333333")),
    ]
    assert "BCQ-SO is above the schedule of BETA_1" in statement.warnings[0]
    assert not statement.days_without_bcq
    assert len(runs.await_documents(month.eco, statement)) == 4
    assert not month.documents(party="ALPHA")


def test_under_issue_1_1_a_call_delivered_before_midnight_stays_delivered(world):
    minutes = [parse_time("2023-08-09 20:00") + 60_000 * n for n in range(300)]
    for text in (
        csv(SCHEDULES, ["2023-08-10 00:30,CLUZ,NIGHT,Dr,20,600"]),
        "Luzon\n09Aug2023-10Aug2023\nUNIT,INSTRUCTION,INSTRUCTION_TIME,MW_FROM,MW_TO,CATEGORY,REMARKS\n"
        "NIGHT,,2023-08-09 20:00,0,20,DISPATCHABLE RESERVE,",
        "TIMESTAMP,RESOURCE_NAME,STATUS\n2023-08-09 20:00:00,NIGHT,ONLINE",
        csv(
            "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW",
            (f"{stamp(time)},NIGHT,{20 if n < 120 else 15}" for n, time in enumerate(minutes)),
        ),
    ):
        world.upload(text)
    assert assess(world, "2023-08-10").counts.compliant == 1
