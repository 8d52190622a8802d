"""The steps that are due in a period and its cases. Each comes with every action that could meet it."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

from sqlmodel import Session, col, select

from asmon_compliance._platform import Platform
from asmon_compliance._records import case_entries, periods
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._records.words import warning_of_a_whole_dispute
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.case import Case
from asmon_compliance._rules.process.questions import Action, Kind, Question
from asmon_compliance._tables import CycleRow
from asmon_kit.market.time import BillingPeriod
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.wire import ROLE, millis


def steps_due(act: Act, history: PeriodHistory, provider: str | None = None, is_stale: bool = False) -> list[Question]:
    """It asks no other service. With a `provider`, the cases of others are left out."""
    cycle = act.session.get_one(CycleRow, str(act.period))
    if not cycle.round:
        is_dropped = cycle.run_id and not periods.has_results(act.session, cycle)
        return [] if is_dropped else list(_before_consolidation(act, cycle, is_stale))
    open_cases = (case for case in history.cases.values() if not case.is_over and provider in (None, case.provider))
    in_cases = [each for case in open_cases for each in _in_a_case(act, history, case)]
    return [*_after_consolidation(act, cycle, is_stale), *(() if cycle.state == "CLOSED" else in_cases)]


def _of_the_eco(act: Act, cause: str, action: Action, clause: str = "7.2.3", due_ms: int | None = None) -> Question:
    return Question(Kind.PERIOD_STEP, "ECO", str(act.period), cause, (action,), clause, due_ms)


def _assess_again(act: Act, cycle: CycleRow, clause: str) -> Question:
    return _of_the_eco(act, f"Assess again, as data has been revised since {cycle.run_id}", Action.ASSESS, clause)


def _before_consolidation(act: Act, cycle: CycleRow, is_stale: bool) -> Iterator[Question]:
    if cycle.state == "FLAGGING":
        due_ms = rules.results_due(act.period, act.rules)
        yield _of_the_eco(act, "Decide the reviews and furnish the results", Action.FURNISH, "7.2.2", due_ms)
    if cycle.state == "FURNISHED":
        cause, due_ms = "Confirm or dispute the results", rules.feedback_due(act.period, cycle.furnish_ms, act.rules)
        yield Question(Kind.FEEDBACK, "SO", str(act.period), cause, (Action.GIVE_FEEDBACK,), "7.2.2", due_ms)
    step = _of_the_eco(act, "Consolidate", Action.CONSOLIDATE, due_ms=rules.consolidation_due(act.period, act.rules))
    yield replace(step, warning=warning_of_a_whole_dispute(act.session, cycle))
    if is_stale:
        yield _assess_again(act, cycle, clause="")


def furnishing_again(act: Act) -> Question:
    return _of_the_eco(act, "Furnish the results again, as they have changed", Action.FURNISH, clause="")


def _after_consolidation(act: Act, cycle: CycleRow, is_stale: bool) -> Iterator[Question]:
    if cycle.is_recalled:
        yield _of_the_eco(act, f"Consolidate again, as round {cycle.round} was taken back", Action.CONSOLIDATE)
        return
    if is_stale:
        yield _assess_again(act, cycle, "7.2.3")
    elif not cycle.is_compared and cycle.run_id != cycle.consolidated_run_id:
        cause = f"Compare {cycle.run_id} with {cycle.consolidated_run_id}, and consolidate it if money should move"
        yield _of_the_eco(act, cause, Action.CONSOLIDATE)
    elif cycle.pending_changes:
        cause = f"Consolidate again, as {cycle.pending_changes}. The final statement waits for it"
        yield _of_the_eco(act, cause, Action.CONSOLIDATE)
    if kind := cycle.next_statement:
        clause, cause = "7.6.4" if kind == "ADJUSTMENT" else "7.3.1", f"Issue the {spoken(kind)} statement"
        due_ms = rules.statement_due(cycle.consolidate_ms or 0, act.rules) if kind == "PRELIMINARY" else None
        yield Question(Kind.STATEMENT, "MO", str(act.period), cause, (Action.ISSUE_STATEMENT,), clause, due_ms)


def _in_a_case(act: Act, history: PeriodHistory, case: Case) -> Iterator[Question]:
    about = partial(Question, billing_period=case.billing_period, case_id=case.case_id, provider=case.provider)
    if case.state == "OPEN" and history.holds_any(case):
        yield about(
            Kind.CASE_STEP,
            "ASP",
            cause=f"File a request for reassessment of {case.notice_id}, or accept it",
            actions=(Action.FILE_REQUEST, Action.ACCEPT_NOTICE),
            clause="7.4.1",
            due_ms=case.request_due_ms,
            earliest_due_ms=case.earliest_request_due_ms(act.now_ms, act.rules_of(case))
            if case.awaits_receipt
            else None,
        )
    if case.has_late_request and history.holds_any(case):
        cause = f"Admit the late request of {case.provider}, or report without it"
        yield about(Kind.LATE_REQUEST, "ECO", cause=cause, actions=(Action.ADMIT_REQUEST,))
    if case.state == "REQUESTED" and history.awaits_ruling(case):
        cause = f"Decide the request of {case.provider}"
        yield about(
            Kind.REQUEST, "ECO", cause=cause, actions=(Action.RULE,), clause="7.5.3", due_ms=case.decision_due_ms
        )
    questions = case_entries.open_questions(act.session, case)
    for asked in questions if questions and history.holds_any(case) else ():
        cause, role = f"Reply to the ECO's question {asked.number} in {case.case_id}", ROLE.label(asked.asked_of)
        yield about(Kind.INQUIRY, role, cause=cause, actions=(Action.REPLY,), due_ms=millis(asked.due_time))
    due_ms = rules.report_due(act.period, act.rules) if case.round == history.first_round else None
    cause = f"Issue the report on {case.provider}"
    yield about(Kind.CASE_STEP, "ECO", cause=cause, actions=(Action.ISSUE_REPORT,), clause="7.6.1", due_ms=due_ms)


def all_steps_due(
    platform: Platform, session: Session, provider: str | None = None, stale: Collection[str] = ()
) -> Iterator[Question]:
    """Yield the steps of every period, whoever owes them. `stale` has the periods whose data has been revised."""
    for name in session.exec(select(col(CycleRow.billing_period))).all():
        act = Act.now(platform, session, BillingPeriod.parse(name))
        yield from steps_due(act, PeriodHistory(session, name), provider, name in stale)
