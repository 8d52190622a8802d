"""The steps that wait for a second person, here and in settlement."""

from collections.abc import Callable, Iterator

from asmon.common.v1 import proposals_pb2 as pb
from asmon_compliance._rules.process.questions import Action, Kind, Question
from asmon_kit.approval.second_person import person_id
from asmon_kit.calling.client import all_pages
from asmon_kit.market.money import parse_php
from asmon_kit.messages.wire import ROLE
from asmon_kit.security.identity import caller

ListProposals = Callable[[pb.ListProposalsRequest], pb.ListProposalsResponse]


def _question(proposal: pb.Proposal) -> Question:
    is_own, name = proposal.person_id == person_id(caller()), proposal.proposal_id
    proposer = proposal.person or f"the system of {proposal.party}"
    return Question(
        Kind.PROPOSAL,
        ROLE.label(proposal.office),
        proposal.billing_period,
        f"Your proposal {name}: {proposal.step}"
        if is_own
        else f"Approve or reject {name}, by {proposer}: {proposal.step}",
        () if is_own else (Action.APPROVE_PROPOSAL, Action.REJECT_PROPOSAL),
        waits_for="A colleague must approve it." * is_own,
        case_id=proposal.case_id,
        subject_id=name,
        centavos=parse_php(proposal.amount_php) if proposal.amount_php else None,
    )


def open_proposals(list_proposals: ListProposals) -> Iterator[Question]:
    found = all_pages(list_proposals, pb.ListProposalsRequest(open_only=True))
    yield from reversed(list(map(_question, found)))
