"""What was mailed, and what failed."""

from collections.abc import Sequence
from dataclasses import replace

from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue

from asmon.notices.v1 import mail_pb2 as pb
from asmon_console._display import links, words
from asmon_console._display.tables import Column, Table, page
from asmon_console._visits import forms
from asmon_console._visits.visit import services
from asmon_kit.calling.client import PAGE_SIZE

pages = Blueprint("mail", __name__, url_prefix="/mail")


def _table(name: str, title: str, listed: pb.ListMailResponse) -> Table:
    columns: Sequence[Column] = [
        Column("Subject", "subject", "words", lambda each: links.to("mail.show", mail_id=each.mail_id)),
        Column("To", "party"),
        Column("Written", lambda each: words.moment(each.create_time)),
        Column("State", words.labelled("state"), "badge"),
        Column("Problem", "problem", "words"),
    ]
    note = f"These are the latest {len(listed.mail):,}." * bool(listed.next_page_token)
    return Table(name, title, listed.mail, columns, "There is none.", note, rows_a_page=25)


def failed_mail_table() -> Table:
    listed = services().mail.ListMail(pb.ListMailRequest(failed_only=True))
    return replace(_table("failed-mail", "Mail that has not got through", listed), rows_a_page=5)


@pages.get("/")
def index() -> ResponseReturnValue:
    asked = pb.ListMailRequest(
        page_size=PAGE_SIZE, party=request.args.get("to", ""), failed_only="failed" in request.args
    )
    is_on = services().mail.GetMailStatus(pb.GetMailStatusRequest()).enabled
    return page(
        "mails.html",
        title="Mail",
        tables=[_table("mail", "Newest first", services().mail.ListMail(asked))],
        is_on=is_on,
    )


@pages.get("/<mail_id>")
def show(mail_id: str) -> ResponseReturnValue:
    mail = services().mail.GetMail(pb.GetMailRequest(mail_id=mail_id)).mail
    columns = [
        Column("Contact", "email", "words"),
        Column("State", words.labelled("state"), "badge"),
        Column("Sent", lambda each: words.moment(each.send_time)),
        Column("Attempts", "attempt_count", "count"),
        Column("Last error", "last_error", "words"),
    ]
    tables = [Table("copies", "Contacts", mail.copies, columns)] * bool(mail.copies)
    return page("mail.html", title=mail.subject, mail=mail, tables=tables)


@pages.post("/<mail_id>/again")
def send_again(mail_id: str) -> Response:
    services().mail.SendMailAgain(pb.SendMailAgainRequest(request_id=forms.request_id(), mail_id=mail_id))
    return forms.done("It is on its way again.", links.to("mail.show", mail_id=mail_id))
