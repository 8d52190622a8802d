"""Works out each customer's share of one period's costs, on today's data."""

from collections import Counter, defaultdict
from decimal import Decimal

from sqlmodel import Session

from asmon.common.v1.money_pb2 import BillLine
from asmon.schemas import dataset_schema
from asmon_kit.data.stored_data import StoredData
from asmon_kit.data.tables import with_known_codes
from asmon_kit.errors import missing_input
from asmon_kit.market.money import parse_php, php, to_centavos
from asmon_kit.market.time import INTERVAL_MS, BillingPeriod, day_end, day_start
from asmon_kit.messages.wire import GRID
from asmon_settlement._ledger.accounts import Account, balances
from asmon_settlement._ledger.bills import bill_line
from asmon_settlement._periods import storage
from asmon_settlement._rules import cost_recovery, metering

Costs = Counter[tuple[str, str]]
"""Centavos by grid and service."""


def _costs(session: Session, data: StoredData, period: BillingPeriod) -> Costs:
    """Return a period's costs as they stand: its latest statement net of breaches, and the SO's contracts."""
    costs = Costs()
    for (grid, commodity), centavos in storage.paid_by(
        session, storage.latest_statement_id(session, str(period)), "grid", "commodity"
    ).items():
        if grid is None:
            raise missing_input(
                f"A schedule of {period} has no grid; the MO owes its resource's certification or profile"
            )
        costs[grid, cost_recovery.SERVICE_OF[commodity]] += centavos
    contracts = data.table("CONTRACT_COSTS", period.first_day, period.last_day)
    if contracts is None:
        raise missing_input(
            f"The SO has submitted no contract costs for {period}. If it has none, it says so under Nothing to report, "
            f"on its Data files page, or with `asmon data nothing contract-costs --covers "
            f"{period.first_day}..{period.last_day}`"
        )
    contracts = with_known_codes(contracts, dataset_schema("CONTRACT_COSTS"), "grid", "service")
    for grid, service, cost_php in contracts.select("grid", "service", "cost_php").iter_rows():
        costs[grid, service] += to_centavos(cost_php)
    return costs


def _determinants(data: StoredData, period: BillingPeriod) -> cost_recovery.Determinants:
    registered, totals = data.undated("METERING_POINTS"), defaultdict[tuple[str, str, str], Decimal](Decimal)
    for day in period.days:
        points, readings = metering.points_on(registered, day), data.table("METERING", day, day)
        points = with_known_codes(points, dataset_schema("METERING_POINTS"), "customer_type")
        ends = list(range(day_start(day) + INTERVAL_MS, day_end(day) + 1, INTERVAL_MS))
        for key, peak_kw in (
            cost_recovery.daily_peaks_kw(metering.by_customer(points, readings, ends)) if len(points) else ()
        ):
            totals[key] += peak_kw
    return totals


def account_of(billing_period: str, customer: str, grid: str, service: str) -> Account:
    return Account(billing_period, "RECOVERY", customer, "CUSTOMER", f"{grid} {service}")


def lines_of(
    session: Session, data: StoredData, period: BillingPeriod, is_split: bool
) -> tuple[dict[Account, BillLine], cost_recovery.Determinants]:
    """Return each customer's share of each service beside what it has been billed so far, and the determinants."""
    costs, lines = Costs(), dict[Account, BillLine]()
    for (grid, service), centavos in _costs(session, data, period).items():
        if centavos:
            costs[grid, cost_recovery.billed_as(service, is_split)] += centavos
    determinants = _determinants(data, period)
    for (grid, service), centavos in costs.items():
        charges = cost_recovery.charges(grid, service, centavos, determinants)
        of_all = sum((each.determinant_kw_day for each in charges), Decimal(0))
        for each in charges:
            account = account_of(str(period), each.customer, grid, service)
            lines[account] = bill_line(each.determinant_kw_day, of_all, centavos, each.centavos)
    billed = balances(session, billing_period=str(period), kind="RECOVERY")
    for account in billed.keys() - lines.keys():
        lines[account] = bill_line(Decimal(0), Decimal(0), 0, 0)
    for account, line in lines.items():
        grid, line.service = account.subject.split()
        line.customer, line.billing_period, line.grid = account.party, str(period), GRID.number(grid)
        before = billed.get(account, 0)
        line.billed_before_php, line.charge_php = php(before), php(parse_php(line.share_php) - before)
    return dict(sorted(lines.items())), determinants
