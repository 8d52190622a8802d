"""CompensationService takes, decides and adjusts claims for additional compensation."""

from collections.abc import Callable, Iterator
from typing import Any

from sqlmodel import Session, select

from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import recovery_pb2 as pb
from asmon.settlement.v1 import recovery_pb2_grpc
from asmon.settlement.v1.settlement_pb2 import Step
from asmon_kit.errors import NotFound, out_of_order, required
from asmon_kit.market.money import grouped
from asmon_kit.market.time import trading_day
from asmon_kit.messages.paging import Page
from asmon_kit.messages.replies import chunks_of
from asmon_kit.messages.wire import millis
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import Overtaken, Response
from asmon_settlement import _steps as steps
from asmon_settlement._carrying_over import carry_over
from asmon_settlement._claims import decisions, filing, storage
from asmon_settlement._claims.claim_changes import (
    ClaimChanges,
    Working,
    discrepancies_of,
    held_by_others,
)
from asmon_settlement._claims.entries import ClaimPostings
from asmon_settlement._platform import Platform
from asmon_settlement._tables import ClaimDocumentRow, ClaimRow

CLAIMS_CHANGE_WITH = tuple(
    f"CLAIM_{step}" for step in ("FILED", "AMENDED", "WITHDRAWN", "APPROVED", "REJECTED", "ADJUSTED")
)


def _record(session: Session, now_ms: int, action: str, claim: pb.Claim, reason: str) -> None:
    pesos = f", at PHP {grouped(claim.amount_php)}" if claim.amount_php else ""
    step = Step(
        action=action,
        detail=f"{claim.claim_id}, for {claim.resource_name}{pesos}",
        reason=reason,
        billing_period=storage.period_of(claim),
        provider=claim.provider,
    )
    steps.record(session, now_ms, step)


class CompensationService(recovery_pb2_grpc.CompensationServiceServicer):
    def __init__(self, platform: Platform) -> None:
        self._platform, self._database = platform, platform.database
        self._changes = ClaimChanges(platform)

    def FileClaim(self, request: pb.FileClaimRequest, context: Context) -> pb.FileClaimResponse:
        if answered := self._database.replay(request, pb.FileClaimResponse):
            return answered
        claim = filing.filed(self._platform, request)

        def act(session: Session) -> pb.FileClaimResponse:
            claim.claim_id = storage.next_claim_id(session)
            filing.require_unclaimed(session, claim)
            storage.keep_documents(session, claim, request.documents)
            self._store(session, claim, "CLAIM_FILED", claim.grounds)
            return pb.FileClaimResponse(claim=claim)

        return self._database.once(request, pb.FileClaimResponse, act)

    def AmendClaim(self, request: pb.AmendClaimRequest, context: Context) -> pb.AmendClaimResponse:
        def prepare() -> Callable[[Session], pb.AmendClaimResponse]:
            claim = filing.amended(self._platform, stored := self._read(request.claim_id), request)

            def commit(session: Session) -> pb.AmendClaimResponse:
                if storage.find(session, request.claim_id) != stored:
                    raise Overtaken
                filing.require_unclaimed(session, claim)
                storage.keep_documents(session, claim, request.documents)
                self._store(session, claim, "CLAIM_AMENDED", request.reason)
                return pb.AmendClaimResponse(claim=claim)

            return commit

        return self._database.once_prepared(request, pb.AmendClaimResponse, prepare)

    def WithdrawClaim(self, request: pb.WithdrawClaimRequest, context: Context) -> pb.WithdrawClaimResponse:
        def act(session: Session) -> pb.WithdrawClaimResponse:
            claim = filing.withdrawn(self._platform, storage.find(session, request.claim_id), request.reason)
            self._store(session, claim, "CLAIM_WITHDRAWN", request.reason)
            return pb.WithdrawClaimResponse(claim=claim)

        return self._database.once(request, pb.WithdrawClaimResponse, act)

    def DecideClaim(self, request: pb.DecideClaimRequest, context: Context) -> pb.DecideClaimResponse:
        if answered := self._database.replay(request, pb.DecideClaimResponse):
            return answered
        stored = self._read(request.claim_id)
        working = decisions.decided(self._platform, stored, request)
        action = "CLAIM_APPROVED" if request.approve else "CLAIM_REJECTED"
        return self._save(request, pb.DecideClaimResponse(claim=self._shown(working.claim)), stored, working, action)

    def PreviewClaim(self, request: pb.PreviewClaimRequest, context: Context) -> pb.PreviewClaimResponse:
        with self._database.read() as session:
            last_step = steps.last_number(session)
        if required("step", request.WhichOneof("step") or "") == "decide":
            claim = decisions.decided(self._platform, self._read(request.decide.claim_id), request.decide).claim
        else:
            claim = decisions.adjusted(self._platform, self._read(request.adjust.claim_id), request.adjust).claim
        token = steps.preview_token(decisions.digest_of(claim), last_step)
        return pb.PreviewClaimResponse(claim=self._shown(claim), preview_token=token)

    def ListClaimChanges(self, request: pb.ListClaimChangesRequest, context: Context) -> pb.ListClaimChangesResponse:
        with self._database.read() as session:
            claims = storage.all_claims(session)
        changes = []
        if approved := [claim for claim in claims if claim.state == pb.Claim.STATE_APPROVED]:
            data = self._platform.latest_data()
            changes = [change for claim in approved if (change := self._changes.of(claim, data))]
        page, token = Page(request).slice(changes)
        return pb.ListClaimChangesResponse(claim_changes=page, next_page_token=token)

    def AdjustClaim(self, request: pb.AdjustClaimRequest, context: Context) -> pb.AdjustClaimResponse:
        if answered := self._database.replay(request, pb.AdjustClaimResponse):
            return answered
        stored = self._read(request.claim_id)
        working = decisions.adjusted(self._platform, stored, request)
        response = pb.AdjustClaimResponse(claim=self._shown(working.claim))
        return self._save(request, response, stored, working, "CLAIM_ADJUSTED")

    def GetClaim(self, request: pb.GetClaimRequest, context: Context) -> pb.GetClaimResponse:
        return pb.GetClaimResponse(claim=self._shown(self._read(request.claim_id)))

    def GetClaimDocument(self, request: pb.GetClaimDocumentRequest, context: Context) -> pb.GetClaimDocumentResponse:
        row = self._document(request.claim_id, request.sha256)
        names = {each.file_name for each in self._read(request.claim_id).documents if each.sha256 == row.sha256}
        file_name = request.file_name if request.file_name in names else row.file_name
        return pb.GetClaimDocumentResponse(
            document=pb.ClaimDocument(file_name=file_name, content=row.content, sha256=row.sha256)
        )

    def DownloadClaimDocument(
        self, request: pb.DownloadClaimDocumentRequest, context: Context
    ) -> Iterator[pb.DownloadClaimDocumentResponse]:
        for chunk in chunks_of(self._document(request.claim_id, request.sha256).content):
            yield pb.DownloadClaimDocumentResponse(chunk=chunk)

    def _document(self, claim_id: str, sha256: str) -> ClaimDocumentRow:
        with self._database.read() as session:
            if not (row := session.get(ClaimDocumentRow, (self._read(claim_id).claim_id, sha256))):
                raise NotFound(f"document {sha256!r} in this claim")
            return row

    def ListClaims(self, request: pb.ListClaimsRequest, context: Context) -> pb.ListClaimsResponse:
        query = select(ClaimRow).filter_by(provider=caller().provider) if caller().provider else select(ClaimRow)
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, query, ClaimRow.id)
            claims = list(map(self._shown, storage.as_they_stand(session, rows)))
        for claim in claims:
            claim.ClearField("lines")
            claim.ClearField("recoveries")
        return pb.ListClaimsResponse(claims=claims, next_page_token=token)

    def _read(self, claim_id: str) -> pb.Claim:
        with self._database.read() as session:
            return storage.find(session, claim_id)

    def _store(self, session: Session, claim: pb.Claim, action: str, reason: str) -> None:
        storage.store(session, claim)
        _record(session, self._platform.clock(), action, claim, reason)

    def _save(self, request: Any, response: Response, stored: pb.Claim, working: Working, action: str) -> Response:
        """A claim is worked out with no lock held, so it is stored only if it and its intervals are as they were."""
        reason, changed = required("reason", request.reason), working.claim
        postings = ClaimPostings(stored, working, notices_pb2.Document(person=caller().person))
        carry_over(self._platform)

        def act(session: Session) -> Response:
            steps.require_as_previewed(session, request.preview_token, decisions.digest_of(changed), CLAIMS_CHANGE_WITH)
            paid = {millis(line.interval_end_time) for line in changed.lines if not line.note}
            if storage.find(session, stored.claim_id) != stored or paid & held_by_others(session, changed).keys():
                raise out_of_order(f"Another step has changed {stored.claim_id} meanwhile. Read it again.")
            self._store(session, changed, action, reason)
            postings.enter(session, self._platform.ledger, self._platform.clock())
            return response

        return self._database.once(request, type(response), act)

    def _shown(self, stored: pb.Claim) -> pb.Claim:
        claim = pb.Claim()
        claim.CopyFrom(stored)
        first, last = (
            str(trading_day(millis(time))) for time in (claim.first_interval_end_time, claim.last_interval_end_time)
        )
        found = discrepancies_of(self._platform, claim.resource_name)
        claim.open_to_dispute = any(d.state == d.STATE_UNANSWERED and first <= d.trading_day <= last for d in found)
        if caller().provider:
            claim.ClearField("recoveries")
            claim.ClearField("warnings")
            for adjustment in claim.adjustments:
                adjustment.ClearField("changes")
        return claim
