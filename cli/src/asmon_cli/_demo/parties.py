"""The demos' made-up parties. Their addresses are under .example, where no mail can be delivered."""

from collections.abc import Iterable

from asmon.notices.v1 import mail_pb2, parties_pb2
from asmon_kit.calling.client import all_pages
from asmon_kit.party.client import Client, new_id, wait_for
from asmon_kit.security.identity import OBSERVERS, OFFICES


def register(mo: Client, names: Iterable[str]) -> None:
    for name in sorted({*OFFICES, *OBSERVERS, *names}):
        request = parties_pb2.SavePartyRequest(
            request_id=new_id(),
            name=name,
            contacts=[parties_pb2.Contact(email=f"desk@{name.replace('_', '-')}.example")],
        )
        if name.startswith("SIM_"):
            request.legal_name = f"Simulated {name[4:].replace('_', ' ').title()}, Inc."
            request.address = "1 Example Road\nA made-up town"
        mo.parties.SaveParty(request)


def await_mail(eco: Client) -> None:
    """Wait until each mail has been tried once."""

    def have_been_tried() -> bool:
        found = all_pages(eco.mail.ListMail, mail_pb2.ListMailRequest())
        return all(mail.state != mail_pb2.MAIL_STATE_WAITING for mail in found)

    wait_for("the mail", have_been_tried)
