"""What each mail says. It is made of fixed words, numbers of documents and dates, so that it can hold no pesos."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from asmon.notices.v1 import mail_pb2
from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.market.time import BillingPeriod, deadline_text
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import millis
from asmon_kit.party.console_addresses import escaped
from asmon_notices._documents.kinds import KINDS
from asmon_notices._layout.service import time_to_file

MAX_LISTED = 50

_SUBJECTS = {
    "DUE": ("Due from you", "{} things are due from you"),
    "REMINDER": ("Reminder", "Reminder: {} things are soon due from you"),
    "DECIDED": ("Decided", "{} things have been decided for you"),
}
_TAKES_BACK = "takes breaches back"
_FOOT = "This went to the contacts of {}. It is not service or receipt of any document. Times are Philippine time."


def _what_it_does(flag: pb.Document) -> str:
    if not flag.content.lifted.interval_count:
        return "flags breaches"
    return "flags breaches, and takes others back" if flag.content.breaches.interval_count else _TAKES_BACK


class Letter(NamedTuple):
    party: str
    occasion: str
    subject: str
    text: str
    sender: str = ""
    due_ms: int | None = None
    """The last deadline that it tells of."""


@dataclass(frozen=True)
class Letters:
    console_url: str
    banner: str

    def _link(self, party: str, page: str) -> str:
        if not self.console_url:
            return "It is in the console, and on the command line."
        return f"{self.console_url.rstrip('/')}/as/{escaped(party)}{page or '/'}"

    def _letter(self, party: str, occasion: str, subject: str, paragraphs: Sequence[str]) -> Letter:
        text = "\n\n".join(filter(None, [self.banner, *paragraphs, _FOOT.format(party)]))
        return Letter(party, occasion, f"[asmon] {subject}", f"{text}\n")

    def _listed(self, party: str, paragraphs: Sequence[str]) -> list[str]:
        more = f"And {len(paragraphs) - MAX_LISTED:,} more.\n{self._link(party, '/')}"
        return [*paragraphs[:MAX_LISTED], *[more] * (len(paragraphs) > MAX_LISTED)]

    def of_a_document(self, party: str, document: pb.Document, is_a_copy: bool) -> Letter:
        kind, number = KINDS[document.kind], document.document_id
        how = (
            "has been published" if kind.is_published else "has been copied to you" if is_a_copy else "is served on you"
        )
        of_the_period = f", for {BillingPeriod.parse(document.billing_period).title}," * kind.is_of_its_period
        paragraphs, subject = [f"The {kind.title} {number}{of_the_period} {how}."], f"{kind.title} {number}"
        due_ms = None if is_a_copy else millis(document.content.request_due_time) or None
        if due_ms:
            paragraphs.append(time_to_file(document))
        if document.supersedes:
            paragraphs.append(f"It supersedes {' and '.join(document.supersedes)}.")
        paragraphs.append(self._link(party, f"/documents/{number}"))
        letter = self._letter(party, "PUBLISHED" if kind.is_published else "SERVED", subject, paragraphs)
        return letter._replace(sender=kind.issuing_party(document), due_ms=due_ms)

    def of_flags(self, party: str, flags: Sequence[pb.Document]) -> Letter:
        opening = (
            "Monitoring has flagged breaches, or has taken flags back. Nothing is withheld by a flag. "
            "Its provider can answer it until a consolidation takes it up."
        )
        listed = [
            f"{flag.document_id}, for {BillingPeriod.parse(flag.billing_period).title}, {_what_it_does(flag)}.\n"
            + self._link(party, f"/documents/{flag.document_id}")
            for flag in flags
        ]
        subject = counted(len(flags), "new Flag of Breach", "new Flags of Breach")
        if {_what_it_does(flag) for flag in flags} == {_TAKES_BACK}:
            subject = "Flagged breaches are taken back"
        return self._letter(party, "FLAGGED", subject, [opening, *self._listed(party, listed)])._replace(sender="ECO")

    def _paragraph(self, matter: mail_pb2.Matter) -> str:
        lines = [f"{matter.title}."]
        if due_ms := millis(matter.due_time):
            lines.append(f"Its deadline: {deadline_text(due_ms)}.")
        if earliest_ms := millis(matter.earliest_due_time):
            lines.append(f"Once the notice and its statement are opened, it is due by {deadline_text(earliest_ms)}.")
        return "\n".join([*lines, self._link(matter.party, matter.page)])

    def of_matters(self, party: str, occasion: str, matters: Sequence[mail_pb2.Matter]) -> Letter:
        for_one, for_several = _SUBJECTS[occasion]
        subject = f"{for_one}: {matters[0].title}" if len(matters) == 1 else for_several.format(len(matters))
        letter = self._letter(party, occasion, subject, self._listed(party, list(map(self._paragraph, matters))))
        deadlines = [millis(each.due_time) for each in matters]
        return letter._replace(due_ms=max(deadlines) if all(deadlines) else None)
