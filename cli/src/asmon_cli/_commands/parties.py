"""asmon party"""

from typing import Annotated

import grpc
import typer

from asmon.notices.v1 import parties_pb2 as pb
from asmon_cli._commands.base import Call, command, group
from asmon_cli._output import terminal
from asmon_kit.calling.client import all_pages, refusal_of
from asmon_kit.errors import bad_field
from asmon_kit.messages.wire import ROLE
from asmon_kit.party.client import new_id

app = group("Keep the parties' legal names, addresses and contacts.")

Name = Annotated[str, typer.Argument(help="MO, SO, ECO, or another party's name as the register spells it.")]
AnyName = Annotated[str, typer.Argument(help="Only this party.")]


def _show(call: Call, answer: pb.SavePartyResponse | pb.AddContactResponse | pb.RemoveContactResponse) -> None:
    call.show(answer.party, ["contacts", "registered", "may_keep_contacts"])
    if not call.json:
        terminal.say()
        terminal.table(["email", "name"], ((each.email, each.name) for each in answer.party.contacts), "No contact.")
    for warning in getattr(answer, "warnings", ()):
        terminal.tell(f"warning: {warning}")


@command(app, "add")
def add(
    call: Call,
    name: Name,
    email: Annotated[list[str] | None, typer.Option(help="A contact's address. May be repeated.")] = None,
    contact: Annotated[str, typer.Option(help="That contact's name.")] = "",
    legal_name: Annotated[str | None, typer.Option(help="The name that its documents carry.")] = None,
    address: Annotated[list[str] | None, typer.Option(help="A line of its postal address. May be repeated.")] = None,
    role: Annotated[str, typer.Option(help="asp, customer or observer. By default, asp.")] = "",
) -> None:
    """Register a party or a contact, or change a party's details (MO). Any party can add contacts of its own."""
    if contact and len(email or ()) != 1:
        raise bad_field("--contact", "needs one --email")
    request = pb.SavePartyRequest(
        request_id=new_id(),
        name=name,
        role=ROLE.number(role),
        legal_name=legal_name,
        address=None if address is None else "\n".join(address),
        contacts=[pb.Contact(email=each, name=contact) for each in email or ()],
    )
    try:
        return _show(call, call.client.parties.SaveParty(request))
    except grpc.RpcError as error:
        has_only_contacts = email and legal_name is None and address is None and not role
        if not (has_only_contacts and refusal_of(error)[0] == "ROLE_NOT_ALLOWED"):
            raise
    asked = (pb.AddContactRequest(request_id=new_id(), name=name, contact=each) for each in request.contacts)
    _show(call, list(map(call.client.parties.AddContact, asked))[-1])


@command(app, "remove-contact")
def remove_contact(call: Call, name: Name, email: Annotated[str, typer.Option(help="The contact's address.")]) -> None:
    """Remove a contact (that party, or the MO)."""
    _show(call, call.client.parties.RemoveContact(pb.RemoveContactRequest(request_id=new_id(), name=name, email=email)))


@command(app, "list")
def list_parties(call: Call, name: AnyName = "") -> None:
    """List the parties with their contacts. A provider or a customer sees only itself."""
    found = all_pages(call.client.parties.ListParties, pb.ListPartiesRequest(name=name))
    call.list(found, "name", "role", "registered", "legal_name", "address", "contacts.email")


@command(app, "audit")
def audit(call: Call, name: AnyName = "") -> None:
    """List who changed the parties and their contacts."""
    found = all_pages(call.client.parties.ListPartyChanges, pb.ListPartyChangesRequest(name=name))
    call.list(found, "time", "name", "party", "person", "action", "detail")
