"""The parties, with their legal names, addresses and contacts."""

from flask import Blueprint, Response, abort
from flask.typing import ResponseReturnValue

from asmon.notices.v1 import parties_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page
from asmon_console._visits import forms
from asmon_console._visits.visit import every, services
from asmon_kit.errors import NotFound
from asmon_kit.messages.wire import ROLE

pages = Blueprint("parties", __name__, url_prefix="/parties")


def _link(name: str) -> str:
    return links.to("parties.show", name=name)


@pages.get("/")
def index() -> ResponseReturnValue:
    columns = [
        Column("Party", "name", link=lambda each: _link(each.name)),
        Column("Role", lambda each: words.OFFICES.get(words.code(each, "role")) or words.label(each, "role")),
        Column("Legal name", lambda each: each.legal_name if each.registered else "Not registered", "words"),
        Column("Contacts", lambda each: ", ".join(contact.email for contact in each.contacts) or "None", "words"),
    ]
    found = every(services().parties.ListParties, pb.ListPartiesRequest())
    note = "A party with no contact is mailed nothing, and its deadlines run all the same."
    return page("parties.html", title="Parties", tables=[Table("parties", "All parties", found, columns, note=note)])


@pages.get("/<name:name>")
def show(name: str) -> ResponseReturnValue:
    found = every(services().parties.ListParties, pb.ListPartiesRequest(name=name))
    party = found[0] if found else abort(404, str(NotFound(f"party {name!r}")))
    columns = [
        Column("When", lambda each: words.moment(each.time)),
        Column("Who", lambda each: words.by(each.party, each.person), "words"),
        Column("What", lambda each: words.titled(each.action)),
        Column("Detail", "detail", "words"),
    ]
    changes = every(services().parties.ListPartyChanges, pb.ListPartyChangesRequest(name=name))
    return page("party.html", title=party.name, it=party, tables=[Table("changes", "Changes", changes[::-1], columns)])


def _contact() -> pb.Contact:
    return pb.Contact(email=forms.text("email"), name=forms.text("contact"))


@pages.post("/")
def save() -> Response:
    """In the form for a new party, a field that is left empty changes nothing of one that is there."""
    is_whole = forms.is_ticked("is_whole")
    asked = pb.SavePartyRequest(
        request_id=forms.request_id(),
        name=forms.text("name"),
        role=ROLE.number(forms.text("role")),
        legal_name=forms.text("legal_name") if is_whole else forms.text("legal_name") or None,
        address=forms.text("address") if is_whole else forms.text("address") or None,
        contacts=[_contact()] * bool(forms.text("email")),
    )
    saved = services().parties.SaveParty(asked)
    return forms.done(" ".join([f"{saved.party.name} is saved.", *saved.warnings]), _link(saved.party.name))


@pages.post("/<name:name>/contacts")
def add_contact(name: str) -> Response:
    services().parties.AddContact(pb.AddContactRequest(request_id=forms.request_id(), name=name, contact=_contact()))
    return forms.done("The contact is saved.", _link(name))


@pages.post("/<name:name>/contacts/remove")
def remove_contact(name: str) -> Response:
    asked = pb.RemoveContactRequest(request_id=forms.request_id(), name=name, email=forms.text("email"))
    warnings = services().parties.RemoveContact(asked).warnings
    return forms.done(" ".join([f"{asked.email} is removed.", *warnings]), _link(name))
