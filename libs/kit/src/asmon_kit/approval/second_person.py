"""Lets a person take a step alone while their steps in a period stay within the operator's sum, and else proposes it.

Either way the step is held to the preview that its pesos were read from. So it cannot grow once it has been counted
or approved.
"""

import uuid
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from typing import Any

from google.protobuf import any_pb2
from sqlmodel import Session

from asmon.common.v1.proposals_pb2 import Proposal
from asmon_kit.approval import proposals
from asmon_kit.approval.proposals import PROPOSALS, Stored
from asmon_kit.approval.steps import Count, Counted, Plan, Step
from asmon_kit.calling.client import if_reachable
from asmon_kit.errors import Denied, Invalid, NotFound, NotNow, Refusal, out_of_order
from asmon_kit.market.clock import Clock
from asmon_kit.market.money import grouped, php, to_centavos
from asmon_kit.messages.changes import by_whom
from asmon_kit.messages.wire import ROLE, Names, millis, timestamp
from asmon_kit.security.identity import Caller, acting_as, caller
from asmon_kit.storage.database import Alongside, Database, alongside, has_answer, keep_answer, reused

_STATE: "Names[Proposal.State.ValueType]" = Names(Proposal.State)
_REFUSED = (NotNow, Invalid, NotFound)
"""A step that is refused so no longer does what was proposed. Any other failure may pass."""

Audit = Callable[[Session, Proposal, str], None]
"""It is given the action, such as PROPOSAL_MADE."""


def person_id(who: Caller) -> str:
    """All of an office's certificates that name no person count as one person."""
    return who.subject.casefold()


def _named(party: str, person: str) -> str:
    return person or f"the system of {party}"


def _pesos(centavos: int) -> str:
    return f"PHP {grouped(php(centavos))}"


def _with(request: Any, **fields: str) -> Any:
    copy = type(request)()
    copy.CopyFrom(request)
    for name, value in fields.items():
        setattr(copy, name, value)
    return copy


def _held_to(request: Any, token: str) -> Any:
    """A step that rests on nothing that can change has no token."""
    return _with(request, preview_token=token) if hasattr(request, "preview_token") else _with(request)


def _terms_of(request: Any) -> Any:
    return _with(_held_to(request, ""), request_id="")


def _how_it_ended(proposal: Proposal) -> str:
    if proposal.state == Proposal.STATE_LAPSED:
        return f"{proposal.proposal_id} has lapsed. {proposal.end_reason}"
    who = by_whom(ROLE.label(proposal.office), proposal.end_person, millis(proposal.end_time))
    return f"{proposal.proposal_id} is {_STATE.label(proposal.state).lower()}. {who} ended it."


def _awaiting(proposal: Proposal) -> NotNow:
    if proposal.state != Proposal.STATE_OPEN:
        return NotNow("OUTDATED", f"This was proposed, and nothing was done. {_how_it_ended(proposal)}")
    office, name = ROLE.label(proposal.office), proposal.proposal_id
    message = f"Nothing has been done yet. {proposal.cause} It waits as {name}, for a second person of the {office}."
    return NotNow("NEEDS_SECOND_PERSON", message, [("proposal_id", name)])


class SecondPerson:
    def __init__(
        self,
        service: str,
        database: Database,
        clock: Clock,
        above_php: Decimal | None,
        count: Callable[[Count], Counted],
        audit: Audit,
    ) -> None:
        self.prefix = f"PROPOSAL-{service[0].upper()}"
        self.limit_centavos = None if above_php is None else to_centavos(above_php)
        self._database, self._clock, self._count, self._audit = database, clock, count, audit
        self._steps: dict[str, Step] = {}
        self._unguarded: dict[str, Callable[[Any, Any], Any]] = {}

    def guard(self, servicer: object, step: Step) -> None:
        """Put this in front of one of a servicer's RPCs, before that is added to a server."""
        self._steps[step.rpc], self._unguarded[step.rpc] = step, getattr(servicer, step.rpc)
        if self.limit_centavos is not None:
            setattr(servicer, step.rpc, lambda request, context: self._take_or_propose(step, request, context))

    def _take_or_propose(self, step: Step, request: Any, context: Any) -> Any:
        if (answered := self._database.replay(request, step.response_type)) is not None:
            return answered
        with self._database.read() as session:
            earlier = self._proposed_by(session, step, request)
        if earlier:
            raise _awaiting(self.as_it_stands(earlier).proposal)
        try:
            return self._plan_and_count(step, request, context)
        except Refusal:
            # A repeat of this very request may be what now stands in its way.
            if (answered := self._database.replay(request, step.response_type)) is None:
                raise
            return answered

    def _plan_and_count(self, step: Step, request: Any, context: Any) -> Any:
        assert self.limit_centavos is not None
        plan, limit = step.plan(request), self.limit_centavos
        if plan.centavos is None:
            raise _awaiting(self._propose(step, request, plan, "What it moves is unknown, or has no limit."))
        count = Count(str(uuid.uuid4()), step.office, person_id(caller()), plan.billing_period, plan.centavos, limit)
        is_within_the_limit, earlier = self._count(count) if plan.centavos else Counted(True, 0)
        if not is_within_the_limit:
            with_earlier = f", after {_pesos(earlier)} in earlier steps in {plan.billing_period}" * bool(earlier)
            cause = f"It moves {_pesos(plan.centavos)}{with_earlier}, and one person may move {_pesos(limit)} alone."
            raise _awaiting(self._propose(step, request, plan, cause))
        return self._take_alone(step, request, plan.preview.preview_token, count, context)

    def _take_alone(self, step: Step, request: Any, token: str, count: Count, context: Any) -> Any:
        is_taken = False

        def answer(session: Session, response: Any) -> None:
            nonlocal is_taken
            if self._proposed_by(session, step, request) or has_answer(session, caller().party, request):
                raise out_of_order("The same request has just been sent twice. The other one counts.")
            keep_answer(session, caller().party, request, response)
            is_taken = True

        try:
            return self._take_as_previewed(step, request, token, answer, context)
        finally:
            # If this fails, or the replica stops, the step stays counted. That errs on the safe side.
            if count.centavos and not is_taken:
                with if_reachable():
                    self._count(count._replace(centavos=0))

    def _take_as_previewed(self, step: Step, request: Any, token: str, also: Alongside, context: Any) -> Any:
        """The token makes it another request, so it goes under another id, and `also` answers the first one."""
        as_previewed = _with(_held_to(request, token), request_id=str(uuid.uuid4()))
        with alongside(as_previewed.request_id, also):
            return self._unguarded[step.rpc](as_previewed, context)

    def _proposed_by(self, session: Session, step: Step, request: Any) -> Stored | None:
        found = proposals.find(
            session, PROPOSALS.c.party == caller().party, PROPOSALS.c.request_id == request.request_id
        )
        if found and (found[0].rpc != step.rpc or self.request_of(session, found[0]) != request):
            raise reused(request.request_id)
        return found[0] if found else None

    def _open_twin(self, step: Step, request: Any) -> Stored | None:
        """Return the caller's open proposal of the same step, on the same terms."""
        with self._database.read() as session:
            twins = [
                each
                for each in proposals.find(session, PROPOSALS.c.is_open, PROPOSALS.c.rpc == step.rpc)
                if each.proposal.person_id == person_id(caller())
                and _terms_of(self.request_of(session, each)) == _terms_of(request)
            ]
        return next((each for each in map(self.as_it_stands, twins) if each.is_open), None)

    def _propose(self, step: Step, request: Any, plan: Plan, cause: str) -> Proposal:
        if twin := self._open_twin(step, request):
            return twin.proposal
        (preview := any_pb2.Any()).Pack(plan.preview)
        with self._database.write() as session:
            if has_answer(session, caller().party, request):
                raise reused(request.request_id)
            if earlier := self._proposed_by(session, step, request):
                return earlier.proposal
            number = proposals.next_number(session)
            proposal = Proposal(
                proposal_id=f"{self.prefix}{number}",
                state=Proposal.STATE_OPEN,
                office=ROLE.number(step.office),
                billing_period=plan.billing_period,
                case_id=plan.case_id,
                step=plan.step,
                reason=getattr(request, "reason", "").strip(),
                amount_php="" if plan.centavos is None else php(plan.centavos),
                cause=cause,
                party=caller().party,
                person=caller().person,
                person_id=person_id(caller()),
                create_time=timestamp(self._clock()),
                attachment_names=[each.file_name for each in getattr(request, "attachments", ())],
            )
            stored = Stored(number, proposal, step.rpc, plan.preview.preview_token)
            proposals.add(session, stored, request.request_id, request.SerializeToString(), preview)
            self._audit(session, proposal, "PROPOSAL_MADE")
        return proposal

    def request_of(self, session: Session, stored: Stored) -> Any:
        return self._steps[stored.rpc].request_type.FromString(proposals.request_of(session, stored))

    def as_it_stands(self, stored: Stored) -> Stored:
        """Let a proposal lapse if its preview no longer holds. While that cannot be told, it stays open."""
        if not stored.is_open or not (step := self._steps.get(stored.rpc)):
            return stored
        with self._database.read() as session:
            request = _held_to(self.request_of(session, stored), stored.token)
            preview = proposals.preview_of(session, stored)
        try:
            with if_reachable():
                _ = step.check(request, preview) if step.check else step.plan(request)
        except _REFUSED as refusal:
            return self._lapse(stored, refusal)
        return stored

    def _lapse(self, stored: Stored, refusal: Refusal) -> Stored:
        with self._database.write() as session:
            if (stored := proposals.numbered(session, stored.number)).is_open:
                self._end(session, stored, "LAPSED", reason=str(refusal).removesuffix(" Look again."))
        return stored

    def _end(self, session: Session, stored: Stored, state: str, person: str = "", reason: str = "") -> None:
        proposal = stored.proposal
        proposal.state, proposal.end_person, proposal.end_reason = _STATE.number(state), person, reason
        proposal.end_time.FromMilliseconds(self._clock())
        proposals.save(session, stored)
        self._audit(session, proposal, f"PROPOSAL_{state}")

    def _still_open(self, session: Session, number: int) -> Stored:
        if not (stored := proposals.numbered(session, number)).is_open:
            raise NotNow("OUTDATED", _how_it_ended(stored.proposal))
        return stored

    def reject(self, session: Session, number: int, reason: str) -> Proposal:
        stored = self._still_open(session, number)
        is_own = stored.proposal.person_id == person_id(caller())
        self._end(session, stored, "WITHDRAWN" if is_own else "REJECTED", caller().person, reason)
        return stored.proposal

    def approve(self, number: int, answer: Callable[[Session, Proposal], None], context: Any) -> None:
        """Take a proposed step in both people's names. `answer` is called in its transaction."""
        with self._database.read() as session:
            stored = self._still_open(session, number)
            request, proposal, second = self.request_of(session, stored), stored.proposal, caller()
        if proposal.person_id == person_id(second):
            as_one = " All certificates that name no person count as one." * (not second.subject)
            raise Denied("SAME_PERSON", f"You proposed {proposal.proposal_id}, so a colleague must approve it.{as_one}")
        # A step that takes a token checks it itself, under the lock.
        if not hasattr(request, "preview_token") and not (stored := self.as_it_stands(stored)).is_open:
            raise NotNow("OUTDATED", _how_it_ended(stored.proposal))

        def end(session: Session, response: Any) -> None:
            with acting_as(second):
                self._end(session, approved := self._still_open(session, number), "APPROVED", second.person)
            if not has_answer(session, proposal.party, request):
                keep_answer(session, proposal.party, request, response)
            answer(session, approved.proposal)

        both = f"{_named(proposal.party, proposal.person)}, approved by {_named(second.party, second.person)}"
        try:
            with acting_as(replace(second, party=proposal.party, person=both)):
                self._take_as_previewed(self._steps[stored.rpc], request, stored.token, end, context)
        except _REFUSED as refusal:
            raise NotNow("OUTDATED", _how_it_ended(self._lapse(stored, refusal).proposal)) from None
