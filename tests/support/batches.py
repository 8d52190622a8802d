"""Sends texts to ingest as one batch."""

from asmon.ingest.v1 import batches_pb2
from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_kit.party import file_uploads
from asmon_kit.party.client import new_id


def items_of(world, texts, profile=None):
    """`profile` is a profile's text, or the name of a saved one."""
    (folder := world.folder.path / new_id()).mkdir()
    profiles = [pb.SourceProfile(toml=profile) if "[[" in profile else profile] if profile else []
    for name, text in texts.items():
        (folder / name).write_text(text)
    return [file_uploads.BatchFile(folder / name, name, profiles) for name in texts]


def submit(world, texts, party="OPERATORS", profile=None, **header):
    header = batches_pb2.BatchHeader(**{"request_id": new_id()} | header)
    items = items_of(world, texts, profile) if isinstance(texts, dict) else texts
    return file_uploads.send_batch(world.party(party), header, items)


def check(world, texts, party="OPERATORS", profile=None, **header):
    return file_uploads.check_batch(
        world.party(party), batches_pb2.BatchHeader(**header), items_of(world, texts, profile)
    )


def said(answer):
    """Every error and warning of a check or a submission, a line each."""
    if isinstance(answer, batches_pb2.CheckBatchResponse):
        problems = (each for item in answer.items for each in (*item.errors, *item.warnings))
    else:
        problems = (each for item in answer.outcomes for each in (*item.errors, *item.submission.warnings))
    return "\n".join(map(file_uploads.describe_problem, problems))


def revisions(answer):
    return [each.revision for each in file_uploads.stored_in(answer)]
