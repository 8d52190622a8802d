"""Stores a billing, and enters it in the ledger with a bill for each customer."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal

from sqlmodel import Session, col, func, select

from asmon.common.v1.money_pb2 import BillLine
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_kit.market.money import parse_php, php
from asmon_kit.messages.wire import GRID, millis
from asmon_settlement._billings.plans import BillingPlan, Charged
from asmon_settlement._billings.shares import account_of
from asmon_settlement._ledger.bills import bill, bill_line, for_the_record
from asmon_settlement._ledger.posting import Due, Ledger, Posting, posted_steps
from asmon_settlement._tables import BillingRow


def billing_id(billing_period: str) -> str:
    return f"BILLING-{billing_period}"


def _postings(billing: pb.Billing, charged: Sequence[Charged], content: notices_pb2.Content) -> Iterator[Posting]:
    by_customer = defaultdict(list)
    for each in charged:
        by_customer[each.account.party].append(each)
    for customer, own in sorted(by_customer.items()):
        cover = notices_pb2.Document(
            kind=notices_pb2.KIND_COST_RECOVERY_BILL,
            billing_period=billing.billing_period,
            provider=customer,
            person=billing.person,
            content=content,
        )
        lines = [each.line for each in own]
        billed_before = sum(parse_php(line.billed_before_php) for line in lines)
        dues = [Due(account, parse_php(line.share_php), cause) for account, line, cause in own]
        yield Posting(bill(cover, billing_id(billing.billing_period), lines, billed_before), dues)


def issue_billing(session: Session, ledger: Ledger, plan: BillingPlan) -> None:
    billing = plan.billing
    row = BillingRow(
        billing_period=billing.billing_period,
        message=billing.SerializeToString(),
        revision=billing.revision,
        last_statement_row=plan.last_statement_row,
        number=(session.exec(select(func.max(BillingRow.number))).one() or 0) + 1,
    )
    session.add(row)
    basis = f"The costs are those of {billing.statement_id} and of the data as of revision {billing.revision}."
    postings = _postings(billing, plan.charged, notices_pb2.Content(notes=[basis]))
    ledger.post(session, billing_id(billing.billing_period), millis(billing.issue_time), postings)


def unposted_billings(session: Session) -> list[str]:
    posted, periods = posted_steps(session), session.exec(select(col(BillingRow.billing_period))).all()
    return sorted(period for period in periods if billing_id(period) not in posted)


def _as_it_was_billed(billing: pb.Billing) -> Iterator[Charged]:
    for rate in billing.rates:
        cost, of_all = parse_php(rate.cost_php), Decimal(rate.determinant_kw_day)
        for each in rate.charges:
            line = bill_line(Decimal(each.determinant_kw_day), of_all, cost, parse_php(each.charge_php))
            line.MergeFrom(
                BillLine(
                    customer=each.customer,
                    billing_period=billing.billing_period,
                    grid=rate.grid,
                    service=rate.service,
                    billed_before_php=php(0),
                    charge_php=each.charge_php,
                )
            )
            yield Charged(account_of(billing.billing_period, each.customer, GRID.name(rate.grid), rate.service), line)


def carry_billings_over(session: Session, ledger: Ledger) -> None:
    """Enter the billings of earlier releases as they were charged, and give each customer the bill that it lacks."""
    for period in unposted_billings(session):
        billing = pb.Billing.FromString(session.get_one(BillingRow, period).message)
        time_ms = millis(billing.issue_time)
        postings = _postings(billing, list(_as_it_was_billed(billing)), for_the_record(time_ms))
        ledger.of_the_past.post(session, billing_id(period), time_ms, postings)
