"""Keeps every version of a claim, and its documents."""

import hashlib
import re
from collections.abc import Sequence

from sqlmodel import Session, col, func, select

from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_kit.errors import MAX_LABEL_CHARACTERS, NotFound, bad_field, required
from asmon_kit.market.time import BillingPeriod, trading_day
from asmon_kit.messages.wire import millis
from asmon_kit.security.identity import caller
from asmon_settlement._tables import ClaimDocumentRow, ClaimRow, ClaimVersionRow

_MAX_DOCUMENTS = 50
_MAX_DOCUMENT_BYTES = 16 << 20


def period_of(claim: pb.Claim) -> str:
    return str(BillingPeriod.of(trading_day(millis(claim.first_interval_end_time))))


def as_they_stand(session: Session, rows: Sequence[ClaimRow]) -> list[pb.Claim]:
    number = col(ClaimVersionRow.claim_number)
    last_ids = select(func.max(ClaimVersionRow.id)).where(number.in_([row.id for row in rows])).group_by(number)
    versions = session.exec(select(ClaimVersionRow).where(col(ClaimVersionRow.id).in_(last_ids)))
    latest = {each.claim_number: each.message for each in versions}
    return [pb.Claim.FromString(latest.get(row.id or 0, row.message)) for row in rows]


def all_claims(session: Session, **filters: str) -> list[pb.Claim]:
    return as_they_stand(session, session.exec(select(ClaimRow).filter_by(**filters).order_by(col(ClaimRow.id))).all())


def _number_in(claim_id: str) -> int:
    return int(match[1]) if (match := re.fullmatch("CLAIM-([0-9]{1,9})", claim_id)) else 0


def find(session: Session, claim_id: str) -> pb.Claim:
    if not (row := session.get(ClaimRow, _number_in(claim_id))) or not caller().sees(row.provider):
        raise NotFound(f"claim {claim_id!r}")
    return as_they_stand(session, [row])[0]


def next_claim_id(session: Session) -> str:
    return f"CLAIM-{(session.exec(select(func.max(ClaimRow.id))).one() or 0) + 1}"


def store(session: Session, claim: pb.Claim) -> None:
    """Add a new claim, or a claim's next version."""
    number, message = _number_in(claim.claim_id), claim.SerializeToString()
    if session.get(ClaimRow, number):
        session.add(ClaimVersionRow(claim_number=number, message=message))
    else:
        session.add(ClaimRow(id=number, provider=claim.provider, resource_name=claim.resource_name, message=message))


def keep_documents(session: Session, claim: pb.Claim, documents: Sequence[pb.ClaimDocument]) -> None:
    size = sum(len(document.content) for document in documents)
    if len(claim.documents) + len(documents) > _MAX_DOCUMENTS or size > _MAX_DOCUMENT_BYTES:
        raise bad_field("documents", f"may be at most {_MAX_DOCUMENTS}, of {_MAX_DOCUMENT_BYTES >> 20} MiB in all")
    for document in documents:
        name = required("file_name", document.file_name, limit=MAX_LABEL_CHARACTERS)
        sha256 = hashlib.sha256(document.content).hexdigest()
        claim.documents.add(file_name=name, sha256=sha256)
        if not session.get(ClaimDocumentRow, (claim.claim_id, sha256)):
            session.add(
                ClaimDocumentRow(claim_id=claim.claim_id, sha256=sha256, file_name=name, content=document.content)
            )
