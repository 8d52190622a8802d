"""Finds a resource or a provider by a part of its name, and anything else by its number."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import grpc
from flask import Blueprint, request
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import cycle_pb2, overview_pb2
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import recovery_pb2, settlement_pb2
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page
from asmon_console._pages.documents import covers
from asmon_console._pages.monitoring.plants import plants_of
from asmon_console._visits.visit import every, services, unless_away
from asmon_kit.market.vocabulary import canonical_name

pages = Blueprint("search", __name__)

_PERIODS_SEARCHED = 3


class Hit(NamedTuple):
    name: str
    kind: str
    about: str
    address: str


def _plants(wanted: str) -> Iterator[Hit]:
    for cycle in services().overview.ListCycles(overview_pb2.ListCyclesRequest(page_size=_PERIODS_SEARCHED)).cycles:
        period = cycle.billing_period
        for plant in plants_of(period):
            if wanted in plant.resource_name or wanted in plant.provider:
                about = f"{plant.provider}, {words.period_title(period)}: {plant.in_breach_count:,} in breach"
                yield Hit(plant.resource_name, "Resource", about, links.plant(period, plant.resource_name))


def _cases(wanted: str) -> Iterator[Hit]:
    for case in every(services().cases.ListCases, cycle_pb2.ListCasesRequest())[::-1]:
        if any(wanted in name for name in (case.case_id, case.provider, case.notice_id)):
            yield Hit(
                case.case_id, "Case", f"{case.provider}: {words.case_state(case).lower()}", links.case(case.case_id)
            )


def _documents(wanted: str) -> Iterator[Hit]:
    """A part of a number is looked for in the period that it names."""
    period = re.search(r"[0-9]{4}-(0[1-9]|1[0-2])", wanted)
    asked = notices_pb2.ListDocumentsRequest(
        billing_period=period[0] if period else "", with_penalties=True, every_kind=True
    )
    for each in every(services().notices.ListDocuments, asked) if period else covers(wanted):
        if wanted in each.document_id:
            yield Hit(each.document_id, "Document", f"{each.title} {each.provider}", links.document(each.document_id))


def _money(wanted: str) -> Iterator[Hit]:
    if wanted.startswith("ST-"):
        for each in every(services().settlement.ListStatements, settlement_pb2.ListStatementsRequest()):
            address = links.to("money.statement", period=each.billing_period, statement_id=each.statement_id)
            yield from [Hit(each.statement_id, "Statement", words.label(each, "kind"), address)] * (
                wanted in each.statement_id
            )
    for claim in every(services().claims.ListClaims, recovery_pb2.ListClaimsRequest()):
        if wanted in claim.claim_id or wanted in claim.resource_name:
            yield Hit(claim.claim_id, "Claim", claim.resource_name, links.to("claims.show", claim_id=claim.claim_id))


@pages.get("/search")
def show() -> ResponseReturnValue:
    typed, hits = request.args.get("q", "")[:100], list[Hit]()
    for find in (_plants, _cases, _documents, _money) if (wanted := canonical_name(typed)) else ():
        try:
            with unless_away():
                hits += find(wanted)
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.INVALID_ARGUMENT:
                raise
    columns = [
        Column("Found", "name", link=lambda hit: hit.address),
        Column("What", "kind"),
        Column("About", "about", "words"),
    ]
    empty = "Nothing of yours matches. Try a part of a resource's name, or the number of a case, document or claim."
    note = f"Resources are looked for in the last {_PERIODS_SEARCHED} periods."
    return page(
        "tables.html", title="Search", tables=[Table("found", f"Results for “{typed}”", hits, columns, empty, note)]
    )
