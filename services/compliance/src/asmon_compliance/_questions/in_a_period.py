"""Everything that awaits the caller in one period. Its questions on intervals are the queue's groups, added up."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from asmon_compliance._cases import service_record
from asmon_compliance._cycle.furnishing import differs_from_furnished
from asmon_compliance._overview.intervals import total
from asmon_compliance._overview.stored import summary_of
from asmon_compliance._overview.summaries import Group, Summary
from asmon_compliance._platform import Platform
from asmon_compliance._questions.offers import Offers
from asmon_compliance._questions.steps import furnishing_again, steps_due
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.process.questions import DECISIONS, Action, Kind, Question
from asmon_compliance._rules.process.standing import State
from asmon_compliance._tables import CycleRow
from asmon_kit.calling.client import if_reachable
from asmon_kit.security.identity import caller

_TO_DECIDE = {
    Kind.DISPUTE: "Decide the intervals that the SO disputes",
    Kind.REPORT: "Decide the breaches that the SO has reported",
    Kind.REVIEW: "Decide the intervals under review",
    Kind.DOUBT: "Decide the breaches in doubt",
}


def steps_awaiting_the_caller(act: Act, offers: Offers) -> list[Question]:
    """Each still has every action that could meet it."""
    cycle, is_the_eco = act.session.get_one(CycleRow, str(act.period)), "ECO" in caller().roles
    # Until the results are furnished, data comes every day and the runs follow by themselves.
    is_stale = is_the_eco and cycle.state not in ("FLAGGING", "CLOSED") and bool(offers.stale_days)
    steps = steps_due(act, offers.history, caller().provider, is_stale)
    if is_the_eco and cycle.furnished_run_id and not (cycle.round or is_stale) and differs_from_furnished(act):
        steps.append(furnishing_again(act))
    return [each for each in steps if each.owed_by in caller().roles]


def questions_in(platform: Platform, act: Act, absent: set[str]) -> list[Question]:
    """It may ask other services, so no lock may be held."""
    cycle, roles, provider = act.session.get_one(CycleRow, str(act.period)), caller().roles, caller().provider
    offers = Offers(platform, act, absent)
    steps = list(map(offers.narrowed, steps_awaiting_the_caller(act, offers)))
    if "ECO" in roles and any(step.asks == Action.ISSUE_REPORT for step in steps):
        with if_reachable(absent):
            unaware = service_record.unaware_providers(platform, offers.history.cases.values(), act.now_ms)
            steps = [replace(step, warning=unaware.get(step.case_id, step.warning)) for step in steps]
    # A closed period asks nothing more of anyone, unless something has been found in it since.
    is_live = bool(cycle.run_id and (cycle.state != "CLOSED" or cycle.pending_changes or cycle.new_review_count))
    if not (is_live and roles & {"ECO", "ASP"}):
        return steps
    plants = summary_of(platform, act.session, cycle, provider, absent).plants()
    groups = [group for plant in plants for group in plant.groups]
    on_intervals = _flags(cycle, provider, groups) if provider else _decisions(cycle, plants, groups)
    return [*(_with_its_intervals(each, groups) for each in steps), *on_intervals]


def _about(question: Question, groups: Sequence[Group]) -> Question:
    count, centavos = sum(each.interval_count for each in groups), total(each.amount for each in groups)
    return replace(question, interval_count=count, centavos=centavos)


def _with_its_intervals(step: Question, groups: Sequence[Group]) -> Question:
    in_its_case = [each for each in groups if step.case_id and each.alike.case_id == step.case_id]
    if step.kind in (Kind.REQUEST, Kind.LATE_REQUEST):
        return _about(step, [each for each in in_its_case if each.alike.question == step.kind])
    return _about(step, [each for each in in_its_case if State(each.alike.state).is_breach]) if in_its_case else step


def _flags(cycle: CycleRow, provider: str, groups: Sequence[Group]) -> Iterator[Question]:
    if unanswered := [each for each in groups if each.alike.state == State.FLAGGED and not each.alike.is_answered]:
        cause = "Look at the breaches that are flagged, and answer any that you contest, before they are consolidated"
        yield _about(
            Question(Kind.FLAG, "ASP", cycle.billing_period, cause, (Action.ANSWER,), provider=provider), unanswered
        )


def _decisions(cycle: CycleRow, plants: Sequence[Summary], groups: Sequence[Group]) -> Iterator[Question]:
    for kind, cause in _TO_DECIDE.items():
        question = Question(kind, "ECO", cycle.billing_period, cause, DECISIONS)
        own = [each for each in groups if each.alike.question == kind]
        if kind == Kind.REVIEW and cycle.new_review_count and not cycle.is_recalled:
            since = f"Decide the intervals that have come under review since: {cycle.new_review_count:,}"
            yield _about(replace(question, cause=since, clause="7.2.2"), own)
        elif own:
            yield _about(question, own)
    for provider in sorted({plant.provider for plant in plants if plant.unweighed_answers}):
        whole = Summary("", provider)
        whole.add_unweighed_of(plant for plant in plants if plant.provider == provider)
        for answer_id, count in whole.unweighed_answers.items():
            weigh = Question(
                Kind.ANSWER, "ECO", cycle.billing_period, f"Weigh the answer {answer_id}", DECISIONS, "7.3.2"
            )
            centavos = whole.unweighed_amounts[answer_id]
            yield replace(weigh, provider=provider, subject_id=answer_id, interval_count=count, centavos=centavos)
