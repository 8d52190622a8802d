"""A batch's files are checked together and against what is stored, and replace together or not at all."""

import random
from datetime import date, datetime, timedelta

import pytest

from asmon.ingest.v1 import batches_pb2
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_ingest._batches.batch import _HELD_BYTES
from asmon_kit.data.series import Block
from asmon_kit.data.stored_data import StoredData
from asmon_kit.market.time import stamp
from asmon_kit.market.vocabulary import SOURCE_OF
from asmon_kit.party.client import new_id
from services.ingest.tests.test_corrections import DIR, certification, withdraw
from tests.support.batches import check, revisions, said, submit
from tests.support.month import SCHEDULES, STATUS, csv
from tests.support.world import refused

OUTPUT = "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW"
DECLARED = "TIMESTAMP,RESOURCE_NAME,DEADBAND_HZ,DROOP_PCT,MODE"


def output(name, start, minutes, step_s=5, mw=lambda time: 30 + time.second % 7):
    times = (datetime.fromisoformat(start) + timedelta(seconds=n) for n in range(0, minutes * 60, step_s))
    return csv(OUTPUT, (f"{time},{name},{mw(time)}" for time in times))


def schedules(name, start, count, commodity="Fr", mw=lambda time: 10):
    ends = (datetime.fromisoformat(start) + timedelta(minutes=5 * n) for n in range(1, count + 1))
    return csv(SCHEDULES, (f"{end},CLUZ,{name},{commodity},{mw(end - timedelta(minutes=5))},600" for end in ends))


def stored(world):
    return StoredData.latest(world.party("ECO").data)


def times_of(world, name, day, dataset="OUTPUT"):
    day = date.fromisoformat(day)
    blocks = (block for block in stored(world).blocks(dataset, day, day, [name])[name] if block.arrow)
    return [stamp(time) for block in blocks for time in Block.decode(block.arrow).time_ms]


def replacing(first, last=None):
    return {"first_day": first, "last_day": last or first, "replace": True}


def test_files_that_replace_are_stored_together_or_not_at_all(world):
    day = "2023-03-01"
    old = world.upload(output("A", f"{day} 01:00", 120, step_s=10)).revision
    first, second = output("A", f"{day} 01:00", 60), output("A", f"{day} 02:00", 60)
    broken = submit(world, {"a.csv": first, "b.csv": second.replace(",A,30", ",A,3O", 1)}, **replacing(day))
    assert (revisions(broken), stored(world).revision) == ([], old)
    assert said(broken) == "b.csv, line 2, column ACTUAL_MW: '3O' is not a number"
    mended = submit(world, {"a.csv": first, "b.csv": second}, ask_first=True, **replacing(day))
    assert (revisions(mended), said(mended), len(times_of(world, "A", day))) == ([old + 1, old + 2], "", 2 * 720)
    (replaced,) = mended.outcomes[0].submission.replacements
    assert (replaced.revisions, replaced.row_count, replaced.lost_row_count) == ([old], 720, 0)
    shown = world.party("SO").submissions.GetSubmission(pb.GetSubmissionRequest(revision=old))
    assert shown.replaced_in_revisions == [old + 1]


def test_without_replacing_the_usable_files_are_stored_unless_a_person_is_to_be_asked(world):
    texts = {
        "a.csv": output("B", "2023-03-02 01:00", 5),
        "b.csv": "x,y\n1,2\n",
        "c.csv": certification("B", "P", "2023-01-01"),
    }
    held = submit(world, texts, "SO", ask_first=True)
    assert not revisions(held) and "c.csv holds certification, which only the MO may submit" in said(held)
    assert held.token == check(world, texts, "SO").token != ""
    assert len(revisions(submit(world, texts, "SO", ask_first=True, accepted_token=held.token))) == 1
    assert [bool(each.submission.revision) for each in submit(world, texts, "SO").outcomes] == [True, False, False]


def test_what_goes_with_nothing_in_its_place_is_said_by_every_way_in(world):
    for day in (1, 25):
        world.upload(output("C", f"2023-04-{day:02} 01:00", 60))
    text, days = (
        csv(OUTPUT, ["2023-04-01 01:00:00,C,1", "2023-04-01 01:00:05,C,1"]),
        replacing("2023-04-01", "2023-04-25"),
    )
    loss = (
        "1,438 stored rows of output go with nothing in their place: C, from 2023-04-01 01:00:10 to "
        "2023-04-25 01:59:55, which leaves 23 intervals without any"
    )
    checked, held = check(world, {"c.csv": text}, **days), submit(world, {"c.csv": text}, ask_first=True, **days)
    assert loss in said(checked) and loss in said(held) and not revisions(held)
    assert checked.items[0].warnings[0].caution == pb.Problem.CAUTION_ROWS_LOST
    lone = world.upload(text, **days)
    assert (lone.warnings[0].cause, lone.first_day, lone.last_day) == (loss, "2023-04-01", "2023-04-25")
    assert times_of(world, "C", "2023-04-25") == []
    withdraw(world, lone.revision)
    assert len(times_of(world, "C", "2023-04-25")) == 720


def test_an_acceptance_holds_only_for_the_loss_that_was_shown(world):
    world.upload(output("D", "2023-04-02 01:00", 5))
    texts, days = {"d.csv": output("D", "2023-04-02 03:00", 5)}, replacing("2023-04-02")
    token = check(world, texts, **days).token
    world.upload(output("D", "2023-04-02 02:00", 5))
    again = submit(world, texts, ask_first=True, accepted_token=token, **days)
    assert not revisions(again) and "120 stored rows" in said(again)
    assert revisions(submit(world, texts, ask_first=True, accepted_token=again.token, **days))


def test_the_count_of_lost_rows_is_what_then_is_gone(world):
    chance = random.Random(7)
    for round_ in range(8):
        name, days = f"R{round_}", [f"2023-05-{day:02}" for day in (1, 2, 3)]
        slots = [f"{day} {hour:02}:05:00" for day in days for hour in range(4)]
        old, new, more = (set(chance.sample(slots, chance.randint(1, 9))) for _ in range(3))
        header, row = chance.choice(
            [(OUTPUT, f"{name},5"), (STATUS, f"{name},ONLINE"), (SCHEDULES, f"CLUZ,{name},Fr,5,1")]
        )
        world.upload(csv(header, [f"{slot},{row}" for slot in old]))
        texts = {f"{n}.csv": csv(header, [f"{slot},{row}" for slot in own]) for n, own in enumerate((new, more))}
        answer = submit(world, texts, **replacing(*days[:2]))
        lost = sum(each.lost_row_count for outcome in answer.outcomes for each in outcome.submission.replacements)
        assert lost == len({slot for slot in old - new - more if not slot.startswith(days[2])})


def report(days, *rows):
    return f"Luzon System Operations\n{days}\n" + csv(DIR, rows)


def test_a_report_that_empties_a_day_is_a_caution_and_one_that_only_differs_is_not(world):
    row = "G1,Load,2023-06-0{} 01:00,0,5,MOT,"
    world.upload(report("2023-06-05", row.format(5)))
    assert not check(
        world, {"week.csv": report("2023-06-05 to 2023-06-11", row.format(5).replace("01:00", "01:10"))}
    ).token
    emptied = check(world, {"week.csv": report("2023-06-05 to 2023-06-11", row.format(6))})
    assert "1 stored row of dispatch instructions goes with nothing in its place: G1, at 2023-06-05 01:00" in said(
        emptied
    )


def test_a_batchs_files_are_one_anothers_register(world):
    meters = csv("TIME_INTERVAL,RESOURCE_NAME,METERED_MWH", ["2023-07-01 01:05,L1,2", "2023-07-01 01:05,L2,2"])
    points = csv("RESOURCE_NAME,CUSTOMER,GRID,CUSTOMER_TYPE,EFFECTIVE_FROM", ["L1,TOWN,LUZON,LOAD,2023-01-01"])
    texts = {
        "meters.csv": meters,
        "schedules.csv": schedules("E", "2023-07-01 01:00", 1, mw=lambda _: 80),
        "points.csv": points,
        "certification.csv": certification("E", "P", "2023-01-01", rated_mw=50),
    }
    for answer in (check(world, texts), submit(world, texts)):
        first, second = said(answer).splitlines()
        assert "the meter L2 has a reading" in first and "above its rating of 50 MW" in second


def test_dates_that_could_be_either_way_are_refused_beside_a_file_that_is_day_first(world):
    texts = {
        "proof.csv": csv(STATUS, ["24/09/2023 01:00:00,F,ONLINE"]),
        "either.csv": certification("F", "P", "04/11/2023"),
        "same.csv": certification("F2", "P", "01/01/2023"),
        "month.csv": certification("F3", "P", "04/25/2023"),
        "iemop.csv": csv(SCHEDULES, ["9/4/2023 3:05:00 PM,CLUZ,F,Fr,10,600"]),
    }
    answer = check(world, texts)
    assert [item.file_name for item in answer.items if item.errors] == ["either.csv"]
    assert "either.csv, line 2, column EFFECTIVE_FROM: '04/11/2023' could be day first or month first" in said(answer)
    assert check(world, texts, profile='[[files]]\nmatch = "proof*"\ndate_order = "day-first"').items[1].errors
    assert not check(world, texts, profile='[[files]]\nmatch = "either*"\ndate_order = "month-first"').items[1].errors


def test_two_files_with_two_values_for_one_instant_are_a_caution_and_the_later_counts(world):
    texts = {
        name: csv(STATUS, [f"2023-07-02 01:00:00,G,{state}"])
        for name, state in (("a.csv", "ONLINE"), ("b.csv", "OFFLINE"))
    }
    assert "b.csv: it and a.csv give two values for G 2023-07-02 01:00:00; this file's counts" in said(
        check(world, texts)
    )
    assert not revisions(submit(world, texts, ask_first=True)) and len(revisions(submit(world, texts))) == 2


@pytest.mark.parametrize(
    ("day", "scheduled", "sent", "hint"),
    [
        ("2022-01-10", ("{day} 00:00", 288), ("{before} 17:00", 20), "8 hours before"),
        ("2022-02-10", ("{before} 00:00", 3 * 288), ("{before} 16:00", 1440), "8 hours before"),
        ("2022-03-10", ("{day} 01:00", 4), ("{day} 09:00", 20), "8 hours after"),
        ("2022-04-10", ("{before} 00:00", 3 * 288), ("{day} 00:00", 1440), ""),
        ("2022-05-10", ("{before} 00:00", 288), ("{day} 00:00", 1440), ""),
    ],
    ids=["before the first day", "a whole day among others", "marked as UTC", "sound", "before its schedules"],
)
def test_an_export_is_held_against_the_stored_schedules(world, day, scheduled, sent, hint):
    days = {"day": day, "before": date.fromisoformat(day) - timedelta(days=1)}
    world.upload(schedules("H", scheduled[0].format(**days), scheduled[1]))
    texts = {"h.csv": output("H", sent[0].format(**days), sent[1])}
    answer = check(world, texts, "SO")
    assert hint in said(answer) and bool(hint) == bool(said(answer)) == bool(answer.token)
    assert hint in said(submit(world, texts, "SO"))


def test_its_own_reserve_or_energy_schedule_shows_a_shift_where_the_market_is_always_scheduled(world):
    def by_day(time):
        return 80 if 6 <= time.hour < 18 else 20

    world.upload(schedules("I", "2022-06-09 00:00", 3 * 288, "En", by_day))
    world.upload(schedules("J", "2022-06-10 10:00", 12))
    in_utc = output("I", "2022-06-10 00:00", 1440, 60, lambda time: by_day(time + timedelta(hours=8)))
    assert "8 hours before" in said(check(world, {"i.csv": in_utc}))
    assert said(check(world, {"i.csv": output("I", "2022-06-10 00:00", 1440, 60, by_day)})) == ""
    answer = check(world, {"j.csv": output("J", "2022-06-10 02:00", 60)})
    (plot,) = answer.items[0].readings[0].plots
    assert "8 hours before" in said(answer)
    assert [(stamp(each.start_unix_ms), stamp(each.end_unix_ms)) for each in plot.schedules] == [
        ("2022-06-10 10:00:00", "2022-06-10 11:00:00")
    ]
    assert (stamp(plot.stretches[0].time_unix_ms), max(each.greatest for each in plot.stretches)) == (
        "2022-06-10 02:00:00",
        36,
    )


def test_a_quick_scan_that_pauses_is_not_called_slow(world):
    spells = [output("K", f"2022-07-10 {hour:02}:00", 20, step_s=2) for hour in (1, 9, 20)]
    assert said(check(world, {"k.csv": "".join(spells)})) == ""
    on_change = csv(
        OUTPUT,
        (f"2022-07-10 01:{minute:02}:{second:02},K,{second}" for minute in range(0, 60, 4) for second in range(5)),
    )
    assert "stores a value only when it changes" in said(check(world, {"k.csv": on_change}))


def test_a_profile_that_misses_its_file_is_a_caution_and_one_sent_as_data_stops_all(world):
    texts, profile = (
        {"output.csv": output("L", "2022-08-10 01:00", 5)},
        '[[files]]\nmatch = "ouptut*"\ntime_zone = "UTC"',
    )
    held = submit(world, texts, profile=profile, ask_first=True)
    assert not revisions(held) and "no file matches 'ouptut*', so that table is not used; output.csv" in said(held)
    stray = submit(world, texts | {"ours.txt": profile})
    assert not revisions(stray) and "output.csv: it may need the profile ours.txt" in said(stray)


def test_a_repeat_stores_nothing_and_says_what_has_been_withdrawn(world):
    texts, request_id = {"m.csv": output("M", "2022-09-10 01:00", 5)}, new_id()
    assert not revisions(submit(world, {"m.csv": "x,y\n"}, request_id=request_id))
    (revision,) = revisions(submit(world, texts, request_id=request_id))
    withdraw(world, revision)
    again = submit(world, texts, request_id=request_id)
    assert (again.is_repeat, again.outcomes[0].submission.withdrawn_in_revision) == (True, revision + 1)
    with refused("REQUEST_ID_REUSED"):
        submit(world, texts, request_id=request_id, **replacing("2022-09-10"))


def test_a_stream_that_lacks_an_item_or_a_byte_stores_nothing(world):
    text, before = output("N", "2022-09-11 01:00", 5).encode(), stored(world).revision
    for count, size, field in ((2, len(text), "item_count"), (1, len(text) + 1, "size_bytes")):
        messages = [
            {"header": {"request_id": new_id(), "item_count": count}},
            {"file": {"size_bytes": size}},
            {"chunk": text},
        ]
        with refused("BAD_FIELD", field):
            world.party("SO").batches.SubmitBatch([batches_pb2.SubmitBatchRequest(**each) for each in messages])
    assert stored(world).revision == before


def test_a_held_value_ends_at_a_row_of_an_earlier_file_of_the_batch(world):
    texts = {
        name: csv(OUTPUT, [f"2022-09-12 01:00:{second},O,{second}"])
        for name, second in (("late.csv", 20), ("early.csv", 10))
    }
    assert said(check(world, dict(reversed(texts.items())), profile="[[files]]\nhold_s = 30")) == ""
    submit(world, texts, profile="[[files]]\nhold_s = 30")
    day = date(2022, 9, 12)
    (block,) = stored(world).blocks("OUTPUT", day, day, ["O"])["O"]
    assert Block.decode(block.arrow).values.tolist() == [10] * 10 + [20] * 31


@pytest.mark.extended
def test_a_batch_too_large_to_hold_waits_on_disk_and_is_stored_whole(world):
    chance, names = random.Random(1), [f"BIG{n}" for n in range(12)]
    values = {name: [chance.random() for _ in range(5 * 86_400)] for name in names}
    assert sum(len(own) * 7 for own in values.values()) > _HELD_BYTES
    texts = {
        f"{name}.csv": csv(OUTPUT, (f"{1633017600 + n},{name},{mw!r}" for n, mw in enumerate(values[name])))
        for name in names
    }
    assert len(revisions(submit(world, texts, ask_first=True, **replacing("2021-10-01", "2021-10-05")))) == len(names)
    for name, blocks in stored(world).blocks("OUTPUT", date(2021, 10, 1), date(2021, 10, 5), names).items():
        assert [mw for block in blocks for mw in Block.decode(block.arrow).values.tolist()] == values[name]


def nothing(world, dataset, first, last=None, party="SO", grid=None, **header):
    item = batches_pb2.NothingToReport(dataset=f"DATASET_{dataset}", grid=grid)
    return submit(world, [item], party, first_day=first, last_day=last or first, **header)


def test_every_dataset_can_have_nothing_to_report(world):
    day = date(2021, 1, 5)
    for dataset, source in SOURCE_OF.items():
        assert revisions(
            nothing(world, dataset, str(day), party="ALPHA" if source == "ASP" else source, grid="GRID_LUZON")
        )
    covered = stored(world).covered_days(SOURCE_OF, day, day)
    assert {dataset for (dataset, _), days in covered.items() if days} == set(SOURCE_OF)
    assert stored(world).table("CONTRACT_COSTS", day, day).is_empty()
    with refused("WRONG_SOURCE"):
        nothing(world, "CONTRACT_COSTS", str(day), party="MO")


def test_nothing_to_report_erases_no_rows_unasked_and_outranks_no_later_report(world):
    world.upload(output("P", "2021-02-01 01:00", 5))
    assert "the rows of output that are stored for P on these days stay" in said(nothing(world, "OUTPUT", "2021-02-01"))
    nothing(world, "DISPATCH_INSTRUCTIONS", "2021-02-01", "2021-02-07", grid="GRID_LUZON")
    world.upload(report("2021-02-02", "G1,Load,2021-02-02 01:00,0,5,MOT,"))
    assert len(stored(world).table("DISPATCH_INSTRUCTIONS", date(2021, 2, 2), date(2021, 2, 2))) == 1
    held = nothing(world, "DISPATCH_INSTRUCTIONS", "2021-02-02", grid="GRID_LUZON", ask_first=True)
    assert not revisions(held) and "goes with nothing in its place" in said(held)
    world.upload(report("2021-02-01 to 2021-02-07", "G2,Load,2021-02-02 01:00,0,5,MOT,"))
    assert "stored for G2 on these days stay" in said(
        nothing(world, "DISPATCH_INSTRUCTIONS", "2021-02-02", grid="GRID_LUZON")
    )


def test_a_provider_declares_the_settings_of_its_own_resources_only(world):
    world.upload(certification("Q", "QUINCE", "2021-01-01") + certification("Q2", "OTHER", "2021-01-01"))
    texts = {name: csv(DECLARED, [f"2021-03-01 01:00,{name},0.2,4,GCM"]) for name in ("Q", "Q2")}
    answer = submit(world, texts, "QUINCE")
    (revision,) = revisions(answer)
    assert said(answer) == "Q2 names Q2, which is not registered to you on 2021-03-01."
    (difference,) = (
        world.party("QUINCE").data.ListDifferences(pb.ListDifferencesRequest(trading_day="2021-03-01")).differences
    )
    assert (difference.stated, difference.used) == ("4", "5")
    with refused("WRONG_SOURCE"):
        withdraw(world, revision, "SO")
    world.upload(csv(DECLARED, ["2021-03-01 02:00,Q,0.2,3,GCM"]), "SO")
    assert "another party submitted" in said(submit(world, {"Q": texts["Q"]}, "QUINCE", **replacing("2021-03-01")))
    assert "that the SO submitted" in said(submit(world, {"Q": texts["Q"].replace("01:00", "02:00")}, "QUINCE"))
    with refused("NOT_FOUND"):
        world.party("QUINCE").submissions.GetSubmission(pb.GetSubmissionRequest(revision=revision + 1))
    assert withdraw(world, revision, "QUINCE").withdraws_revision == revision


def test_a_check_says_what_a_refused_file_holds(world):
    text = "Made on Monday\nTime,P1,P1 Status,Breaker\n2021-04-01 01:00:00,5,OK,1\n"
    (sheet,) = check(world, {"x.csv": text}).items[0].sheets
    assert (sheet.header_line, sheet.headers[1], sheet.read_as[0], sheet.first_rows[0].cells[1]) == (
        2,
        "P1",
        "TIMESTAMP",
        "5",
    )
    assert [(tag.tag, tag.name) for tag in sheet.tags] == [("P1", ""), ("Breaker", "")]
    profile = (
        '[[files]]\ntags = { P1 = { name = "G1", dataset = "output" }, Breaker = { name = "G1", dataset = "status" } }'
    )
    (sheet,) = check(world, {"x.csv": text}, profile=profile).items[0].sheets
    assert ([(each.code, each.is_good) for each in sheet.quality_codes], sheet.unknown_states) == (
        [("OK", False)],
        ["1"],
    )


def test_a_lone_file_is_still_checked_by_the_released_call(world):
    chunk = pb.CheckFileRequest(chunk=output("LONE", "2023-11-10 01:00", 1).encode())
    header = pb.CheckFileRequest(header=pb.FileHeader(file_name="output.csv", size_bytes=len(chunk.chunk)))
    answer = world.party("SO").submissions.CheckFile(iter([header, chunk]))
    assert ([part.row_count for part in answer.parts], list(answer.errors)) == ([12], [])
