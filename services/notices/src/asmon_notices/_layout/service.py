"""The words on service and receipt: a Notice of Breach's last day, and the certificate of service."""

from collections.abc import Iterator

from google.protobuf.timestamp_pb2 import Timestamp

from asmon.notices.v1 import mail_pb2
from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.market.receipt import receipt_time, request_deadline
from asmon_kit.market.time import day_of, deadline_text, long_date, time_of_day
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import millis
from asmon_notices._layout.blocks import Block, paragraph, table

_NOT_MAILED = {
    mail_pb2.MAIL_STATE_WAITING: "Not yet: the mail was on its way",
    mail_pb2.MAIL_STATE_DELAYED: "Not yet: the mail server was away or refusing",
    mail_pb2.MAIL_STATE_REFUSED: "No: the mail server refused it",
    mail_pb2.MAIL_STATE_NO_CONTACT: "No: the provider had no contact",
}


def _moment(time_ms: int) -> str:
    return f"{time_of_day(time_ms)[:5]} on {long_date(day_of(time_ms))}"


def add_the_last_day(document: pb.Document) -> None:
    """Work out the dates of a Notice of Breach that is about to be served. Its statement is served just before it."""
    content, served_ms = document.content, millis(document.issue_time)
    if document.kind == pb.KIND_NOTICE_OF_BREACH and content.HasField("deemed_receipt_days") and not document.draft:
        deemed_ms = receipt_time(served_ms, (), content.deemed_receipt_days)
        content.request_due_time.FromMilliseconds(request_deadline(deemed_ms, content.request_days))
        content.earliest_request_due_time.FromMilliseconds(request_deadline(served_ms, content.request_days))


def rule_of_receipt(content: pb.Content) -> str:
    return (
        "A document is received when it is first opened or acknowledged. If it is not, it is deemed received "
        f"{counted(content.deemed_receipt_days, 'day')} after it was served, whether or not anyone has seen it."
    )


def time_to_file(notice: pb.Document) -> str:
    """Return a served notice's last day, and what opening it can make of that."""
    content = notice.content
    latest_ms, earliest_ms = millis(content.request_due_time), millis(content.earliest_request_due_time)
    deemed_ms = receipt_time(millis(notice.issue_time), (), content.deemed_receipt_days)
    said = (
        f"The notice is deemed received at {_moment(deemed_ms)}. "
        f"A request for reassessment is then due by {deadline_text(latest_ms)}. Opening it later does not move that."
    )
    if earliest_ms < latest_ms:
        said += (
            " Opening or acknowledging both the notice and its statement on an earlier day makes the last day earlier: "
            f"if that is on {long_date(day_of(millis(notice.issue_time)))}, it is {deadline_text(earliest_ms)}."
        )
    return said


def _done(time: Timestamp, person: str) -> str:
    return _moment(millis(time)) + f", by {person}" * bool(person) if millis(time) else "No"


def _facts_of(served: pb.ServiceContent.Served) -> list[list[str]]:
    delivery, not_mailed = served.delivery, _NOT_MAILED.get(served.delivery.mail_state, "No: mail was off")
    how = "Deemed received" if served.deemed else "Received"
    return [
        ["Served", _moment(millis(served.serve_time))],
        ["Mailed", _moment(millis(delivery.mail_time)) if millis(delivery.mail_time) else not_mailed],
        ["Opened", _done(delivery.download_time, delivery.download_person)],
        ["Acknowledged", _done(delivery.acknowledge_time, delivery.acknowledge_person)],
        [how, _moment(millis(served.receipt_time))],
    ]


def certificate(document: pb.Document, provider: str) -> Iterator[Block]:
    service = document.content.service
    yield paragraph(
        f"This certifies how these documents reached {provider}, as the record stood at "
        f"{_moment(millis(document.issue_time))}. {rule_of_receipt(document.content)} A mail is never receipt."
    )
    for served in service.documents:
        yield paragraph(f"{served.title} {served.document_id}", "heading")
        yield table(["What", "When, in Philippine time"], "ll", _facts_of(served))
    yield paragraph("Time to file", "heading")
    yield paragraph(
        f"Both documents count as received at {_moment(millis(service.receipt_time))}. The time to file a Request "
        f"for Reassessment ends at {deadline_text(millis(service.request_due_time))} (clause 7.4.1)."
    )
