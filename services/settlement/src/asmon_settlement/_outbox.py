"""Documents that settlement has ordered. Each is kept in the transaction that calls for it, and served by a job."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from sqlmodel import Session, col, select

from asmon.notices.v1 import notices_pb2
from asmon.notices.v1.notices_pb2_grpc import NoticeServiceStub
from asmon_kit.data.breaches import Piece, in_pieces
from asmon_kit.queues.jobs import Jobs, Subject
from asmon_kit.storage import breach_lists, headers
from asmon_kit.storage.database import Database
from asmon_settlement._tables import DocumentRow, ServedDocumentRow


class Order(NamedTuple):
    request: notices_pb2.IssueDocumentRequest
    breaches: Sequence[Piece] = ()


class Outbox:
    def __init__(self, database: Database, jobs: Jobs, notices: NoticeServiceStub) -> None:
        self._database, self._jobs, self._notices = database, jobs, notices
        jobs.register("serve_documents", self._serve_documents, describe=self._describe)

    def order(self, session: Session, source_id: str, requests: Iterable[notices_pb2.IssueDocumentRequest]) -> int:
        """Keep some documents that order no money, have them served, and return how many there are."""
        count = len([self.keep(session, source_id, Order(request)) for request in requests])
        self.serve(session, source_id)
        return count

    def keep(self, session: Session, source_id: str, order: Order) -> int:
        """Keep a document of the statement, case, billing or claim that `source_id` names. Return its order's id."""
        request, breaches = order
        row = DocumentRow(
            source_id=source_id, request=headers.pack(request) if breaches else request.SerializeToString()
        )
        session.add(row)
        session.flush()
        breach_lists.store(session, f"document/{row.id}", breaches)
        return row.id or 0

    def serve(self, session: Session, source_id: str) -> None:
        self._jobs.enqueue(session, "serve_documents", source_id=source_id)

    def being_served(self) -> set[str]:
        """Return the statements and cases whose documents have not all reached notices."""
        return {job["source_id"] for job in self._jobs.unfinished("serve_documents")}

    def _describe(self, source_id: str) -> Subject:
        with self._database.read() as session:
            row = session.exec(select(DocumentRow).filter_by(source_id=source_id).limit(1)).first()
        first = headers.unpack(notices_pb2.IssueDocumentRequest, row.request if row else b"").document
        if first.case_id and not first.statement_id:
            return Subject(f"Serve the penalty in {source_id}", ["MO", "ECO"], first.billing_period, first.case_id)
        return Subject(f"Serve the documents of {source_id}", ["MO", "ECO"], first.billing_period)

    def _serve_documents(self, source_id: str) -> None:
        """Notices answers a repeated order with the number that it gave the first time."""
        unserved = select(col(DocumentRow.id)).where(
            DocumentRow.source_id == source_id, col(DocumentRow.id).not_in(select(col(ServedDocumentRow.order_id)))
        )
        with self._database.read() as session:
            order_ids = session.exec(unserved.order_by(col(DocumentRow.id))).all()
        for order_id in filter(None, order_ids):
            document_id = self._issue(order_id)
            with self._database.write() as session:
                if not session.get(ServedDocumentRow, order_id):
                    session.add(ServedDocumentRow(order_id=order_id, document_id=document_id))

    def _issue(self, order_id: int) -> str:
        with self._database.read() as session:
            stored = session.get_one(DocumentRow, order_id).request
            breaches = breach_lists.load(session, f"document/{order_id}") if headers.is_header(stored) else None
        request = headers.unpack(notices_pb2.IssueDocumentRequest, stored)
        request.request_id = f"document-{order_id}"
        if breaches is None:
            return self._notices.IssueDocument(request).document_id
        pieces = in_pieces(notices_pb2.IssueDocumentInPiecesRequest, request, breaches)
        return self._notices.IssueDocumentInPieces(pieces).document_id


def orders_of(session: Session, source_id: str) -> Iterator[tuple[int, notices_pb2.Document]]:
    """Yield the documents that have been ordered for something, oldest first, each with its order's number."""
    numbers = select(col(DocumentRow.id)).where(DocumentRow.source_id == source_id).order_by(col(DocumentRow.id))
    for order_id in filter(None, session.exec(numbers).all()):
        stored = session.exec(select(col(DocumentRow.request)).where(DocumentRow.id == order_id)).one()
        yield order_id, headers.unpack(notices_pb2.IssueDocumentRequest, stored).document
