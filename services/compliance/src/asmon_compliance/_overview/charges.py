"""Each interval that is or was held against a provider: its standing, its pesos, and what it asks of the ECO."""

import threading
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from cachetools import LRUCache, cached
from sqlmodel import Session, func, select

from asmon.compliance.v1 import cycle_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._cycle import hearing
from asmon_compliance._overview.days import Amounts, Day, amounts_on, days_of, findings_in
from asmon_compliance._overview.standings import read_pesos, today_of
from asmon_compliance._platform import Platform
from asmon_compliance._records import history, records
from asmon_compliance._records.history import Row
from asmon_compliance._rules.model import BREACH
from asmon_compliance._rules.process.standing import Notification, Pesos, State
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import AuditRow, CycleRow, RunRow
from asmon_kit.calling.client import if_reachable
from asmon_kit.market.money import php
from asmon_kit.market.standards import STANDARDS
from asmon_kit.market.time import trading_day
from asmon_kit.messages.wire import Key, millis


class Charge(NamedTuple):
    provider: str
    key: Key
    state: State
    question: str
    cause: str
    reason: str
    case_id: str
    is_claimed: bool
    ruling: str
    amount_centavos: int | None
    pesos: Pesos | None


@dataclass(frozen=True)
class Overview:
    run_id: str
    days: dict[date, Day]
    amounts: dict[date, Amounts]
    """Empty while settlement is away."""
    charges: dict[tuple[str, Key], Charge]
    edition: tuple[object, ...]
    """The same for as long as all of the above is."""


def total_php(centavos: Iterable[int | None]) -> str:
    """Empty where any is unknown."""
    amounts = list(centavos)
    return "" if None in amounts else php(sum(filter(None, amounts)))


def overview_of(platform: Platform, session: Session, cycle: CycleRow, absent: Collection[str]) -> Overview:
    """Every step that changes a standing leaves an audit entry, so the last entry marks the edition.

    `absent` has the services that could not be followed. Settlement may then have issued a statement unheard.
    """
    last_entry = session.exec(select(func.max(AuditRow.id)).where(AuditRow.billing_period == cycle.billing_period))
    edition = cycle.billing_period, cycle.run_id, cycle.round, cycle.audited_statements, last_entry.one()
    if "settlement" not in absent:
        with if_reachable():
            return _priced(platform, session, cycle, edition)
    return _drawn_up(session, cycle, {}, None if cycle.round else {}, (*edition, "unpriced"))


@cached(LRUCache(100_000, lambda each: len(each.charges) + 1000), lambda *a: a[-1], condition=threading.Condition())
def _priced(platform: Platform, session: Session, cycle: CycleRow, edition: tuple[object, ...]) -> Overview:
    run = find_run(session, cycle.run_id)
    amounts = {day: amounts_on(platform, run, own) for day, own in days_of(session, run).items()}
    pesos = _pesos(platform, cycle.billing_period, cycle.audited_statements) if cycle.audited_statements else {}
    return _drawn_up(session, cycle, amounts, pesos, edition)


@cached(LRUCache(100_000, lambda pesos: len(pesos) + 1000), lambda _, *a: a, condition=threading.Condition())
def _pesos(platform: Platform, billing_period: str, _statement_count: int) -> dict[tuple[str, Key], Pesos]:
    return dict(read_pesos(platform, settlement_pb2.ReadWithholdingsRequest(billing_period=billing_period)))


class _Voices:
    """What the SO and the providers have said that no decision has followed."""

    def __init__(self, session: Session, cycle: CycleRow) -> None:
        feedback = [each for each in history.feedback_of(session, cycle.billing_period) if each.HasField("key")]
        self.reported = {
            Key.of(each.key): " ".join(each.breached_clauses) for each in feedback if each.breached_clauses
        }
        last_word = {Key.of(each.key): each for each in feedback if not each.breached_clauses}
        self._disputed_ms = {
            key: millis(each.create_time)
            for key, each in last_word.items()
            if not each.confirms and each.round == cycle.round
        }
        self._answered_ms = {
            (answer.provider, Key.of(key)): millis(answer.create_time)
            for answer in hearing.answers_of(session, cycle.billing_period, in_round=cycle.round)
            for key in answer.keys
        }
        cases = records.cases_of(session, cycle.billing_period)
        self._requested = {case.case_id for case in cases if case.state == cycle_pb2.Case.STATE_REQUESTED}

    def question(self, provider: str, key: Key, row: Row | None, state: State, held: Notification[Key] | None) -> str:
        if held and held.is_claimed and not held.ruling and held.case_id in self._requested:
            return "REQUEST"
        if row is None:
            return ""
        decided_ms = row.get("decide_ms") or 0
        if self._disputed_ms.get(key, 0) > decided_ms:
            return "DISPUTE"
        if self._answered_ms.get((provider, key), 0) > decided_ms:
            return "ANSWER"
        if state == State.UNDECIDED:
            return "REPORT" if key in self.reported else "REVIEW"
        is_in_doubt = row["outcome"] == BREACH and row["doubts"] and not row["decision"]
        return "DOUBT" if is_in_doubt and state == State.FLAGGED else ""


def _cause(row: Row | None, question: str) -> str:
    if row is None:
        return "No longer a breach by this provider"
    if question == "DOUBT":
        return f"Telemetry in doubt: {', '.join(row['doubts'].lower().split())}"
    if not (clauses := (row["clauses"] or row["review_clauses"]).split()):
        return "Cleared by the ECO"
    about = STANDARDS.get(clauses[0])
    return f"{about} ({', '.join(clauses)})" if about else f"Clause {', '.join(clauses)}"


def _with_reported(session: Session, run: RunRow, reported: dict[Key, str]) -> dict[Key, Row]:
    """Today's findings, and the verdicts in which only the SO sees a breach."""
    found, days = findings_in(session, run), days_of(session, run)
    for key in reported.keys() - found.keys():
        if (day := days.get(trading_day(key.interval_end_time))) and (unit := day.units.get(key.resource_name)):
            nothing = dict.fromkeys(("outcome", "clauses", "doubts", "decision"), "")
            reason = "The rules found no breach, and the SO has reported one."
            found[key] = nothing | {"provider": unit.provider, "review_clauses": reported[key], "reason": reason}
    return found


def _drawn_up(
    session: Session,
    cycle: CycleRow,
    amounts: dict[date, Amounts],
    all_pesos: dict[tuple[str, Key], Pesos] | None,
    edition: tuple[object, ...],
) -> Overview:
    run, past = find_run(session, cycle.run_id), history.history_of(session, cycle.billing_period)
    days, voices, unpaid = days_of(session, run), _Voices(session, cycle), Pesos()
    found, charges = _with_reported(session, run, voices.reported), {}
    for provider, key in {*((row["provider"], key) for key, row in found.items()), *past.charges}:
        day, notifications = trading_day(key.interval_end_time), past.of(provider, key)
        row, held = found.get(key), past.holding(provider, key)
        pesos = None if all_pesos is None and notifications else (all_pesos or {}).get((provider, key), unpaid)
        state = past.state(provider, key, today_of(provider, row, key in voices.reported), pesos)
        # What another owner now earns in it, and why, is not this provider's to see.
        unit = days[day].units.get(key.resource_name) if day in days else None
        is_own = unit is not None and unit.provider == provider
        row = row if is_own else None
        latest = notifications[-1] if notifications and (held or not state.is_breach) else None
        question = voices.question(provider, key, row, state, held)
        charges[provider, key] = Charge(
            provider=provider,
            key=key,
            state=state,
            question=question,
            cause=_cause(row, question),
            reason=row["reason"] if row else "",
            case_id=latest.case_id if latest else "",
            is_claimed=bool(latest and latest.is_claimed),
            ruling=latest.ruling if latest else "",
            amount_centavos=amounts[day].of(key) if is_own and amounts else None,
            pesos=pesos,
        )
    return Overview(run.run_id, days, amounts, charges, edition)
