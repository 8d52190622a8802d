"""CostRecoveryService bills a period's reserve costs to its customers."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal
from fractions import Fraction
from functools import partial

from sqlmodel import Session, col, func, select

from asmon.schemas import dataset_schema
from asmon.settlement.v1 import recovery_pb2 as pb
from asmon.settlement.v1 import recovery_pb2_grpc
from asmon_kit.data.stored_data import StoredData
from asmon_kit.data.tables import with_known_codes
from asmon_kit.errors import NotFound, missing_input, out_of_order
from asmon_kit.market.money import php, plain, rounded, to_centavos
from asmon_kit.market.time import INTERVAL_MS, BillingPeriod, day_end, day_start
from asmon_kit.messages.wire import GRID, timestamp
from asmon_kit.security.identity import caller
from asmon_kit.serving.server import Context
from asmon_kit.storage.database import Overtaken
from asmon_settlement._periods import storage
from asmon_settlement._platform import Platform
from asmon_settlement._rules import cost_recovery, metering
from asmon_settlement._tables import BilledCostRow, BillingRow, StatementRow

Costs = Counter[tuple[str, str]]
"""Centavos by grid and service."""


def _costs(session: Session, data: StoredData, period: BillingPeriod) -> Costs:
    """A period's costs as they stand: its latest statement net of breaches, and the SO's contracts."""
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
            f"The SO has submitted no contract costs for {period}; with none to report, it submits an empty file"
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


def _changed_periods(session: Session, data: StoredData) -> list[str]:
    """The billed ones that have had a statement, or other contract costs, since the last billing."""
    billed = session.exec(select(col(BillingRow.billing_period))).all()
    revision, statement_row = col(BillingRow.revision), col(BillingRow.last_statement_row)
    marks = select(revision, statement_row).where(revision <= data.revision)
    if not (last := session.exec(marks.order_by(statement_row.desc(), revision.desc()).limit(1)).first()):
        return list(billed)
    restated = select(col(StatementRow.billing_period)).where(col(StatementRow.id) > last[1], ~col(StatementRow.draft))
    revised = {str(BillingPeriod.of(day)) for day in data.revised_days("CONTRACT_COSTS", last[0] or 0)}
    changed = {*session.exec(restated), *revised}
    return [name for name in billed if name in changed]


def _unbilled(session: Session, data: StoredData, period: BillingPeriod) -> Iterator[BilledCostRow]:
    """The period's own costs, and what each billed period's have changed by since."""
    billed = {name: Costs() for name in (*_changed_periods(session, data), str(period))}
    for row in session.exec(select(BilledCostRow).where(col(BilledCostRow.cost_period).in_(billed))):
        billed[row.cost_period][row.grid, row.service] += row.centavos
    for name, recovered in billed.items():
        (costs := _costs(session, data, BillingPeriod.parse(name))).subtract(recovered)
        for (grid, service), centavos in costs.items():
            if centavos:
                yield BilledCostRow(
                    billing_period=str(period), cost_period=name, grid=grid, service=service, centavos=centavos
                )


def _rates(parts: list[BilledCostRow], determinants: cost_recovery.Determinants, is_split: bool) -> Iterator[pb.Rate]:
    costs, adjustments = Costs(), Costs()
    for part in parts:
        is_adjustment = part.cost_period != part.billing_period
        # An adjustment follows this billing's split, but for a contract cost that was given whole and so cannot.
        service = part.service if is_split and is_adjustment else cost_recovery.billed_as(part.service, is_split)
        costs[part.grid, service] += part.centavos
        adjustments[part.grid, service] += part.centavos * is_adjustment
    for (grid, service), centavos in sorted(costs.items()):
        charges = cost_recovery.charges(grid, service, centavos, determinants)
        total = sum((charge.determinant_kw_day for charge in charges), Decimal(0))
        yield pb.Rate(
            grid=GRID.number(grid),
            service=service,
            cost_php=php(centavos),
            adjustment_php=php(adjustments[grid, service]),
            determinant_kw_day=plain(total),
            rate_php_per_kw_day=rounded(Fraction(centavos, 100) / Fraction(total)) if total else "",
            charges=[
                pb.Rate.Charge(
                    customer=c.customer, determinant_kw_day=plain(c.determinant_kw_day), charge_php=php(c.centavos)
                )
                for c in charges
            ],
        )


def _shown(billing: pb.Billing) -> pb.Billing:
    """A service's cost is what providers were paid, and with its rate the total determinant would give that away."""
    for rate in billing.rates:
        for charge in rate.charges:
            charge.rate_php_per_kw_day = rate.rate_php_per_kw_day
    if caller().provider:
        own = [
            pb.Rate(grid=rate.grid, service=rate.service, rate_php_per_kw_day=rate.rate_php_per_kw_day, charges=charges)
            for rate in billing.rates
            if (charges := [charge for charge in rate.charges if caller().sees(charge.customer)])
        ]
        billing.ClearField("rates")
        billing.ClearField("warnings")
        billing.rates.extend(own)
    return billing


def _edition(session: Session) -> tuple[int, int]:
    """Statements and billings are only ever added, so their counts show whether a billing's sources have changed."""
    statements = select(func.count()).where(~col(StatementRow.draft))
    return session.exec(statements).one(), session.exec(select(func.count()).select_from(BillingRow)).one()


class CostRecoveryService(recovery_pb2_grpc.CostRecoveryServiceServicer):
    def __init__(self, platform: Platform) -> None:
        self._platform, self._database = platform, platform.database

    def IssueBilling(self, request: pb.IssueBillingRequest, context: Context) -> pb.IssueBillingResponse:
        return self._database.once_prepared(request, pb.IssueBillingResponse, partial(self._prepare, request))

    def _prepare(self, request: pb.IssueBillingRequest) -> Callable[[Session], pb.IssueBillingResponse]:
        period = BillingPeriod.parse(request.billing_period)
        with self._database.read() as session:
            edition, statement_row = _edition(session), session.exec(select(func.max(StatementRow.id))).one()
            if session.get(BillingRow, str(period)):
                raise out_of_order(f"{period} has been billed. What has changed since flows into the next billing.")
            data = self._platform.latest_data()
            parts = list(_unbilled(session, data, period))
            covered = {part.day for part in data.parts("CONTRACT_COSTS", period.first_day, period.last_day)}
            billing = pb.Billing(
                billing_period=str(period),
                statement_id=storage.latest_statement_id(session, str(period)),
                revision=data.revision,
                issue_time=timestamp(self._platform.clock()),
                person=caller().person,
                split_raise_and_lower=request.split_raise_and_lower,
                rates=_rates(parts, _determinants(data, period), request.split_raise_and_lower),
                days_without_contract_costs=[str(day) for day in period.days if day not in covered],
                warnings=data.warnings(period.first_day, period.last_day, ["SCHEDULES", "METERING"]),
            )

        def commit(session: Session) -> pb.IssueBillingResponse:
            if _edition(session) != edition:
                raise Overtaken
            row = BillingRow(
                billing_period=str(period),
                message=billing.SerializeToString(),
                revision=billing.revision,
                last_statement_row=statement_row,
            )
            session.add_all([*parts, row])
            return pb.IssueBillingResponse(billing=_shown(billing))

        return commit

    def GetBilling(self, request: pb.GetBillingRequest, context: Context) -> pb.GetBillingResponse:
        with self._database.read() as session:
            if not (row := session.get(BillingRow, str(BillingPeriod.parse(request.billing_period)))):
                raise NotFound(f"billing for {request.billing_period}")
        return pb.GetBillingResponse(billing=_shown(pb.Billing.FromString(row.message)))
