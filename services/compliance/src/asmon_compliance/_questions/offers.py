"""Tells what can be done now in a period or a case, by trying each step's own checks on a copy.

So a page cannot offer what its step refuses, and an obstacle is given in the very words of the refusal.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

from asmon.ingest.v1 import ingest_pb2
from asmon_compliance._cases import gathering, reporting
from asmon_compliance._cycle import consolidation, furnishing, pending
from asmon_compliance._overview.stored import mostly_stored
from asmon_compliance._overview.summaries import Alike, Summary
from asmon_compliance._platform import Platform
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act, last_day_to_assess
from asmon_compliance._rules.process.case import Case
from asmon_compliance._rules.process.cycle import CYCLE
from asmon_compliance._rules.process.questions import Action, Question
from asmon_compliance._runs.resource_days import ResourceDay
from asmon_compliance._runs.staleness import stale_results
from asmon_compliance._tables import CycleRow
from asmon_kit.calling.client import if_reachable
from asmon_kit.errors import NotNow, out_of_order
from asmon_kit.security.identity import caller

IN_A_PERIOD = {"ECO": (Action.ASSESS, Action.FURNISH, Action.CONSOLIDATE), "SO": (Action.GIVE_FEEDBACK,)}
IN_A_CASE = {
    "ASP": (
        Action.FILE_REQUEST,
        Action.FILE_LATE_REQUEST,
        Action.ACCEPT_NOTICE,
        Action.RETRACT_ACCEPTANCE,
        Action.CLAIM_MORE,
        Action.ADD_EVIDENCE,
        Action.WITHDRAW_REQUEST,
        Action.REPLY,
    ),
    "ECO": (Action.ADMIT_REQUEST, Action.RULE, Action.ASK, Action.ISSUE_REPORT, Action.SUPERSEDE_REPORT),
    "SO": (Action.COMMENT, Action.REPLY),
}


class Offers:
    """The caller's actions in one period. It may ask other services, so no lock may be held."""

    def __init__(self, platform: Platform, act: Act, absent: set[str]) -> None:
        """`absent` gains the services that could not be asked. What only they could refuse is offered."""
        self._platform, self._act, self._absent = platform, act, absent
        self.history = PeriodHistory(act.session, str(act.period))

    @cached_property
    def stale_days(self) -> Collection[ResourceDay]:
        """Return the resource-days whose data has been revised since the period's run."""
        with if_reachable(self._absent):
            return stale_results(self._platform, self._act.session, self._act.run()).keys()
        return ()

    @cached_property
    def _plants(self) -> Sequence[Summary]:
        summary = mostly_stored(self._platform, self._act.session, self._act.cycle(), caller().provider)
        return summary.sum_changed_days(None).plants()

    def obstacle(self, action: Action, case: Case | None = None) -> str:
        """Return why an action would be refused now, or nothing if it would not."""
        try:
            with if_reachable(self._absent):
                if case:
                    self._try_in_a_case(action, replace(case))
                else:
                    self._try_in_the_period(action)
        except NotNow as refusal:
            return str(refusal)
        return ""

    def narrowed(self, question: Question) -> Question:
        """Keep those of a question's actions that can be taken now. With none left, say what it waits for."""
        obstacles = {each: self.obstacle(each, self.history.cases.get(question.case_id)) for each in question.actions}
        actions = tuple(action for action, obstacle in obstacles.items() if not obstacle)
        return replace(question, actions=actions, waits_for="" if actions else next(iter(obstacles.values()), ""))

    def _try_in_the_period(self, action: Action) -> None:
        act = self._act
        if action in (Action.FURNISH, Action.CONSOLIDATE) and self.stale_days:
            raise pending.must_assess_again(act.cycle())
        match action:
            case Action.ASSESS:
                has_begun = act.session.get(CycleRow, str(act.period)) is not None
                extent = None if has_begun else self._platform.data.GetExtent(ingest_pb2.GetExtentRequest())
                last_day_to_assess(act, extent.scheduled_days if extent else ())
            case Action.FURNISH:
                furnishing.require_turn(act)
            case Action.GIVE_FEEDBACK:
                CYCLE.after(act.cycle().state, "give feedback")
            case Action.CONSOLIDATE:
                consolidation.require_owners_and_prices(act, self._platform, consolidation.require_turn(act))

    def _try_in_a_case(self, action: Action, case: Case) -> None:
        act, now_ms = self._act, self._act.now_ms
        case.follow_clock(now_ms)
        match action:
            case Action.FILE_REQUEST | Action.FILE_LATE_REQUEST:
                case.take_step("file a request")
                if action == Action.FILE_REQUEST:
                    case.require_time_left(now_ms, "file a request")
                _require(case.has_late_request == (action == Action.FILE_LATE_REQUEST), "There is still time to file.")
                _require(self.history.holds_any(case), "A later round has taken every interval out of this case.")
            case Action.ACCEPT_NOTICE:
                case.take_step("accept the notice")
            case Action.RETRACT_ACCEPTANCE:
                case.take_acceptance_back(now_ms)
            case Action.CLAIM_MORE:
                case.claim_more(now_ms)
                _require(
                    any(each.is_claimable for each in self._groups_in(case)), "Every breach in this case is claimed."
                )
            case Action.ADD_EVIDENCE:
                case.add_evidence(now_ms)
            case Action.WITHDRAW_REQUEST:
                case.withdraw_request(now_ms)
            case Action.ADMIT_REQUEST:
                case.admit_late_request(now_ms, act.rules)
            case Action.RULE:
                case.take_step("decide the request")
                _require(self.history.awaits_ruling(case), "No interval awaits a ruling.")
            case Action.COMMENT:
                case.take_step("comment on the request")
                _require(
                    any(each.is_being_reassessed for each in self._groups_in(case)),
                    "No claimed interval is still in this case.",
                )
            case Action.ASK:
                case.take_step("ask about the request")
            case Action.REPLY:
                gathering.questions_to_the_caller(act, case)
            case Action.ISSUE_REPORT | Action.SUPERSEDE_REPORT:
                is_first = action == Action.ISSUE_REPORT
                may_have_been_cleared = any(case.case_id in plant.cleared_case_ids for plant in self._plants)
                (reporting.ready_to_report if is_first else reporting.ready_to_supersede)(
                    act, case, may_have_been_cleared
                )
                reporting.require_unrevised(act.session, case, act.cycle().run_id, self.stale_days)

    def _groups_in(self, case: Case) -> list[Alike]:
        return [group.alike for plant in self._plants for group in plant.groups if group.alike.case_id == case.case_id]


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise out_of_order(otherwise)
