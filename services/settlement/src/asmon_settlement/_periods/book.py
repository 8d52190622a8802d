"""One billing period as settlement holds it: its rounds, outcomes and statements, and what follows from them."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import date
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import NamedTuple

import polars as pl
from sqlmodel import Session, col, select

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.frames import from_parquet
from asmon_kit.market.money import php
from asmon_kit.messages.wire import Key
from asmon_settlement._periods import storage
from asmon_settlement._periods.basis import Looks, Revised
from asmon_settlement._periods.storage import KIND
from asmon_settlement._rules import withholding
from asmon_settlement._rules.reserve_amounts import KEY
from asmon_settlement._rules.sequence import Standing
from asmon_settlement._rules.withholding import Found, Outcome
from asmon_settlement._tables import (
    FindingsRow,
    HoldRow,
    LinesRow,
    OutcomeRevisionRow,
    RecallRow,
    ServedOutcomeRow,
    StatementRow,
)

Charge = tuple[str, Key]
"""A provider and an interval."""


class Withheld(NamedTuple):
    provider: str
    centavos: int
    contracted_mw: Decimal


_DAYS_REMEMBERED = 2000
_withheld_by_day: dict[tuple[str, date], dict[Key, Withheld]] = {}
"""By statement and day. Only committed statements are read into it: they never change, and are slow to read."""


@lru_cache(maxsize=8)
def _breaches_in(findings: bytes) -> dict[Key, Found]:
    return {Key.of(b.key): Found(b.provider, b.case_id) for b in pb.Findings.FromString(findings).breaches}


@lru_cache(maxsize=8)
def _basis_in(findings: bytes) -> pb.Basis:
    return pb.Basis.FromString(pb.Findings.FromString(findings).basis.SerializeToString())


def _withheld_on(session: Session, statement_id: str, day: date) -> dict[Key, Withheld]:
    place = statement_id, day
    if (found := _withheld_by_day.get(place)) is None:
        lines = from_parquet(session.get_one(LinesRow, (statement_id, day)).parquet).filter("breached")
        sums = lines.group_by(*KEY, "provider").agg(pl.col("withheld_centavos", "bcq_mw").sum())
        found = {Key(name, kind, end_ms): Withheld(*rest) for name, kind, end_ms, *rest in sums.iter_rows()}
        if len(_withheld_by_day) >= _DAYS_REMEMBERED:
            _withheld_by_day.clear()
        _withheld_by_day[place] = found
    return found


@lru_cache(maxsize=32)
def _lines_among(parquet: bytes, charges: frozenset[Charge]) -> set[Charge]:
    lines = from_parquet(parquet).filter(pl.col("resource_name").is_in({key.resource_name for _, key in charges}))
    return {(provider, Key(*key)) for provider, *key in lines.select("provider", *KEY).iter_rows()} & charges


class Book:
    """It reads when first asked, so make a new one after a write."""

    def __init__(self, session: Session, billing_period: str, looks: Looks | None = None) -> None:
        self._session, self.billing_period, self.looks = session, billing_period, dict(looks or {})
        self.statement_ids = [row.statement_id for row in self._statement_rows]

    @cached_property
    def _statement_rows(self) -> Sequence[StatementRow]:
        return storage.issued_statements(self._session, self.billing_period)

    @cached_property
    def last_statement(self) -> pb.Statement | None:
        return pb.Statement.FromString(self._statement_rows[-1].message) if self._statement_rows else None

    @property
    def stated_round(self) -> int:
        return self.last_statement.round if self.last_statement else 0

    @cached_property
    def case_counts(self) -> dict[int, int]:
        """How many cases each round opened."""
        query = select(col(FindingsRow.round), col(FindingsRow.case_count))
        return dict(self._session.exec(query.where(FindingsRow.billing_period == self.billing_period)).all())

    @property
    def last_round(self) -> int:
        return max(self.case_counts, default=0)

    @cached_property
    def recalled_rounds(self) -> set[int]:
        return {
            row.round for row in self._session.exec(select(RecallRow).filter_by(billing_period=self.billing_period))
        }

    def findings(self, round_number: int) -> pb.Findings:
        return pb.Findings.FromString(self._stored_findings(round_number))

    def breaches(self, round_number: int) -> dict[Key, Found]:
        return _breaches_in(self._stored_findings(round_number))

    def _stored_findings(self, round_number: int) -> bytes:
        return self._session.get_one(FindingsRow, (self.billing_period, round_number)).message

    @cached_property
    def reports(self) -> dict[str, list[pb.SubmitOutcomeRequest]]:
        """Each reported case's outcomes, oldest first."""
        firsts = storage.outcomes(self._session, self.billing_period)
        found = {row.case_id: [pb.SubmitOutcomeRequest.FromString(row.message)] for row in firsts}
        later = select(OutcomeRevisionRow).where(col(OutcomeRevisionRow.case_id).in_(found))
        for row in self._session.exec(later.order_by(col(OutcomeRevisionRow.version))):
            found[row.case_id].append(pb.SubmitOutcomeRequest.FromString(row.message))
        return found

    @cached_property
    def outcomes(self) -> dict[str, Outcome[Key]]:
        """A lift stays under its case even if a later report takes it back: withholding again needs a new notice."""
        return {
            case_id: Outcome(
                case_id,
                versions[-1].provider,
                confirmed=frozenset(Key.of(breach.key) for breach in versions[-1].standing),
                lifted=frozenset(Key.of(breach.key) for version in versions for breach in version.lifted),
            )
            for case_id, versions in self.reports.items()
        }

    def lifted(self, round_number: int) -> set[Key]:
        return withholding.lifted(self.breaches(round_number), list(self.outcomes.values()))

    def withheld_in(self, statement_id: str, days: Collection[date] = ()) -> dict[Key, Withheld]:
        own = [day for day in storage.line_days(self._session, statement_id) if not days or day in days]
        return {key: each for day in own for key, each in _withheld_on(self._session, statement_id, day).items()}

    @cached_property
    def withheld(self) -> dict[Key, Withheld]:
        """By the last statement."""
        return self.withheld_in(self.statement_ids[-1]) if self.statement_ids else {}

    @cached_property
    def hold(self) -> pb.SetHoldRequest:
        row = self._session.get(HoldRow, self.billing_period)
        hold = pb.SetHoldRequest.FromString(row.message) if row else pb.SetHoldRequest()
        return hold if hold.round >= self.last_round else pb.SetHoldRequest()

    @cached_property
    def basis(self) -> pb.Basis:
        """Of the latest run that compliance has held against the last round."""
        if self.hold.HasField("basis") or not self.last_round:
            return self.hold.basis
        return _basis_in(self._stored_findings(self.last_round))

    @property
    def revised(self) -> Revised | None:
        """None where ingest has not been asked about this basis."""
        look = self.looks.get(self.billing_period, Revised())
        return look if look.run_id == self.basis.run_id else None

    @property
    def _hold_reason(self) -> str:
        if self.revised and self.revised.resources:
            return f"data has been revised since {self.revised.run_id}, unless a new run shows that nothing has changed"
        return self.hold.reason

    @cached_property
    def edition(self) -> tuple[object, ...]:
        """All that a statement is drawn from. While it is the same, so is the statement."""
        reports = {case_id: len(versions) for case_id, versions in self.reports.items()}
        return self.statement_ids, self.last_round, self.recalled_rounds, reports, self.hold

    def _awaits_a_reports_documents(self) -> bool:
        rows = self._session.exec(select(ServedOutcomeRow).where(col(ServedOutcomeRow.case_id).in_(self.reports)))
        served = {(row.case_id, row.version) for row in rows}
        latest = (versions[-1] for versions in self.reports.values())
        return any(each.documents_follow and (each.case_id, each.version) not in served for each in latest)

    def standing(self, being_served: Collection[str] = ()) -> Standing:
        """`being_served` has the statements and cases whose documents have not all reached notices."""
        is_stated = self.stated_round and self.stated_round == self.last_round
        has_lifts = is_stated and any(version.lifted for versions in self.reports.values() for version in versions)
        due = self.breaches(self.stated_round).keys() - self.lifted(self.stated_round) if has_lifts else None
        opened = sum(count for number, count in self.case_counts.items() if number not in self.recalled_rounds)
        return Standing(
            rounds=self.last_round,
            stated_round=self.stated_round,
            last_kind=KIND.name(self.last_statement.kind) if self.last_statement else "",
            unpaid_lifts=due is not None and due != self.withheld.keys(),
            unreported_cases=opened - len(self.reports),
            is_recalled=any(number >= self.last_round for number in self.recalled_rounds),
            hold_reason=self._hold_reason,
            is_serving=self._awaits_a_reports_documents()
            or not {*self.statement_ids, *self.reports}.isdisjoint(being_served),
        )

    def _paid_in(self, statement_id: str, day: date, charges: Collection[Charge]) -> set[Charge]:
        """Those of some intervals that are not withheld, and that a statement has under the same provider."""
        if not charges or not (row := self._session.get(LinesRow, (statement_id, day))):
            return set()
        return _lines_among(row.parquet, frozenset(charges))

    def withholdings(self, day: date, resources: Collection[str]) -> Iterator[pb.Withholding]:
        """Each interval of a day that any statement has withheld from a provider."""
        withheld: dict[Charge, int] = {}
        unpaid: dict[Charge, int] = {}
        """What was last withheld, until a statement pays that provider for the interval."""
        repaid, repaid_in = defaultdict[Charge, int](int), {}
        for statement_id in self.statement_ids:
            withheld = {
                (each.provider, key): each.centavos
                for key, each in self.withheld_in(statement_id, [day]).items()
                if not resources or key.resource_name in resources
            }
            unpaid |= withheld
            for charge in self._paid_in(statement_id, day, unpaid.keys() - withheld.keys()):
                repaid[charge], repaid_in[charge] = repaid[charge] + unpaid.pop(charge), statement_id
        released = (unpaid.keys() | repaid.keys()) - withheld.keys()
        void = released - self._paid_in(self.statement_ids[-1], day, released) if released else set()
        for charge in sorted(released | withheld.keys()):
            yield pb.Withholding(
                provider=charge[0],
                key=charge[1].message(),
                withheld=charge in withheld,
                withheld_php=php(withheld.get(charge, 0)),
                repaid_php=php(repaid.get(charge, 0)),
                repaid_in=repaid_in.get(charge, ""),
                void=charge in void,
            )
