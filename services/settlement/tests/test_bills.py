"""Customers' bills, and corrections that are settled customer by customer."""

from datetime import timedelta
from decimal import Decimal

import pytest

from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import ledger_pb2, settlement_pb2
from asmon.settlement.v1 import recovery_pb2 as pb
from asmon_kit.market.money import grouped
from asmon_kit.market.time import INTERVAL_MS, day_end, day_start, parse_day, stamp
from asmon_kit.party.client import new_id
from services.settlement.tests.books import Books
from services.settlement.tests.test_recovery import COSTS, METERING, POINTS, bill
from tests.support.ledger import customer, document, download, entries, entries_in, printed, sums, worked_out_again
from tests.support.month import SCHEDULES, csv
from tests.support.world import World, refused

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def world(tmp_path_factory, started):
    with World(tmp_path_factory.mktemp("stack"), {"PAYMENT_DAYS": "15"}, started) as running:
        yield running


def register(books, **owners):
    kinds = {name: "LOAD" if name == "TOWN" else "GENERATOR" for name in owners}
    rows = (f"{name},{owner},LUZON,{kinds[name]},,{books.day},{books.day}" for name, owner in owners.items())
    return books.world.upload(csv(POINTS, rows)).revision


def read(books, day="", **mwh):
    day = parse_day(day or books.day)
    ends = range(day_start(day) + INTERVAL_MS, day_end(day) + 1, INTERVAL_MS)
    return books.world.upload(
        csv(METERING, (f"{stamp(end)},{name},{each},," for name, each in mwh.items() for end in ends))
    )


def metered(world, **owners):
    """A period whose contingency reserve costs 8,000, and whose generators each give 2 MWh in every interval."""
    books, owners = Books(world).stated(), owners or {"ALPHA_1": "ALPHA", "BETA_1": "BETA"}
    register(books, **owners, TOWN="TOWN")
    read(books, **dict.fromkeys(owners, 2), TOWN=-3)
    world.upload(csv(COSTS, [f"{books.day},LUZON,REACTIVE_POWER,100"]))
    return books


def recovered(books):
    return {payer: pesos for (_, payer, _), pesos in sums(entries_in(books, kind="KIND_RECOVERY")).items()}


def test_a_reading_in_kwh_is_warned_of_and_its_correction_reaches_the_next_billing(world):
    first = metered(world)
    assert any("may be in kWh" in each.cause for each in read(first, ALPHA_1=2000).warnings)
    preview = first.so.recovery.PreviewBilling(pb.PreviewBillingRequest(billing_period=first.name)).billing
    assert ["far beyond the rating of 60 MW" in each for each in preview.warnings] == [True]
    bill(first)
    assert recovered(first) == {"ALPHA": Decimal("7992.01"), "BETA": Decimal("7.99"), "TOWN": 100}

    revision = read(first, ALPHA_1=2).revision
    second = metered(world)
    primary = bill(second)["PRIMARY"]
    assert recovered(first) == recovered(second) == {"ALPHA": 4000, "BETA": 4000, "TOWN": 100}
    assert [(each.charge_php, each.adjustment_php) for each in primary.charges] == [
        ("7.99", "-3992.01"),
        ("7992.01", "3992.01"),
    ]
    wrong, mended = entries_in(first, kind="KIND_RECOVERY", holder={"party": "ALPHA"})
    cause = f"Meter readings were revised in revision {revision}."
    assert (mended.corrects_entry_id, mended.cause, mended.interval_count) == (wrong.entry_id, cause, 288)
    text = printed(world, mended.document_id, "ALPHA")
    assert cause in text and "Less PHP 7,992.01 billed before, this bill charges PHP -3,992.01" in text

    # It is settled once.
    assert {rate.adjustment_php for rate in bill(metered(world)).values()} == {"0.00"}


def test_a_corrected_point_or_cost_falls_on_those_who_were_its_periods_customers(world):
    first = metered(world)
    bill(first)
    register(first, BETA_1="GAMMA")
    world.upload(csv(COSTS, [f"{first.day},LUZON,PRIMARY,1000"]))
    second = metered(world, NEW_1="NEWCO")
    bill(second)
    assert recovered(first) == {"ALPHA": 4500, "GAMMA": 4500, "TOWN": 100}
    assert recovered(second) == {"NEWCO": 8000, "TOWN": 100}
    refund = entries_in(first, kind="KIND_RECOVERY", holder={"party": "BETA"})[-1]
    assert "Metering points were revised" in refund.cause and "Contract costs were revised" in refund.cause
    assert document(world, refund.document_id).content.bill.charge_php == "-4000.00"


def test_a_correction_that_leaves_a_billed_period_without_readings_stops_the_next_billing(world):
    first = metered(world)
    bill(first)
    revision = register(first, UNREAD="BETA")
    second = metered(world)
    with refused("MISSING_INPUT", f"{first.name} has been billed", "The meter UNREAD"):
        bill(second)
    first.withdraw_data(revision)
    assert bill(second)["PRIMARY"].adjustment_php == "0.00"


def test_a_customer_works_its_bill_out_again_and_sees_nothing_of_the_others(world):
    books = metered(world, ALPHA_1="ALPHA", BETA_1="BETA", THIRD="MILL")
    bill(books)
    mill = customer(world, "MILL")
    (entry,) = entries(world, "MILL")
    assert (entry.amount_php, entry.due_day) == ("2666.66", str(books.period.last_day + timedelta(days=2 + 15)))
    (served,) = mill.notices.ListDocuments(notices_pb2.ListDocumentsRequest(unacknowledged=True)).documents
    assert served.document_id == entry.document_id == f"BILL-{books.name}-0003"
    (line,) = document(world, served.document_id, "MILL").content.bill.lines
    assert (line.quantity, line.rate, line.rounding_php) == ("24000", "0.111111111111", "-0.01")
    assert worked_out_again(line) == Decimal("2666.66")
    text = printed(world, served.document_id, "MILL")
    assert " ".join(map(grouped, (line.quantity, line.rate, line.rounding_php, line.share_php))) in text
    assert "It is due by" in text and b"24000,0.111111111111" in download(world, served.document_id, "MILL", annex=True)
    asked = notices_pb2.AcknowledgeDocumentRequest(request_id=new_id(), document_id=served.document_id)
    assert mill.notices.AcknowledgeDocument(asked).document.deliveries[0].HasField("acknowledge_time")

    own = mill.recovery.GetBilling(pb.GetBillingRequest(billing_period=books.name)).billing
    listed = mill.recovery.ListBillings(pb.ListBillingsRequest()).billings[-1]
    assert own.total_php == listed.total_php == "2666.66"
    assert not any(word in f"{own} {text}" for word in ("ALPHA", "BETA", "8000", "8,000"))
    assert books.mo.recovery.ListBillings(pb.ListBillingsRequest()).billings[-1].total_php == "8100.00"
    assert mill.ledger.GetAccount(ledger_pb2.GetAccountRequest()).account.total.net_php == "-2666.66"
    with refused("NOT_FOUND"):
        document(world, f"BILL-{books.name}-0001", "MILL")
    with refused("ROLE_NOT_ALLOWED"):
        mill.settlement.ListStatements(settlement_pb2.ListStatementsRequest())


def test_a_providers_name_gives_a_customer_none_of_the_providers_affairs(world):
    books = Books(world).load()
    books.correct_owner("BETA_2", "DELTA")
    books.submit().issue("PRELIMINARY")
    register(books, BETA_2="DELTA")
    read(books, BETA_2=2)
    world.upload(csv(COSTS, [f"{books.day},LUZON,BLACK_START,0"]))
    bill(books)
    delta = customer(world, "DELTA")
    assert sums(entries(world, "DELTA")) == {("RECOVERY", "DELTA", "SO"): 8000}
    assert [each.title for each in delta.notices.ListDocuments(notices_pb2.ListDocumentsRequest()).documents] == [
        "Bill for Ancillary Services"
    ]


def test_a_cost_that_moves_to_another_grid_moves_to_that_grids_customers(world):
    """BETA_2's 2,000 were scheduled on Luzon in error. No provider's pay changes."""
    first = metered(world)
    world.upload(csv(POINTS, [f"ISLE,ISLE,VISAYAS,GENERATOR,,{first.day},{first.day}"]))
    read(first, ISLE=1)
    bill(first)
    world.upload(csv(SCHEDULES, [f"{first.day} 01:{minute:02},CVIS,BETA_2,Fr,10,600" for minute in (5, 10, 15, 20)]))
    assert first.submit(2).issue("ADJUSTMENT").change.paid_php == "0.00"
    bill(metered(world))
    assert recovered(first) == {"ALPHA": 3000, "BETA": 3000, "ISLE": 2000, "TOWN": 100}


@pytest.mark.parametrize("second_point", ["LOAD,", "LOAD,TOWN", "GENERATOR,"])
def test_all_that_a_customer_draws_is_added_up_before_its_peak_is_taken(world, second_point):
    """MILL draws at one point in the morning and at another later, so its peak equals TOWN's."""
    books = Books(world).stated()
    points = ["ALPHA_1,ALPHA,LUZON,GENERATOR,", "TOWN,TOWN,LUZON,LOAD,", "MILL_A,MILL,LUZON,LOAD,"]
    points.append(f"MILL_B,MILL,LUZON,{second_point}")
    world.upload(csv(POINTS, (f"{row},{books.day},{books.day}" for row in points)))
    read(books, ALPHA_1=2, TOWN=-1, MILL_A=0, MILL_B=0)
    world.upload(csv(METERING, [f"{books.day} 09:00,MILL_A,-1,,", f"{books.day} 15:00,MILL_B,-1,,"]))
    world.upload(csv(COSTS, [f"{books.day},LUZON,REACTIVE_POWER,6000"]))
    bill(books)
    assert recovered(books) == {"ALPHA": 8000, "MILL": 3000, "TOWN": 3000}


def test_a_point_that_passes_to_another_for_a_day_is_its_owners_again_on_the_next(world):
    """Six equal point-days share 12,000."""
    books = Books(world).stated()
    days = [f"{books.period}-{day}" for day in (10, 11, 12)]
    world.upload(csv(POINTS, (f"{name}_1,{name},LUZON,GENERATOR,,{days[0]},{days[2]}" for name in ("ALPHA", "BETA"))))
    world.upload(csv(POINTS, [f"BETA_1,GAMMA,LUZON,GENERATOR,,{days[1]},{days[1]}"]))
    for day in days:
        read(books, day, ALPHA_1=2, BETA_1=2)
    world.upload(csv(COSTS, [f"{books.day},LUZON,PRIMARY,4000"]))
    bill(books)
    assert recovered(books) == {"ALPHA": 6000, "BETA": 4000, "GAMMA": 2000}
