"""asmon proposal"""

from collections.abc import Callable
from typing import Annotated, Any

import typer

from asmon.common.v1 import proposals_pb2 as pb
from asmon.compliance.v1 import overview_pb2, rulebooks_pb2
from asmon.settlement.v1 import recovery_pb2, settlement_pb2
from asmon_cli._commands.base import Call, Reason, Yes, command, group
from asmon_cli._commands.money import recovery, statements
from asmon_cli._commands.monitoring import previews, rulebooks
from asmon_cli._commands.monitoring.cycle import AttachmentsFolder
from asmon_cli._output import terminal
from asmon_cli._transfers import attachments
from asmon_kit.calling.client import LONG_DEADLINE_S, all_pages, if_reachable
from asmon_kit.messages.wire import millis
from asmon_kit.party.client import Failure, new_id

app = group("Approve or reject the steps that wait for a second person.")

ProposalId = Annotated[str, typer.Argument(help="The proposal, such as PROPOSAL-C1.")]

_PREVIEWS: dict[Any, Callable[[Call, Any], None]] = {
    overview_pb2.PreviewStepResponse: lambda _, preview: previews.in_words(preview),
    rulebooks_pb2.PreviewAdoptionResponse: lambda _, preview: rulebooks.in_words(preview),
    settlement_pb2.PreviewStatementResponse: statements.show_planned,
    settlement_pb2.PreviewPenaltiesResponse: lambda _, preview: statements.show_penalties(preview),
    recovery_pb2.PreviewBillingResponse: lambda call, preview: recovery.show_billing(call, preview.billing),
    recovery_pb2.PreviewClaimResponse: lambda call, preview: recovery.claim_in_words(call, preview.claim),
}
_NOT_SHOWN = "preview", "person_id", "is_own"


def _get(call: Call, name: str) -> pb.Proposal:
    asked = pb.GetProposalRequest(proposal_id=name)
    return call.client.keeper_of(name).GetProposal(asked, timeout=LONG_DEADLINE_S).proposal


def _show(call: Call, proposal: pb.Proposal) -> None:
    call.show(proposal, _NOT_SHOWN)
    for preview_type, in_words in () if call.json else _PREVIEWS.items():
        if proposal.preview.Unpack(preview := preview_type()):
            terminal.say("\nThe preview that it was proposed on:\n")
            in_words(call, preview)


@command(app, "list")
def list_proposals(
    call: Call, every: Annotated[bool, typer.Option("--all", help="Also those that have ended.")] = False
) -> None:
    """List your office's open proposals, newest first (MO, SO, ECO)."""
    found, absent = list[pb.Proposal](), set[str]()
    for service in call.client.proposals:
        with if_reachable(absent):
            found += all_pages(service.ListProposals, pb.ListProposalsRequest(open_only=not every))
    found.sort(key=lambda each: -millis(each.create_time))
    call.list(found, "proposal_id", "state", "create_time", "person", "step", "amount_php", "end_person")
    terminal.warn_of_absence(absent, "its proposals are not listed")


@command(app, "show")
def show(call: Call, proposal: ProposalId, out: AttachmentsFolder = None) -> None:
    """Show a proposal, with the preview that it was made on."""
    _show(call, found := _get(call, proposal))

    def content(index: int) -> bytes:
        asked = pb.DownloadProposalAttachmentRequest(proposal_id=proposal, index=index)
        return b"".join(each.chunk for each in call.client.keeper_of(proposal).DownloadProposalAttachment(asked))

    files = ((name, content(index)) for index, name in enumerate(found.attachment_names))
    for path in attachments.write(files, out) if out else ():
        terminal.tell(f"Wrote {path}")


@command(app, "approve")
def approve(call: Call, proposal: ProposalId, yes: Yes = False) -> None:
    """Take a colleague's step, just as it was proposed. At a terminal, it shows the preview and asks first."""
    if terminal.is_attended() and not (yes or call.json):
        found = _get(call, proposal)
        if found.state == pb.Proposal.STATE_OPEN and not found.is_own:
            _show(call, found)
            if not typer.confirm("Approve it?", err=True):
                raise Failure("Nothing was done.")
    asked = pb.ApproveProposalRequest(request_id=new_id(), proposal_id=proposal)
    call.show(call.client.keeper_of(proposal).ApproveProposal(asked, timeout=LONG_DEADLINE_S).proposal, _NOT_SHOWN)


@command(app, "reject")
def reject(call: Call, proposal: ProposalId, reason: Reason) -> None:
    """Reject a colleague's proposal, or withdraw your own."""
    asked = pb.RejectProposalRequest(request_id=new_id(), proposal_id=proposal, reason=reason)
    call.show(call.client.keeper_of(proposal).RejectProposal(asked).proposal, _NOT_SHOWN)
