"""Whether the data under a period's findings has been revised.

Compliance sees a correction only when it next revised_data. So settlement asks ingest itself, before a final step.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from asmon.ingest.v1.ingest_pb2_grpc import DataServiceStub
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.revisions import Revisions
from asmon_kit.messages.wire import DATASET, GRID


@dataclass(frozen=True)
class Revised:
    """The resources whose data has been revised since a run."""

    run_id: str = ""
    resources: frozenset[str] = frozenset()


RevisedData = Mapping[str, Revised]
"""For each billing period, what ingest said had been revised, when it was asked just before a step."""


def revised_since(ingest: DataServiceStub, basis: pb.Basis) -> Revised:
    """The findings of release 1.0.0 have no basis, until compliance has been upgraded and has sent one."""
    if not basis.run_id:
        return Revised()
    first, last = date.fromisoformat(basis.first_day), date.fromisoformat(basis.last_day)
    revisions = Revisions(ingest, basis.revision, 0, last)
    touched = {resource for resource, _ in revisions.scheduled(first, last)}
    for resource in basis.resources if revisions.names else ():
        name, grid = resource.resource_name, GRID.label(resource.grid)
        for span in resource.spans:
            if any(revisions.within(name, grid, DATASET.label(span.dataset), span.first_unix_ms, span.end_unix_ms)):
                touched.add(name)
    return Revised(basis.run_id, frozenset(touched))
