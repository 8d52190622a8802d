"""A period's records and penalties as releases gave them, each read whole. `_periods` does the work."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple, cast

from sqlalchemy.orm import object_session
from sqlmodel import Session

from asmon.common.v1.common_pb2 import Breach
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.breaches import joined, to_messages
from asmon_kit.market.clock import make_clock
from asmon_kit.market.time import trading_day
from asmon_kit.messages.wire import Key
from asmon_kit.storage import headers
from asmon_settlement._ledger.posting import Ledger
from asmon_settlement._outbox import Outbox
from asmon_settlement._penalties import fining, penalties
from asmon_settlement._periods import book, findings, storage, withheld
from asmon_settlement._periods.basis import RevisedData
from asmon_settlement._rules.sequence import PeriodProgress
from asmon_settlement._rules.withholding import Found, Outcome
from asmon_settlement._tables import OutcomeRow

Charge = tuple[str, Key]
_now_ms = make_clock(None)


class Withheld(NamedTuple):
    provider: str
    centavos: int
    contracted_mw: Decimal


class Book(book.Book):
    def __init__(self, session: Session, billing_period: str, looks: RevisedData | None = None) -> None:
        super().__init__(session, billing_period, looks)
        self.looks = self.revised_data

    def findings(self, round_number: int) -> pb.Findings:
        stored = findings.load_round(self._session, self.billing_period, round_number)
        if not stored.header.breaches:
            stored.header.breaches.extend(to_messages(joined(stored.pieces)))
            for case in stored.header.new_cases:
                case.keys.extend(each.key for each in stored.header.breaches if each.case_id == case.case_id)
        return stored.header

    def breaches(self, round_number: int) -> dict[Key, Found]:
        return findings.load_round(self._session, self.billing_period, round_number).found()

    @cached_property
    def reports(self) -> dict[str, list[pb.SubmitOutcomeRequest]]:
        reports = book.Book(self._session, self.billing_period).reports
        for each in (each for versions in reports.values() for each in versions):
            for listed, keys_in in ((each.standing, findings.confirmed_in), (each.lifted, findings.lifted_in)):
                keys = [] if listed else keys_in(self._session, each)
                listed.extend(Breach(key=key.message(), provider=each.provider) for key in keys)
        return reports

    @cached_property
    def outcomes(self) -> dict[str, Outcome[Key]]:
        return {case_id: self.outcome_of(case_id) for case_id in self.reports}

    def withheld_in(self, statement_id: str, days: Collection[date] = ()) -> dict[Key, Withheld]:
        rows = withheld.withheld_by(self._session, statement_id, days or None).iter_rows()
        return {Key(*key): Withheld(provider, centavos, Decimal(mw)) for provider, *key, centavos, mw in rows}

    @cached_property
    def withheld(self) -> dict[Key, Withheld]:
        return self.withheld_in(self.statement_ids[-1]) if self.statement_ids else {}

    def standing(self, being_served: Collection[str] = ()) -> PeriodProgress:
        return self.progress(being_served)

    def withholdings(self, day: date, resources: Collection[str]) -> Iterator[pb.Withholding]:
        if self.statement_ids:
            yield from withheld.withholding_messages(
                withheld.withholdings_on(self._session, self.statement_ids, day, resources)
            )


def standing(session: Session, billing_period: str) -> PeriodProgress:
    return Book(session, billing_period).progress()


def lifted(rows: Sequence[OutcomeRow]) -> set[Key]:
    """The rows must still be in the session that read them."""
    outcomes = ((object_session(row), headers.unpack(pb.SubmitOutcomeRequest, row.message)) for row in rows)
    return {key for session, each in outcomes for key in findings.lifted_in(cast(Session, session), each)}


def latest_breach_prices(
    session: Session, billing_period: str, breaches: Iterable[Breach]
) -> dict[Key, tuple[int, Decimal]]:
    days = {trading_day(Key.of(breach.key).interval_end_time) for breach in breaches}
    statement_id = storage.latest_statement_id(session, billing_period)
    found = Book(session, billing_period).withheld_in(statement_id, days) if days else {}
    return {key: (each.centavos, each.contracted_mw) for key, each in found.items()}


def penalty_of(session: Session, outcome: OutcomeRow) -> pb.Penalty:
    return penalties.ReportedCase(session, book.Book(session, outcome.billing_period), outcome.case_id).facts


def listed(session: Session, outcomes: Iterable[OutcomeRow], looks: RevisedData) -> Iterator[pb.Penalty]:
    return penalties.listed(session, outcomes, looks)


class Issued(NamedTuple):
    penalty_count: int
    needs_another_look: bool


def issue_waiting_penalties(session: Session, outbox: Outbox, looks: RevisedData) -> Issued:
    issued = fining.issue_waiting_penalties(session, Ledger(outbox), _now_ms(), looks)
    return Issued(len(issued.planned), issued.must_ask_ingest)


def supersede(session: Session, outbox: Outbox, request: pb.SupersedePenaltyRequest, looks: RevisedData) -> pb.Penalty:
    return fining.supersede(session, Ledger(outbox), _now_ms(), request, looks)[0]
