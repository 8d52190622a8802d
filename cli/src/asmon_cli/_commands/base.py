"""What commands share: who is calling, where the stack is, and how answers are shown."""

import inspect
import json
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, TypeVar

import grpc
import typer
from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message

from asmon.common.v1 import common_pb2
from asmon.compliance.v1 import cycle_pb2, verdicts_pb2
from asmon.ingest.v1 import ingest_pb2
from asmon_cli._local_stack.stack import OPERATORS, StackFolder, is_provider
from asmon_cli._output import terminal
from asmon_kit.calling.client import if_reachable
from asmon_kit.errors import bad_field
from asmon_kit.market.time import parse_time
from asmon_kit.messages.wire import DATASET, DOUBT_CODE, RESERVE_TYPE, Key, Names, timestamp
from asmon_kit.party.client import SERVICES, Client

Function = TypeVar("Function", bound=Callable[..., None])

DEFAULT_DATA = Path("asmon-data")
_STACK, _READING, _CHOOSING = "Stack", "Reading files", "Choosing intervals"

Period = Annotated[str, typer.Argument(help="The billing period, such as 2024-09.")]
AnyPeriod = Annotated[str, typer.Option("--period", help="Only this billing period, such as 2024-09.")]
Day = Annotated[str, typer.Argument(help="The trading day, such as 2024-09-10.")]
Grid = Annotated[str, typer.Argument(help="luzon, visayas or mindanao.")]
Resource = Annotated[str, typer.Argument(help="The resource.")]
Interval = Annotated[str, typer.Argument(help="The interval's end, such as 2024-09-10T14:05.")]
RunId = Annotated[str, typer.Argument(help="The run, such as run-1, or a billing period for its latest.")]
Reason = Annotated[str, typer.Option(help="Why. It is kept on the record.")]
Paths = Annotated[list[Path], typer.Argument(help="Files, or folders of them.")]
OutFolder = Annotated[Path, typer.Option(help="The folder to write to.")]
OutFile = Annotated[Path, typer.Option(help="The file to write.")]
Rulebook = Annotated[
    str, typer.Option(help="A built-in rulebook's name, or a file. By default each trading day picks.")
]
DataFolder = Annotated[
    Path, typer.Option("--data", envvar="ASMON_DATA", help="The local stack's folder.", rich_help_panel=_STACK)
]
AsCustomer = Annotated[bool, typer.Option("--customer", help="As a customer, which sees only its bills and account.")]
Person = Annotated[
    str, typer.Option(envvar="ASMON_PERSON", help="On a local stack: who acts for the party.", rich_help_panel=_STACK)
]
Yes = Annotated[bool, typer.Option("--yes", help="At a terminal, do not ask first.")]
FirstPeriod = Annotated[str, typer.Option("--from", help="The first billing period, such as 2024-09.")]
LastPeriod = Annotated[str, typer.Option("--to", help="The last billing period.")]
AsJson = Annotated[bool, typer.Option("--json", help="Answer in JSON, as the contracts define it.")]
Preview = Annotated[
    bool, typer.Option("--preview", help="Show what it would do, with a token for --as-previewed, and do nothing.")
]
AsPreviewed = Annotated[str, typer.Option(help="The token of a preview. It is refused unless it would do just that.")]


def as_json(message: Message) -> dict[str, Any]:
    return MessageToDict(message, preserving_proto_field_name=True, always_print_fields_with_no_presence=True)


Standings = Annotated[
    list[str] | None,
    typer.Option(
        "--standing",
        help="Only what stands so today: breach, for all from flagged to confirmed; or paid, undecided, flagged, "
        "consolidated, notified, contested, confirmed, lifted, cleared, repaid or void. May be repeated.",
    ),
]
_IN_BREACH = ("flagged", "consolidated", "notified", "contested", "confirmed")


def standing_states(names: Sequence[str] | None) -> list["verdicts_pb2.Standing.State.ValueType"]:
    spread = (state for name in names or () for state in (_IN_BREACH if name.lower() == "breach" else [name]))
    return [Names(verdicts_pb2.Standing.State).number(state) for state in spread]


def doubt_codes(names: Sequence[str] | None) -> list["common_pb2.DoubtCode.ValueType"]:
    if "" in (names or ()):
        raise bad_field("--doubt", "must name a doubt, such as clock")
    return [DOUBT_CODE.number(name) for name in names or ()]


def _warn_of_a_stranger(client: Client, party: str) -> None:
    """A local stack makes a provider of any name, so a mistyped one would see nothing and be told nothing."""
    with suppress(grpc.RpcError), if_reachable():
        if not client.data.GetRegistration(ingest_pb2.GetRegistrationRequest()).registered:
            terminal.tell(
                f"warning: {party} is not MO, SO or ECO, and no stored data names it as an owner or a customer."
            )


@dataclass
class Call:
    """A party's call on a running stack."""

    party: Annotated[
        str,
        typer.Option(
            "--as",
            envvar="ASMON_AS",
            help="On a local stack: MO, SO, ECO, OPS, DOE, ERC, PEM_BOARD or a provider's name.",
            rich_help_panel=_STACK,
        ),
    ] = OPERATORS
    data: DataFolder = DEFAULT_DATA
    tls_dir: Annotated[
        Path | None,
        typer.Option(
            envvar="ASMON_TLS_DIR",
            help="Your certificate for a remote stack, at ASMON_INGEST_ADDRESS and so on.",
            rich_help_panel=_STACK,
        ),
    ] = None
    json: AsJson = False
    person: Person = ""

    @cached_property
    def client(self) -> Client:
        if self.tls_dir:
            if self.person:
                raise bad_field("--person", "is only for a local stack. Elsewhere, use a certificate that names you")
            named = {name: os.environ.get(f"ASMON_{name.upper()}_ADDRESS") for name in SERVICES}
            return Client({name: address for name, address in named.items() if address}, self.tls_dir)
        folder = StackFolder(self.data)
        client = Client(folder.addresses(), folder.certificate(self.party, person=self.person), patience_s=5)
        if is_provider(self.party):
            _warn_of_a_stranger(client, self.party)
        return client

    def show(self, message: Message, leave_out: Sequence[str] = ()) -> None:
        if self.json:
            print(json.dumps(as_json(message), indent=2))
        else:
            terminal.fields(message, leave_out)

    def list(self, items: Iterable[Message], *paths: str) -> None:
        if self.json:
            print(json.dumps([as_json(item) for item in items], indent=2))
        else:
            terminal.messages(items, *paths)

    def conclude(self, sentence: str) -> None:
        """Say under a record what the step has done."""
        if not self.json:
            terminal.say(f"\n{sentence}")

    def show_plan(self, preview: Any, in_words: Callable[[], None]) -> None:
        """Show a preview that has a token."""
        if self.json:
            return self.show(preview)
        in_words()
        terminal.say(f"\nNothing has been done. To do just this, give: --as-previewed {preview.preview_token}")

    def wrote(self, *paths: Path) -> None:
        terminal.say(
            json.dumps({"files": list(map(str, paths))}) if self.json else "\n".join(f"Wrote {path}" for path in paths)
        )


@dataclass
class Reading:
    """What a file leaves open."""

    mapping: Annotated[
        Path | None,
        typer.Option(help="A file of TAG, RESOURCE_NAME and DATASET, for wide files.", rich_help_panel=_READING),
    ] = None
    wide: Annotated[
        str, typer.Option(help="What wide files hold: output, setpoint, mode or status.", rich_help_panel=_READING)
    ] = ""
    good_quality: Annotated[
        list[str] | None,
        typer.Option(help="A quality code that means GOOD. May be repeated.", rich_help_panel=_READING),
    ] = None
    decimal_mark: Annotated[
        str, typer.Option(help="point or comma, where a file does not show which.", rich_help_panel=_READING)
    ] = ""
    date_order: Annotated[
        str, typer.Option(help="month-first or day-first, where a file does not show which.", rich_help_panel=_READING)
    ] = ""
    profile: Annotated[
        Path | None,
        typer.Option(
            help="A source profile for all the files. It outranks their folder's asmon-source.toml, and these flags.",
            rich_help_panel=_READING,
        ),
    ] = None

    def header(self) -> ingest_pb2.FileHeader:
        if self.wide.lower().replace("-", "") not in ("", "output", "setpoint", "mode", "status"):
            raise bad_field("--wide", "must be output, setpoint, mode or status")
        options = ingest_pb2.ReadOptions(
            decimal_mark=Names(ingest_pb2.ReadOptions.DecimalMark).number(self.decimal_mark),
            date_order=Names(ingest_pb2.ReadOptions.DateOrder).number(self.date_order),
            good_quality_codes=self.good_quality,
            wide_dataset=DATASET.number(self.wide.replace("-", "")),
            mapping_file=self.mapping.read_bytes() if self.mapping else b"",
        )
        return ingest_pb2.FileHeader(options=options)


@dataclass
class Choice:
    """Some of a period's or a case's intervals."""

    resource: Annotated[str, typer.Option(help="Only this resource.", rich_help_panel=_CHOOSING)] = ""
    reserve: Annotated[
        str, typer.Option(help="Only regulating, contingency or dispatchable.", rich_help_panel=_CHOOSING)
    ] = ""
    start: Annotated[
        str,
        typer.Option(
            "--from", help="From the interval ending then, such as 2024-09-10T14:05.", rich_help_panel=_CHOOSING
        ),
    ] = ""
    end: Annotated[str, typer.Option("--to", help="Through the interval ending then.", rich_help_panel=_CHOOSING)] = ""
    at: Annotated[
        list[str] | None,
        typer.Option(
            help="The interval ending then, with --resource and --reserve. May be repeated.", rich_help_panel=_CHOOSING
        ),
    ] = None
    every: Annotated[bool, typer.Option("--all", help="All that are open to this step.", rich_help_panel=_CHOOSING)] = (
        False
    )
    doubted: Annotated[bool, typer.Option("--doubted", help="Only breaches in doubt.", rich_help_panel=_CHOOSING)] = (
        False
    )
    doubt: Annotated[
        list[str] | None,
        typer.Option(help="Only breaches with this doubt, such as clock. May be repeated.", rich_help_panel=_CHOOSING),
    ] = None

    answered: Annotated[
        bool,
        typer.Option("--answered", help="To decide: only what its provider has answered.", rich_help_panel=_CHOOSING),
    ] = False

    def selection_if_any(self) -> cycle_pb2.Selection | None:
        return selection if (selection := self.selection()).ListFields() else None

    def selection(self) -> cycle_pb2.Selection:
        if self.at:
            if not (self.resource and self.reserve):
                raise bad_field("--at", "needs --resource and --reserve")
            return cycle_pb2.Selection(
                keys=[Key(self.resource, self.reserve, parse_time(time, "--at")).message() for time in self.at]
            )
        return cycle_pb2.Selection(
            resource_name=self.resource,
            reserve_type=RESERVE_TYPE.number(self.reserve),
            first_interval_end_time=timestamp(parse_time(self.start, "--from")) if self.start else None,
            last_interval_end_time=timestamp(parse_time(self.end, "--to")) if self.end else None,
            all=self.every,
            doubted=self.doubted,
            doubt_codes=doubt_codes(self.doubt),
            answered=self.answered,
        )


@dataclass(frozen=True)
class Plan:
    """Whether a step is only shown, or is held to what was shown."""

    preview: Preview = False
    as_previewed: AsPreviewed = ""


UNSEEN = Plan()


def group(description: str) -> typer.Typer:
    return typer.Typer(help=description, no_args_is_help=True)


def command(parent: typer.Typer, name: str) -> Callable[[Function], Function]:
    """Add a command. A parameter whose type is Call, Reading, Choice or Plan stands for that class's options."""

    def add(function: Function) -> Function:
        parameters = inspect.signature(function).parameters
        bundles = {
            key: value.annotation
            for key, value in parameters.items()
            if value.annotation in (Call, Reading, Choice, Plan)
        }
        options = {key: inspect.signature(bundle).parameters for key, bundle in bundles.items()}
        spread = [value for key, value in parameters.items() if key not in bundles] + [
            value for own in options.values() for value in own.values()
        ]

        def run(**values: Any) -> None:
            made = {
                key: bundle(**{option: values.pop(option) for option in options[key]})
                for key, bundle in bundles.items()
            }
            function(**values, **made)

        run.__signature__ = inspect.Signature([value.replace(kind=value.KEYWORD_ONLY) for value in spread])  # type: ignore[attr-defined]
        run.__annotations__ = {value.name: value.annotation for value in spread}
        parent.command(name, help=inspect.getdoc(function))(run)
        return function

    return add
