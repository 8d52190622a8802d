"""The list of billings, and the tables of one."""

from collections.abc import Sequence

from flask import Blueprint
from flask.typing import ResponseReturnValue

from asmon.common.v1.money_pb2 import BillLine
from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._visits.visit import every, me, services

pages = Blueprint("billings", __name__)


def billings_table() -> Table:
    columns = [
        Column(
            "Period",
            lambda each: words.period_title(each.billing_period),
            link=lambda each: links.to("money.billing", period=each.billing_period),
        ),
        Column("Billed", lambda each: words.moment(each.issue_time)),
        php("Total", "total_php"),
        php("Of it, for earlier periods", lambda each: each.adjustment_php or None),
    ]
    found = every(services().recovery.ListBillings, pb.ListBillingsRequest())
    return Table("billings", "Billings", found[::-1], columns, "No period has been billed.", rows_a_page=12)


@pages.get("/billings")
def index() -> ResponseReturnValue:
    return page("tables.html", title="Cost recovery", tables=[billings_table()])


def lines_table(title: str, lines: Sequence[BillLine], names_customers: bool = False) -> Table:
    columns = [
        *[Column("Customer", "customer")] * names_customers,
        Column("For", lambda line: words.period_title(line.billing_period)),
        Column("Grid", words.labelled("grid")),
        Column("Service", lambda line: words.titled(line.service)),
        Column("Determinant (kW-day)", "quantity", "figure"),
        Column("Rate (PHP/kW-day)", "rate", "figure"),
        php("Rounding", "rounding_php"),
        php("Share", "share_php"),
        php("Billed before", "billed_before_php"),
        php("Charge", "charge_php"),
    ]
    note = "A share is the determinant times the rate, with the rounding that makes all shares add up to the cost."
    return Table("lines", title, lines, columns, note=note)


def _by_customer(billing: pb.Billing) -> Table:
    charges: dict[str, list[str]] = {}
    for each in (each for rate in billing.rates for each in rate.charges):
        charges.setdefault(each.customer, []).append(each.charge_php)
    columns = [
        Column("Customer", lambda row: row[0]),
        php("Total", lambda row: words.added(row[1])),
    ]
    return Table("customers", "By customer", sorted(charges.items()), columns)


def billing_tables(billing: pb.Billing) -> list[Table]:
    service = [
        Column("Grid", lambda row: words.label(row[0], "grid")),
        Column("Service", lambda row: words.titled(row[0].service)),
    ]
    rates = [
        *service,
        php("Cost", lambda row: row[0].cost_php),
        php("Of it, from earlier periods", lambda row: row[0].adjustment_php),
        Column("Determinant (kW-day)", lambda row: row[0].determinant_kw_day, "figure"),
        Column("Rate (PHP/kW-day)", lambda row: row[0].rate_php_per_kw_day, "figure"),
    ]
    charges = [
        Column("Customer", lambda row: row[1].customer),
        *service,
        Column("Determinant (kW-day)", lambda row: row[1].determinant_kw_day, "figure"),
        Column("Rate (PHP/kW-day)", lambda row: row[1].rate_php_per_kw_day, "figure"),
        php("Charge", lambda row: row[1].charge_php),
        php("Of it, for earlier periods", lambda row: row[1].adjustment_php or None),
    ]
    tables = [Table("charges", "Charges", [(rate, each) for rate in billing.rates for each in rate.charges], charges)]
    if any(line.billing_period != billing.billing_period for line in billing.lines):
        tables.append(lines_table("How the charges and corrections are worked out", billing.lines, me().is_an_office))
    if not me().is_an_office:
        return tables
    return [Table("rates", "Rates", [(rate,) for rate in billing.rates], rates), _by_customer(billing), *tables]
