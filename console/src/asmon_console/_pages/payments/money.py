"""A period's statements, and the billing that recovers its costs."""

from typing import Any

import grpc
from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue

from asmon.settlement.v1 import recovery_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._pages.payments.billings import billing_tables
from asmon_console._pages.payments.entries import entries_of, entries_table
from asmon_console._pages.payments.penalties import penalties_table
from asmon_console._visits import forms, offers
from asmon_console._visits.visit import every, me, services
from asmon_kit.calling.client import LONG_DEADLINE_S
from asmon_kit.market.money import parse_php
from asmon_kit.market.money import php as as_php
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.wire import Key, Names, millis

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
    if me().role in ("MO", "ECO", "ASP"):
        found = every(services().settlement.ListPenalties, pb.ListPenaltiesRequest(billing_period=period))
        tables.append(penalties_table("Penalties", found, "There is none. A penalty follows a case's report."))
    standing = None if me().is_provider else services().settlement.GetPeriod(pb.GetPeriodRequest(billing_period=period))
    return page("statements.html", period=period, tables=tables, standing=standing)


def _by_provider(statement: pb.Statement) -> Table:
    columns = [
        Column("Provider", "provider"),
        Column("Breaches", "breach_count", "count"),
        *_amounts(),
        Column("Contracted, in breach (MWh)", "contracted_breach_mwh", "figure"),
    ]
    providers = sorted(statement.providers, key=lambda each: -parse_php(each.amounts.withheld_php))
    return Table("providers", "By provider", providers, columns, "It has no line of yours.")


def tables_of(preview: pb.PreviewStatementResponse) -> list[Table]:
    columns = [Column("Document", lambda each: words.titled(each.kind), "words"), Column("Provider", "provider")]
    return [
        _by_provider(preview.statement),
        entries_table("To be entered in the ledger", preview.entries, "It moves no money."),
        Table("documents", "Documents", preview.documents, columns),
    ]


@pages.get("/statements/preview")
def issuing(period: str) -> ResponseReturnValue:
    preview = services().settlement.PreviewStatement(
        pb.PreviewStatementRequest(billing_period=period), timeout=LONG_DEADLINE_S
    )
    tables = tables_of(preview)
    return page(
        "statement.html", period=period, statement=preview.statement, tables=tables, token=preview.preview_token
    )


@pages.post("/statements")
def issue(period: str) -> Response:
    asked = pb.IssueStatementRequest(
        request_id=forms.request_id(),
        billing_period=period,
        kind=_KIND.number(forms.text("kind")),
        preview_token=forms.text("preview_token"),
    )
    issued = services().settlement.IssueStatement(asked, timeout=LONG_DEADLINE_S).statement
    address = links.to("money.statement", period=period, statement_id=issued.statement_id)
    return forms.done(f"{issued.statement_id} is issued. Its documents are on their way.", address)


@pages.get("/statements/<statement_id>")
def statement(period: str, statement_id: str) -> ResponseReturnValue:
    found = services().settlement.GetStatement(pb.GetStatementRequest(statement_id=statement_id)).statement
    tables = [
        _by_provider(found),
        entries_table("What it ordered", entries_of(found.statement_id), "It moved no money."),
    ]
    return page("statement.html", period=found.billing_period, statement=found, tables=tables, token="")


@pages.get("/statements/<statement_id>/lines")
def lines(period: str, statement_id: str) -> ResponseReturnValue:
    days, resource = BillingPeriod.parse(period), request.args.get("resource", "").strip()
    day = request.args.get("day") or ("" if resource else str(days.last_day))
    asked = pb.ExportLinesRequest(statement_id=statement_id, trading_day=day, resource_name=resource, as_messages=True)
    columns = [
        Column("Resource", "resource_name"),
        *[Column("Provider", "provider")] * (not me().is_provider),
        Column("Interval ending", lambda line: words.ending(line.interval_end_time), link=_interval_of),
        Column("Commodity", lambda line: words.code(line, "commodity")),
        Column("Scheduled (MW)", "scheduled_mw", "figure"),
        Column("Contracted (MW)", "bcq_mw", "figure"),
        Column("Price (PHP/MWh)", "price_php_per_mwh", "figure"),
        php("Amount", lambda line: as_php(line.amount_centavos)),
        php("Withheld", lambda line: as_php(line.withheld_centavos)),
    ]
    found = [line for answer in services().settlement.ExportLines(asked) for line in answer.lines]
    table = Table("lines", "One for each resource, commodity and interval", found, columns, "It has no such line.")
    return page("lines.html", period=period, days=days, statement_id=statement_id, asked=asked, table=table)


def _interval_of(line: pb.LineRow) -> str:
    key = Key(line.resource_name, words.code(line, "reserve_type"), millis(line.interval_end_time))
    return links.interval(key) if line.breached else ""


@pages.get("/billing")
def billing(period: str) -> ResponseReturnValue:
    try:
        found = services().recovery.GetBilling(recovery_pb2.GetBillingRequest(billing_period=period)).billing
    except grpc.RpcError as error:
        if error.code() != grpc.StatusCode.NOT_FOUND:
            raise
        return _unbilled(period)
    return page("billing.html", period=period, billing=found, tables=billing_tables(found), token="")


def _unbilled(period: str) -> ResponseReturnValue:
    """The SO is shown the billing that it would issue, or why it cannot."""
    preview, obstacle = None, "The SO has not billed this period yet."
    if me().role == "SO":
        asked = recovery_pb2.PreviewBillingRequest(billing_period=period, split_raise_and_lower="split" in request.args)
        preview, obstacle = offers.previewed(lambda: services().recovery.PreviewBilling(asked, timeout=LONG_DEADLINE_S))
    if not preview:
        return page("billing.html", period=period, billing=None, obstacle=obstacle)
    tables = billing_tables(preview.billing)
    return page("billing.html", period=period, billing=preview.billing, tables=tables, token=preview.preview_token)


@pages.post("/billing")
def bill(period: str) -> Response:
    asked = recovery_pb2.IssueBillingRequest(
        request_id=forms.request_id(),
        billing_period=period,
        split_raise_and_lower=forms.is_ticked("split"),
        preview_token=forms.text("preview_token"),
    )
    services().recovery.IssueBilling(asked, timeout=LONG_DEADLINE_S)
    return forms.done("The billing is issued.", links.to("money.billing", period=period))
