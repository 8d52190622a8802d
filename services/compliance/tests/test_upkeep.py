"""What happens by itself. These tests read the database, since a call would bring the cycle up to date."""

from asmon.compliance.v1 import assessment_pb2, wordings_pb2
from asmon_kit.party.client import new_id, wait_for
from tests.support.month import ALL, Month, month_files

SETTINGS = {"UPKEEP_CRON": "* * * * * *"}


def await_rows(world, query, expected):
    def look():
        with world.sql("compliance") as connection:
            return [row[0] for row in connection.exec_driver_sql(query)] == expected

    assert wait_for(f"{query}: {expected}", look, 40)


def test_days_are_flagged_as_they_complete_and_lapses_act_by_themselves(world):
    month = Month(world).on(0, 11, "23:59")
    for text in month_files(month.day).values():
        world.upload(text)
    assert not month.eco.assessment.ListRuns(assessment_pb2.ListRunsRequest()).runs
    assert {deadline.step for deadline in month.due("SO")} == {
        f"Submit {name} for {month.day}" for name in ("dispatch instructions", "outages", "BCQ-SO", "DAASS")
    }
    assert len(month.on(0, 12).documents("BREACH_FLAG", count=2)) == 2
    month.correct_status("BETA_2", "01:15", "OFFLINE")
    assert month.content(month.documents("BREACH_FLAG", count=3)[-1]).breaches.interval_count == 1

    month.on(0, 27)
    await_rows(world, "SELECT run_id FROM cycle", ["run-3"])
    month.furnish()
    month.on(1, 26, "00:00")
    await_rows(world, "SELECT state FROM cycle", ["FEEDBACK_LAPSED"])
    month.decide(ALL)
    await_rows(world, "SELECT state FROM cycle", ["CONSOLIDATED"])
    month.issue("PRELIMINARY")
    month.on(2, 20)
    await_rows(world, "SELECT state FROM provider_case", ["LAPSED", "LAPSED"])
    by_itself = {entry.action for entry in month.audit() if entry.party == "asmon"}
    assert by_itself >= {
        "RUN_STARTED",
        "BREACHES_FLAGGED",
        "FEEDBACK_LAPSED",
        "CONSOLIDATED",
        "NOTICE_RECEIVED",
        "REQUEST_LAPSED",
    }


def test_later_data_is_passed_over_and_a_correction_after_it_is_not(world):
    month, later = Month(world).load(), Month(world)
    runs = f"SELECT {{}} FROM run WHERE billing_period = '{month.name}' ORDER BY number DESC LIMIT 1"
    await_rows(world, runs.format("state"), ["SUCCEEDED"])
    await_rows(world, runs.format("revision"), [max(month.revisions.values())])
    mistaken = world.upload(month_files(later.day)["schedules"]).revision
    await_rows(world, runs.format("unrevised_through"), [mistaken])
    await_rows(world, runs.format("unrevised_through"), [month.withdraw_data(mistaken).revision])
    later.on(0, 27)
    await_rows(world, runs.format("revision"), [month.correct_status("BETA_2", "01:15", "OFFLINE")])
    await_rows(world, f"SELECT state FROM cycle WHERE billing_period = '{later.name}'", [])


def test_a_day_is_assessed_as_soon_as_its_datasets_are_in_and_again_when_a_wording_is_defined(world):
    month = Month(world).on(0, 11, "08:00")
    for text in month_files(month.day).values():
        world.upload(text)
    month.log("BETA_1,PATAYIN,{day} 00:55,30,0,MOT LOWER,")
    month.documents("BREACH_FLAG", count=2)
    request = wordings_pb2.DefineWordingRequest(
        request_id=new_id(), wording="PATAYIN", meaning="MEANING_STOP", reason="The SO explained it"
    )
    month.eco.wordings.DefineWording(request)
    assert month.content(month.documents("BREACH_FLAG", count=3)[-1]).lifted.interval_count == 4
