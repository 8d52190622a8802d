"""Works out a round of findings. Each breach stays in the case that holds it, or joins its provider's new one."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from asmon_compliance._records.case_intervals import day_rows
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._records.periods import Act
from asmon_compliance._rules.process.case import Case, CaseInterval
from asmon_compliance._runs.resource_days import ResourceDay, by_resource, days_with_findings
from asmon_compliance._tables import RunRow
from asmon_compliance._verdicts.findings import breaches_among, verdicts_on
from asmon_kit.data.breaches import KEY, Piece, count_of, key_table, keys_of, pieces_of
from asmon_kit.messages.wire import Key


@dataclass
class NewCase:
    case: Case
    pieces: list[Piece] = field(default_factory=list)
    day_rows: list[dict[str, Any]] = field(default_factory=list)


def days_of_a_round(act: Act, run: RunRow, history: PeriodHistory) -> set[ResourceDay]:
    """Return the resource-days that have a finding, or have had a breach."""
    return days_with_findings(act.session, run) | history.intervals.days()


class NewRound:
    """Making it changes nothing, so it needs no lock."""

    def __init__(self, act: Act, run: RunRow, history: PeriodHistory) -> None:
        self.is_first = not history.first_round
        self.cleared = defaultdict[str, list[Key]](list)
        """The intervals that each earlier case loses."""
        self._providers_with_new_breaches: set[str] = set()
        self._lifted = defaultdict[str, list[Key]](list)
        unnumbered = [
            piece
            for days in by_resource(days_of_a_round(act, run, history))
            for piece in self._in_their_cases(act, run, history, days)
        ]
        numbered = enumerate(sorted(self._providers_with_new_breaches), len(history.cases) + 1)
        self._case_of = {
            provider: NewCase(
                Case(f"CASE-{act.period}-{number:04}", str(act.period), provider, act.cycle().round + 1, 0)
            )
            for number, provider in numbered
        }
        self.breaches = list(map(self._with_new_cases, unnumbered))
        self.cases = list(self._case_of.values())
        for new in self.cases:
            new.case.interval_count = count_of(new.pieces)

    def unlifted_breaches(self) -> list[Piece]:
        """Settlement is told of a lifted breach under its case, and pays it. No document lists it as a breach."""

        def without_lifts(piece: Piece) -> list[Piece]:
            lifted = self._lifted.get(piece.resource_name)
            return (
                pieces_of(piece.rows().join(key_table(lifted), KEY, "anti", maintain_order="left"))
                if lifted
                else [piece]
            )

        return [kept for piece in self.breaches for kept in without_lifts(piece)]

    def _in_their_cases(self, act: Act, run: RunRow, history: PeriodHistory, days: set[ResourceDay]) -> Iterator[Piece]:
        """Yield one resource's breaches, each with the case that holds it. A new one's case is left empty."""
        past, verdicts = history.on(days), verdicts_on(act.session, run, days)
        rows = None if verdicts is None else breaches_among(verdicts)
        provider_of = {} if rows is None else dict(zip(keys_of(rows), rows["provider"], strict=True))
        changes = past.changes(provider_of)
        self._providers_with_new_breaches.update(changes.unnotified.values())
        for lost in changes.cleared:
            self.cleared[lost.case_id].append(lost.interval)
        if rows is not None and provider_of:
            held = [past.holding(provider, key) for key, provider in provider_of.items()]
            for each in held:
                if each and each.is_lifted:
                    self._lifted[each.interval.resource_name].append(each.interval)
            yield Piece.of(rows.with_columns(case_id=pl.Series([each.case_id if each else "" for each in held])))

    def _with_new_cases(self, piece: Piece) -> Piece:
        rows, is_new = piece.rows(), pl.col("case_id") == ""
        for (provider,), own in rows.filter(is_new).partition_by("provider", as_dict=True).items():
            new = self._case_of[provider]
            new.pieces.append(Piece.of(own.with_columns(case_id=pl.lit(new.case.case_id))))
            new.day_rows += day_rows(dict.fromkeys(keys_of(own), CaseInterval()))
        new_case_id = pl.col("provider").replace(
            {provider: new.case.case_id for provider, new in self._case_of.items()}
        )
        return (
            Piece.of(rows.with_columns(case_id=pl.when(is_new).then(new_case_id).otherwise("case_id")))
            if self._case_of
            else piece
        )
