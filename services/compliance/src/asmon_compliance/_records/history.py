"""Reads a period's rounds and cases into the model of standing, for the resource-days that a step selects."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property

from sqlmodel import Session

from asmon.settlement.v1.settlement_pb2 import Findings
from asmon_compliance._records import rounds, today
from asmon_compliance._records.case_intervals import CaseIntervals
from asmon_compliance._records.cases import cases_of
from asmon_compliance._rules.process.case import Case
from asmon_compliance._rules.process.standing import Ending, History, Notification
from asmon_compliance._runs.resource_days import ResourceDay, by_resource, days_of, resources_of
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import CycleRow
from asmon_kit.data import breaches
from asmon_kit.data.breaches import KEY
from asmon_kit.messages.wire import Key


class PeriodHistory:
    """One period's rounds and cases. It reads their headers once, so make a new one for each call."""

    def __init__(self, session: Session, billing_period: str, recalling: int = 0) -> None:
        """`recalling` is a round that is taken as recalled, as it is about to be."""
        self._session, self._period, self._recalling = session, billing_period, recalling

    @cached_property
    def cases(self) -> dict[str, Case]:
        return {case.case_id: case for case in cases_of(self._session, self._period)}

    @cached_property
    def intervals(self) -> CaseIntervals:
        return CaseIntervals(self._session, self._period)

    @cached_property
    def _rounds(self) -> list[Findings]:
        return rounds.headers_of(self._session, self._period)

    @property
    def first_round(self) -> int:
        return self.on(()).first_round

    def on(self, days: Collection[ResourceDay]) -> History[Key]:
        """Return the history of every interval of some resource-days."""
        by_case = self.intervals.by_case(days) if days and self._rounds else {}
        notifications = [
            self.cases[case_id].notification(*each)
            for case_id, own in by_case.items()
            if case_id in self.cases
            for each in own.items()
        ]
        # Only a round after a notification can end it, so no earlier one is read.
        earliest = min((each.round for each in notifications), default=None)
        providers = {
            header.round: self._providers_in(header, days) if earliest and header.round > earliest else {}
            for header in self._rounds
        }
        recalled = {self._recalling, *(header.replaces_round for header in self._rounds)}
        history = History(providers, notifications, recalled)
        ended_lifts = {each: end for each in notifications if each.is_lifted and (end := history.ending(each))}
        if not (back := self._back_on_the_same_evidence(ended_lifts)):
            return history
        revived = (replace(each, is_back_on_the_same_evidence=True) if each in back else each for each in notifications)
        return History(providers, revived, recalled)

    def _back_on_the_same_evidence(self, ended_lifts: Mapping[Notification[Key], Ending]) -> set[Notification[Key]]:
        """Return the lifts whose breach is found today on the evidence of a round in which they held."""
        if not ended_lifts:
            return set()
        days = days_of(each.interval for each in ended_lifts)

        def evidence_in(run_id: str) -> dict[tuple[str, Key], str]:
            found = today.findings_on(self._session, find_run(self._session, run_id), days)
            return {(row["provider"], key): row["evidence_digest"] for key, row in found.items()}

        if not (now := evidence_in(self._session.get_one(CycleRow, self._period).run_id)):
            return set()
        by_round = {header.round: evidence_in(header.run_id) for header in self._rounds}
        return {
            each
            for each, ending in ended_lifts.items()
            if (evidence := now.get(whose := (each.provider, each.interval)))
            and any(by_round[number].get(whose) == evidence for number in range(each.round, ending.round))
        }

    def _providers_in(self, header: Findings, days: Collection[ResourceDay]) -> dict[Key, str]:
        rows = breaches.joined(rounds.breaches_of(self._session, header, resources_of(days)), [*KEY, "provider"])
        rows = breaches.on_days(rows, {day for _, day in days})
        return dict(zip(breaches.keys_of(rows), rows["provider"], strict=True))

    def held_by(self, case: Case, days: Collection[ResourceDay]) -> set[Key]:
        """Return the intervals that a case still has: no later round has cleared them, or given them to another."""
        held: set[Key] = set()
        for past in map(self.on, by_resource(days)):
            held |= {each.interval for each in past.in_case(case.case_id) if past.holds(each)}
        return held

    def _may_have_lost_some(self, case: Case) -> bool:
        return case.is_over or any(header.round > case.round for header in self._rounds)

    def holds_any(self, case: Case) -> bool:
        if not self._may_have_lost_some(case):
            return True
        return any(self.held_by(case, [day]) for day in sorted(self.intervals.days(case.case_id)))

    def awaits_ruling(self, case: Case) -> bool:
        """Tell whether an interval that a case still has is claimed, and has no ruling."""
        days = self.intervals.days(case.case_id, awaiting_a_ruling=True)
        if not self._may_have_lost_some(case):
            return bool(days)
        for day in sorted(days):
            own = self.intervals.of(case, [day])
            if any(own[key].awaits_ruling for key in self.held_by(case, [day])):
                return True
        return False
