"""Consolidation (ASMM 7.2.3): freezes a round's findings and opens a case for each provider's new breaches."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import islice

import polars as pl

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance.assessment import doubted
from asmon_compliance.assessment.findings import findings_of
from asmon_compliance.assessment.messages import key_of
from asmon_compliance.assessment.priced import day_amounts
from asmon_compliance.assessment.results import KEY, results_of
from asmon_compliance.cycle import records
from asmon_compliance.cycle.records import Act
from asmon_compliance.cycle.review import findings_by_key, results_digest, whole_run
from asmon_compliance.cycle.selection import describe
from asmon_compliance.platform import Platform
from asmon_compliance.rules import cycle as rules
from asmon_compliance.rules.cycle import CYCLE
from asmon_compliance.rules.model import BREACH, NO_DATA, REVIEW
from asmon_compliance.tables import RoundRow, RunRow
from asmon_kit.errors import NotNow, out_of_order, required
from asmon_kit.market_time import stamp, trading_day
from asmon_kit.money import grouped
from asmon_kit.wire import Key

_DOUBTS_LISTED = 200


def consolidate(act: Act, platform: Platform, pay_undecided: bool, reason: str) -> pb.ConsolidateResponse:
    cycle = act.cycle()
    state, run = CYCLE.after(cycle.state, "consolidate"), whole_run(act)
    found = findings_by_key(act.session, run)
    if not cycle.round and results_digest(found) != cycle.furnished_digest:
        raise out_of_order(
            f"The results have changed since {cycle.furnished_run_id}. The ECO must first furnish them again."
        )
    findings = findings_of(act.session, run, act.period)
    findings.request_days = act.rules.request_due_days
    if cycle.round:
        before = records.frozen_findings(act.session, cycle.billing_period, cycle.round)
        if before.run_id == run.run_id and before.breaches == findings.breaches:
            raise out_of_order(
                "Nothing has changed since the last consolidation. A correction or a new decision must come first."
            )
    if cycle.round or pay_undecided:
        reason = required("reason", reason)

    undecided = Counter(
        (key.resource_name, trading_day(key.interval_end_time), REVIEW)
        for key, row in found.items()
        if row["outcome"] == REVIEW and not row["decision"]
    )
    reviews = undecided.total()
    undecided.update(
        {
            (r.resource_name, r.day, NO_DATA): r.no_data
            for r in act.session.exec(results_of(run.number, outcomes=[NO_DATA]))
        }
    )
    left = f"{reviews:,} undecided REVIEW and {undecided.total() - reviews:,} NO_DATA intervals"
    if undecided and not pay_undecided:
        details = [(f"{resource} {day}", f"{count} {outcome}") for (resource, day, outcome), count in undecided.items()]
        message = f"{run.run_id} has {left}. Decide them and get the data, or give the word that they be paid."
        raise NotNow("UNDECIDED_INTERVALS", message, details)
    if unowned := sorted({result.resource_name for result in act.session.exec(results_of(run.number, provider=""))}):
        message = (
            f"No certification or registered capacity names the owner of {unowned[0]}. The MO must first submit one."
        )
        raise NotNow("MISSING_OWNER", message, [(name, "has no owner") for name in unowned])

    _require_prices(act, platform, run)

    due_ms = None if cycle.round else rules.consolidation_due(act.period, act.rules)
    cycle.state, cycle.consolidated_run_id, cycle.consolidate_ms = state, run.run_id, act.now_ms
    cycle.rulebook_run_id = ""
    cycle.round = findings.round = cycle.round + 1
    cycle.next_statement = "PRELIMINARY" if cycle.round == 1 else "ADJUSTMENT"
    act.audit(
        "CONSOLIDATED",
        f"Round {cycle.round}, from {run.run_id}",
        reason,
        due_ms,
        for_operators=f"{left} are paid" if undecided else "",
    )
    in_doubt = list(doubted.doubted_by_day(platform, act.session, run, outcome=BREACH, undecided=True))
    _audit_doubts(act, in_doubt)
    _open_cases(act, findings)
    act.session.add(
        RoundRow(billing_period=cycle.billing_period, round=cycle.round, findings=findings.SerializeToString())
    )
    platform.jobs.enqueue(act.session, "submit_findings", billing_period=cycle.billing_period, round_number=cycle.round)
    return pb.ConsolidateResponse(
        cycle=records.cycle_message(cycle, act.rules),
        breach_count=len(findings.breaches),
        undecided_review_count=reviews,
        no_data_count=undecided.total() - reviews,
        undecided_doubt_count=sum(map(len, in_doubt)),
        undecided_doubt_php=doubted.total_php(in_doubt),
        undecided_doubts=islice((each for day in in_doubt for each in doubted.doubted_messages(day)), _DOUBTS_LISTED),
    )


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


def _breaches(findings: settlement_pb2.Findings) -> set[tuple[str, Key]]:
    return {(breach.provider, Key.of(breach.key)) for breach in findings.breaches}


def _noticed(act: Act, cases: Sequence[pb.Case], findings: settlement_pb2.Findings) -> set[tuple[str, Key]]:
    """The breaches that need no new notice. One that was confirmed and then corrected away needs one if it returns."""
    if not cases:
        return set()
    before = _breaches(records.frozen_findings(act.session, findings.billing_period, findings.round - 1))
    gone, noticed = before - _breaches(findings), set()
    for case in cases:
        intervals = {
            (case.provider, Key.of(i.breach.key)): i for i in records.intervals_of(act.session, case) if not i.corrected
        }
        confirmed = {
            key for key, i in intervals.items() if case.state == case.STATE_REPORTED and i.ruling != i.RULING_LIFTED
        }
        noticed |= intervals.keys() - (confirmed - before)
        if cleared := len(confirmed & gone):
            detail = (
                f"Corrected data clears {cleared:,} confirmed intervals. A penalty already issued still counts them."
            )
            act.audit("BREACHES_CLEARED", detail, case=case)
    return noticed


def _open_cases(act: Act, findings: settlement_pb2.Findings) -> None:
    cases = records.cases_of(act.session, findings.billing_period)
    noticed = _noticed(act, cases, findings)
    new = defaultdict(list)
    for breach in findings.breaches:
        if (breach.provider, Key.of(breach.key)) not in noticed:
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
        records.save_case(act.session, case)
        records.save_intervals(act.session, case, [pb.CaseInterval(breach=breach) for breach in breaches])
        findings.new_cases.add(case_id=case.case_id, provider=provider, keys=[breach.key for breach in breaches])
        act.audit("CASE_OPENED", f"{len(breaches):,} intervals in breach", case=case)
