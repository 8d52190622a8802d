"""A real mail server on loopback, which asks for TLS and a password, and can be made slow or to refuse."""

import asyncio
import email
import email.policy
import ssl
from typing import NamedTuple

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from asmon.notices.v1 import mail_pb2, parties_pb2
from asmon_cli._local_stack.authority import Authority
from asmon_cli._local_stack.stack import free_ports
from asmon_kit.calling.client import all_pages
from asmon_kit.party.client import new_id, wait_for

USER, PASSWORD = "asmon", "p@ss/word#1"


class Caught(NamedTuple):
    recipients: list
    raw: bytes

    @property
    def message(self):
        return email.message_from_bytes(self.raw, policy=email.policy.default)

    @property
    def subject(self):
        return str(self.message["Subject"]).removeprefix("[asmon] ")

    @property
    def text(self):
        return self.message.get_content().replace("\r\n", "\n")


class MailServer:
    def __init__(self, folder, scheme="smtp", host="127.0.0.1", tls_dir=None):
        self.caught, self.answers, self.pause_s, self.password = [], {}, 0, PASSWORD
        (self.port,), self._scheme, self._controller = free_ports(1), scheme, None
        self._host, self._tls_dir = host, tls_dir or Authority(folder).issue("mail server", [], serves=True)

    @property
    def settings(self):
        return {
            "SMTP_URL": f"{self._scheme}://{USER}@{self._host}:{self.port}",
            "SMTP_PASSWORD": PASSWORD,
            "SMTP_CA_FILE": str(self._tls_dir / "ca.crt"),
            "MAIL_FROM": "Reserve monitoring <asmon@market.example>",
        }

    def __enter__(self):
        tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        tls.load_cert_chain(self._tls_dir / "tls.crt", self._tls_dir / "tls.key")
        how = {"tls_context": tls, "require_starttls": True}
        how = how if self._scheme == "smtp" else {"ssl_context": tls, "auth_require_tls": False}
        self._controller = Controller(
            self, self._host, self.port, ready_timeout=60, authenticator=self._check, auth_required=True, **how
        )
        self._controller.start()
        return self

    def __exit__(self, *_):
        if self._controller:
            self._controller.stop()
        self._controller = None

    def _check(self, _server, _session, _envelope, _mechanism, sent):
        return AuthResult(success=(sent.login.decode(), sent.password.decode()) == (USER, self.password), handled=False)

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        await asyncio.sleep(self.pause_s)
        if address not in self.answers:
            envelope.rcpt_tos.append(address)
        return self.answers.get(address, "250 OK")

    async def handle_DATA(self, _server, _session, envelope):
        self.caught.append(Caught(envelope.rcpt_tos, envelope.content))
        return "250 OK"

    def to(self, address, count=0):
        """Waits until there are at least `count`."""

        def look():
            return (
                [own] if len(own := [each for each in self.caught if each.recipients == [address]]) >= count else None
            )

        return wait_for(f"{count} mails to {address}", look, 60)[0]


def desk(party):
    return f"desk@{party.lower().replace('_', '-')}.example"


def register(world, *parties, **fields):
    for name in parties:
        asked = parties_pb2.SavePartyRequest(request_id=new_id(), name=name, contacts=[{"email": desk(name)}], **fields)
        world.party("MO").parties.SaveParty(asked)


def mail_of(client, **filters):
    """Oldest first."""
    return list(all_pages(client.mail.ListMail, mail_pb2.ListMailRequest(**filters)))[::-1]


def await_sending(world):
    def look():
        return all(each.state != mail_pb2.MAIL_STATE_WAITING for each in mail_of(world.party("ECO")))

    wait_for("the mail", look, 60)
