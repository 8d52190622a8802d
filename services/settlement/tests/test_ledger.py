"""What statements enter in the ledger, and who reads it how."""

import csv as csv_format
import io

import pytest
import sqlalchemy as sa

from asmon.settlement.v1 import ledger_pb2 as pb
from asmon.settlement.v1 import settlement_pb2
from asmon_kit.market.time import stamp
from asmon_kit.messages.wire import millis
from services.settlement.tests.books import Books
from tests.support.ledger import entries, entries_in, in_short, printed
from tests.support.month import SCHEDULES, csv
from tests.support.world import refused

BCQ = "TIME_INTERVAL,RESOURCE_NAME,COMMODITY_TYPE,BCQ_MW"


def restate(books, round_number=2):
    statement = books.submit(round_number).issue("ADJUSTMENT")
    return entries_in(books, source_id=statement.statement_id)


def times_of(entry):
    ends = ((each.first_interval_end_time, each.last_interval_end_time) for each in entry.ranges)
    return [tuple(stamp(millis(end))[11:16] for end in pair) for pair in ends]


def test_a_statement_enters_its_gross_and_its_breaches_and_a_lift_is_repaid(world):
    books = Books(world).stated()
    first = entries_in(books)
    assert in_short(first) == [
        ("RESERVE", "SO", "ALPHA", "8000.00"),
        ("WITHHELD", "SO", "ALPHA", "-2000.00"),
        ("RESERVE", "SO", "BETA", "4000.00"),
        ("WITHHELD", "SO", "BETA", "-2000.00"),
    ]
    assert [each.document_id for each in first] == [f"PSS-{books.name}-000{n}" for n in (1, 1, 2, 2)]
    books.close_case("ALPHA", lifted=1)
    books.close_case("BETA")
    asked = settlement_pb2.PreviewStatementRequest(billing_period=books.name)
    assert in_short(books.mo.settlement.PreviewStatement(asked).entries) == [("REPAID", "SO", "ALPHA", "1000.00")]
    books.issue("ADJUSTMENT")
    books.issue("FINAL")
    (repaid,) = entries_in(books, after_entry_id=first[-1].entry_id)
    assert (repaid.amount_php, repaid.corrects_entry_id) == ("1000.00", first[1].entry_id)
    assert (repaid.cause, times_of(repaid)) == ("The ECO's report lifted the breach.", [("01:05", "01:05")])
    assert "clause 7.6.4" in printed(world, repaid.document_id)
    withheld = books.mo.findings.ReadWithholdings(settlement_pb2.ReadWithholdingsRequest(billing_period=books.name))
    assert [each.repaid_php for day in withheld for each in day.withholdings] == ["1000.00", *["0.00"] * 5]


def test_a_late_contract_names_its_interval_and_revision_and_is_no_repayment(world):
    """5 of ALPHA_2's 10 MW at 1,200 are contracted after all, which takes 500 back."""
    books = Books(world).stated()
    gross = entries_in(books)[0]
    revision = world.upload(csv(BCQ, [f"{books.day} 01:15,ALPHA_2,Fr,5"])).revision
    (entry,) = restate(books)
    assert in_short([entry]) == [("RESERVE", "SO", "ALPHA", "-500.00")]
    cause = f"The BCQ-SO was revised in revision {revision}."
    assert (entry.cause, entry.corrects_entry_id, times_of(entry)) == (cause, gross.entry_id, [("01:15", "01:15")])
    text = printed(world, entry.document_id)
    assert cause in text and "ALPHA_2 Reserve 10 " in text and ", 01:15" in text
    assert "clause 7.3.1" in text and "7.6.4" not in text

    withdrawal = books.withdraw_data(revision).revision
    (entry,) = restate(books, 3)
    assert (entry.amount_php, entry.cause) == ("500.00", f"The BCQ-SO was revised in revision {withdrawal}.")


def test_a_new_price_or_owner_of_a_breach_moves_both_its_gross_and_its_withholding(world):
    books = Books(world).stated()
    world.upload(csv(SCHEDULES, [f"{books.day} 01:05,CLUZ,ALPHA_1,Fr,10,1800"]))
    dearer = restate(books)
    assert in_short(dearer) == [("RESERVE", "SO", "ALPHA", "500.00"), ("WITHHELD", "SO", "ALPHA", "-500.00")]
    assert all(each.cause.startswith("The price was revised") for each in dearer)

    revision = books.correct_owner("BETA_1", "NEWCO")
    sold = restate(books, 3)
    assert in_short(sold) == [
        ("RESERVE", "SO", "BETA", "-2000.00"),
        ("REPAID", "SO", "BETA", "2000.00"),
        ("RESERVE", "SO", "NEWCO", "2000.00"),
        ("WITHHELD", "SO", "NEWCO", "-2000.00"),
    ]
    assert sold[1].cause == f"The register was given another owner in revision {revision}."
    assert "7.6.4" not in printed(world, sold[1].document_id)


def test_lifting_a_breach_for_which_nothing_was_withheld_is_no_repayment(world):
    books = Books(world).load()
    world.upload(csv(SCHEDULES, [f"{books.day} 01:05,CLUZ,ALPHA_1,Fr,10,0"]))
    books.submit().issue("PRELIMINARY")
    books.close_case("ALPHA", lifted=1)
    world.upload(csv(BCQ, [f"{books.day} 01:15,ALPHA_2,Fr,5"]))
    (entry,) = restate(books)
    assert entry.amount_php == "-500.00" and "7.6.4" not in printed(world, entry.document_id)


def test_a_breach_at_a_negative_price_pays_no_better_than_compliance(world):
    """At -600, a line of 10 MW is -500. ALPHA_1 is in breach in both, and ALPHA_2 is not."""
    books = Books(world).load()
    rows = [
        f"{books.day} {time},CLUZ,{name},Fr,10,-600" for name in ("ALPHA_1", "ALPHA_2") for time in ("01:05", "01:10")
    ]
    sent = world.upload(csv(SCHEDULES, rows))
    assert any("price is negative" in each.cause for each in sent.warnings)
    statement = books.submit().issue("PRELIMINARY")
    alpha = statement.providers[0].amounts
    assert (alpha.gross_php, alpha.withheld_php, alpha.paid_php) == ("2000.00", "0.00", "2000.00")
    assert [each for each in statement.warnings if "is negative, -600 PHP/MWh; such lines that day: 4" in each]
    assert in_short(entries_in(books, holder={"party": "ALPHA"})) == [("RESERVE", "SO", "ALPHA", "2000.00")]


def test_an_entry_lists_its_first_ranges_and_the_export_gives_them_all(world):
    books = Books(world).stated()
    scattered = [f"{books.day} {hour:02}:{minute}0" for hour in range(3, 13) for minute in range(6)]
    world.upload(csv(SCHEDULES, [f"{time},CLUZ,ALPHA_2,Fr,12,100" for time in scattered]))
    (entry,) = restate(books)
    assert (entry.amount_php, entry.range_count, len(entry.ranges)) == ("6000.00", 60, 50)
    answers = world.party("ALPHA").ledger.ExportEntryRanges(pb.ExportEntryRangesRequest(entry_id=entry.entry_id))
    assert [each.amount_php for answer in answers for each in answer.ranges] == ["100.00"] * 60
    with refused("NOT_FOUND"):
        list(world.party("BETA").ledger.ExportEntryRanges(pb.ExportEntryRangesRequest(entry_id=entry.entry_id)))


def test_each_party_reads_its_own_whatever_it_is_called(world):
    books = Books(world).stated()
    assert {each.payee for each in entries(world, "BETA")} == {"BETA"}
    assert entries(world, "BETA", holder={"party": "ALPHA"}) == []
    assert entries(world, "SO") == entries(world, "ECO", holder={"office": "ROLE_SO"})
    period = {"first_period": books.name, "last_period": books.name}
    own = world.party("ALPHA").ledger.GetAccount(pb.GetAccountRequest(**period)).account
    assert (own.total.reserve_php, own.total.withheld_php, own.total.net_php) == ("8000.00", "-2000.00", "6000.00")
    totals = books.mo.ledger.ListAccounts(pb.ListAccountsRequest(**period)).accounts
    assert [each.total.net_php for each in totals] == ["-8000.00", "6000.00", "2000.00"]
    for party, holder in (("BETA", {"party": "ALPHA"}), ("BETA", {"office": "ROLE_SO"}), ("SO", {"party": "ALPHA"})):
        with refused("NOT_FOUND"):
            world.party(party).ledger.GetAccount(pb.GetAccountRequest(holder=holder))
    # The register may give a provider any name, and its entries stay out of that office's account.
    books.correct_owner("BETA_2", "ECO")
    assert ("RESERVE", "SO", "ECO", "2000.00") in in_short(restate(books))
    assert entries_in(books, holder={"office": "ROLE_ECO"}) == []


def test_the_list_the_file_and_the_watch_give_the_same_numbers_without_a_gap(world):
    Books(world).stated()
    listed, ledger = entries(world), world.party("MO").ledger
    assert [each.entry_id for each in listed] == list(range(1, len(listed) + 1))
    file = b"".join(each.chunk for each in ledger.ExportEntries(pb.ExportEntriesRequest(filter={"after_entry_id": 2})))
    rows = [
        (row["ENTRY_ID"], row["DOCUMENT_ID"], row["AMOUNT_PHP"])
        for row in csv_format.DictReader(io.StringIO(file.decode()))
    ]
    assert rows == [(str(each.entry_id), each.document_id, each.amount_php) for each in listed[2:]]

    watch = ledger.WatchEntries(pb.WatchEntriesRequest(after_entry_id=len(listed) - 1), timeout=60)
    assert next(watch).entry == listed[-1]
    later = entries_in(Books(world).stated())
    assert [next(watch).entry for _ in later] == later
    watch.close()
    with refused("NOT_FOUND"):
        next(ledger.WatchEntries(pb.WatchEntriesRequest(after_entry_id=10_000), timeout=5))


@pytest.mark.extended
def test_an_entry_is_given_out_only_with_its_documents_number(world):
    books = Books(world).load().submit()
    before = len(entries(world))
    world.kill("notices")
    books.issue_now("PRELIMINARY")
    waiting = books.mo.ledger.ListEntries(pb.ListEntriesRequest(filter={"after_entry_id": before}))
    assert (list(waiting.entries), waiting.waiting_count) == ([], 4)
    shown = books.mo.ledger.ListEntries(pb.ListEntriesRequest(filter={"after_entry_id": before}, with_unserved=True))
    assert [each.document_id for each in shown.entries] == [""] * 4
    world.restart("notices")
    assert all(each.document_id.startswith("PSS-") for each in entries_in(books))


@pytest.mark.storage
@pytest.mark.parametrize(
    "sql",
    [
        "UPDATE entry SET centavos = 0",
        "DELETE FROM entry",
        "INSERT INTO billed_cost VALUES ('2024-01', '2024-01', 'LUZON', 'PRIMARY', 1)",
    ],
)
def test_the_database_itself_refuses_a_change_and_an_older_replicas_billing(world, sql):
    if not entries(world):
        Books(world).stated()
    with pytest.raises(sa.exc.DBAPIError, match="this table is"), world.sql("settlement") as database:
        database.exec_driver_sql(sql)
