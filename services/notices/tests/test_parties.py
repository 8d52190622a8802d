"""The parties and their contacts."""

import pytest

from asmon.notices.v1 import notices_pb2
from asmon.notices.v1 import parties_pb2 as pb
from asmon_kit.party.client import new_id
from tests.support.pdfs import pdf_text
from tests.support.world import refused


def save(world, name, by="MO", **fields):
    return world.party(by).parties.SaveParty(pb.SavePartyRequest(request_id=new_id(), name=name, **fields))


def add(world, by, email, name=""):
    asked = pb.AddContactRequest(request_id=new_id(), name=name, contact={"email": email})
    return [each.email for each in world.party(by).parties.AddContact(asked).party.contacts]


def remove(world, by, email, name=""):
    return world.party(by).parties.RemoveContact(pb.RemoveContactRequest(request_id=new_id(), name=name, email=email))


def changes(world, by, name=""):
    found = world.party(by).parties.ListPartyChanges(pb.ListPartyChangesRequest(name=name)).party_changes
    return [(each.party, each.action, each.detail) for each in found]


def issue(world, provider):
    document = {"kind": "KIND_NOTICE_OF_BREACH", "billing_period": "2025-01", "provider": provider}
    asked = notices_pb2.IssueDocumentRequest(request_id=new_id(), document=document)
    return world.party("settlement").notices.IssueDocument(asked).document_id


def test_a_party_keeps_its_own_contacts_and_each_change_is_audited(world):
    save(world, "north power", legal_name="North Power Corp.", contacts=[{"email": "A@North.example", "name": "Desk"}])
    assert add(world, "NORTH_POWER", "b@north.example") == ["a@north.example", "b@north.example"]
    assert remove(world, "NORTH_POWER", "A@north.example").warnings == []
    assert "nobody is mailed" in remove(world, "MO", "b@north.example", "NORTH_POWER").warnings[0]
    save(world, "NORTH_POWER", legal_name="Northern Power Corp.")
    assert changes(world, "NORTH_POWER") == [
        ("MO", "PARTY_REGISTERED", "As ASP"),
        ("MO", "PARTY_CHANGED", "The legal name: North Power Corp."),
        ("MO", "CONTACT_ADDED", "a@north.example: Desk"),
        ("NORTH_POWER", "CONTACT_ADDED", "b@north.example"),
        ("NORTH_POWER", "CONTACT_REMOVED", "a@north.example: Desk"),
        ("MO", "CONTACT_REMOVED", "b@north.example"),
        ("MO", "PARTY_CHANGED", "The legal name: Northern Power Corp.. It was: North Power Corp."),
    ]


def test_nobody_keeps_or_sees_the_contacts_of_another_but_the_offices(world):
    save(world, "EAST", contacts=[{"email": "desk@east.example"}])
    for by in ("WEST", "SO", "ECO"):
        with refused("ROLE_NOT_ALLOWED"):
            add(world, by, "other@west.example", "EAST")
        with refused("ROLE_NOT_ALLOWED"):
            remove(world, by, "desk@east.example", "EAST")
    with refused("ROLE_NOT_ALLOWED"):
        save(world, "EAST", by="EAST", legal_name="Another")
    assert [each.name for each in world.party("WEST").parties.ListParties(pb.ListPartiesRequest()).parties] == ["WEST"]
    assert changes(world, "WEST", "EAST") == []
    assert add(world, "SO", "desk@so.example") == ["desk@so.example"]


@pytest.mark.parametrize(
    "email",
    ["", "desk", "a@b.example, c@d.example", "a@b.example\nBcc: c@d.example", "A <a@b.example>", "é@b.example", "a@b"],
)
def test_a_bad_address_is_refused_and_nothing_is_half_stored(world, email):
    with refused("BAD_FIELD", "email"):
        save(world, "SOUTH", legal_name="South", contacts=[{"email": "good@south.example"}, {"email": email}])
    assert changes(world, "MO", "SOUTH") == []


def test_an_office_goes_by_its_role_and_a_stranger_draws_a_warning(world):
    with refused("BAD_FIELD", "must be MO", "legal name"):
        save(world, "IEMOP", role="ROLE_MO")
    with refused("BAD_FIELD", "role"):
        save(world, "ECO", role="ROLE_ASP")
    issue(world, "KNOWN")
    assert save(world, "KNOWN", contacts=[{"email": "a@b.example"}]).warnings == []
    assert "No document names KNWON" in save(world, "KNWON", contacts=[{"email": "a@b.example"}]).warnings[0]


def test_a_document_carries_the_legal_names_and_addresses_of_its_day(world):
    save(world, "MO", legal_name="Market Operator, Inc.")
    save(world, "ISLAND", legal_name='Island "#strong[Power]" Corp.', address="12 Pier Road\nIloilo")
    number = issue(world, "ISLAND")
    save(world, "ISLAND", legal_name="Renamed Corp.")
    text = pdf_text(world.party("ECO"), number)
    assert 'To Island "#strong[Power]" Corp. (ISLAND) 12 Pier Road Iloilo' in text
    assert "From Market Operator, Inc. (Market Operator)" in text
    assert "Renamed" not in text
