"""The monitoring cycle (ASMM section 7) as two state machines, and its deadlines."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta

from asmon_compliance._rules.parameters import Rules
from asmon_kit.errors import out_of_order
from asmon_kit.market.receipt import receipt_time, request_deadline
from asmon_kit.market.time import DAY_MS, ONE_DAY, BillingPeriod, day_end, day_of
from asmon_kit.market.working_days import add_working_days


@dataclass(frozen=True)
class Machine:
    steps: Mapping[str, Mapping[str, str]]
    """For each step, the states it may be taken in and the state that each leads to."""
    situations: Mapping[str, str]
    """For each state, what must come next."""

    def allows(self, state: str, step: str) -> bool:
        return state in self.steps[step]

    def after(self, state: str, step: str) -> str:
        if not self.allows(state, step):
            raise out_of_order(f"Cannot {step} now: {self.situations[state]}.")
        return self.steps[step][state]


_BEFORE_CONSOLIDATION = ("FLAGGING", "FURNISHED", "FEEDBACK_GIVEN", "FEEDBACK_LAPSED")
_AFTER_STATEMENT = ("NOTIFIED", "REPORTED", "CLOSED")

CYCLE = Machine(
    {
        "flag breaches": {state: state for state in _BEFORE_CONSOLIDATION},
        "furnish the results": dict.fromkeys(_BEFORE_CONSOLIDATION, "FURNISHED"),
        "give feedback": dict.fromkeys(_BEFORE_CONSOLIDATION[1:], "FEEDBACK_GIVEN"),
        "let feedback lapse": {"FURNISHED": "FEEDBACK_LAPSED"},
        "consolidate": dict.fromkeys(
            ("FEEDBACK_GIVEN", "FEEDBACK_LAPSED", "CONSOLIDATED", *_AFTER_STATEMENT), "CONSOLIDATED"
        ),
        "note the statement": {"CONSOLIDATED": "NOTIFIED"},
        "note the last report": {"NOTIFIED": "REPORTED"},
        "note the final statement": {"REPORTED": "CLOSED"},
    },
    {
        "FLAGGING": "the ECO must first furnish the results to the SO",
        "FURNISHED": "the SO's feedback must come first, or the date for it must pass",
        "FEEDBACK_GIVEN": "the ECO must first consolidate",
        "FEEDBACK_LAPSED": "the ECO must first consolidate",
        "CONSOLIDATED": "the verdicts are consolidated, and the MO's statement must come next",
        **dict.fromkeys(
            _AFTER_STATEMENT, "the verdicts are consolidated; a correction takes a new run and a new consolidation"
        ),
    },
)

_WHILE_GATHERING = {"REQUESTED": "REQUESTED", "DECIDED": "DECIDED", "LATE_REQUEST": "LATE_REQUEST"}

CASE = Machine(
    {
        "serve the notice": {"AWAITING_NOTICE": "OPEN"},
        "accept the notice": {"OPEN": "ACCEPTED"},
        "let the time to file lapse": {"OPEN": "LAPSED"},
        "file a request": {"OPEN": "REQUESTED", "LAPSED": "LATE_REQUEST", "LATE_REQUEST": "LATE_REQUEST"},
        "add to the request": {"REQUESTED": "REQUESTED", "DECIDED": "DECIDED", "LATE_REQUEST": "LATE_REQUEST"},
        "claim more intervals": {"REQUESTED": "REQUESTED", "DECIDED": "REQUESTED"},
        "withdraw the request": {"REQUESTED": "OPEN", "DECIDED": "OPEN"},
        "take the acceptance back": {"ACCEPTED": "OPEN"},
        "recall the case": {"AWAITING_NOTICE": "RECALLED"},
        "supersede the report": {"REPORTED": "REPORTED"},
        "admit a late request": {"LATE_REQUEST": "REQUESTED"},
        "decide the request": {"REQUESTED": "REQUESTED", "DECIDED": "DECIDED"},
        "comment on the request": {"REQUESTED": "REQUESTED", "DECIDED": "DECIDED"},
        "ask about the request": _WHILE_GATHERING,
        "enter a second opinion": _WHILE_GATHERING,
        "note the last decision": {"REQUESTED": "DECIDED"},
        "issue the report": dict.fromkeys(("ACCEPTED", "LAPSED", "LATE_REQUEST", "DECIDED"), "REPORTED"),
    },
    {
        "AWAITING_NOTICE": "the MO must first serve the statement and the Notice of Breach",
        "OPEN": "the provider must first file a request or accept the notice, or its time to file must pass",
        "ACCEPTED": "the provider has accepted the notice, and the report must come next",
        "LAPSED": "no request came in time, and the report must come next",
        "LATE_REQUEST": "the request was late, and the ECO must first admit it or issue the report",
        "REQUESTED": "a request is filed, and the ECO must first decide each of its intervals",
        "DECIDED": "the request is decided, and the report must come next",
        "REPORTED": "the report has been issued",
        "RECALLED": "the period was consolidated again before its notice was served, so the case is void",
    },
)


def _after_business_days(day: date, count: int, rules: Rules) -> int:
    if rules.business_days == "working":
        return day_end(add_working_days(day, count, rules.extra_holidays))
    return day_end(day + timedelta(days=count))


def results_due(period: BillingPeriod, rules: Rules) -> int:
    """Return when the results are due to the SO (7.2.2). August 2024 has these three dates:

    >>> from asmon_compliance._rules.rulebook import AMENDED, built_in
    >>> from asmon_kit.market.time import deadline_text
    >>> for due in (results_due, consolidation_due, report_due):
    ...     print(deadline_text(due(BillingPeriod(2024, 8), built_in(AMENDED).rules)))
    24:00 on 19 September 2024
    24:00 on 25 September 2024
    24:00 on 30 October 2024
    """
    return _after_business_days(period.last_day, rules.results_due_business_days, rules)


def consolidation_due(period: BillingPeriod, rules: Rules) -> int:
    """Return when consolidation is due (7.2.3)."""
    return day_end(period.plus(1).last_day.replace(day=rules.consolidation_day_of_month))


def feedback_due(period: BillingPeriod, furnish_ms: int | None, rules: Rules) -> int:
    """7.2.6: the SO's feedback lapses when consolidation is due, but not before it has had its days."""
    return max(consolidation_due(period, rules), (furnish_ms or 0) + rules.feedback_min_days * DAY_MS)


def report_due(period: BillingPeriod, rules: Rules) -> int:
    """Return when the reports are due, counted from the end of the calendar month (7.6.1)."""
    return _after_business_days(period.plus(1).last_day.replace(day=1) - ONE_DAY, rules.report_due_business_days, rules)


def statement_due(consolidate_ms: int, rules: Rules) -> int | None:
    """Return when the preliminary statement is due (7.3.1)."""
    return (
        None
        if rules.statement_due_days == "none"
        else day_end(day_of(consolidate_ms) + timedelta(days=rules.statement_due_days))
    )


def receipt(served_ms: int, opened_ms: list[int], rules: Rules) -> int:
    """Return the time of receipt: the first download or acknowledgement, and at the latest a set time after service."""
    return receipt_time(served_ms, opened_ms, rules.deemed_receipt_days)


def request_due(receipt_ms: int, rules: Rules) -> int:
    """Return when a request for reassessment is due (7.4.1)."""
    return request_deadline(receipt_ms, rules.request_due_days)


def decision_due(request_ms: int, rules: Rules) -> int:
    """Return when the ECO's ruling on a request is due (7.5.3)."""
    return day_end(day_of(request_ms) + timedelta(days=rules.decision_due_days))
