"""Keeps each mail in the transaction that calls for it, and sends it to each contact by a durable job.

A job makes one attempt, and on a failure queues the next for later. So one address holds up no other.
"""

import logging
import uuid
from collections.abc import Iterable
from typing import TYPE_CHECKING

from sqlmodel import Session, col, select

from asmon_kit.market.clock import Clock
from asmon_kit.market.time import DAY_MS
from asmon_kit.storage.database import Database
from asmon_notices._mail.letters import Letter
from asmon_notices._mail.records import HAS_REACHED_SOMEONE, UNSENT
from asmon_notices._mail.smtp import Server
from asmon_notices._parties.register import contacts_of
from asmon_notices._tables import ContactRow, MailCopyRow, MailRow

if TYPE_CHECKING:
    from asmon_kit.queues.jobs import Jobs

_JOB, _QUEUE, _WORKERS = "send_mail", "mail", 2
_LONGEST_PAUSE_S = 300
_ATTEMPTS_WHILE_REFUSED = 20
"""They take about an hour, as a refusal may come of a setting that is being mended."""

_CURRENT_FOR_MS = 7 * DAY_MS
"""A mail that tells of no deadline."""

_log = logging.getLogger(__name__)


class Outbox:
    def __init__(self, database: Database, clock: Clock, jobs: "Jobs", server: Server) -> None:
        self._database, self._clock, self._jobs, self._server = database, clock, jobs, server
        jobs.add_queue(_QUEUE, _WORKERS)
        jobs.register(_JOB, self._attempt, _QUEUE)

    def post(self, session: Session, letter: Letter) -> str:
        """Keep a mail, have it sent to each of its party's contacts, and return its id."""
        now_ms = self._clock()
        mail = MailRow(
            mail_id=uuid.uuid4().hex[:16],
            party=letter.party,
            sender=letter.sender,
            occasion=letter.occasion,
            subject=letter.subject,
            text=letter.text,
            create_ms=now_ms,
            current_until_ms=letter.due_ms if letter.due_ms and letter.due_ms > now_ms else now_ms + _CURRENT_FOR_MS,
        )
        session.add(mail)
        self._address(session, mail, contacts_of(session, mail.party))
        return mail.mail_id

    def _address(self, session: Session, mail: MailRow, contacts: Iterable[ContactRow]) -> None:
        for contact in contacts:
            session.add(copy := MailCopyRow(mail_id=mail.mail_id, email=contact.email, name=contact.name))
            session.flush()
            self._jobs.enqueue(session, _JOB, copy_id=copy.id, attempt=1)

    def send_again(self, session: Session, mail: MailRow) -> None:
        """Start afresh with the contacts that it has missed or, if it has reached nobody, with all of today's."""
        copies = session.exec(select(MailCopyRow).filter_by(mail_id=mail.mail_id)).all()
        missed = [copy for copy in copies if copy.state in UNSENT]
        for copy in missed:
            copy.state = "DROPPED"
        has_reached_someone, emails = any(copy.send_ms for copy in copies), {copy.email for copy in missed}
        contacts = contacts_of(session, mail.party)
        self._address(session, mail, [each for each in contacts if each.email in emails or not has_reached_someone])

    def catch_up(self, session: Session, contact: ContactRow) -> None:
        """Send a new contact what is still current, and has reached nobody."""
        current = select(MailRow).where(MailRow.party == contact.party, MailRow.current_until_ms > self._clock())
        for mail in session.exec(current.where(~HAS_REACHED_SOMEONE).order_by(col(MailRow.id))).all():
            self._address(session, mail, [contact])

    def _attempt(self, copy_id: int, attempt: int, refusals: int = 0) -> None:
        with self._database.read() as session:
            copy = session.get_one(MailCopyRow, copy_id)
            mail = session.exec(select(MailRow).filter_by(mail_id=copy.mail_id)).one()
        if copy.state not in UNSENT or copy.attempt_count >= attempt:
            return
        if failure := self._server.send(mail, copy):
            _log.warning("A mail has not gone: %s", failure.words, extra={"fields": {"mail_id": mail.mail_id}})
        with self._database.write() as session:
            copy = session.get_one(MailCopyRow, copy_id)
            is_still_wanted = copy.state in UNSENT and copy.attempt_count < attempt
            copy.attempt_count = max(copy.attempt_count, attempt)
            if not failure:
                copy.state, copy.send_ms, copy.last_error = "SENT", copy.send_ms or self._clock(), ""
            elif is_still_wanted:
                copy.state, copy.last_error = "REFUSED" if failure.is_final else "DELAYED", failure.words
                refusals += failure.is_final
                if refusals < _ATTEMPTS_WHILE_REFUSED:
                    pause_s = min(2 ** min(attempt - 1, 16), _LONGEST_PAUSE_S)
                    self._jobs.enqueue_after(
                        pause_s, session, _JOB, copy_id=copy_id, attempt=attempt + 1, refusals=refusals
                    )
