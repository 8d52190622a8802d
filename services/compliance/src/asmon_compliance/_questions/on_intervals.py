"""Tells what the caller can do with one interval, and with its whole group."""

from collections.abc import Collection

from asmon_compliance._overview.summaries import Alike
from asmon_compliance._records import today
from asmon_compliance._records.decisions import Certified, lasting_decisions
from asmon_compliance._records.periods import Act
from asmon_compliance._records.words import is_disputed_as_a_whole
from asmon_compliance._rules.process.cycle import CYCLE
from asmon_compliance._rules.process.questions import DECISIONS, OPEN_TO_A_WORD, Action, Kind
from asmon_compliance._runs.resource_days import day_of_key, days_of, differing_days
from asmon_compliance._runs.runs import find_run
from asmon_kit.messages.wire import Key
from asmon_kit.security.identity import caller


def actions_on(act: Act, alike: Alike | None, keys: Collection[Key]) -> list[Action]:
    """`alike` is what some intervals with a verdict have in common. It is None for one that is in no group."""
    if caller().provider:
        return [Action.ANSWER] if alike and alike.state in OPEN_TO_A_WORD else []
    of_the_eco = _of_the_eco(act, alike, keys) if "ECO" in caller().roles else []
    return of_the_eco + (_of_the_so(act, alike, keys) if "SO" in caller().roles else [])


def _has_nothing_found(alike: Alike | None, keys: Collection[Key]) -> bool:
    """One that has left a case can be found in breach again. Others of its group may have no verdict any longer."""
    return alike is None or (not alike.is_found_today and len(keys) == 1)


def _of_the_eco(act: Act, alike: Alike | None, keys: Collection[Key]) -> list[Action]:
    actions = [Action.FIND_BREACH] * _has_nothing_found(alike, keys)
    if alike is None:
        return actions
    if alike.is_being_reassessed or (alike.is_in_an_open_case and alike.ruling):
        actions.append(Action.RULE)
    if alike.question == Kind.LATE_REQUEST:
        actions.append(Action.ADMIT_REQUEST)
    if alike.is_found_today and (alike.is_open_to_a_decision or is_disputed_as_a_whole(act.session, str(act.period))):
        actions += [*DECISIONS, *_for_a_certification(act, keys)]
    return actions


def _for_a_certification(act: Act, keys: Collection[Key]) -> list[Action]:
    """It goes by the first of the intervals."""
    key = min(keys)
    row = today.findings_on(act.session, act.run(), days_of([key])).get(key)
    if not (certified := row and Certified.behind(key, row)):
        return []
    is_decided_for = certified in lasting_decisions(act.session, str(act.period))
    return [Action.DECIDE_FOR_THE_CERTIFICATION, *[Action.END_A_LASTING_DECISION] * is_decided_for]


def _of_the_so(act: Act, alike: Alike | None, keys: Collection[Key]) -> list[Action]:
    reporting = [Action.REPORT_BREACH] * _has_nothing_found(alike, keys)
    if alike is None:
        return reporting
    may_give_feedback = alike.state in OPEN_TO_A_WORD if act.cycle().round else _have_been_furnished(act, alike, keys)
    return reporting + [Action.COMMENT] * alike.is_being_reassessed + [Action.GIVE_FEEDBACK] * may_give_feedback


def _have_been_furnished(act: Act, alike: Alike, keys: Collection[Key]) -> bool:
    """Until consolidation, feedback is on the results that were furnished, and not on what has been found since."""
    cycle = act.cycle()
    if not CYCLE.allows(cycle.state, "give feedback") or alike.is_only_reported:
        return False
    furnished = find_run(act.session, cycle.furnished_run_id)
    revised = differing_days(act.session, furnished.number, act.run().number) & days_of(keys)
    found = today.findings_on(act.session, furnished, revised)
    return all(key in found for key in keys if day_of_key(key) in revised)
