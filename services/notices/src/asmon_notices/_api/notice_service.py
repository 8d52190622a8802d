"""NoticeService issues documents, and serves them to their recipients."""

import hashlib
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from sqlmodel import Session, col

from asmon.notices.v1 import notices_pb2 as pb
from asmon.notices.v1 import notices_pb2_grpc
from asmon_kit.data.breaches import Piece, Received, from_messages, pieces_of
from asmon_kit.errors import Denied, NotFound, NotNow, bad_field, out_of_order, required
from asmon_kit.market.time import BillingPeriod
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.paging import DEFAULT_PAGE_SIZE, Page
from asmon_kit.messages.replies import chunks_of
from asmon_kit.messages.wire import ROLE
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context, Service
from asmon_kit.serving.watches import Watches
from asmon_kit.storage.database import Overtaken
from asmon_notices._documents import storage
from asmon_notices._documents.annexes import Annex, AnnexPiece
from asmon_notices._documents.kinds import KINDS, party_in
from asmon_notices._documents.workings import lines_annex
from asmon_notices._layout.rendering import Renderer
from asmon_notices._layout.service import add_the_last_day
from asmon_notices._mail import records
from asmon_notices._mail.occasions import Occasions
from asmon_notices._parties import register
from asmon_notices._signing.signer import Signer
from asmon_notices._tables import BodyRow, DocumentRow, SupersessionRow
from asmon_notices.settings import NoticesSettings


def _require_unsuperseded(document_id: str, session: Session) -> list[str]:
    if later := session.get(SupersessionRow, document_id):
        raise out_of_order(f"{later.superseded_by} has superseded {document_id} already.")
    return [document_id]


def _superseded_by(request: pb.IssueDocumentRequest, session: Session) -> list[str]:
    document, named = request.document, request.supersedes_ids
    of_its_kinds = storage.unsuperseded_alike(session, document, request.supersedes_kinds)
    of_its_own_kind = storage.unsuperseded_alike(session, document, [document.kind] if named else [])
    return [*of_its_kinds, *(each for each in of_its_own_kind if each in named and each not in of_its_kinds)]


def _add_letterheads(session: Session, document: pb.Document) -> None:
    kind = KINDS[document.kind]
    for details, role in ((document.issuer_details, kind.issuer), (document.addressee_details, kind.addressee)):
        if letterhead := register.letterhead_of(session, party_in(role, document)):
            details.CopyFrom(letterhead)


def _with_deliveries(session: Session, rows: Sequence[DocumentRow]) -> list[pb.Document]:
    records.add_to_deliveries(session, documents := storage.with_deliveries(session, rows))
    return documents


class NoticeService(notices_pb2_grpc.NoticeServiceServicer):
    def __init__(self, service: Service[NoticesSettings], occasions: Occasions | None = None) -> None:
        """It has no `occasions` while mail is off."""
        self._occasions = occasions
        self._database, self._clock, self._watches = service.database, service.clock, Watches(service.stopping)
        self._renderer = Renderer(service.settings.document_banner)
        self._signer = Signer(service.settings)
        self._numbering = threading.Lock()
        """A number is printed before it is committed. This replica's documents take turns, so as not to race for it."""

    def IssueDocument(self, request: pb.IssueDocumentRequest, context: Context) -> pb.IssueDocumentResponse:
        listed, lifted = pieces_of(from_messages(request.breaches)), pieces_of(from_messages(request.lifted))
        return self._issue(request, listed, lifted)

    def IssueDocumentInPieces(
        self, requests: Iterator[pb.IssueDocumentInPiecesRequest], context: Context
    ) -> pb.IssueDocumentInPiecesResponse:
        sent = Received(requests)
        if sent.header.breaches or sent.header.lifted:
            raise bad_field("header", "must list no interval")
        issued = self._issue(sent.header, sent.breaches, sent.lifted, sent.digest)
        return pb.IssueDocumentInPiecesResponse(document_id=issued.document_id)

    def _issue(
        self, request: pb.IssueDocumentRequest, listed: Sequence[Piece], lifted: Sequence[Piece], digest: str = ""
    ) -> pb.IssueDocumentResponse:
        document = pb.Document()
        document.CopyFrom(request.document)
        BillingPeriod.parse(document.billing_period)
        if not (kind := KINDS.get(document.kind)):
            raise bad_field("kind", "is required")
        if kind.ordered_by not in caller().roles:
            raise Denied("ROLE_NOT_ALLOWED", f"Only {kind.ordered_by} may have a {kind.title} issued.")
        document.issuer = ROLE.number(kind.issuer)

        def prepare() -> Callable[[Session], pb.IssueDocumentResponse]:
            annex = Annex(document.content, listed, lifted)
            lines = lines_annex(document.content)
            document.annex_sha256 = hashlib.sha256(lines).hexdigest() if lines else annex.sha256
            store = self._rendered(document, annex.pieces, partial(_superseded_by, request), lines)
            return lambda session: pb.IssueDocumentResponse(document_id=store(session).document_id)

        with self._numbering:
            return self._database.once_prepared(request, pb.IssueDocumentResponse, prepare, digest)

    def SupersedeDocument(self, request: pb.SupersedeDocumentRequest, context: Context) -> pb.SupersedeDocumentResponse:
        def prepare() -> Callable[[Session], pb.SupersedeDocumentResponse]:
            with self._database.read() as session:
                (old,) = _with_deliveries(session, [storage.find(session, request.document_id)])
                _require_unsuperseded(old.document_id, session)
            if old.kind != pb.KIND_BREACH_FLAG:
                kind = KINDS[old.kind]
                raise out_of_order(f"A {kind.title} is corrected through {kind.superseded_through}.")
            new = pb.Document(
                kind=old.kind,
                issuer=old.issuer,
                billing_period=old.billing_period,
                provider=old.provider,
                person=caller().person,
                supersede_reason=required("reason", request.reason),
            )
            store = self._rendered(new, (), partial(_require_unsuperseded, old.document_id))
            return lambda session: pb.SupersedeDocumentResponse(document=store(session))

        with self._numbering:
            return self._database.once_prepared(request, pb.SupersedeDocumentResponse, prepare)

    def _rendered(
        self,
        unnumbered: pb.Document,
        pieces: Sequence[AnnexPiece],
        superseded: Callable[[Session], list[str]],
        annex: bytes = b"",
    ) -> Callable[[Session], pb.Document]:
        """Render and sign it under the next number, and give the write that stores it if nothing has come between."""
        document = pb.Document()
        document.CopyFrom(unnumbered)
        with self._database.read() as session:
            document.document_id, document.supersedes[:] = storage.next_number(session, document), superseded(session)
            _add_letterheads(session, document)
        document.issue_time.FromMilliseconds(self._clock())
        add_the_last_day(document)
        document.supersede_reason = document.supersede_reason if document.supersedes else ""
        pdf = self._signer.pdf_of(document, self._renderer.render)

        def store(session: Session) -> pb.Document:
            is_taken = storage.next_number(session, document) != document.document_id
            if is_taken or superseded(session) != list(document.supersedes):
                raise Overtaken
            if self._occasions:
                self._occasions.tell_of_a_document(session, document)
            storage.store(session, document, pdf, annex, pieces)
            return document

        return store

    def GetDocument(self, request: pb.GetDocumentRequest, context: Context) -> pb.GetDocumentResponse:
        document, body = self._open(request.document_id)
        with self._database.read() as session:
            document.content.CopyFrom(storage.content_of(session, body, with_ranges=not request.without_ranges))
        return pb.GetDocumentResponse(document=document)

    def ListDocuments(self, request: pb.ListDocumentsRequest, context: Context) -> pb.ListDocumentsResponse:
        filters = {
            "billing_period": request.billing_period and str(BillingPeriod.parse(request.billing_period)),
            "kind": request.kind,
            "provider": canonical_name(request.provider),
            "statement_id": request.statement_id,
            "document_id": request.document_id,
        }
        every_kind = request.every_kind or bool(request.kind or request.document_id)
        query = storage.visible(request.with_penalties, every_kind).filter_by(
            draft=request.drafts, **{name: value for name, value in filters.items() if value}
        )
        query = storage.unacknowledged(query) if request.unacknowledged else query
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, query, DocumentRow.id)
            return pb.ListDocumentsResponse(documents=_with_deliveries(session, rows), next_page_token=token)

    def WatchDocuments(
        self, request: pb.WatchDocumentsRequest, context: Context
    ) -> Iterator[pb.WatchDocumentsResponse]:
        """The token is the last document's number, which tells a provider nothing of others' documents."""

        def read_after(after: int) -> list[tuple[int, pb.WatchDocumentsResponse]]:
            query = storage.visible(every_kind=request.every_kind).filter_by(draft=False)
            query = query.where(col(DocumentRow.id) > after)
            with self._database.read() as session:
                rows = session.exec(query.order_by(col(DocumentRow.id)).limit(DEFAULT_PAGE_SIZE)).all()
                documents = _with_deliveries(session, rows)
            return [
                (row.id or 0, pb.WatchDocumentsResponse(document=document, resume_token=document.document_id))
                for row, document in zip(rows, documents, strict=True)
            ]

        with self._database.read() as session:
            last = storage.find(session, request.resume_token).id if request.resume_token else 0
        yield from self._watches.follow(last or 0, read_after)

    def DownloadDocument(
        self, request: pb.DownloadDocumentRequest, context: Context
    ) -> Iterator[pb.DownloadDocumentResponse]:
        return (pb.DownloadDocumentResponse(chunk=chunk) for chunk in self._chunks(request.document_id, request.annex))

    def CopyDocument(self, request: pb.CopyDocumentRequest, context: Context) -> Iterator[pb.CopyDocumentResponse]:
        return (pb.CopyDocumentResponse(chunk=chunk) for chunk in self._chunks(request.document_id, request.annex))

    def _chunks(self, document_id: str, of_the_annex: bool) -> Iterator[bytes]:
        _, body = self._open(document_id, of_the_annex)
        with self._database.read() as session:
            for piece in storage.annex_of(session, body) if of_the_annex else [body.pdf]:
                yield from chunks_of(piece)

    def SignManifest(self, request: pb.SignManifestRequest, context: Context) -> pb.SignManifestResponse:
        return pb.SignManifestResponse(signature=self._signer.signature_of(request.manifest))

    def AcknowledgeDocument(
        self, request: pb.AcknowledgeDocumentRequest, context: Context
    ) -> pb.AcknowledgeDocumentResponse:
        def act(session: Session) -> pb.AcknowledgeDocumentResponse:
            row = storage.find(session, request.document_id)
            if not caller().addressed_as & set(storage.recipients(row)):
                raise NotNow(
                    "NOT_A_RECIPIENT", f"{row.document_id} was not served on you, so there is nothing to acknowledge."
                )
            storage.record(session, row, storage.ACKNOWLEDGE, self._clock())
            return pb.AcknowledgeDocumentResponse(document=_with_deliveries(session, [row])[0])

        return self._database.once(request, pb.AcknowledgeDocumentResponse, act)

    def _open(self, document_id: str, needs_annex: bool = False) -> tuple[pb.Document, BodyRow]:
        """Fetch a document for the caller, and record a recipient's first sight of it."""
        with self._database.read() as session:
            row = storage.find(session, document_id)
            body = session.get_one(BodyRow, document_id)
            if needs_annex and not storage.has_annex(body):
                raise NotFound(f"annex to {document_id}")
            if storage.unrecorded(session, row, storage.DOWNLOAD):
                with self._database.write() as writing:
                    storage.record(writing, row, storage.DOWNLOAD, self._clock())
            return _with_deliveries(session, [row])[0], body
