"""Withdrawing a submission, replacing whole days, and the warnings against the register."""

from datetime import date

from asmon.ingest.v1 import discrepancies_pb2
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_cli._transfers import files
from asmon_kit.calling.client import all_pages
from asmon_kit.data.series import Block
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import stamp
from asmon_kit.messages.wire import DATASET
from asmon_kit.party.client import new_id
from tests.support.month import CERTIFICATION, SCHEDULES, STATUS, csv
from tests.support.world import refused

DIR = "UNIT,INSTRUCTION,INSTRUCTION_TIME,MW_FROM,MW_TO,CATEGORY,REMARKS"
ONLINE, OFFLINE = 1, 2


def data(world, revision=0):
    return StoredData(world.party("ECO").data, revision)


def withdraw(world, revision, party="OPERATORS", reason="Sent in error"):
    request = pb.WithdrawSubmissionRequest(request_id=new_id(), revision=revision, reason=reason)
    return world.party(party).submissions.WithdrawSubmission(request).submission


def replace(world, text, first, last=None):
    return world.upload(text, first_day=str(first), last_day=str(last or first), replace=True)


def statuses(world, name, day, revision=0):
    """The one held into the day, and then the day's own."""
    found = []
    for block in data(world, revision).blocks("STATUS", day, day, [name])[name]:
        good = Block.decode(block.arrow).good() if block.arrow else None
        rows = (
            zip(good.time_ms, good.values, strict=True) if good else [(block.earlier.time_unix_ms, block.earlier.value)]
        )
        found += [(stamp(time)[8:16], value) for time, value in rows]
    return found


def changed(world, after):
    request = pb.ReadChangesRequest(after_revision=after)
    changes = (change for response in world.party("ECO").data.ReadChanges(request) for change in response.changes)
    return {(each.revision, DATASET.name(each.dataset), each.name, stamp(each.first_unix_ms)[:16]) for each in changes}


def certification(name, owner, since, rated_mw=100, grid="LUZON"):
    return csv(CERTIFICATION, [f"{name},{owner},{grid},HYDRO,{rated_mw},CONTINGENCY,20,0.2,5,{since}"])


def test_a_withdrawn_submission_reads_as_if_it_had_never_come(world):
    day, later = date(2023, 1, 10), date(2023, 1, 20)
    world.upload(csv(STATUS, [f"{day} 00:00,A,ONLINE"]))
    false = world.upload(csv(STATUS, [f"{day} 09:00,A,OFFLINE"])).revision
    withdrawal = withdraw(world, false, "SO")
    assert (withdrawal.revision, withdrawal.withdraws_revision) == (false + 1, false)
    assert statuses(world, "A", day) == statuses(world, "A", later) == [("10 00:00", ONLINE)]
    assert statuses(world, "A", later, false) == [("10 09:00", OFFLINE)]
    assert changed(world, false) == {(false + 1, "STATUS", "A", f"{day} 09:00")}
    listed = world.party("ECO").submissions.ListSubmissions(pb.ListSubmissionsRequest(revisions=[false])).submissions
    assert listed[0].withdrawn_in_revision == false + 1


def test_a_withdrawn_day_is_no_longer_scheduled_or_received(world):
    revision = world.upload(csv(SCHEDULES, ["2022-02-10 01:05,CLUZ,B,Fr,10,5"])).revision
    status = world.upload(csv(STATUS, ["2022-02-10 00:00,B,ONLINE"])).revision

    def state():
        entries = world.party("ECO").submissions.GetTimetable(pb.GetTimetableRequest(trading_day="2022-02-10")).entries
        return next(entry.state for entry in entries if DATASET.name(entry.dataset) == "STATUS")

    assert state() == pb.TimetableEntry.STATE_LATE
    withdraw(world, status)
    assert state() == pb.TimetableEntry.STATE_MISSING
    withdraw(world, revision)
    assert "2022-02-10" not in world.party("ECO").data.GetExtent(pb.GetExtentRequest()).scheduled_days
    assert data(world).table("SCHEDULES", date(2022, 2, 10), date(2022, 2, 10)) is None


def test_only_its_source_withdraws_a_submission_once_and_with_a_reason(world):
    revision = world.upload(csv(STATUS, ["2023-02-10 00:00,C,ONLINE"])).revision
    for reason, words, attempt in (
        ("WRONG_SOURCE", "only the SO", lambda: withdraw(world, revision, "MO")),
        ("NOT_FOUND", "revision", lambda: withdraw(world, revision, "ALPHA")),
        ("NOT_FOUND", "revision", lambda: withdraw(world, 2**40)),
        ("BAD_FIELD", "reason", lambda: withdraw(world, revision, reason=" ")),
    ):
        with refused(reason, words):
            attempt()
    withdrawal = withdraw(world, revision).revision
    with refused("OUT_OF_ORDER", f"already, in revision {withdrawal}"):
        withdraw(world, revision)
    with refused("OUT_OF_ORDER", "submit it again"):
        withdraw(world, withdrawal)


def test_replacing_drops_the_days_earlier_rows_for_the_names_in_the_file(world):
    first, second, third = (date(2023, 3, n) for n in (10, 11, 12))
    rows = [f"{day} 09:00,{name},OFFLINE" for day in (first, second, third) for name in "DE"]
    world.upload(csv(STATUS, rows))
    revision = replace(world, csv(STATUS, [f"{first} 00:00,D,ONLINE"]), first, second).revision
    assert statuses(world, "D", second) == [("10 00:00", ONLINE)]
    assert statuses(world, "D", third) == [("10 00:00", ONLINE), ("12 09:00", OFFLINE)]
    assert statuses(world, "E", first) == [("10 09:00", OFFLINE)]
    assert changed(world, revision - 1) == {(revision, "STATUS", "D", f"{day} 00:00") for day in (first, second)}
    withdraw(world, revision)
    assert statuses(world, "D", second) == [("10 09:00", OFFLINE), ("11 09:00", OFFLINE)]
    assert (revision + 1, "STATUS", "D", f"{second} 00:00") in changed(world, revision)
    with refused("BAD_FIELD", "replace needs first_day"):
        world.upload(csv(STATUS, rows), replace=True)


def test_replacing_schedules_keeps_other_names_and_later_rows(world):
    day = date(2023, 4, 10)
    world.upload(csv(SCHEDULES, [f"{day} 01:{minute},CLUZ,{name},Fr,10,5" for minute in ("05", "10") for name in "FG"]))
    replace(world, csv(SCHEDULES, [f"{day} 02:00,CLUZ,F,Fr,7,5"]), day)
    world.upload(csv(SCHEDULES, [f"{day} 03:00,CLUZ,F,Fr,8,5"]))
    rows = data(world).table("SCHEDULES", day, day).select("resource_name", "scheduled_mw").rows()
    assert sorted(rows) == [("F", 7), ("F", 8), ("G", 10), ("G", 10)]


def test_the_files_of_one_command_replace_together(world, tmp_path):
    day = date(2023, 5, 10)
    world.upload(csv(STATUS, [f"{day} 09:00,H,OFFLINE"]))
    for hour in ("01", "13"):
        (tmp_path / f"{hour}.csv").write_text(csv(STATUS, [f"{day} {hour}:00,H,ONLINE"]))
    header = pb.FileHeader(first_day=str(day), last_day=str(day), replace=True)
    files.submit_all(world.party("SO"), files.find_files([tmp_path]), header)
    assert statuses(world, "H", day) == [("10 01:00", ONLINE), ("10 13:00", ONLINE)]


def test_a_wrong_owner_goes_when_the_day_it_starts_on_is_covered(world):
    day, right = date(2023, 6, 10), certification("J", "RIGHT", "2023-01-01")
    world.upload(certification("J", "WRONG", "2023-06-05"))
    (warning,) = replace(world, right, day).warnings
    assert "J keeps its row from 2023-06-05 00:00" in warning.cause
    assert data(world).owners(day, day)["J", day] == "WRONG"
    (warning,) = replace(world, right, "2023-05-26", "2023-06-25").warnings
    assert warning.cause == "1 stored row of certification goes with nothing in its place: J, at 2023-06-05"
    assert data(world).owners(day, day)["J", day] == "RIGHT"

    def is_registered(party):
        return world.party(party).data.GetRegistration(pb.GetRegistrationRequest()).registered

    assert (is_registered("RIGHT"), is_registered("WRONG")) == (True, False)


def test_rows_that_contradict_the_register_are_said_as_they_come_and_while_they_stand(world):
    day = date(2023, 7, 10)
    world.move_to(f"{day}T12:00")
    world.upload(certification("K", "P", "2023-07-01"))
    texts = [
        csv(
            SCHEDULES,
            [f"{day} 01:05,CMIN,K,Fr,1200,5", f"{day} 01:10,CLUZ,K,Fr,100,5", f"{day} 01:15,CLUZ,K,Fr,100.1,5"],
        ),
        csv("TIME_INTERVAL,RESOURCE_NAME,METERED_MWH", [f"{day} 01:05,STRAY,-2", f"{day} 01:05,ZEROED,0"]),
        csv(STATUS, [f"{day} 12:05:00,L,ONLINE", f"{day} 12:06:00,K,ONLINE"]),
    ]
    submissions = [world.upload(text) for text in texts]
    said = [
        f"K is scheduled for 1200 MW at {day} 01:05 (and 1 more that day), above its rating of 100 MW",
        f"K is scheduled on MINDANAO at {day} 01:05, and is registered on LUZON",
        f"the meter STRAY has a reading at {day} 01:05, and no metering point says whose it is",
        f"the status of K runs to {day} 12:06, though it was received at {day} 12:00",
    ]
    assert [warning.cause for submission in submissions for warning in submission.warnings] == said

    def standing():
        request = pb.ListContradictionsRequest(first_day=str(day), last_day=str(day))
        return {each.description for each in all_pages(world.party("ECO").data.ListContradictions, request)}

    assert standing() == set(said)
    for submission in submissions:
        withdraw(world, submission.revision)
    assert standing() == set()


def test_a_provider_reads_its_own_rows_of_the_report_and_a_validated_one_cannot_be_withdrawn(world):
    world.move_to("2023-08-15T09:00")
    world.upload(certification("M", "MINE", "2023-08-01"))
    rows = "M,Raise,8/9/2023 10:00,0,8,RTD,\nN,Raise,8/9/2023 9:00,0,9,RTD,\n"
    weekly = world.upload(f"Luzon System Operations\n07Aug2023-13Aug2023\n{DIR}\n{rows}").revision

    def seen(party):
        request = discrepancies_pb2.ListInstructionsRequest(first_day="2023-08-07", last_day="2023-08-13")
        return [each.row for each in all_pages(world.party(party).discrepancies.ListInstructions, request)]

    assert [row.resource_name for row in seen("MO")] == ["N", "M"]
    (own,) = seen("MINE")
    assert (own.resource_name, own.to_mw) == ("M", 8)

    def step(party, name, **fields):
        request = getattr(discrepancies_pb2, f"{name}Request")(request_id=new_id(), **fields)
        return getattr(world.party(party).discrepancies, name)(request)

    step("MO", "PublishInstructionReport", grid="GRID_LUZON", trading_day="2023-08-09")
    filed = step(
        "MINE", "ReportDiscrepancy", grid="GRID_LUZON", resource_name="M", wrong_time=own.time, grounds="No call"
    )
    step("MO", "ReferDiscrepancy", discrepancy_id=filed.discrepancy.discrepancy_id)
    step("SO", "ValidateDiscrepancy", discrepancy_id=filed.discrepancy.discrepancy_id, valid=True, reason="So it is")
    assert seen("MINE") == []
    for revision in (weekly, weekly + 1):
        with refused("OUT_OF_ORDER", "Submit the right report"):
            withdraw(world, revision)
