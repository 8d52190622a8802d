"""Stores documents and receipts, and finds those that the caller may see."""

import hashlib
import zlib
from collections.abc import Iterator, Sequence

from sqlalchemy import exists
from sqlmodel import Session, col, func, or_, select
from sqlmodel.sql.expression import SelectOfScalar

from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.errors import NotFound
from asmon_kit.messages.wire import ROLE
from asmon_kit.security.identity import caller
from asmon_kit.storage import headers
from asmon_notices._documents.annexes import AnnexPiece
from asmon_notices._documents.kinds import KINDS, Kind
from asmon_notices._tables import BodyRow, DocumentRow, PieceRow, ReceiptRow, SupersessionRow

DOWNLOAD, ACKNOWLEDGE = "download", "acknowledge"


def next_number(session: Session, document: pb.Document) -> str:
    """Numbers run without gaps for each kind and billing period. Drafts are numbered apart."""
    alike = select(func.count()).where(
        DocumentRow.kind == document.kind,
        DocumentRow.billing_period == document.billing_period,
        DocumentRow.draft == document.draft,
    )
    prefix = "DRAFT-" * document.draft + KINDS[document.kind].prefix
    return f"{prefix}-{document.billing_period}-{session.exec(alike).one() + 1:04}"


def unsuperseded_alike(session: Session, document: pb.Document, kinds: Sequence[int]) -> list[str]:
    """Return the documents of some kinds that have this one's period, provider and case, and are in force."""
    query = select(DocumentRow).filter_by(
        billing_period=document.billing_period, provider=document.provider, draft=False
    )
    standing = query.where(
        col(DocumentRow.kind).in_(list(kinds)),
        col(DocumentRow.document_id).not_in(select(col(SupersessionRow.document_id))),
    )
    rows = session.exec(standing.order_by(col(DocumentRow.id))) if kinds else ()
    return [row.document_id for row in rows if pb.Document.FromString(row.message).case_id == document.case_id]


def store(
    session: Session, document: pb.Document, pdf: bytes, annex: bytes = b"", pieces: Sequence[AnnexPiece] = ()
) -> None:
    """The annex is given whole, or in pieces that also hold the document's ranges."""
    if pieces:
        drop_ranges(document.content)
    content = headers.pack(document.content) if pieces else document.content.SerializeToString()
    session.add(BodyRow(document_id=document.document_id, content=content, pdf=pdf, annex=annex))
    session.add_all(
        PieceRow(document_id=document.document_id, number=number, **piece._asdict())
        for number, piece in enumerate(pieces)
    )
    session.add_all(SupersessionRow(document_id=old, superseded_by=document.document_id) for old in document.supersedes)
    document.pdf_sha256 = hashlib.sha256(pdf).hexdigest()
    document.ClearField("content")
    columns = {
        name: getattr(document, name)
        for name in ("document_id", "kind", "billing_period", "provider", "statement_id", "draft")
    }
    session.add(DocumentRow(**columns, message=document.SerializeToString()))


def drop_ranges(content: pb.Content) -> None:
    for name in ("breaches", "lifted"):
        if content.HasField(name):
            getattr(content, name).ClearField("ranges")


def content_of(session: Session, body: BodyRow, with_ranges: bool) -> pb.Content:
    content = headers.unpack(pb.Content, body.content)
    if not with_ranges:
        drop_ranges(content)
        return content
    pieces = select(col(PieceRow.is_lifted), col(PieceRow.ranges)).where(PieceRow.document_id == body.document_id)
    for is_lifted, ranges in session.exec(pieces.order_by(col(PieceRow.number))):
        (content.lifted if is_lifted else content.breaches).MergeFromString(zlib.decompress(ranges))
    return content


def has_annex(body: BodyRow) -> bool:
    return bool(body.annex) or headers.is_header(body.content)


def annex_of(session: Session, body: BodyRow) -> Iterator[bytes]:
    """Yield the annex a piece at a time."""
    yield body.annex
    pieces = select(col(PieceRow.lines)).where(PieceRow.document_id == body.document_id)
    yield from map(zlib.decompress, session.exec(pieces.order_by(col(PieceRow.number))))


def _may_read(number: int, kind: Kind, with_penalties: bool) -> bool:
    """The MO reads the whole ledger, and so the penalties' notices too, though they are not served on it."""
    who = caller()
    if number == pb.KIND_SPECIFIED_PENALTY and with_penalties and "MO" in who.roles:
        return True
    return kind.is_published or bool(
        who.addressed_as & {kind.issuer, *kind.recipients, *kind.open_to, "ASP", "COMPLIANCE"}
    )


def visible(with_penalties: bool = True, every_kind: bool = True) -> SelectOfScalar[DocumentRow]:
    """Without `every_kind`, it leaves out what is served on nobody, as earlier releases had none such."""
    who, query = caller(), select(DocumentRow)
    if not who.roles & {"MO", "ECO"}:
        query = query.where(~col(DocumentRow.draft))
    if who.provider:
        is_published = col(DocumentRow.kind).in_([number for number, kind in KINDS.items() if kind.is_published])
        query = query.where(or_(DocumentRow.provider == who.provider, is_published))
    kinds = [
        number
        for number, kind in KINDS.items()
        if _may_read(number, kind, with_penalties) and (every_kind or kind.recipients or "OBSERVER" in who.roles)
    ]
    return query.where(col(DocumentRow.kind).in_(kinds))


def unacknowledged(query: SelectOfScalar[DocumentRow]) -> SelectOfScalar[DocumentRow]:
    """Narrow a query to the documents that are addressed to the caller and await its acknowledgement."""
    roles = caller().addressed_as
    done = exists().where(
        col(ReceiptRow.document_id) == DocumentRow.document_id,
        col(ReceiptRow.recipient).in_(roles),
        col(ReceiptRow.act) == ACKNOWLEDGE,
    )
    kinds = [number for number, kind in KINDS.items() if kind.recipients and kind.addressee in roles]
    return query.where(col(DocumentRow.kind).in_(kinds), ~done)


def find(session: Session, document_id: str) -> DocumentRow:
    if not (row := session.exec(visible().where(DocumentRow.document_id == document_id)).first()):
        raise NotFound(f"document {document_id!r}")
    return row


def recipients(row: DocumentRow) -> tuple[str, ...]:
    return () if row.draft else KINDS[pb.Kind.ValueType(row.kind)].recipients


def unrecorded(session: Session, row: DocumentRow, act: str) -> list[str]:
    """Return the caller's roles that receive this document and have not yet done this with it."""
    return [
        role
        for role in recipients(row)
        if role in caller().addressed_as and not session.get(ReceiptRow, (row.document_id, role, act))
    ]


def record(session: Session, row: DocumentRow, act: str, now_ms: int) -> None:
    for role in unrecorded(session, row, act):
        session.add(
            ReceiptRow(
                document_id=row.document_id,
                recipient=role,
                act=act,
                party=caller().party,
                time_ms=now_ms,
                person=caller().person,
            )
        )


def with_deliveries(session: Session, rows: Sequence[DocumentRow]) -> list[pb.Document]:
    numbers = [row.document_id for row in rows]
    superseded = select(SupersessionRow).where(col(SupersessionRow.document_id).in_(numbers))
    superseded_by = {each.document_id: each.superseded_by for each in session.exec(superseded)}
    receipts = session.exec(select(ReceiptRow).where(col(ReceiptRow.document_id).in_(numbers)))
    by_act = {(receipt.document_id, receipt.recipient, receipt.act): receipt for receipt in receipts}
    documents = [pb.Document.FromString(row.message) for row in rows]
    for row, document in zip(rows, documents, strict=True):
        document.superseded_by, document.title = superseded_by.get(row.document_id, ""), KINDS[document.kind].title
        for role in recipients(row):
            delivery = document.deliveries.add(recipient=ROLE.number(role))
            if download := by_act.get((row.document_id, role, DOWNLOAD)):
                delivery.download_time.FromMilliseconds(download.time_ms)
                delivery.download_person = download.person
            if acknowledgement := by_act.get((row.document_id, role, ACKNOWLEDGE)):
                delivery.acknowledge_time.FromMilliseconds(acknowledgement.time_ms)
                delivery.acknowledge_person = acknowledgement.person
    return documents
