"""Documents that settlement has ordered. Each is kept in the transaction that calls for it, and served by a job."""

from collections.abc import Iterable

from sqlmodel import Session, col, select

from asmon.notices.v1 import notices_pb2
from asmon.notices.v1.notices_pb2_grpc import NoticeServiceStub
from asmon_kit.queues.jobs import Jobs, Subject
from asmon_kit.storage.database import Database
from asmon_settlement._tables import DocumentRow


class Outbox:
    def __init__(self, database: Database, jobs: Jobs, notices: NoticeServiceStub) -> None:
        self._database, self._jobs, self._notices = database, jobs, notices
        jobs.register("serve_documents", self._serve_documents, describe=self._describe)

    def order(self, session: Session, source_id: str, requests: Iterable[notices_pb2.IssueDocumentRequest]) -> int:
        """`source_id` names the statement or case that they belong to. Returns how many there are."""
        rows = [DocumentRow(source_id=source_id, request=request.SerializeToString()) for request in requests]
        session.add_all(rows)
        self._jobs.enqueue(session, "serve_documents", source_id=source_id)
        return len(rows)

    def being_served(self) -> set[str]:
        """The statements and cases whose documents have not all reached notices."""
        return {job["source_id"] for job in self._jobs.unfinished("serve_documents")}

    def _describe(self, source_id: str) -> Subject:
        with self._database.read() as session:
            row = session.exec(select(DocumentRow).filter_by(source_id=source_id).limit(1)).first()
        first = notices_pb2.IssueDocumentRequest.FromString(row.request if row else b"").document
        if first.statement_id:
            return Subject(f"Serve the documents of {source_id}", ["MO", "ECO"], first.billing_period)
        return Subject(f"Serve the penalty in {source_id}", ["MO", "ECO"], first.billing_period, first.case_id)

    def _serve_documents(self, source_id: str) -> None:
        with self._database.read() as session:
            rows = session.exec(
                select(DocumentRow).where(DocumentRow.source_id == source_id).order_by(col(DocumentRow.id))
            ).all()
        for row in rows:
            request = notices_pb2.IssueDocumentRequest.FromString(row.request)
            request.request_id = f"document-{row.id}"
            self._notices.IssueDocument(request)
