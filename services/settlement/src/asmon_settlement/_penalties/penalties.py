"""Penalties for confirmed cases: the operator's schedule, each case's facts, and the notice."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from sqlmodel import Session, col, select

from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.breaches import keys_of
from asmon_kit.errors import NotFound, bad_field, out_of_order, required
from asmon_kit.market.money import grouped, parse_decimal, parse_php, php
from asmon_kit.messages.texts import counted
from asmon_kit.messages.wire import Key
from asmon_kit.security.identity import caller
from asmon_settlement._outbox import Outbox
from asmon_settlement._periods import findings
from asmon_settlement._periods.basis import RevisedData
from asmon_settlement._periods.book import Book
from asmon_settlement._rules.penalties import Tier, penalty
from asmon_settlement._tables import CaseFiguresRow, OutcomeRow, PenaltyRevisionRow, PenaltyRow, PenaltyScheduleRow

_NO_SCHEDULE = "No penalty schedule has been supplied, and asmon holds no penalty figures of its own."
_FINED_ELSEWHERE = "A penalty in another case stands for some of these intervals. The ECO must first supersede it."


def _tier(tier: pb.PenaltyTier) -> Tier:
    fixed = parse_php(tier.fixed_php, "fixed_php") if tier.fixed_php else None
    multiple = parse_decimal(tier.withheld_multiple, "withheld_multiple") if tier.withheld_multiple else None
    figures = [figure for figure in (fixed, multiple) if figure is not None]
    if not (tier.reprimand or figures) or any(figure < 0 for figure in figures):
        raise bad_field("tiers", "must each be a reprimand, or a sum or multiple that is not negative")
    return Tier(tier.min_breach_count, fixed, multiple)


def tiers_of(schedule: pb.PenaltySchedule) -> list[Tier]:
    tiers = [_tier(tier) for tier in schedule.tiers]
    counts = [tier.min_breach_count for tier in tiers]
    if min(counts, default=0) != 1 or len(set(counts)) < len(counts):
        raise bad_field("tiers", "must start at min_breach_count 1, and have no count twice")
    return tiers


def _packed(keys: Iterable[Key]) -> bytes:
    return pb.Findings.NewCase(keys=[key.message() for key in sorted(keys)]).SerializeToString()


def _under(schedule_row: PenaltyScheduleRow, priced: pb.Penalty) -> pb.Penalty:
    """Adds to a penalty's facts what a schedule makes of them."""
    schedule = pb.PenaltySchedule.FromString(schedule_row.message)
    centavos, priced.basis = 0, "No breach stands"
    if priced.breach_count:
        centavos, priced.basis = penalty(tiers_of(schedule), priced.breach_count, parse_php(priced.withheld_php))
    priced.penalty_php, priced.schedule_name, priced.illustrative = php(centavos), schedule.name, schedule.illustrative
    return priced


def foreseen(session: Session, request: pb.PricePenaltyRequest) -> pb.PricePenaltyResponse:
    """What the latest schedule would make of a case that is not yet reported."""
    keys, schedule = set(map(Key.of, request.keys)), _latest_schedule(session)
    response = pb.PricePenaltyResponse(schedule_number=schedule.id if schedule and schedule.id else 0)
    if not keys:
        return response
    book = Book(session, request.billing_period)
    if _fined_in(session, book, {key.resource_name for key in keys}) & keys:
        response.penalty.waiting_reason = _FINED_ELSEWHERE
    elif schedule:
        facts = pb.Penalty(breach_count=len(keys), withheld_php=request.withheld_php)
        response.penalty.CopyFrom(_under(schedule, facts))
    else:
        response.penalty.waiting_reason, response.penalty.awaits_schedule = _NO_SCHEDULE, True
    return response


class _Case:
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

    def under(self, schedule_row: PenaltyScheduleRow) -> pb.Penalty:
        return _under(schedule_row, self.facts)

    def unsettled_reason(self) -> str:
        """Why its breaches cannot be fined just now."""
        book = self._book
        if book.revised is None:
            return "Ingest must first say whether its data has been revised."
        if self.case_id in book.hold.case_ids or not book.revised.resources.isdisjoint(self.figures.resources):
            return "Newer data or a newer decision bears on its breaches. The ECO must first consolidate again."
        if max([book.last_round, *book.recalled_rounds]) > book.stated_round:
            return "The period has been consolidated again, and the MO's statement must come first."
        elsewhere = _fined_in(self._session, book, self.figures.resources, but_for=self.case_id)
        if elsewhere and elsewhere & (self.confirmed - self.fined()):
            return _FINED_ELSEWHERE
        return ""

    def review_reason(self) -> str:
        """Why the ECO must look at its penalty again."""
        if not (self.issued and self._stored):
            return ""
        if (
            self._last_word
            and self._last_word.upheld_on
            and pb.Penalty.FromString(self._last_word.upheld_on) == self.facts
        ):
            return ""
        if (gone := self.issued.breach_count - self.figures.confirmed_count) > 0:
            breaches, verb = counted(self.issued.breach_count, "breach", "breaches"), "stands" if gone == 1 else "stand"
            return f"{gone:,} of its {breaches} no longer {verb} against this provider."
        anew = self.under(self._session.get_one(PenaltyScheduleRow, self._stored.schedule_id))
        if anew.penalty_php != self.issued.penalty_php:
            return f"The amount withheld is now PHP {grouped(anew.withheld_php)}, which gives another penalty."
        return ""

    @property
    def reported_by(self) -> str:
        """The person who issued its latest report."""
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
                counted=_packed(self.fined()),
                upheld_on=self.facts.SerializeToString(),
                party=caller().party,
                reason=reason,
            )
        )


def _fined_in(session: Session, book: Book, resources: Collection[str], but_for: str = "") -> set[Key]:
    """Return the intervals of some resources that the period's penalties count, leaving one case out."""
    others = (case_id for case_id in book.reports if case_id != but_for and book.has_confirmed_any(case_id, resources))
    return {key for case_id in others for key in _Case(session, book, case_id).fined(resources)}


def _latest_schedule(session: Session) -> PenaltyScheduleRow | None:
    return session.exec(select(PenaltyScheduleRow).order_by(col(PenaltyScheduleRow.id).desc()).limit(1)).first()


def _cases(session: Session, outcomes: Iterable[OutcomeRow], revised_data: RevisedData) -> Iterator[_Case]:
    books: dict[str, Book] = {}
    for outcome in outcomes:
        if outcome.billing_period not in books:
            books[outcome.billing_period] = Book(session, outcome.billing_period, revised_data)
        yield _Case(session, books[outcome.billing_period], outcome.case_id)


def listed(session: Session, outcomes: Iterable[OutcomeRow], revised_data: RevisedData) -> Iterator[pb.Penalty]:
    """Each case's penalty, issued or waiting. A case with nothing left to fine has none."""
    for case in _cases(session, outcomes, revised_data):
        if case.issued:
            case.issued.review_reason = case.review_reason()
            yield case.issued
        elif (waiting := case.facts).breach_count:
            waiting.waiting_reason = case.unsettled_reason() or _NO_SCHEDULE
            waiting.awaits_schedule = waiting.waiting_reason == _NO_SCHEDULE
            yield waiting


def _unfined(session: Session) -> Sequence[OutcomeRow]:
    unfined = select(OutcomeRow).where(
        OutcomeRow.standing_count > 0, col(OutcomeRow.case_id).not_in(select(col(PenaltyRow.case_id)))
    )
    return session.exec(unfined.order_by(col(OutcomeRow.id))).all()


def waiting_periods(session: Session) -> set[str]:
    """Return the periods with a confirmed case that has no penalty yet."""
    return {
        case.facts.billing_period for case in _cases(session, _unfined(session), {}) if case.figures.confirmed_count
    }


def has_schedule(session: Session) -> bool:
    return _latest_schedule(session) is not None


class Issued(NamedTuple):
    penalty_count: int
    must_ask_ingest: bool


def issue_waiting_penalties(session: Session, outbox: Outbox, revised_data: RevisedData) -> Issued:
    """Applies the latest schedule, if there is one, to each confirmed case that has no penalty and need not wait."""
    if not (schedule := _latest_schedule(session)) or schedule.id is None:
        return Issued(0, must_ask_ingest=False)
    count, cases = (
        0,
        [case for case in _cases(session, _unfined(session), revised_data) if case.figures.confirmed_count],
    )
    for case in cases:
        if not case.unsettled_reason():
            issued, count = case.under(schedule), count + 1
            session.add(
                PenaltyRow(
                    case_id=case.case_id,
                    schedule_id=schedule.id,
                    message=issued.SerializeToString(),
                    counted=_packed(case.confirmed),
                )
            )
            outbox.order(session, case.case_id, [_notice_of(issued, case.reported_by)])
    return Issued(count, must_ask_ingest=any(case.awaits_ingest for case in cases))


def supersede(
    session: Session, outbox: Outbox, request: pb.SupersedePenaltyRequest, revised_data: RevisedData
) -> pb.Penalty:
    reason = required("reason", request.reason)
    case = next(
        _cases(session, session.exec(select(OutcomeRow).filter_by(case_id=request.case_id)).all(), revised_data), None
    )
    if not (case and case.issued and (schedule := _latest_schedule(session)) and schedule.id):
        raise NotFound(f"penalty issued in {request.case_id!r}")
    if request.uphold:
        if not case.review_reason():
            raise out_of_order(f"Nothing has changed in {case.case_id}, so its penalty stands as it is.")
        case.uphold(reason)
        return case.issued
    if case.figures.confirmed_count and (cause := case.unsettled_reason()):
        raise out_of_order(cause)
    anew = case.under(schedule)
    anew.supersede_reason = reason
    session.add(
        PenaltyRevisionRow(
            case_id=case.case_id,
            schedule_id=schedule.id,
            message=anew.SerializeToString(),
            counted=_packed(case.confirmed),
            upheld_on=None,
            party=caller().party,
            reason=reason,
        )
    )
    outbox.order(session, case.case_id, [_notice_of(anew, caller().person)])
    return anew


def _notice_of(issued: pb.Penalty, person: str) -> notices_pb2.IssueDocumentRequest:
    content = notices_pb2.PenaltyContent(
        breach_count=issued.breach_count,
        withheld_php=issued.withheld_php,
        penalty_php=issued.penalty_php,
        basis=issued.basis,
        schedule_name=issued.schedule_name,
        illustrative=issued.illustrative,
    )
    document = notices_pb2.Document(
        kind=notices_pb2.KIND_SPECIFIED_PENALTY,
        billing_period=issued.billing_period,
        provider=issued.provider,
        case_id=issued.case_id,
        content=notices_pb2.Content(penalty=content),
        supersede_reason=issued.supersede_reason,
        person=person,
    )
    superseded = [document.kind] if issued.supersede_reason else []
    return notices_pb2.IssueDocumentRequest(document=document, supersedes_kinds=superseded)
