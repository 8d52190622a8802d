"""Conversions between the contracts' common messages and plain values."""

import re
from typing import Any, Generic, NamedTuple, TypeVar, cast

from google.protobuf.timestamp_pb2 import Timestamp

from asmon.common.v1 import common_pb2
from asmon.schemas import codes_of
from asmon_kit.errors import bad_field
from asmon_kit.market.money import php
from asmon_kit.market.time import INTERVAL_MS, YEARS, day_of
from asmon_kit.market.vocabulary import canonical_name

Value = TypeVar("Value", bound=int)


class Names(Generic[Value]):
    """Translates an enum of the contracts to and from its names without the prefix. Unset is the empty name."""

    def __init__(self, enum: Any) -> None:
        self._field = re.sub(r"(?<!^)(?=[A-Z])", "_", enum.DESCRIPTOR.name).lower()
        self._numbers = {"": 0} | codes_of(enum.DESCRIPTOR)
        self._names = {number: name for name, number in self._numbers.items()}

    def label(self, number: int) -> str:
        """Return the name of a value that another service has sent.

        A value that a later release has added is named like DATASET_28.
        """
        return self._names.get(number, f"{self._field.upper()}_{number}")

    def name(self, number: int) -> str:
        """Return the name of a value in a caller's request, which cannot be carried out unless it is understood."""
        if number not in self._names:
            raise bad_field(self._field, f"has no value {number}")
        return self._names[number]

    def number(self, name: str | None) -> Value:
        word = (name or "").upper().replace("-", "_")
        if word not in self._numbers:
            choices = ", ".join(known.lower().replace("_", "-") for known in self._numbers if known)
            raise bad_field(self._field, f"must be one of {choices}, not {name!r}")
        return cast(Value, self._numbers[word])


ROLE: "Names[common_pb2.Role.ValueType]" = Names(common_pb2.Role)
GRID: "Names[common_pb2.Grid.ValueType]" = Names(common_pb2.Grid)
RESERVE_TYPE: "Names[common_pb2.ReserveType.ValueType]" = Names(common_pb2.ReserveType)
DATASET: "Names[common_pb2.Dataset.ValueType]" = Names(common_pb2.Dataset)
DOUBT_CODE: "Names[common_pb2.DoubtCode.ValueType]" = Names(common_pb2.DoubtCode)


def shown_name(enum_type: Any, number: int) -> str:
    """Return an enum's value for people, without its prefix. One that a later release has added shows as its number."""
    if not number or number not in enum_type.values_by_number:
        return str(number or "")
    prefix_length = len(enum_type.values[0].name) - len("UNSPECIFIED")
    return str(enum_type.values_by_number[number].name[prefix_length:])


def timestamp(time_ms: int | None) -> Timestamp | None:
    return None if time_ms is None else Timestamp(seconds=int(time_ms) // 1000, nanos=int(time_ms) % 1000 * 10**6)


def millis(time: Timestamp) -> int:
    return time.seconds * 1000 + time.nanos // 10**6


def interval_end_of(time: Timestamp) -> int:
    end = millis(time)
    if end % INTERVAL_MS or not 0 < end < 10**13 or day_of(end).year not in YEARS:
        raise bad_field("interval_end_time", "must be the end of a five-minute interval")
    return end


class Key(NamedTuple):
    """Names one verdict."""

    resource_name: str
    reserve_type: str
    interval_end_time: int

    @classmethod
    def of(cls, key: common_pb2.IntervalKey) -> "Key":
        return cls(
            canonical_name(key.resource_name),
            RESERVE_TYPE.name(key.reserve_type),
            interval_end_of(key.interval_end_time),
        )

    def message(self) -> common_pb2.IntervalKey:
        return common_pb2.IntervalKey(
            resource_name=self.resource_name,
            reserve_type=RESERVE_TYPE.number(self.reserve_type),
            interval_end_time=timestamp(self.interval_end_time),
        )


def amounts(gross_centavos: int, withheld_centavos: int) -> common_pb2.Amounts:
    return common_pb2.Amounts(
        gross_php=php(gross_centavos),
        paid_php=php(gross_centavos - withheld_centavos),
        withheld_php=php(withheld_centavos),
    )
