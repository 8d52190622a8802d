"""One billing period as settlement holds it: its rounds, outcomes and statements, and what follows from them."""

import threading
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import polars as pl
from sqlmodel import Session, col, select

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data.breaches import key_table, keys_of
from asmon_kit.messages.wire import Key
from asmon_kit.storage import headers
from asmon_kit.storage.database import Database
from asmon_settlement._periods import findings, storage
from asmon_settlement._periods.basis import Revised, RevisedData, revised_since
from asmon_settlement._periods.storage import KIND
from asmon_settlement._periods.withheld import withheld_by
from asmon_settlement._platform import Platform
from asmon_settlement._rules import withholding
from asmon_settlement._rules.reserve_amounts import KEY
from asmon_settlement._rules.sequence import PeriodProgress
from asmon_settlement._rules.withholding import Found, Outcome
from asmon_settlement._tables import (
    CaseFiguresRow,
    FindingsRow,
    HoldRow,
    OutcomeRevisionRow,
    RecallRow,
    ServedOutcomeRow,
    StatementRow,
)

_working_out_figures = threading.Lock()
"""Reports often come together, and each would otherwise work out the others' figures too."""


class Book:
    """One period's records. It reads each when first asked, so make a new one after a write."""

    def __init__(self, session: Session, billing_period: str, revised_data: RevisedData | None = None) -> None:
        self._session, self.billing_period, self.revised_data = session, billing_period, dict(revised_data or {})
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
        """Return how many cases each round opened."""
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

    @cached_property
    def reports(self) -> dict[str, list[pb.SubmitOutcomeRequest]]:
        """Return the headers of each reported case's outcomes, oldest first."""
        firsts = storage.outcomes(self._session, self.billing_period)
        found = {row.case_id: [headers.unpack(pb.SubmitOutcomeRequest, row.message)] for row in firsts}
        later = select(OutcomeRevisionRow).where(col(OutcomeRevisionRow.case_id).in_(found))
        for row in self._session.exec(later.order_by(col(OutcomeRevisionRow.version))):
            found[row.case_id].append(headers.unpack(pb.SubmitOutcomeRequest, row.message))
        return found

    def _lifts_of(self, case_id: str, resources: Collection[str] | None = None) -> Outcome[Key]:
        """Return what a case has lifted.

        A lift that a statement has paid stays even if a later report takes it back, as withholding again needs a new
        notice. That is so too where the statement came while that report was on its way here. One that was taken back
        in time is among the breaches that the latest report confirms, and that the last statement withholds.
        """
        versions = self.reports[case_id]
        lifted = frozenset(key for version in versions for key in findings.lifted_in(self._session, version, resources))
        is_superseded = lifted and len(versions) > 1
        confirmed = findings.confirmed_in(self._session, versions[-1], resources) if is_superseded else ()
        if taken_back := lifted.intersection(confirmed):
            lifted -= set(keys_of(self._withheld_among(taken_back)))
        return Outcome(case_id, versions[-1].provider, frozenset(), lifted)

    def has_confirmed_any(self, case_id: str, resources: Collection[str]) -> bool:
        """Tell whether a case's reports have confirmed a breach by any of some resources."""
        return not self._resources_confirmed[case_id].isdisjoint(resources)

    @cached_property
    def _resources_confirmed(self) -> dict[str, set[str]]:
        return findings.resources_confirmed(self._session, self.reports)

    def outcome_of(self, case_id: str) -> Outcome[Key]:
        confirmed = findings.confirmed_in(self._session, self.reports[case_id][-1])
        return replace(self._lifts_of(case_id), confirmed=frozenset(confirmed))

    def _found_among(self, round_number: int, keys: Collection[Key]) -> dict[Key, Found]:
        """Return a round's breaches by the resources that some intervals name."""
        resources = {key.resource_name for key in keys}
        return findings.load_round(self._session, self.billing_period, round_number, resources).found() if keys else {}

    def lifted(self, round_number: int) -> set[Key]:
        """Return the breaches of a round that their own case has lifted."""
        lifted: set[Key] = set()
        for outcome in map(self._lifts_of, self.reports):
            lifted |= withholding.lifted(self._found_among(round_number, outcome.lifted), [outcome])
        return lifted

    @cached_property
    def _last_withheld(self) -> pl.DataFrame:
        return withheld_by(self._session, self.statement_ids[-1])

    def _withheld_among(self, keys: Collection[Key]) -> pl.DataFrame:
        return self._last_withheld.join(key_table(keys), KEY, "semi")

    def confirmed(self, case_id: str) -> pl.DataFrame:
        """Return the breaches that a case's report confirmed, and that the last statement withholds under it."""
        outcome = self.outcome_of(case_id)
        found = self._found_among(self.stated_round, outcome.confirmed)
        return self._withheld_among(withholding.still_confirmed(found, outcome))

    def _has_unpaid_lifts(self, case_id: str) -> bool:
        """Tell whether the last statement differs from what is due in any interval that this case has lifted."""
        if not (own := self._lifts_of(case_id).lifted):
            return False
        found, resources = self._found_among(self.stated_round, own), {key.resource_name for key in own}
        lifted = withholding.lifted(found, [self._lifts_of(each, resources) for each in self.reports])
        return (own & found.keys()) - lifted != set(keys_of(self._withheld_among(own)))

    @cached_property
    def _figures(self) -> dict[str, CaseFiguresRow]:
        stored = self._session.exec(select(CaseFiguresRow).filter_by(statement_id=self.statement_ids[-1]))
        return {row.case_id: row for row in stored if row.report_count == len(self.reports.get(row.case_id, ()))}

    def figures_of(self, case_id: str) -> CaseFiguresRow:
        """Return a reported case's figures under the last statement. They are worked out if they are not stored."""
        if case_id not in self._figures:
            confirmed = self.confirmed(case_id)
            self._figures[case_id] = CaseFiguresRow(
                statement_id=self.statement_ids[-1],
                case_id=case_id,
                report_count=len(self.reports[case_id]),
                confirmed_count=len(confirmed),
                withheld_centavos=int(confirmed["withheld_centavos"].sum()),
                resources=sorted(confirmed["resource_name"].unique()),
                has_unpaid_lifts=self._has_unpaid_lifts(case_id),
            )
        return self._figures[case_id]

    def unstored_figures(self) -> list[CaseFiguresRow]:
        return [self.figures_of(case_id) for case_id in self.reports if case_id not in self._figures]

    @cached_property
    def hold(self) -> pb.SetHoldRequest:
        row = self._session.get(HoldRow, self.billing_period)
        hold = pb.SetHoldRequest.FromString(row.message) if row else pb.SetHoldRequest()
        return hold if hold.round >= self.last_round else pb.SetHoldRequest()

    @cached_property
    def basis(self) -> pb.Basis:
        """Return the data that was read by the latest run that compliance has held against the last round."""
        if self.hold.HasField("basis") or not self.last_round:
            return self.hold.basis
        return findings.round_header(self._session, self.billing_period, self.last_round).basis

    @property
    def revised(self) -> Revised | None:
        """Return what has been revised under the basis, or None where ingest has not been asked about it."""
        answer = self.revised_data.get(self.billing_period, Revised())
        return answer if answer.run_id == self.basis.run_id else None

    @property
    def _hold_reason(self) -> str:
        if self.revised and self.revised.resources:
            return f"data has been revised since {self.revised.run_id}, unless a new run shows that nothing has changed"
        return self.hold.reason

    @cached_property
    def edition(self) -> tuple[object, ...]:
        """Return all that a statement is drawn from. While it is the same, so is the statement."""
        reports = {case_id: len(versions) for case_id, versions in self.reports.items()}
        return self.statement_ids, self.last_round, self.recalled_rounds, reports, self.hold

    def _awaits_a_reports_documents(self) -> bool:
        rows = self._session.exec(select(ServedOutcomeRow).where(col(ServedOutcomeRow.case_id).in_(self.reports)))
        served = {(row.case_id, row.version) for row in rows}
        latest = (versions[-1] for versions in self.reports.values())
        return any(each.documents_follow and (each.case_id, each.version) not in served for each in latest)

    def progress(self, being_served: Collection[str] = ()) -> PeriodProgress:
        """`being_served` has the statements and cases whose documents have not all reached notices."""
        is_stated = self.stated_round and self.stated_round == self.last_round
        opened = sum(count for number, count in self.case_counts.items() if number not in self.recalled_rounds)
        return PeriodProgress(
            rounds=self.last_round,
            stated_round=self.stated_round,
            last_kind=KIND.name(self.last_statement.kind) if self.last_statement else "",
            unpaid_lifts=bool(is_stated) and any(self.figures_of(case_id).has_unpaid_lifts for case_id in self.reports),
            unreported_cases=opened - len(self.reports),
            is_recalled=any(number >= self.last_round for number in self.recalled_rounds),
            hold_reason=self._hold_reason,
            is_serving=self._awaits_a_reports_documents()
            or not {*self.statement_ids, *self.reports}.isdisjoint(being_served),
        )


def store_case_figures(database: Database, billing_period: str) -> None:
    """Call it after a report or a statement, with no lock held. Until then, each reader works the figures out."""
    with _working_out_figures:
        _store_unstored_figures(database, billing_period)


def _store_unstored_figures(database: Database, billing_period: str) -> None:
    with database.read() as session:
        rows = Book(session, billing_period).unstored_figures()
    if rows:
        with database.write() as session:
            session.add_all(
                row
                for row in rows
                if not session.get(CaseFiguresRow, (row.statement_id, row.case_id, row.report_count))
            )


def ask_what_is_revised(platform: Platform, billing_periods: Iterable[str]) -> RevisedData:
    """Ask ingest what has been revised under each period. No lock may be held."""
    with platform.database.read() as session:
        return {name: revised_since(platform.ingest, Book(session, name).basis) for name in billing_periods}
