"""asmon ledger"""

import json
import time
from collections.abc import Iterator
from itertools import islice
from typing import Annotated

import grpc
import typer

from asmon.common.v1.money_pb2 import Entry
from asmon.settlement.v1 import ledger_pb2 as pb
from asmon_cli._commands.base import Call, FirstPeriod, LastPeriod, OutFile, as_json, command, group
from asmon_cli._output import terminal
from asmon_cli._transfers import ledger_file
from asmon_kit.calling.client import LONG_DEADLINE_S, PAGE_SIZE, all_pages, is_transient
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import ROLE, Names

app = group("Read the ledger, which has every peso that has been ordered.")

After = Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Only the entries after the one with this number.")]
Whose = Annotated[str, typer.Option("--of", help="MO, SO, ECO, or a provider's or a customer's name.")]
Kind = Annotated[str, typer.Option(help="reserve, withheld, repaid, penalty, recovery or compensation.")]
Source = Annotated[str, typer.Option(help="Only those of this statement, case, billing or claim.")]

_COLUMNS = "entry_id", "document_id", "billing_period", "kind", "payer", "payee", "amount_php", "corrects_entry_id"
_TOTALS = tuple(
    f"{name}_php" for name in ("reserve", "withheld", "repaid", "penalty", "recovery", "compensation", "net")
)


def _holder(name: str) -> pb.Holder | None:
    if (name := canonical_name(name)) in ("MO", "SO", "ECO"):
        return pb.Holder(office=ROLE.number(name))
    return pb.Holder(party=name) if name else None


def _filter(after: int, whose: str, first: str, last: str, kind: str, source: str) -> pb.EntryFilter:
    return pb.EntryFilter(
        after_entry_id=after,
        holder=_holder(whose),
        first_period=first,
        last_period=last,
        kind=Names(Entry.Kind).number(kind),
        source_id=canonical_name(source),
    )


def _warn_of_waiting(count: int) -> None:
    if count:
        terminal.tell(f"warning: left out until a document has been served: {counted(count, 'entry', 'entries')}.")


@command(app, "list")
def list_entries(
    call: Call,
    after: After = 0,
    whose: Whose = "",
    first: FirstPeriod = "",
    last: LastPeriod = "",
    kind: Kind = "",
    source: Source = "",
) -> None:
    """List your entries, or as the MO or the ECO anyone's."""
    asked = pb.ListEntriesRequest(page_size=PAGE_SIZE, filter=_filter(after, whose, first, last, kind, source))
    pages = [call.client.ledger.ListEntries(asked)]
    while pages[-1].next_page_token:
        asked.page_token = pages[-1].next_page_token
        pages.append(call.client.ledger.ListEntries(asked))
    call.list((entry for page in pages for entry in page.entries), *_COLUMNS, "cause")
    _warn_of_waiting(pages[-1].waiting_count)


@command(app, "export")
def export(
    call: Call,
    out: OutFile,
    after: After = 0,
    whose: Whose = "",
    first: FirstPeriod = "",
    last: LastPeriod = "",
    kind: Kind = "",
    source: Source = "",
) -> None:
    """Write entries as CSV."""
    waiting = ledger_file.export(call.client, _filter(after, whose, first, last, kind, source), out)
    call.wrote(out)
    _warn_of_waiting(waiting)


def _followed(call: Call, after: int) -> Iterator[Entry]:
    while True:
        try:
            for answer in call.client.ledger.WatchEntries(pb.WatchEntriesRequest(after_entry_id=after)):
                after = answer.entry.entry_id
                yield answer.entry
        except grpc.RpcError as error:
            if not is_transient(error):
                raise
            terminal.tell("Reconnecting...")
            time.sleep(1)


@command(app, "watch")
def watch(
    call: Call,
    after: After = 0,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after so many entries.")] = None,
) -> None:
    """Print each entry as it comes, until Ctrl-C. With --json, each is one line."""
    for entry in islice(_followed(call, after), count):
        line = "  ".join(terminal.field_text(entry, name) for name in _COLUMNS)
        terminal.say(json.dumps(as_json(entry)) if call.json else line)


@command(app, "intervals")
def intervals(call: Call, entry: Annotated[int, typer.Argument(min=1, max=2**31 - 1, help="Its number.")]) -> None:
    """List the intervals that an entry concerns, with their causes."""
    answers = call.client.ledger.ExportEntryRanges(pb.ExportEntryRangesRequest(entry_id=entry), timeout=LONG_DEADLINE_S)
    call.list(
        (each for answer in answers for each in answer.ranges),
        *("resource_name", "reserve_type", "first_interval_end_time", "last_interval_end_time", "interval_count"),
        *("amount_php", "cause"),
    )


@command(app, "account")
def account(call: Call, whose: Whose = "", first: FirstPeriod = "", last: LastPeriod = "") -> None:
    """Add an account up, period by period. What is due to it is positive, and what it owes is negative."""
    asked = pb.GetAccountRequest(holder=_holder(whose), first_period=first, last_period=last)
    found = call.client.ledger.GetAccount(asked).account
    if call.json:
        return call.show(found)
    found.total.billing_period = "Total"
    terminal.messages([*found.periods, found.total], "billing_period", *_TOTALS)


@command(app, "accounts")
def accounts(call: Call, first: FirstPeriod = "", last: LastPeriod = "") -> None:
    """List every account with its total (MO, ECO)."""
    found = all_pages(call.client.ledger.ListAccounts, pb.ListAccountsRequest(first_period=first, last_period=last))
    if call.json:
        return call.list(found)
    rows = (
        [
            each.holder.party or ROLE.label(each.holder.office),
            *(terminal.field_text(each.total, name) for name in _TOTALS),
        ]
        for each in found
    )
    terminal.table(["holder", *map(terminal.heading, _TOTALS)], rows)
