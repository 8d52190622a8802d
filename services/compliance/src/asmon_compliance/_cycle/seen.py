"""Binds a step to what a person saw before taking it, and says who has changed what since.

A preview's token has its run, a digest of what else it rests on, the last audit entry and, for a report, what its
penalty rests on. An interval's token has its run and the last word of each kind. A decision's adds its intervals and
the round.
"""

import hashlib
from collections.abc import Mapping

from sqlmodel import col, func, select

from asmon.common.v1 import common_pb2
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._overview.remarks import Remarks, Since
from asmon_compliance._platform import Platform
from asmon_compliance._records.case_entries import entries_of, last_entry_number
from asmon_compliance._records.case_intervals import last_change_number
from asmon_compliance._records.cases import find_case
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import by_provider, describe
from asmon_compliance._rules.process.case import Case
from asmon_compliance._runs.resource_days import days_of, decided_on, differing_days
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import AnswerRow, AuditRow, CaseIntervalsRow, DecisionRow, FeedbackRow
from asmon_kit.errors import NotNow
from asmon_kit.market.vocabulary import spoken
from asmon_kit.messages.changes import by_whom, number_in_a_token, outdated
from asmon_kit.messages.wire import ROLE, Key, millis
from asmon_kit.security.identity import caller


def _digest(act: Act, case: Case | None) -> str:
    """It changes with the period's run, a decision, a round or a statement, and with what the parties say."""
    cycle = act.cycle()
    seen: list[object] = [cycle.run_id, cycle.change_count, cycle.round, cycle.audited_statements]
    answers = select(func.max(AnswerRow.id)).where(AnswerRow.billing_period == cycle.billing_period)
    seen += act.session.exec(answers.where(AnswerRow.provider == case.provider) if case else answers)
    if case:
        seen += [case.state, case.grounds, case.attachments, case.report_count]
        seen += [last_change_number(act.session, case.billing_period, case.case_id)]
        seen += [last_entry_number(act.session, case.case_id)]
        seen.append(act.session.get_one(CaseIntervalsRow, case.case_id).message)
    else:
        seen += act.session.exec(select(func.max(FeedbackRow.id)).filter_by(billing_period=cycle.billing_period))
        seen.append(cycle.furnish_ms)
    return hashlib.sha256(repr(seen).encode()).hexdigest()[:16]


def preview_token(act: Act, case: Case | None = None) -> str:
    last_entry = act.session.exec(select(func.max(AuditRow.id))).one() or 0
    return f"{act.cycle().run_id}:{_digest(act, case)}:{last_entry}"


def penalty_mark(platform: Platform, case_id: str) -> str:
    """Return the end of a report's token. It asks settlement, so no lock may be held."""
    with platform.database.read() as session:
        case = find_case(session, case_id)
    asked = settlement_pb2.PricePenaltyRequest(
        billing_period=case.billing_period, case_id=case_id, provider=case.provider
    )
    answer = platform.findings.PricePenalty(asked)
    return f"/{answer.history_digest}/{answer.schedule_number}"


def require_as_previewed(act: Act, token: str, case: Case | None = None) -> None:
    if not token:
        return
    run_id, digest, last_entry, *_ = [*token.partition("/")[0].split(":"), "", ""]
    if (run_id, digest) != (act.cycle().run_id, _digest(act, case)):
        require_run(run_id, act.cycle().run_id)
        changes = _steps_since(act, number_in_a_token(last_entry), case) if last_entry else []
        raise outdated("the preview", changes or ["A decision, an answer or another step has come."])


def _steps_since(act: Act, last_entry: int, case: Case | None) -> list[str]:
    """Name the steps in the audit trail after an entry: those about a case's provider first, or else any."""
    later = select(AuditRow).filter_by(billing_period=str(act.period)).where(col(AuditRow.id) > last_entry)
    rows = act.session.exec(later.order_by(col(AuditRow.id))).all()
    own = [row for row in rows if case and row.provider == case.provider]
    return [
        f"{by_whom(each.party, each.person, millis(each.time))}: {spoken(each.action)}. {each.detail}."
        for each in (pb.AuditEntry.FromString(row.message) for row in own or rows)
    ]


def require_same_penalty(platform: Platform, token: str, case_id: str) -> None:
    if not token or token.endswith(mark := penalty_mark(platform, case_id)):
        return
    if token.rpartition("/")[2] != mark.rpartition("/")[2]:
        raise NotNow("OUTDATED", "The penalty schedule has changed since the preview. Look at it again.")
    raise outdated("the preview", ["Another case of this provider, which its penalty builds on, has changed."])


def require_run(seen_run_id: str, run_id: str) -> None:
    if run_id and seen_run_id not in ("", run_id):
        raise NotNow("OUTDATED", f"You were shown {seen_run_id}, and it is now {run_id} that counts. Look again.")


def interval_token(act: Act) -> str:
    """A provider's has only the run, as the numbers would tell it how much is said of others."""
    numbers = () if caller().provider else Since.now(act.session)
    return ":".join([act.cycle().run_id, *map(str, numbers)])


def require_intervals_as_shown(act: Act, token: str, owners: Mapping[Key, str]) -> None:
    """Refuse a word on some intervals if their data has changed since they were shown, or anyone has spoken of them."""
    if not token:
        return
    run_id, *numbers = token.split(":")
    shown_run, run = find_run(act.session, run_id), act.run()
    if revised := differing_days(act.session, shown_run.number, run.number) & days_of(owners):
        resource, day = min(revised)
        how = f"on data revision {run.revision:,}, where {run_id} had {shown_run.revision:,}"
        raise outdated("you were shown it", [f"{run.run_id} has assessed {resource} on {day} again, {how}."])
    if len(numbers) == len(Since._fields):
        _require_nothing_said_since(act, Since(*map(number_in_a_token, numbers)), owners)


def _digest_of_intervals(owners: Mapping[Key, str]) -> str:
    return hashlib.sha256(repr(sorted(owners.items())).encode()).hexdigest()[:16]


def decision_token(act: Act, shown: str, owners: Mapping[Key, str]) -> str:
    """`shown` is an interval's token, from before the intervals were picked."""
    return f"{shown}/{_digest_of_intervals(owners)}/{act.cycle().round}"


def require_decision_as_previewed(act: Act, token: str, owners: Mapping[Key, str]) -> None:
    shown, digest, round_seen, *_ = [*token.split("/"), "", ""]
    require_intervals_as_shown(act, shown, owners)
    if token and digest != _digest_of_intervals(owners):
        raise outdated("the preview", [f"It would now decide other intervals: {describe(owners)}."])
    if token and round_seen != str(act.cycle().round):
        raise outdated("the preview", [f"The period has been consolidated, as round {act.cycle().round}."])


def _who(role: "common_pb2.Role.ValueType", provider: str, person: str, time_ms: int) -> str:
    return by_whom(provider if ROLE.label(role) == "ASP" else ROLE.label(role), person, time_ms)


def _require_nothing_said_since(act: Act, since: Since, owners: Mapping[Key, str]) -> None:
    changes = []
    for provider, own in by_provider(owners):
        for remark, keys in Remarks(act.session, str(act.period), provider, own).said(since):
            who = _who(remark.role, provider, remark.person, millis(remark.time))
            changes.append(f"{who} {remark.act}: {describe(keys)}.")
    if changes:
        raise outdated("you were shown it", changes)


def require_no_decision_since(act: Act, request: pb.DecideReviewsRequest) -> None:
    if not request.HasField("seen_decision_number"):
        return
    named = set(map(Key.of, request.selection.keys))
    if both := named & decided_on(act.session, days_of(named), col(DecisionRow.id) > request.seen_decision_number):
        raise NotNow("OUTDATED", f"{describe(sorted(both))} has been decided since you were shown it. Look again.")


def require_no_entry_since(act: Act, case: Case, number: int) -> None:
    if later := [each for each in entries_of(act.session, case.case_id) if each.number > number]:
        changes = [
            f"{_who(each.role, case.provider, each.person, millis(each.create_time))} {each.act}." for each in later
        ]
        raise outdated("you were shown it", changes)
