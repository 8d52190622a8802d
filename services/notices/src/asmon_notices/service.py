"""NoticeService."""

import hashlib
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from sqlmodel import Session, col

from asmon.notices.v1 import notices_pb2 as pb
from asmon.notices.v1 import notices_pb2_grpc
from asmon_kit.errors import Away, Busy, Denied, NotFound, NotNow, bad_field, out_of_order, required
from asmon_kit.identity import caller
from asmon_kit.market_time import BillingPeriod
from asmon_kit.paging import DEFAULT_PAGE_SIZE, Page
from asmon_kit.server import THREADS, Context, Service
from asmon_kit.vocabulary import canonical_name
from asmon_kit.wire import ROLE
from asmon_notices import intervals, storage
from asmon_notices.kinds import KINDS
from asmon_notices.rendering import Renderer
from asmon_notices.settings import NoticesSettings
from asmon_notices.tables import BodyRow, DocumentRow

_CHUNK_BYTES = 1 << 20
_POLL_S = 0.5
_WATCHES_PER_PARTY = 4
_WATCHES = THREADS * 3 // 4
"""Each watch holds a thread, and the rest must stay free for other calls."""


class NoticeService(notices_pb2_grpc.NoticeServiceServicer):
    def __init__(self, service: Service[NoticesSettings]) -> None:
        self._database, self._clock, self._stopping = service.database, service.clock, service.stopping
        self._renderer = Renderer(service.settings.document_banner)
        self._watches, self._watches_lock = Counter[str](), threading.Lock()

    def IssueDocument(self, request: pb.IssueDocumentRequest, context: Context) -> pb.IssueDocumentResponse:
        document = pb.Document()
        document.CopyFrom(request.document)
        BillingPeriod.parse(document.billing_period)
        if not (kind := KINDS.get(document.kind)):
            raise bad_field("kind", "is required")
        if kind.ordered_by not in caller().roles:
            raise Denied("ROLE_NOT_ALLOWED", f"Only {kind.ordered_by} may have a {kind.title} issued.")
        breaches, lifted = intervals.in_order(request.breaches), intervals.in_order(request.lifted)
        for listed, folded in ((breaches, document.content.breaches), (lifted, document.content.lifted)):
            if listed:
                folded.CopyFrom(intervals.fold(listed))
        annex = intervals.annex(breaches, lifted)
        document.issuer, document.annex_sha256 = (
            ROLE.number(kind.issuer),
            hashlib.sha256(annex).hexdigest() if annex else "",
        )

        def act(session: Session) -> pb.IssueDocumentResponse:
            document.supersedes[:] = storage.standing_alike(session, document, request.supersedes_kinds)
            document.supersede_reason = document.supersede_reason if document.supersedes else ""
            self._issue(session, document, annex)
            return pb.IssueDocumentResponse(document_id=document.document_id)

        return self._database.once(request, pb.IssueDocumentResponse, act)

    def SupersedeDocument(self, request: pb.SupersedeDocumentRequest, context: Context) -> pb.SupersedeDocumentResponse:
        def act(session: Session) -> pb.SupersedeDocumentResponse:
            (old,) = storage.with_deliveries(session, [storage.find(session, request.document_id)])
            if old.superseded_by:
                raise out_of_order(f"{old.superseded_by} has superseded {old.document_id} already.")
            if old.kind != pb.KIND_BREACH_FLAG:
                kind = KINDS[old.kind]
                raise out_of_order(f"A {kind.title} is corrected through {kind.superseded_through}.")
            new = pb.Document(
                kind=old.kind,
                issuer=old.issuer,
                billing_period=old.billing_period,
                provider=old.provider,
                supersedes=[old.document_id],
                supersede_reason=required("reason", request.reason),
            )
            self._issue(session, new, b"")
            return pb.SupersedeDocumentResponse(document=new)

        return self._database.once(request, pb.SupersedeDocumentResponse, act)

    def _issue(self, session: Session, document: pb.Document, annex: bytes) -> None:
        document.document_id = storage.next_number(session, document)
        document.issue_time.FromMilliseconds(self._clock())
        storage.store(session, document, self._renderer.render(document), annex)

    def GetDocument(self, request: pb.GetDocumentRequest, context: Context) -> pb.GetDocumentResponse:
        document, body = self._open(request.document_id)
        document.content.ParseFromString(body.content)
        return pb.GetDocumentResponse(document=document)

    def ListDocuments(self, request: pb.ListDocumentsRequest, context: Context) -> pb.ListDocumentsResponse:
        filters = {
            "billing_period": request.billing_period and str(BillingPeriod.parse(request.billing_period)),
            "kind": request.kind,
            "provider": canonical_name(request.provider),
            "statement_id": request.statement_id,
        }
        query = storage.visible().filter_by(
            draft=request.drafts, **{name: value for name, value in filters.items() if value}
        )
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, query, DocumentRow.id)
            return pb.ListDocumentsResponse(documents=storage.with_deliveries(session, rows), next_page_token=token)

    def WatchDocuments(
        self, request: pb.WatchDocumentsRequest, context: Context
    ) -> Iterator[pb.WatchDocumentsResponse]:
        """The token is the last document's number, which tells a provider nothing of others' documents."""
        with self._database.read() as session:
            after = storage.find(session, request.resume_token).id if request.resume_token else 0
        with self._watching():
            while context.is_active():
                query = (
                    storage.visible()
                    .filter_by(draft=False)
                    .where(col(DocumentRow.id) > after)
                    .order_by(col(DocumentRow.id))
                )
                with self._database.read() as session:
                    rows = session.exec(query.limit(DEFAULT_PAGE_SIZE)).all()
                    documents = storage.with_deliveries(session, rows)
                for document in documents:
                    yield pb.WatchDocumentsResponse(document=document, resume_token=document.document_id)
                if rows:
                    after = rows[-1].id
                elif self._stopping.wait(_POLL_S):
                    raise Away("SERVICE_UNAVAILABLE", "This replica is stopping. Resume the watch.")

    def DownloadDocument(
        self, request: pb.DownloadDocumentRequest, context: Context
    ) -> Iterator[pb.DownloadDocumentResponse]:
        _, body = self._open(request.document_id, request.annex)
        content = body.annex if request.annex else body.pdf
        for start in range(0, len(content), _CHUNK_BYTES):
            yield pb.DownloadDocumentResponse(chunk=content[start : start + _CHUNK_BYTES])

    def AcknowledgeDocument(
        self, request: pb.AcknowledgeDocumentRequest, context: Context
    ) -> pb.AcknowledgeDocumentResponse:
        def act(session: Session) -> pb.AcknowledgeDocumentResponse:
            row = storage.find(session, request.document_id)
            if not caller().roles & set(storage.recipients(row)):
                raise NotNow(
                    "NOT_A_RECIPIENT", f"{row.document_id} was not served on you, so there is nothing to acknowledge."
                )
            storage.record(session, row, storage.ACKNOWLEDGE, self._clock())
            return pb.AcknowledgeDocumentResponse(document=storage.with_deliveries(session, [row])[0])

        return self._database.once(request, pb.AcknowledgeDocumentResponse, act)

    def _open(self, document_id: str, needs_annex: bool = False) -> tuple[pb.Document, BodyRow]:
        """Fetches a document for the caller, and records a recipient's first sight of it."""
        with self._database.read() as session:
            row = storage.find(session, document_id)
            body = session.get_one(BodyRow, document_id)
            if needs_annex and not body.annex:
                raise NotFound(f"annex to {document_id}")
            if storage.unrecorded(session, row, storage.DOWNLOAD):
                with self._database.write() as writing:
                    storage.record(writing, row, storage.DOWNLOAD, self._clock())
            return storage.with_deliveries(session, [row])[0], body

    @contextmanager
    def _watching(self) -> Iterator[None]:
        party = caller().party
        with self._watches_lock:
            if self._watches[party] >= _WATCHES_PER_PARTY or self._watches.total() >= _WATCHES:
                raise Busy("TOO_MANY_WATCHES", "Too many watches are open. Close one, or list the documents.")
            self._watches[party] += 1
        try:
            yield
        finally:
            with self._watches_lock:
                self._watches[party] -= 1
