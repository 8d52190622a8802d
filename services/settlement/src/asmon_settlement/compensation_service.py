"""CompensationService."""

import re
from collections.abc import Iterable

from sqlmodel import Session, select

from asmon.ingest.v1 import discrepancies_pb2
from asmon.settlement.v1 import recovery_pb2 as pb
from asmon.settlement.v1 import recovery_pb2_grpc
from asmon_kit.client import all_pages
from asmon_kit.errors import NotFound, bad_field, missing_input, out_of_order, required
from asmon_kit.identity import caller
from asmon_kit.market_time import INTERVAL_MS, BillingPeriod, days_between, trading_day
from asmon_kit.money import parse_decimal
from asmon_kit.paging import Page
from asmon_kit.server import Context
from asmon_kit.vocabulary import canonical_name
from asmon_kit.wire import interval_end_of, millis, timestamp
from asmon_settlement.claims import CATEGORY, work_out
from asmon_settlement.ledger import Ledger
from asmon_settlement.tables import ClaimRow


def _not_negative(field: str, text: str) -> str:
    if parse_decimal(text, field) < 0:
        raise bad_field(field, "must not be negative")
    return text


def _held_intervals(claim: pb.Claim) -> Iterable[int]:
    """All of a claim's intervals until it is decided, and then those that it was found to cover."""
    if claim.state == pb.Claim.STATE_FILED:
        return range(millis(claim.first_interval_end_time), millis(claim.last_interval_end_time) + 1, INTERVAL_MS)
    return (millis(line.interval_end_time) for line in claim.lines if not line.note)


def _find(session: Session, claim_id: str) -> ClaimRow:
    match = re.fullmatch("CLAIM-([0-9]{1,9})", claim_id)
    if not match or not (row := session.get(ClaimRow, int(match[1]))) or not caller().sees(row.provider):
        raise NotFound(f"claim {claim_id!r}")
    return row


class CompensationService(recovery_pb2_grpc.CompensationServiceServicer):
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._database = ledger, ledger.database

    def FileClaim(self, request: pb.FileClaimRequest, context: Context) -> pb.FileClaimResponse:
        required("category", CATEGORY.name(request.category))
        first_ms, last_ms = (
            interval_end_of(request.first_interval_end_time),
            interval_end_of(request.last_interval_end_time),
        )
        resource, first, last = canonical_name(request.resource_name), trading_day(first_ms), trading_day(last_ms)
        if last_ms < first_ms or BillingPeriod.of(first) != BillingPeriod.of(last):
            raise bad_field("last_interval_end_time", "must follow the first, in the same billing period")
        owners = self._ledger.latest_data().owners(first, last, [resource])
        if any(owners.get((resource, day)) != caller().provider for day in days_between(first, last)):
            raise NotFound(f"resource {resource!r} of yours on those days")

        def act(session: Session) -> pb.FileClaimResponse:
            for other in (
                pb.Claim.FromString(row.message)
                for row in session.exec(select(ClaimRow).filter_by(resource_name=resource))
            ):
                if any(first_ms <= end_ms <= last_ms for end_ms in _held_intervals(other)):
                    raise out_of_order(f"{other.claim_id} already claims some of these intervals.")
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
                file_time=timestamp(self._ledger.clock()),
            )
            row.message = claim.SerializeToString()
            return pb.FileClaimResponse(claim=claim)

        return self._database.once(request, pb.FileClaimResponse, act)

    def DecideClaim(self, request: pb.DecideClaimRequest, context: Context) -> pb.DecideClaimResponse:
        def act(session: Session) -> pb.DecideClaimResponse:
            row = _find(session, request.claim_id)
            claim = pb.Claim.FromString(row.message)
            if claim.state != pb.Claim.STATE_FILED:
                raise out_of_order(f"{claim.claim_id} has been decided already.")
            if not request.HasField("approve"):
                raise bad_field("approve", "is required")
            claim.state = pb.Claim.STATE_APPROVED if request.approve else pb.Claim.STATE_REJECTED
            claim.reason = required("reason", request.reason)
            claim.decide_time.FromMilliseconds(self._ledger.clock())
            if request.approve:
                if not request.deviation_mw:
                    raise missing_input("The MO must set the deviation, for which the source gives no figure")
                claim.deviation_mw = _not_negative("deviation_mw", request.deviation_mw)
                claim.approved_php_per_mwh = _not_negative("approved_php_per_mwh", request.approved_php_per_mwh)
                claim.schedule_limits_intervention = request.schedule_limits_intervention
                work_out(claim, self._ledger.latest_data())
            row.message = claim.SerializeToString()
            return pb.DecideClaimResponse(claim=self._shown(row))

        return self._database.once(request, pb.DecideClaimResponse, act)

    def GetClaim(self, request: pb.GetClaimRequest, context: Context) -> pb.GetClaimResponse:
        with self._database.read() as session:
            return pb.GetClaimResponse(claim=self._shown(_find(session, request.claim_id)))

    def ListClaims(self, request: pb.ListClaimsRequest, context: Context) -> pb.ListClaimsResponse:
        query = select(ClaimRow).filter_by(provider=caller().provider) if caller().provider else select(ClaimRow)
        with self._database.read() as session:
            rows, token = Page(request).fetch(session, query, ClaimRow.id)
        response = pb.ListClaimsResponse(claims=map(self._shown, rows), next_page_token=token)
        for claim in response.claims:
            claim.ClearField("lines")
            claim.ClearField("recoveries")
        return response

    def _shown(self, row: ClaimRow) -> pb.Claim:
        claim = pb.Claim.FromString(row.message)
        first, last = (
            str(trading_day(millis(time))) for time in (claim.first_interval_end_time, claim.last_interval_end_time)
        )
        found = all_pages(
            self._ledger.discrepancies.ListDiscrepancies,
            discrepancies_pb2.ListDiscrepanciesRequest(resource_name=row.resource_name),
        )
        claim.open_to_dispute = any(d.state == d.STATE_UNANSWERED and first <= d.trading_day <= last for d in found)
        if caller().provider:
            claim.ClearField("recoveries")
        return claim
