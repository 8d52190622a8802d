"""Each interval that is or was held against a provider: its standing, its pesos, and what it asks of the ECO."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sqlmodel import Session

from asmon_compliance._overview.pesos import Withholdings
from asmon_compliance._platform import Platform
from asmon_compliance._records import today
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.today import Findings, Row
from asmon_compliance._records.words import LastWords
from asmon_compliance._rules.model import BREACH, REVIEW
from asmon_compliance._rules.process.questions import Finding, Kind
from asmon_compliance._rules.process.standing import History, Notification, Pesos, State, Today
from asmon_compliance._runs import results
from asmon_compliance._runs.resource_days import ResourceDay, day_of_key, resources_of, results_on
from asmon_compliance._runs.results import FINAL_CLAUSES
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import CycleRow, ResultRow
from asmon_compliance._verdicts.amounts import Amounts
from asmon_kit.data.breaches import keys_of
from asmon_kit.market.money import php
from asmon_kit.market.standards import STANDARDS
from asmon_kit.messages.wire import Key

_SHOWN = ("reason", "review_cause", FINAL_CLAUSES.alias("final_clauses"))
_REPORTED = "The rules found no breach, and the SO has reported one."
_NEVER_WITHHELD = Pesos()


class IntervalStanding(NamedTuple):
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


def total(centavos: Iterable[int | None]) -> int | None:
    """Return a sum, which is unknown where any of its parts is."""
    amounts = list(centavos)
    return None if None in amounts else sum(filter(None, amounts))


def total_php(centavos: Iterable[int | None]) -> str:
    return "" if (known := total(centavos)) is None else php(known)


def today_of(provider: str, row: Row | None, is_reported_by_the_so: bool) -> Today:
    """`row` is today's verdict, where that is or may be a breach."""
    if row is None:
        return Today(awaits_decision=is_reported_by_the_so)
    if row["provider"] != provider:
        return Today()
    outcome = row["decision"] or row["outcome"]
    return Today(outcome == BREACH, outcome == REVIEW or (is_reported_by_the_so and not row["decision"]))


@dataclass(frozen=True)
class Prices:
    """What settlement says of some resource-days."""

    amounts: Amounts
    withholdings: Withholdings

    @classmethod
    def ask(cls, platform: Platform, session: Session, cycle: CycleRow, days: Collection[ResourceDay]) -> "Prices":
        amounts = Amounts(platform, session, find_run(session, cycle.run_id), days)
        return cls(amounts, Withholdings(platform, cycle.billing_period, days if cycle.audited_statements else ()))


class ResourceStandings:
    """The standings of some days of one resource, and what they were worked out from."""

    def __init__(
        self,
        session: Session,
        cycle: CycleRow,
        history: PeriodHistory,
        days: Collection[ResourceDay],
        prices: Prices | None,
    ) -> None:
        """Without `prices`, every amount is unknown."""
        self._history, self.days = history, days
        self.results: dict[ResourceDay, ResultRow] = {
            (each.resource_name, each.day): each for each in results_on(session, find_run(session, cycle.run_id), days)
        }
        self.verdicts = results.verdicts(session, list(self.results.values())) if self.results else None
        self.words = LastWords(session, cycle, days)
        self.feedback, self.reported = self.words.feedback, self.words.reported
        self.found: Findings = today.findings_among(self.verdicts, self.reported, _SHOWN)
        self.past: History[Key] = history.on(days)
        self.amounts = prices.amounts.on(days) if prices else None
        self._pesos = prices.withholdings.of(resources_of(days)) if prices else None
        self.findings: dict[Key, Finding] = {key: self.words.finding(key, row) for key, row in self.found.items()}
        self.unweighed_answer_ids: dict[Key, list[str]] = {}
        """It is filled as the standings are yielded."""

    def __iter__(self) -> Iterator[IntervalStanding]:
        """Yield them in the order of provider, reserve type and time."""
        amounts = (
            () if self.amounts is None else self.amounts.select("reserve_type", "interval_end_time", "amount_centavos")
        )
        kinds, ends, centavos = [column.to_list() for column in amounts] or ([], [], [])
        amount_of = dict(zip(zip(kinds, ends, strict=True), centavos, strict=True))
        found = ((row["provider"], key) for key, row in self.found.items())
        for provider, key in sorted({*found, *self.past.notified}):
            yield self._standing(provider, key, amount_of.get((key.reserve_type, key.interval_end_time)))

    @cached_property
    def _judged(self) -> set[Key]:
        return set() if self.verdicts is None else set(keys_of(self.verdicts))

    def is_judged(self, key: Key) -> bool:
        """Tell whether today's run has a verdict on an interval."""
        return key in self.found or key in self._judged

    def _standing(self, provider: str, key: Key, amount_centavos: int | None) -> IntervalStanding:
        notifications, held, row = self.past.of(provider, key), self.past.holding(provider, key), self.found.get(key)
        pesos = (
            None if self._pesos is None and notifications else (self._pesos or {}).get((provider, key), _NEVER_WITHHELD)
        )
        state = self.past.state(provider, key, today_of(provider, row, key in self.reported), pesos)
        # What another owner now earns in it, and why, is not this provider's to see.
        if self._owner_of(key, row) != provider:
            row = amount_centavos = None
        latest = notifications[-1] if notifications and (held or not state.is_breach) else None
        question = next(iter(self._questions(key, row, state, held)), "")
        return IntervalStanding(
            provider=provider,
            key=key,
            state=state,
            question=question,
            cause=_cause(row, question),
            reason=_reason(row),
            case_id=latest.case_id if latest else "",
            is_claimed=bool(latest and latest.is_claimed),
            ruling=latest.ruling if latest else "",
            amount_centavos=amount_centavos,
            pesos=pesos,
        )

    def _owner_of(self, key: Key, row: Row | None) -> str | None:
        if row:
            return str(row["provider"])
        result = self.results.get(day_of_key(key))
        return result.provider if result else None

    def _questions(self, key: Key, row: Row | None, state: State, held: Notification[Key] | None) -> list[Kind]:
        """Return what awaits the ECO's word on an interval. A claim comes before all else."""
        questions = self.findings[key].still_before_the_eco(state, bool(held and held.ruling)) if row else []
        if row and Kind.ANSWER in questions:
            self.unweighed_answer_ids[key] = self.words.unweighed_answer_ids(key, row)
        if held and held.is_claimed_late:
            return [Kind.LATE_REQUEST, *questions]
        if held and held.is_claimed and not held.ruling and self._history.cases[held.case_id].state == "REQUESTED":
            return [Kind.REQUEST, *questions]
        return questions

    def finding_of(self, standing: IntervalStanding) -> Finding | None:
        """Return what is found in an interval today, unless that is nothing or another owner's."""
        row = self.found.get(standing.key)
        return self.findings[standing.key] if row and row["provider"] == standing.provider else None


def _reason(row: Row | None) -> str:
    if row is None:
        return ""
    return str(row["reason"]) if row["outcome"] in (BREACH, REVIEW) or row["decision"] else _REPORTED


def _cause(row: Row | None, question: str) -> str:
    if row is None:
        return "No longer a breach by this provider"
    if question == "DOUBT":
        return f"Telemetry in doubt: {', '.join(row['doubts'].lower().split())}"
    if not (clauses := (row["final_clauses"] or row["review_clauses"]).split()):
        return "Cleared by the ECO"
    about = (not row["decision"] and row["review_cause"]) or STANDARDS.get(clauses[0])
    return f"{about} ({', '.join(clauses)})" if about else f"Clause {', '.join(clauses)}"
