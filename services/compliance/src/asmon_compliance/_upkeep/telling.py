"""Hands notices the list of what is due from each party or has been decided for it, so that it can mail them."""

import threading
import time
from collections.abc import Iterator
from datetime import UTC, datetime

from sqlmodel import Session, col, func, select

from asmon.common.v1 import proposals_pb2
from asmon.compliance.v1 import cycle_pb2
from asmon.ingest.v1 import discrepancies_pb2
from asmon.notices.v1 import mail_pb2 as pb
from asmon_compliance._platform import Platform
from asmon_compliance._questions.messages import deadline_message
from asmon_compliance._questions.proposals import ListProposals
from asmon_compliance._questions.steps import all_steps_due
from asmon_compliance._records.periods import ITSELF
from asmon_compliance._rules.process.questions import Action, Kind, Question
from asmon_compliance._tables import AuditRow, FollowedRow
from asmon_compliance._upkeep.due import gather
from asmon_kit.calling.client import all_pages, if_reachable
from asmon_kit.market.time import DAY_MS, BillingPeriod
from asmon_kit.messages.wire import ROLE, millis, timestamp
from asmon_kit.security.identity import OFFICES, Caller, acting_as

_EVERY_OFFICE = Caller(ITSELF, frozenset(OFFICES), 0, datetime.max.replace(tzinfo=UTC), subject="\0")
"""Its subject is nobody's, so no proposal is its own."""

_NEWS_FOR_MS = 7 * DAY_MS
"""How long a decision that another record holds stays in the list."""

_RULED = "The ECO has ruled on intervals in {case}", "/cases/{case}"
_DECISIONS = {
    "REVIEW_DECIDED": ("The ECO has decided intervals of yours in {month}", "/periods/{period}/findings"),
    "REQUEST_ADMITTED": ("The ECO has admitted your late request in {case}", "/cases/{case}"),
    "BREACH_LIFTED": _RULED,
    "BREACH_STANDS": _RULED,
}
"""The audit trail's actions that decide something for a provider, and that no document tells of at once."""


def _decided(party: str, key: str, title: str, page: str) -> pb.Matter:
    return pb.Matter(party=party, key=key, occasion=pb.OCCASION_DECIDED, title=title, page=page)


def _decisions_in_the_audit_trail(session: Session, after: int, through: int) -> list[pb.Matter]:
    query = select(AuditRow).where(col(AuditRow.id).between(after + 1, through), AuditRow.provider != "")
    found = {}
    for row in session.exec(query.order_by(col(AuditRow.id))):
        if words := _DECISIONS.get(cycle_pb2.AuditEntry.FromString(row.message).action):
            month = BillingPeriod.parse(row.billing_period).title
            title, page = (each.format(case=row.case_id, period=row.billing_period, month=month) for each in words)
            found[row.provider, title] = _decided(row.provider or "", f"audit {row.id}", title, page)
    return list(found.values())


def _answered_discrepancies(platform: Platform) -> Iterator[pb.Matter]:
    for each in all_pages(platform.discrepancies.ListDiscrepancies, discrepancies_pb2.ListDiscrepanciesRequest()):
        if millis(each.answer_time) > platform.clock() - _NEWS_FOR_MS:
            title = f"The SO has answered {each.discrepancy_id}"
            yield _decided(each.provider, title, title, "/discrepancies/")


def _ended_proposals(platform: Platform, list_proposals: ListProposals) -> Iterator[pb.Matter]:
    endings = {
        proposals_pb2.Proposal.STATE_APPROVED: "is approved",
        proposals_pb2.Proposal.STATE_REJECTED: "is rejected",
        proposals_pb2.Proposal.STATE_LAPSED: "has lapsed",
    }
    for each in list_proposals(proposals_pb2.ListProposalsRequest()).proposals:
        if each.state in endings and millis(each.end_time) > platform.clock() - _NEWS_FOR_MS:
            title = f"{each.proposal_id} {endings[each.state]}"
            yield _decided(ROLE.label(each.office), title, title, f"/proposals/{each.proposal_id}")


class Teller:
    def __init__(self, platform: Platform, assesses_unasked: bool) -> None:
        self._platform, self._assesses_unasked, self._turn = platform, assesses_unasked, threading.Lock()

    def tell(self) -> None:
        """A replica that is still gathering the last list passes over this one."""
        if self._platform.mail and self._turn.acquire(blocking=False):
            try:
                with acting_as(_EVERY_OFFICE):
                    self._tell_if_mail_is_on()
            finally:
                self._turn.release()

    def _tell_if_mail_is_on(self) -> None:
        mail = self._platform.mail
        assert mail
        request = pb.TellPartiesRequest(gather_time=timestamp(time.time_ns() // 10**6))
        with self._platform.database.read() as session:
            told_through = session.get_one(FollowedRow, "mail").last_step
            last_entry = session.exec(select(func.max(AuditRow.id))).one() or 0
        is_on = None
        with if_reachable():
            is_on = mail.GetMailStatus(pb.GetMailStatusRequest()).enabled
        if is_on:
            with self._platform.database.read() as session:
                request.matters.extend(_decisions_in_the_audit_trail(session, told_through, last_entry))
            request.complete = not self._add_the_rest(request)
            mail.TellParties(request)
        if is_on is not None and last_entry > told_through:
            with self._platform.database.write() as session:
                row = session.get_one(FollowedRow, "mail")
                row.last_step = max(row.last_step, last_entry)

    def _add_the_rest(self, request: pb.TellPartiesRequest) -> set[str]:
        """Return the services that could not be asked."""
        platform = self._platform
        questions, absent = gather(platform)
        with platform.database.read() as session:
            questions += [each for each in all_steps_due(platform, session) if each.owed_by == "ASP"]
        request.matters.extend(matter for each in questions if (matter := self._matter(each)))
        ended = (_ended_proposals(platform, each) for each in platform.list_proposals.values())
        for decided in (_answered_discrepancies(platform), *ended):
            with if_reachable(absent):
                request.matters.extend(list(decided))
        return absent

    def _matter(self, question: Question) -> pb.Matter | None:
        """The data of every day is mailed only once it is overdue, and nothing is that asmon does by itself."""
        deadline = deadline_message(question, self._platform.clock())
        is_routine = question.kind == Kind.DATA and question.due_ms and not deadline.overdue
        is_done_unasked = (
            self._assesses_unasked and question.kind == Kind.PERIOD_STEP and question.asks == Action.ASSESS
        )
        party = question.provider if question.owed_by == "ASP" else question.owed_by
        if is_routine or is_done_unasked or not party:
            return None
        return pb.Matter(
            party=party,
            key=deadline.key,
            occasion=pb.OCCASION_DUE,
            title=deadline.title,
            page=deadline.page,
            due_time=timestamp(question.due_ms),
            earliest_due_time=timestamp(question.earliest_due_ms),
            waits=bool(question.waits_for),
        )
