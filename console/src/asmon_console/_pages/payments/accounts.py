"""Each party's account across periods, and each entry with its cause."""

from collections.abc import Callable
from typing import Any

from flask import Blueprint, abort, redirect, request
from flask.typing import ResponseReturnValue

from asmon.common.v1.money_pb2 import EntryRange
from asmon.settlement.v1 import ledger_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page, php
from asmon_console._pages.payments.entries import entries_matching, entries_table
from asmon_console._visits import forms
from asmon_console._visits.visit import every, me, services
from asmon_kit.calling.client import LONG_DEADLINE_S
from asmon_kit.errors import NotFound
from asmon_kit.messages.wire import ROLE, Key, millis

pages = Blueprint("accounts", __name__)

_KINDS = ("reserve", "withheld", "repaid", "penalty", "recovery", "compensation")
_SIDE = "What is due to the account's holder is positive, and what it owes is negative."


def _totals(totals_of: Callable[[Any], pb.Totals], rows: list[Any]) -> list[Column]:
    """Return a column for each kind that any of the rows has, and for the net."""

    def column(kind: str) -> Column:
        return php(kind.title(), lambda row: getattr(totals_of(row), f"{kind}_php"))

    return [each for each in map(column, _KINDS) if any(each.value(row) != "0.00" for row in rows)] + [column("net")]


def _name(holder: pb.Holder) -> str:
    return holder.party or words.OFFICES[words.code(holder, "office")]


def _in_an_address(holder: pb.Holder) -> dict[str, str]:
    return {"of": holder.party} if holder.party else {"office": words.code(holder, "office")}


def _address(holder: pb.Holder) -> str:
    periods = {name: value for name, value in forms.periods_asked_for().items() if value}
    return links.to("accounts.show", **_in_an_address(holder), **periods)


@pages.get("/accounts")
def index() -> ResponseReturnValue:
    if me().role not in ("MO", "ECO"):
        return redirect(links.to("accounts.show"))
    accounts = every(services().ledger.ListAccounts, pb.ListAccountsRequest(**forms.periods_asked_for()))
    name = Column("Account", lambda each: _name(each.holder), link=lambda each: _address(each.holder))
    columns = [name, *_totals(lambda each: each.total, accounts)]
    table = Table("accounts", "Totals", accounts, columns, "No money has been ordered for these periods.", _SIDE)
    return page("account.html", title="Accounts", account=None, tables=[table], carried={})


def _holder() -> pb.Holder | None:
    if office := request.args.get("office"):
        return pb.Holder(office=ROLE.number(office))
    return pb.Holder(party=party) if (party := request.args.get("of")) else None


@pages.get("/account")
def show() -> ResponseReturnValue:
    account = services().ledger.GetAccount(pb.GetAccountRequest(holder=_holder(), **forms.periods_asked_for())).account
    entries = entries_matching(pb.EntryFilter(holder=account.holder, **forms.periods_asked_for()))
    rows = [*account.periods[::-1], account.total] if account.periods else []
    period = Column("Period", lambda each: words.period_title(each.billing_period) if each.billing_period else "Total")
    empty = "No money has been ordered for these periods."
    tables = [
        Table("periods", "By period", rows, [period, *_totals(lambda each: each, rows)], empty, _SIDE),
        entries_table("Entries, the latest first", entries[::-1]),
    ]
    return page(
        "account.html",
        title=f"Account of {_name(account.holder)}",
        account=account,
        tables=tables,
        carried=_in_an_address(account.holder),
    )


@pages.get("/ledger.csv")
def export() -> ResponseReturnValue:
    asked = pb.ExportEntriesRequest(filter=pb.EntryFilter(holder=_holder(), **forms.periods_asked_for()))
    answers = services().ledger.ExportEntries(asked, timeout=LONG_DEADLINE_S)
    return forms.download("ledger.csv", (each.chunk for each in answers))


def _first_interval(span: EntryRange) -> str:
    key = Key(span.resource_name, words.code(span, "reserve_type"), millis(span.first_interval_end_time))
    return links.interval(key) if key.reserve_type else ""


@pages.get("/entries/<int(min=1, max=2147483647):entry_id>")
def entry(entry_id: int) -> ResponseReturnValue:
    if not (found := entries_matching(pb.EntryFilter(entry_id=entry_id))):
        abort(404, str(NotFound(f"entry {entry_id}")))
    asked = pb.ExportEntryRangesRequest(entry_id=entry_id)
    ranges = [each for answer in services().ledger.ExportEntryRanges(asked) for each in answer.ranges]
    columns = [
        *[Column("Resource", "resource_name")] * any(each.resource_name for each in ranges),
        Column("Intervals ending", words.ends, link=_first_interval),
        Column("Intervals", "interval_count", "count"),
        *[php("Amount", "amount_php")] * any(each.amount_php for each in ranges),
        *[Column("Cause", "cause", "words")] * any(each.cause for each in ranges),
    ]
    return page("entry.html", entry=found[0], tables=[Table("ranges", "Its intervals", ranges, columns)] * bool(ranges))
