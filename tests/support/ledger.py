"""Reads the ledger, and the documents behind it."""

import io
from collections import Counter
from decimal import ROUND_HALF_UP, Decimal

from pypdf import PdfReader

from asmon.common.v1.money_pb2 import Entry
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import ledger_pb2
from asmon_kit.calling.client import all_pages
from asmon_kit.party.client import wait_for


def entries(world, party="MO", **wanted):
    """Waits until each has its document."""
    ledger = world.party(party).ledger
    asked = ledger_pb2.ListEntriesRequest(filter=wanted)
    wait_for("the entries' documents", lambda: not ledger.ListEntries(asked).waiting_count, 60)
    return list(all_pages(ledger.ListEntries, asked))


def entries_in(month, **wanted):
    return entries(month.world, first_period=month.name, last_period=month.name, **wanted)


def kind_of(entry):
    return Entry.Kind.Name(entry.kind).removeprefix("KIND_")


def in_short(found):
    return [(kind_of(each), each.payer, each.payee, each.amount_php) for each in found]


def sums(found):
    """The pesos by kind, payer and payee, where they are not 0."""
    totals = Counter()
    for each in found:
        totals[kind_of(each), each.payer, each.payee] += Decimal(each.amount_php)
    return {key: pesos for key, pesos in totals.items() if pesos}


def document(world, number, party="ECO"):
    return world.party(party).notices.GetDocument(notices_pb2.GetDocumentRequest(document_id=number)).document


def download(world, number, party="ECO", annex=False):
    asked = notices_pb2.DownloadDocumentRequest(document_id=number, annex=annex)
    return b"".join(each.chunk for each in world.party(party).notices.DownloadDocument(asked))


def printed(world, number, party="ECO"):
    text = " ".join(page.extract_text() for page in PdfReader(io.BytesIO(download(world, number, party))).pages)
    return " ".join(text.replace("\N{MINUS SIGN}", "-").replace("\N{ZERO WIDTH SPACE}", "").split())


def worked_out_again(line):
    """A line's share, from its other figures alone."""
    product = (Decimal(line.quantity) * Decimal(line.rate)).quantize(Decimal("0.01"), ROUND_HALF_UP)
    assert abs(Decimal(line.rounding_php)) <= Decimal("0.01")
    return product + Decimal(line.rounding_php)


def customer(world, name):
    """A party that has only the customer's role."""
    world.folder.certificate(name, renew=True, is_customer=True)
    return world.party(name)
