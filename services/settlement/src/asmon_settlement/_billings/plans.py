"""Plans a period's billing. A preview shows the plan, and issuing commits that very plan."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from sqlmodel import Session, col, func, select

from asmon.common.v1.money_pb2 import BillLine
from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_kit.data.stored_data import StoredData
from asmon_kit.errors import NotNow, out_of_order
from asmon_kit.market.money import parse_php, php, plain, rounded
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.wire import GRID, timestamp
from asmon_kit.security.identity import caller
from asmon_settlement import _steps as steps
from asmon_settlement._billings.corrections import Correction, corrections
from asmon_settlement._billings.shares import lines_of
from asmon_settlement._ledger.accounts import Account
from asmon_settlement._ledger.posting import Cause
from asmon_settlement._periods import storage
from asmon_settlement._platform import Platform
from asmon_settlement._rules import cost_recovery
from asmon_settlement._tables import BillingRow, StatementRow


class Charged(NamedTuple):
    account: Account
    line: BillLine
    cause: Cause = Cause()


class BillingPlan(NamedTuple):
    billing: pb.Billing
    charged: list[Charged]
    edition: tuple[int, int]
    last_statement_row: int | None

    @property
    def digest(self) -> str:
        return steps.digest_of_a_plan([self.billing], but_for=("revision", "issue_time", "person"))


def edition_of(session: Session) -> tuple[int, int]:
    """Statements and billings are only ever added, so their counts show whether a billing's sources have changed."""
    statements = select(func.count()).where(~col(StatementRow.draft))
    return session.exec(statements).one(), session.exec(select(func.count()).select_from(BillingRow)).one()


def _settled(session: Session, data: StoredData, correction: Correction) -> list[Charged]:
    """Work an earlier period out again, and return what changes for each of its customers."""
    period, is_split, cause = correction
    try:
        lines, _ = lines_of(session, data, period, is_split)
    except NotNow as refusal:
        said = f"{period} has been billed, and must be worked out again. {cause.text} {refusal}"
        raise NotNow(refusal.reason, said, refusal.details) from None
    return [Charged(account, line, cause) for account, line in lines.items() if parse_php(line.charge_php)]


def _sum(lines: Iterable[BillLine]) -> str:
    return php(sum(parse_php(line.charge_php) for line in lines))


def _rates(billing: pb.Billing, determinants: cost_recovery.Determinants) -> Iterator[pb.Rate]:
    """Sum a billing's lines up by grid and service, and in each by customer."""

    def adjustment(lines: Iterable[BillLine]) -> str:
        return _sum(line for line in lines if line.billing_period != billing.billing_period)

    grouped: dict[tuple[str, str], dict[str, list[BillLine]]] = defaultdict(lambda: defaultdict(list))
    for line in billing.lines:
        service = cost_recovery.shown_as(line.service, billing.split_raise_and_lower)
        grouped[GRID.name(line.grid), service][line.customer].append(line)
    for (grid, service), by_customer in sorted(grouped.items()):
        lines = [line for own in by_customer.values() for line in own]
        payers = cost_recovery.payers_of(grid, service, determinants)
        of_all = sum(payers.values(), Decimal(0))
        yield pb.Rate(
            grid=GRID.number(grid),
            service=service,
            cost_php=_sum(lines),
            adjustment_php=adjustment(lines),
            determinant_kw_day=plain(of_all),
            rate_php_per_kw_day=rounded(Fraction(_sum(lines)) / Fraction(of_all)) if of_all else "",
            charges=[
                pb.Rate.Charge(
                    customer=customer,
                    determinant_kw_day=plain(payers.get(customer, Decimal(0))),
                    charge_php=_sum(own),
                    adjustment_php=adjustment(own),
                )
                for customer, own in sorted(by_customer.items())
            ],
        )


def plan_billing(platform: Platform, period: BillingPeriod, is_split: bool) -> BillingPlan:
    """It reads ingest, so no lock may be held."""
    with platform.database.read() as session:
        edition, statement_row = edition_of(session), session.exec(select(func.max(StatementRow.id))).one()
        if session.get(BillingRow, str(period)):
            raise out_of_order(f"{period} has been billed. What has changed since is settled in the next billing.")
        data, statement_id = platform.latest_data(), storage.latest_statement_id(session, str(period))
        lines, determinants = lines_of(session, data, period, is_split)
        charged = [Charged(account, line) for account, line in lines.items()]
        for correction in corrections(session, data):
            charged += _settled(session, data, correction)
    covered = {part.day for part in data.parts("CONTRACT_COSTS", period.first_day, period.last_day)}
    billing = pb.Billing(
        billing_period=str(period),
        statement_id=statement_id,
        revision=data.revision,
        issue_time=timestamp(platform.clock()),
        person=caller().person,
        split_raise_and_lower=is_split,
        lines=[each.line for each in charged],
        days_without_contract_costs=[str(day) for day in period.days if day not in covered],
    )
    billing.rates.extend(_rates(billing, determinants))
    for each in sorted({period, *(BillingPeriod.parse(line.billing_period) for line in billing.lines)}, reverse=True):
        billing.warnings.extend(data.warnings(each.first_day, each.last_day, ["SCHEDULES", "METERING"]))
    return BillingPlan(billing, charged, edition, statement_row)
