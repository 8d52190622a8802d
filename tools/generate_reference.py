"""Writes docs/reference/ from the contracts, the layouts, the rulebooks and the settings."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from google.protobuf import descriptor_pb2 as descriptor
from pydantic_core import PydanticUndefined

from asmon.common.v1 import common_pb2
from asmon_compliance._rules import rulebook
from asmon_compliance.settings import ComplianceSettings
from asmon_console.settings import ConsoleSettings
from asmon_ingest._datasets.layouts import FILE_LAYOUTS, Column
from asmon_ingest.settings import IngestSettings
from asmon_kit.market.vocabulary import sources_of
from asmon_kit.messages.wire import ROLE, Names
from asmon_kit.security.access import ACCESS
from asmon_kit.settings import ServiceSettings
from asmon_notices.settings import NoticesSettings
from asmon_settlement.settings import SettlementSettings
from tools.generate_stubs import ROOT, compile_protos

Place = tuple[int, ...]
Comments = dict[Place, str]
_File, _Message, _Field = descriptor.FileDescriptorProto, descriptor.DescriptorProto, descriptor.FieldDescriptorProto
_MEMBERS = 2
"""The field number of a message's fields, an enum's values and a service's methods alike."""


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", "\\|") for cell in line) + " |" for line in lines)


def _short(type_name: str) -> str:
    return type_name.split(".v1.")[-1].removeprefix(".google.protobuf.")


def _value_options(value: descriptor.EnumValueDescriptorProto) -> Iterator[str]:
    if source := value.options.Extensions[common_pb2.source]:
        yield f"From the {ROLE.name(source)}."


def _field_options(field: descriptor.FieldDescriptorProto) -> Iterator[str]:
    column = field.options.Extensions[common_pb2.column]
    if schema := field.options.Extensions[common_pb2.schema]:
        yield f"Columns: see {_short(schema)}."
    if column.codes:
        yield f"One of {', '.join(column.codes)}."
    if column.type:
        yield f"In a table, a {Names(common_pb2.Column.Type).name(column.type).lower()}."


def _enum(enum: descriptor.EnumDescriptorProto, place: Place, comments: Comments, outer: str = "") -> Iterator[str]:
    yield f"### {outer}{enum.name} (enum)"
    yield comments.get(place, "")
    yield table(
        ["Value", "Meaning"],
        (
            (f"`{value.name}`", " ".join([*_value_options(value), comments.get((*place, _MEMBERS, n), "")]).strip())
            for n, value in enumerate(enum.value)
        ),
    )


def _field_type(field: descriptor.FieldDescriptorProto) -> str:
    label = "repeated " if field.label == _Field.LABEL_REPEATED else "optional " if field.proto3_optional else ""
    return label + (_short(field.type_name) or _Field.Type.Name(field.type).removeprefix("TYPE_").lower())


def _message(message: descriptor.DescriptorProto, place: Place, comments: Comments, outer: str = "") -> Iterator[str]:
    yield f"### {outer}{message.name}"
    yield comments.get(place, "")
    rows = [
        (
            f"`{field.name}`",
            _field_type(field),
            " ".join([comments.get((*place, _MEMBERS, n), ""), *_field_options(field)]).strip(),
        )
        for n, field in enumerate(message.field)
    ]
    yield table(["Field", "Type", "Meaning"], rows) if rows else "It has no fields."
    for n, nested in enumerate(message.nested_type):
        yield from _message(nested, (*place, _Message.NESTED_TYPE_FIELD_NUMBER, n), comments, f"{outer}{message.name}.")
    for n, enum in enumerate(message.enum_type):
        yield from _enum(enum, (*place, _Message.ENUM_TYPE_FIELD_NUMBER, n), comments, f"{outer}{message.name}.")


def _service(
    service: descriptor.ServiceDescriptorProto, place: Place, comments: Comments, package: str
) -> Iterator[str]:
    yield f"### {service.name}"
    yield comments.get(place, "")
    yield table(
        ["RPC", "Streams", "Roles", "What it does"],
        (
            (
                f"`{method.name}`",
                "in" * method.client_streaming + "out" * method.server_streaming,
                " ".join(sorted(ACCESS[f"/{package}.{service.name}/{method.name}"])),
                comments.get((*place, _MEMBERS, n), ""),
            )
            for n, method in enumerate(service.method)
        ),
    )


def api() -> Iterator[str]:
    yield "# API reference"
    yield "An RPC `Name` takes `NameRequest` and gives `NameResponse`. See also [integration](../integration.md)."
    yield (
        "A message whose name ends in `Row` gives a table's columns. There, a Timestamp is an int64 of Unix "
        "milliseconds, an enum is its name without the prefix, and a decimal has nine places."
    )
    with tempfile.TemporaryDirectory() as scratch:
        compile_protos("--include_source_info", f"--descriptor_set_out={scratch}/set")
        files = descriptor.FileDescriptorSet.FromString(Path(scratch, "set").read_bytes()).file
    for file in files:
        comments = {
            tuple(found.path): " ".join(f"{found.leading_comments} {found.trailing_comments}".split())
            for found in file.source_code_info.location
        }
        yield f"## {file.name}"
        for n, service in enumerate(file.service):
            yield from _service(service, (_File.SERVICE_FIELD_NUMBER, n), comments, file.package)
        for n, message in enumerate(file.message_type):
            yield from _message(message, (_File.MESSAGE_TYPE_FIELD_NUMBER, n), comments)
        for n, enum in enumerate(file.enum_type):
            yield from _enum(enum, (_File.ENUM_TYPE_FIELD_NUMBER, n), comments)


def datasets() -> Iterator[str]:
    def shown(column: Column) -> str:
        return f"[`{column.header}`]" if column.may_be_absent else f"`{column.header}`"

    yield "# Datasets"
    yield "A column in brackets may be left out. The [API reference](api.md) explains the values."
    yield table(
        ["Dataset", "Source", "Columns in a file", "Field of `Batch`"],
        (
            (
                layout.dataset,
                " or ".join(sources_of(layout.dataset)),
                ", ".join(map(shown, layout.columns)),
                f"`{layout.batch_field}`",
            )
            for layout in FILE_LAYOUTS
        ),
    )


def parameters() -> Iterator[str]:
    earlier, amended = (rulebook.built_in(name).parameters for name in (rulebook.EARLIER, rulebook.AMENDED))
    yield "# Rulebook parameters"
    yield "A parameter with a reason is our reading. The rest are the manual's. DP is the Dispatch Protocol."
    yield table(
        [
            "Parameter",
            rulebook.AMENDED,
            f"{rulebook.EARLIER}, where it differs",
            "Unit",
            "Clause",
            "Reason for our reading",
        ],
        (
            (
                f"`{name}`",
                "See [the vocabulary](#vocabulary)" if name == "wordings" else own.value,
                "" if earlier[name].value == own.value else earlier[name].value,
                own.unit,
                own.clause,
                own.reading,
            )
            for name, own in amended.items()
        ),
    )
    yield "## Vocabulary"
    yield "The first entry that fits a row of [the SO's log](../orders.md) gives its meaning."
    yield table(
        ["Meaning", "Phrases", "Only under the categories"],
        (
            (entry["meaning"], ", ".join(entry.get("phrases", ["Any wording"])), ", ".join(entry.get("categories", [])))
            for entry in amended["wordings"].value
        ),
    )


def _default_for_all(name: str) -> object:
    return ServiceSettings.model_fields[name].default if name in ServiceSettings.model_fields else object()


def settings() -> Iterator[str]:
    yield "# Settings"
    yield "Services and the console read these environment variables."
    for title, model in (
        ("Every service", ServiceSettings),
        ("ingest", IngestSettings),
        ("compliance", ComplianceSettings),
        ("settlement", SettlementSettings),
        ("notices", NoticesSettings),
        ("The console", ConsoleSettings),
    ):
        yield f"## {title}"
        yield table(
            ["Variable", "Default", "Meaning"],
            (
                (
                    f"`ASMON_{name.upper()}`",
                    "" if field.default in (None, "", PydanticUndefined) else f"`{field.default}`",
                    field.description,
                )
                for name, field in model.model_fields.items()
                if model in (ServiceSettings, ConsoleSettings) or field.default != _default_for_all(name)
            ),
        )


if __name__ == "__main__":
    for page in (api, datasets, parameters, settings):
        blocks = ["<!-- Written by `make protos`. Do not edit. -->", *filter(None, page())]
        (ROOT / f"docs/reference/{page.__name__}.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
