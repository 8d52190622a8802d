"""asmon billing and asmon claim"""

from decimal import Decimal
from functools import partial
from typing import Annotated

import typer

from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_cli._commands.base import UNSEEN, Call, OutFile, OutFolder, Period, Plan, Reason, Resource, command, group
from asmon_cli._output import exports, terminal
from asmon_cli._transfers import attachments
from asmon_cli._transfers.attachments import Attach
from asmon_kit.calling.client import LONG_DEADLINE_S, all_pages
from asmon_kit.market.money import grouped
from asmon_kit.market.time import parse_time
from asmon_kit.messages.wire import Names, timestamp
from asmon_kit.party.client import Failure, new_id

app = group("Recover the costs of ancillary services from generators and loads.")
claim_app = group("Claim and decide additional compensation.")

ClaimId = Annotated[str, typer.Argument(help="The claim, such as CLAIM-1.")]
Rate = Annotated[str, typer.Option(help="In PHP/MWh.")]
Yes = Annotated[bool, typer.Option("--yes", help="At a terminal, do not ask about a rate above the one claimed.")]


def show_billing(call: Call, billing: pb.Billing) -> None:
    call.show(billing, ["rates", "lines"])
    if not call.json:
        # A provider is not given the costs, and has only its own charges.
        has_costs = any(rate.cost_php for rate in billing.rates)
        figures = (
            ("cost_php", "adjustment_php", "determinant_kw_day")
            if has_costs
            else ("charges.determinant_kw_day", "charges.charge_php")
        )
        terminal.messages(billing.rates, "grid", "service", *figures, "rate_php_per_kw_day")
        if corrections := [line for line in billing.lines if line.billing_period != billing.billing_period]:
            terminal.say("\nCorrections of earlier periods")
            columns = "billing_period", "customer", "grid", "service", "share_php", "billed_before_php", "charge_php"
            terminal.messages(corrections, *columns)


def claim_in_words(call: Call, claim: pb.Claim) -> None:
    call.show(claim, ["lines", "recoveries", "adjustments", "amendments"])
    if claim.amendments and not call.json:
        terminal.say()
        terminal.messages(claim.amendments, "time", "change", "reason")
    if claim.adjustments and not call.json:
        terminal.say()
        terminal.messages(claim.adjustments, "time", "previous_amount_php", "change_php", "changes", "cause", "reason")


def _preview_claim(call: Call, request: pb.PreviewClaimRequest) -> None:
    preview = call.client.claims.PreviewClaim(request, timeout=LONG_DEADLINE_S)
    call.show_plan(preview, partial(claim_in_words, call, preview.claim))


def _ask_if_above_the_claim(call: Call, step: pb.PreviewClaimRequest, yes: bool) -> str:
    """Ask a person at a terminal about a rate above the one claimed. Return the token of what they were shown."""
    if yes or not terminal.is_attended():
        return ""
    preview = call.client.claims.PreviewClaim(step, timeout=LONG_DEADLINE_S)
    claim = preview.claim
    if Decimal(claim.approved_php_per_mwh) > Decimal(claim.claimed_php_per_mwh):
        question = (
            f"PHP {grouped(claim.approved_php_per_mwh)}/MWh is above the PHP {grouped(claim.claimed_php_per_mwh)}/MWh "
            f"that was claimed, and comes to PHP {grouped(claim.amount_php)}. Approve it all the same?"
        )
        if not typer.confirm(question, err=True):
            raise Failure("Nothing was done.")
    return preview.preview_token


@command(app, "issue")
def issue(
    call: Call,
    period: Period,
    split: Annotated[bool, typer.Option("--split", help="Charge raising to generators and lowering to loads.")] = False,
    plan: Plan = UNSEEN,
) -> None:
    """Bill a period's costs, with any adjustments to earlier periods (SO)."""
    if plan.preview:
        asked = pb.PreviewBillingRequest(billing_period=period, split_raise_and_lower=split)
        preview = call.client.recovery.PreviewBilling(asked, timeout=LONG_DEADLINE_S)
        return call.show_plan(preview, partial(show_billing, call, preview.billing))
    request = pb.IssueBillingRequest(
        request_id=new_id(), billing_period=period, split_raise_and_lower=split, preview_token=plan.as_previewed
    )
    show_billing(call, call.client.recovery.IssueBilling(request, timeout=LONG_DEADLINE_S).billing)


@command(app, "show")
def show(call: Call, period: Period) -> None:
    """Show a billing's costs and rates."""
    show_billing(call, call.client.recovery.GetBilling(pb.GetBillingRequest(billing_period=period)).billing)


@command(app, "list")
def list_billings(call: Call) -> None:
    """List the billings with their totals."""
    found = all_pages(call.client.recovery.ListBillings, pb.ListBillingsRequest())
    call.list(found, "billing_period", "statement_id", "issue_time", "total_php", "adjustment_php")


@command(app, "charges")
def charges(call: Call, period: Period, out: OutFile) -> None:
    """Write each customer's charges as CSV."""
    call.wrote(
        exports.cost_recovery(
            call.client.recovery.GetBilling(pb.GetBillingRequest(billing_period=period)).billing
        ).write(out)
    )


@command(claim_app, "file")
def file(
    call: Call,
    resource: Resource,
    category: Annotated[
        str, typer.Argument(help="must-run, intervention, price-cap, price-substitution or constrain-on.")
    ],
    start: Annotated[str, typer.Option("--from", help="The first interval's end, such as 2024-09-10T14:05.")],
    end: Annotated[str, typer.Option("--to", help="The last interval's end.")],
    rate: Rate,
    grounds: Annotated[str, typer.Option(help="What the rate rests on.")],
    attach: Attach = None,
) -> None:
    """File a claim (provider)."""
    request = pb.FileClaimRequest(
        request_id=new_id(),
        resource_name=resource,
        category=Names(pb.Claim.Category).number(category),
        first_interval_end_time=timestamp(parse_time(start, "--from")),
        last_interval_end_time=timestamp(parse_time(end, "--to")),
        claimed_php_per_mwh=rate,
        grounds=grounds,
        documents=[pb.ClaimDocument(**fields) for fields in attachments.read(attach)],
    )
    call.show(call.client.claims.FileClaim(request).claim)


@command(claim_app, "amend")
def amend(
    call: Call,
    claim: ClaimId,
    reason: Reason,
    category: Annotated[str, typer.Option(help="Another category.")] = "",
    start: Annotated[str, typer.Option("--from", help="Another first interval, by its end.")] = "",
    end: Annotated[str, typer.Option("--to", help="Another last interval.")] = "",
    rate: Annotated[str, typer.Option(help="Another rate, in PHP/MWh.")] = "",
    grounds: Annotated[str, typer.Option(help="Other grounds.")] = "",
    attach: Attach = None,
) -> None:
    """Change a claim that has not been decided, or add documents to it (provider)."""
    request = pb.AmendClaimRequest(
        request_id=new_id(),
        claim_id=claim,
        reason=reason,
        category=Names(pb.Claim.Category).number(category),
        first_interval_end_time=timestamp(parse_time(start, "--from")) if start else None,
        last_interval_end_time=timestamp(parse_time(end, "--to")) if end else None,
        claimed_php_per_mwh=rate,
        grounds=grounds,
        documents=[pb.ClaimDocument(**fields) for fields in attachments.read(attach)],
    )
    claim_in_words(call, call.client.claims.AmendClaim(request).claim)


@command(claim_app, "withdraw")
def withdraw(call: Call, claim: ClaimId, reason: Reason) -> None:
    """Withdraw a claim that has not been decided (provider)."""
    request = pb.WithdrawClaimRequest(request_id=new_id(), claim_id=claim, reason=reason)
    claim_in_words(call, call.client.claims.WithdrawClaim(request).claim)


@command(claim_app, "approve")
def approve(
    call: Call,
    claim: ClaimId,
    rate: Rate,
    deviation: Annotated[str, typer.Option(help="The MW by which output may pass its schedule and still count.")],
    reason: Reason,
    earlier_rule: Annotated[
        bool, typer.Option("--earlier-rule", help="Let the schedule limit a claim for an intervention.")
    ] = False,
    plan: Plan = UNSEEN,
    yes: Yes = False,
) -> None:
    """Approve a claim at a rate, and work out its amounts and their recovery (MO)."""
    request = pb.DecideClaimRequest(
        request_id=new_id(),
        claim_id=claim,
        approve=True,
        reason=reason,
        approved_php_per_mwh=rate,
        deviation_mw=deviation,
        schedule_limits_intervention=earlier_rule,
    )
    if plan.preview:
        return _preview_claim(call, pb.PreviewClaimRequest(decide=request))
    request.preview_token = plan.as_previewed or _ask_if_above_the_claim(
        call, pb.PreviewClaimRequest(decide=request), yes
    )
    claim_in_words(call, call.client.claims.DecideClaim(request, timeout=LONG_DEADLINE_S).claim)


@command(claim_app, "reject")
def reject(call: Call, claim: ClaimId, reason: Reason) -> None:
    """Reject a claim (MO)."""
    request = pb.DecideClaimRequest(request_id=new_id(), claim_id=claim, approve=False, reason=reason)
    call.show(call.client.claims.DecideClaim(request).claim)


@command(claim_app, "list")
def list_claims(call: Call) -> None:
    """List the claims."""
    found = all_pages(call.client.claims.ListClaims, pb.ListClaimsRequest())
    call.list(
        found,
        "claim_id",
        "state",
        "resource_name",
        "category",
        "first_interval_end_time",
        "last_interval_end_time",
        "amount_php",
        "open_to_dispute",
    )


@command(claim_app, "show")
def show_claim(call: Call, claim: ClaimId) -> None:
    """Show a claim, with any adjustments."""
    claim_in_words(call, call.client.claims.GetClaim(pb.GetClaimRequest(claim_id=claim)).claim)


@command(claim_app, "changes")
def changes(call: Call) -> None:
    """List the approved claims that today's data would settle differently (MO)."""
    found = all_pages(call.client.claims.ListClaimChanges, pb.ListClaimChangesRequest())
    call.list(found, "claim_id", "billing_period", "amount_php", "new_amount_php", "problem")


@command(claim_app, "adjust")
def adjust(
    call: Call,
    claim: ClaimId,
    reason: Reason,
    plan: Plan = UNSEEN,
    rate: Annotated[str, typer.Option(help="Correct the approved rate, in PHP/MWh.")] = "",
    deviation: Annotated[str, typer.Option(help="Correct the deviation, in MW.")] = "",
    earlier_rule: Annotated[
        bool | None,
        typer.Option("--earlier-rule/--no-earlier-rule", help="Correct whether the schedule limits an intervention."),
    ] = None,
    revoke: Annotated[bool, typer.Option("--revoke", help="Take the approval and all its money back.")] = False,
    yes: Yes = False,
) -> None:
    """Work an approved claim and its recovery out again, on today's data and with any corrected figure (MO)."""
    request = pb.AdjustClaimRequest(
        request_id=new_id(),
        claim_id=claim,
        reason=reason,
        approved_php_per_mwh=rate,
        deviation_mw=deviation,
        schedule_limits_intervention=earlier_rule,
        revoke=revoke,
    )
    step = pb.PreviewClaimRequest(adjust=request)
    if plan.preview:
        return _preview_claim(call, step)
    request.preview_token = plan.as_previewed or _ask_if_above_the_claim(call, step, yes or not rate)
    claim_in_words(call, call.client.claims.AdjustClaim(request, timeout=LONG_DEADLINE_S).claim)


@command(claim_app, "attachments")
def documents(call: Call, claim: ClaimId, out: OutFolder) -> None:
    """Download a claim's documents."""

    def content(sha256: str) -> bytes:
        return call.client.claims.GetClaimDocument(
            pb.GetClaimDocumentRequest(claim_id=claim, sha256=sha256)
        ).document.content

    listed = call.client.claims.GetClaim(pb.GetClaimRequest(claim_id=claim)).claim.documents
    call.wrote(*attachments.write(((each.file_name, content(each.sha256)) for each in listed), out))


@command(claim_app, "lines")
def lines(call: Call, claim: ClaimId, out: OutFolder) -> None:
    """Write a claim's intervals, and what each customer pays, as CSV."""
    found = [call.client.claims.GetClaim(pb.GetClaimRequest(claim_id=claim)).claim]
    call.wrote(
        exports.compensation(found).write(out / "additional-compensation.csv"),
        exports.compensation_recovery(found).write(out / "compensation-recovery.csv"),
    )
