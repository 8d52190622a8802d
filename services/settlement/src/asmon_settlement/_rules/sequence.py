"""Which statement a billing period can take next."""

from dataclasses import dataclass

from asmon_kit.errors import out_of_order

PRELIMINARY, ADJUSTMENT, FINAL = "PRELIMINARY", "ADJUSTMENT", "FINAL"


@dataclass(frozen=True)
class PeriodProgress:
    """How far a billing period has come, as far as that decides its next statement."""

    rounds: int
    """How many rounds of findings have come."""
    stated_round: int
    last_kind: str
    unpaid_lifts: bool
    unreported_cases: int
    is_recalled: bool = False
    """The latest round was taken back, and the next has not come."""
    hold_reason: str = ""
    """What awaits a new consolidation."""
    is_serving: bool = False
    """A document that a final statement would rest on is still on its way."""

    @property
    def due_kind(self) -> str:
        if not self.last_kind:
            return PRELIMINARY if self.rounds else ""
        if self.rounds > self.stated_round or self.unpaid_lifts:
            return ADJUSTMENT
        return "" if self.unreported_cases or self.last_kind == FINAL else FINAL

    @property
    def awaits_final(self) -> bool:
        return self.due_kind == FINAL

    @property
    def next_kind(self) -> str:
        must_wait = self.is_recalled or (self.awaits_final and bool(self.hold_reason or self.is_serving))
        return "" if must_wait else self.due_kind

    @property
    def is_closed(self) -> bool:
        return self.last_kind == FINAL and not self.due_kind

    def require(self, kind: str) -> None:
        if kind == self.next_kind:
            return
        if not self.rounds:
            cause = "the ECO must first consolidate the period's findings"
        elif self.is_recalled:
            cause = "the ECO has taken its findings back, and must first consolidate again"
        elif kind == PRELIMINARY:
            cause = "the period has one already, and an issued statement never changes"
        elif self.next_kind in (PRELIMINARY, ADJUSTMENT):
            cause = f"the {self.next_kind.lower()} statement must come first"
        elif kind == ADJUSTMENT:
            cause = "a report that lifts a breach, or a new consolidation, must come first"
        elif self.unreported_cases:
            still_open = "1 is open" if self.unreported_cases == 1 else f"{self.unreported_cases} are open"
            cause = f"the ECO must first issue its report on every case, and {still_open}"
        elif self.hold_reason:
            cause = f"the ECO must first consolidate again, as {self.hold_reason}"
        elif self.is_serving and not self.is_closed:
            cause = "a document that it rests on has not been served yet, so try again shortly"
        else:
            cause = "the period has one already, and nothing has come since"
        raise out_of_order(f"Cannot issue the {kind.lower()} statement now: {cause}.")
