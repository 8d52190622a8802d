"""ProposalService shows an office its proposals, and lets a second person approve or reject one."""

import re
from collections.abc import Iterator

import sqlalchemy as sa
from sqlmodel import Session

from asmon.common.v1 import proposals_pb2 as pb
from asmon.common.v1 import proposals_pb2_grpc
from asmon_kit.approval import proposals
from asmon_kit.approval.proposals import PROPOSALS, Stored
from asmon_kit.approval.second_person import SecondPerson, person_id
from asmon_kit.errors import NotFound, Refusal, required
from asmon_kit.market.money import php
from asmon_kit.messages.paging import Page
from asmon_kit.messages.replies import chunks_of
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import Database, keep_answer


def _of_the_callers_office() -> sa.ColumnElement[bool]:
    """Compliance sees all, as it keeps the one list of what awaits whom."""
    return sa.true() if caller().is_service else PROPOSALS.c.office.in_(caller().roles)


def _shown(proposal: pb.Proposal) -> pb.Proposal:
    proposal.is_own = not caller().is_service and proposal.person_id == person_id(caller())
    return proposal


class ProposalService(proposals_pb2_grpc.ProposalServiceServicer):
    def __init__(self, database: Database, second_person: SecondPerson) -> None:
        self._database, self._second_person = database, second_person

    def _find(self, proposal_id: str) -> Stored:
        if match := re.fullmatch(f"{self._second_person.prefix}([0-9]{{1,9}})", proposal_id):
            with self._database.read() as session:
                if found := proposals.find(session, PROPOSALS.c.id == int(match[1]), _of_the_callers_office()):
                    return found[0]
        raise NotFound(f"proposal {proposal_id!r}")

    def ListProposals(
        self, request: pb.ListProposalsRequest, context: Context | None = None
    ) -> pb.ListProposalsResponse:
        page, limit = Page(request), self._second_person.limit_centavos
        wanted = [_of_the_callers_office(), *[PROPOSALS.c.is_open] * request.open_only]
        wanted += [PROPOSALS.c.id < page.after] * bool(page.after)
        with self._database.read() as session:
            found = proposals.find(session, *wanted, limit=page.size + 1)
        today = map(self._second_person.as_it_stands, found[: page.size])
        return pb.ListProposalsResponse(
            proposals=[_shown(each.proposal) for each in today if each.is_open or not request.open_only],
            next_page_token=page.token(found[page.size - 1].number) if len(found) > page.size else "",
            approval_above_php="" if limit is None else php(limit),
        )

    def GetProposal(self, request: pb.GetProposalRequest, context: Context) -> pb.GetProposalResponse:
        stored = self._second_person.as_it_stands(self._find(request.proposal_id))
        with self._database.read() as session:
            stored.proposal.preview.CopyFrom(proposals.preview_of(session, stored))
        return pb.GetProposalResponse(proposal=_shown(stored.proposal))

    def DownloadProposalAttachment(
        self, request: pb.DownloadProposalAttachmentRequest, context: Context
    ) -> Iterator[pb.DownloadProposalAttachmentResponse]:
        stored = self._find(request.proposal_id)
        if not 0 <= request.index < len(stored.proposal.attachment_names):
            raise NotFound(f"attachment {request.index} in {request.proposal_id}")
        with self._database.read() as session:
            attachment = self._second_person.request_of(session, stored).attachments[request.index]
        for chunk in chunks_of(attachment.content):
            yield pb.DownloadProposalAttachmentResponse(chunk=chunk)

    def ApproveProposal(self, request: pb.ApproveProposalRequest, context: Context) -> pb.ApproveProposalResponse:
        party = caller().party

        def answer(session: Session, proposal: pb.Proposal) -> None:
            keep_answer(session, party, request, pb.ApproveProposalResponse(proposal=proposal))

        try:
            if self._database.replay(request, pb.ApproveProposalResponse) is None:
                self._second_person.approve(self._find(request.proposal_id).number, answer, context)
        except Refusal:
            # A repeat of this very request may be what now stands in its way.
            if self._database.replay(request, pb.ApproveProposalResponse) is None:
                raise
        answered = self._database.replay(request, pb.ApproveProposalResponse)
        assert answered is not None
        return answered

    def RejectProposal(self, request: pb.RejectProposalRequest, context: Context) -> pb.RejectProposalResponse:
        number, reason = self._find(request.proposal_id).number, required("reason", request.reason)

        def act(session: Session) -> pb.RejectProposalResponse:
            return pb.RejectProposalResponse(proposal=_shown(self._second_person.reject(session, number, reason)))

        return self._database.once(request, pb.RejectProposalResponse, act)
