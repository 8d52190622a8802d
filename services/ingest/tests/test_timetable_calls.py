"""Clause 5.2.1's timetable, over gRPC."""

import pytest

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_kit.messages.wire import DATASET, ROLE
from asmon_kit.party.client import wait_for
from services.ingest.tests.test_corrections import withdraw
from tests.support.month import CERTIFICATION, SCHEDULES, STATUS, csv, month_files


def test_the_timetable_says_what_is_on_time_late_partial_or_missing(world):
    day = "2023-05-10"
    texts = month_files(day, silent=["BETA_2"])

    def states():
        entries = world.party("ECO").submissions.GetTimetable(pb.GetTimetableRequest(trading_day=day)).entries
        return {
            DATASET.name(e.dataset): " ".join(
                [pb.TimetableEntry.State.Name(e.state)[6:], ROLE.name(e.owed_by), *e.missing_names]
            )
            for e in entries
        }

    world.move_to("2023-05-11T23:59:59")
    assert not any(world.upload(texts[name]).parts[0].late for name in ("certification", "schedules", "mode", "output"))
    world.upload("RESOURCE_NAME,START_TIME,END_TIME\n", first_day=day, last_day=day)
    assert states()["FREQUENCY"] == "NOT_YET_DUE SO LUZON"
    world.move_to("2023-05-12T00:00:01")
    assert world.upload(texts["frequency"]).parts[0].late
    assert states() == {
        "CERTIFICATION": "ON_TIME MO",
        "MODE": "ON_TIME MO",
        "STATUS": "MISSING SO ALPHA_1 ALPHA_2 BETA_1 BETA_2",
        "DISPATCH_INSTRUCTIONS": "MISSING SO LUZON",
        "OUTAGES": "ON_TIME SO",
        "FREQUENCY": "LATE SO",
        "SETPOINT": "NOT_NEEDED SO",
        "BCQ": "MISSING SO",
        "OUTPUT": "PARTIAL SO BETA_2",
        "DAASS": "MISSING SO",
    }


@pytest.mark.extended
def test_a_stored_timetable_follows_the_clock_earlier_days_withdrawals_and_the_register(world):
    day, eco = "2023-05-20", world.party("ECO")

    def read(dataset):
        asked = pb.ReadTimetableRequest(first_day="2023-05-19", last_day=day)
        before, own = eco.submissions.ReadTimetable(asked)
        assert (before.trading_day, own.trading_day) == ("2023-05-19", day)
        (entry,) = (each for each in own.entries if DATASET.name(each.dataset) == dataset)
        return pb.TimetableEntry.State.Name(entry.state)[6:], list(entry.missing_names)

    def is_stored():
        with world.sql("ingest") as database:
            latest = "SELECT max(revision) FROM submission"
            return database.exec_driver_sql(
                f"SELECT 1 FROM timetable WHERE day = '{day}' AND revision = ({latest})"
            ).all()

    def state(dataset="STATUS"):
        """It is asked for while the stored one is behind, and again once that has caught up."""
        at_once = read(dataset)
        wait_for("the stored timetable", is_stored, 30)
        assert read(dataset) == at_once
        return at_once

    world.move_to("2023-05-21T23:59:59")
    world.upload(csv(SCHEDULES, [f"{day} 01:05,CLUZ,HELD_1,Fr,10,1200"]))
    assert state() == ("NOT_YET_DUE", ["HELD_1"])
    world.move_to("2023-05-22T00:00:01")
    assert state() == ("MISSING", ["HELD_1"])
    world.upload(csv(STATUS, [f"{day} 00:01,OTHER_1,ONLINE"]), first_day=day, last_day=day)
    assert state() == ("PARTIAL", ["HELD_1"])
    held = world.upload(csv(STATUS, ["2023-05-18 12:00,HELD_1,ONLINE"]))
    assert state() == ("LATE", [])
    withdraw(world, held.revision)
    assert state() == ("PARTIAL", ["HELD_1"])
    certified = world.upload(csv(CERTIFICATION, ["HELD_1,HELD,LUZON,HYDRO,60,CONTINGENCY,20,0.2,5,2023-05-01"]))
    assert state("CERTIFICATION")[1] == []
    withdraw(world, certified.revision)
    assert state("CERTIFICATION")[1] == ["HELD_1"]
