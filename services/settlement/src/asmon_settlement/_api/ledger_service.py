"""LedgerService gives each party its entries: as a list, a file, a feed and totals."""

from collections.abc import Iterator

from sqlmodel import col

from asmon.common.v1.money_pb2 import Entry
from asmon.settlement.v1 import ledger_pb2 as pb
from asmon.settlement.v1 import ledger_pb2_grpc
from asmon_kit.data.spreadsheet import to_csv
from asmon_kit.messages.paging import DEFAULT_PAGE_SIZE, Page
from asmon_kit.messages.replies import chunks_of, in_batches
from asmon_kit.serving.server import Context
from asmon_kit.serving.watches import Watches
from asmon_settlement._ledger import reading
from asmon_settlement._ledger.csv_file import COLUMNS, cells_of
from asmon_settlement._platform import Platform
from asmon_settlement._statements.entries import all_ranges_of
from asmon_settlement._tables import EntryRow


class LedgerService(ledger_pb2_grpc.LedgerServiceServicer):
    def __init__(self, platform: Platform, watches: Watches) -> None:
        self._database, self._watches = platform.database, watches

    def ListEntries(self, request: pb.ListEntriesRequest, context: Context) -> pb.ListEntriesResponse:
        with self._database.read() as session:
            query = reading.chosen(request.filter)
            query, waiting = (query, 0) if request.with_unserved else reading.numbered(session, query)
            rows, token = Page(request).fetch(session, query, EntryRow.id)
            entries = reading.messages_of(session, rows)
        return pb.ListEntriesResponse(entries=entries, next_page_token=token, waiting_count=waiting)

    def _next_of(self, query: reading.Query, after: int) -> list[Entry]:
        with self._database.read() as session:
            rows = session.exec(query.where(EntryRow.id > after).order_by(col(EntryRow.id)).limit(DEFAULT_PAGE_SIZE))
            return reading.messages_of(session, rows.all())

    def ExportEntries(self, request: pb.ExportEntriesRequest, context: Context) -> Iterator[pb.ExportEntriesResponse]:
        with self._database.read() as session:
            query, waiting = reading.numbered(session, reading.chosen(request.filter))
        header, after = to_csv(COLUMNS, []), 0
        yield pb.ExportEntriesResponse(chunk=header, waiting_count=waiting)
        while entries := self._next_of(query, after):
            for chunk in chunks_of(to_csv(COLUMNS, map(cells_of, entries)).removeprefix(header)):
                yield pb.ExportEntriesResponse(chunk=chunk, waiting_count=waiting)
            after = entries[-1].entry_id

    def WatchEntries(self, request: pb.WatchEntriesRequest, context: Context) -> Iterator[pb.WatchEntriesResponse]:
        """A number that the ledger lacks is refused, or a reader that is ahead of it would miss entries in silence."""

        def read_after(after: int) -> list[tuple[int, pb.WatchEntriesResponse]]:
            with self._database.read() as session:
                query, _ = reading.numbered(session, reading.chosen(pb.EntryFilter(after_entry_id=after)))
            return [(each.entry_id, pb.WatchEntriesResponse(entry=each)) for each in self._next_of(query, after)]

        if request.after_entry_id:
            with self._database.read() as session:
                reading.find(session, request.after_entry_id)
        yield from self._watches.follow(request.after_entry_id, read_after)

    def ExportEntryRanges(
        self, request: pb.ExportEntryRangesRequest, context: Context
    ) -> Iterator[pb.ExportEntryRangesResponse]:
        with self._database.read() as session:
            row = reading.find(session, request.entry_id)
            entry = Entry.FromString(row.message)
            is_cut_short = len(entry.ranges) < entry.range_count
            for ranges in in_batches(all_ranges_of(session, row) if is_cut_short else entry.ranges):
                yield pb.ExportEntryRangesResponse(ranges=ranges)

    def GetAccount(self, request: pb.GetAccountRequest, context: Context) -> pb.GetAccountResponse:
        with self._database.read() as session:
            return pb.GetAccountResponse(account=reading.account_of(session, request))

    def ListAccounts(self, request: pb.ListAccountsRequest, context: Context) -> pb.ListAccountsResponse:
        with self._database.read() as session:
            accounts = list(reading.all_accounts(session, request.first_period, request.last_period))
        page, token = Page(request).slice(accounts)
        return pb.ListAccountsResponse(accounts=page, next_page_token=token)
