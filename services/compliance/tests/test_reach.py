"""Results that rest on data from beyond their own datasets or their own day."""

from datetime import datetime, timedelta

from asmon.compliance.v1 import assessment_pb2
from asmon_cli._output.terminal import field_text
from tests.support.late_month import every
from tests.support.month import CERTIFICATION, SCHEDULES, STATUS, Month, csv

OUTPUT = "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW"


def judged(month):
    return {(field_text(each, "outcome"), field_text(each, "doubts.code")) for each in month.verdicts(month.assess())}


def test_energy_results_that_come_later_give_the_limits_of_commands(world):
    """It sold 5 MW each way about 30 MW. It is sent to 38 MW and back each minute, and stops at 33."""
    month = Month(world).on(0, 27)
    start = datetime.fromisoformat(f"{month.day} 01:00")
    seconds = every(2, start - timedelta(minutes=1), start + timedelta(minutes=21))
    ends = every(300, start + timedelta(minutes=5), start + timedelta(minutes=25))
    for header, rows in (
        (CERTIFICATION, [f"GAS,GASCO,LUZON,GAS,60,REGULATING,20,0.1,5,{month.day}"]),
        (SCHEDULES, [f"{end},CLUZ,GAS,{commodity},5,1200" for end in ends for commodity in ("Ru", "Rd")]),
        (STATUS, [f"{seconds[0]},GAS,ONLINE"]),
        ("TIMESTAMP,RESOURCE_NAME,MODE", [f"{seconds[0]},GAS,AGC"]),
        ("TIMESTAMP,RESOURCE_NAME,DESIRED_MW", [f"{time},GAS,{30 + 8 * (time.minute % 2)}" for time in seconds[::30]]),
        (OUTPUT, [f"{time},GAS,{30 + 3 * ((time - timedelta(seconds=4)).minute % 2)}" for time in seconds]),
    ):
        world.upload(csv(header, rows))
    assert judged(month) == {("BREACH", "")}
    energy = "TIME_INTERVAL,REGION_NAME,RESOURCE_NAME,PRICING_FLAG,LMP,SCHED_MW"
    world.upload(csv(energy, [f"{end},LUZON,GAS,OK,4000,30" for end in ends]))
    assert judged(month) == {("BREACH", "LIMITS")}


def test_a_load_is_held_to_what_it_drew_before_a_call_of_the_day_before(world):
    month = Month(world).on(0, 27)
    midnight = datetime.fromisoformat(month.day)
    times = every(60, midnight - timedelta(hours=3), midnight + timedelta(hours=1))
    world.upload(csv(CERTIFICATION, [f"MILL,MILLCO,LUZON,LOAD,12,CONTINGENCY,10,,,{month.period}-01"]))
    world.upload(csv(SCHEDULES, [f"{month.day} 00:05,CLUZ,MILL,Fr,10,1200"]))
    world.upload(csv(OUTPUT, [f"{time},MILL,-12" for time in times]))
    month.log("MILL,LOWER LOAD,{day} 22:00,12,0,CONTINGENCY RESERVE,", day=f"{month.period}-09").log()
    assert judged(month) == {("REVIEW", "")}


def test_an_explanation_quotes_the_row_that_says_the_trouble_is_over(world):
    month = Month(world).load()
    month.log(
        "BETA_1,TRIPPED,{day} 00:50,30,0,GENERATOR PROBLEM/TROUBLE/TRIPPING,",
        "BETA_1,DECLARED AVAILABLE,{day} 00:55,0,0,GENERATOR PROBLEM/TROUBLE/TRIPPING,",
        "BETA_1,ADVISE NOT TO CUT-IN,{day} 01:00,0,0,MOT LOWER,",
    )
    request = assessment_pb2.ExplainVerdictsRequest(run_id=month.assess().run_id, keys=[month.key("BETA_1", "01:05")])
    (answer,) = month.eco.assessment.ExplainVerdicts(request)
    assert field_text(answer.explanation, "verdict.outcome") == "COMPLIANT"
    assert field_text(answer.explanation, "log_rows.meaning") == "TROUBLE, RESTORED, STOP"
