"""Consolidation (ASMM 7.2.3): freezes a round's findings and opens a case for each provider's new breaches.

It is prepared with no lock held, as that asks settlement and ingest, and then committed if nothing has changed.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl
from sqlmodel import func, select

from asmon.compliance.v1 import assessment_pb2
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._cycle import decisions, furnishing
from asmon_compliance._cycle.new_round import NewRound
from asmon_compliance._cycle.owed_data import owed_data
from asmon_compliance._overview.stored import counts_of, store_summaries_later, summary_of
from asmon_compliance._platform import Platform
from asmon_compliance._records import case_intervals, documents, periods, rounds
from asmon_compliance._records.cases import cases_of, save_case
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import describe
from asmon_compliance._records.words import warning_of_a_whole_dispute
from asmon_compliance._rules.model import BREACH, REVIEW
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.cycle import CYCLE
from asmon_compliance._runs.resource_days import assessed_days
from asmon_compliance._runs.results import KEY, results_of
from asmon_compliance._runs.staleness import basis_of
from asmon_compliance._tables import AnswerRow, CycleRow, RunRow
from asmon_compliance._verdicts import doubted
from asmon_compliance._verdicts.amounts import Amounts
from asmon_compliance._verdicts.findings import findings_header
from asmon_kit.data.breaches import count_of, keys_of
from asmon_kit.data.stored_data import StoredData, say_unscheduled
from asmon_kit.errors import NotNow, out_of_order, required
from asmon_kit.market.money import grouped
from asmon_kit.market.time import HOUR_MS, stamp
from asmon_kit.messages.texts import counted
from asmon_kit.storage.database import Overtaken

_DOUBTS_LISTED = 200


@dataclass(frozen=True)
class Foreseen:
    """What a consolidation would go ahead with, once it has passed its checks."""

    seen: tuple[object, ...]
    """What must still be so when it is committed."""
    findings: settlement_pb2.Findings
    """A header, without breaches."""
    reason: str
    left_undecided: str
    in_doubt: list[pl.DataFrame]
    response: pb.ConsolidateResponse
    unweighed_answers: dict[str, str] = field(default_factory=dict)
    """A sentence for each provider that has some."""
    last_answer: int | None = None
    """No step waits for an answer, so one that comes meanwhile only has this prepared again."""


@dataclass(frozen=True)
class Prepared:
    foreseen: Foreseen
    new_round: NewRound


def _seen(cycle: CycleRow) -> tuple[object, ...]:
    return cycle.round, cycle.run_id, cycle.furnished_digest, cycle.change_count


def _last_answer(act: Act) -> int | None:
    return act.session.exec(select(func.max(AnswerRow.id)).where(AnswerRow.billing_period == str(act.period))).one()


def prepare(act: Act, platform: Platform, pay_undecided: bool, reason: str) -> Prepared:
    """Its last step takes back from settlement a round that no statement has covered."""
    cycle, foreseen = act.cycle(), foresee(act, platform, pay_undecided, reason)
    history = PeriodHistory(act.session, cycle.billing_period, recalling=foreseen.findings.replaces_round)
    prepared = Prepared(foreseen, NewRound(act, act.run(), history))
    if foreseen.findings.replaces_round:
        recall = settlement_pb2.RecallFindingsRequest(billing_period=cycle.billing_period, round=cycle.round)
        if not platform.findings.RecallFindings(recall).recalled:
            raise out_of_order("The MO has just issued the statement of the last round. Consolidate again.")
    return prepared


def require_turn(act: Act) -> RunRow:
    """Return the run, if the cycle has come to its consolidation."""
    cycle = act.cycle()
    CYCLE.after(_state_for_consolidation(act), "consolidate")
    run = furnishing.whole_run(act)
    if not cycle.round and furnishing.differs_from_furnished(act):
        raise out_of_order(
            f"The results have changed since {cycle.furnished_run_id} was furnished, by new data or by a decision. "
            "The ECO must first furnish them again."
        )
    is_same_run = cycle.consolidated_run_id == run.run_id
    if is_same_run and not (decisions.differs_from_consolidated(act) or cycle.is_recalled):
        raise out_of_order(
            "Nothing has changed since the last consolidation. A correction or a new decision must come first."
        )
    return run


def require_owners_and_prices(act: Act, platform: Platform, run: RunRow) -> None:
    _require_owners(act, run)
    _require_prices(act, platform, run)


def foresee(act: Act, platform: Platform, pay_undecided: bool, reason: str) -> Foreseen:
    """Check that the period can be consolidated, and gather its warnings. It changes nothing."""
    cycle, run = act.cycle(), require_turn(act)
    if cycle.round or pay_undecided:
        reason = required("reason", reason)

    undecided = furnishing.undecided_by_day(act, run)
    left = furnishing.undecided_text(undecided) if undecided else ""
    if undecided and not pay_undecided:
        details = [(f"{resource} {day}", f"{count} {outcome}") for (resource, day, outcome), count in undecided.items()]
        message = f"{run.run_id} has {left}. Decide them and get the data, or give the word that they be paid."
        raise NotNow("UNDECIDED_INTERVALS", message, details)
    require_owners_and_prices(act, platform, run)

    findings = findings_header(act.session, run, act.period)
    findings.basis.CopyFrom(basis_of(act.session, run))
    in_doubt, listed_doubts = [], list[assessment_pb2.DoubtedVerdict]()
    for day in doubted.doubted_by_day(platform, act.session, run, outcome=BREACH, undecided=True):
        in_doubt.append(day.select(*KEY, "provider", "amount_centavos"))
        listed_doubts += doubted.doubted_messages(day.head(_DOUBTS_LISTED - len(listed_doubts)))
    reviews = sum(count for (_, _, outcome), count in undecided.items() if outcome == REVIEW)
    response = pb.ConsolidateResponse(
        undecided_review_count=reviews,
        no_data_count=undecided.total() - reviews,
        undecided_doubt_count=sum(map(len, in_doubt)),
        undecided_doubt_php=doubted.total_php(in_doubt),
        undecided_doubts=listed_doubts,
        warnings=StoredData(platform.data, run.revision).warnings(run.first_day, run.last_day),
    )
    unscheduled = StoredData.latest(platform.data).unscheduled_days(act.period.first_day, act.period.last_day)
    response.warnings.extend(say_unscheduled(unscheduled))
    response.warnings.extend(filter(None, [warning_of_a_whole_dispute(act.session, cycle)]))
    response.owed_data.extend(owed_data(act, platform, run))
    response.warnings.extend(each.warning for each in response.owed_data)
    findings.replaces_round = cycle.round if cycle.state == "CONSOLIDATED" else 0
    last_answer, unweighed = _last_answer(act), _unweighed_answers(act)
    response.warnings.extend(unweighed.values())
    return Foreseen(_seen(cycle), findings, reason, left, in_doubt, response, unweighed, last_answer)


def _unweighed_answers(act: Act) -> dict[str, str]:
    """Return a sentence for each provider with an answer that nobody has weighed. No step waits for one."""
    answer_ids = defaultdict[str, set[str]](set)
    for plant in counts_of(act.session, act.cycle()):
        answer_ids[plant.provider] |= plant.unweighed_answers.keys()
    return {
        provider: f"The ECO has not yet weighed what {provider} said in {', '.join(sorted(own))}. That stays before it."
        for provider, own in answer_ids.items()
        if own
    }


def _state_for_consolidation(act: Act) -> str:
    """Once consolidation is due, the ECO may go ahead by hand, though the SO's days are not yet over."""
    state, is_due = act.cycle().state, act.now_ms >= rules.consolidation_due(act.period, act.rules)
    return CYCLE.after(state, "let feedback lapse") if state == "FURNISHED" and is_due else state


def commit(act: Act, platform: Platform, prepared: Prepared) -> pb.ConsolidateResponse:
    cycle, foreseen, new_round = act.cycle(), prepared.foreseen, prepared.new_round
    findings = foreseen.findings
    if _seen(cycle) != foreseen.seen:
        raise out_of_order("A run or a decision came while this was prepared. Consolidate again.")
    if _last_answer(act) != foreseen.last_answer:
        raise Overtaken
    if cycle.state == "FURNISHED":
        days, hours = divmod((act.now_ms - (cycle.furnish_ms or act.now_ms)) // HOUR_MS, 24)
        time_had = f"{counted(days, 'day')} and {counted(hours, 'hour')}"
        act.audit("FEEDBACK_CUT_SHORT", f"The ECO went ahead when the SO had had the results for {time_had}")
    if findings.replaces_round:
        _recall_cases(act, findings.replaces_round)

    due_ms = None if cycle.round else rules.consolidation_due(act.period, act.rules)
    cycle.state = CYCLE.after(_state_for_consolidation(act), "consolidate")
    cycle.consolidated_run_id, cycle.consolidate_ms, cycle.rulebook_run_id = findings.run_id, act.now_ms, ""
    cycle.round = findings.round = cycle.round + 1
    findings.person = act.person
    cycle.next_statement = "PRELIMINARY" if new_round.is_first else "ADJUSTMENT"
    cycle.change_count = cycle.compared_count = cycle.change_count + 1
    cycle.compared_run_id, cycle.pending_changes, cycle.new_review_count, cycle.is_recalled = cycle.run_id, "", 0, False
    paid = foreseen.left_undecided and f"{foreseen.left_undecided} are paid"
    act.audit(
        "CONSOLIDATED", f"Round {cycle.round}, from {findings.run_id}", foreseen.reason, due_ms, for_operators=paid
    )
    for provider, detail in _doubts_in_words(foreseen.in_doubt).items():
        act.audit("DOUBTS_UNDECIDED", detail, provider=provider)
    for each in foreseen.response.owed_data:
        act.audit("DATA_OWED", "It went ahead without data that is owed", for_operators=each.warning)
    for provider, detail in foreseen.unweighed_answers.items():
        act.audit("ANSWERS_UNWEIGHED", detail, provider=provider)
    _open_cases(act, new_round)
    if findings.replaces_round:
        # What the recalled round alone held is in no case now, so a flag must take it back.
        platform.jobs.enqueue(act.session, "flag_run", run_id=findings.run_id)
    for new in new_round.cases:
        unweighed = foreseen.unweighed_answers.get(new.case.provider)
        remarks = [unweighed] if unweighed else []
        findings.new_cases.add(case_id=new.case.case_id, provider=new.case.provider, remarks=remarks)
    rounds.store(act.session, findings, new_round.breaches)
    platform.jobs.enqueue(act.session, "submit_findings", billing_period=cycle.billing_period, round_number=cycle.round)
    remarks = [f"This is round {cycle.round}.", *[f"{paid}."] * bool(paid), *foreseen.response.warnings]
    standing = new_round.unlifted_breaches()
    documents.order_for_period(
        act, platform.jobs, notices_pb2.KIND_CONSOLIDATED_REPORT, findings, standing, remarks, foreseen.reason
    )
    store_summaries_later(platform, act.session, cycle.billing_period)
    foreseen.response.breach_count = count_of(standing)
    foreseen.response.cycle.CopyFrom(periods.cycle_message(cycle, act.rules))
    return foreseen.response


def _require_owners(act: Act, run: RunRow) -> None:
    if unowned := sorted({result.resource_name for result in act.session.exec(results_of(run.number, provider=""))}):
        message = (
            f"No certification or registered capacity names the owner of {unowned[0]}. The MO must first submit one."
        )
        raise NotNow("MISSING_OWNER", message, [(name, "has no owner") for name in unowned])


def _doubts_in_words(days: Sequence[pl.DataFrame]) -> dict[str, str]:
    """A breach in doubt that nobody has decided stands. The record says so, also where nobody asked for the step."""
    by_provider = pl.concat(days).partition_by("provider", as_dict=True) if days else {}
    return {
        provider: f"PHP {grouped(doubted.total_php([own]))} in breaches in doubt stands undecided: "
        f"{describe(keys_of(own))}"
        for (provider,), own in sorted(by_provider.items())
    }


def _require_prices(act: Act, platform: Platform, run: RunRow) -> None:
    """The statement reads the frozen revision, so a price that is missing now could never be supplied."""
    if all(plant.gross is not None for plant in summary_of(platform, act.session, act.cycle()).plants()):
        return
    amounts = Amounts(platform, act.session, run, assessed := assessed_days(act.session, run))
    for day in sorted({day for _, day in assessed}):
        of_the_day = amounts.on([each for each in assessed if each[1] == day])
        unpriced = of_the_day.filter(pl.col("amount_centavos").is_null()).select(KEY).sort(KEY)
        for key in unpriced.head(1).iter_rows(named=True):
            where = f"{key['resource_name']} at {stamp(key['interval_end_time'])[:-3]}"
            raise NotNow(
                "MISSING_PRICE",
                f"{where} has no price; {len(unpriced):,} intervals of {day} lack one. The MO must first submit them.",
            )


def _recall_cases(act: Act, round_number: int) -> None:
    for case in cases_of(act.session, str(act.period)):
        if case.round == round_number:
            case.take_step("recall the case")
            save_case(act.session, case)
            act.audit(
                "CASE_RECALLED", "The period is consolidated again, and this case's notice is never served", case=case
            )


def _open_cases(act: Act, new_round: NewRound) -> None:
    cases = {case.case_id: case for case in cases_of(act.session, str(act.period))}
    for case_id, intervals in sorted(new_round.cleared.items()):
        act.audit(
            "BREACHES_CLEARED", f"No longer a breach by this provider: {describe(intervals)}", case=cases[case_id]
        )
    for new in new_round.cases:
        save_case(act.session, new.case)
        case_intervals.store_new(act.session, new.case, new.pieces, new.day_rows)
        act.audit("CASE_OPENED", f"{counted(new.case.interval_count, 'interval')} in breach", case=new.case)
