"""Each party keeps its profiles by name, and any way of submitting can use one."""

import pytest

from asmon.ingest.v1 import ingest_pb2
from asmon.ingest.v1 import profiles_pb2 as pb
from asmon_kit.party.client import new_id
from services.ingest.tests.test_batches import OUTPUT, times_of
from tests.support.batches import check, revisions, said, submit
from tests.support.month import csv
from tests.support.world import refused

UTC = '[[files]]\nmatch = "output*"\ntime_zone = "UTC"\nclock_offset_s = 1\n'


def save(world, name, toml=UTC, party="SO", version=0, files=()):
    request = pb.SaveProfileRequest(
        request_id=new_id(), name=name, profile={"toml": toml, "files": files}, replaced_version=version
    )
    return world.party(party).profiles.SaveProfile(request).saved_profile


def test_a_saved_profile_serves_a_batch_a_file_and_typed_data_of_its_party_alone(world):
    save(world, "PI north")
    text = csv(OUTPUT, ["2023-01-01 17:00:00,A,1"])
    (outcome,) = submit(world, {"output.csv": text}, "SO", "pi NORTH").outcomes
    assert [(each.saved_name, each.toml) for each in outcome.submission.source_profiles] == [("PI north", UTC)]
    content, stub = text.replace("17:", "18:").encode(), world.party("SO").submissions
    header = {"request_id": new_id(), "file_name": "output.csv", "size_bytes": len(content)}
    stub.SubmitFile(
        [
            ingest_pb2.SubmitFileRequest(**each)
            for each in ({"header": header}, {"profile_name": "PI north"}, {"chunk": content})
        ]
    )
    batch = {"samples": [{"name": "A", "time_unix_ms": [1672599600000], "values": [1]}]}
    header = {"request_id": new_id(), "dataset": "DATASET_OUTPUT"}
    stub.SubmitData(
        [
            ingest_pb2.SubmitDataRequest(**each)
            for each in ({"header": header}, {"profile_name": "PI north"}, {"batch": batch})
        ]
    )
    assert times_of(world, "A", "2023-01-02") == [f"2023-01-02 0{hour}:00:01" for hour in (1, 2, 3)]
    assert not world.party("MO").profiles.ListProfiles(pb.ListProfilesRequest()).saved_profiles
    with refused("NOT_FOUND", "profile of MO"):
        submit(world, {"output.csv": text}, "MO", "PI north")


def test_one_that_matches_and_is_not_given_is_a_caution(world):
    save(world, "Daily", '[[files]]\nmatch = "daily_*.csv"\nscale = 0.001\n[[files]]\nmatch = "weekly*"\nscale = 2')
    texts = {"daily_0103.csv": csv(OUTPUT, ["2023-01-03 01:00:00,B,1000"])}
    held = submit(world, texts, "SO", ask_first=True)
    assert not revisions(held) and held.outcomes[0].submission.warnings[0].profile_name == "Daily"
    assert said(check(world, texts, "SO", "Daily")) == ""
    assert "other.csv would be read without it" in said(
        check(world, {"other.csv": texts["daily_0103.csv"]}, "SO", "Daily")
    )


def test_none_is_overwritten_unseen_and_a_submission_keeps_the_text_that_it_was_read_with(world):
    save(world, "Kept")
    (revision,) = revisions(submit(world, {"output.csv": csv(OUTPUT, ["2023-01-04 01:00:00,C,1"])}, "SO", "Kept"))
    with refused("OUTDATED", "There is a profile named Kept already"):
        save(world, "kept")
    assert save(world, "Kept", UTC.replace("UTC", "+09:00"), version=1).version == 2
    with refused("OUTDATED", "has changed meanwhile"):
        save(world, "Kept", version=1)
    so = world.party("SO")
    assert "+09:00" in so.profiles.GetProfile(pb.GetProfileRequest(name="Kept")).saved_profile.profile.toml
    so.profiles.DeleteProfile(pb.DeleteProfileRequest(request_id=new_id(), name="Kept"))
    with refused("NOT_FOUND"):
        so.profiles.GetProfile(pb.GetProfileRequest(name="Kept"))
    submission = so.submissions.GetSubmission(ingest_pb2.GetSubmissionRequest(revision=revision)).submission
    assert submission.source_profiles[0].toml == UTC


@pytest.mark.parametrize(
    ("name", "toml", "reason", "cause"),
    [
        ("a/b", UTC, "BAD_FIELD", "name must have"),
        ("Wrong", UTC.replace("time_zone", "zone"), "BAD_DATA", "line 3: there is no key 'zone'"),
        ("Wrong", UTC + 'mapping = "tags.csv"', "BAD_DATA", "'tags.csv' is missing"),
        ("Wrong", "", "BAD_FIELD", "must have a table"),
    ],
)
def test_a_wrong_one_is_not_saved(world, name, toml, reason, cause):
    with refused(reason, cause):
        save(world, name, toml)
