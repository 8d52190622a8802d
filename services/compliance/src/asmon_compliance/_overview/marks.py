"""Tells which resource-days have changed since a period's summaries were stored.

No step has to say what it has changed. A mark notes how far each of the tables under the summaries had come, and the
rows after it name the resource-days that must be summed again.
"""

from pydantic import BaseModel, ValidationError
from sqlmodel import Session, col, func, select

from asmon_compliance._records import case_intervals, feedback
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._runs import resource_days
from asmon_compliance._runs.builds import THIS_BUILD
from asmon_compliance._runs.resource_days import ResourceDay, read_days
from asmon_compliance._tables import AuditRow, CycleRow, DaySummaryRow, RunRow, SummaryMarkRow


class Mark(BaseModel):
    """How far the tables under a period's summaries had come."""

    build: str
    run_number: int
    round: int
    statement_count: int
    last_decision: int
    last_feedback: int
    last_answer: int
    last_case_change: int
    cases: dict[str, str]
    """For each case, what of it bears on all its intervals."""


def _case_marks(session: Session, history: PeriodHistory) -> dict[str, str]:
    # An earlier release notes no change to a case's intervals, but it audits each step.
    earlier = list(history.intervals.of_earlier_releases)
    last_steps = select(col(AuditRow.case_id), func.max(AuditRow.id)).where(col(AuditRow.case_id).in_(earlier))
    last_step_of = dict(session.exec(last_steps.group_by(col(AuditRow.case_id))).all()) if earlier else {}
    as_a_whole = {"ACCEPTED": "OPEN", "LAPSED": "OPEN", "DECIDED": "REQUESTED"}
    return {
        case_id: f"{as_a_whole.get(case.state, case.state)} {last_step_of.get(case_id, '')}"
        for case_id, case in history.cases.items()
    }


def current_mark(session: Session, cycle: CycleRow, run: RunRow, history: PeriodHistory) -> Mark:
    return Mark(
        build=THIS_BUILD,
        run_number=run.number,
        round=cycle.round,
        statement_count=cycle.audited_statements,
        last_decision=resource_days.last_decision_number(session),
        last_feedback=feedback.last_feedback_number(session),
        last_answer=feedback.last_answer_number(session),
        last_case_change=case_intervals.last_change_number(session, cycle.billing_period),
        cases=_case_marks(session, history) if cycle.round else {},
    )


def stored_mark(session: Session, billing_period: str) -> str:
    """Return it as JSON. It is empty where none is stored, and another release's may not be readable."""
    return session.exec(select(col(SummaryMarkRow.mark)).filter_by(billing_period=billing_period)).first() or ""


def days_changed(session: Session, run: RunRow, history: PeriodHistory, stored: str, now: Mark) -> set[ResourceDay]:
    try:
        then = Mark.model_validate_json(stored)
    except ValidationError:
        then = None
    if then == now:
        return set()
    period, intervals = run.billing_period, history.intervals
    if then is None or (then.build, then.round) != (now.build, now.round):
        summed = select(col(DaySummaryRow.resource_name), col(DaySummaryRow.day)).filter_by(billing_period=period)
        return resource_days.assessed_days(session, run) | intervals.days() | read_days(session, summed)
    days = resource_days.differing_days(session, then.run_number, now.run_number)
    days |= resource_days.days_decided_since(session, run, then.last_decision)
    days |= case_intervals.days_changed_since(session, period, then.last_case_change)
    if then.last_feedback != now.last_feedback:
        days |= feedback.days_with_feedback(session, period, then.last_feedback)
    if then.last_answer != now.last_answer:
        days |= feedback.days_answered(session, period, then.last_answer)
    for case_id, case_mark in now.cases.items():
        if then.statement_count != now.statement_count or then.cases.get(case_id) != case_mark:
            days |= intervals.days(case_id)
    return days
