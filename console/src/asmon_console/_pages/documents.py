"""Documents. Opening one is its legal receipt, so only a form opens it, and no address does."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from flask import Blueprint, Response, abort, redirect, request
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import cycle_pb2
from asmon.notices.v1 import notices_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._pages.payments.billings import lines_table
from asmon_console._pages.payments.entries import entries_table
from asmon_console._visits import forms
from asmon_console._visits.visit import every, me, services, unless_away
from asmon_kit.errors import NotFound
from asmon_kit.messages.wire import Key, millis

pages = Blueprint("documents", __name__, url_prefix="/documents")


def _mine(document: pb.Document) -> pb.Delivery | None:
    """A provider gets its bills as a customer."""
    roles = (me().role, "CUSTOMER") if me().is_provider else (me().role,)
    return next((each for each in document.deliveries if words.code(each, "recipient") in roles), None)


def _is_sealed(document: pb.Document) -> bool:
    """Tell whether to fetch it would record that this party has opened it."""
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
        *[Column("Provider", "provider")] * me().is_an_office,
        Column("Served", lambda each: words.moment(each.issue_time)),
        Column("Your copy", _state, "badge"),
    ]
    return Table("documents", title, documents[::-1], columns, empty, rows_a_page=25)


def covers(document_id: str) -> Sequence[pb.Document]:
    """Return the document with this number, if there is one, without its content and without receipt."""
    found = (
        services()
        .notices.ListDocuments(pb.ListDocumentsRequest(document_id=document_id, with_penalties=True))
        .documents
    )
    return [each for each in found if each.document_id == document_id]


def _cover(document_id: str) -> pb.Document:
    return next(iter(covers(document_id)), None) or abort(404, str(NotFound(f"document {document_id!r}")))


@pages.get("/")
def index() -> ResponseReturnValue:
    period = request.args.get("period", "")
    documents = every(
        services().notices.ListDocuments,
        pb.ListDocumentsRequest(billing_period=period, with_penalties=True, every_kind=True),
    )
    title = (
        f"Those of {words.period_title(period)}"
        if period
        else "All that you issued or received, and all that is published"
    )
    return page("tables.html", title="Documents", tables=[documents_table(title, documents)])


def _first_interval(span: Any) -> str:
    key = Key(span.resource_name, words.code(span, "reserve_type"), millis(span.first_interval_end_time))
    return links.interval(key)


def _cases_it_could_hasten(document: pb.Document) -> list[cycle_pb2.Case]:
    """Return the provider's cases in which opening this, as a notice or its statement, can move the deadline."""
    with unless_away():
        if me().is_provider and document.statement_id:
            cases = every(
                services().cases.ListCases, cycle_pb2.ListCasesRequest(billing_period=document.billing_period)
            )
            return [case for case in cases if case.HasField("earliest_request_due_time")]
    return []


def _listing(name: str, title: str, listed: pb.BreachList, amount: str = "Withheld") -> Table:
    columns = [
        Column("Resource", "resource_name"),
        Column("Intervals ending", words.ends, link=_first_interval),
        Column("Intervals", "interval_count", "count"),
        Column("Clauses", lambda each: " ".join(each.clauses)),
        *[php(amount, "withheld_php")] * bool(listed.withheld_php),
        Column("Reason", lambda each: each.decision_reason or each.reason, "words"),
    ]
    return Table(name, title, listed.ranges, columns)


def _mailed(delivery: pb.Delivery) -> str:
    return words.moment(delivery.mail_time) or words.label(delivery, "mail_state") or "No"


def _printed(name: str, table: pb.PrintedTable) -> Table:
    columns = [Column(title, itemgetter(place), "words") for place, title in enumerate(table.columns)]
    return Table(name, table.heading, [row.cells for row in table.rows], columns)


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
    served = [
        Column("Document", "document_id", link=lambda each: links.document(each.document_id)),
        Column("Served", lambda each: words.moment(each.serve_time)),
        Column("Mailed", lambda each: _mailed(each.delivery)),
        Column("Opened", lambda each: words.moment(each.delivery.download_time) or "No"),
        Column("Acknowledged", lambda each: words.moment(each.delivery.acknowledge_time) or "No"),
        Column("Received", lambda each: words.moment(each.receipt_time) + " (deemed)" * each.deemed),
    ]
    tables = [
        *(_printed(f"printed-{number}", each) for number, each in enumerate(content.tables, 1)),
        Table("service", "Service", content.service.documents, served),
        Table("amounts", "Reserve amounts", content.statement.rows, amounts),
        _listing("breaches", "Intervals", content.breaches, "At stake" if is_flag else "Withheld"),
        _listing("lifted", "No longer flagged" if is_flag else "Breach lifted", content.lifted),
        lines_table("Its lines", [line for line in content.bill.lines if line.service]),
        entries_table("Its entries in the ledger", content.entries, with_documents=False),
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
                document.provider
                if words.code(each, "recipient") in ("ASP", "CUSTOMER")
                else words.label(each, "recipient")
            ),
        ),
        Column("Mailed", _mailed),
        Column("Opened", lambda each: words.moment(each.download_time) or "Not yet"),
        Column("Opened by", "download_person", "words"),
        Column("Acknowledged", lambda each: words.moment(each.acknowledge_time) or "Not yet"),
        Column("Acknowledged by", "acknowledge_person", "words"),
    ]
    tables = [
        *_content_tables(document),
        *[Table("receipts", "Receipt", document.deliveries, columns)] * bool(document.deliveries),
    ]
    mine = _mine(document)
    awaits = mine is not None and not mine.HasField("acknowledge_time")
    return page(
        "document.html",
        document=document,
        state=_state(document),
        is_sealed=is_sealed,
        hastened=_cases_it_could_hasten(document) if is_sealed else [],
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


@pages.post("/<document_id>/supersede")
def supersede(document_id: str) -> Response:
    asked = pb.SupersedeDocumentRequest(
        request_id=forms.request_id(), document_id=document_id, reason=forms.text("reason")
    )
    new_id = services().notices.SupersedeDocument(asked).document.document_id
    return forms.done(f"{document_id} is withdrawn by {new_id}.", links.document(new_id))


@pages.get("/<document_id>/<any(pdf, annex):part>")
def download(document_id: str, part: str) -> ResponseReturnValue:
    if _is_sealed(_cover(document_id)):
        return redirect(links.document(document_id))
    answers = services().notices.DownloadDocument(
        pb.DownloadDocumentRequest(document_id=document_id, annex=part == "annex")
    )
    return forms.download(f"{document_id}.{'csv' if part == 'annex' else 'pdf'}", (each.chunk for each in answers))
