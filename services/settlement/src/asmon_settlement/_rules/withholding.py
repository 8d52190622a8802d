"""Which breaches are withheld, and which a case may be fined for. A lift and a penalty belong to one case."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

Interval = TypeVar("Interval", bound=Hashable)


class Found(NamedTuple):
    """Whose breach an interval is, in a round's findings."""

    provider: str
    case_id: str
    """Empty in the findings of release 1.0.0, where the provider alone tells cases apart."""


@dataclass(frozen=True)
class Outcome(Generic[Interval]):
    case_id: str
    provider: str
    confirmed: frozenset[Interval]
    lifted: frozenset[Interval]

    def covers(self, found: Found | None) -> bool:
        return found is not None and found.provider == self.provider and found.case_id in ("", self.case_id)


def lifted(breaches: Mapping[Interval, Found], outcomes: Sequence[Outcome[Interval]]) -> set[Interval]:
    """Return the breaches that their own case has lifted.

    Another owner's lift, or an earlier case's, counts for nothing.

    >>> old = Outcome("CASE-1", "OLDCO", frozenset(), frozenset({"01:05", "01:10"}))
    >>> lifted({"01:05": Found("OLDCO", "CASE-1"), "01:10": Found("NEWCO", "CASE-2")}, [old])
    {'01:05'}
    """
    return {key for outcome in outcomes for key in outcome.lifted if outcome.covers(breaches.get(key))}


def still_confirmed(breaches: Mapping[Interval, Found], outcome: Outcome[Interval]) -> set[Interval]:
    """Return the confirmed breaches that a round still finds against the same provider in the same case."""
    return {key for key in outcome.confirmed - outcome.lifted if outcome.covers(breaches.get(key))}
