"""An interval's standing: its whole story for one provider, from the verdict to the pesos. It is our reading.

Everything rests on one idea. A breach is *notified* in one case, and that notification *holds* for as long as every
later round finds the same breach against the same provider. A ruling, a lift and a penalty belong to the notification.
Once it has ended, the same breach found again is a new one, with a new notice. Only a report's lift comes back, where
the breach does so on the very evidence that was lifted.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Generic, TypeVar

from asmon_kit.market.money import grouped, php

Interval = TypeVar("Interval", bound=Hashable)
STANDS, LIFTED = "STANDS", "LIFTED"


class State(StrEnum):
    PAID = "PAID"
    UNDECIDED = "UNDECIDED"
    FLAGGED = "FLAGGED"
    CONSOLIDATED = "CONSOLIDATED"
    NOTIFIED = "NOTIFIED"
    CONTESTED = "CONTESTED"
    CONFIRMED = "CONFIRMED"
    LIFTED = "LIFTED"
    CLEARED = "CLEARED"
    REPAID = "REPAID"
    VOID = "VOID"

    @property
    def is_breach(self) -> bool:
        return self in (State.FLAGGED, State.CONSOLIDATED, State.NOTIFIED, State.CONTESTED, State.CONFIRMED)


@dataclass(frozen=True)
class Notification(Generic[Interval]):
    """One interval in one provider's case."""

    provider: str
    interval: Interval
    case_id: str
    round: int
    notice_id: str = ""
    """Empty until the notice is served."""
    is_claimed: bool = False
    ruling: str = ""
    """The ECO's own. It takes effect with the report."""
    reason: str = ""
    is_reported: bool = False
    is_reinstated: bool = False
    """A superseding report took its lift back, after a statement had paid it."""
    is_back_on_the_same_evidence: bool = False
    """A report lifted it, a later round did not find it, and today it is in breach as it was before."""
    is_claimed_late: bool = False
    """It is in a late request, which counts only once the ECO has admitted it."""

    @property
    def is_lifted(self) -> bool:
        return self.is_reported and self.ruling == LIFTED


@dataclass(frozen=True)
class Ending:
    """The first round that no longer found a notified breach against its provider."""

    round: int
    has_other_owner: bool

    @property
    def reason(self) -> str:
        if self.has_other_owner:
            return f"The register was corrected, and round {self.round} names another owner."
        return f"On newer data or a newer decision, round {self.round} finds no breach by this provider."


@dataclass(frozen=True)
class Today:
    """What the period's latest run, with the ECO's decisions, says of an interval for one provider."""

    is_breach: bool = False
    awaits_decision: bool = False
    waits_for_data: bool = False
    """It is a breach that is not flagged, as data that could clear it has not come."""


@dataclass(frozen=True)
class Pesos:
    """What the statements have done with an interval for one provider."""

    is_withheld: bool = False
    withheld_centavos: int = 0
    repaid_centavos: int = 0
    repaid_in: str = ""
    is_void: bool = False
    """The latest statement neither withholds nor pays it: it is another owner's, or no longer scheduled."""


@dataclass(frozen=True)
class Changes(Generic[Interval]):
    """How today's breaches differ from those that are notified."""

    unnotified: dict[Interval, str]
    """Each breach that needs a notice, with its provider."""
    cleared: list[Notification[Interval]]
    """The notifications that hold and are not lifted, yet are no longer their provider's breach."""


class History(Generic[Interval]):
    """A billing period's rounds and cases."""

    def __init__(
        self,
        rounds: Mapping[int, Mapping[Interval, str]],
        notifications: Iterable[Notification[Interval]],
        recalled: Collection[int] = (),
    ) -> None:
        """`rounds` has the provider of each breach, by round.

        A recalled round notifies nobody. What it took from a case stays out of it, as the case went on without it.
        """
        self._rounds, self._recalled = dict(sorted(rounds.items())), recalled
        self._of: dict[tuple[str, Interval], list[Notification[Interval]]] = {}
        self._in_case: dict[str, list[Notification[Interval]]] = {}
        for each in sorted(notifications, key=lambda each: each.round):
            if each.round not in recalled:
                self._of.setdefault((each.provider, each.interval), []).append(each)
                self._in_case.setdefault(each.case_id, []).append(each)

    @property
    def first_round(self) -> int:
        return min((number for number in self._rounds if number not in self._recalled), default=0)

    @property
    def notified(self) -> Collection[tuple[str, Interval]]:
        """Return each provider and interval that has ever been notified."""
        return self._of.keys()

    def of(self, provider: str, interval: Interval) -> Sequence[Notification[Interval]]:
        """Return an interval's notifications to one provider, oldest first."""
        return self._of.get((provider, interval), ())

    def in_case(self, case_id: str) -> Sequence[Notification[Interval]]:
        return self._in_case.get(case_id, ())

    def ending(self, notification: Notification[Interval]) -> Ending | None:
        for number, breaches in self._rounds.items():
            if number > notification.round and breaches.get(notification.interval) != notification.provider:
                return Ending(number, has_other_owner=notification.interval in breaches)
        return None

    def holds(self, notification: Notification[Interval]) -> bool:
        is_latest = self.of(notification.provider, notification.interval)[-1] is notification
        has_lasted = notification.is_back_on_the_same_evidence or self.ending(notification) is None
        return is_latest and has_lasted and not notification.is_reinstated

    def holding(self, provider: str, interval: Interval) -> Notification[Interval] | None:
        notifications = self.of(provider, interval)
        return notifications[-1] if notifications and self.holds(notifications[-1]) else None

    def changes(self, breaches: Mapping[Interval, str]) -> Changes[Interval]:
        """`breaches` has the provider of each of today's."""
        holding = (each for provider, interval in self._of if (each := self.holding(provider, interval)))
        return Changes(
            {interval: provider for interval, provider in breaches.items() if not self.holding(provider, interval)},
            [each for each in holding if not each.is_lifted and breaches.get(each.interval) != each.provider],
        )

    def state(self, provider: str, interval: Interval, today: Today, pesos: Pesos | None) -> State:
        """With `pesos` unknown, nothing is said to be repaid."""
        is_settled = pesos is not None and not pesos.is_withheld
        settled = State.VOID if pesos and pesos.is_void else State.REPAID
        if notification := self.holding(provider, interval):
            if notification.is_lifted:
                return settled if is_settled else State.LIFTED
            return _state_in_case(notification) if today.is_breach else State.CLEARED
        if today.is_breach:
            return State.FLAGGED
        if self.of(provider, interval) and not is_settled:
            return State.CLEARED
        if today.awaits_decision:
            return State.UNDECIDED
        return settled if self.of(provider, interval) else State.PAID

    def story(self, provider: str, interval: Interval, today: Today, pesos: Pesos | None) -> list[str]:
        told = [line for each in self.of(provider, interval) for line in self._story_of(each)]
        holding = self.holding(provider, interval)
        if holding and not holding.is_lifted and not today.is_breach:
            told.append("Today it is no breach by this provider. Money moves once the ECO has consolidated again.")
        if pesos and pesos.repaid_in:
            told.append(f"PHP {grouped(php(pesos.repaid_centavos))} was repaid, last in {pesos.repaid_in}.")
        if pesos and pesos.is_void:
            told.append("The latest statement has no line for it under this provider, so nothing is withheld or paid.")
        if today.is_breach and not holding:
            told.append("It is in breach today, and not yet consolidated. Its withholding needs a Notice of Breach.")
            told += ["No flag is served for it while data that could clear it has not come."] * today.waits_for_data
        if pesos and pesos.is_withheld:
            told.append(f"PHP {grouped(php(pesos.withheld_centavos))} is withheld by the latest statement.")
        return told

    def _story_of(self, each: Notification[Interval]) -> Iterable[str]:
        served = f"served in {each.notice_id}" if each.notice_id else "not yet served"
        yield f"Consolidated in round {each.round}, and {served} ({each.case_id})."
        if each.is_claimed:
            yield "The provider asked for its reassessment."
        if each.is_reinstated:
            yield f"The ECO lifted it, and took that back in a superseding report: {each.reason}"
        elif each.ruling:
            ruled = "lifted it" if each.ruling == LIFTED else "ruled that it stands"
            yield f"The ECO {ruled}{'' if each.is_reported else ', and its report is to come'}: {each.reason}"
        if ending := self.ending(each):
            yield ending.reason
            if each.is_back_on_the_same_evidence:
                yield "The breach has come back on the very evidence that the report lifted, so that lift holds."
        elif each.is_reported and not (each.is_lifted or each.is_reinstated):
            yield "The ECO's report confirmed it."


def _state_in_case(notification: Notification[Interval]) -> State:
    if not notification.notice_id:
        return State.CONSOLIDATED
    if notification.is_reported:
        return State.CONFIRMED
    return State.CONTESTED if notification.is_claimed else State.NOTIFIED
