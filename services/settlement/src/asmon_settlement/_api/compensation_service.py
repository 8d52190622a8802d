"""CompensationService takes, decides and adjusts claims for additional compensation."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from typing import Any

from sqlmodel import Session, col, select

from asmon.settlement.v1 import recovery_pb2 as pb
from asmon.settlement.v1 import recovery_pb2_grpc
from asmon_kit.errors import MAX_LABEL_CHARACTERS, NotFound, bad_field, missing_input, out_of_order, required
from asmon_kit.market.money import parse_decimal, parse_php, php
from asmon_kit.market.time import BillingPeriod, days_between, trading_day
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.paging import Page
from asmon_kit.messages.replies import chunks_of
from asmon_kit.messages.wire import interval_end_of, millis, timestamp
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import Response
from asmon_settlement._claims.claim_changes import (
    ClaimChanges,
    changed_shares,
    discrepancies_of,
    held_by_others,
    worked_out,
)
from asmon_settlement._claims.claims import CATEGORY
from asmon_settlement._platform import Platform
from asmon_settlement._tables import ClaimDocumentRow, ClaimRow

_MAX_DOCUMENTS = 50
_MAX_DOCUMENT_BYTES = 16 << 20


def _not_negative(field: str, text: str) -> str:
    if parse_decimal(text, field) < 0:
        raise bad_field(field, "must not be negative")
    return text


def _find(session: Session, claim_id: str) -> ClaimRow:
    match = re.fullmatch("CLAIM-([0-9]{1,9})", claim_id)
    if not match or not (row := session.get(ClaimRow, int(match[1]))) or not caller().sees(row.provider):
        raise NotFound(f"claim {claim_id!r}")
    return row


def _keep_documents(session: Session, claim: pb.Claim, documents: Sequence[pb.ClaimDocument]) -> None:
    if len(documents) > _MAX_DOCUMENTS or sum(len(document.content) for document in documents) > _MAX_DOCUMENT_BYTES:
        raise bad_field("documents", f"may be at most {_MAX_DOCUMENTS}, of {_MAX_DOCUMENT_BYTES >> 20} MiB in all")
    for document in documents:
        name, sha256 = (
            required("file_name", document.file_name, limit=MAX_LABEL_CHARACTERS),
            hashlib.sha256(document.content).hexdigest(),
        )
        claim.documents.add(file_name=name, sha256=sha256)
        if not session.get(ClaimDocumentRow, (claim.claim_id, sha256)):
            session.add(
                ClaimDocumentRow(claim_id=claim.claim_id, sha256=sha256, file_name=name, content=document.content)
            )


class CompensationService(recovery_pb2_grpc.CompensationServiceServicer):
    def __init__(self, platform: Platform) -> None:
        self._platform, self._database = platform, platform.database
        self._changes = ClaimChanges(platform)

    def FileClaim(self, request: pb.FileClaimRequest, context: Context) -> pb.FileClaimResponse:
        required("category", CATEGORY.name(request.category))
        first_ms, last_ms = (
            interval_end_of(request.first_interval_end_time),
            interval_end_of(request.last_interval_end_time),
        )
        resource, first, last = canonical_name(request.resource_name), trading_day(first_ms), trading_day(last_ms)
        if last_ms < first_ms or BillingPeriod.of(first) != BillingPeriod.of(last):
            raise bad_field("last_interval_end_time", "must follow the first, in the same billing period")
        owners = self._platform.latest_data().owners(first, last, [resource])
        if any(owners.get((resource, day)) != caller().provider for day in days_between(first, last)):
            raise NotFound(f"resource {resource!r} of yours on those days")

        def act(session: Session) -> pb.FileClaimResponse:
            session.add(row := ClaimRow(provider=caller().party, resource_name=resource, message=b""))
            session.flush()
            claim = pb.Claim(
                claim_id=f"CLAIM-{row.id}",
                state=pb.Claim.STATE_FILED,
                provider=row.provider,
                resource_name=resource,
                category=request.category,
                first_interval_end_time=timestamp(first_ms),
                last_interval_end_time=timestamp(last_ms),
                claimed_php_per_mwh=_not_negative("claimed_php_per_mwh", request.claimed_php_per_mwh),
                grounds=required("grounds", request.grounds),
                file_time=timestamp(self._platform.clock()),
                file_person=caller().person,
            )
            if held := held_by_others(session, claim):
                raise out_of_order(f"{held[min(held)]} already claims some of these intervals.")
            _keep_documents(session, claim, request.documents)
            row.message = claim.SerializeToString()
            return pb.FileClaimResponse(claim=claim)

        return self._database.once(request, pb.FileClaimResponse, act)

    def DecideClaim(self, request: pb.DecideClaimRequest, context: Context) -> pb.DecideClaimResponse:
        if answered := self._database.replay(request, pb.DecideClaimResponse):
            return answered
        stored, claim = self._read(request.claim_id), self._read(request.claim_id)
        if claim.state != pb.Claim.STATE_FILED:
            raise out_of_order(f"{claim.claim_id} has been decided already.")
        if not request.HasField("approve"):
            raise bad_field("approve", "is required")
        claim.state = pb.Claim.STATE_APPROVED if request.approve else pb.Claim.STATE_REJECTED
        claim.reason, claim.decide_person = required("reason", request.reason), caller().person
        claim.decide_time.FromMilliseconds(self._platform.clock())
        if request.approve:
            if not request.deviation_mw:
                raise missing_input("The MO must set the deviation that is allowed, as the rules give no figure for it")
            claim.deviation_mw = _not_negative("deviation_mw", request.deviation_mw)
            claim.approved_php_per_mwh = _not_negative("approved_php_per_mwh", request.approved_php_per_mwh)
            claim.schedule_limits_intervention = request.schedule_limits_intervention
            claim = worked_out(self._platform, claim, self._platform.latest_data(), is_adjustment=False)
        return self._save(request, pb.DecideClaimResponse(claim=self._shown(claim)), stored, claim)

    def ListClaimChanges(self, request: pb.ListClaimChangesRequest, context: Context) -> pb.ListClaimChangesResponse:
        with self._database.read() as session:
            claims = [
                pb.Claim.FromString(row.message) for row in session.exec(select(ClaimRow).order_by(col(ClaimRow.id)))
            ]
        changes = []
        if approved := [claim for claim in claims if claim.state == pb.Claim.STATE_APPROVED]:
            data = self._platform.latest_data()
            changes = [change for claim in approved if (change := self._changes.of(claim, data))]
        page, token = Page(request).slice(changes)
        return pb.ListClaimChangesResponse(claim_changes=page, next_page_token=token)

    def AdjustClaim(self, request: pb.AdjustClaimRequest, context: Context) -> pb.AdjustClaimResponse:
        if answered := self._database.replay(request, pb.AdjustClaimResponse):
            return answered
        stored, reason = self._read(request.claim_id), required("reason", request.reason)
        if stored.state != pb.Claim.STATE_APPROVED:
            raise out_of_order(f"Only an approved claim can be adjusted, and {stored.claim_id} is not one.")
        claim = worked_out(self._platform, stored, self._platform.latest_data(), is_adjustment=True)
        if not (changes := changed_shares(stored, claim)):
            raise out_of_order(f"Today's data changes neither the amount of {claim.claim_id} nor who pays it.")
        claim.adjustments.add(
            time=timestamp(self._platform.clock()),
            party=caller().party,
            person=caller().person,
            reason=reason,
            revision=claim.revision,
            previous_amount_php=stored.amount_php,
            change_php=php(parse_php(claim.amount_php) - parse_php(stored.amount_php)),
            changes=changes,
        )
        return self._save(request, pb.AdjustClaimResponse(claim=self._shown(claim)), stored, claim)

    def GetClaim(self, request: pb.GetClaimRequest, context: Context) -> pb.GetClaimResponse:
        return pb.GetClaimResponse(claim=self._shown(self._read(request.claim_id)))

    def GetClaimDocument(self, request: pb.GetClaimDocumentRequest, context: Context) -> pb.GetClaimDocumentResponse:
        row = self._document(request.claim_id, request.sha256)
        return pb.GetClaimDocumentResponse(
            document=pb.ClaimDocument(file_name=row.file_name, content=row.content, sha256=row.sha256)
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
        claims = [self._shown(pb.Claim.FromString(row.message)) for row in rows]
        for claim in claims:
            claim.ClearField("lines")
            claim.ClearField("recoveries")
        return pb.ListClaimsResponse(claims=claims, next_page_token=token)

    def _read(self, claim_id: str) -> pb.Claim:
        with self._database.read() as session:
            return pb.Claim.FromString(_find(session, claim_id).message)

    def _save(self, request: Any, response: Response, stored: pb.Claim, changed: pb.Claim) -> Response:
        """A claim is worked out with no lock held, so it is stored only if it and its intervals are as they were."""

        def act(session: Session) -> Response:
            row = _find(session, stored.claim_id)
            paid = {millis(line.interval_end_time) for line in changed.lines if not line.note}
            if pb.Claim.FromString(row.message) != stored or paid & held_by_others(session, changed).keys():
                raise out_of_order(f"Another step has changed {stored.claim_id} meanwhile. Read it again.")
            row.message = changed.SerializeToString()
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
