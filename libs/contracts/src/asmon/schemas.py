"""The columns of each Parquet table and Arrow block, as the contracts' `schema` and `column` options declare them."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from asmon.common.v1 import common_pb2
from asmon.ingest.v1 import datasets_pb2, ingest_pb2


class ColumnType(Enum):
    STRING = auto()
    BOOL = auto()
    INT32 = auto()
    INT64 = auto()
    DOUBLE = auto()
    DECIMAL = auto()


@dataclass(frozen=True)
class Column:
    type: ColumnType
    codes: tuple[str, ...] = ()
    """The words that it may hold. Empty where it is not a column of codes."""


@dataclass(frozen=True)
class Schema:
    name: str
    columns: Mapping[str, Column]


_TYPE_OF_FIELD = {
    FieldDescriptor.TYPE_STRING: ColumnType.STRING,
    FieldDescriptor.TYPE_BOOL: ColumnType.BOOL,
    FieldDescriptor.TYPE_INT32: ColumnType.INT32,
    FieldDescriptor.TYPE_INT64: ColumnType.INT64,
    FieldDescriptor.TYPE_DOUBLE: ColumnType.DOUBLE,
}
_TYPE_OF_OPTION = {common_pb2.Column.TYPE_DECIMAL: ColumnType.DECIMAL, common_pb2.Column.TYPE_DOUBLE: ColumnType.DOUBLE}


def codes_of(enum: Any) -> dict[str, int]:
    """An enum's numbers by their names without the prefix. The unset value is left out."""
    prefix = enum.values_by_number[0].name.removesuffix("UNSPECIFIED")
    return {value.name.removeprefix(prefix): value.number for value in enum.values if value.number}


def _column(field: FieldDescriptor) -> Column:
    if field.enum_type:
        return Column(ColumnType.STRING, tuple(codes_of(field.enum_type)))
    if field.message_type == Timestamp.DESCRIPTOR:
        return Column(ColumnType.INT64)
    option = field.GetOptions().Extensions[common_pb2.column]
    return Column(_TYPE_OF_OPTION.get(option.type) or _TYPE_OF_FIELD[field.type], tuple(option.codes))


def _columns(row: Any) -> dict[str, Column]:
    return {field.name: _column(field) for field in row.fields}


@cache
def schema_in(response: type[Message]) -> Schema:
    """The schema of the one table or block that a message carries."""
    (name,) = filter(None, (field.GetOptions().Extensions[common_pb2.schema] for field in response.DESCRIPTOR.fields))
    return Schema(name, _columns(response.DESCRIPTOR.file.pool.FindMessageTypeByName(name)))


def batch_field_of(dataset: str) -> str:
    """The field of `Batch` that holds a dataset's rows."""
    value = common_pb2.Dataset.DESCRIPTOR.values_by_name[f"DATASET_{dataset}"]
    return str(value.GetOptions().Extensions[common_pb2.batch_field])


@cache
def dataset_schema(dataset: str) -> Schema:
    """The schema of a dataset of rows, as ReadTable gives it."""
    row = datasets_pb2.Batch.DESCRIPTOR.fields_by_name[batch_field_of(dataset)].message_type
    return Schema(dataset, _columns(row) | dict(schema_in(ingest_pb2.ReadTableResponse).columns))
