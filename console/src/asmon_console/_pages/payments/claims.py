"""Claims for additional compensation: a provider files one, and the MO decides it."""

from collections.abc import Sequence

from flask import Blueprint, Response
from flask.typing import ResponseReturnValue

from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._visits import forms
from asmon_console._visits.visit import every, me, services
from asmon_kit.market.time import parse_time
from asmon_kit.messages.wire import Names, timestamp

pages = Blueprint("claims", __name__, url_prefix="/claims")

_CATEGORY: "Names[pb.Claim.Category.ValueType]" = Names(pb.Claim.Category)
_CATEGORIES = {
    "MUST_RUN": "Must-run",
    "INTERVENTION": "Market intervention or suspension",
    "PRICE_CAP": "Secondary price cap",
    "PRICE_SUBSTITUTION": "Price substitution",
    "CONSTRAIN_ON": "Constrain-on, by merit order",
}


def _address(claim: pb.Claim) -> str:
    return links.to("claims.show", claim_id=claim.claim_id)


def claims_table(title: str, claims: Sequence[pb.Claim]) -> Table:
    columns = [
        Column("Claim", "claim_id", link=_address),
        *[Column("Provider", "provider")] * (not me().is_provider),
        Column("Resource", "resource_name"),
        Column("Category", words.labelled("category")),
        Column("Intervals ending", words.ends),
        Column("State", words.labelled("state"), "badge"),
        php("Amount", lambda claim: claim.amount_php or None),
    ]
    return Table("claims", title, claims[::-1], columns, "No claim has been filed.")


@pages.get("/")
def index() -> ResponseReturnValue:
    table = claims_table("Filed so far", every(services().claims.ListClaims, pb.ListClaimsRequest()))
    return page("claims.html", table=table, categories=_CATEGORIES)


@pages.post("/")
def file() -> Response:
    asked = pb.FileClaimRequest(
        request_id=forms.request_id(),
        resource_name=forms.text("resource"),
        category=_CATEGORY.number(forms.text("category")),
        first_interval_end_time=timestamp(parse_time(forms.text("first"), "The first interval")),
        last_interval_end_time=timestamp(parse_time(forms.text("last"), "The last interval")),
        claimed_php_per_mwh=forms.text("rate"),
        grounds=forms.text("grounds"),
        documents=forms.attachments(),
    )
    claim = services().claims.FileClaim(asked).claim
    return forms.done(f"{claim.claim_id} is filed with the MO.", _address(claim))


@pages.get("/<claim_id>")
def show(claim_id: str) -> ResponseReturnValue:
    claim = services().claims.GetClaim(pb.GetClaimRequest(claim_id=claim_id)).claim
    lines = [
        Column("Interval ending", lambda line: words.ending(line.interval_end_time)),
        Column("Metered (MWh)", "metered_mwh", "figure"),
        Column("Scheduled (MWh)", "scheduled_mwh", "figure"),
        Column("Counted (MWh)", "quantity_mwh", "figure"),
        Column("Price (PHP/MWh)", "price_php_per_mwh", "figure"),
        php("Amount", "amount_php"),
        Column("Note", "note", "words"),
    ]
    adjustments = [
        Column("When", lambda each: words.moment(each.time)),
        Column("By", lambda each: words.by(each.party, each.person), "words"),
        php("Change", "change_php"),
        Column("Reason", "reason", "words"),
    ]
    tables = [
        Table("lines", "Its working", claim.lines, lines),
        Table("recovery", "Who pays", claim.recoveries, [Column("Customer", "customer"), php("Amount", "amount_php")]),
        Table("adjustments", "Adjustments", claim.adjustments, adjustments),
    ]
    return page("claim.html", claim=claim, tables=[table for table in tables if table.items])


@pages.post("/<claim_id>/decide")
def decide(claim_id: str) -> Response:
    asked = pb.DecideClaimRequest(
        request_id=forms.request_id(),
        claim_id=claim_id,
        approve=forms.text("view") == "approve",
        reason=forms.text("reason"),
        approved_php_per_mwh=forms.text("rate"),
        deviation_mw=forms.text("deviation"),
        schedule_limits_intervention=forms.is_ticked("earlier_rule"),
    )
    claim = services().claims.DecideClaim(asked).claim
    return forms.done(f"{claim_id} is {words.label(claim, 'state').lower()}.", _address(claim))


@pages.post("/<claim_id>/adjust")
def adjust(claim_id: str) -> Response:
    asked = pb.AdjustClaimRequest(request_id=forms.request_id(), claim_id=claim_id, reason=forms.text("reason"))
    claim = services().claims.AdjustClaim(asked).claim
    return forms.done(f"{claim_id} now stands at {words.pesos(claim.amount_php)}.", _address(claim))


@pages.get("/<claim_id>/documents/<sha256>")
def document(claim_id: str, sha256: str) -> Response:
    found = services().claims.GetClaimDocument(pb.GetClaimDocumentRequest(claim_id=claim_id, sha256=sha256)).document
    return forms.download(found.file_name, [found.content])
