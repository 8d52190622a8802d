"""Documents. Opening one is its legal receipt, so only a form opens it, and no address does."""

from collections.abc import Sequence

from flask import Blueprint, Response, abort, redirect, request
from flask.typing import ResponseReturnValue

from asmon.notices.v1 import notices_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._visits import forms
from asmon_console._visits.visit import every, me, services
from asmon_kit.errors import NotFound

pages = Blueprint("documents", __name__, url_prefix="/documents")


def _mine(document: pb.Document) -> pb.Delivery | None:
    return next((each for each in document.deliveries if words.code(each, "recipient") == me().role), None)


def _is_sealed(document: pb.Document) -> bool:
    """Whether to fetch it would record that this party has opened it."""
    delivery = _mine(document)
    return delivery is not None and not delivery.HasField("download_time")


def _state(document: pb.Document) -> str:
    if document.superseded_by:
        return "Superseded"
    if (delivery := _mine(document)) is None:
        return "Issued"
    return "Acknowledged" if delivery.HasField("acknowledge_time") else "Unopened" if _is_sealed(document) else "Opened"


def documents_table(title: str, documents: Sequence[pb.Document], empty: str = "None.") -> Table:
    columns = [
        Column("Number", "document_id", link=lambda each: links.document(each.document_id)),
        Column("Document", "title", "words"),
        *[Column("Provider", "provider")] * (not me().is_provider),
        Column("Served", lambda each: words.moment(each.issue_time)),
        Column("Your copy", _state, "badge"),
    ]
    return Table("documents", title, documents[::-1], columns, empty, rows_a_page=25)


def covers(document_id: str) -> Sequence[pb.Document]:
    """The document with this number, if there is one, without its content and without receipt."""
    found = services().notices.ListDocuments(pb.ListDocumentsRequest(document_id=document_id)).documents
    return [each for each in found if each.document_id == document_id]


def _cover(document_id: str) -> pb.Document:
    return next(iter(covers(document_id)), None) or abort(404, str(NotFound(f"document {document_id!r}")))


@pages.get("/")
def index() -> ResponseReturnValue:
    period = request.args.get("period", "")
    documents = every(services().notices.ListDocuments, pb.ListDocumentsRequest(billing_period=period))
    title = f"Those of {words.period_title(period)}" if period else "All that you issued or received"
    return page("tables.html", title="Documents", tables=[documents_table(title, documents)])


def _listing(name: str, title: str, listed: pb.BreachList, amount: str = "Withheld") -> Table:
    columns = [
        Column("Resource", "resource_name"),
        Column("Intervals ending", words.ends),
        Column("Intervals", "interval_count", "count"),
        Column("Clauses", lambda each: " ".join(each.clauses)),
        *[php(amount, "withheld_php")] * bool(listed.withheld_php),
        Column("Reason", lambda each: each.decision_reason or each.reason, "words"),
    ]
    return Table(name, title, listed.ranges, columns)


def _content_tables(document: pb.Document) -> list[Table]:
    content, is_flag = document.content, document.kind == pb.KIND_BREACH_FLAG
    amounts = [
        Column("Resource", "resource_name"),
        Column("Reserve", words.labelled("reserve_type")),
        Column("Breaches", "breach_count", "count"),
        php("Gross", lambda row: row.amounts.gross_php),
        php("Withheld", lambda row: row.amounts.withheld_php),
        php("Payable", lambda row: row.amounts.paid_php),
    ]
    tables = [
        Table("amounts", "Reserve amounts", content.statement.rows, amounts),
        _listing("breaches", "Intervals", content.breaches, "At stake" if is_flag else "Withheld"),
        _listing("lifted", "No longer flagged" if is_flag else "Breach lifted", content.lifted),
    ]
    return [table for table in tables if table.items]


@pages.get("/<document_id>")
def show(document_id: str) -> ResponseReturnValue:
    document = _cover(document_id)
    if not (is_sealed := _is_sealed(document)):
        document = services().notices.GetDocument(pb.GetDocumentRequest(document_id=document_id)).document
    columns = [
        Column(
            "Recipient",
            lambda each: (
                document.provider if words.code(each, "recipient") == "ASP" else words.label(each, "recipient")
            ),
        ),
        Column("Opened", lambda each: words.moment(each.download_time) or "Not yet"),
        Column("Opened by", "download_person", "words"),
        Column("Acknowledged", lambda each: words.moment(each.acknowledge_time) or "Not yet"),
        Column("Acknowledged by", "acknowledge_person", "words"),
    ]
    tables = [*_content_tables(document), Table("receipts", "Receipt", document.deliveries, columns)]
    mine = _mine(document)
    awaits = mine is not None and not mine.HasField("acknowledge_time")
    return page(
        "document.html",
        document=document,
        state=_state(document),
        is_sealed=is_sealed,
        awaits_acknowledgement=awaits,
        tables=tables,
    )


@pages.post("/<document_id>/open")
def unseal(document_id: str) -> Response:
    services().notices.GetDocument(pb.GetDocumentRequest(document_id=document_id, without_ranges=True))
    return forms.done("", links.document(document_id))


@pages.post("/<document_id>/acknowledge")
def acknowledge(document_id: str) -> Response:
    asked = pb.AcknowledgeDocumentRequest(request_id=forms.request_id(), document_id=document_id)
    services().notices.AcknowledgeDocument(asked)
    return forms.done(f"You have acknowledged {document_id}.", links.document(document_id))


@pages.get("/<document_id>/<any(pdf, annex):part>")
def download(document_id: str, part: str) -> ResponseReturnValue:
    if _is_sealed(_cover(document_id)):
        return redirect(links.document(document_id))
    answers = services().notices.DownloadDocument(
        pb.DownloadDocumentRequest(document_id=document_id, annex=part == "annex")
    )
    return forms.download(f"{document_id}.{'csv' if part == 'annex' else 'pdf'}", (each.chunk for each in answers))
