"""Claims for additional compensation: a provider files one, and the MO decides it."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue

from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._pages.payments.entries import entries_of, entries_table
from asmon_console._visits import forms, offers
from asmon_console._visits.visit import every, me, services, unless_away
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


def claims_table(title: str, claims: Sequence[pb.Claim]) -> Table:
    columns = [
        Column("Claim", "claim_id", link=lambda claim: links.claim(claim.claim_id)),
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


def _terms() -> dict[str, Any]:
    """Return what the form of a new or an amended claim says, as the fields of either request."""
    return {
        "category": _CATEGORY.number(forms.text("category")),
        "first_interval_end_time": timestamp(parse_time(forms.text("first"), "The first interval")),
        "last_interval_end_time": timestamp(parse_time(forms.text("last"), "The last interval")),
        "claimed_php_per_mwh": forms.text("rate"),
        "grounds": forms.text("grounds"),
        "documents": forms.attachments(),
    }


@pages.post("/")
def file() -> Response:
    asked = pb.FileClaimRequest(request_id=forms.request_id(), resource_name=forms.text("resource"), **_terms())
    claim = services().claims.FileClaim(asked).claim
    return forms.done(f"{claim.claim_id} is filed with the MO.", links.claim(claim.claim_id))


def working_of(claim: pb.Claim) -> list[Table]:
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
        Column("Cause", "cause", "words"),
        Column("Reason", "reason", "words"),
    ]
    amendments = [
        Column("When", lambda each: words.moment(each.time)),
        Column("By", lambda each: words.by(claim.provider, each.person), "words"),
        Column("Change", "change", "words"),
        Column("Reason", "reason", "words"),
    ]
    tables = [
        Table("lines", "Its working", claim.lines, lines),
        Table("recovery", "Who pays", claim.recoveries, [Column("Customer", "customer"), php("Amount", "amount_php")]),
        Table("adjustments", "Adjustments", claim.adjustments, adjustments),
        Table("amendments", "The claimant's changes", claim.amendments, amendments),
    ]
    return [table for table in tables if table.items]


def _correction(claim_id: str, values: Mapping[str, str]) -> pb.AdjustClaimRequest:
    """The page's own form for a correction always has a rate, and then says too whether the earlier rule counts."""
    rate = values.get("rate", "").strip()
    return pb.AdjustClaimRequest(
        claim_id=claim_id,
        approved_php_per_mwh=rate,
        deviation_mw=values.get("deviation", "").strip(),
        schedule_limits_intervention=bool(values.get("earlier_rule")) if rate else None,
        revoke=bool(values.get("revoke")),
    )


def _adjustment(step: pb.AdjustClaimRequest) -> pb.PreviewClaimResponse:
    return services().claims.PreviewClaim(pb.PreviewClaimRequest(adjust=step))


@pages.get("/<claim_id>")
def show(claim_id: str) -> ResponseReturnValue:
    claim, adjusted, obstacle = services().claims.GetClaim(pb.GetClaimRequest(claim_id=claim_id)).claim, None, ""
    if me().role == "MO" and claim.state == claim.STATE_APPROVED:
        with unless_away():
            adjusted, obstacle = offers.previewed(partial(_adjustment, _correction(claim_id, {})))
    entries = entries_of(claim.claim_id) if claim.amount_php else []
    return page(
        "claim.html",
        claim=claim,
        tables=[*working_of(claim), *[entries_table("Its entries in the ledger", entries)] * bool(entries)],
        step=None,
        can_adjust=bool(adjusted),
        obstacle=obstacle,
        categories=_CATEGORIES,
    )


@pages.post("/<claim_id>/amend")
def amend(claim_id: str) -> Response:
    asked = pb.AmendClaimRequest(
        request_id=forms.request_id(), claim_id=claim_id, reason=forms.text("reason"), **_terms()
    )
    return forms.done(f"{claim_id} is amended.", links.claim(services().claims.AmendClaim(asked).claim.claim_id))


@pages.post("/<claim_id>/withdraw")
def withdraw(claim_id: str) -> Response:
    asked = pb.WithdrawClaimRequest(request_id=forms.request_id(), claim_id=claim_id, reason=forms.text("reason"))
    return forms.done(f"{claim_id} is withdrawn.", links.claim(services().claims.WithdrawClaim(asked).claim.claim_id))


def _decision(claim_id: str, values: Mapping[str, str]) -> pb.DecideClaimRequest:
    return pb.DecideClaimRequest(
        claim_id=claim_id,
        approve=values.get("view") == "approve",
        approved_php_per_mwh=values.get("rate", "").strip(),
        deviation_mw=values.get("deviation", "").strip(),
        schedule_limits_intervention=bool(values.get("earlier_rule")),
    )


def _previewed(preview: pb.PreviewClaimResponse, button: str, **carried: str) -> ResponseReturnValue:
    claim = preview.claim
    step = {"button": button, "back": links.claim(claim.claim_id), "token": preview.preview_token, "reason": True}
    return page("claim.html", claim=claim, tables=working_of(claim), step=step | carried)


@pages.get("/<claim_id>/decide/preview")
def deciding(claim_id: str) -> ResponseReturnValue:
    step = _decision(claim_id, request.args)
    carried = {name: request.args.get(name, "") for name in ("view", "rate", "deviation", "earlier_rule")}
    preview = services().claims.PreviewClaim(pb.PreviewClaimRequest(decide=step))
    return _previewed(preview, "Approve the claim" if step.approve else "Reject the claim", **carried)


@pages.get("/<claim_id>/adjust/preview")
def adjusting(claim_id: str) -> ResponseReturnValue:
    carried = {
        name: request.args[name] for name in ("rate", "deviation", "earlier_rule", "revoke") if name in request.args
    }
    return _previewed(_adjustment(_correction(claim_id, carried)), "Adjust the claim", **carried)


@pages.post("/<claim_id>/decide")
def decide(claim_id: str) -> Response:
    asked = _decision(claim_id, request.form)
    asked.request_id, asked.reason = forms.request_id(), forms.text("reason")
    asked.preview_token = forms.text("preview_token")
    claim = services().claims.DecideClaim(asked).claim
    return forms.done(f"{claim_id} is {words.label(claim, 'state').lower()}.", links.claim(claim.claim_id))


@pages.post("/<claim_id>/adjust")
def adjust(claim_id: str) -> Response:
    asked = _correction(claim_id, request.form)
    asked.request_id, asked.reason = forms.request_id(), forms.text("reason")
    asked.preview_token = forms.text("preview_token")
    claim = services().claims.AdjustClaim(asked).claim
    return forms.done(f"{claim_id} now stands at {words.pesos(claim.amount_php)}.", links.claim(claim.claim_id))


@pages.get("/<claim_id>/documents/<sha256>")
def document(claim_id: str, sha256: str) -> Response:
    asked = pb.GetClaimDocumentRequest(claim_id=claim_id, sha256=sha256, file_name=forms.file_name_asked_for())
    return forms.download_attachment(lambda: services().claims.GetClaimDocument(asked).document)
