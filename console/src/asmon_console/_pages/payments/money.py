"""A period's statements and penalties, and the billing that recovers its costs."""

import tempfile
from pathlib import Path
from typing import Any

import grpc
from flask import Blueprint, Response
from flask.typing import ResponseReturnValue

from asmon.compliance.v1 import overview_pb2
from asmon.settlement.v1 import recovery_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._visits import forms
from asmon_console._visits.visit import every, me, services, unless_away
from asmon_kit.market.money import parse_php
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.wire import Names
from asmon_kit.party.client import Failure
from asmon_kit.party.penalty_schedule import read_penalty_schedule

pages = Blueprint("money", __name__, url_prefix="/periods/<period>")

_KIND: "Names[pb.Statement.Kind.ValueType]" = Names(pb.Statement.Kind)


def _amounts() -> list[Column]:
    def amount(name: str) -> Any:
        return lambda each: getattr(each.amounts, name) if each.HasField("amounts") else None

    return [
        php("Gross", amount("gross_php")),
        php("Withheld", amount("withheld_php")),
        php("Payable", amount("paid_php")),
        php("Change in payable", lambda each: each.change.paid_php or None),
    ]


def _penalties(period: str) -> Table:
    columns = [
        Column("Case", "case_id", link=lambda each: links.case(each.case_id)),
        Column("Provider", "provider"),
        Column("Breaches", "breach_count", "count"),
        php("Penalty", lambda each: each.penalty_php or None),
        Column(
            "Basis",
            lambda each: (
                each.waiting_reason
                or f"{each.basis}{', under an illustrative schedule' * each.illustrative}. {each.review_reason}"
            ),
            "words",
        ),
    ]
    found = every(services().settlement.ListPenalties, pb.ListPenaltiesRequest(billing_period=period))
    return Table("penalties", "Penalties", found, columns, "There is none. A penalty follows a case's report.")


@pages.get("/statements")
def show(period: str) -> ResponseReturnValue:
    statements = every(
        services().settlement.ListStatements, pb.ListStatementsRequest(billing_period=str(BillingPeriod.parse(period)))
    )
    columns = [
        Column(
            "Statement",
            "statement_id",
            link=lambda each: links.to("money.statement", period=period, statement_id=each.statement_id),
        ),
        Column("Kind", words.labelled("kind")),
        Column("Issued", lambda each: words.moment(each.issue_time)),
        *_amounts(),
    ]
    tables = [
        Table(
            "statements", "Issued so far", statements, columns, "None has been issued. The first follows consolidation."
        )
    ]
    tables += [_penalties(period)] if me().role in ("ECO", "ASP") else []
    standing = None if me().is_provider else services().settlement.GetPeriod(pb.GetPeriodRequest(billing_period=period))
    today = None
    if me().role == "MO" and standing and standing.next_kind:
        with unless_away():
            asked = overview_pb2.ListPlantStandingsRequest(billing_period=period, page_size=1)
            today = services().overview.ListPlantStandings(asked).total
    return page("statements.html", period=period, tables=tables, standing=standing, today=today)


@pages.post("/statements")
def issue(period: str) -> Response:
    asked = pb.IssueStatementRequest(
        request_id=forms.request_id(), billing_period=period, kind=_KIND.number(forms.text("kind"))
    )
    issued = services().settlement.IssueStatement(asked).statement
    address = links.to("money.statement", period=period, statement_id=issued.statement_id)
    return forms.done(f"{issued.statement_id} is issued. Its documents are on their way.", address)


@pages.get("/statements/<statement_id>")
def statement(period: str, statement_id: str) -> ResponseReturnValue:
    found = services().settlement.GetStatement(pb.GetStatementRequest(statement_id=statement_id)).statement
    columns = [Column("Provider", "provider"), Column("Breaches", "breach_count", "count"), *_amounts()]
    providers = sorted(found.providers, key=lambda each: -parse_php(each.amounts.withheld_php))
    table = Table("providers", "By provider", providers, columns, "It has no line of yours.")
    return page("statement.html", period=found.billing_period, statement=found, table=table)


@pages.post("/penalty-schedule")
def set_penalty_schedule(period: str) -> Response:
    if len(files := forms.attachments()) != 1:
        raise Failure("Choose the schedule's file.")
    with tempfile.TemporaryDirectory(prefix="asmon-") as folder:
        (path := Path(folder, "schedule")).write_bytes(files[0]["content"])
        try:
            schedule = read_penalty_schedule(path)
        except Failure as error:
            raise Failure(str(error).replace(str(path), f"In {files[0]['file_name']}")) from None
    asked = pb.SetPenaltyScheduleRequest(request_id=forms.request_id(), schedule=schedule)
    released = services().settlement.SetPenaltySchedule(asked).released_count
    said = f"The schedule is stored. Penalties that waited for it, and are now issued: {released:,}."
    return forms.done(said, links.to("money.show", period=period))


def _billing_tables(billing: recovery_pb2.Billing) -> list[Table]:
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
    ]
    charged = Table("charges", "Charges", [(rate, each) for rate in billing.rates for each in rate.charges], charges)
    return (
        [charged]
        if me().is_provider
        else [Table("rates", "Rates", [(rate,) for rate in billing.rates], rates), charged]
    )


@pages.get("/billing")
def billing(period: str) -> ResponseReturnValue:
    try:
        found = services().recovery.GetBilling(recovery_pb2.GetBillingRequest(billing_period=period)).billing
    except grpc.RpcError as error:
        if error.code() != grpc.StatusCode.NOT_FOUND:
            raise
        statements = every(services().settlement.ListStatements, pb.ListStatementsRequest(billing_period=period))
        return page("billing.html", period=period, billing=None, statement=statements[-1] if statements else None)
    return page("billing.html", period=period, billing=found, tables=_billing_tables(found))


@pages.post("/billing")
def bill(period: str) -> Response:
    asked = recovery_pb2.IssueBillingRequest(
        request_id=forms.request_id(), billing_period=period, split_raise_and_lower=forms.is_ticked("split")
    )
    services().recovery.IssueBilling(asked)
    return forms.done("The billing is issued.", links.to("money.billing", period=period))
