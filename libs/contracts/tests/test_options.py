"""The contracts say all that crosses a boundary."""

import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from asmon import codes
from asmon.access import access_table, contract_files, roles_of
from asmon.ingest.v1 import datasets_pb2
from asmon.schemas import Column, ColumnType, batch_field_of, dataset_schema, schema_in


def test_the_access_table_comes_from_the_options_and_leaves_no_rpc_out():
    table = access_table()
    assert table["/asmon.compliance.v1.CycleService/Consolidate"] == {"ECO"}
    assert table["/asmon.notices.v1.NoticeService/IssueDocument"] == {"COMPLIANCE", "SETTLEMENT"}
    assert [path for path, roles in table.items() if not roles] == []


def test_an_rpc_without_the_option_is_open_to_nobody():
    method = {"name": "Forgotten", "input_type": ".later.Empty", "output_type": ".later.Empty"}
    file = descriptor_pb2.FileDescriptorProto(
        name="later.proto",
        package="later",
        message_type=[{"name": "Empty"}],
        service=[{"name": "LaterService", "method": [method]}],
    )
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    assert roles_of(pool.FindMethodByName("later.LaterService.Forgotten")) == set()


@pytest.mark.parametrize("dataset", codes.DATASET)
def test_each_dataset_has_a_source_and_a_field_of_the_batch(dataset):
    assert codes.SOURCE_OF[dataset] in ("MO", "SO", "ASP")
    assert batch_field_of(dataset) in datasets_pb2.Batch.DESCRIPTOR.fields_by_name


def test_each_table_and_block_has_a_schema():
    carriers = [
        message
        for file in contract_files()
        for message in file.message_types_by_name.values()
        if set(message.fields_by_name) & {"parquet", "arrow"}
    ]
    assert len(carriers) >= 5
    for message in carriers:
        assert schema_in(message_factory.GetMessageClass(message)).columns, message.name


def test_a_datasets_columns_are_its_rows_fields_and_the_revision():
    assert dataset_schema("RESERVE_PRICES").columns == {
        "interval_end_time": Column(ColumnType.INT64),
        "grid": Column(ColumnType.STRING, ("LUZON", "VISAYAS", "MINDANAO")),
        "commodity": Column(ColumnType.STRING, ("EN", "RU", "RD", "FR", "DR")),
        "price_php_per_mwh": Column(ColumnType.DECIMAL),
        "revision": Column(ColumnType.INT64),
    }
