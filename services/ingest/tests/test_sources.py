"""Source profiles over gRPC."""

from datetime import date

import pytest

from asmon.ingest.v1 import datasets_pb2
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_cli._transfers import files
from asmon_kit.data.series import Block
from asmon_kit.market.time import day_start
from asmon_kit.party.client import new_id
from services.ingest.tests.test_corrections import data
from tests.support.world import refused

OUTPUT = "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW"
TAGS = b"TAG,RESOURCE_NAME,DATASET\nPI.1,FILED,output"


def stored(world, name, day, revision=0):
    """Each second of the day, with its value, and the revisions behind them."""
    (block,) = (each for each in data(world, revision).blocks("OUTPUT", day, day, [name])[name] if each.arrow)
    good = Block.decode(block.arrow).good()
    return dict(zip(((good.time_ms - day_start(day)) // 1000).tolist(), good.values, strict=True)), list(
        block.revisions
    )


def send(world, name, day, seconds, values, keys=None, request_id=None, **header):
    times = [day_start(day) + 1000 * second for second in seconds]
    profile = [pb.SubmitDataRequest(source_profile=pb.SourceProfile(toml=f'[[files]]\nmatch = "output"\n{keys}'))]
    requests = [
        pb.SubmitDataRequest(
            header=pb.DataHeader(request_id=request_id or new_id(), dataset="DATASET_OUTPUT", **header)
        ),
        *(profile if keys else []),
        pb.SubmitDataRequest(
            batch=datasets_pb2.Batch(samples=[datasets_pb2.Samples(name=name, time_unix_ms=times, values=values)])
        ),
    ]
    return world.party("SO").submissions.SubmitData(requests).submission


def test_a_typed_submission_states_the_same_things(world):
    day, keys = date(2023, 2, 1), "scale = -0.001\nclock_offset_s = -10\nhold_s = 2"
    submission = send(world, "TYPED", day, [20, 30], [-5000, 7000], keys, "once")
    assert stored(world, "TYPED", day)[0] == {10: 5, 11: 5, 12: 5, 20: -7, 21: -7, 22: -7}
    assert send(world, "TYPED", day, [20, 30], [-5000, 7000], keys, "once") == submission
    with refused("REQUEST_ID_REUSED"):
        send(world, "TYPED", day, [20, 30], [-5000, 7000], "scale = 1", "once")
    with refused("BAD_DATA", "asmon-source.toml, line 3", "no key 'scales'"):
        send(world, "TYPED", day, [20], [1], "scales = 1")


def test_a_held_value_stops_where_stored_data_begins(world):
    day = date(2023, 2, 2)
    send(world, "HELD", day, [13], [2], "hold_s = 1")
    send(world, "HELD", day, [10], [1], "hold_s = 900")
    assert stored(world, "HELD", day)[0] == {10: 1, 11: 1, 12: 1, 13: 2, 14: 2}


def test_a_corrected_row_holds_only_until_the_next_stored_row(world):
    day = date(2023, 2, 6)
    send(world, "MENDED", day, [0, 2, 9], [1, 2, 2], "hold_s = 3")
    send(world, "MENDED", day, [0], [7], "hold_s = 900")
    send(world, "MENDED", day, [4], [8], "hold_s = 900")
    expected = {0: 7, 1: 7, 2: 2, 3: 2, 4: 8, 5: 8, 6: 8, 7: 8, 8: 8, 9: 2, 10: 2, 11: 2, 12: 2}
    assert stored(world, "MENDED", day)[0] == expected
    send(world, "MENDED", day, [0], [5], "hold_s = 4", replace=True, first_day=str(day), last_day=str(day))
    assert stored(world, "MENDED", day)[0] == dict.fromkeys(range(5), 5)


@pytest.mark.parametrize("replaces", [False, True])
def test_a_corrected_last_value_is_held_past_midnight_until_the_next_days_first_row(world, replaces):
    day, name = date(2023, 2, 20), f"LATE_{replaces}".upper()
    days = {"replace": True, "first_day": str(day), "last_day": str(day)} if replaces else {}
    send(world, name, day, [86_398], [10], "hold_s = 9")
    send(world, name, next_day := date(2023, 2, 21), [3], [50], "hold_s = 4")
    send(world, name, day, [86_398], [100], "hold_s = 9", **days)
    assert stored(world, name, next_day)[0] == dict.fromkeys(range(3), 100) | dict.fromkeys(range(3, 8), 50)


@pytest.mark.parametrize(("cells", "replaces"), [(",BAD", False), ("I/O Timeout,", False), ("I/O Timeout,", True)])
def test_a_correction_that_disowns_samples_takes_their_place_though_it_has_no_values(world, cells, replaces):
    name, header = f"DISOWNED_{len(cells)}_{replaces}".upper(), "TIMESTAMP,RESOURCE_NAME,ACTUAL_MW,QUALITY"
    days = {"replace": True, "first_day": "2023-02-23", "last_day": "2023-02-23"} if replaces else {}
    world.upload(f"{header}\n2023-02-23 00:00:01,{name},5,GOOD\n2023-02-23 00:00:02,{name},6,GOOD\n")
    world.upload(f"{header}\n2023-02-23 00:00:01,{name},{cells}\n", **days)
    assert stored(world, name, date(2023, 2, 23))[0] == ({} if replaces else {2: 6})


def test_a_later_row_with_no_value_ends_an_earlier_submissions_hold(world):
    day = date(2023, 2, 5)
    send(world, "CUT", day, [0], [5], "hold_s = 10")
    send(world, "CUT", day, [2, 4], [6, float("nan")], "hold_s = 10")
    assert stored(world, "CUT", day)[0] == {0: 5, 1: 5, 2: 6, 3: 6}


def test_profiles_are_stored_with_the_files_that_they_used(world, tmp_path):
    toml = '[[files]]\nmapping = "tags.csv"\nscale = 3\n[[files]]\nmatch = "other"\nmapping = "unused.csv"'
    for name, text in {"asmon-source.toml": toml, "tags.csv": TAGS.decode(), "unused.csv": "Private"}.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "own.toml").write_text("[[files]]\nscale = 2")
    (tmp_path / "export.csv").write_text("Time,PI.1\n2023-02-03 00:00:07,4")
    found = files.find_files([tmp_path], profile=tmp_path / "own.toml")
    (submission,) = files.submit_all(world.party("SO"), found, pb.FileHeader(), tmp_path / "own.toml")
    assert stored(world, "FILED", date(2023, 2, 3))[0] == {7: 8}
    request = pb.ListSubmissionsRequest(revisions=[submission.revision])
    folders, own = world.party("ECO").submissions.ListSubmissions(request).submissions[0].source_profiles
    assert (folders.toml, [(each.name, each.content) for each in folders.files]) == (toml, [("tags.csv", TAGS)])
    assert own.file_name.endswith("own.toml")
