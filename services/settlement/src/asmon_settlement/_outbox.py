"""Documents that settlement has ordered. Each is kept in the transaction that calls for it, and served by a job."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlmodel import Session, col, select

from asmon.notices.v1 import notices_pb2
from asmon.notices.v1.notices_pb2_grpc import NoticeServiceStub
from asmon_kit.data.breaches import Piece, in_pieces
from asmon_kit.queues.jobs import Jobs, Subject
from asmon_kit.storage import breach_lists, headers
from asmon_kit.storage.database import Database
from asmon_settlement._tables import DocumentRow


class Order(NamedTuple):
    request: notices_pb2.IssueDocumentRequest
    breaches: Sequence[Piece] = ()


class Outbox:
    def __init__(self, database: Database, jobs: Jobs, notices: NoticeServiceStub) -> None:
        self._database, self._jobs, self._notices = database, jobs, notices
        jobs.register("serve_documents", self._serve_documents, describe=self._describe)

    def order(self, session: Session, source_id: str, requests: Iterable[notices_pb2.IssueDocumentRequest]) -> int:
        """Keep some documents of the statement or case that `source_id` names, and return how many there are."""
        return self.order_with_breaches(session, source_id, map(Order, requests))

    def order_with_breaches(self, session: Session, source_id: str, orders: Iterable[Order]) -> int:
        count = 0
        for request, breaches in orders:
            session.add(
                row := DocumentRow(
                    source_id=source_id, request=headers.pack(request) if breaches else request.SerializeToString()
                )
            )
            session.flush()
            breach_lists.store(session, f"document/{row.id}", breaches)
            count += 1
        self._jobs.enqueue(session, "serve_documents", source_id=source_id)
        return count

    def being_served(self) -> set[str]:
        """The statements and cases whose documents have not all reached notices."""
        return {job["source_id"] for job in self._jobs.unfinished("serve_documents")}

    def _describe(self, source_id: str) -> Subject:
        with self._database.read() as session:
            row = session.exec(select(DocumentRow).filter_by(source_id=source_id).limit(1)).first()
        first = headers.unpack(notices_pb2.IssueDocumentRequest, row.request if row else b"").document
        if first.statement_id:
            return Subject(f"Serve the documents of {source_id}", ["MO", "ECO"], first.billing_period)
        return Subject(f"Serve the penalty in {source_id}", ["MO", "ECO"], first.billing_period, first.case_id)

    def _serve_documents(self, source_id: str) -> None:
        with self._database.read() as session:
            rows = session.exec(
                select(DocumentRow).where(DocumentRow.source_id == source_id).order_by(col(DocumentRow.id))
            ).all()
        for row in rows:
            request = headers.unpack(notices_pb2.IssueDocumentRequest, row.request)
            request.request_id = f"document-{row.id}"
            if headers.is_header(row.request):
                with self._database.read() as session:
                    breaches = breach_lists.load(session, f"document/{row.id}")
                self._notices.IssueDocumentInPieces(
                    in_pieces(notices_pb2.IssueDocumentInPiecesRequest, request, breaches)
                )
            else:
                self._notices.IssueDocument(request)
