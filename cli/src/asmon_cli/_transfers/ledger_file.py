"""Writes the ledger's entries as CSV."""

from pathlib import Path

from asmon.settlement.v1 import ledger_pb2 as pb
from asmon_kit.calling.client import LONG_DEADLINE_S
from asmon_kit.party.client import Client


def export(client: Client, wanted: pb.EntryFilter, path: Path) -> int:
    """The file gets its name only once it is whole. Return how many entries still wait for their documents."""
    answers = list(client.ledger.ExportEntries(pb.ExportEntriesRequest(filter=wanted), timeout=LONG_DEADLINE_S))
    path.parent.mkdir(parents=True, exist_ok=True)
    (draft := path.with_name(f".{path.name}.part")).write_bytes(b"".join(each.chunk for each in answers))
    draft.replace(path)
    return answers[0].waiting_count
