"""The steps that wait for a second person. Each is shown with the very preview that it was proposed on."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from flask import Blueprint, Response, abort
from flask.typing import ResponseReturnValue

from asmon.common.v1 import proposals_pb2 as pb
from asmon.compliance.v1 import overview_pb2, rulebooks_pb2
from asmon.settlement.v1 import recovery_pb2, settlement_pb2
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._pages import rules
from asmon_console._pages.monitoring import previews
from asmon_console._pages.payments import billings, claims, money, penalties
from asmon_console._visits import forms
from asmon_console._visits.visit import services, unless_away
from asmon_kit.calling.client import LONG_DEADLINE_S, PAGE_SIZE
from asmon_kit.messages.wire import millis

pages = Blueprint("proposals", __name__, url_prefix="/proposals")


class Shown(NamedTuple):
    tables: Sequence[Table] = ()
    warnings: Sequence[str] = ("This console is older than that step, and cannot show its preview.",)
    remarks: Sequence[Any] = ()


def _of_penalties(preview: settlement_pb2.PreviewPenaltiesResponse) -> Shown:
    tiers = [penalties.tiers_table("tiers", preview.schedule)] * preview.HasField("schedule")
    return Shown([*tiers, penalties.penalties_table("Penalties", preview.penalties)], ())


def _of_a_claim(preview: recovery_pb2.PreviewClaimResponse) -> Shown:
    columns = [
        Column("Claim", "claim_id", link=lambda each: links.claim(each.claim_id)),
        Column("Resource", "resource_name"),
        Column("Rate claimed (PHP/MWh)", "claimed_php_per_mwh", "figure"),
        Column("Rate approved (PHP/MWh)", "approved_php_per_mwh", "figure"),
        Column("Deviation allowed (MW)", "deviation_mw", "figure"),
        php("Amount", "amount_php"),
    ]
    claim = preview.claim
    return Shown(
        [Table("claim", "As the step would leave it", [claim], columns), *claims.working_of(claim)], claim.warnings
    )


_PREVIEWS: dict[Any, Callable[[Any], Shown]] = {
    overview_pb2.PreviewStepResponse: lambda it: Shown(previews.tables_of(it), it.warnings, it.remarks),
    rulebooks_pb2.PreviewAdoptionResponse: lambda it: Shown(rules.tables_of(it), it.warnings),
    settlement_pb2.PreviewStatementResponse: lambda it: Shown(money.tables_of(it), it.statement.warnings),
    settlement_pb2.PreviewPenaltiesResponse: _of_penalties,
    recovery_pb2.PreviewBillingResponse: lambda it: Shown(billings.billing_tables(it.billing), it.billing.warnings),
    recovery_pb2.PreviewClaimResponse: _of_a_claim,
}


def _shown(proposal: pb.Proposal) -> Shown:
    for preview_type, show_it in _PREVIEWS.items():
        if proposal.preview.Unpack(preview := preview_type()):
            return show_it(preview)
    return Shown()


def _get(proposal_id: str) -> pb.Proposal:
    asked = pb.GetProposalRequest(proposal_id=proposal_id)
    return services().keeper_of(proposal_id).GetProposal(asked, timeout=LONG_DEADLINE_S).proposal


@pages.get("/")
def index() -> ResponseReturnValue:
    found, sums = list[pb.Proposal](), set[str]()
    for service in services().proposals:
        with unless_away():
            answer = service.ListProposals(pb.ListProposalsRequest(page_size=PAGE_SIZE), timeout=LONG_DEADLINE_S)
            found += answer.proposals
            sums.add(answer.approval_above_php)
    columns = [
        Column("Proposal", "proposal_id", link=lambda each: links.proposal(each.proposal_id)),
        Column("Step", "step", "words"),
        php("It moves", lambda each: each.amount_php or None),
        Column("Proposed by", lambda each: each.person or each.party, "words"),
        Column("When", lambda each: words.moment(each.create_time)),
        Column("State", words.labelled("state"), "badge"),
    ]
    found.sort(key=lambda each: (each.state != each.STATE_OPEN, -millis(each.create_time)))
    table = Table("proposals", "Those of your office", found, columns, "There is none.")
    return page("proposals.html", title="Proposals", tables=[table], sums=sorted(sums))


@pages.get("/<proposal_id>")
def show(proposal_id: str) -> ResponseReturnValue:
    shown = _shown(proposal := _get(proposal_id))
    return page("proposal.html", title=proposal.step, proposal=proposal, shown=shown, tables=list(shown.tables))


@pages.get("/<proposal_id>/attachments/<int:index>")
def attachment(proposal_id: str, index: int) -> Response:
    names = _get(proposal_id).attachment_names
    name = names[index] if index < len(names) else abort(404)
    asked = pb.DownloadProposalAttachmentRequest(proposal_id=proposal_id, index=index)
    return forms.download(
        name, (each.chunk for each in services().keeper_of(proposal_id).DownloadProposalAttachment(asked))
    )


@pages.post("/<proposal_id>/approve")
def approve(proposal_id: str) -> Response:
    asked = pb.ApproveProposalRequest(request_id=forms.request_id(), proposal_id=proposal_id)
    services().keeper_of(proposal_id).ApproveProposal(asked, timeout=LONG_DEADLINE_S)
    return forms.done("The step is taken, in both your names.", links.proposal(proposal_id))


@pages.post("/<proposal_id>/reject")
def reject(proposal_id: str) -> Response:
    asked = pb.RejectProposalRequest(
        request_id=forms.request_id(), proposal_id=proposal_id, reason=forms.text("reason")
    )
    services().keeper_of(proposal_id).RejectProposal(asked)
    return forms.done("The proposal has ended, and nothing was done.", links.proposal(proposal_id))
