"""Doubts, instructions and fingerprints, from stored data to the notice."""

import csv as csv_module
import io
from datetime import datetime, timedelta

import pytest

from asmon.common.v1 import common_pb2
from asmon.compliance.v1 import assessment_pb2 as pb
from asmon.compliance.v1 import cycle_pb2, verdicts_pb2
from asmon.notices.v1 import notices_pb2
from asmon_cli._output.terminal import field_text
from asmon_cli._runs import runs
from asmon_kit.messages.wire import DATASET
from asmon_kit.party.client import new_id
from tests.support.commands import csv_rows
from tests.support.faulty_month import FaultyMonth, faulty_files, standing
from tests.support.month import ALL, CERTIFICATION, SCHEDULES, STATUS, csv
from tests.support.world import refused

SIGN, CLOCK = common_pb2.DOUBT_CODE_SIGN, common_pb2.DOUBT_CODE_CLOCK


@pytest.fixture
def month(world):
    month = FaultyMonth(world).load()
    month.assess()
    return month


def doubted(month, party="ECO", **filters):
    responses = month.world.party(party).assessment.ReadDoubts(pb.ReadDoubtsRequest(run_id=month.run.run_id, **filters))
    return [
        (*standing([each.verdict]), each.amount_php) for response in responses for each in response.doubted_verdicts
    ]


def test_a_doubt_reaches_the_run_the_export_the_flag_and_the_notice(month, tmp_path):
    run = month.eco.assessment.GetRun(pb.GetRunRequest(run_id=month.run.run_id, price_doubts=True)).run
    assert (run.counts.breach, run.doubted_breach_count, run.doubted_php) == (4, 1, "1000.00")
    assert (
        doubted(month)
        == doubted(month, "ALPHA", codes=[CLOCK, SIGN])
        == [
            ("ALPHA_1 01:05", "1000.00"),
            ("ALPHA_1 01:10", "1000.00"),
        ]
    )
    assert doubted(month, "BETA") == doubted(month, "BETA", provider="ALPHA") == doubted(month, codes=[CLOCK]) == []

    report = runs.write_verdicts(month.eco, run, tmp_path)
    first, *_ = rows = csv_rows(tmp_path / "verdicts.csv")
    assert [row["DOUBTS"] for row in rows] == ["SIGN"] * 2 + [""] * 14
    assert "Doubt SIGN: Output mirrors" in first["REASON"]
    assert (report.total("doubted"), report.total("in_doubt")) == (1, 100_000)

    month.furnish()
    month.feedback()
    answer = month.consolidate()
    assert (answer.breach_count, answer.undecided_doubt_count, answer.undecided_doubt_php) == (4, 1, "1000.00")
    assert [each.verdict.key for each in answer.undecided_doubts] == [month.key("ALPHA_1", "01:05")]
    (entry,) = (entry for entry in month.audit("ALPHA") if entry.action == "DOUBTS_UNDECIDED")
    assert "PHP 1,000.00" in entry.detail
    assert month.on(2, 1).issue("PRELIMINARY").amounts.withheld_php == "4000.00"
    for kind in ("BREACH_FLAG", "NOTICE_OF_BREACH"):
        (document,) = month.documents(kind, "ALPHA", count=1)
        assert [field_text(entry, "doubts.code") for entry in month.content(document).breaches.ranges] == ["SIGN", ""]
        request = notices_pb2.DownloadDocumentRequest(document_id=document.document_id, annex=True)
        annex = b"".join(response.chunk for response in month.eco.notices.DownloadDocument(request)).decode()
        assert [row["DOUBTS"] for row in csv_module.DictReader(io.StringIO(annex))] == ["SIGN", ""]

    month.file("ALPHA", cycle_pb2.Selection(doubted=True))
    case = month.eco.cases.GetCase(cycle_pb2.GetCaseRequest(case_id=month.case("ALPHA").case_id)).case
    assert [interval.claimed for interval in case.intervals] == [True, False]


def test_the_eco_reaches_a_doubted_breach_only_by_name_or_by_its_doubt(month):
    assert month.decide(ALL) == 3
    for selection in (
        ALL,
        cycle_pb2.Selection(resource_name="ALPHA_1"),
        cycle_pb2.Selection(doubt_codes=[CLOCK]),
        cycle_pb2.Selection(doubted=True, resource_name="ALPHA_2"),
        month.pick("ALPHA_2", "01:05"),
    ):
        with refused("NOTHING_SELECTED"):
            month.decide(selection)
    assert month.decide(month.pick("ALPHA_1", "01:05"), "BREACH") == 1
    assert doubted(month, undecided=True) == []
    with refused("NOTHING_SELECTED", "has been decided"):
        month.decide(cycle_pb2.Selection(doubted=True))
    assert month.decide(month.pick("ALPHA_1", "01:05")) == 1
    month.furnish()
    month.feedback()
    answer = month.consolidate(pay_undecided=False)
    assert (answer.breach_count, answer.undecided_doubt_count) == (3, 0)


def test_a_decision_after_consolidation_says_whether_it_needs_another(month):
    def needs_consolidation(outcome):
        fields = {"selection": month.pick("ALPHA_1", "01:05"), "outcome": f"OUTCOME_{outcome}", "reason": "Weighed"}
        request = cycle_pb2.DecideReviewsRequest(request_id=new_id(), billing_period=month.name, **fields)
        return month.eco.cycle.DecideReviews(request).needs_consolidation

    month.furnish()
    month.feedback()
    month.consolidate()
    assert [needs_consolidation(outcome) for outcome in ("BREACH", "COMPLIANT", "BREACH")] == [False, True, False]


def test_the_right_data_settles_a_doubt(month):
    assert month.decide(cycle_pb2.Selection(doubt_codes=[SIGN]), "BREACH") == 1
    month.world.upload(faulty_files(month.day)["output"].replace(",-3", ",3"))
    assert month.assess().doubted_breach_count == 0
    assert [key for key in standing(month.verdicts()) if "ALPHA_1" in key] == []


def test_explanations_show_each_kind_of_evidence(month):
    weak, held, told, odd = month.explain(
        *(
            month.key(*key)
            for key in (("ALPHA_2", "01:05"), ("ALPHA_2", "01:10"), ("BETA_1", "01:15"), ("BETA_2", "01:15"))
        )
    )
    assert set(weak.expected_response.values) == set(held.expected_response.values) == {0, 4}
    assert "does not follow frequency" in weak.fingerprint.summary
    (part,) = held.sustained_responses
    assert (part.wanted_mw, part.given_mw, part.sustained) == (pytest.approx(4), 0, False)
    (instruction,) = told.instructions
    assert (instruction.asked_mw, field_text(instruction, "due_time")[-8:]) == (8, "01:12:05")
    assert (told.findings[0].basis, instruction.HasField("response_time")) == (
        verdicts_pb2.Finding.BASIS_INSTRUCTION,
        False,
    )
    (output,) = (trace for trace in odd.traces if DATASET.name(trace.dataset) == "OUTPUT")
    assert (max(output.values), len(odd.impossible_output_times)) == (30, 1)
    assert "32767 at 01:11:40" in odd.steps[-1].text


def test_a_missing_report_is_counted_and_its_arrival_reassesses_the_day(world):
    month = FaultyMonth(world).load(without=["report"])
    assert (month.assess().unreported_grid_day_count, month.run.counts.breach) == (1, 2)
    world.upload(faulty_files(month.day)["report"])
    assert (month.assess().unreported_grid_day_count, month.run.counts.breach) == (0, 4)


def fingerprints(month, party, resource, **fields):
    request = pb.FitFingerprintsRequest(**{"resource_name": resource, "first_day": month.day} | fields)
    return [
        each
        for response in month.world.party(party).assessment.FitFingerprints(request)
        for each in response.fingerprints
    ]


def test_fingerprints_by_hour_day_and_period_and_a_provider_reads_its_own(world):
    month = FaultyMonth(world).load(without=["schedules"])
    (day,) = fingerprints(month, "BETA", "beta_2")
    assert (day.strength, day.droop_pct, day.delay_s) == pytest.approx((1, 5, 1), abs=0.02)
    assert (day.certified_droop_pct, day.fitted_s, field_text(day, "control")) == (5, 1261, "GCM")
    world.upload(csv("TIMESTAMP,RESOURCE_NAME,MODE", [f"{month.day} 05:00:00,BETA_2,MANUAL"]))
    hours = fingerprints(month, "ECO", "BETA_2", grouping="GROUPING_HOUR")
    assert [hour.HasField("strength") for hour in hours] == [False, True] + [False] * 22
    assert "neither AGC nor a governor" in hours[5].summary
    assert "too little" in hours[2].summary
    days = {"first_day": f"{month.period}-01", "last_day": f"{month.period}-27", "grouping": "GROUPING_PERIOD"}
    this, following = fingerprints(month, "SO", "ALPHA_1", **days)
    assert (this.strength, this.HasField("droop_pct")) == (pytest.approx(-1, abs=0.02), False)
    assert (field_text(following, "start_time"), following.HasField("strength")) == (f"{month.period}-26 00:00", False)

    for party, resource in (("BETA", "ALPHA_1"), ("BETA", "NOBODY"), ("ECO", "NOBODY")):
        with refused("NOT_FOUND", f"resource {resource} ", "on those days"):
            fingerprints(month, party, resource)
    world.upload(csv(CERTIFICATION, [f"BETA_2,ALPHA,LUZON,HYDRO,60,CONTINGENCY,20,0.2,5,{month.period}-11"]))
    assert len(fingerprints(month, "BETA", "BETA_2", last_day=f"{month.period}-13")) == 1
    assert len(fingerprints(month, "ALPHA", "BETA_2", last_day=f"{month.period}-13")) == 3


@pytest.mark.parametrize(
    ("row", "expected"),
    [("55,BAD", "NO_DATA"), (",BAD", "NO_DATA"), ("I/O Timeout,", "NO_DATA"), (",", "REVIEW"), ("NaN,GOOD", "REVIEW")],
)
def test_a_setpoint_marked_bad_days_ago_is_still_unknown(world, row, expected):
    """The plant runs 10 MW from the last good set-point."""
    month = FaultyMonth(world).on(0, 27)
    name, start = f"GAMMA_{month.name}", f"{month.period}-02 00:00:00"
    for text in (
        csv(CERTIFICATION, [f"{name},GAMMA,LUZON,HYDRO,60,REGULATING,20,0.1,5,{start[:10]}"]),
        csv(SCHEDULES, [f"{month.day} 01:05,CLUZ,{name},Ru,10,1200"]),
        csv("TIMESTAMP,RESOURCE_NAME,MODE", [f"{start},{name},AGC"]),
        csv(STATUS, [f"{start},{name},ONLINE"]),
        csv(
            "TIMESTAMP,RESOURCE_NAME,DESIRED_MW,QUALITY",
            [f"{start},{name},30,", f"{month.period}-04 12:00:00,{name},{row}"],
        ),
        csv(
            "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW",
            (f"{month.day} 01:0{n // 60}:{n % 60:02},{name},40" for n in range(301)),
        ),
    ):
        world.upload(text)
    run = runs.await_run(month.eco, runs.create_run(month.eco, first_day=month.day, last_day=month.day))
    (verdict,) = month.verdicts(run)
    assert field_text(verdict, "outcome") == expected
    assert len(month.explain(verdict.key, run=run)[0].unknown_setpoints) == (expected == "NO_DATA")


def test_an_event_reaches_back_over_midnight_from_a_renewed_certification(world):
    """From 23:50, 59.7 Hz asks for 2 MW that never come. The extreme is a minute after midnight."""
    month = FaultyMonth(world).on(0, 27)
    name, midnight = f"DELTA_{month.name}", datetime.fromisoformat(f"{month.period}-11")
    times = {second: midnight + timedelta(seconds=second) for second in range(-900, 301, 5)}
    hz = {second: 60 if second < -600 else 59.6 if second >= 60 else 59.7 for second in times}
    for text in (
        csv(
            CERTIFICATION,
            (f"{name},DELTA,LUZON,HYDRO,60,CONTINGENCY,20,0.2,5,{month.period}-{day}" for day in (10, 11)),
        ),
        csv(SCHEDULES, (f"{times[second]},CLUZ,{name},Fr,10,1200" for second in (-300, 0, 300))),
        csv("TIMESTAMP,RESOURCE_NAME,MODE", [f"{times[-900]},{name},GCM"]),
        csv(STATUS, [f"{times[-900]},{name},ONLINE"]),
        csv("TIMESTAMP,GRID,FREQUENCY_HZ", (f"{time},LUZON,{hz[second]}" for second, time in times.items())),
        csv("TIMESTAMP,RESOURCE_NAME,ACTUAL_MW", (f"{time},{name},30" for time in times.values())),
    ):
        world.upload(text)
    run = runs.await_run(month.eco, runs.create_run(month.eco, first_day=month.day, last_day=month.day))
    assert list(standing(month.verdicts(run)).values()) == ["REVIEW", "REVIEW"]
