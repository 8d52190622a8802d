"""Settlement's steps that may need a second person, and the pesos that each counts for. It is our reading."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

from sqlmodel import Session

from asmon.common.v1.proposals_pb2 import Proposal
from asmon.settlement.v1 import recovery_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.approval.second_person import SecondPerson
from asmon_kit.approval.steps import Plan, Step
from asmon_kit.errors import required
from asmon_kit.market.money import parse_php
from asmon_kit.market.time import BillingPeriod, day_of
from asmon_kit.market.vocabulary import spoken
from asmon_kit.serving.server import Context
from asmon_settlement import _steps as steps
from asmon_settlement._api.compensation_service import CLAIMS_CHANGE_WITH, CompensationService
from asmon_settlement._api.cost_recovery_service import BILLINGS_CHANGE_WITH, CostRecoveryService
from asmon_settlement._api.settlement_service import PENALTIES_CHANGE_WITH, SettlementService
from asmon_settlement._claims.storage import period_of
from asmon_settlement._lone_steps import count_step
from asmon_settlement._penalties.penalties import issued_centavos
from asmon_settlement._periods.book import Book
from asmon_settlement._periods.storage import KIND
from asmon_settlement._platform import Platform
from asmon_settlement._statements import plans

_NO_CALL = cast(Context, None)


def _either_way(amounts_php: Iterable[str]) -> int:
    """What one party gains does not make up for what another loses."""
    return sum(abs(parse_php(amount or "0")) for amount in amounts_php)


def _audit(platform: Platform, session: Session, proposal: Proposal, action: str) -> None:
    step = pb.Step(
        action=action,
        detail=f"{proposal.proposal_id}: {proposal.step}",
        reason=proposal.end_reason if proposal.HasField("end_time") else proposal.reason,
        billing_period=proposal.billing_period,
        party="asmon" if proposal.state == Proposal.STATE_LAPSED else "",
    )
    steps.record(session, platform.clock(), step)


@dataclass(frozen=True)
class Approvals:
    platform: Platform
    settlement: SettlementService
    recovery: CostRecoveryService
    claims: CompensationService

    def guard(self) -> SecondPerson:
        platform = self.platform
        second_person = SecondPerson(
            "settlement",
            platform.database,
            platform.clock,
            platform.settings.approval_above_php,
            partial(count_step, platform.database),
            partial(_audit, platform),
        )
        for servicer, step in (
            (self.settlement, Step("MO", pb.IssueStatementRequest, self._statement, self._check_a_statement)),
            (self.settlement, Step("ECO", pb.SetPenaltyScheduleRequest, self._schedule)),
            (self.settlement, Step("ECO", pb.SupersedePenaltyRequest, self._penalty)),
            (self.recovery, Step("SO", recovery_pb2.IssueBillingRequest, self._billing)),
            (self.claims, Step("MO", recovery_pb2.DecideClaimRequest, self._claim)),
            (self.claims, Step("MO", recovery_pb2.AdjustClaimRequest, self._adjustment)),
        ):
            second_person.guard(servicer, step)
        return second_person

    def _as_previewed(self, request: Any, preview: Any, changed_by: Collection[str], period: str = "") -> None:
        digest = preview.preview_token.partition(":")[0]
        with self.platform.database.read() as session:
            steps.require_as_previewed(session, request.preview_token, digest, changed_by, period)

    def _statement(self, request: pb.IssueStatementRequest) -> Plan:
        period, kind = str(BillingPeriod.parse(request.billing_period)), required("kind", KIND.name(request.kind))
        asked = pb.PreviewStatementRequest(billing_period=period, kind=request.kind)
        self._as_previewed(
            request, preview := self.settlement.PreviewStatement(asked, _NO_CALL), plans.CHANGED_BY, period
        )
        centavos = _either_way(entry.amount_php for entry in preview.entries)
        return Plan(period, f"Issue the {spoken(kind)} statement for {period}", centavos, preview)

    def _check_a_statement(self, request: pb.IssueStatementRequest, proposed: Any) -> None:
        """Drawing it up takes seconds. It reads a frozen revision, so only a step or a hold can have changed it."""
        period = str(BillingPeriod.parse(request.billing_period))
        proposed.Unpack(preview := pb.PreviewStatementResponse())
        with self.platform.database.read() as session:
            plans.require_turn(self.platform, book := Book(session, period), KIND.name(request.kind))
            has_the_same_hold = plans.warnings_of_a_hold(book) == plans.holds_in(preview.statement)
            may_differ = steps.has_any_since(session, request.preview_token, plans.CHANGED_BY, period)
        if may_differ or not has_the_same_hold:
            self._statement(request)

    def _schedule(self, request: pb.SetPenaltyScheduleRequest) -> Plan:
        """It sets, and can waive, the penalties of reports that are still to come, so it has no limit."""
        preview = self.settlement.PreviewPenalties(pb.PreviewPenaltiesRequest(set_schedule=request), _NO_CALL)
        self._as_previewed(request, preview, PENALTIES_CHANGE_WITH)
        period = BillingPeriod.of(day_of(self.platform.clock()))
        return Plan(str(period), f"Adopt the penalty schedule {request.schedule.name}", None, preview)

    def _penalty(self, request: pb.SupersedePenaltyRequest) -> Plan:
        required("reason", request.reason)
        preview = self.settlement.PreviewPenalties(pb.PreviewPenaltiesRequest(supersede=request), _NO_CALL)
        self._as_previewed(request, preview, PENALTIES_CHANGE_WITH)
        period = preview.penalties[0].billing_period
        with self.platform.database.read() as session:
            issued = issued_centavos(session, [each.case_id for each in preview.penalties])
        centavos = sum(abs(parse_php(each.penalty_php) - issued.get(each.case_id, 0)) for each in preview.penalties)
        step = f"{'Uphold' if request.uphold else 'Supersede'} the penalty in {request.case_id}"
        return Plan(period, step, centavos, preview, request.case_id)

    def _billing(self, request: recovery_pb2.IssueBillingRequest) -> Plan:
        asked = recovery_pb2.PreviewBillingRequest(
            billing_period=request.billing_period, split_raise_and_lower=request.split_raise_and_lower
        )
        self._as_previewed(request, preview := self.recovery.PreviewBilling(asked, _NO_CALL), BILLINGS_CHANGE_WITH)
        period, centavos = (
            preview.billing.billing_period,
            _either_way(line.charge_php for line in preview.billing.lines),
        )
        step = f"Issue the billing for {period}" + ", with raising and lowering split" * request.split_raise_and_lower
        return Plan(period, step, centavos, preview)

    def _previewed_claim(self, request: Any, **step: Any) -> recovery_pb2.PreviewClaimResponse:
        required("reason", request.reason)
        preview = self.claims.PreviewClaim(recovery_pb2.PreviewClaimRequest(**step), _NO_CALL)
        self._as_previewed(request, preview, CLAIMS_CHANGE_WITH)
        return preview

    def _claim(self, request: recovery_pb2.DecideClaimRequest) -> Plan:
        claim = (preview := self._previewed_claim(request, decide=request)).claim
        step = f"{'Approve' if request.approve else 'Reject'} {claim.claim_id}"
        return Plan(period_of(claim), step, _either_way([claim.amount_php]), preview)

    def _adjustment(self, request: recovery_pb2.AdjustClaimRequest) -> Plan:
        """It may only move pesos from one customer to another."""
        claim = (preview := self._previewed_claim(request, adjust=request)).claim
        last = claim.adjustments[-1]
        centavos = _either_way([last.change_php, *(each.amount_php for each in last.changes)]) // 2
        step = f"{'Revoke the approval of' if request.revoke else 'Adjust'} {claim.claim_id}"
        return Plan(period_of(claim), step, centavos, preview)
