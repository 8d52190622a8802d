"""Binds a step to what a person saw before taking it.

A preview's token has its run, a digest of what else it rests on and, for a report, its penalty schedule.
"""

import hashlib

from sqlmodel import col, func, select

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._platform import Platform
from asmon_compliance._records.case_intervals import last_change_number
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import describe
from asmon_compliance._rules.process.case import Case
from asmon_compliance._runs.resource_days import days_of, decided_on
from asmon_compliance._tables import AnswerRow, CaseIntervalsRow, DecisionRow, FeedbackRow
from asmon_kit.errors import NotNow
from asmon_kit.messages.wire import Key


def preview_token(act: Act, case: Case | None = None) -> str:
    """It changes with the period's run, a decision, a round or a statement, and with what the parties say."""
    cycle = act.cycle()
    seen: list[object] = [cycle.run_id, cycle.change_count, cycle.round, cycle.audited_statements]
    if case:
        seen += [case, last_change_number(act.session, case.billing_period, case.case_id)]
        seen.append(act.session.get_one(CaseIntervalsRow, case.case_id).message)
    else:
        for said in (AnswerRow, FeedbackRow):
            seen += act.session.exec(select(func.max(said.id)).where(said.billing_period == cycle.billing_period))
    return f"{cycle.run_id}:{hashlib.sha256(repr(seen).encode()).hexdigest()[:16]}"


def schedule_mark(platform: Platform) -> str:
    """The end of a report's token. It asks settlement, so no lock may be held."""
    return f"/{platform.findings.PricePenalty(settlement_pb2.PricePenaltyRequest()).schedule_number}"


def require_as_previewed(act: Act, token: str, case: Case | None = None) -> None:
    if token and token.partition("/")[0] != preview_token(act, case):
        require_run(token.partition(":")[0], act.cycle().run_id)
        raise NotNow("OUTDATED", "A decision, an answer or another step has come since the preview. Look at it again.")


def require_same_schedule(platform: Platform, token: str) -> None:
    if token and not token.endswith(schedule_mark(platform)):
        raise NotNow("OUTDATED", "The penalty schedule has changed since the preview. Look at it again.")


def require_run(seen_run_id: str, run_id: str) -> None:
    if run_id and seen_run_id not in ("", run_id):
        raise NotNow("OUTDATED", f"You were shown {seen_run_id}, and it is now {run_id} that counts. Look again.")


def require_no_decision_since(act: Act, request: pb.DecideReviewsRequest) -> None:
    if not request.HasField("seen_decision_number"):
        return
    named = set(map(Key.of, request.selection.keys))
    if both := named & decided_on(act.session, days_of(named), col(DecisionRow.id) > request.seen_decision_number):
        raise NotNow("OUTDATED", f"{describe(sorted(both))} has been decided since you were shown it. Look again.")
