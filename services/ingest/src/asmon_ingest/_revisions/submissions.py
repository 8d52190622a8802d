"""Finds the submissions that the caller may see."""

from sqlmodel import Session, col, select

from asmon.ingest.v1 import ingest_pb2 as pb
from asmon_ingest._revisions.storage import Snapshot
from asmon_ingest._tables import BlockRow, ReplacementRow, SubmissionRow
from asmon_kit.errors import NotFound
from asmon_kit.market.vocabulary import SOURCE_OF, sources_of
from asmon_kit.messages.wire import DATASET
from asmon_kit.security.identity import caller

LARGEST_REVISION = 2**31 - 1


def find(session: Session, revision: int) -> pb.Submission:
    row = session.get(SubmissionRow, revision) if 0 < revision <= LARGEST_REVISION else None
    submission = pb.Submission.FromString(row.message) if row else None
    if submission is None or not caller().sees(submission.party):
        raise NotFound(f"revision {revision}")
    return submission


def of_the_caller(session: Session) -> list[int]:
    """Return the revisions that a provider has submitted. Only the few that hold a provider's dataset are read."""
    datasets = [dataset for dataset in SOURCE_OF if "ASP" in sources_of(dataset)]
    of_any_provider = select(col(BlockRow.revision)).where(col(BlockRow.dataset).in_(datasets))
    rows = session.exec(select(SubmissionRow).where(col(SubmissionRow.revision).in_(of_any_provider)))
    return [row.revision for row in rows if pb.Submission.FromString(row.message).party == caller().party]


def in_detail(session: Session, revision: int) -> pb.GetSubmissionResponse:
    """Return a submission with what has become of it. Release 1.1.0 kept the days of a replacement apart from it."""
    submission, removals = find(session, revision), Snapshot(session).removals
    submission.withdrawn_in_revision = removals.withdrawn.get(revision, 0)
    if not submission.first_day and (
        row := session.exec(select(ReplacementRow).where(ReplacementRow.revision == revision).limit(1)).first()
    ):
        submission.first_day, submission.last_day = str(row.first_day), str(row.last_day)
    datasets = {DATASET.label(part.dataset) for part in submission.parts}
    replacing = select(col(ReplacementRow.revision)).where(
        ReplacementRow.revision > revision, col(ReplacementRow.dataset).in_(datasets), *removals.counted(ReplacementRow)
    )
    later = (
        pb.Submission.FromString(row.message)
        for row in session.exec(select(SubmissionRow).where(col(SubmissionRow.revision).in_(replacing)))
    )
    replaced_in = (each.revision for each in later if any(revision in own.revisions for own in each.replacements))
    return pb.GetSubmissionResponse(submission=submission, replaced_in_revisions=sorted(replaced_in))
