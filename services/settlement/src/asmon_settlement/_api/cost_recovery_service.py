"""CostRecoveryService bills a period's reserve costs to its customers."""

from collections.abc import Callable
from functools import partial

from sqlmodel import Session, col, select

from asmon.settlement.v1 import recovery_pb2 as pb
from asmon.settlement.v1 import recovery_pb2_grpc
from asmon.settlement.v1.settlement_pb2 import Step
from asmon_kit.errors import NotFound
from asmon_kit.market.money import parse_php, php
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.paging import Page
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import Overtaken
from asmon_settlement import _steps as steps
from asmon_settlement._billings.issuing import billing_id, issue_billing
from asmon_settlement._billings.plans import BillingPlan, edition_of, plan_billing
from asmon_settlement._carrying_over import carry_over
from asmon_settlement._platform import Platform
from asmon_settlement._tables import BillingRow

BILLINGS_CHANGE_WITH = ("STATEMENT_ISSUED", "BILLING_ISSUED")


def _own_part(billing: pb.Billing) -> None:
    """A service's cost is what providers were paid, and with its rate the total determinant would give that away."""
    lines = [line for line in billing.lines if caller().sees(line.customer)]
    rates = [
        pb.Rate(grid=rate.grid, service=rate.service, rate_php_per_kw_day=rate.rate_php_per_kw_day, charges=charges)
        for rate in billing.rates
        if (charges := [charge for charge in rate.charges if caller().sees(charge.customer)])
    ]
    for name in ("rates", "lines", "warnings"):
        billing.ClearField(name)
    billing.MergeFrom(pb.Billing(rates=rates, lines=lines))


def _shown(billing: pb.Billing) -> pb.Billing:
    """Return what the caller may see of it, with its totals. Earlier releases kept only each service's adjustment."""
    for rate in billing.rates:
        for charge in rate.charges:
            charge.rate_php_per_kw_day = rate.rate_php_per_kw_day
    if caller().provider:
        _own_part(billing)
    charges = [charge for rate in billing.rates for charge in rate.charges]
    adjustments = [each.adjustment_php for each in (charges if caller().provider else billing.rates)]
    billing.billing_id = billing_id(billing.billing_period)
    billing.total_php = php(sum(parse_php(charge.charge_php) for charge in charges))
    billing.adjustment_php = php(sum(map(parse_php, adjustments))) if all(adjustments) else ""
    return billing


class CostRecoveryService(recovery_pb2_grpc.CostRecoveryServiceServicer):
    def __init__(self, platform: Platform) -> None:
        self._platform, self._database = platform, platform.database

    def IssueBilling(self, request: pb.IssueBillingRequest, context: Context) -> pb.IssueBillingResponse:
        def prepare() -> Callable[[Session], pb.IssueBillingResponse]:
            return partial(self._commit, request, self._plan(request))

        return self._database.once_prepared(request, pb.IssueBillingResponse, prepare)

    def PreviewBilling(self, request: pb.PreviewBillingRequest, context: Context) -> pb.PreviewBillingResponse:
        with self._database.read() as session:
            last_step = steps.last_number(session)
        plan = self._plan(request)
        token = steps.preview_token(plan.digest, last_step)
        return pb.PreviewBillingResponse(billing=_shown(plan.billing), preview_token=token)

    def _plan(self, request: pb.IssueBillingRequest | pb.PreviewBillingRequest) -> BillingPlan:
        carry_over(self._platform)
        return plan_billing(self._platform, BillingPeriod.parse(request.billing_period), request.split_raise_and_lower)

    def _commit(self, request: pb.IssueBillingRequest, plan: BillingPlan, session: Session) -> pb.IssueBillingResponse:
        if edition_of(session) != plan.edition:
            raise Overtaken
        steps.require_as_previewed(session, request.preview_token, plan.digest, BILLINGS_CHANGE_WITH)
        issue_billing(session, self._platform.ledger, plan)
        billing = plan.billing
        step = Step(
            action="BILLING_ISSUED", detail=f"From {billing.statement_id}", billing_period=billing.billing_period
        )
        steps.record(session, self._platform.clock(), step)
        return pb.IssueBillingResponse(billing=_shown(billing))

    def GetBilling(self, request: pb.GetBillingRequest, context: Context) -> pb.GetBillingResponse:
        with self._database.read() as session:
            if not (row := session.get(BillingRow, str(BillingPeriod.parse(request.billing_period)))):
                raise NotFound(f"billing for {request.billing_period}")
        return pb.GetBillingResponse(billing=_shown(pb.Billing.FromString(row.message)))

    def ListBillings(self, request: pb.ListBillingsRequest, context: Context) -> pb.ListBillingsResponse:
        name = col(BillingRow.billing_period)
        with self._database.read() as session:
            periods, token = Page(request).slice(session.exec(select(name).order_by(name)).all())
            billings = [_shown(pb.Billing.FromString(session.get_one(BillingRow, each).message)) for each in periods]
        for billing in billings:
            billing.ClearField("rates")
            billing.ClearField("lines")
        return pb.ListBillingsResponse(billings=billings, next_page_token=token)
