"""Plans the penalties that can be issued or superseded now, and commits those plans with their notices."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sqlmodel import Session, select

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.errors import NotFound, out_of_order, required
from asmon_kit.security.identity import caller
from asmon_settlement._ledger.posting import Ledger
from asmon_settlement._penalties.notices import enter_penalty
from asmon_settlement._penalties.penalties import ReportedCase, packed, reported_cases, unfined_outcomes
from asmon_settlement._penalties.schedules import EarlierCase, has_schedule, schedule_for
from asmon_settlement._periods.basis import RevisedData
from asmon_settlement._tables import OutcomeRow, PenaltyRevisionRow, PenaltyRow, PenaltyScheduleRow


class Planned(NamedTuple):
    case: ReportedCase
    penalty: pb.Penalty
    schedule: PenaltyScheduleRow


class Waiting(NamedTuple):
    planned: list[Planned]
    must_ask_ingest: bool


def plan_waiting(
    session: Session,
    revised_data: RevisedData,
    new_schedule: PenaltyScheduleRow | None = None,
    superseding: Sequence[Planned] = (),
) -> Waiting:
    """Fine each confirmed case that has a schedule, has no penalty and need not wait.

    A preview gives the schedule that is about to be supplied, or the penalties that are about to be superseded.
    """
    if not (new_schedule or has_schedule(session)):
        return Waiting([], must_ask_ingest=False)
    anew = {each.case.case_id: each.penalty for each in superseding}
    planned, must_ask_ingest = list[Planned](), False
    just_fined = defaultdict[tuple[str, str], list[EarlierCase]](list)
    for case in reported_cases(session, unfined_outcomes(session), revised_data):
        facts = case.facts
        if not (facts.breach_count and (schedule := schedule_for(session, facts.billing_period, new_schedule))):
            continue
        must_ask_ingest |= case.awaits_ingest
        if not case.unsettled_reason(superseded=next(iter(anew), "")):
            earlier = [each.as_an_earlier_one(anew.get(each.case_id)) for each in case.fined_before_and_after[0]]
            own = just_fined[facts.provider, facts.billing_period]
            planned.append(Planned(case, penalty := case.under(schedule, [*earlier, *own]), schedule))
            own.append(case.as_an_earlier_one(penalty))
    return Waiting(planned, must_ask_ingest)


def issue_waiting_penalties(session: Session, ledger: Ledger, now_ms: int, revised_data: RevisedData) -> Waiting:
    waiting = plan_waiting(session, revised_data)
    for case, penalty, schedule in waiting.planned:
        session.add(
            PenaltyRow(
                case_id=case.case_id,
                schedule_id=schedule.id or 0,
                message=penalty.SerializeToString(),
                counted=packed(case.confirmed),
            )
        )
        enter_penalty(session, ledger, now_ms, penalty, case.confirmed, case.reported_by)
    return waiting


def plan_superseding(session: Session, request: pb.SupersedePenaltyRequest, revised_data: RevisedData) -> list[Planned]:
    """Return the case's own penalty first, and then those of the provider's later cases that change with it."""
    outcomes = session.exec(select(OutcomeRow).filter_by(case_id=request.case_id)).all()
    case = next(reported_cases(session, outcomes, revised_data), None)
    if not (case and case.issued and (schedule := schedule_for(session, case.issued.billing_period))):
        raise NotFound(f"penalty issued in {request.case_id!r}")
    if request.uphold:
        if not case.review_reason():
            raise out_of_order(f"Nothing has changed in {case.case_id}, so its penalty stands as it is.")
        return [Planned(case, case.issued, schedule)]
    if case.figures.confirmed_count and (cause := case.unsettled_reason()):
        raise out_of_order(cause)
    before, after = case.fined_before_and_after
    planned = [Planned(case, case.under(schedule), schedule)]
    earlier = [*(each.as_an_earlier_one() for each in before), case.as_an_earlier_one(planned[0].penalty)]
    for later in after:
        penalty = later.under(schedule, earlier, later.facts_as_fined)
        if later.issued and penalty.penalty_php != later.issued.penalty_php:
            planned.append(Planned(later, penalty, schedule))
        earlier.append(later.as_an_earlier_one(penalty))
    return planned


def supersede(
    session: Session, ledger: Ledger, now_ms: int, request: pb.SupersedePenaltyRequest, revised_data: RevisedData
) -> list[pb.Penalty]:
    """A later case that changes with this one keeps its breaches, and any word of the ECO on them."""
    reason = required("reason", request.reason)
    planned = plan_superseding(session, request, revised_data)
    if request.uphold:
        planned[0].case.uphold(reason)
        return [planned[0].penalty]
    for case, penalty, schedule in planned:
        is_the_one_named, fined = case.case_id == request.case_id, case.fined()
        counted = case.confirmed if is_the_one_named else fined
        follows = f"The provider's penalty in {request.case_id}, which this one adds to, was superseded: {reason}"
        penalty.supersede_reason = reason if is_the_one_named else follows
        session.add(
            PenaltyRevisionRow(
                case_id=case.case_id,
                schedule_id=schedule.id or 0,
                message=penalty.SerializeToString(),
                counted=packed(counted),
                upheld_on=None if is_the_one_named else case.upheld_on,
                party=caller().party,
                reason=reason,
            )
        )
        enter_penalty(session, ledger, now_ms, penalty, (counted ^ fined) or counted, caller().person)
    return [each.penalty for each in planned]
