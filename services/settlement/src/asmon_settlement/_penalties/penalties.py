"""Each reported case's facts, its penalty, and why that waits or must be looked at again."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property, partial

from sqlmodel import Session, col, func, or_, select

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.breaches import keys_of
from asmon_kit.market.money import grouped, parse_php, php
from asmon_kit.market.time import BillingPeriod
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import Key
from asmon_kit.security.identity import caller
from asmon_settlement._penalties.schedules import EarlierCase, has_schedule, under
from asmon_settlement._periods import findings
from asmon_settlement._periods.basis import RevisedData
from asmon_settlement._periods.book import Book
from asmon_settlement._rules.penalties import PERIODS_LOOKED_BACK
from asmon_settlement._tables import (
    CaseFiguresRow,
    DocumentRow,
    OutcomeRevisionRow,
    OutcomeRow,
    PenaltyRevisionRow,
    PenaltyRow,
    PenaltyScheduleRow,
)

_NO_SCHEDULE = "No penalty schedule has been supplied, and asmon holds no penalty figures of its own."
_NONE_IN_FORCE = "No penalty schedule was in force when this period began. Each that was supplied is dated later."
FINED_ELSEWHERE = "A penalty in another case stands for some of these intervals. The ECO must first supersede it."
MAY_BE_FINED = or_(col(OutcomeRow.standing_count) > 0, col(OutcomeRow.case_id).in_(select(OutcomeRevisionRow.case_id)))
"""A case whose first report confirmed nothing can still be fined, if a later report takes a lift back in time."""


def packed(keys: Iterable[Key]) -> bytes:
    return pb.Findings.NewCase(keys=[key.message() for key in sorted(keys)]).SerializeToString()


def lacking_schedule(session: Session) -> str:
    return _NONE_IN_FORCE if has_schedule(session) else _NO_SCHEDULE


def why_it_is_unsettled(book: Book, case_id: str, resources: Collection[str]) -> str:
    """Return what may yet change the breaches of some resources in a case."""
    if book.revised is None:
        return "Ingest must first say whether its data has been revised."
    if case_id in book.hold.case_ids or not book.revised.resources.isdisjoint(resources):
        return "Newer data or a newer decision bears on its breaches. The ECO must first consolidate again."
    if max([book.last_round, *book.recalled_rounds]) > book.stated_round:
        return "The period has been consolidated again, and the MO's statement must come first."
    return ""


class ReportedCase:
    """A reported case: what it could be fined for today, and what it has been fined."""

    def __init__(self, session: Session, book: Book, case_id: str) -> None:
        self._session, self._book, self.case_id = session, book, case_id
        later = select(PenaltyRevisionRow).filter_by(case_id=case_id).order_by(col(PenaltyRevisionRow.id).desc())
        self._last_word = session.exec(later).first()
        self._stored = self._last_word or session.get(PenaltyRow, case_id)
        self.issued = pb.Penalty.FromString(self._stored.message) if self._stored else None

    @property
    def figures(self) -> CaseFiguresRow:
        return self._book.figures_of(self.case_id)

    @cached_property
    def confirmed(self) -> set[Key]:
        return set(keys_of(self._book.confirmed(self.case_id)))

    def fined(self, resources: Collection[str] | None = None) -> set[Key]:
        """Return the intervals that its penalty counts. With `resources`, only theirs are read."""
        if not self._stored:
            return set()
        if self._stored.counted is None:
            return set(findings.confirmed_in(self._session, self._book.reports[self.case_id][0], resources))
        counted = pb.Findings.NewCase.FromString(self._stored.counted).keys
        return {Key.of(key) for key in counted if resources is None or key.resource_name in resources}

    @property
    def facts(self) -> pb.Penalty:
        return pb.Penalty(
            case_id=self.case_id,
            billing_period=self._book.billing_period,
            provider=self._book.reports[self.case_id][-1].provider,
            breach_count=self.figures.confirmed_count,
            withheld_php=php(self.figures.withheld_centavos),
        )

    @cached_property
    def fined_before_and_after(self) -> tuple[list["ReportedCase"], list["ReportedCase"]]:
        """Return its provider's other fined cases in the period: those that were fined before it, and the rest."""
        cases = fined_cases(self._session, self._book, self.facts.provider, but_for=self.case_id)
        place = next((number for number, case in enumerate(cases) if case.case_id == self.case_id), len(cases))
        return cases[:place], cases[place + 1 :]

    def as_an_earlier_one(self, anew: pb.Penalty | None = None) -> EarlierCase:
        """`anew` is the penalty that it is about to get."""
        return EarlierCase(self.facts, anew or self.issued or pb.Penalty())

    def under(
        self,
        schedule_row: PenaltyScheduleRow,
        earlier: Sequence[EarlierCase] | None = None,
        facts: pb.Penalty | None = None,
    ) -> pb.Penalty:
        """Return its penalty on today's facts, and after the earlier cases as they stand, unless others are given."""
        facts = facts or self.facts
        if earlier is None:
            earlier = [case.as_an_earlier_one() for case in self.fined_before_and_after[0]]
        periods = partial(earlier_periods_in_breach, self._session, facts.provider, facts.billing_period)
        return under(schedule_row, facts, earlier, periods)

    @property
    def facts_as_fined(self) -> pb.Penalty:
        assert self.issued
        facts = self.facts
        facts.breach_count, facts.withheld_php = self.issued.breach_count, self.issued.withheld_php
        return facts

    @property
    def upheld_on(self) -> bytes | None:
        return self._last_word.upheld_on if self._last_word else None

    @cached_property
    def _anew(self) -> pb.Penalty:
        """Return what the schedule under which it was fined would make of it today."""
        assert self._stored
        return self.under(self._session.get_one(PenaltyScheduleRow, self._stored.schedule_id))

    def _is_upheld_on(self, *names: str) -> bool:
        """Tell whether the ECO has let its penalty stand, on some figures as they are today.

        Release 1.1.0 did not record what the schedule gave.
        """
        if not self.upheld_on:
            return False
        shown = pb.Penalty.FromString(self.upheld_on)
        shown.penalty_php = shown.penalty_php or self._anew.penalty_php
        return all(getattr(shown, name) == getattr(self._anew, name) for name in names)

    def unsettled_reason(self, superseded: str = "") -> str:
        """Return why its breaches cannot be fined just now, or once the penalty of another case is `superseded`."""
        book = self._book
        if reason := why_it_is_unsettled(book, self.case_id, self.figures.resources):
            return reason
        elsewhere = fined_in(self._session, book, self.figures.resources, but_for=(self.case_id, superseded))
        if elsewhere and elsewhere & (self.confirmed - self.fined()):
            return FINED_ELSEWHERE
        return ""

    def review_reason(self) -> str:
        """Return why the ECO must look at its penalty again."""
        if not self.issued or self._is_upheld_on("breach_count", "withheld_php", "penalty_php"):
            return ""
        are_its_facts_weighed, anew = self._is_upheld_on("breach_count", "withheld_php"), self._anew
        if not are_its_facts_weighed and (gone := self.issued.breach_count - anew.breach_count) > 0:
            breaches, verb = counted(self.issued.breach_count, "breach", "breaches"), "stands" if gone == 1 else "stand"
            return f"{gone:,} of its {breaches} no longer {verb} against this provider."
        if anew.penalty_php == self.issued.penalty_php:
            return ""
        if not are_its_facts_weighed and anew.withheld_php != self.issued.withheld_php:
            return f"The amount withheld is now PHP {grouped(anew.withheld_php)}, which gives another penalty."
        return f"With the provider's other confirmed breaches, its schedule now gives PHP {grouped(anew.penalty_php)}."

    @property
    def reported_by(self) -> str:
        """Return the person who issued its latest report."""
        return self._book.reports[self.case_id][-1].person

    @property
    def awaits_ingest(self) -> bool:
        return self._book.revised is None

    def uphold(self, reason: str) -> None:
        assert self._stored
        self._session.add(
            PenaltyRevisionRow(
                case_id=self.case_id,
                schedule_id=self._stored.schedule_id,
                message=self._stored.message,
                counted=packed(self.fined()),
                upheld_on=self._anew.SerializeToString(),
                party=caller().party,
                reason=reason,
            )
        )


def fined_in(session: Session, book: Book, resources: Collection[str], but_for: Collection[str] = ()) -> set[Key]:
    """Return the intervals of some resources that the period's penalties count, leaving some cases out."""
    others = (
        case_id for case_id in book.reports if case_id not in but_for and book.has_confirmed_any(case_id, resources)
    )
    return {key for case_id in others for key in ReportedCase(session, book, case_id).fined(resources)}


def fined_cases(session: Session, book: Book, provider: str, but_for: str = "") -> list[ReportedCase]:
    """Return a provider's cases of a period that have a penalty, in the order of their first notices."""
    own = [case_id for case_id, versions in book.reports.items() if versions[-1].provider == provider]
    if set(own) <= {but_for}:
        return []
    source_id = col(DocumentRow.source_id)
    in_order = select(source_id).where(source_id.in_(own)).group_by(source_id).order_by(func.min(DocumentRow.id))
    return [ReportedCase(session, book, case_id) for case_id in session.exec(in_order).all()]


def earlier_periods_in_breach(session: Session, provider: str, billing_period: str) -> int:
    """Return in how many of the periods before this one a confirmed breach of the provider stands today."""
    names = [str(BillingPeriod.parse(billing_period).plus(-back)) for back in range(1, PERIODS_LOOKED_BACK + 1)]
    outcomes = select(OutcomeRow).where(OutcomeRow.provider == provider, col(OutcomeRow.billing_period).in_(names))
    cases = reported_cases(session, session.exec(outcomes.where(MAY_BE_FINED)).all(), {})
    return len({case.facts.billing_period for case in cases if case.figures.confirmed_count})


def reported_cases(
    session: Session, outcomes: Iterable[OutcomeRow], revised_data: RevisedData
) -> Iterator[ReportedCase]:
    books: dict[str, Book] = {}
    for outcome in outcomes:
        if outcome.billing_period not in books:
            books[outcome.billing_period] = Book(session, outcome.billing_period, revised_data)
        yield ReportedCase(session, books[outcome.billing_period], outcome.case_id)


def listed(session: Session, outcomes: Iterable[OutcomeRow], revised_data: RevisedData) -> Iterator[pb.Penalty]:
    """Yield each case's penalty, issued or waiting. A case with nothing left to fine has none."""
    for case in reported_cases(session, outcomes, revised_data):
        if case.issued:
            case.issued.review_reason = case.review_reason()
            yield case.issued
        elif (waiting := case.facts).breach_count:
            unsettled = case.unsettled_reason()
            waiting.waiting_reason, waiting.awaits_schedule = unsettled or lacking_schedule(session), not unsettled
            yield waiting


def unfined_outcomes(session: Session) -> Sequence[OutcomeRow]:
    unfined = select(OutcomeRow).where(MAY_BE_FINED, col(OutcomeRow.case_id).not_in(select(col(PenaltyRow.case_id))))
    return session.exec(unfined.order_by(col(OutcomeRow.id))).all()


def waiting_periods(session: Session) -> set[str]:
    """Return the periods with a confirmed case that has no penalty yet."""
    return {
        case.facts.billing_period
        for case in reported_cases(session, unfined_outcomes(session), {})
        if case.figures.confirmed_count
    }


def issued_centavos(session: Session, case_ids: Collection[str]) -> dict[str, int]:
    """Return the penalty that stands in each of some cases, where one does."""
    outcomes = session.exec(select(OutcomeRow).where(col(OutcomeRow.case_id).in_(case_ids))).all()
    cases = reported_cases(session, outcomes, {})
    return {case.case_id: parse_php(case.issued.penalty_php) for case in cases if case.issued}
