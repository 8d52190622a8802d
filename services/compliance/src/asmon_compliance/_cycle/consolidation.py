"""Consolidation (ASMM 7.2.3): freezes a round's findings and opens a case for each provider's new breaches.

It is prepared with no lock held, as that asks settlement and ingest, and then committed if nothing has changed.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import polars as pl

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._cycle import review
from asmon_compliance._cycle.owed_data import owed_data
from asmon_compliance._platform import Platform
from asmon_compliance._records import documents, history, records
from asmon_compliance._records.records import Act
from asmon_compliance._records.selection import describe
from asmon_compliance._rules.model import BREACH, REVIEW
from asmon_compliance._rules.process import cycle as rules
from asmon_compliance._rules.process.cycle import CYCLE
from asmon_compliance._rules.process.standing import History
from asmon_compliance._runs.results import KEY, results_of
from asmon_compliance._runs.staleness import basis_of
from asmon_compliance._tables import CycleRow, RoundRow, RunRow
from asmon_compliance._verdicts import doubted
from asmon_compliance._verdicts.findings import findings_of
from asmon_compliance._verdicts.messages import key_of
from asmon_compliance._verdicts.priced import day_amounts
from asmon_kit.data.stored_data import StoredData
from asmon_kit.errors import NotNow, out_of_order, required
from asmon_kit.market.money import grouped
from asmon_kit.market.time import HOUR_MS, stamp
from asmon_kit.messages.wire import Key

_DOUBTS_LISTED = 200


@dataclass(frozen=True)
class Prepared:
    seen: tuple[object, ...]
    """What must still be so when it is committed."""
    findings: settlement_pb2.Findings
    reason: str
    left_undecided: str
    in_doubt: list[pl.DataFrame]
    response: pb.ConsolidateResponse


def _seen(cycle: CycleRow) -> tuple[object, ...]:
    return cycle.round, cycle.run_id, cycle.furnished_digest, cycle.change_count


def prepare(act: Act, platform: Platform, pay_undecided: bool, reason: str) -> Prepared:
    """Its last step takes back from settlement a round that no statement has covered."""
    cycle, prepared = act.cycle(), foresee(act, platform, pay_undecided, reason)
    if prepared.findings.replaces_round:
        recall = settlement_pb2.RecallFindingsRequest(billing_period=cycle.billing_period, round=cycle.round)
        if not platform.findings.RecallFindings(recall).recalled:
            raise out_of_order("The MO has just issued the statement of the last round. Consolidate again.")
    return prepared


def foresee(act: Act, platform: Platform, pay_undecided: bool, reason: str) -> Prepared:
    """All of the preparation that changes nothing."""
    cycle = act.cycle()
    CYCLE.after(_state_for_consolidation(act), "consolidate")
    run = review.whole_run(act)
    if not cycle.round and review.results_digest(history.findings_by_key(act.session, run)) != cycle.furnished_digest:
        raise out_of_order(
            f"The results have changed since {cycle.furnished_run_id} was furnished, by new data or by a decision. "
            "The ECO must first furnish them again."
        )
    is_same_run = cycle.consolidated_run_id == run.run_id
    if is_same_run and not (review.differs_from_consolidated(act) or cycle.is_recalled):
        raise out_of_order(
            "Nothing has changed since the last consolidation. A correction or a new decision must come first."
        )
    if cycle.round or pay_undecided:
        reason = required("reason", reason)

    undecided = review.undecided_by_day(act, run)
    left = review.undecided_text(undecided) if undecided else ""
    if undecided and not pay_undecided:
        details = [(f"{resource} {day}", f"{count} {outcome}") for (resource, day, outcome), count in undecided.items()]
        message = f"{run.run_id} has {left}. Decide them and get the data, or give the word that they be paid."
        raise NotNow("UNDECIDED_INTERVALS", message, details)
    _require_owners(act, run)
    _require_prices(act, platform, run)

    findings = findings_of(act.session, run, act.period)
    findings.basis.CopyFrom(basis_of(act.session, run))
    in_doubt = list(doubted.doubted_by_day(platform, act.session, run, outcome=BREACH, undecided=True))
    reviews = sum(count for (_, _, outcome), count in undecided.items() if outcome == REVIEW)
    response = pb.ConsolidateResponse(
        breach_count=len(findings.breaches),
        undecided_review_count=reviews,
        no_data_count=undecided.total() - reviews,
        undecided_doubt_count=sum(map(len, in_doubt)),
        undecided_doubt_php=doubted.total_php(in_doubt),
        undecided_doubts=islice((each for day in in_doubt for each in doubted.doubted_messages(day)), _DOUBTS_LISTED),
        warnings=StoredData(platform.data, run.revision).warnings(run.first_day, run.last_day),
    )
    response.owed_data.extend(owed_data(act, platform, run))
    response.warnings.extend(each.warning for each in response.owed_data)
    findings.replaces_round = cycle.round if cycle.state == "CONSOLIDATED" else 0
    return Prepared(_seen(cycle), findings, reason, left, in_doubt, response)


def _state_for_consolidation(act: Act) -> str:
    """Once consolidation is due, the ECO may go ahead by hand, though the SO's days are not yet over."""
    state, is_due = act.cycle().state, act.now_ms >= rules.consolidation_due(act.period, act.rules)
    return CYCLE.after(state, "let feedback lapse") if state == "FURNISHED" and is_due else state


def commit(act: Act, platform: Platform, prepared: Prepared) -> pb.ConsolidateResponse:
    cycle, findings = act.cycle(), prepared.findings
    if _seen(cycle) != prepared.seen:
        raise out_of_order("A run or a decision came while this was prepared. Consolidate again.")
    if cycle.state == "FURNISHED":
        days, hours = divmod((act.now_ms - (cycle.furnish_ms or act.now_ms)) // HOUR_MS, 24)
        act.audit(
            "FEEDBACK_CUT_SHORT",
            f"The ECO went ahead when the SO had had the results for {days} days and {hours} hours",
        )
    past = history.history_of(act.session, cycle.billing_period)
    if findings.replaces_round:
        past = past.recalling(findings.replaces_round)
        _recall_cases(act, findings.replaces_round)

    due_ms = None if cycle.round else rules.consolidation_due(act.period, act.rules)
    cycle.state = CYCLE.after(_state_for_consolidation(act), "consolidate")
    cycle.consolidated_run_id, cycle.consolidate_ms, cycle.rulebook_run_id = findings.run_id, act.now_ms, ""
    cycle.round = findings.round = cycle.round + 1
    cycle.next_statement = "ADJUSTMENT" if past.first_round else "PRELIMINARY"
    cycle.change_count = cycle.compared_count = cycle.change_count + 1
    cycle.compared_run_id, cycle.pending_changes, cycle.new_review_count, cycle.is_recalled = cycle.run_id, "", 0, False
    paid = prepared.left_undecided and f"{prepared.left_undecided} are paid"
    act.audit(
        "CONSOLIDATED", f"Round {cycle.round}, from {findings.run_id}", prepared.reason, due_ms, for_operators=paid
    )
    _audit_doubts(act, prepared.in_doubt)
    for each in prepared.response.owed_data:
        act.audit("DATA_OWED", "It went ahead without data that is owed", for_operators=each.warning)
    _follow_cases(act, past, findings)
    if findings.replaces_round:
        # What the recalled round alone held is in no case now, so a flag must take it back.
        platform.jobs.enqueue(act.session, "flag_run", run_id=findings.run_id)
    act.session.add(
        RoundRow(billing_period=cycle.billing_period, round=cycle.round, findings=findings.SerializeToString())
    )
    platform.jobs.enqueue(act.session, "submit_findings", billing_period=cycle.billing_period, round_number=cycle.round)
    remarks = [f"This is round {cycle.round}.", *[f"{paid}."] * bool(paid), *prepared.response.warnings]
    documents.order_for_period(
        act, platform.jobs, notices_pb2.KIND_CONSOLIDATED_REPORT, findings, remarks, prepared.reason
    )
    prepared.response.cycle.CopyFrom(records.cycle_message(cycle, act.rules))
    return prepared.response


def _require_owners(act: Act, run: RunRow) -> None:
    if unowned := sorted({result.resource_name for result in act.session.exec(results_of(run.number, provider=""))}):
        message = (
            f"No certification or registered capacity names the owner of {unowned[0]}. The MO must first submit one."
        )
        raise NotNow("MISSING_OWNER", message, [(name, "has no owner") for name in unowned])


def _audit_doubts(act: Act, days: Sequence[pl.DataFrame]) -> None:
    """A breach in doubt that nobody has decided stands. The record says so, also where nobody asked for the step."""
    for (provider,), own in sorted(pl.concat(days).partition_by("provider", as_dict=True).items()) if days else ():
        intervals = describe([key_of(row) for row in own.iter_rows(named=True)])
        detail = f"PHP {grouped(doubted.total_php([own]))} in breaches in doubt stands undecided: {intervals}"
        act.audit("DOUBTS_UNDECIDED", detail, provider=provider)


def _require_prices(act: Act, platform: Platform, run: RunRow) -> None:
    """The statement reads the frozen revision, so a price that is missing now could never be supplied."""
    for day in sorted({result.day for result in act.session.exec(results_of(run.number))}):
        unpriced = day_amounts(platform, run, day).filter(pl.col("amount_centavos").is_null()).select(KEY).sort(KEY)
        for key in unpriced.head(1).iter_rows(named=True):
            where = f"{key['resource_name']} at {stamp(key['interval_end_time'])[:-3]}"
            raise NotNow(
                "MISSING_PRICE",
                f"{where} has no price; {len(unpriced):,} intervals of {day} lack one. The MO must first submit them.",
            )


def _recall_cases(act: Act, round_number: int) -> None:
    for case in records.cases_of(act.session, str(act.period)):
        if case.round == round_number:
            records.take_step(case, "recall the case")
            records.save_case(act.session, case)
            act.audit(
                "CASE_RECALLED", "The period is consolidated again, and this case's notice is never served", case=case
            )


def _follow_cases(act: Act, past: History[Key], findings: settlement_pb2.Findings) -> None:
    """Each breach stays in the case that holds it, or joins its provider's new one. Cases lose what is cleared."""
    cases, new = records.cases_of(act.session, findings.billing_period), defaultdict(list)
    cleared = past.changes({Key.of(breach.key): breach.provider for breach in findings.breaches}).cleared
    for case in cases:
        if lost := [each.interval for each in cleared if each.case_id == case.case_id]:
            act.audit("BREACHES_CLEARED", f"No longer a breach by this provider: {describe(lost)}", case=case)
    for breach in findings.breaches:
        if notification := past.holding(breach.provider, Key.of(breach.key)):
            breach.case_id = notification.case_id
        else:
            new[breach.provider].append(breach)
    for number, (provider, breaches) in enumerate(sorted(new.items()), len(cases) + 1):
        case = pb.Case(
            case_id=f"CASE-{act.period}-{number:04}",
            billing_period=findings.billing_period,
            provider=provider,
            round=findings.round,
            state=pb.Case.STATE_AWAITING_NOTICE,
            interval_count=len(breaches),
        )
        for breach in breaches:
            breach.case_id = case.case_id
        records.save_case(act.session, case)
        records.save_intervals(act.session, case, [pb.CaseInterval(breach=breach) for breach in breaches])
        findings.new_cases.add(case_id=case.case_id, provider=provider, keys=[breach.key for breach in breaches])
        act.audit("CASE_OPENED", f"{len(breaches):,} intervals in breach", case=case)
