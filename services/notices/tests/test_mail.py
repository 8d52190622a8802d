"""Mail over real SMTP, with TLS and a password, to a server that is at times away, slow or refusing."""

import itertools
import time

import pytest
from pydantic import ValidationError

from asmon.notices.v1 import mail_pb2 as pb
from asmon.notices.v1 import notices_pb2, parties_pb2
from asmon_kit.market.time import parse_time
from asmon_kit.messages.wire import timestamp
from asmon_kit.party.client import new_id, wait_for
from asmon_kit.settings import problems_of
from asmon_notices.settings import NoticesSettings
from tests.support.mail import MailServer, await_sending, desk, mail_of, register
from tests.support.world import World, refused

pytestmark = pytest.mark.extended
_names = (f"PLANT_{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with MailServer(tmp_path_factory.mktemp("mail")) as running:
        yield running


@pytest.fixture(scope="module")
def world(server, tmp_path_factory):
    settings = server.settings | {"SMTP_TIMEOUT_S": "2", "UPKEEP_CRON": "* * * * * *"}
    with World(tmp_path_factory.mktemp("stack"), settings, ["notices"]) as running:
        yield running


@pytest.fixture
def plant(world):
    register(world, name := next(_names))
    return name


def issue(world, provider, kind="SPECIFIED_PENALTY", by="settlement"):
    """A penalty's notice is from the ECO, and is copied to nobody."""
    content = {"penalty": {"penalty_php": "1234.56", "withheld_php": "1234.56"}}
    document = {"kind": f"KIND_{kind}", "billing_period": "2025-01", "provider": provider, "content": content}
    asked = notices_pb2.IssueDocumentRequest(request_id=new_id(), document=document)
    return world.party(by).notices.IssueDocument(asked).document_id


def failed(world, party, words, by="ECO"):
    def look():
        return [each for each in mail_of(world.party(by), party=party, failed_only=True) if words in each.problem]

    return wait_for(f"a failure with {words!r}", look, 60)


def contact(world, party, email, name=""):
    asked = parties_pb2.AddContactRequest(request_id=new_id(), contact={"email": email, "name": name})
    world.party(party).parties.AddContact(asked)


def delivery_of(world, number):
    asked = notices_pb2.ListDocumentsRequest(document_id=number)
    return world.party("ECO").notices.ListDocuments(asked).documents[0].deliveries[0]


def test_each_contact_gets_its_own_mail_which_is_never_receipt(world, server, plant):
    contact(world, plant, "second@plant.example")
    number = issue(world, plant)
    for address in (desk(plant), "second@plant.example"):
        (mail,) = server.to(address, 1)
        assert mail.subject == f"Notice of Specified Penalty {number}"
        assert (mail.message.get_content_type(), "234" in mail.text) == ("text/plain", False)
    await_sending(world)
    delivery = delivery_of(world, number)
    assert (delivery.HasField("mail_time"), delivery.HasField("download_time")) == (True, False)


@pytest.mark.parametrize(
    "name",
    ["=?utf-8?q?x=0D=0ABcc:_spy@else.example?=", 'A", spy@else.example, "B', "José Ñ <spy@else.example>", "字" * 200],
)
def test_a_name_stays_text_in_its_header(world, server, plant, name):
    contact(world, plant, address := f"named@{plant.lower().replace('_', '-')}.example", name)
    issue(world, plant)
    (mail,) = server.to(address, 1)
    (to,) = mail.message["To"].addresses
    assert (to.addr_spec, to.display_name.replace(" ", "")) == (address, name.replace(" ", ""))
    assert "Bcc" not in mail.message and b"spy@else" not in mail.raw


def test_a_subject_stays_text_in_its_header(world, server, plant):
    title = "Line\r\nBcc: spy@else.example =?utf-8?q?=0A?="
    matter = pb.Matter(party=plant, key="k", occasion="OCCASION_DUE", title=title)
    world.party("compliance").mail.TellParties(pb.TellPartiesRequest(matters=[matter]))
    (mail,) = server.to(desk(plant), 1)
    assert mail.subject == "Due from you: Line Bcc: spy@else.example =?utf-8?q?=0A?="
    assert "Bcc" not in mail.message


def test_a_server_that_is_away_delays_no_step_and_loses_no_mail_even_across_a_kill(world, server, plant):
    server.__exit__()
    try:
        number = issue(world, plant)
        (mail,) = failed(world, plant, "cannot be reached")
        assert (mail.state, delivery_of(world, number).mail_state) == (pb.MAIL_STATE_DELAYED,) * 2
        world.kill("notices")
        world.restart("notices")
    finally:
        server.__enter__()
    assert len(server.to(desk(plant), 1)) == 1
    wait_for("the record", lambda: not mail_of(world.party("ECO"), party=plant, failed_only=True), 60)


def test_a_slow_server_delays_no_step(world, server, plant):
    server.pause_s = 4
    try:
        started = time.monotonic()
        numbers = [issue(world, plant) for _ in range(4)]
        # Waiting for the server would take the whole timeout of 2 s for each.
        assert time.monotonic() - started < 7
        failed(world, plant, "did not answer in time")
    finally:
        server.pause_s = 0
    assert sorted(mail.subject.split()[-1] for mail in server.to(desk(plant), 4)) == numbers


def test_a_wrong_password_is_shown_and_the_mail_goes_once_it_is_mended(world, server, plant):
    right, server.password = server.password, "another"
    try:
        issue(world, plant)
        assert right not in str(failed(world, plant, "refused the password: 535"))
    finally:
        server.password = right
    assert len(server.to(desk(plant), 1)) == 1
    assert right not in (world.folder.path / "notices.log").read_text()


def test_a_refused_address_is_shown_to_the_sender_and_holds_up_no_other(world, server, plant):
    server.answers[desk(plant)] = "550 No such mailbox"
    register(world, other := next(_names))
    issue(world, plant, "NOTICE_OF_BREACH")
    issue(world, other)
    assert len(server.to(desk(other), 1)) == 1
    for by in ("MO", "ECO", plant):
        (mail,) = failed(world, plant, "550 No such mailbox", by)
        assert mail.state == pb.MAIL_STATE_REFUSED
    for by in ("SO", other):
        assert mail_of(world.party(by), party=plant) == []
        with refused("NOT_FOUND"):
            world.party(by).mail.GetMail(pb.GetMailRequest(mail_id=mail.mail_id))

    del server.answers[desk(plant)]
    again = pb.SendMailAgainRequest(request_id=new_id(), mail_id=mail.mail_id)
    world.party("MO").mail.SendMailAgain(again)
    assert server.to(desk(plant), 1)[0].subject == mail.subject.removeprefix("[asmon] ")


def test_a_corrected_contact_is_sent_what_reached_nobody_and_a_removed_one_is_not_tried(world, server):
    number = issue(world, name := next(_names))
    (mail,) = failed(world, name, "had no contact")
    with refused("OUT_OF_ORDER", "has no contact"):
        world.party("ECO").mail.SendMailAgain(pb.SendMailAgainRequest(request_id=new_id(), mail_id=mail.mail_id))
    server.answers["typo@plant.example"] = "550 No such mailbox"
    contact(world, name, "typo@plant.example")
    failed(world, name, "550")
    world.party(name).parties.RemoveContact(
        parties_pb2.RemoveContactRequest(request_id=new_id(), email="typo@plant.example")
    )
    contact(world, name, desk(name))
    assert number in server.to(desk(name), 1)[0].subject
    await_sending(world)
    (mail,) = mail_of(world.party(name))
    assert (mail.problem, [each.email for each in mail.copies]) == ("", [desk(name)])


def test_flags_come_in_one_mail_a_day(world, server, plant):
    world.move_to("2025-02-03T08:00")
    first = issue(world, plant, "BREACH_FLAG", "compliance")
    assert first in server.to(desk(plant), 1)[0].text
    later = [issue(world, plant, "BREACH_FLAG", "compliance") for _ in range(2)]
    world.move_to("2025-02-03T23:59")
    time.sleep(2.5)
    assert len(mail_of(world.party(plant))) == 1
    world.move_to("2025-02-04T00:00")
    _, second = server.to(desk(plant), 2)
    assert (second.subject, [number in second.text for number in (first, *later)]) == (
        "2 new Flags of Breach",
        [False, True, True],
    )


def test_a_matter_is_told_once_and_reminded_of_three_days_and_one_day_before_its_last(world, plant):
    def told(day, last_day="2025-03-20", listed=True, complete=True, **fields):
        """Return the occasions of the mail that a day's list brings."""
        before, due = len(mail_of(world.party(plant))), timestamp(parse_time(last_day) + 86_400_000)
        world.move_to(f"2025-03-{day:02}T09:00")
        matter = pb.Matter(party=plant, key="k", occasion="OCCASION_DUE", title="File", due_time=due, **fields)
        asked = pb.TellPartiesRequest(matters=[matter] * listed, complete=complete)
        world.party("compliance").mail.TellParties(asked)
        return [pb.Occasion.Name(each.occasion)[9:] for each in mail_of(world.party(plant))[before:]]

    assert [told(9, waits=True), told(10), told(10), told(16)] == [[], ["DUE"], [], []]
    assert [told(day) for day in (17, 17, 18, 19, 20, 21)] == [["REMINDER"], [], [], ["REMINDER"], [], []]
    # A list that lacks a service's part does not end it. One that has gone and comes back is told again.
    assert [told(21, listed=False, complete=False), told(21), told(21, listed=False), told(21)] == [[], [], [], ["DUE"]]
    assert [told(22, "2025-03-30"), told(22, "2025-03-25")] == [[], ["REMINDER"]]
    # So is one that had to wait, and can be met again.
    assert [told(22, "2025-03-30", waits=True), told(22, "2025-03-30"), told(22, "2025-03-30")] == [[], ["DUE"], []]


@pytest.mark.filterwarnings("ignore:Requiring AUTH")
def test_implicit_tls_serves_too_and_an_unknown_authority_gets_nothing(tmp_path):
    server = MailServer(tmp_path / "mail", "smtps")
    with server, World(tmp_path, server.settings | {"SMTP_CA_FILE": ""}, ["notices"]) as world:
        register(world, "ALPHA")
        issue(world, "ALPHA")
        failed(world, "ALPHA", "certificate is not trusted")
        assert server.caught == []
        world.start_again("notices", **server.settings)
        assert len(server.to(desk("ALPHA"), 1)) == 1


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"smtp_url": "mail.example"}, "ASMON_SMTP_URL"),
        ({"smtp_url": "smtp://user:sec/ret@mail.example", "mail_from": "a@b.example"}, "escaped"),
        ({"smtp_url": "smtp://mail.example"}, "ASMON_MAIL_FROM"),
        ({"smtp_url": "smtp://mail.example", "mail_from": "a@b.example", "smtp_password": "secret"}, "name a user"),
    ],
)
def test_a_wrong_setting_is_named_and_shows_no_password(settings, words):
    with pytest.raises(ValidationError) as caught:
        NoticesSettings(**settings)
    assert words in problems_of(caught.value) and "sec" not in problems_of(caught.value)
