"""Foresees the penalty of a report that compliance is about to issue."""

import hashlib
from collections.abc import Sequence
from functools import cache, partial

from sqlmodel import Session

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.market.money import parse_php, php
from asmon_kit.messages.wire import Key
from asmon_settlement._penalties.penalties import (
    FINED_ELSEWHERE,
    earlier_periods_in_breach,
    fined_cases,
    fined_in,
    lacking_schedule,
    reported_cases,
    unfined_outcomes,
    why_it_is_unsettled,
)
from asmon_settlement._penalties.schedules import EarlierCase, latest_schedule, schedule_for, under
from asmon_settlement._periods.basis import RevisedData
from asmon_settlement._periods.book import Book
from asmon_settlement._tables import PenaltyRow


class _Outlook:
    """What today's schedule counts beside a case: the provider's other cases, and its earlier periods in breach."""

    def __init__(self, session: Session, book: Book, request: pb.PricePenaltyRequest) -> None:
        self._request, self._schedule = request, schedule_for(session, request.billing_period)
        self._count_periods = cache(
            partial(earlier_periods_in_breach, session, request.provider, request.billing_period)
        )
        others = [case for case in fined_cases(session, book, request.provider) if case.case_id != request.case_id]
        self.fined = [case.as_an_earlier_one() for case in others]
        unfined = [
            outcome
            for outcome in unfined_outcomes(session)
            if (outcome.billing_period, outcome.provider) == (request.billing_period, request.provider)
            and outcome.case_id != request.case_id
        ]
        self._waiting = [case for case in reported_cases(session, unfined, {}) if case.facts.breach_count]

    def penalty(self, earlier: Sequence[EarlierCase]) -> pb.Penalty | None:
        if not (self._request.withheld_php and self._schedule):
            return None
        facts = pb.Penalty(
            breach_count=len(set(map(Key.of, self._request.keys))), withheld_php=self._request.withheld_php
        )
        return under(self._schedule, facts, earlier, self._count_periods)

    def eventual_php(self) -> str:
        """Return the most that it can come to, whether it is fined before or after the cases that now wait."""
        if not self._schedule:
            return ""
        with_the_waiting = list(self.fined)
        for case in self._waiting:
            with_the_waiting.append(case.as_an_earlier_one(case.under(self._schedule, with_the_waiting)))
        penalties = filter(None, map(self.penalty, (self.fined, with_the_waiting)))
        amounts = [abs(parse_php(each.penalty_php)) for each in penalties]
        return php(max(amounts)) if amounts else ""

    def history_digest(self) -> str:
        tiers = pb.PenaltySchedule.FromString(self._schedule.message).tiers if self._schedule else ()
        counted: list[object] = [self._count_periods()] if any(tier.min_earlier_periods for tier in tiers) else []
        counted += [(each.today.breach_count, each.today.withheld_php, each.issued.penalty_php) for each in self.fined]
        counted += [(case.facts.breach_count, case.facts.withheld_php) for case in self._waiting]
        return hashlib.sha256(repr(counted).encode()).hexdigest()[:8]


def foreseen(
    session: Session, request: pb.PricePenaltyRequest, revised_data: RevisedData | None = None
) -> pb.PricePenaltyResponse:
    """Return what the period's schedule would make of the report that a case is about to get."""
    keys, latest = set(map(Key.of, request.keys)), latest_schedule(session)
    response = pb.PricePenaltyResponse(schedule_number=latest.id if latest and latest.id else 0)
    if not (request.billing_period or keys):
        return response
    book, resources = Book(session, request.billing_period, revised_data), {key.resource_name for key in keys}
    outlook = _Outlook(session, book, request)
    response.history_digest = outlook.history_digest()
    response.is_fined_already = session.get(PenaltyRow, request.case_id) is not None
    if response.is_fined_already or not keys:
        return response
    penalty, response.eventual_php = outlook.penalty(outlook.fined), outlook.eventual_php()
    if request.case_id and (reason := why_it_is_unsettled(book, request.case_id, resources)):
        response.penalty.waiting_reason = reason
    elif fined_in(session, book, resources) & keys:
        response.penalty.waiting_reason = FINED_ELSEWHERE
    elif penalty:
        response.penalty.CopyFrom(penalty)
    else:
        response.penalty.waiting_reason, response.penalty.awaits_schedule = lacking_schedule(session), True
    return response
