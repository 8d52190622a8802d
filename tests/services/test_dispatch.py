"""The Dispatch Protocol's procedures and the regulation study, over gRPC."""

import math

import pytest

from asmon.compliance.v1 import advisory_pb2, assessment_pb2
from asmon.ingest.v1 import datasets_pb2
from asmon.ingest.v1 import discrepancies_pb2 as pb
from asmon.settlement.v1 import recovery_pb2
from asmon_kit.calling.client import all_pages
from asmon_kit.market.time import parse_time, stamp
from asmon_kit.messages.wire import millis, timestamp
from asmon_kit.party.client import new_id, wait_for
from tests.support.commands import ASMON, shell
from tests.support.month import CERTIFICATION, SCHEDULES, Month, csv
from tests.support.world import World, refused

DIR = "UNIT,INSTRUCTION,INSTRUCTION_TIME,MW_FROM,MW_TO,CATEGORY,REMARKS"
PROFILES = "RESOURCE_NAME,PARTICIPANT,GRID,DISPATCH_CLASS,AVAILABILITY,PMIN_MW,EFFECTIVE_FROM"
OFFERS = "TIME_INTERVAL,REGION_NAME,RESOURCE_NAME,COMMODITY_TYPE,BLOCK,OFFER_MW,PRICE"


def at(text):
    return timestamp(parse_time(text))


def seconds(start, count, step):
    return [(n, stamp(parse_time(start) + 1000 * n)) for n in range(0, count + 1, step)]


def test_a_discrepancy_from_report_to_a_new_verdict_and_each_deadline(tmp_path):
    report = csv(
        f"Luzon\n01Jul2024-07Jul2024\n{DIR}",
        [
            "PEAKER,,2024-07-03 01:01,0,0,GENERATOR PROBLEM/TROUBLE/TRIPPING,",
            "PEAKER,,2024-07-03 01:00,0,8,DISPATCHABLE RESERVE,",
        ],
    )
    with World(tmp_path, {"UPKEEP_CRON": "* * * * * *"}) as world:
        mo, so, eco, owner = (world.party(party) for party in ("MO", "SO", "ECO", "GENCO"))

        def step(client, name, **fields):
            return getattr(client.discrepancies, name)(getattr(pb, f"{name}Request")(request_id=new_id(), **fields))

        def complain(client=owner, **fields):
            return step(
                client,
                "ReportDiscrepancy",
                grid="GRID_LUZON",
                resource_name="PEAKER",
                grounds="Our log differs",
                **fields,
            ).discrepancy

        def finished_runs():
            found = all_pages(eco.assessment.ListRuns, assessment_pb2.ListRunsRequest())
            return [
                run
                for run in found
                if run.first_day <= "2024-07-03" <= run.last_day and run.state == run.STATE_SUCCEEDED
            ]

        world.move_to("2024-07-09T09:00")
        world.upload(csv(CERTIFICATION, ["PEAKER,GENCO,LUZON,DIESEL,10,DISPATCHABLE,8,,,2024-01-01"]))
        world.upload(csv(SCHEDULES, ["2024-07-03 01:05,CLUZ,PEAKER,Dr,8,1200"]))
        world.upload(report)
        published = step(mo, "PublishInstructionReport", grid="GRID_LUZON", trading_day="2024-07-03").report
        assert (stamp(millis(published.final_time)), published.late) == ("2024-07-24 00:00:00", False)
        wait_for("the first assessment", finished_runs, 60)

        world.move_to("2024-07-12T09:00")
        with refused("NOT_FOUND"):
            complain(world.party("BETA"), wrong_time=at("2024-07-03 01:01"))
        wrong = complain(wrong_time=at("2024-07-03 01:01"))
        missing = complain(
            right_row=datasets_pb2.InstructionRow(
                resource_name="PEAKER", time=at("2024-07-04 09:00"), from_mw=0, to_mw=5, category="RTD"
            )
        )
        assert stamp(millis(wrong.refer_due_time)) == "2024-07-17 00:00:00"
        with refused("OUT_OF_ORDER"):
            step(so, "ValidateDiscrepancy", discrepancy_id=wrong.discrepancy_id, valid=True, reason="Early")
        for discrepancy in (wrong, missing):
            step(mo, "ReferDiscrepancy", discrepancy_id=discrepancy.discrepancy_id)
        revision = step(
            so, "ValidateDiscrepancy", discrepancy_id=wrong.discrepancy_id, valid=True, reason="Wrong unit"
        ).discrepancy.revision
        wait_for("the new assessment", lambda: [run for run in finished_runs() if run.revision >= revision], 60)
        by_revision = sorted(finished_runs(), key=lambda run: run.revision)
        before, after = (
            eco.assessment.ListVerdicts(assessment_pb2.ListVerdictsRequest(run_id=by_revision[n].run_id)).verdicts[0]
            for n in (0, -1)
        )
        assert before.outcome != after.outcome

        world.move_to("2024-07-27T00:01")
        with refused("DEADLINE_PASSED"):
            complain(wrong_time=at("2024-07-03 01:00"))
        with refused("DEADLINE_PASSED"):
            step(so, "ValidateDiscrepancy", discrepancy_id=missing.discrepancy_id, valid=True, reason="Late")
        with refused("REPORT_FINAL"):
            world.upload(report)
        listed = owner.discrepancies.ListDiscrepancies(pb.ListDiscrepanciesRequest()).discrepancies
        assert [found.state for found in listed] == [wrong.STATE_VALID, wrong.STATE_UNANSWERED]
        assert not world.party("BETA").discrepancies.ListDiscrepancies(pb.ListDiscrepanciesRequest()).discrepancies
        time = at("2024-07-04 09:05")
        owner.claims.FileClaim(
            recovery_pb2.FileClaimRequest(
                request_id=new_id(),
                resource_name="PEAKER",
                category="CATEGORY_MUST_RUN",
                first_interval_end_time=time,
                last_interval_end_time=time,
                claimed_php_per_mwh="1",
                grounds="It ran",
            )
        )
        assert mo.claims.ListClaims(recovery_pb2.ListClaimsRequest()).claims[0].open_to_dispute


def test_every_check_on_one_day(world):
    day, times = "2024-07-10", seconds("2024-07-10 09:55", 600, 2)
    classes = {"COAL": "SCHEDULED", "OIL": "SCHEDULED", "GAS": "SCHEDULED", "WIND": "MUST_DISPATCH", "NEW": "TESTING"}
    world.move_to("2024-07-08T09:00")
    world.upload(
        csv(PROFILES, [f"{name},{name}CO,LUZON,{kind},BREAKER,0,2024-07-01" for name, kind in classes.items()])
    )
    world.upload(
        csv("TIME_INTERVAL,RESOURCE_NAME,TEST_MW", (f"{time},NEW,5" for _, time in seconds(day, 86400, 300)[1:])),
        "NEWCO",
    )
    world.move_to("2024-07-09T13:01")
    nomination = csv(
        "TIME_INTERVAL,RESOURCE_NAME,NOMINATED_MW", (f"{time},WIND,5" for _, time in seconds(day, 86400, 300)[1:])
    )
    with refused("WRONG_SOURCE", "not registered to you"):
        world.upload(nomination, "NEWCO")
    world.upload(nomination, "WINDCO")
    world.move_to("2024-07-11T09:00")
    for text in (
        csv(CERTIFICATION, ["GAS,GASCO,LUZON,GAS,100,REGULATING,20,0,5,2024-07-01"]),
        csv(
            "END_TIME,REFERENCE_NAME,MW",
            [
                f"{day} 10:05,{name},{mw}"
                for name, mw in (("COAL_EN", 100), ("OIL_EN", 0), ("GAS_EN", 50), ("GAS_RU", 10))
            ],
        ),
        csv(
            OFFERS,
            [f"{day} 10:05,CLUZ,{offer}" for offer in ("COAL,En,1,150,2000", "OIL,En,1,40,9000", "GAS,Ru,1,15,500")],
        ),
        csv(f"Luzon\n10Jul2024-10Jul2024\n{DIR}", [f"OIL,,{day} 10:40,0,20,MOT RAISE,"]),
        csv("TIMESTAMP,RESOURCE_NAME,MODE", [f"{day} 09:00,GAS,AGC"]),
        csv("TIMESTAMP,RESOURCE_NAME,DESIRED_MW", [f"{day} 10:01,GAS,65"]),
        csv("TIMESTAMP,GRID,FREQUENCY_HZ", (f"{time},LUZON,{59.6 if 360 <= n < 480 else 60}" for n, time in times)),
        csv("TIMESTAMP,RESOURCE_NAME,ACTUAL_MW", (f"{time},COAL,{100 if n < 400 else 80}" for n, time in times)),
        csv(
            "UPDATE_NAME,DEPLOYMENT_DAY,URGENCY,DESCRIPTION,STEP,DONE_TIME",
            ["BAY,2024-07-17,NORMAL,A bay,GRID_NOTICE,2024-07-11 08:00"],
        ),
    ):
        world.upload(text)

    def advice(party):
        (response,) = world.party(party).advisory.CheckDispatch(
            advisory_pb2.CheckDispatchRequest(first_day=day, last_day=day)
        )
        return {(found.Check.Name(found.check)[6:], found.subject): found.detail for found in response.advice}

    expected = {
        ("OFF_FREQUENCY", "COAL"): "fell by 20 MW",
        ("AGC_LIMITS", "GAS"): "65 MW lay outside 50 to 60 MW",
        ("MERIT_ORDER", "OIL"): "past 50 MW of COAL",
        ("OFFER_CAPACITY", "GAS"): "offered 15 MW",
        ("SUBMISSION_TIME", "WIND"): "complete at 2024-07-09 13:01",
        ("NETWORK_MODEL", "BAY"): "GRID_NOTICE",
        ("REQUIREMENT", ""): "Not checked",
        ("RAMP_RATE", "GAS"): "Not checked",
        ("FOLLOWING_SCHEDULE", ""): "Not checked",
    }
    found = advice("ECO")
    assert found.keys() == expected.keys()
    assert [found[key] for key, words in expected.items() if words not in found[key]] == []
    assert {subject for _, subject in advice("GASCO")} == {"GAS"}
    assert not advice("OILCO")
    mo = world.party("MO").advisory
    table = mo.GetMeritOrder(
        advisory_pb2.GetMeritOrderRequest(grid="GRID_LUZON", interval_end_time=at(f"{day} 11:00"))
    ).blocks
    assert [(block.resource_name, block.block_mw) for block in table] == [
        ("GAS", 50),
        ("COAL", 100),
        ("COAL", 50),
        ("OIL", 40),
    ]
    shown = shell(ASMON, "dispatch", "merit-order", "luzon", f"{day}T11:00", "--as", "MO", "--data", world.folder.path)
    assert shown.stdout.index("GAS") < shown.stdout.index("COAL") < shown.stdout.index("OIL")
    report = mo.GetNetworkReport(advisory_pb2.GetNetworkReportRequest(billing_period="2024-07"))
    assert [step.step for step in report.steps if step.late] == ["GRID_NOTICE"]


def test_the_study_scores_and_redistributes_without_touching_the_statement(world):
    """Both are paid 12 x 1000. GOOD follows its signal, and WEAK gives half of it: a precision of 0.5."""
    month = Month(world).on(0, 27)
    day, shares = month.day, {"GOOD": 1, "WEAK": 0.5}
    signal = {time: math.copysign(8, math.sin(n / 100 + 0.01)) for n, time in seconds(f"{day} 00:50", 4800, 10)}
    ends = [time for _, time in seconds(f"{day} 00:50", 4800, 300)]
    for text in (
        csv(CERTIFICATION, [f"{name},{name}CO,LUZON,HYDRO,90,REGULATING,10,0,5,{day}" for name in shares]),
        csv(
            SCHEDULES,
            [f"{t},CLUZ,{name},En,50,0" for name in shares for t in ends]
            + [f"{t},CLUZ,{name},Ru,10,1200" for name in shares for t in ends[3:15]],
        ),
        csv("TIMESTAMP,RESOURCE_NAME,MODE", [f"{day} 00:00,{name},AGC" for name in shares]),
        csv(
            "TIMESTAMP,RESOURCE_NAME,DESIRED_MW",
            [f"{t},{name},{50 + mw}" for name in shares for t, mw in signal.items()],
        ),
        csv(
            "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW",
            [f"{t},{name},{50 + share * mw}" for name, share in shares.items() for t, mw in signal.items()],
        ),
        csv(
            "TRADING_DAY,RESOURCE_NAME,SIGNAL,CAPABILITY_MW,CAPABILITY_PRICE,PERFORMANCE_PRICE,LOST_OPPORTUNITY_PRICE",
            [f"{day},GOOD,SLOW,10,100,0,0"],
        ),
        csv("RESOURCE_NAME,TEST_START,ASSIGNED_MW,FIRST_MOVE", [f"GOOD,{day} 09:00,10,RAISE"]),
    ):
        world.upload(text)
    month.assess()
    month.furnish()
    month.feedback()
    month.consolidate()
    month.issue("PRELIMINARY")
    month.await_turn("FINAL")
    before = month.standing()
    request = advisory_pb2.StudyRegulationRequest(billing_period=month.name, factor="FACTOR_WITH_PRECISION")
    good, weak = (response.result for response in month.eco.advisory.StudyRegulation(request))
    assert [good.score, weak.score, weak.effectiveness_factor] == pytest.approx([1, 2.5 / 3, 0.75])
    assert (good.paid_php, good.redistributed_php, weak.redistributed_php) == ("12000.00", "13714.29", "10285.71")
    assert (good.grade, weak.grade, good.capability_php, weak.capability_php) == ("A", "C", "1000.00", "")
    assert not good.area_tests[0].HasField("score_pct")
    assert month.standing() == before
