"""A question is something that awaits a party's word. All of this is our reading.

The queue, the deadlines, what a filter selects and the buttons on a page all follow from these classes.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from asmon_compliance._rules.model import BREACH, REVIEW
from asmon_compliance._rules.process.standing import State


class Action(StrEnum):
    ASSESS = "ASSESS"
    FURNISH = "FURNISH"
    GIVE_FEEDBACK = "GIVE_FEEDBACK"
    CONSOLIDATE = "CONSOLIDATE"
    FIND_COMPLIANT = "FIND_COMPLIANT"
    FIND_BREACH = "FIND_BREACH"
    DECIDE_FOR_THE_CERTIFICATION = "DECIDE_FOR_THE_CERTIFICATION"
    END_A_LASTING_DECISION = "END_A_LASTING_DECISION"
    ANSWER = "ANSWER"
    REPORT_BREACH = "REPORT_BREACH"
    FILE_REQUEST = "FILE_REQUEST"
    FILE_LATE_REQUEST = "FILE_LATE_REQUEST"
    ACCEPT_NOTICE = "ACCEPT_NOTICE"
    RETRACT_ACCEPTANCE = "RETRACT_ACCEPTANCE"
    CLAIM_MORE = "CLAIM_MORE"
    ADD_EVIDENCE = "ADD_EVIDENCE"
    WITHDRAW_REQUEST = "WITHDRAW_REQUEST"
    ADMIT_REQUEST = "ADMIT_REQUEST"
    RULE = "RULE"
    COMMENT = "COMMENT"
    ASK = "ASK"
    REPLY = "REPLY"
    ISSUE_REPORT = "ISSUE_REPORT"
    SUPERSEDE_REPORT = "SUPERSEDE_REPORT"
    ISSUE_STATEMENT = "ISSUE_STATEMENT"
    SET_PENALTY_SCHEDULE = "SET_PENALTY_SCHEDULE"
    REVIEW_PENALTY = "REVIEW_PENALTY"
    DECIDE_CLAIM = "DECIDE_CLAIM"
    ADJUST_CLAIM = "ADJUST_CLAIM"
    SUBMIT_DATA = "SUBMIT_DATA"
    PUBLISH_INSTRUCTION_REPORT = "PUBLISH_INSTRUCTION_REPORT"
    REFER_DISCREPANCY = "REFER_DISCREPANCY"
    VALIDATE_DISCREPANCY = "VALIDATE_DISCREPANCY"
    APPROVE_PROPOSAL = "APPROVE_PROPOSAL"
    REJECT_PROPOSAL = "REJECT_PROPOSAL"
    PUBLISH_NETWORK_REPORT = "PUBLISH_NETWORK_REPORT"


class Kind(StrEnum):
    """What a question is about. The first seven are about intervals, and await the ECO."""

    REQUEST = "REQUEST"
    DISPUTE = "DISPUTE"
    ANSWER = "ANSWER"
    REPORT = "REPORT"
    REVIEW = "REVIEW"
    DOUBT = "DOUBT"
    LATE_REQUEST = "LATE_REQUEST"
    FLAG = "FLAG"
    INQUIRY = "INQUIRY"
    PERIOD_STEP = "PERIOD_STEP"
    FEEDBACK = "FEEDBACK"
    STATEMENT = "STATEMENT"
    CASE_STEP = "CASE_STEP"
    PENALTY = "PENALTY"
    CLAIM = "CLAIM"
    DATA = "DATA"
    DISCREPANCY = "DISCREPANCY"
    PARKED_JOB = "PARKED_JOB"
    PROPOSAL = "PROPOSAL"
    PUBLICATION = "PUBLICATION"


DECISIONS = (Action.FIND_COMPLIANT, Action.FIND_BREACH)
PICKED_BY_ANY_FILTER = frozenset({Kind.DISPUTE, Kind.REPORT, Kind.REVIEW})
"""A doubt or an answer leaves the rules' breach standing, so a filter picks one only if it asks for that."""

OPEN_TO_A_WORD = (State.FLAGGED, State.UNDECIDED)
"""Until a case holds an interval, its provider may answer it and the SO may dispute it."""


@dataclass(frozen=True)
class Question:
    kind: Kind
    owed_by: str
    """A role."""
    billing_period: str
    cause: str
    """What is to be done, and why."""
    actions: tuple[Action, ...] = ()
    """Those that would meet it, and that can be taken now."""
    clause: str = ""
    due_ms: int | None = None
    earliest_due_ms: int | None = None
    """What the deadline would become if the documents behind it were opened now."""
    waits_for: str = ""
    """Why no action can be taken yet."""
    case_id: str = ""
    provider: str = ""
    subject_id: str = ""
    interval_count: int = 0
    centavos: int | None = None
    warning: str = ""
    asks: Action | None = None
    """The first of its actions. It stays when they are narrowed to those that can be taken now."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "asks", self.asks or next(iter(self.actions), None))


class Finding(NamedTuple):
    """An interval that is or may be in breach today, and when each party last spoke of it. A time is 0 for never."""

    outcome: str
    """By the rules."""
    is_in_doubt: bool = False
    is_reported_by_the_so: bool = False
    decided_ms: int = 0
    """Only a decision that still holds counts."""
    disputed_ms: int = 0
    """Only the SO's last word counts."""
    is_disputed_in_this_round: bool = False
    answered_ms: int = 0
    """Only an answer by its owner of today counts."""

    @property
    def questions(self) -> list[Kind]:
        """Return what awaits the ECO's decision, the weightiest first.

        >>> Finding("REVIEW", answered_ms=5).questions
        [<Kind.ANSWER: 'ANSWER'>, <Kind.REVIEW: 'REVIEW'>]
        >>> Finding("REVIEW", answered_ms=5, decided_ms=6).questions
        []
        """
        found = []
        if self.is_disputed_in_this_round and self.disputed_ms > self.decided_ms:
            found.append(Kind.DISPUTE)
        if self.answered_ms > self.decided_ms:
            found.append(Kind.ANSWER)
        if not self.decided_ms and self.outcome != BREACH:
            found.append(Kind.REPORT if self.is_reported_by_the_so else Kind.REVIEW)
        elif not self.decided_ms and self.is_in_doubt:
            found.append(Kind.DOUBT)
        return found

    @property
    def is_open_to_a_decision(self) -> bool:
        """The ECO cannot overrule a breach by the rules unless something has put it in question."""
        return (
            self.outcome != BREACH or self.is_in_doubt or bool(self.decided_ms or self.disputed_ms or self.answered_ms)
        )

    @property
    def is_only_reported(self) -> bool:
        """Only the SO has found fault with it so far."""
        return self.outcome not in (BREACH, REVIEW) and not self.decided_ms

    def still_before_the_eco(self, state: State, has_a_ruling: bool) -> list[Kind]:
        """Return its questions, given how far its case has come.

        A consolidation closes a doubt. An answer stays until the ECO has decided, ruled or reported on the interval.
        """
        if not (questions := self.questions):
            return []
        is_closed = {Kind.DOUBT: state != State.FLAGGED, Kind.ANSWER: has_a_ruling or state == State.CONFIRMED}
        return [kind for kind in questions if not is_closed.get(kind)]
