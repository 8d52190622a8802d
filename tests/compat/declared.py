"""What the contracts' options declare, which buf does not compare. `make baseline` records it."""

from pathlib import Path

from google.protobuf import message_factory

import asmon
from asmon import codes
from asmon.access import access_table, contract_files
from asmon.common.v1 import common_pb2
from asmon.schemas import batch_field_of, dataset_schema, schema_in


def recorded(version):
    return Path(__file__).with_name(f"declared-{version}.txt")


def schemas():
    yield from (dataset_schema(name) for name in codes.DATASET if batch_field_of(name) != "samples")
    for file in contract_files():
        for message in file.message_types_by_name.values():
            if any(field.GetOptions().Extensions[common_pb2.schema] for field in message.fields):
                yield schema_in(message_factory.GetMessageClass(message))


def declared():
    """A line for each fact."""
    facts = {f"{path} is open to {role}" for path, roles in access_table().items() for role in roles}
    facts |= {f"{dataset} comes from {source}" for dataset, source in codes.SOURCE_OF.items()}
    facts |= {f"{commodity} is judged as {kind}" for commodity, kind in codes.RESERVE_TYPE_OF.items()}
    for schema in schemas():
        for name, column in schema.columns.items():
            facts.add(f"{schema.name}.{name} is {column.type.name}")
            facts |= {f"{schema.name}.{name} may be {code}" for code in column.codes}
    return facts


if __name__ == "__main__":
    recorded(asmon.__version__).write_text("".join(f"{fact}\n" for fact in sorted(declared())))
