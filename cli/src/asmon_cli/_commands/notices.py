"""asmon notice"""

import json
from typing import Annotated

import grpc
import typer

from asmon.notices.v1 import notices_pb2 as pb
from asmon_cli._commands.base import AnyPeriod, Call, OutFolder, Reason, as_json, command, group
from asmon_cli._output import terminal
from asmon_cli._transfers import documents
from asmon_kit.calling.client import all_pages, is_transient
from asmon_kit.messages.wire import Names
from asmon_kit.party.client import new_id

app = group("List, watch, download and acknowledge documents.")

DocumentId = Annotated[str, typer.Argument(help="The document's number, such as NOB-2024-09-0001.")]
_COLUMNS = "document_id", "kind", "provider", "issue_time", "case_id"


@command(app, "list")
def list_documents(
    call: Call,
    period: AnyPeriod = "",
    kind: Annotated[str, typer.Option(help="Only this kind, such as notice-of-breach.")] = "",
) -> None:
    """List the documents that you issued or received, and those that are published."""
    request = pb.ListDocumentsRequest(
        billing_period=period, kind=Names(pb.Kind).number(kind), with_penalties=True, every_kind=True
    )
    call.list(all_pages(call.client.notices.ListDocuments, request), *_COLUMNS, "superseded_by")


@command(app, "show")
def show(call: Call, document: DocumentId) -> None:
    """Show a document's hashes and deliveries; --json adds its content. This counts as receiving it."""
    call.show(call.client.notices.GetDocument(pb.GetDocumentRequest(document_id=document)).document, ["content"])


@command(app, "download")
def download(call: Call, document: DocumentId, out: OutFolder) -> None:
    """Download a document and its annex. This counts as receiving it."""
    found = call.client.notices.GetDocument(pb.GetDocumentRequest(document_id=document)).document
    call.wrote(*documents.download(call.client, found, out))


@command(app, "acknowledge")
def acknowledge(call: Call, document: DocumentId) -> None:
    """Record that you have received a document."""
    call.show(
        call.client.notices.AcknowledgeDocument(
            pb.AcknowledgeDocumentRequest(request_id=new_id(), document_id=document)
        ).document
    )


@command(app, "supersede")
def supersede(call: Call, document: DocumentId, reason: Reason) -> None:
    """Withdraw a flag that was issued in error (ECO). For any other document, it names the step that corrects it.

    A withdrawal decides nothing. Its breaches stand, and are flagged again once their evidence changes.
    """
    request = pb.SupersedeDocumentRequest(request_id=new_id(), document_id=document, reason=reason)
    call.show(call.client.notices.SupersedeDocument(request).document)


@command(app, "watch")
def watch(call: Call, after: Annotated[str, typer.Option(help="Resume after this document.")] = "") -> None:
    """Print each document as it is issued, until Ctrl-C. It carries on after an outage."""
    while True:
        try:
            for response in call.client.notices.WatchDocuments(
                pb.WatchDocumentsRequest(resume_token=after, every_kind=True)
            ):
                line = "  ".join(terminal.field_text(response.document, path) for path in _COLUMNS)
                terminal.say(json.dumps(as_json(response)) if call.json else line)
                after = response.resume_token
        except grpc.RpcError as error:
            if not is_transient(error):
                raise
            terminal.tell("Reconnecting...")
