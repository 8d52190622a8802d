"""Steps under an operator's sum."""

import grpc
import pytest

from asmon.common.v1 import proposals_pb2 as pb
from asmon_kit.calling.client import refusal_of
from asmon_kit.party.client import new_id


def proposed(step):
    """Take a step that must need a second person, and return its proposal's id."""
    with pytest.raises(grpc.RpcError) as caught:
        step()
    reason, details = refusal_of(caught.value)
    assert reason == "NEEDS_SECOND_PERSON", caught.value.details()
    return dict(details)["proposal_id"]


def approve(client, name):
    asked = pb.ApproveProposalRequest(request_id=new_id(), proposal_id=name)
    return client.keeper_of(name).ApproveProposal(asked).proposal


def reject(client, name):
    asked = pb.RejectProposalRequest(request_id=new_id(), proposal_id=name, reason="Not yet")
    return client.keeper_of(name).RejectProposal(asked).proposal


def proposal(client, name):
    return client.keeper_of(name).GetProposal(pb.GetProposalRequest(proposal_id=name)).proposal
