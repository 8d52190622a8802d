"""Entries of the ledger, as every page shows them."""

from collections.abc import Sequence

from asmon.common.v1.money_pb2 import Entry
from asmon.settlement.v1 import ledger_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, php
from asmon_console._visits.visit import every, services


def entries_matching(wanted: pb.EntryFilter) -> list[Entry]:
    return every(services().ledger.ListEntries, pb.ListEntriesRequest(filter=wanted, with_unserved=True))


def entries_of(source_id: str) -> list[Entry]:
    return entries_matching(pb.EntryFilter(source_id=source_id))


def entries_table(title: str, entries: Sequence[Entry], empty: str = "None.", with_documents: bool = True) -> Table:
    """The entries of a preview have no numbers yet."""
    is_numbered = any(each.entry_id for each in entries)
    document = Column(
        "Document",
        lambda each: each.document_id or "On its way",
        link=lambda each: each.document_id and links.document(each.document_id),
    )
    columns = [
        *[Column("Entry", "entry_id", link=lambda each: links.entry(each.entry_id))] * is_numbered,
        *[document] * (is_numbered and with_documents),
        Column("Period", "billing_period"),
        Column("Kind", words.labelled("kind")),
        Column("Payer", "payer"),
        Column("Payee", "payee"),
        php("Amount", "amount_php"),
        Column(
            "Corrects",
            lambda each: each.corrects_entry_id or None,
            link=lambda each: links.entry(each.corrects_entry_id),
        ),
        Column("About", lambda each: each.cause or each.subject or each.source_id, "words"),
    ]
    return Table("entries", title, entries, columns, empty, "A negative amount runs from the payee to the payer.")
