"""Verdicts beside their amounts, and the differences between two runs."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl
from sqlmodel import Session

from asmon.compliance.v1 import assessment_pb2 as pb
from asmon.schemas import schema_in
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._platform import Platform
from asmon_compliance._rules.model import BREACH
from asmon_compliance._runs import results
from asmon_compliance._runs.results import FINAL_CLAUSES, FINAL_OUTCOME, KEY, results_of
from asmon_compliance._runs.staleness import MONEY_ONLY, Changes
from asmon_compliance._tables import ResultRow, RunRow
from asmon_compliance._verdicts.messages import OUTCOME, key_of
from asmon_kit.data.tables import read_table
from asmon_kit.market.money import php
from asmon_kit.market.time import days_between

_REVISIONS = ["schedule_revision", "price_revision", "bcq_revision"]
_COMPARED = ["outcome", "clauses", "amount_centavos", "withheld_centavos"]


def day_amounts(platform: Platform, run: RunRow, day: date) -> pl.DataFrame:
    request = settlement_pb2.PriceDayRequest(trading_day=str(day), revision=run.revision)
    return read_table(platform.findings.PriceDay(request).parquet, schema_in(settlement_pb2.PriceDayResponse))


def with_amounts(platform: Platform, run: RunRow, day: date, verdicts: pl.DataFrame) -> pl.DataFrame:
    amounts = day_amounts(platform, run, day)
    withheld = pl.when(FINAL_OUTCOME == BREACH).then("at_stake_centavos").otherwise(0)
    priced = verdicts.join(amounts, KEY, "left", maintain_order="left")
    return priced.with_columns(withheld_centavos=withheld).drop("at_stake_centavos")


@dataclass(frozen=True)
class _Differences:
    """The differences of one day. Each column of the second run ends in _new."""

    rows: pl.DataFrame
    results: list[ResultRow]
    """The results that the two runs do not share."""


def _with_the_decisions_of(other: pl.DataFrame, what_if: pl.DataFrame, resources: Collection[str]) -> pl.DataFrame:
    """Give a what-if the decisions that hold in another run, for those resources whose data is the same in both.

    Another rulebook gives other findings, and a decision would otherwise lapse with them.
    """
    decided = other.filter(pl.col("decision").is_not_null(), pl.col("resource_name").is_in(list(resources)))
    return what_if.update(decided.select(*KEY, "decision", "decision_clauses"), on=KEY)


def _differences(
    platform: Platform,
    session: Session,
    before: RunRow,
    after: RunRow,
    provider: str | None,
    revised: Changes | None = None,
) -> Iterator[_Differences]:
    """A result that both runs share has read nothing new, so it cannot differ.

    With `revised`, a what-if is given the decisions that hold in the other run.
    """

    def compared(run: RunRow, day: date, verdicts: pl.DataFrame | None) -> pl.DataFrame | None:
        if verdicts is None:
            return None
        figures = "provider", *_REVISIONS, "amount_centavos", "withheld_centavos"
        priced = with_amounts(platform, run, day, verdicts)
        return priced.select(*KEY, *figures, outcome=FINAL_OUTCOME, clauses=FINAL_CLAUSES)

    for day in days_between(min(before.first_day, after.first_day), max(before.last_day, after.last_day)):
        old, new = (
            {r.id: r for r in session.exec(results_of(run.number, provider, day=day))} for run in (before, after)
        )
        only_old, only_new = [old[n] for n in old if n not in new], [new[n] for n in new if n not in old]
        first, second = (results.verdicts(session, own) if own else None for own in (only_old, only_new))
        if revised and first is not None and second is not None:
            same = {each.resource_name for each in only_new if not revised.touching(each, leave_out=MONEY_ONLY)}
            if not after.standing_period:
                second = _with_the_decisions_of(first, second, same)
            if not before.standing_period:
                first = _with_the_decisions_of(second, first, same)
        frames = compared(before, day, first), compared(after, day, second)
        if (either := next((frame for frame in frames if frame is not None), None)) is None:
            continue
        old_rows, new_rows = (either.clear() if frame is None else frame for frame in frames)
        differs = pl.any_horizontal(pl.col(name).ne_missing(pl.col(f"{name}_new")) for name in [*_COMPARED, "provider"])
        rows = old_rows.join(new_rows, KEY, "full", suffix="_new", coalesce=True).filter(differs).sort(KEY)
        yield _Differences(rows, [*only_old, *only_new])


def compare(
    platform: Platform,
    session: Session,
    before: RunRow,
    after: RunRow,
    provider: str | None,
    keeps_decisions: bool = True,
) -> Iterator[list[pb.VerdictChange]]:
    """Yield the changes of each day. Unless it `keeps_decisions`, they lapse in a what-if as in the cycle."""
    earlier, later = sorted((before.revision, after.revision))
    changes = Changes(platform, earlier, later, max(before.last_day, after.last_day))
    for day in _differences(platform, session, before, after, provider, changes if keeps_decisions else None):
        of_verdicts, of_anything = defaultdict[str, set[int]](set), defaultdict[str, set[int]](set)
        for result in day.results:
            of_verdicts[result.resource_name].update(changes.touching(result, leave_out=MONEY_ONLY))
            of_anything[result.resource_name].update(changes.touching(result))
        found = [_change(row, of_verdicts[row["resource_name"]], earlier) for row in day.rows.iter_rows(named=True)]
        for change in found:
            # A row that was withdrawn or replaced leaves no revision of its own on an amount.
            change.cause_revisions[:] = list(change.cause_revisions) or sorted(of_anything[change.key.resource_name])
        yield found


def count_repriced(platform: Platform, session: Session, before: RunRow, after: RunRow) -> int:
    """Return how many intervals have another amount, or another owner, in the second run."""
    moves_money = pl.any_horizontal(
        pl.col(name).ne_missing(pl.col(f"{name}_new")) for name in ("amount_centavos", "provider")
    )
    return sum(len(day.rows.filter(moves_money)) for day in _differences(platform, session, before, after, None))


def _change(row: Mapping[str, Any], verdict_causes: set[int], earlier: int) -> pb.VerdictChange:
    def side(suffix: str) -> pb.VerdictChange.Side:
        outcome, clauses, amount, withheld = (row[name + suffix] for name in _COMPARED)
        return pb.VerdictChange.Side(
            outcome=OUTCOME.number(outcome),
            clauses=(clauses or "").split(),
            amount_php="" if amount is None else php(amount),
            withheld_php="" if withheld is None else php(withheld),
        )

    causes = set()
    if any(row[name] != row[f"{name}_new"] for name in ("outcome", "clauses", "provider")):
        causes |= verdict_causes
    if row["amount_centavos"] != row["amount_centavos_new"]:
        revisions = (row[name + suffix] or 0 for name in _REVISIONS for suffix in ("", "_new"))
        causes |= {revision for revision in revisions if revision > earlier}
    provider = row["provider_new"] or row["provider"]
    return pb.VerdictChange(
        key=key_of(row).message(),
        provider=provider,
        before=side(""),
        after=side("_new"),
        cause_revisions=sorted(causes),
    )
