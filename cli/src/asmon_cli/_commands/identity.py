"""asmon identity"""

from typing import Annotated

import typer

from asmon.common.v1 import common_pb2, common_pb2_grpc
from asmon_cli._commands.base import DEFAULT_DATA, AsCustomer, Call, DataFolder, Person, command, group
from asmon_cli._local_stack.stack import StackFolder
from asmon_cli._output import terminal
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.party.client import Failure

app = group("See who you are, and manage a local stack's certificates.")

Party = Annotated[str, typer.Argument(help="MO, SO, ECO, a service or a provider's name.")]


def _existing(folder: StackFolder) -> StackFolder:
    if not folder.blocked_file.exists():
        raise Failure(f"There is no stack in {folder.path}. Make one with `asmon up`, or name its folder with --data.")
    return folder


@command(app, "show")
def show(call: Call) -> None:
    """Show each service's version, and who it takes you to be."""
    stubs = (common_pb2_grpc.InfoServiceStub(connection.channel) for connection in call.client.connections.values())
    call.list(
        [stub.GetInfo(common_pb2.GetInfoRequest()) for stub in stubs],
        "service",
        "version",
        "party",
        "roles",
        "current_time",
        *["person"] * bool(call.person),
    )


@command(app, "issue")
def issue(party: Party, data: DataFolder = DEFAULT_DATA, customer: AsCustomer = False, person: Person = "") -> None:
    """Make or renew a party's certificate, and print its folder. Running services take it up."""
    terminal.say(str(_existing(StackFolder(data)).certificate(party, renew=True, is_customer=customer, person=person)))


def _set_blocked(folder: StackFolder, party: str, is_blocked: bool) -> None:
    names = set(map(canonical_name, folder.blocked_file.read_text(encoding="utf-8-sig").splitlines())) - {
        "",
        canonical_name(party),
    }
    draft = folder.blocked_file.with_suffix(".new")
    draft.write_text(
        "".join(f"{name}\n" for name in sorted(names | ({canonical_name(party)} if is_blocked else set()))),
        encoding="utf-8",
    )
    draft.replace(folder.blocked_file)
    terminal.say(f"{canonical_name(party)} is {'shut out' if is_blocked else 'let in'}.")


@command(app, "block")
def block(
    party: Annotated[
        str, typer.Argument(help="A party, one certificate as serial:HEX, or one person as person:SUBJECT.")
    ],
    data: DataFolder = DEFAULT_DATA,
) -> None:
    """Shut a party out, from its next call."""
    _set_blocked(_existing(StackFolder(data)), party, True)


@command(app, "unblock")
def unblock(party: Party, data: DataFolder = DEFAULT_DATA) -> None:
    """Let a party in again."""
    _set_blocked(_existing(StackFolder(data)), party, False)
