"""Decides who is mailed, and when. All of it is our reading, and none of it changes a deadline."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from sqlmodel import Session, col, select

from asmon.notices.v1 import mail_pb2, notices_pb2
from asmon_kit.market.clock import Clock
from asmon_kit.market.receipt import REMINDER_DAYS, days_to_the_last_day
from asmon_kit.market.time import day_of, day_start
from asmon_kit.messages.wire import millis
from asmon_kit.storage import headers
from asmon_kit.storage.database import Database
from asmon_notices._documents.kinds import KINDS, party_in
from asmon_notices._mail.letters import Letters
from asmon_notices._mail.outbox import Outbox
from asmon_notices._mail.records import OCCASION
from asmon_notices._parties import register
from asmon_notices._tables import BodyRow, DocumentMailRow, DocumentRow, LastListRow, MailRow, MatterRow


def _reminder_due(matter: mail_pb2.Matter, now_ms: int) -> int | None:
    """Return how many days before the last day the latest reminder falls that has come by now."""
    if now_ms >= (due_ms := millis(matter.due_time)):
        return None
    return min((days for days in REMINDER_DAYS if days_to_the_last_day(due_ms, now_ms) <= days), default=None)


def _follow(told: MatterRow, matter: mail_pb2.Matter, now_ms: int) -> str:
    """Note what a party is to be told of a matter now, and return the occasion, if there is one."""
    due_ms, reminder = millis(matter.due_time) or None, _reminder_due(matter, now_ms)
    needs_a_reminder = reminder is not None and (due_ms, reminder) != (told.due_ms, told.reminded_days)
    told.due_ms, told.reminded_days = due_ms, reminder
    was_told, told.is_told = told.is_told, not matter.waits
    if told.is_told and not was_told:
        return OCCASION.label(matter.occasion)
    return "REMINDER" if needs_a_reminder else ""


def _with_contents(session: Session, numbers: Sequence[str]) -> Iterator[notices_pb2.Document]:
    stored = select(col(DocumentRow.message), col(BodyRow.content)).where(
        DocumentRow.document_id == BodyRow.document_id, col(DocumentRow.document_id).in_(numbers)
    )
    for message, content in session.exec(stored.order_by(col(DocumentRow.id))):
        document = notices_pb2.Document.FromString(message)
        document.content.CopyFrom(headers.unpack(notices_pb2.Content, content))
        yield document


class Occasions:
    def __init__(self, database: Database, clock: Clock, outbox: Outbox, letters: Letters) -> None:
        self._database, self._clock, self.outbox, self._letters = database, clock, outbox, letters

    def tell_of_a_document(self, session: Session, document: notices_pb2.Document) -> None:
        """Call it in the transaction that issues the document."""
        kind = KINDS[document.kind]
        parties: Iterable[str] = (party_in(role, document) for role in kind.recipients)
        if kind.is_published:
            parties = register.observers(session) if kind.addressee == "OBSERVER" else register.all_names(session)
        for party in () if document.draft else sorted(set(parties) - {""}):
            letter = self._letters.of_a_document(party, document, is_a_copy=party in kind.copies)
            is_a_flag = document.kind == notices_pb2.KIND_BREACH_FLAG
            mail_id = "" if is_a_flag else self.outbox.post(session, letter)
            session.add(DocumentMailRow(document_id=document.document_id, party=party, mail_id=mail_id))

    def _flags_to_mail(self, session: Session) -> Sequence[DocumentMailRow]:
        """Return the flags that wait, for the parties that have had no mail of flags today."""
        today = col(MailRow.create_ms) >= day_start(day_of(self._clock()))
        has_had_one = select(col(MailRow.party)).where(MailRow.occasion == "FLAGGED", today)
        waiting = select(DocumentMailRow).filter_by(mail_id="").where(col(DocumentMailRow.party).not_in(has_had_one))
        return session.exec(waiting.order_by(col(DocumentMailRow.document_id))).all()

    def tell_of_flags(self) -> None:
        with self._database.read() as session:
            if not self._flags_to_mail(session):
                return
        with self._database.write() as session:
            by_party = defaultdict[str, list[DocumentMailRow]](list)
            for link in self._flags_to_mail(session):
                by_party[link.party].append(link)
            for party, links in sorted(by_party.items()):
                flags = list(_with_contents(session, [link.document_id for link in links]))
                mail_id = self.outbox.post(session, self._letters.of_flags(party, flags))
                for link in links:
                    link.mail_id = mail_id

    def tell_of_matters(self, request: mail_pb2.TellPartiesRequest) -> None:
        """Each party gets one mail for all that is newly due, one for its reminders, and one for what is decided."""
        with self._database.write() as session:
            last, now_ms = session.get(LastListRow, 1), self._clock()
            if last and millis(request.gather_time) < last.gather_ms:
                return
            session.merge(LastListRow(gather_ms=millis(request.gather_time)))
            known = {(row.party, row.key): row for row in session.exec(select(MatterRow))}
            listed = {(matter.party, matter.key): matter for matter in request.matters}
            to_mail = defaultdict[tuple[str, str], list[mail_pb2.Matter]](list)
            for (party, key), matter in listed.items():
                session.add(told := known.get((party, key)) or MatterRow(party=party, key=key))
                if occasion := _follow(told, matter, now_ms):
                    to_mail[party, occasion].append(matter)
            for gone in known.keys() - listed.keys() if request.complete else ():
                session.delete(known[gone])
            for (party, occasion), matters in sorted(to_mail.items()):
                self.outbox.post(session, self._letters.of_matters(party, occasion, matters))
