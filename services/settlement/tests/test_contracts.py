"""Settlement serves what the contracts declare, and its rules know each code that an amount depends on."""

from asmon import codes
from asmon.schemas import schema_in
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.frames import from_parquet
from asmon_kit.data.tables import dtypes_of
from asmon_settlement._rules import cost_recovery
from services.settlement.tests.books import Books


def test_lines_and_amounts_have_their_declared_schemas(world):
    books = Books(world).stated()
    (lines,) = books.mo.settlement.ExportLines(pb.ExportLinesRequest(statement_id=books.preliminary.statement_id))
    amounts = books.findings.PriceDay(pb.PriceDayRequest(trading_day=books.day))
    for answer in (lines, amounts):
        rows = from_parquet(answer.parquet)
        assert (len(rows), dict(rows.schema)) == (16, dtypes_of(schema_in(type(answer))))


def test_the_rules_know_every_commodity_service_and_type_of_customer():
    assert cost_recovery.SERVICE_OF.keys() == codes.RESERVE_TYPE_OF.keys() == codes.COMMODITY.keys() - {"EN"}
    assert cost_recovery.PAYERS.keys() == set(codes.CONTRACT_COST_SERVICE)
    assert set(codes.METERING_POINT_CUSTOMER_TYPE) == {"GENERATOR", "EMBEDDED", "LOAD"}
