"""Reads how far each mail has come."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import sqlalchemy as sa
from sqlmodel import Session, col, func, or_, select
from sqlmodel.sql.expression import SelectOfScalar

from asmon.notices.v1 import mail_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon_kit.messages.wire import ROLE, Names, timestamp
from asmon_kit.security.identity import caller
from asmon_notices._documents.kinds import party_in
from asmon_notices._tables import ContactRow, DocumentMailRow, MailCopyRow, MailRow

STATE: "Names[pb.MailState.ValueType]" = Names(pb.MailState)
OCCASION: "Names[pb.Occasion.ValueType]" = Names(pb.Occasion)

_FAILED = ("DELAYED", "REFUSED")
UNSENT = ("WAITING", *_FAILED)


def _has_a_copy(*states: str) -> sa.Exists:
    return sa.exists().where(col(MailCopyRow.mail_id) == MailRow.mail_id, col(MailCopyRow.state).in_(states))


HAS_REACHED_SOMEONE = _has_a_copy("SENT")


def visible() -> SelectOfScalar[MailRow]:
    names = caller().own_names
    own = or_(col(MailRow.party).in_(names), col(MailRow.sender).in_(names))
    return select(MailRow) if "ECO" in caller().roles else select(MailRow).where(own)


def with_a_problem(query: SelectOfScalar[MailRow]) -> SelectOfScalar[MailRow]:
    return query.where(or_(_has_a_copy(*_FAILED), ~_has_a_copy("SENT", *UNSENT)))


def count_by_state(session: Session) -> dict[str, int]:
    """Return the copies that have not gone."""
    counts = select(col(MailCopyRow.state), func.count()).where(col(MailCopyRow.state).in_(UNSENT))
    return dict.fromkeys(UNSENT, 0) | dict(session.exec(counts.group_by(col(MailCopyRow.state))).all())


def drop_unsent(session: Session, contact: ContactRow) -> None:
    own = select(MailCopyRow).where(col(MailCopyRow.mail_id) == MailRow.mail_id, MailRow.party == contact.party)
    for copy in session.exec(own.where(MailCopyRow.email == contact.email, col(MailCopyRow.state).in_(UNSENT))):
        copy.state = "DROPPED"


def _copies_of(session: Session, mail_ids: Collection[str]) -> dict[str, list[MailCopyRow]]:
    query = select(MailCopyRow).where(col(MailCopyRow.mail_id).in_(mail_ids), MailCopyRow.state != "DROPPED")
    found = defaultdict[str, list[MailCopyRow]](list)
    for copy in session.exec(query.order_by(col(MailCopyRow.id))):
        found[copy.mail_id].append(copy)
    return found


def _state_of(copies: Iterable[MailCopyRow]) -> str:
    """A mail has come as far as its best copy."""
    states = {copy.state for copy in copies}
    return next((state for state in ("SENT", *UNSENT) if state in states), "NO_CONTACT")


def _message(row: MailRow, copies: Sequence[MailCopyRow]) -> pb.Mail:
    failed = [copy for copy in copies if copy.state in _FAILED]
    mail = pb.Mail(
        mail_id=row.mail_id,
        party=row.party,
        sender=row.sender,
        occasion=OCCASION.number(row.occasion),
        subject=row.subject,
        text=row.text,
        create_time=timestamp(row.create_ms),
        state=STATE.number(_state_of(copies)),
        problem="" if copies else f"{row.party} had no contact to send it to.",
    )
    if not caller().sees(row.party):
        mail.problem = mail.problem or f"It has not reached every contact of {row.party}." * bool(failed)
        return mail
    mail.problem = mail.problem or " ".join(f"{copy.email}: {copy.last_error}" for copy in failed[:3])
    for copy in copies:
        mail.copies.add(
            email=copy.email,
            state=STATE.number(copy.state),
            send_time=timestamp(copy.send_ms),
            attempt_count=copy.attempt_count,
            last_error=copy.last_error,
        )
    return mail


def messages(session: Session, rows: Sequence[MailRow]) -> list[pb.Mail]:
    copies = _copies_of(session, [row.mail_id for row in rows])
    return [_message(row, copies[row.mail_id]) for row in rows]


def add_to_deliveries(session: Session, documents: Sequence[notices_pb2.Document]) -> None:
    """Say in each delivery how far the mail about its document has come."""
    numbers = [document.document_id for document in documents]
    links = session.exec(select(DocumentMailRow).where(col(DocumentMailRow.document_id).in_(numbers))).all()
    if not (mail_ids := {(link.document_id, link.party): link.mail_id for link in links}):
        return
    copies = _copies_of(session, set(mail_ids.values()))
    for document, delivery in ((each, delivery) for each in documents for delivery in each.deliveries):
        mail_id = mail_ids.get((document.document_id, party_in(ROLE.label(delivery.recipient), document)))
        if mail_id is not None:
            delivery.mail_state = STATE.number(_state_of(copies[mail_id]) if mail_id else "WAITING")
            if sent_ms := [copy.send_ms for copy in copies[mail_id] if copy.send_ms]:
                delivery.mail_time.FromMilliseconds(min(sent_ms))
