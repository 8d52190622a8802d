"""Writes libs/contracts' `codes.py` from the stubs: the contracts' codes, for rules that may import no protobuf."""

import re
import sys
from collections.abc import Iterator
from typing import Any

from asmon.access import access_table, contract_files
from asmon.common.v1 import common_pb2
from asmon.schemas import codes_of
from tools.generate_stubs import OUT

_HEADING = '''"""The contracts' codes as plain values. Written by `make protos`. Do not edit."""'''


def _upper_snake(name: str) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", name).upper()


def _dictionary(name: str, items: dict[str, Any]) -> str:
    return "\n".join([f"{name} = {{", *(f"    {key!r}: {value!r}," for key, value in items.items()), "}"])


def _by_option(enum: Any, option: Any, target: Any) -> dict[str, str]:
    """For each value of an enum that has the option, the value of the target enum that the option names."""
    name_of = {number: name for name, number in codes_of(target.DESCRIPTOR).items()}
    chosen = {
        name: enum.DESCRIPTOR.values_by_number[number].GetOptions().Extensions[option]
        for name, number in codes_of(enum.DESCRIPTOR).items()
    }
    return {name: name_of[number] for name, number in chosen.items() if number}


def definitions() -> Iterator[str]:
    for file in contract_files():
        for enum in file.enum_types_by_name.values():
            yield _dictionary(_upper_snake(enum.name), codes_of(enum))
        for message in file.message_types_by_name.values():
            for field in message.fields:
                if codes := tuple(field.GetOptions().Extensions[common_pb2.column].codes):
                    yield f"{_upper_snake(message.name.removesuffix('Row'))}_{field.name.upper()} = {codes!r}"
    yield _dictionary("SOURCE_OF", _by_option(common_pb2.Dataset, common_pb2.source, common_pb2.Role))
    yield _dictionary("OTHER_SOURCE_OF", _by_option(common_pb2.Dataset, common_pb2.other_source, common_pb2.Role))
    yield _dictionary(
        "RESERVE_TYPE_OF", _by_option(common_pb2.Commodity, common_pb2.reserve_type, common_pb2.ReserveType)
    )


if __name__ == "__main__":
    for path, roles in access_table().items():
        if not roles:
            sys.exit(f"{path} has no access option, so nobody could call it.")
    (OUT / "asmon/codes.py").write_text("\n\n".join([_HEADING, *definitions()]) + "\n", encoding="utf-8")
