"""asmon mail"""

from typing import Annotated

import typer

from asmon.notices.v1 import mail_pb2 as pb
from asmon_cli._commands.base import Call, command, group
from asmon_cli._output import terminal
from asmon_kit.calling.client import all_pages
from asmon_kit.party.client import new_id

app = group("See what was mailed and what failed, and send it again.")

MailId = Annotated[str, typer.Argument(help="The mail, as `asmon mail list` names it.")]


def _show(call: Call, mail: pb.Mail) -> None:
    call.show(mail, ["text", "copies"])
    if not call.json:
        terminal.say(f"\n{mail.text}")
        terminal.messages(mail.copies, "email", "state", "send_time", "attempt_count", "last_error")


@command(app, "list")
def list_mail(
    call: Call,
    to: Annotated[str, typer.Option(help="Only what is to this party.")] = "",
    failed: Annotated[bool, typer.Option("--failed", help="Only what has missed a contact, or had none.")] = False,
) -> None:
    """List the mail to you and about your documents, newest first. The ECO sees all."""
    found = all_pages(call.client.mail.ListMail, pb.ListMailRequest(party=to, failed_only=failed))
    call.list(found, "mail_id", "create_time", "party", "state", "subject", "problem")
    if not call.client.mail.GetMailStatus(pb.GetMailStatusRequest()).enabled:
        terminal.tell("warning: mail is off, as the operator has not set ASMON_SMTP_URL.")


@command(app, "show")
def show(call: Call, mail: MailId) -> None:
    """Show a mail, and how far it has come with each contact."""
    _show(call, call.client.mail.GetMail(pb.GetMailRequest(mail_id=mail)).mail)


@command(app, "resend")
def resend(call: Call, mail: MailId) -> None:
    """Send a mail that has failed again, now."""
    _show(call, call.client.mail.SendMailAgain(pb.SendMailAgainRequest(request_id=new_id(), mail_id=mail)).mail)
